//! Converting durations to samples, and noting the conversions that deserve a warning.

use crate::sample::Sample;
use crate::sync::{AtomicU8, AtomicU32, Ordering};
use std::time::Duration;

const DEFAULT: u8 = 1;
const COARSE: u8 = 2;

/// Neither field publishes memory, so all accesses are relaxed.
pub(crate) struct Durations {
    /// The nanoseconds in the registered unit of time, or zero.
    unit: AtomicU32,
    seen: AtomicU8,
}

impl Durations {
    pub(super) fn new() -> Self {
        Self { unit: AtomicU32::new(0), seen: AtomicU8::new(0) }
    }

    /// The sample that stands for `duration`.
    #[inline]
    pub(crate) fn value_of<V: Sample>(&self, duration: Duration) -> V {
        match u64::from(self.unit.load(Ordering::Relaxed)) {
            0 => {
                self.note(DEFAULT);
                V::from_duration(duration)
            }
            nanos => {
                if V::is_coarse(duration, nanos) {
                    self.note(COARSE);
                }
                V::in_units(duration, nanos)
            }
        }
    }

    /// Sets a flag. It checks first, so that the shared cache line is written only once.
    #[inline]
    fn note(&self, what: u8) {
        if self.seen.load(Ordering::Relaxed) & what == 0 {
            self.seen.fetch_or(what, Ordering::Relaxed);
        }
    }

    /// Whether the unit can be set to `nanos` nanoseconds, because it is that already or unset. A
    /// unit is at most a second.
    pub(crate) fn takes_unit(&self, nanos: u64) -> bool {
        [0, nanos].contains(&self.unit.load(Ordering::Relaxed).into())
    }

    /// Changes nothing if another unit was set before.
    pub(crate) fn set_unit(&self, nanos: u64) {
        let _ = self.unit.compare_exchange(0, nanos as u32, Ordering::Relaxed, Ordering::Relaxed);
    }

    /// Whether a duration was recorded while no unit was set.
    pub(crate) fn had_no_unit(&self) -> bool {
        self.seen.load(Ordering::Relaxed) & DEFAULT != 0
    }

    /// Whether rounding changed a duration by more than 10%.
    pub(crate) fn were_coarse(&self) -> bool {
        self.seen.load(Ordering::Relaxed) & COARSE != 0
    }
}
