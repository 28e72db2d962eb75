//! A value that goes up and down.

use crate::shard::{Core, Source};
use crate::sync::{AtomicBool, AtomicU64, Counted, Ordering};
use crossbeam_utils::CachePadded;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

/// A value that is set, raised and lowered. Every collector reports its current value.
///
/// A gauge has one value for all threads, so it is one atomic and not sharded. Changes are
/// lock-free, but contend when many threads make them at once.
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

/// The value's bits, and whether it was written since the last collection. A family expires an
/// unwritten series, and keeps a removed one until its last write has been reported.
pub(crate) struct Level(CachePadded<(AtomicU64, AtomicBool)>);

impl Level {
    pub(super) fn new() -> Self {
        Self(CachePadded::new((AtomicU64::new(0), AtomicBool::new(false))))
    }

    #[inline]
    fn mark_written(&self) {
        // Release pairs with the Acquire in `gather`. A swap, so that it also passes on the
        // Release of another thread's write.
        self.0.1.swap(true, Ordering::Release);
    }

    fn get(&self) -> f64 {
        f64::from_bits(self.0.0.load(Ordering::Relaxed))
    }

    #[inline]
    pub(crate) fn add(&self, amount: f64) {
        let raised = |bits| (f64::from_bits(bits) + amount).to_bits();
        self.0.0.update(Ordering::Relaxed, Ordering::Relaxed, raised);
        self.mark_written();
    }

    #[inline]
    pub(crate) fn set(&self, value: f64) {
        self.0.0.store(value.to_bits(), Ordering::Relaxed);
        self.mark_written();
    }
}

impl Source for Level {
    type Reading = f64;

    fn empty(&self) -> f64 {
        0.0
    }

    fn accumulate(_: &mut f64, _: &f64) {}

    fn begin(&self) -> Option<u64> {
        Some(0)
    }

    fn gather(&self, _: u64, fresh: &mut Option<f64>) -> bool {
        // Acquire pairs with the Release in `mark_written`: the report has that value or a newer.
        *fresh = self.0.1.swap(false, Ordering::Acquire).then_some(0.0);
        true
    }

    /// A gauge has no intervals: whatever is due, the answer is the value now.
    fn present(&self, _: Arc<f64>, _: bool) -> Arc<f64> {
        Arc::new(self.get())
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
