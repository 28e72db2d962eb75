//! Log-linear buckets between two powers of two that are fixed at compile time.

use super::integer::{bounds_of, index_of};
use super::kernel::{bits, by_lanes};
use super::{Grid, MANTISSA_BITS};
use crate::error::Error;
use fearless_simd::prelude::*;

/// The kind of [`BoundedHistogram`](crate::BoundedHistogram).
///
/// ```
/// use shardmeter::{BoundedHistogram, Recorder, kind};
/// let recorder: Recorder<kind::Bounded<128, 1024, 4>> = BoundedHistogram::new().recorder();
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Bounded<const MIN: u64, const MAX: u64, const PRECISION: u64>(());

impl<const MIN: u64, const MAX: u64, const PRECISION: u64> Bounded<MIN, MAX, PRECISION> {
    /// `log2(PRECISION)`. Every other item depends on this one, so any use of the type checks its
    /// parameters at compile time.
    pub(crate) const SIGBITS: u32 = {
        assert!(
            MIN.is_power_of_two() && MAX.is_power_of_two() && PRECISION.is_power_of_two(),
            "MIN, MAX and PRECISION must be powers of two"
        );
        assert!(MIN >= PRECISION, "MIN must be at least PRECISION");
        assert!(MIN < MAX, "MIN must be below MAX");
        assert!(PRECISION <= 1 << 18, "PRECISION must be at most 2^18");
        PRECISION.ilog2()
    };
    const FIRST: u64 = index_of(Self::SIGBITS, MIN);
    pub(crate) const BUCKETS: usize = Self::index(MAX) + 1;

    pub(crate) const fn new() -> Self {
        let _checked = Self::SIGBITS;
        Self(())
    }

    #[inline(always)]
    pub(crate) const fn index(value: u64) -> usize {
        let value = if value < MIN { MIN } else { value };
        let value = if value > MAX { MAX } else { value };
        (index_of(Self::SIGBITS, value) - Self::FIRST) as usize
    }

    /// The bounds of a bucket below [`Self::BUCKETS`].
    pub(crate) const fn limits(index: usize) -> (u64, u64) {
        if index + 1 == Self::BUCKETS {
            (MAX, u64::MAX)
        } else {
            bounds_of(Self::SIGBITS, index as u64 + Self::FIRST)
        }
    }
}

impl<const MIN: u64, const MAX: u64, const PRECISION: u64> Grid for Bounded<MIN, MAX, PRECISION> {
    type Value = u64;
    const ANSWERS_FOR: (f64, f64) = (MIN as f64, MAX as f64);

    #[inline(always)]
    fn key(&self, value: u64) -> i32 {
        Self::index(value) as i32
    }

    #[inline(always)]
    fn keys<S: Simd, const N: usize>(&self, simd: S, batch: &[u64; N]) -> [u64; N] {
        let min = MIN as f64;
        let max = MAX as f64;
        let shift = MANTISSA_BITS - Self::SIGBITS;
        let first = min.to_bits() >> shift;
        by_lanes!(simd, batch, |values| (bits(values.max(min).min(max)) >> shift) - first)
    }

    fn log_linear_bits(&self) -> Option<u32> {
        Some(Self::SIGBITS)
    }

    fn bounds(&self, key: i32) -> (u64, u64) {
        Self::limits(key as usize)
    }

    fn coarser<'a>(&'a self, _: &'a Self) -> Result<&'a Self, Error> {
        Ok(self)
    }
}
