//! A sharded count of things in progress.

use crate::ledger::{Core, Source};
use crate::shard::{Levels, Raised};
use crate::sync::{AtomicU64, Counted, Ordering};
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};

/// A level that many threads raise and lower, such as the requests in flight. It is sharded as a
/// [`Counter`](crate::Counter) is, so threads do not contend. Clones share the level.
///
/// It never reads below zero while each decrement follows its increment, on whichever threads.
/// It is exported as a gauge to Prometheus, and as a sum that is not monotonic to OpenTelemetry.
///
/// ```
/// let in_flight = shardmeter::UpDownCounter::new();
/// let request = in_flight.track();
/// in_flight.add(2);
/// assert_eq!(in_flight.get(), 3);
/// drop(request);
/// assert_eq!(in_flight.get(), 2);
/// ```
#[derive(Clone)]
pub struct UpDownCounter {
    pub(crate) core: Counted<Core<UpDown>>,
}

impl UpDownCounter {
    /// A level of zero.
    pub fn new() -> Self {
        let source = UpDown { seen: AtomicU64::new(0), levels: Levels::new() };
        Self { core: Counted::new(Core::new(source)) }
    }

    #[inline(always)]
    fn levels(&self) -> &Levels {
        &self.core.source().levels
    }

    /// Raises the level by `amount`, or lowers it if that is negative. The level wraps at the ends
    /// of `i64`, so that every change can be undone.
    #[inline(always)]
    pub fn add(&self, amount: i64) {
        if amount < 0 {
            self.levels().lower(amount.unsigned_abs(), None);
        } else {
            self.levels().raise(amount.unsigned_abs());
        }
    }

    /// Decreases the value by `amount`, or increases it if `amount` is negative.
    #[inline(always)]
    pub fn sub(&self, amount: i64) {
        if amount > 0 {
            self.levels().lower(amount.unsigned_abs(), None);
        } else {
            self.levels().raise(amount.unsigned_abs());
        }
    }

    /// Increases the value by one. If the matching [`dec`](Self::dec) belongs at the end of a scope,
    /// prefer [`track`](Self::track), which also covers early returns and panics.
    #[inline(always)]
    pub fn inc(&self) {
        self.add(1);
    }

    /// Decreases the value by one.
    #[inline(always)]
    pub fn dec(&self) {
        self.sub(1);
    }

    /// Raises the level by one until the guard is dropped.
    #[inline(always)]
    pub fn track(&self) -> UpDownGuard<&Self> {
        UpDownGuard::new(self)
    }

    /// The current level. Whatever lasts through the whole call is counted. What begins or ends
    /// during it may be counted or not.
    pub fn get(&self) -> i64 {
        self.levels().get()
    }
}

impl Default for UpDownCounter {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for UpDownCounter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("UpDownCounter").field(&self.get()).finish()
    }
}

impl UnwindSafe for UpDownCounter {}
impl RefUnwindSafe for UpDownCounter {}

/// What an [`UpDownGuard`] can hold: an [`UpDownCounter`], a reference to one, or a family's
/// [`SeriesRef`](crate::SeriesRef). Sealed.
///
/// ```
/// use shardmeter::{Tracked, UpDownCounter, UpDownGuard};
///
/// fn tracked<R>(target: impl Tracked, work: impl FnOnce() -> R) -> R {
///     let _guard = UpDownGuard::new(target);
///     work()
/// }
/// let busy = UpDownCounter::new();
/// assert_eq!(tracked(&busy, || busy.get()), 1);
/// ```
#[expect(private_bounds, reason = "seals the trait")]
pub trait Tracked: AsUpDownCounter {}

pub(crate) trait AsUpDownCounter {
    fn counter(&self) -> &UpDownCounter;
}

impl Tracked for UpDownCounter {}
impl AsUpDownCounter for UpDownCounter {
    #[inline(always)]
    fn counter(&self) -> &UpDownCounter {
        self
    }
}

impl Tracked for &UpDownCounter {}
impl AsUpDownCounter for &UpDownCounter {
    #[inline(always)]
    fn counter(&self) -> &UpDownCounter {
        self
    }
}

/// Keeps an [`UpDownCounter`] one higher for as long as it lives.
///
/// It holds no shard and no lock, so it may cross an `.await` and end on another thread.
///
/// ```
/// use shardmeter::{UpDownCounter, UpDownGuard};
///
/// let open = UpDownCounter::new();
/// let connection = UpDownGuard::new(open.clone()); // Borrows nothing.
/// std::thread::spawn(move || drop(connection)).join().unwrap();
/// assert_eq!(open.get(), 0);
/// ```
#[must_use = "a guard that is not kept lowers the level again at once"]
pub struct UpDownGuard<T: Tracked> {
    target: T,
    raised: Raised,
}

impl<T: Tracked> UpDownGuard<T> {
    /// Raises the level by one.
    #[inline(always)]
    pub fn new(target: T) -> Self {
        Self { raised: target.counter().levels().raise(1), target }
    }
}

impl<T: Tracked> Drop for UpDownGuard<T> {
    #[inline(always)]
    fn drop(&mut self) {
        self.target.counter().levels().lower(1, Some(self.raised));
    }
}

impl<T: Tracked> fmt::Debug for UpDownGuard<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("UpDownGuard").field(self.target.counter()).finish()
    }
}

#[repr(C)]
pub(crate) struct UpDown {
    /// The level that the reader last saw. Written only under the ledger's lock.
    seen: AtomicU64,
    levels: Levels,
}

impl Source for UpDown {
    type Reading = i64;

    fn empty(&self) -> i64 {
        0
    }

    fn accumulate(_: &mut i64, _: &i64) {}

    fn join_family(&self) {
        self.levels.join_family();
    }

    fn holds_level(&self) -> bool {
        self.levels.get() != 0
    }

    fn begin(&self) -> Option<u64> {
        Some(0)
    }

    fn gather(&self, _: u64, fresh: &mut Option<i64>) -> bool {
        let (used, level) = (self.levels.take_used(), self.levels.get().cast_unsigned());
        let changed = self.seen.swap(level, Ordering::Relaxed) != level;
        *fresh = (used || changed).then_some(0);
        true
    }

    fn level(&self) -> Option<i64> {
        Some(self.seen.load(Ordering::Relaxed).cast_signed())
    }
}
