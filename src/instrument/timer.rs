//! A guard that records how long it lived.

use super::clock::Instant;
use super::{Instrument, Recorder};
use crate::kind::Kind;
use std::time::Duration;

/// Anything that a [`Timer`] can record to: an instrument, a reference to one, a mutable reference to a
/// [`Recorder`], or a family's [`SeriesRef`](crate::SeriesRef). You cannot implement this trait.
///
/// ```
/// use shardmeter::{Histogram, Timed, Timer};
///
/// fn timed<R>(target: impl Timed, work: impl FnOnce() -> R) -> R {
///     let _timer = Timer::start(target);
///     work()
/// }
/// assert_eq!(timed(&Histogram::new(), || 6 * 7), 42);
/// ```
#[expect(private_bounds, reason = "seals the trait")]
pub trait Timed: RecordDuration {}

pub(crate) trait RecordDuration {
    fn record_elapsed(&mut self, elapsed: Duration, exemplar: Option<&[(&str, &str)]>);
}

impl<K: Kind> Timed for Instrument<K> {}
impl<K: Kind> RecordDuration for Instrument<K> {
    #[inline]
    fn record_elapsed(&mut self, elapsed: Duration, exemplar: Option<&[(&str, &str)]>) {
        (&*self).record_elapsed(elapsed, exemplar);
    }
}

impl<K: Kind> Timed for &Instrument<K> {}
impl<K: Kind> RecordDuration for &Instrument<K> {
    #[inline]
    fn record_elapsed(&mut self, elapsed: Duration, exemplar: Option<&[(&str, &str)]>) {
        match exemplar {
            None => self.record_duration(elapsed),
            Some(labels) => self.record_duration_with_exemplar(elapsed, labels),
        }
    }
}

impl<K: Kind> Timed for &mut Recorder<K> {}
impl<K: Kind> RecordDuration for &mut Recorder<K> {
    #[inline]
    fn record_elapsed(&mut self, elapsed: Duration, exemplar: Option<&[(&str, &str)]>) {
        match exemplar {
            None => self.record_duration(elapsed),
            Some(labels) => self.record_duration_with_exemplar(elapsed, labels),
        }
    }
}

/// Records the time from its start until it is dropped, in the same way as
/// [`Instrument::record_duration`].
///
/// ```
/// let latency = shardmeter::Histogram::new();
/// {
///     let _timer = latency.timer();
///     // The work to be timed.
/// }
/// latency.timer().discard();
/// assert_eq!(latency.collect().count(), 1);
/// ```
///
/// A timer holds no lock, so you can keep it across an `.await`, and it may end on another thread.
///
/// With the `quanta` feature it reads the processor's cycle counter, which nearly halves its cost.
/// Creating the process's first histogram or summary then calibrates that counter, which takes up to
/// 200 ms.
#[derive(Debug)]
#[must_use = "a timer that is not kept records no time"]
pub struct Timer<T: Timed> {
    /// `None` once it has recorded or was discarded.
    target: Option<T>,
    start: Instant,
}

impl<T: Timed> Timer<T> {
    /// Starts a timer. If you give it a clone of an instrument, it borrows nothing, so you can store it
    /// or move it into a task.
    ///
    /// ```
    /// use shardmeter::{Histogram, Timer};
    ///
    /// let latency = Histogram::new();
    /// let timer = Timer::start(latency.clone());
    /// std::thread::spawn(move || drop(timer)).join().unwrap();
    /// assert_eq!(latency.snapshot().count(), 1);
    /// ```
    #[inline]
    pub fn start(target: T) -> Self {
        Self { target: Some(target), start: Instant::now() }
    }

    /// Returns the time since the timer started.
    #[inline]
    pub fn elapsed(&self) -> Duration {
        self.start.elapsed()
    }

    /// Records the elapsed time now, and returns it.
    ///
    /// ```
    /// let latency = shardmeter::Histogram::new();
    /// let elapsed = latency.timer().stop();
    /// assert_eq!(latency.snapshot().sum(), elapsed.as_nanos());
    /// ```
    #[inline]
    pub fn stop(mut self) -> Duration {
        self.finish(None).unwrap_or_default()
    }

    /// Like [`stop`](Self::stop), but may also keep the time as an
    /// [exemplar](Instrument::record_with_exemplar).
    #[inline]
    pub fn stop_with_exemplar(mut self, labels: &[(&str, &str)]) -> Duration {
        self.finish(Some(labels)).unwrap_or_default()
    }

    /// Makes the timer record to `target` instead. Its start time stays the same.
    ///
    /// Use this for labels that are known only at the end. If the timer is dropped earlier, as when its
    /// future is cancelled, it records under the original labels.
    ///
    /// ```
    /// use shardmeter::{Family, Histogram};
    ///
    /// let latency = Family::new(["outcome"], Histogram::new);
    /// let mut timer = latency.get(["cancelled"]).timer();
    /// // The work to be timed.
    /// timer.retarget(latency.get(["ok"]));
    /// drop(timer);
    /// assert_eq!(["cancelled", "ok"].map(|it| latency.get([it]).collect().count()), [0, 1]);
    /// ```
    #[inline]
    pub fn retarget(&mut self, target: T) {
        self.target = Some(target);
    }

    /// Ends the timer without recording.
    pub fn discard(mut self) {
        self.target = None;
    }

    #[inline]
    fn finish(&mut self, exemplar: Option<&[(&str, &str)]>) -> Option<Duration> {
        let mut target = self.target.take()?;
        let elapsed = self.elapsed();
        target.record_elapsed(elapsed, exemplar);
        Some(elapsed)
    }
}

impl<T: Timed> Drop for Timer<T> {
    #[inline]
    fn drop(&mut self) {
        self.finish(None);
    }
}
