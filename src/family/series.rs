//! One series of a family, and a reference to it.

use super::cache::Mark;
use super::directory::{Hashed, Pinned};
use super::meter::Meter;
use super::words::{Spelling, Words};
use crate::instrument::{
    AsUpDownCounter, Instrument, RecordDuration, Timed, Timer, Tracked, UpDownCounter, UpDownGuard,
};
use crate::kind::Kind;
use crate::ledger::Source;
use crate::reader::{Key, Member, Role};
use crate::sync::Counted;
use std::fmt;
use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

/// The longest label value, in bytes.
pub(crate) const LONGEST_VALUE: usize = 1024;

/// Where to look for the series with some label values.
#[derive(Clone, Copy, Default)]
pub(crate) struct Address {
    /// In a family's directory.
    pub(super) hash: u64,
    /// In a thread's cache.
    pub(super) hint: u64,
}

/// One series. What a look-up reads comes first.
#[repr(C)]
pub(super) struct Node<M> {
    pub(super) meter: M,
    /// It is closed while the series is about to expire, and once it has ended.
    mark: Mark,
    pub(super) address: Address,
    pub(super) key: Key,
    spelling: Spelling,
}

impl<M: Meter> Node<M> {
    pub(super) fn new(address: Address, key: Key, meter: M) -> Arc<Self> {
        Arc::new(Self { meter, mark: Mark::new(), address, spelling: Spelling::of(&key), key })
    }

    /// As [`Self::has_values`], if the series has `N` values.
    #[inline(always)]
    pub(super) fn is<const N: usize>(&self, values: &[&str; N]) -> bool {
        // This is unrolled by hand. The compiler would keep a loop, and store the values to memory
        // for it.
        self.has_value(values, 0)
            && self.has_value(values, 1)
            && self.has_value(values, 2)
            && (3..N).all(|at| self.has_value(values, at))
    }

    /// True if there is no value `at`.
    #[inline(always)]
    fn has_value(&self, values: &[&str], at: usize) -> bool {
        let Some(&value) = values.get(at) else { return true };
        self.spelling.get(at) == Some(&Words::of(value))
            && (Words::fit(value) || self.has_text(at, value))
    }

    #[cold]
    fn has_text(&self, at: usize, value: &str) -> bool {
        *self.key[at] == *value
    }

    pub(super) fn has_values(&self, values: &[&str]) -> bool {
        self.key.len() == values.len() && self.key.iter().zip(values).all(|(a, b)| **a == **b)
    }

    /// Whether a user has a clone of the instrument, or a recorder of it.
    pub(super) fn has_handles(&self) -> bool {
        Counted::strong_count(self.meter.core()) > 1
    }

    pub(super) fn member(&self, role: Role) -> Member<'_> {
        Member {
            key: &self.key,
            role,
            accounts: &**self.meter.core(),
            partial: false,
            failed: false,
        }
    }

    /// The instrument's address, if it can take this unit of time; `None` if it has another.
    pub(super) fn taking_time_unit(&self, nanos: u64) -> Option<usize> {
        let core = &**self.meter.core();
        core.source().takes_time_unit(nanos).then_some(std::ptr::from_ref(core).addr())
    }
}

impl<M: Meter> Hashed for Node<M> {
    #[inline(always)]
    fn hash(&self) -> u64 {
        self.address.hash
    }

    #[inline(always)]
    fn mark(&self) -> &Mark {
        &self.mark
    }
}

/// Series to drop once no lock is held, as that can run user code.
pub(super) type Freed<M> = Box<[Arc<Node<M>>]>;

/// The series of a metric, as [`Reader::report`](crate::reader::Reader::report) takes them.
pub(super) type SeriesList<M> = Arc<[(Arc<Node<M>>, Role)]>;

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
pub struct SeriesRef<'a, M>(Hold<'a, M>);

enum Hold<'a, M> {
    Pinned(Pinned<'a, Node<M>>),
    Borrowed(&'a M),
    Owned(M),
}

impl<'a, M> SeriesRef<'a, M> {
    pub(super) fn pinned(node: Pinned<'a, Node<M>>) -> Self {
        Self(Hold::Pinned(node))
    }

    pub(super) fn borrowed(meter: &'a M) -> Self {
        Self(Hold::Borrowed(meter))
    }

    pub(super) fn owned(meter: M) -> Self {
        Self(Hold::Owned(meter))
    }
}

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
        match &self.0 {
            Hold::Pinned(node) => &node.meter,
            Hold::Borrowed(meter) => meter,
            Hold::Owned(meter) => meter,
        }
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

/// Tells one series from another.
pub(super) fn address<M>(node: &Arc<Node<M>>) -> usize {
    Arc::as_ptr(node).addr()
}
