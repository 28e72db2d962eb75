//! What a lookup in a family returns.

use crate::family::series::TypedLease;
use crate::instrument::{
    AsUpDownCounter, Instrument, RecordDuration, Timed, Timer, Tracked, UpDownCounter, UpDownGuard,
};
use crate::kind::Kind;
use std::fmt;
use std::ops::Deref;
use std::time::Duration;

/// One series of a [`Family`](crate::Family). It dereferences to the series' instrument.
///
/// ```
/// use shardmeter::{Family, Histogram};
///
/// let latency = Family::new(["route"], Histogram::new);
/// let kept: Histogram = latency.get(["/"]).clone();
/// let timer = latency.get(["/"]).timer();
/// timer.stop();
/// assert_eq!(kept.collect().count(), 1);
/// ```
///
/// It holds no lock, so you can keep it, even across an `.await`. If one thread keeps more than 13 from
/// the same family, its further lookups are slower, because each changes the series' reference count.
pub struct SeriesRef<'a, M>(pub(super) TypedLease<'a, M>);

impl<K: Kind> SeriesRef<'_, Instrument<K>> {
    /// Like [`Instrument::timer`], but the timer owns this reference. So you can write `let _timer =
    /// family.get(..).timer();`.
    #[inline]
    pub fn timer(self) -> Timer<Self> {
        Timer::start(self)
    }
}

impl SeriesRef<'_, UpDownCounter> {
    /// Like [`UpDownCounter::track`], but the guard owns this reference. So you can write `let _guard =
    /// family.get(..).track();`.
    #[inline]
    pub fn track(self) -> UpDownGuard<Self> {
        UpDownGuard::new(self)
    }
}

impl<M> Deref for SeriesRef<'_, M> {
    type Target = M;

    #[inline(always)]
    fn deref(&self) -> &M {
        &self.0
    }
}

impl<M: fmt::Debug> fmt::Debug for SeriesRef<'_, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("SeriesRef").field(&**self).finish()
    }
}

impl<K: Kind> Timed for SeriesRef<'_, Instrument<K>> {}

impl<K: Kind> RecordDuration for SeriesRef<'_, Instrument<K>> {
    #[inline]
    fn record_elapsed(&mut self, elapsed: Duration, exemplar: Option<&[(&str, &str)]>) {
        (&**self).record_elapsed(elapsed, exemplar);
    }
}

impl Tracked for SeriesRef<'_, UpDownCounter> {}

impl AsUpDownCounter for SeriesRef<'_, UpDownCounter> {
    #[inline]
    fn counter(&self) -> &UpDownCounter {
        self
    }
}
