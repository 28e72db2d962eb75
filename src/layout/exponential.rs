//! OpenTelemetry's base-2 exponential buckets.
//!
//! The index at any scale is the index at scale 20 shifted right. Lowering the scale of a bucket
//! therefore gives the very bucket that its values would have had at that scale.

use super::edges::{CELL_BITS, CELLS, EDGES, TABLE_SCALE};
use super::{EXPONENT_BIAS, MANTISSA_BITS, MANTISSA_MASK};
use crate::error::Error;
use std::f64::consts::LOG2_E;

/// The resolution of exponential buckets, and the mapping between values and indexes at it.
///
/// Bucket `i` holds magnitudes in `(base^i, base^(i + 1)]`, where `base = 2^(2^-scale)`.
/// Subnormal values count as 2^-1022.
///
/// Up to scale 10 the mapping is exact. Above, it is exact for powers of two, never decreases,
/// and can be one bucket off for a value within two ulps of an edge.
///
/// ```
/// let scale = shardmeter::Scale::new(3)?;
/// assert_eq!(scale.index_of(2.0), Some(7));
/// assert_eq!(scale.lower_boundary(8), 2.0);
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Scale(i8);

impl Scale {
    /// The coarsest scale, -10, at which all of `f64` fits two buckets a sign.
    pub const MIN: Self = Self(-10);
    /// The finest scale, 20.
    pub const MAX: Self = Self(20);

    /// The finest schema of a Prometheus native histogram.
    #[cfg(feature = "prometheus")]
    pub(crate) const FINEST_NATIVE: Self = Self(8);

    /// Checks a scale.
    ///
    /// # Errors
    /// If it is outside `-10..=20`.
    pub fn new(scale: i8) -> Result<Self, Error> {
        if (Self::MIN.0..=Self::MAX.0).contains(&scale) {
            Ok(Self(scale))
        } else {
            Err(Error::invalid("scale", scale, "-10..=20"))
        }
    }

    /// The scale as a number.
    pub const fn get(self) -> i8 {
        self.0
    }

    /// The index of the bucket for the magnitude of `value`; `None` for zero, NaN and infinities.
    pub fn index_of(self, value: f64) -> Option<i32> {
        (value.is_finite() && value != 0.0)
            .then(|| self.index(value.abs().max(f64::MIN_POSITIVE).to_bits()))
    }

    /// The greatest `f64` at or below `base^index`. A normal value has at least this index exactly
    /// when it is greater than the result.
    pub fn lower_boundary(self, index: i32) -> f64 {
        let fine = i64::from(index) << (Self::MAX.0 - self.0);
        let (exponent, step) = (fine >> Self::MAX.0, fine & ((1 << Self::MAX.0) - 1));
        let mantissa = edge_mantissa(step as i32);
        match exponent + i64::from(EXPONENT_BIAS) {
            2047.. => f64::MAX,
            stored @ 1.. => f64::from_bits((stored as u64) << MANTISSA_BITS | mantissa),
            stored => f64::from_bits((mantissa | 1 << MANTISSA_BITS) >> (1 - stored).min(63)),
        }
    }

    /// As [`Self::index_of`], for the bits of a positive normal value.
    #[inline(always)]
    pub(crate) fn index(self, bits: u64) -> i32 {
        // One ulp less makes the upper edges inclusive.
        let bits = bits - 1;
        let exponent = (bits >> MANTISSA_BITS) as i32 - EXPONENT_BIAS as i32;
        let (mantissa, scale) = (bits & MANTISSA_MASK, i32::from(self.0));
        if !self.is_fine() {
            ((exponent << TABLE_SCALE) + table_step(mantissa) as i32) >> (TABLE_SCALE - scale)
        } else {
            std::hint::cold_path();
            ((exponent << Self::MAX.0) + fine_step(mantissa)) >> (i32::from(Self::MAX.0) - scale)
        }
    }

    /// Whether [`Self::index`] needs more than its table.
    #[inline(always)]
    pub(crate) fn is_fine(self) -> bool {
        i32::from(self.0) > TABLE_SCALE
    }

    /// How far to shift an index at this scale to reach the scale `lower`.
    pub(crate) fn steps_to(self, lower: Self) -> u32 {
        (self.0 - lower.0) as u32
    }

    /// The highest scale, up to this one, at which `first..=last` fits `max_size >= 2` buckets.
    pub(crate) fn fitting(self, first: i32, last: i32, max_size: usize) -> Self {
        let mut steps = 0;
        while (last >> steps).abs_diff(first >> steps) as usize >= max_size {
            steps += 1;
        }
        Self(self.0 - steps)
    }
}

/// The bucket within an octave at scale 10.
#[inline(always)]
fn table_step(mantissa: u64) -> usize {
    let cell = CELLS[(mantissa >> (MANTISSA_BITS - CELL_BITS)) as usize];
    ((cell + mantissa) >> MANTISSA_BITS) as usize
}

/// Buckets at scale 20 in one at scale 10, as a shift.
const FINE_BITS: i32 = Scale::MAX.0 as i32 - TABLE_SCALE;
const FINE_PER_NEPER: f64 = LOG2_E * (1 << Scale::MAX.0) as f64;

/// The bucket within an octave at scale 20. Inside a bucket of scale 10 the ratio to its edge is
/// below 1.0007, so four terms give the logarithm to a fraction of an ulp of the value.
#[inline(always)]
fn fine_step(mantissa: u64) -> i32 {
    let step = table_step(mantissa) % (1 << TABLE_SCALE);
    let edge = EDGES[step] as i64;
    let x = (mantissa as i64 - edge) as f64 / (edge + (1 << MANTISSA_BITS)) as f64;
    let square = x * x;
    let log = (x - square * 0.5) + square * (x * (1.0 / 3.0) - square * 0.25);
    ((step as i32) << FINE_BITS) + ((log * FINE_PER_NEPER) as i32).min((1 << FINE_BITS) - 1)
}

/// The least mantissa whose [`fine_step`] is `step`.
fn edge_mantissa(step: i32) -> u64 {
    let (edge, rest) = (EDGES[(step >> FINE_BITS) as usize], step & ((1 << FINE_BITS) - 1));
    if rest == 0 {
        return edge;
    }
    let growth = (f64::from(rest) / FINE_PER_NEPER).exp_m1();
    let mut mantissa = edge + ((edge + (1 << MANTISSA_BITS)) as f64 * growth) as u64 - 1;
    while fine_step(mantissa) < step {
        mantissa += 1;
    }
    mantissa
}

/// The kind of [`ExponentialHistogram`](crate::ExponentialHistogram).
///
/// ```
/// use shardmeter::{ExponentialHistogram, Recorder, kind};
/// let recorder: Recorder<kind::Exponential> = ExponentialHistogram::new().recorder();
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Exponential {
    pub(crate) max_size: usize,
    pub(crate) max_scale: Scale,
}

impl Exponential {
    pub(crate) const DEFAULT: Self = Self { max_size: 160, max_scale: Scale::MAX };
    pub(crate) const LARGEST_SIZE: usize = 1 << 20;

    pub(crate) fn new(max_size: usize, max_scale: i8) -> Result<Self, Error> {
        if !(2..=Self::LARGEST_SIZE).contains(&max_size) {
            let expected = format!("2..={}", Self::LARGEST_SIZE);
            return Err(Error::invalid("max_size", max_size, expected));
        }
        Ok(Self { max_size, max_scale: Scale::new(max_scale)? })
    }
}
