//! Log-linear buckets over all of `u64`.

use super::kernel::{bits, by_lanes};
use super::{Grid, MANTISSA_BITS};
use crate::error::Error;
use fearless_simd::prelude::*;

/// The kind of [`Histogram`](crate::Histogram).
///
/// ```
/// use shardmeter::{Histogram, Recorder, kind};
/// let recorder: Recorder<kind::Integer> = Histogram::new().recorder();
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Integer {
    sigbits: u32,
}

impl Integer {
    pub(crate) const DEFAULT: Self = Self { sigbits: 7 };

    pub(crate) fn new(sigbits: u32) -> Result<Self, Error> {
        match sigbits {
            1..=18 => Ok(Self { sigbits }),
            _ => Err(Error::invalid("sigbits", sigbits, "1..=18")),
        }
    }

    pub(crate) fn with_digits(digits: u32) -> Result<Self, Error> {
        (1..=18)
            .map(|sigbits| Self { sigbits })
            .find(|layout| layout.digits() == digits)
            .ok_or_else(|| Error::invalid("number of digits", digits, "1..=6"))
    }

    #[inline(always)]
    pub(crate) fn sigbits(&self) -> u32 {
        self.sigbits
    }

    /// `floor(1 + (sigbits - 1) * log10(2))`
    pub(crate) fn digits(&self) -> u32 {
        1 + (1u32 << (self.sigbits - 1)).ilog10()
    }
}

/// The index of `value` among buckets that cut each power of two into `1 << sigbits`.
#[inline]
pub(super) const fn index_of(sigbits: u32, value: u64) -> u64 {
    let shift = (value | 1 << sigbits).ilog2() - sigbits;
    ((shift as u64) << sigbits) + (value >> shift)
}

/// The inverse of [`index_of`]: the least and greatest value with this index.
#[inline]
pub(super) const fn bounds_of(sigbits: u32, index: u64) -> (u64, u64) {
    let shift = (index >> sigbits).saturating_sub(1);
    let lower = (index - (shift << sigbits)) << shift;
    (lower, lower + ((1 << shift) - 1))
}

impl Grid for Integer {
    type Value = u64;

    #[inline]
    fn key(&self, value: u64) -> i32 {
        index_of(self.sigbits, value) as i32
    }

    #[inline(always)]
    fn keys<S: Simd, const N: usize>(&self, simd: S, batch: &[u64; N]) -> [u64; N] {
        // Converting to a float finds the leading bit. Large values are doubled, which frees the
        // octave from `1 << sigbits` upwards for the small values, so that each gets its own key.
        let small = f64::from(1 << self.sigbits);
        let shift = MANTISSA_BITS - self.sigbits;
        let first = small.to_bits() >> shift;
        by_lanes!(simd, batch, |values| (bits(values + values.max(small)) >> shift) - first)
    }

    fn log_linear_bits(&self) -> Option<u32> {
        Some(self.sigbits)
    }

    fn bounds(&self, key: i32) -> (u64, u64) {
        bounds_of(self.sigbits, key as u64)
    }

    fn coarser<'a>(&'a self, other: &'a Self) -> Result<&'a Self, Error> {
        Ok(if other.sigbits < self.sigbits { other } else { self })
    }
}
