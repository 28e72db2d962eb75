//! The two value types and their saturating arithmetic.

use std::fmt::{Debug, Display};
use std::time::Duration;

/// A type that instruments record: `u64` or `f64`. Sealed.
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
    /// Nanoseconds for integers, seconds for floats.
    fn from_duration(duration: Duration) -> Self;
    /// As a number of units that are `nanos > 0` nanoseconds long. Integers round to the nearest.
    fn in_units(duration: Duration, nanos: u64) -> Self;
    fn to_f64(self) -> f64;
    fn sum_to_f64(sum: Sum) -> f64;
    fn add_sums(a: Sum, b: Sum) -> Sum;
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

    fn to_f64(self) -> f64 {
        self as f64
    }

    fn sum_to_f64(sum: u128) -> f64 {
        sum as f64
    }

    fn add_sums(a: u128, b: u128) -> u128 {
        a.saturating_add(b)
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

    fn add_sums(a: f64, b: f64) -> f64 {
        saturate(a + b)
    }

    fn between(lower: f64, upper: f64, fraction: f64) -> f64 {
        (lower + saturate(upper - lower) * fraction).clamp(lower, upper)
    }

    fn share_of(self, lower: f64, upper: f64) -> f64 {
        saturate(self - lower) / saturate(upper - lower)
    }
}

/// Pulls an infinity back to the nearest finite value.
pub(crate) fn saturate(value: f64) -> f64 {
    value.clamp(f64::MIN, f64::MAX)
}
