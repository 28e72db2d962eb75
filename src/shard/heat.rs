//! When a thread gets its own shard of a series, and when it loses it.
//!
//! Both depend on the rate of samples. A rule that only counted samples would in the end give every
//! thread a shard of every series. No field publishes other memory, so all accesses are relaxed.

use crate::sync::{AtomicU32, HEAT_WINDOW, Ordering, QUIET_COLLECTIONS, clock};

/// A commons is hot from 100,000 samples a second.
const HOT_SAMPLES_PER_MILLI: u32 = 100;

/// The time in milliseconds. It wraps after 49 days, so a pause of exactly that length can make a
/// series hot or cold by mistake, for a while.
pub(super) fn millis() -> u32 {
    (clock::coarse_nanos() / 1_000_000) as u32
}

/// Measures the rate of samples in a cold series, or of a thread's lookups in a family.
pub(crate) struct Heat {
    samples: AtomicU32,
    since: AtomicU32,
}

impl Heat {
    pub(crate) fn new() -> Self {
        Self { samples: AtomicU32::new(0), since: AtomicU32::new(millis()) }
    }

    /// Counts samples. Returns true if they complete a run of [`HEAT_WINDOW`] that arrived fast
    /// enough to make the series hot. Calls that overlap may be counted as one.
    #[inline]
    pub(crate) fn rises(&self, samples: usize) -> bool {
        let samples = self.samples.load(Ordering::Relaxed) + samples as u32;
        self.samples.store(samples, Ordering::Relaxed);
        samples >= HEAT_WINDOW && self.end_window()
    }

    #[cold]
    fn end_window(&self) -> bool {
        let now = millis();
        let since = self.since.load(Ordering::Relaxed);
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
    /// Updates the rate. `progress` rises with each sample, and `elapsed` is the milliseconds since
    /// the last call. Returns true if the shard has just turned cold, or is cold and was written
    /// to.
    pub(super) fn falls(&mut self, progress: u32, elapsed: u32) -> bool {
        let samples = progress.wrapping_sub(self.progress);
        self.progress = progress;
        let was_cold = self.is_cold();
        self.quiet = if samples <= elapsed { self.quiet.saturating_add(1) } else { 0 };
        self.is_cold() && (!was_cold || samples > 0)
    }

    /// For a shard that must never count as cold, in place of [`Self::falls`]. Returns true at the end of
    /// each run of [`QUIET_COLLECTIONS`] idle ones.
    pub(super) fn rests(&mut self, is_idle: bool) -> bool {
        self.quiet = if is_idle { self.quiet + 1 } else { 0 };
        let has_rested = self.is_cold();
        if has_rested {
            self.restart();
        }
        has_rested
    }

    pub(super) fn is_cold(&self) -> bool {
        self.quiet >= QUIET_COLLECTIONS
    }

    pub(super) fn restart(&mut self) {
        self.quiet = 0;
    }
}
