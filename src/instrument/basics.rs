//! Recording and reading: the methods that all histograms and summaries share.

use super::{Instrument, Recorder, Timer};
use crate::kind::Kind;
use crate::reader::{DEFAULT_TIMEOUT, Reading};
use crate::sample::Arithmetic;
use crate::snapshot::Snapshot;
use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

impl<K: Kind> Instrument<K> {
    /// Records one sample.
    ///
    /// ```
    /// let sizes = shardmeter::Histogram::new();
    /// sizes.record(512);
    /// assert_eq!(sizes.snapshot().max(), Some(512));
    /// ```
    ///
    /// A NaN or infinite sample is left out, and counted in [`Snapshot::rejected`].
    #[inline(always)]
    pub fn record(&self, value: K::Value) {
        self.core.source().record(value);
    }

    /// Records a duration.
    ///
    /// ```
    /// let latency = shardmeter::Histogram::new();
    /// latency.record_duration(std::time::Duration::from_millis(5));
    /// assert_eq!(latency.snapshot().max(), Some(5_000_000));
    /// ```
    ///
    /// An instrument of `u64` values records nanoseconds, saturating at `u64::MAX`. One of `f64` values
    /// records seconds. Once you register it with a [`Unit`](crate::Unit) of time, it records in that
    /// unit instead, and rounds a `u64` to the nearest whole number.
    #[inline]
    pub fn record_duration(&self, duration: Duration) {
        self.record(self.core.source().durations.value_of(duration));
    }

    /// Starts a timer, which records the elapsed time when it is dropped.
    ///
    /// ```
    /// let latency = shardmeter::Histogram::new();
    /// {
    ///     let _timer = latency.timer();
    ///     // The work that you want to time.
    /// }
    /// assert_eq!(latency.snapshot().count(), 1);
    /// ```
    ///
    /// The timer borrows the instrument. For one that does not, use [`Timer::start`] with a clone.
    #[inline]
    pub fn timer(&self) -> Timer<&Self> {
        Timer::start(self)
    }

    /// Returns the samples that were recorded since the last `collect`, and resets the instrument.
    ///
    /// ```
    /// let sizes = shardmeter::Histogram::new();
    /// sizes.record_slice(&[10, 20, 30]);
    /// assert_eq!(sizes.collect().quantile(0.5), Some(20));
    /// assert!(sizes.collect().is_empty());
    /// ```
    ///
    /// The reset applies to all clones, but does not affect the collectors and exporters of a registry.
    ///
    /// Every record call that has returned is included. The method waits up to a second for calls that
    /// are in progress. See [`Snapshot::is_partial`].
    pub fn collect(&self) -> Snapshot<K> {
        self.collect_within(DEFAULT_TIMEOUT)
    }

    /// Returns what [`collect`](Self::collect) would return now, without resetting anything.
    ///
    /// ```
    /// let sizes = shardmeter::Histogram::new();
    /// sizes.record(10);
    /// assert_eq!((sizes.snapshot().count(), sizes.snapshot().count()), (1, 1));
    /// ```
    #[must_use]
    pub fn snapshot(&self) -> Snapshot<K> {
        self.read(false, DEFAULT_TIMEOUT)
    }

    /// Records the same value `weight` times. The cost does not depend on `weight`.
    ///
    /// ```
    /// let sizes = shardmeter::Histogram::new();
    /// sizes.record_n(512, 1_000);
    /// assert_eq!(sizes.snapshot().count(), 1_000);
    /// ```
    pub fn record_n(&self, value: K::Value, weight: u64) {
        self.core.source().record_n(value, weight);
    }

    /// Records each of `values`. This is faster than recording them one by one.
    ///
    /// ```
    /// let sizes = shardmeter::Histogram::new();
    /// sizes.record_slice(&[1, 2, 3]);
    /// assert_eq!(sizes.snapshot().sum(), 6);
    /// ```
    ///
    /// A collection that runs during the call may take the first values, and leave the rest for the
    /// next collection.
    pub fn record_slice(&self, values: &[K::Value]) {
        self.core.source().record_slice(values);
    }

    /// Records one sample, and may keep it as an [`Exemplar`](crate::Exemplar) with these labels. The
    /// call never blocks.
    ///
    /// ```
    /// let latency = shardmeter::Histogram::new();
    /// latency.record_with_exemplar(1_200, &[("trace_id", "4bf92f3577b34da6a3ce929d0e0e4736")]);
    /// assert_eq!(latency.snapshot().count(), 1);
    /// ```
    ///
    /// The largest sample of each power of two is kept, so fast requests do not push out a slow one. If
    /// the labels are invalid, the sample is recorded without them and you get a warning. The first
    /// exemplar allocates, and so can a later one with more than four labels or with non-ASCII text.
    /// [Exemplars](crate::docs::exemplars) has the rules.
    #[inline(always)]
    pub fn record_with_exemplar(&self, value: K::Value, labels: &[(&str, &str)]) {
        self.record(value);
        self.core.exemplars.offer(value.to_f64(), labels, true);
    }

    /// Records a duration as [`record_duration`](Self::record_duration) does, and may keep it as an
    /// [exemplar](Self::record_with_exemplar).
    #[inline]
    pub fn record_duration_with_exemplar(&self, duration: Duration, labels: &[(&str, &str)]) {
        self.record_with_exemplar(self.core.source().durations.value_of(duration), labels);
    }

    /// Returns a writer with its own storage. This is the fastest way to record, because it does not
    /// have to look the calling thread up.
    ///
    /// ```
    /// let sizes = shardmeter::Histogram::new();
    /// let mut recorder = sizes.recorder();
    /// (0..1_000).for_each(|size| recorder.record(size));
    /// assert_eq!(sizes.snapshot().count(), 1_000);
    /// ```
    pub fn recorder(&self) -> Recorder<K> {
        Recorder::new(self)
    }

    /// Like [`collect`](Self::collect), but waits at most `timeout` for record calls in progress.
    pub fn collect_within(&self, timeout: Duration) -> Snapshot<K> {
        self.read(true, timeout)
    }

    fn read(&self, reset: bool, timeout: Duration) -> Snapshot<K> {
        let (Reading::Snapshot(snapshot), origin) = self.core.erased().own(reset, timeout) else {
            unreachable!("the readings of a histogram or summary are snapshots");
        };
        let snapshot: Arc<dyn Any + Send + Sync> = snapshot;
        let snapshot: Arc<Snapshot<K>> =
            snapshot.downcast().expect("its snapshots are of its own kind");
        Snapshot { origin, ..Arc::unwrap_or_clone(snapshot) }
    }
}
