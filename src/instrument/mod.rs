//! The public handles, recorders and timers.

mod callback;
mod clock;
mod corrected;
mod counter;
mod gauge;
mod histograms;
mod level;
mod recorder;
mod sources;
mod summary;
mod timer;
mod totals;
mod up_down;

pub use callback::{CounterFn, FloatCounterFn, GaugeFn};
pub use counter::{Counter, FloatCounter};
pub use gauge::{Gauge, IntGauge};
pub use histograms::{
    BoundedHistogram, ExplicitHistogram, ExponentialHistogram, FloatHistogram, Histogram,
};
pub use recorder::Recorder;
pub use summary::Summary;
pub use timer::{Timed, Timer};
pub use up_down::{Tracked, UpDownCounter, UpDownGuard};

pub(crate) use callback::{Callback, ObservedLevel, ObservedTotal, panic_message};
pub(crate) use level::Level;
pub(crate) use timer::RecordDuration;
pub(crate) use totals::{Progress, Total};
pub(crate) use up_down::{AsUpDownCounter, UpDown};

use crate::kind::Kind;
use crate::layout::detect_vectors;
use crate::ledger::{Core, DEFAULT_TIMEOUT};
use crate::sample::Arithmetic;
use crate::shard::{Config, Shards};
use crate::snapshot::Snapshot;
use crate::sync::Counted;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::time::Duration;

/// A histogram or summary that many threads record to. Use it through an alias: [`Histogram`],
/// [`FloatHistogram`], [`ExponentialHistogram`], [`BoundedHistogram`], [`ExplicitHistogram`] or
/// [`Summary`].
///
/// It is a handle: clones share the data. Each thread writes to a shard of its own, and once it
/// has that shard and the value's chunk, recording is wait-free. In a [`Family`](crate::Family),
/// threads share a series' shards until it turns hot.
///
/// ```
/// let latency = shardmeter::Histogram::new();
/// std::thread::scope(|threads| {
///     for _ in 0..4 {
///         threads.spawn(|| (1..=100).for_each(|nanos| latency.record(nanos)));
///     }
/// });
/// let snapshot = latency.collect();
/// assert_eq!((snapshot.count(), snapshot.quantile(0.99)), (400, Some(99)));
/// assert!(latency.collect().is_empty());
/// ```
#[derive(Clone)]
pub struct Instrument<K: Kind> {
    pub(crate) core: Counted<Core<Shards<K>>>,
}

impl<K: Kind> Instrument<K> {
    pub(crate) fn of_kind(kind: K) -> Self {
        Self::of_config(Config::new(kind))
    }

    fn of_config(config: Config<K>) -> Self {
        clock::prepare();
        detect_vectors();
        Self { core: Counted::new(Core::new(Shards::new(config))) }
    }

    pub(crate) fn of_same_kind(&self) -> Self {
        Self::of_config(self.config().clone())
    }

    fn config(&self) -> &Config<K> {
        self.core.source().config()
    }

    fn kind(&self) -> &K {
        self.config()
    }

    /// Records one sample. NaN and infinities are only counted, in [`Snapshot::rejected`].
    #[inline(always)]
    pub fn record(&self, value: K::Value) {
        self.core.source().record(value);
    }

    /// Records `weight` equal samples, in a time that does not depend on `weight`.
    pub fn record_n(&self, value: K::Value, weight: u64) {
        self.core.source().record_n(value, weight);
    }

    /// Records each of `values`, faster than one by one. A collection that runs meanwhile may take
    /// a leading part of them and leave the rest to the next.
    pub fn record_slice(&self, values: &[K::Value]) {
        self.core.source().record_slice(values);
    }

    /// Records one sample, and may keep it as an [`Exemplar`](crate::Exemplar) with these labels,
    /// such as `("trace_id", id)`. That never blocks, and allocates only the first time.
    ///
    /// For each power of two, the greatest sample since the last collection is kept, so fast
    /// requests do not push out a slow one. The labels need distinct names of ASCII letters, digits
    /// and `_`, and at most 128 characters in all. If they have not, the sample is recorded alone
    /// and the report warns. No format carries a summary's exemplars.
    #[inline(always)]
    pub fn record_with_exemplar(&self, value: K::Value, labels: &[(&str, &str)]) {
        self.record(value);
        self.core.exemplars.offer(value.to_f64(), labels, true);
    }

    /// Records a duration: in nanoseconds, saturating, if values are `u64`; otherwise in seconds.
    ///
    /// Once the instrument is registered with a [`Unit`](crate::Unit) of time, it is in that unit
    /// instead, and a `u64` is rounded to the nearest.
    #[inline]
    pub fn record_duration(&self, duration: Duration) {
        self.record(self.core.source().durations.value_of(duration));
    }

    /// As [`record_duration`](Self::record_duration) and
    /// [`record_with_exemplar`](Self::record_with_exemplar) together.
    #[inline]
    pub fn record_duration_with_exemplar(&self, duration: Duration, labels: &[(&str, &str)]) {
        self.record_with_exemplar(self.core.source().durations.value_of(duration), labels);
    }

    /// Starts a timer that records the time until it is dropped.
    #[inline]
    pub fn timer(&self) -> Timer<&Self> {
        Timer::start(self)
    }

    /// A writer with a shard of its own, which skips the look-up by thread: the fastest path.
    pub fn recorder(&self) -> Recorder<K> {
        Recorder::new(self)
    }

    /// Takes all that was recorded since the last `collect`, and starts afresh. Collectors of a
    /// registry keep their own accounts, and neither affects the other.
    ///
    /// Every record call that has returned is included. For calls in progress it waits up to a
    /// second; see [`Snapshot::is_partial`].
    pub fn collect(&self) -> Snapshot<K> {
        self.collect_within(DEFAULT_TIMEOUT)
    }

    /// As [`collect`](Self::collect), waiting at most `timeout` for record calls in progress.
    pub fn collect_within(&self, timeout: Duration) -> Snapshot<K> {
        self.read(true, timeout)
    }

    /// What [`collect`](Self::collect) would return now. Resets nothing.
    #[must_use]
    pub fn snapshot(&self) -> Snapshot<K> {
        self.read(false, DEFAULT_TIMEOUT)
    }

    fn read(&self, reset: bool, timeout: Duration) -> Snapshot<K> {
        let (balance, complete) = self.core.own(reset, timeout);
        Arc::unwrap_or_clone(balance.presented(!complete))
    }
}

impl<K: Kind> fmt::Debug for Instrument<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Instrument").field(self.kind()).finish()
    }
}

// No user code runs while the shared state is half changed, so a panic cannot leave it so.
impl<K: Kind> UnwindSafe for Instrument<K> {}
impl<K: Kind> RefUnwindSafe for Instrument<K> {}
