//! When a thread earns a shard of its own, and when it loses it.
//!
//! Both go by rate. A rule by count alone would give every thread a shard of every series in the
//! end. The fields are notes of one holder or one reader, and publish nothing, so they are relaxed.

use crate::sync::{AtomicU32, HEAT_WINDOW, Ordering, QUIET_COLLECTIONS, clock};

/// A commons is hot from 100,000 samples a second.
const HOT_SAMPLES_PER_MILLI: u32 = 100;

/// Wraps after 49 days. A pause of just that length costs a shard, or keeps one, for a while.
pub(super) fn millis() -> u32 {
    (clock::coarse_nanos() / 1_000_000) as u32
}

/// The rate of a commons.
pub(super) struct Heat {
    samples: AtomicU32,
    since: AtomicU32,
}

impl Heat {
    pub(super) fn new() -> Self {
        Self { samples: AtomicU32::new(0), since: AtomicU32::new(millis()) }
    }

    /// Counts a few samples for the holder. Returns whether they end a window that went by fast.
    #[inline]
    pub(super) fn rises(&self, samples: usize) -> bool {
        let samples = self.samples.load(Ordering::Relaxed) + samples as u32;
        self.samples.store(samples, Ordering::Relaxed);
        samples >= HEAT_WINDOW && self.end_window()
    }

    #[cold]
    fn end_window(&self) -> bool {
        let (now, since) = (millis(), self.since.load(Ordering::Relaxed));
        self.since.store(now, Ordering::Relaxed);
        self.samples.store(0, Ordering::Relaxed);
        now.wrapping_sub(since).saturating_mul(HOT_SAMPLES_PER_MILLI) <= HEAT_WINDOW
    }
}

/// The rate of a shard, as the reader sees it from one collection to the next.
#[derive(Default)]
pub(super) struct Cooling {
    progress: u32,
    /// Collections in a row that found at most 1,000 samples a second.
    quiet: u8,
}

impl Cooling {
    /// Takes a count that rises with each sample, and the milliseconds since the last call.
    /// Returns whether the shard has just turned cold, or is cold and was written to.
    pub(super) fn falls(&mut self, progress: u32, elapsed: u32) -> bool {
        let samples = progress.wrapping_sub(std::mem::replace(&mut self.progress, progress));
        let was_cold = self.is_cold();
        self.quiet = if samples <= elapsed { self.quiet.saturating_add(1) } else { 0 };
        self.is_cold() && (!was_cold || samples > 0)
    }

    pub(super) fn is_cold(&self) -> bool {
        self.quiet >= QUIET_COLLECTIONS
    }

    pub(super) fn restart(&mut self) {
        self.quiet = 0;
    }
}
