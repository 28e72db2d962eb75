//! Log-linear buckets between two powers of two that are fixed at compile time.

use super::integer::{bounds_of, index_of};
use super::kernel::{bits, by_lanes};
use super::{Grid, MANTISSA_BITS};
use crate::error::Error;
use fearless_simd::prelude::*;
use std::fmt;

/// The kind of [`BoundedHistogram`](crate::BoundedHistogram).
///
/// ```
/// use shardmeter::{BoundedHistogram, Recorder, kind};
/// let recorder: Recorder<kind::Bounded<128, 1024, 4>> = BoundedHistogram::new().recorder();
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Bounded<const MIN: u64, const MAX: u64, const PRECISION: u64>(());

/// The buckets of a [`Bounded`], with its parameters as values. A stored report has this, because its
/// reader does not know the type.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct AnyBounded {
    min: u64,
    max: u64,
    sigbits: u32,
}

impl AnyBounded {
    /// Checks `MIN`, `MAX` and `PRECISION`. The error is the rule that they break.
    pub(crate) const fn new([min, max, precision]: [u64; 3]) -> Result<Self, &'static str> {
        if !(min.is_power_of_two() && max.is_power_of_two() && precision.is_power_of_two()) {
            Err("MIN, MAX and PRECISION must be powers of two")
        } else if min < precision {
            Err("MIN must be at least PRECISION")
        } else if min >= max {
            Err("MIN must be below MAX")
        } else if precision > 1 << 18 {
            Err("PRECISION must be at most 2^18")
        } else {
            Ok(Self { min, max, sigbits: precision.ilog2() })
        }
    }

    pub(crate) fn parameters(&self) -> [u64; 3] {
        [self.min, self.max, 1 << self.sigbits]
    }

    pub(crate) const fn len(&self) -> usize {
        self.index(self.max) + 1
    }

    #[inline(always)]
    const fn index(&self, value: u64) -> usize {
        let value = if value < self.min { self.min } else { value };
        let value = if value > self.max { self.max } else { value };
        (index_of(self.sigbits, value) - index_of(self.sigbits, self.min)) as usize
    }

    #[inline]
    const fn limits(&self, index: usize) -> (u64, u64) {
        if index + 1 == self.len() {
            (self.max, u64::MAX)
        } else {
            bounds_of(self.sigbits, index as u64 + index_of(self.sigbits, self.min))
        }
    }
}

/// It writes the type of the histogram.
impl fmt::Debug for AnyBounded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [min, max, precision] = self.parameters();
        write!(f, "BoundedHistogram<{min}, {max}, {precision}>")
    }
}

impl<const MIN: u64, const MAX: u64, const PRECISION: u64> Bounded<MIN, MAX, PRECISION> {
    /// Every other item depends on this one, so any use of the type checks its parameters at compile time.
    pub(crate) const ANY: AnyBounded = match AnyBounded::new([MIN, MAX, PRECISION]) {
        Ok(grid) => grid,
        Err(rule) => panic!("{}", rule),
    };
    /// `log2(PRECISION)`.
    pub(crate) const SIGBITS: u32 = Self::ANY.sigbits;
    pub(crate) const BUCKETS: usize = Self::ANY.len();

    pub(crate) const fn new() -> Self {
        let _checked = Self::ANY;
        Self(())
    }

    #[inline(always)]
    pub(crate) const fn index(value: u64) -> usize {
        Self::ANY.index(value)
    }

    /// The bounds of a bucket below [`Self::BUCKETS`].
    pub(crate) const fn limits(index: usize) -> (u64, u64) {
        Self::ANY.limits(index)
    }
}

/// A grid that has the buckets of an [`AnyBounded`].
pub(crate) trait HasBounds: Clone + PartialEq + fmt::Debug + Send + Sync + 'static {
    fn any(&self) -> AnyBounded;
}

impl HasBounds for AnyBounded {
    #[inline(always)]
    fn any(&self) -> AnyBounded {
        *self
    }
}

impl<const MIN: u64, const MAX: u64, const PRECISION: u64> HasBounds
    for Bounded<MIN, MAX, PRECISION>
{
    #[inline(always)]
    fn any(&self) -> AnyBounded {
        Self::ANY
    }
}

impl<G: HasBounds> Grid for G {
    type Value = u64;

    fn answers_for(&self) -> (f64, f64) {
        (self.any().min as f64, self.any().max as f64)
    }

    #[inline(always)]
    fn key(&self, value: u64) -> i32 {
        self.any().index(value) as i32
    }

    #[inline(always)]
    fn keys<S: Simd, const N: usize>(&self, simd: S, batch: &[u64; N]) -> [u64; N] {
        let min = self.any().min as f64;
        let max = self.any().max as f64;
        let shift = MANTISSA_BITS - self.any().sigbits;
        let first = min.to_bits() >> shift;
        by_lanes!(simd, batch, |values| (bits(values.max(min).min(max)) >> shift) - first)
    }

    fn log_linear_bits(&self) -> Option<u32> {
        Some(self.any().sigbits)
    }

    fn bounds(&self, key: i32) -> (u64, u64) {
        self.any().limits(key as usize)
    }

    fn coarser<'a>(&'a self, other: &'a Self) -> Result<&'a Self, Error> {
        if self == other {
            Ok(self)
        } else {
            Err(Error::incompatible("instrument", self.any(), other.any()))
        }
    }
}
