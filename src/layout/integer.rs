//! Log-linear buckets over all of `u64`.

use super::{EXPONENT_BIAS, Grid, split};
use crate::error::Error;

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

    /// The number of the chunk that holds key 0. Chunks are numbered like `f64` exponents, which
    /// saves [`Self::locate`] a subtraction.
    pub(crate) fn first_chunk(&self) -> usize {
        (EXPONENT_BIAS + self.sigbits) as usize
    }

    /// The chunk and the slot in it of a value below 2^53; meaningless for larger ones.
    ///
    /// The conversion to `f64` finds the leading bit, as `bsr` is slow on AMD processors. Doubling
    /// the value frees the octave from `1 << sigbits` for the small values, which get a slot each.
    #[inline(always)]
    pub(crate) fn locate(&self, value: u64) -> (usize, usize) {
        let spread = value.wrapping_add(value.max(1 << self.sigbits));
        split(spread as i64 as f64, self.sigbits)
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

    fn key(&self, value: u64) -> i32 {
        index_of(self.sigbits, value) as i32
    }

    fn bounds(&self, key: i32) -> (u64, u64) {
        bounds_of(self.sigbits, key as u64)
    }

    fn coarser<'a>(&'a self, other: &'a Self) -> Result<&'a Self, Error> {
        Ok(if other.sigbits < self.sigbits { other } else { self })
    }
}
