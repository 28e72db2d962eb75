//! Buckets by an `f64`'s sign, exponent and leading mantissa bits.

use super::kernel::{bits, by_lanes, minus_one_if};
use super::{Grid, MANTISSA_BITS};
use crate::error::Error;
use fearless_simd::prelude::*;

/// The kind of [`FloatHistogram`](crate::FloatHistogram).
///
/// ```
/// use shardmeter::{FloatHistogram, Recorder, kind};
/// let recorder: Recorder<kind::Float> = FloatHistogram::new().recorder();
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Float {
    bits: u32,
}

impl Float {
    /// A relative error of 0.001.
    pub(crate) const DEFAULT: Self = Self { bits: 9 };

    pub(crate) fn new(relative_error: f64) -> Result<Self, Error> {
        Self::all()
            .find(|layout| layout.relative_error() <= relative_error)
            .filter(|_| (0.0001..1.0).contains(&relative_error))
            .ok_or_else(|| {
                Error::invalid("relative error", relative_error, "at least 0.0001 and below 1")
            })
    }

    /// Every precision, coarsest first.
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        (0..=13).map(|bits| Self { bits })
    }

    /// Mantissa bits kept.
    pub(crate) fn bits(&self) -> u32 {
        self.bits
    }

    /// The largest ratio of half a bucket's width to its lower edge.
    pub(crate) fn relative_error(&self) -> f64 {
        0.5 / f64::from(1u32 << self.bits)
    }

    /// The chunk (sign and exponent) and the slot in it of a value that is not zero.
    #[inline(always)]
    pub(crate) fn locate(&self, value: f64) -> (usize, usize) {
        let slot = (value.to_bits() >> (MANTISSA_BITS - self.bits)) % (1 << self.bits);
        ((value.to_bits() >> MANTISSA_BITS) as usize, slot as usize)
    }

    /// The chunk and the slot of each of a batch, as one number.
    #[inline(always)]
    pub(crate) fn locate_all<S: Simd, const N: usize>(
        &self,
        simd: S,
        batch: &[f64; N],
    ) -> [u64; N] {
        by_lanes!(simd, batch, |values| bits(values) >> (MANTISSA_BITS - self.bits))
    }

    /// The key of what [`Self::locate`] returns. Zero has key 0, and signs mirror.
    #[inline]
    pub(crate) fn key_at(&self, chunk: usize, slot: usize) -> i32 {
        let magnitude = (((chunk & 0x7ff) << self.bits) + slot + 1) as i32;
        if chunk > 0x7ff { -magnitude } else { magnitude }
    }
}

impl Grid for Float {
    type Value = f64;

    #[inline]
    fn key(&self, value: f64) -> i32 {
        let (chunk, slot) = self.locate(value);
        if value == 0.0 { 0 } else { self.key_at(chunk, slot) }
    }

    #[inline(always)]
    fn keys<S: Simd, const N: usize>(&self, simd: S, batch: &[f64; N]) -> [u64; N] {
        by_lanes!(simd, batch, |values| {
            let magnitude = bits(values.abs()) >> (MANTISSA_BITS - self.bits);
            // The complement of a number is the negative of one more.
            (magnitude ^ minus_one_if(simd, values.simd_lt(0.0)))
                - minus_one_if(simd, values.simd_gt(0.0))
        })
    }

    fn log_linear_bits(&self) -> Option<u32> {
        Some(self.bits)
    }

    fn bounds(&self, key: i32) -> (f64, f64) {
        if key == 0 {
            return (0.0, 0.0);
        }
        let next = u64::from(key.unsigned_abs());
        let shift = MANTISSA_BITS - self.bits;
        let near = f64::from_bits(((next - 1) << shift).max(1));
        let far = f64::from_bits((next << shift) - 1);
        if key > 0 { (near, far) } else { (-far, -near) }
    }

    fn coarser<'a>(&'a self, other: &'a Self) -> Result<&'a Self, Error> {
        Ok(if other.bits < self.bits { other } else { self })
    }
}
