//! The two value types and their saturating arithmetic.

use crate::word::{Word, saturate};
use std::fmt::{Debug, Display};
use std::time::Duration;

/// A type that instruments can record: `u64` or `f64`. You cannot implement this trait.
///
/// ```
/// use shardmeter::kind::Sample;
/// let sum: <u64 as Sample>::Sum = u128::MAX;
/// ```
#[expect(private_bounds, reason = "seals the trait")]
pub trait Sample:
    Copy + PartialOrd + Debug + Display + Send + Sync + 'static + Arithmetic<<Self as Sample>::Sum>
{
    /// The type of a sum of samples: `u128` or `f64`.
    type Sum: Copy + Default + PartialOrd + Debug + Display + Send + Sync + 'static;
}

impl Sample for u64 {
    type Sum = u128;
}

impl Sample for f64 {
    type Sum = f64;
}

pub(crate) trait Arithmetic<Sum>: Copy + PartialOrd {
    /// Returns the value to record, which is 0.0 for -0.0, or `None` for NaN and the infinities.
    fn accepted(self) -> Option<Self>;
    /// Nanoseconds for integers, seconds for floats.
    fn from_duration(duration: Duration) -> Self;
    /// Converts to a unit that is `nanos > 0` nanoseconds long. Integers round to the nearest.
    fn in_units(duration: Duration, nanos: u64) -> Self;
    /// Whether [`Self::in_units`] is off by more than a tenth.
    fn is_coarse(_duration: Duration, _nanos: u64) -> bool {
        false
    }
    fn to_f64(self) -> f64;
    fn sum_to_f64(sum: Sum) -> f64;
    fn add_sums(a: Sum, b: Sum) -> Sum;
    fn sum_less(sum: Sum, part: Sum) -> Option<Sum>;
    /// Checks that an integer sum is within `least..=most`, and returns `None` if not. A float sum
    /// has rounding errors, so it is clamped to that range instead.
    fn sum_within(sum: Sum, least: Sum, most: Sum) -> Option<Sum>;
    /// The most that rounding can have changed a sum of `count` samples in `range`; `None` if it
    /// may have saturated. `is_whole` says that no other samples were ever part of the sum.
    fn rounding(count: u64, range: (Self, Self), is_whole: bool) -> Option<Sum>;
    /// Returns `self + (to - from)`, saturating.
    fn moved(self, from: Sum, to: Sum) -> Self;
    /// The next value up, if there is one.
    fn next(self) -> Self;
    /// The value at `fraction` of the way from `lower` to `upper`.
    fn between(lower: Self, upper: Self, fraction: f64) -> Self;
    /// The share of `lower..=upper` that is at or below `self`, for `lower <= self < upper`.
    fn share_of(self, lower: Self, upper: Self) -> f64;

    fn least(self, other: Self) -> Self {
        if other < self { other } else { self }
    }

    fn greatest(self, other: Self) -> Self {
        if other > self { other } else { self }
    }
}

impl Arithmetic<u128> for u64 {
    #[inline(always)]
    fn accepted(self) -> Option<Self> {
        Some(self)
    }

    #[inline]
    fn from_duration(duration: Duration) -> Self {
        duration.as_nanos().try_into().unwrap_or(u64::MAX)
    }

    #[inline]
    fn in_units(duration: Duration, nanos: u64) -> Self {
        if nanos == 1 {
            return Self::from_duration(duration);
        }
        let units = (duration.as_nanos() + u128::from(nanos / 2)) / u128::from(nanos);
        units.try_into().unwrap_or(u64::MAX)
    }

    #[inline]
    fn is_coarse(duration: Duration, nanos: u64) -> bool {
        let exact = Self::from_duration(duration);
        // From five units on, half a unit is within a tenth.
        exact < 5 * nanos && (Self::in_units(duration, nanos) * nanos).abs_diff(exact) * 10 > exact
    }

    fn to_f64(self) -> f64 {
        self as f64
    }

    fn sum_to_f64(sum: u128) -> f64 {
        sum as f64
    }

    #[inline]
    fn add_sums(a: u128, b: u128) -> u128 {
        a.saturating_add(b)
    }

    fn sum_less(sum: u128, part: u128) -> Option<u128> {
        sum.checked_sub(part)
    }

    fn sum_within(sum: u128, least: u128, most: u128) -> Option<u128> {
        (least..=most).contains(&sum).then_some(sum)
    }

    fn rounding(_: u64, _: (u64, u64), _: bool) -> Option<u128> {
        Some(0)
    }

    fn moved(self, from: u128, to: u128) -> u64 {
        to.saturating_add(self.into()).saturating_sub(from).try_into().unwrap_or(u64::MAX)
    }

    fn next(self) -> u64 {
        self.saturating_add(1)
    }

    fn between(lower: u64, upper: u64, fraction: f64) -> u64 {
        let width = upper - lower;
        lower + ((width as f64 * fraction) as u64).min(width)
    }

    fn share_of(self, lower: u64, upper: u64) -> f64 {
        ((self - lower) as f64 + 1.0) / ((upper - lower) as f64 + 1.0)
    }
}

impl Arithmetic<f64> for f64 {
    #[inline(always)]
    fn accepted(self) -> Option<Self> {
        self.is_finite().then_some(self + 0.0)
    }

    #[inline]
    fn from_duration(duration: Duration) -> Self {
        duration.as_secs_f64()
    }

    #[inline]
    fn in_units(duration: Duration, nanos: u64) -> Self {
        let per_second = 1e9 / nanos as f64;
        duration.as_secs() as f64 * per_second + f64::from(duration.subsec_nanos()) / nanos as f64
    }

    fn to_f64(self) -> f64 {
        self
    }

    fn sum_to_f64(sum: f64) -> f64 {
        sum
    }

    #[inline]
    fn add_sums(a: f64, b: f64) -> f64 {
        a.plus(b)
    }

    fn sum_less(sum: f64, part: f64) -> Option<f64> {
        Some(saturate(sum - part))
    }

    fn sum_within(sum: f64, least: f64, most: f64) -> Option<f64> {
        Some(sum.max(least).min(most))
    }

    fn rounding(count: u64, (min, max): (f64, f64), is_whole: bool) -> Option<f64> {
        let magnitude = count as f64 * min.abs().max(max.abs());
        (is_whole && magnitude < f64::MAX / 4.0)
            .then(|| saturate(magnitude * relative_rounding(count)))
    }

    fn moved(self, from: f64, to: f64) -> f64 {
        saturate(self + (to - from)) + 0.0
    }

    fn next(self) -> f64 {
        saturate(self.next_up()) + 0.0
    }

    fn between(lower: f64, upper: f64, fraction: f64) -> f64 {
        (lower + saturate(upper - lower) * fraction).clamp(lower, upper)
    }

    fn share_of(self, lower: f64, upper: f64) -> f64 {
        saturate(self - lower) / saturate(upper - lower)
    }
}

/// The most that rounding changes a sum of `count` floats, as a share of the sum of their magnitudes.
pub(crate) fn relative_rounding(count: u64) -> f64 {
    4.0 * f64::EPSILON * (count as f64 + 4.0)
}
