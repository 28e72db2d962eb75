//! A sharded count of things in progress.

use super::any::{AnyLevel, as_any_instrument};
use crate::counted::Counted;
use crate::reader::{Moment, Reading};
use crate::shard::{Levels, Raised};
use crate::sync::{AtomicU64, Ordering};
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};

/// A count that many threads increase and decrease, such as the number of requests in flight. Clones
/// share the value.
///
/// ```
/// let in_flight = shardmeter::UpDownCounter::new();
/// let request = in_flight.track();
/// in_flight.add(2);
/// assert_eq!(in_flight.get(), 3);
/// drop(request);
/// assert_eq!(in_flight.get(), 2);
/// ```
///
/// Unlike a [`Gauge`](crate::Gauge), it has a total for each thread, so threads do not contend. In
/// return, you cannot set it. As long as each decrement happens after its increment, on whichever
/// threads, it never reads below zero.
///
/// Prometheus gets it as a gauge, and OpenTelemetry as a non-monotonic sum.
#[derive(Clone)]
pub struct UpDownCounter {
    pub(crate) core: Counted<UpDown>,
}

impl UpDownCounter {
    /// Creates a counter with the value zero.
    pub fn new() -> Self {
        let state = UpDown { seen: AtomicU64::new(0), began: Moment::now(), levels: Levels::new() };
        Self { core: Counted::new(state) }
    }

    #[inline(always)]
    fn levels(&self) -> &Levels {
        &self.core.levels
    }

    /// Increases the value by `amount`, or decreases it if `amount` is negative. The value wraps around
    /// on overflow, so every change can be undone.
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

    /// Increases the value by one until the returned guard is dropped.
    ///
    /// ```
    /// let in_flight = shardmeter::UpDownCounter::new();
    /// let request = in_flight.track();
    /// assert_eq!(in_flight.get(), 1);
    /// drop(request);
    /// assert_eq!(in_flight.get(), 0);
    /// ```
    #[inline(always)]
    pub fn track(&self) -> UpDownGuard<&Self> {
        UpDownGuard::new(self)
    }

    /// Returns the current value. An increment that lasts through the whole call is counted. One that
    /// begins or ends during the call may or may not be.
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

/// Anything that an [`UpDownGuard`] can hold: an [`UpDownCounter`], a reference to one, or a family's
/// [`SeriesRef`](crate::SeriesRef). You cannot implement this trait.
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

/// Keeps an [`UpDownCounter`] one higher until it is dropped.
///
/// ```
/// use shardmeter::{UpDownCounter, UpDownGuard};
///
/// let open = UpDownCounter::new();
/// let connection = UpDownGuard::new(open.clone()); // Borrows nothing.
/// std::thread::spawn(move || drop(connection)).join().unwrap();
/// assert_eq!(open.get(), 0);
/// ```
///
/// A guard holds no lock, so you can keep it across an `.await`, and it may end on another thread.
#[must_use = "a guard that is not kept undoes its increment at once"]
pub struct UpDownGuard<T: Tracked> {
    target: T,
    raised: Raised,
}

impl<T: Tracked> UpDownGuard<T> {
    /// Increases the counter by one.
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

/// What only readers use comes first, to keep the reference count away from what writers read.
#[repr(C)]
pub(crate) struct UpDown {
    /// The level that idle expiry last saw.
    seen: AtomicU64,
    began: Moment,
    levels: Levels,
}

as_any_instrument!(UpDown => Level);

impl AnyLevel for UpDown {
    fn read(&self) -> Reading {
        self.levels.get().into()
    }

    fn began(&self) -> Moment {
        self.began
    }

    fn is_used(&self) -> bool {
        self.levels.is_used()
    }

    fn take_activity(&self) -> bool {
        let is_used = self.levels.take_used();
        let level = self.levels.get().cast_unsigned();
        self.seen.swap(level, Ordering::Relaxed) != level || is_used
    }

    fn holds_level(&self) -> bool {
        self.levels.get() != 0
    }

    fn join_family(&self) {
        self.levels.join_family();
    }
}
