//! A note that an instrument was called with nothing to record, which keeps it from expiring.

use crate::sync::{AtomicBool, Ordering};

/// Only a hint, so it is relaxed.
pub(crate) struct Touched(AtomicBool);

impl Touched {
    pub(super) fn new() -> Self {
        Self(AtomicBool::new(false))
    }

    /// Writes to the shared cache line at most once between two collections.
    #[inline]
    pub(crate) fn set(&self) {
        if !self.0.load(Ordering::Relaxed) {
            self.0.store(true, Ordering::Relaxed);
        }
    }

    /// Whether it has been set since the last call.
    pub(crate) fn take(&self) -> bool {
        self.0.load(Ordering::Relaxed) && self.0.swap(false, Ordering::Relaxed)
    }
}
