//! A bank's sum, min and max.

use crate::sample::{Sample, saturate};
use crate::snapshot::Stats;

/// A sample type, and the tally for it.
pub(crate) trait Tallied: Sample {
    type Tally: Tally<Self>;
}

impl Tallied for u64 {
    type Tally = IntegerTally;
}

impl Tallied for f64 {
    type Tally = FloatTally;
}

pub(crate) trait Tally<V: Sample>: Default + Send {
    /// Adds `value` if that changes only the sum and `store` takes it too; otherwise changes
    /// nothing. An empty tally always declines, which the swap relies on.
    fn hit(&mut self, value: V, store: impl FnOnce() -> bool) -> bool;

    /// Adds `weight > 0` samples. Returns false if they were rejected instead.
    fn add(&mut self, value: V, weight: u64) -> bool;

    /// Everything but the count, which is the total of the buckets.
    fn into_stats(self) -> Stats<V>;
}

#[derive(Default)]
#[repr(C)]
pub(crate) struct IntegerTally {
    min: u64,
    /// How many values from `min` on may take the fast path.
    span: u64,
    /// The low word of what the fast path has added. The rest of the sum is in `sum`.
    recent: u64,
    max: u64,
    /// The weight that the slow path has added.
    weight: u64,
    sum: u128,
}

impl Tally<u64> for IntegerTally {
    #[inline(always)]
    fn hit(&mut self, value: u64, store: impl FnOnce() -> bool) -> bool {
        let hit = value.wrapping_sub(self.min) < self.span && store();
        if hit {
            let carry;
            (self.recent, carry) = self.recent.overflowing_add(value);
            if carry {
                std::hint::cold_path();
                self.sum = self.sum.saturating_add(1 << 64);
            }
        }
        hit
    }

    fn add(&mut self, value: u64, weight: u64) -> bool {
        self.min = if self.weight == 0 { value } else { self.min.min(value) };
        self.max = self.max.max(value);
        self.weight = self.weight.saturating_add(weight);
        self.sum = self.sum.saturating_add(u128::from(value) * u128::from(weight));
        // The fast path finds buckets through `f64`, which is exact below 2^53.
        let end = self.max.saturating_add(1).min(1 << f64::MANTISSA_DIGITS);
        self.span = if self.weight < HEAVY { end.saturating_sub(self.min) } else { 0 };
        true
    }

    fn into_stats(self) -> Stats<u64> {
        let range = (self.weight > 0).then_some((self.min, self.max));
        Stats { sum: self.sum.saturating_add(self.recent.into()), range, ..Stats::empty() }
    }
}

/// The fast path increments counters without a check. It closes at this weight, and would need
/// centuries to overflow a counter from below it.
const HEAVY: u64 = 1 << 62;

#[repr(C)]
pub(crate) struct FloatTally {
    min: f64,
    /// `max`, or minus infinity to close the fast path.
    fast_max: f64,
    sum: f64,
    max: f64,
    weight: u64,
    rejected: u64,
}

impl Default for FloatTally {
    fn default() -> Self {
        let (min, max) = (f64::INFINITY, f64::NEG_INFINITY);
        Self { min, fast_max: max, sum: 0.0, max, weight: 0, rejected: 0 }
    }
}

impl Tally<f64> for FloatTally {
    #[inline(always)]
    fn hit(&mut self, value: f64, store: impl FnOnce() -> bool) -> bool {
        // NaN and the infinities fail the comparisons.
        let hit = value >= self.min && value <= self.fast_max && store();
        if hit {
            self.sum += value;
        }
        hit
    }

    fn add(&mut self, value: f64, weight: u64) -> bool {
        if !value.is_finite() {
            self.rejected = self.rejected.saturating_add(weight);
            return false;
        }
        // Adding zero turns -0.0 into 0.0.
        (self.min, self.max) = (self.min.min(value + 0.0), self.max.max(value + 0.0));
        self.weight = self.weight.saturating_add(weight);
        self.sum += saturate(value * weight as f64);
        self.fast_max = if self.weight < HEAVY { self.max } else { f64::NEG_INFINITY };
        true
    }

    fn into_stats(self) -> Stats<f64> {
        let range = (self.weight > 0).then_some((self.min, self.max));
        Stats { sum: saturate(self.sum), range, rejected: self.rejected, ..Stats::empty() }
    }
}
