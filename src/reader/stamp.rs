//! Stamps: unique numbers that identify things, and show which of two came first.

use std::sync::atomic::{AtomicU64, Ordering};

/// A number above zero and above all earlier ones in the process.
pub(crate) fn next_stamp() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}
