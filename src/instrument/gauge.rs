//! A value that goes up and down.

use crate::ledger::{Core, Source};
use crate::sync::{AtomicU8, AtomicU64, Counted, Ordering};
use crossbeam_utils::CachePadded;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};

/// A value that is set, raised and lowered. Every collector reports its current value.
///
/// A gauge has one value for all threads, so it is one atomic and not sharded. Changes are
/// lock-free, but contend when many threads make them at once. For a hot count of things in
/// progress, use an [`UpDownCounter`](crate::UpDownCounter).
///
/// ```
/// let connections = shardmeter::Gauge::new();
/// connections.set(10.0);
/// connections.add(2.0);
/// connections.sub(1.0);
/// connections.inc();
/// assert_eq!(connections.get(), 12.0);
/// connections.dec();
/// assert_eq!(connections.get(), 11.0);
/// ```
#[derive(Clone)]
pub struct Gauge {
    pub(crate) core: Counted<Core<Level>>,
}

/// Bits of [`Level`]'s state.
const WRITTEN: u8 = 1;
/// The last write raised or lowered it.
const RELATIVE: u8 = 2;

/// All accesses are relaxed. The state is only a hint for idle expiry, and may miss a write that
/// races a collection; a `set` and an `add` that race may leave it as either does.
/// A changed value is never missed, as the reader compares it.
pub(crate) struct Level(CachePadded<Words>);

struct Words {
    bits: AtomicU64,
    state: AtomicU8,
    /// The bits that the reader last saw.
    seen: AtomicU64,
}

impl Level {
    pub(super) fn new() -> Self {
        Self(CachePadded::new(Words {
            bits: AtomicU64::new(0),
            state: AtomicU8::new(0),
            seen: AtomicU64::new(0),
        }))
    }

    #[inline]
    fn note(&self, state: u8) {
        if self.0.state.load(Ordering::Relaxed) != state {
            self.0.state.store(state, Ordering::Relaxed);
        }
    }

    fn get(&self) -> f64 {
        f64::from_bits(self.0.bits.load(Ordering::Relaxed))
    }

    #[inline]
    pub(crate) fn add(&self, amount: f64) {
        // First, so that it does not fetch the line again after another thread has taken it.
        self.note(WRITTEN | RELATIVE);
        let raised = |bits| (f64::from_bits(bits) + amount).to_bits();
        self.0.bits.update(Ordering::Relaxed, Ordering::Relaxed, raised);
    }

    #[inline]
    pub(crate) fn set(&self, value: f64) {
        self.note(WRITTEN);
        self.0.bits.store(value.to_bits(), Ordering::Relaxed);
    }
}

impl Source for Level {
    type Reading = f64;

    fn empty(&self) -> f64 {
        0.0
    }

    fn accumulate(_: &mut f64, _: &f64) {}

    fn holds_level(&self) -> bool {
        self.0.state.load(Ordering::Relaxed) & RELATIVE != 0 && self.get() != 0.0
    }

    fn begin(&self) -> Option<u64> {
        Some(0)
    }

    fn gather(&self, _: u64, fresh: &mut Option<f64>) -> bool {
        let written = self.0.state.fetch_and(!WRITTEN, Ordering::Relaxed) & WRITTEN != 0;
        let bits = self.get().to_bits();
        let changed = self.0.seen.swap(bits, Ordering::Relaxed) != bits;
        *fresh = (written || changed).then_some(0.0);
        true
    }

    fn level(&self) -> Option<f64> {
        Some(f64::from_bits(self.0.seen.load(Ordering::Relaxed)))
    }
}

impl Gauge {
    /// A gauge at zero.
    pub fn new() -> Self {
        Self { core: Counted::new(Core::new(Level::new())) }
    }

    /// Sets the value. NaN and infinities are kept, and exported as they are.
    #[inline]
    pub fn set(&self, value: f64) {
        self.core.source().set(value);
    }

    /// Raises the value by `amount`.
    #[inline]
    pub fn add(&self, amount: f64) {
        self.core.source().add(amount);
    }

    /// Lowers the value by `amount`.
    #[inline]
    pub fn sub(&self, amount: f64) {
        self.add(-amount);
    }

    /// Raises the value by one.
    #[inline]
    pub fn inc(&self) {
        self.add(1.0);
    }

    /// Lowers the value by one.
    #[inline]
    pub fn dec(&self) {
        self.sub(1.0);
    }

    /// The current value.
    pub fn get(&self) -> f64 {
        self.core.source().get()
    }
}

impl Default for Gauge {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Gauge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Gauge").field(&self.get()).finish()
    }
}

impl UnwindSafe for Gauge {}
impl RefUnwindSafe for Gauge {}
