//! OpenTelemetry's base-2 exponential buckets.
//!
//! The index at any scale is the index at scale 20 shifted right. Lowering the scale of a bucket
//! therefore gives the very bucket that its values would have had at that scale.

use super::edges::{CELL_BITS, CELLS, EDGES, TABLE_SCALE};
use super::kernel::{bits, by_lanes, floor, in_memory};
use super::{EXPONENT_BIAS, MANTISSA_BITS, MANTISSA_MASK};
use crate::compat::cold_path;
use crate::error::Error;
use fearless_simd::prelude::*;
use fearless_simd::{f64x4, u64x4};
use std::f64::consts::LOG2_E;
use std::ops::{Add, Mul, Sub};

/// The resolution of exponential buckets. It maps values to bucket indexes and back.
///
/// ```
/// let scale = shardmeter::Scale::new(3)?;
/// assert_eq!(scale.index_of(2.0), Some(7));
/// assert_eq!(scale.lower_boundary(8), 2.0);
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// Bucket `i` holds magnitudes in `(base^i, base^(i + 1)]`, where `base = 2^(2^-scale)`. Subnormal
/// values count as 2^-1022.
///
/// Up to scale 10 the mapping is exact. At higher scales it is exact for powers of two and never
/// decreases, but a value within two ulps of a boundary can be one bucket off.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Scale(i8);

impl Scale {
    /// The coarsest scale, -10. At this scale all of `f64` fits into two buckets for each sign.
    pub const MIN: Self = Self(-10);
    /// The finest scale, 20.
    pub const MAX: Self = Self(20);

    /// The finest schema of a Prometheus native histogram.
    #[cfg(any(feature = "prometheus", feature = "otlp"))]
    pub(crate) const FINEST_NATIVE: Self = Self(8);

    /// The coarsest schema of a Prometheus native histogram.
    #[cfg(any(feature = "prometheus", feature = "otlp"))]
    pub(crate) const COARSEST_NATIVE: Self = Self(-4);

    /// The coarsest scale to which a total rounds its samples' places. See `snapshot/places.rs`.
    pub(crate) const PLACES: Self = Self(5);

    /// The finest scale to which a log-linear grid with `1 << bits` buckets for each power of two
    /// can be converted without leaving gaps.
    ///
    /// The first bucket of each power of two is up to 1.44 times as wide as an exponential bucket
    /// at scale `bits`. From 3 bits on, that would leave some buckets empty and overfill others.
    pub(crate) fn of_log_linear(bits: u32) -> Self {
        Self(if bits < 3 { bits } else { bits - 1 } as i8)
    }

    /// Creates a scale from its number.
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
    #[inline]
    pub fn index_of(self, value: f64) -> Option<i32> {
        (value.is_finite() && value != 0.0)
            .then(|| self.index(value.abs().max(f64::MIN_POSITIVE).to_bits()))
    }

    /// The greatest `f64` at or below `base^index`. A normal value has at least this index exactly
    /// when it is greater than the result.
    pub fn lower_boundary(self, index: i32) -> f64 {
        let fine = i64::from(index) << (Self::MAX.0 - self.0);
        let exponent = fine >> Self::MAX.0;
        let step = fine & ((1 << Self::MAX.0) - 1);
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
        let mantissa = bits & MANTISSA_MASK;
        let scale = i32::from(self.0);
        if !self.is_fine() {
            ((exponent << TABLE_SCALE) + table_step(mantissa) as i32) >> (TABLE_SCALE - scale)
        } else {
            cold_path();
            ((exponent << Self::MAX.0) + fine_step(mantissa)) >> (i32::from(Self::MAX.0) - scale)
        }
    }

    /// Gives `count` the index of each of a batch of positive normal values.
    #[inline(always)]
    pub(crate) fn for_indexes<S: Simd, const N: usize>(
        self,
        simd: S,
        batch: &[f64; N],
        mut count: impl FnMut(i32),
    ) {
        // Only the tables are read one value at a time.
        let mut steps = [0; N];
        let bias = u64::from(EXPONENT_BIAS) << TABLE_SCALE;
        let mut cells = by_lanes!(simd, batch, |values| {
            ((bits(values) - 1) & MANTISSA_MASK) >> (MANTISSA_BITS - CELL_BITS)
        });
        for (step, &cell) in steps.iter_mut().zip(in_memory(&mut cells)) {
            *step = CELLS[cell as usize % CELLS.len()];
        }
        let mut steps = in_memory(&mut steps).as_chunks().0.iter();
        let mut indexes = by_lanes!(simd, batch, |values| {
            let below = bits(values) - 1;
            let cell = steps.next().unwrap_or(&[0; 4]);
            let step =
                (u64x4::load_array_ref(simd, cell) + (below & MANTISSA_MASK)) >> MANTISSA_BITS;
            ((below >> MANTISSA_BITS) << TABLE_SCALE as u32) + step - bias
        });
        let mut scale = Self(TABLE_SCALE as i8);
        if self.is_fine() {
            indexes = refined(simd, batch, in_memory(&mut indexes));
            scale = Self::MAX;
        }
        for &index in in_memory(&mut indexes) {
            count(index as i32 >> scale.steps_to(self));
        }
    }

    /// Whether the scale is so fine that [`Self::index`] must compute more than its table gives.
    #[inline(always)]
    fn is_fine(self) -> bool {
        i32::from(self.0) > TABLE_SCALE
    }

    /// How far to shift an index at this scale to reach the scale `lower`.
    #[inline]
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
const LAST_FINE: f64 = ((1 << FINE_BITS) - 1) as f64;
const ONE: u64 = 1f64.to_bits();
const FINE_PER_NEPER: f64 = LOG2_E * (1 << Scale::MAX.0) as f64;

/// The bucket within an octave at scale 20.
#[inline(always)]
fn fine_step(mantissa: u64) -> i32 {
    let step = table_step(mantissa) % (1 << TABLE_SCALE);
    let edge = f64::from_bits(EDGES[step] | ONE);
    let value = f64::from_bits(mantissa | ONE);
    ((step as i32) << FINE_BITS) + steps_past((value - edge) / edge).min(LAST_FINE) as i32
}

/// The vector form of [`fine_step`], with identical results. It turns a batch's indexes at scale 10
/// into those at scale 20.
#[inline(always)]
fn refined<S: Simd, const N: usize>(simd: S, batch: &[f64; N], coarse: &[u64; N]) -> [u64; N] {
    let mut edges = [0; N];
    for (edge, &index) in edges.iter_mut().zip(coarse) {
        *edge = EDGES[index as usize % (1 << TABLE_SCALE)];
    }
    let mut known = coarse.as_chunks().0.iter().zip(in_memory(&mut edges).as_chunks().0);
    by_lanes!(simd, batch, |values| {
        let (coarse, edges) = known.next().unwrap_or((&[0; 4], &[0; 4]));
        let edge: f64x4<S> = (u64x4::load_array_ref(simd, edges) | ONE).bitcast();
        let value: f64x4<S> = ((bits(values) - 1) & MANTISSA_MASK | ONE).bitcast();
        let past = floor(steps_past((value - edge) / edge).min(LAST_FINE));
        (u64x4::load_array_ref(simd, coarse) << FINE_BITS as u32) + past
    })
}

/// The buckets at scale 20 from 1 to `1 + x`. Inside a bucket of scale 10 the ratio to its edge is
/// below 1.0007, so four terms give the logarithm to a fraction of an ulp of the value.
#[inline(always)]
fn steps_past<T>(x: T) -> T
where
    T: Copy + Add<Output = T> + Sub<Output = T> + Mul<Output = T> + Mul<f64, Output = T>,
{
    let square = x * x;
    ((x - square * 0.5) + square * (x * (1.0 / 3.0) - square * 0.25)) * FINE_PER_NEPER
}

/// The least mantissa whose [`fine_step`] is `step`.
fn edge_mantissa(step: i32) -> u64 {
    let edge = EDGES[(step >> FINE_BITS) as usize];
    let rest = step & ((1 << FINE_BITS) - 1);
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
    /// The bits of the greatest magnitude that counts as zero.
    pub(crate) zero_bits: u64,
}

impl Exponential {
    pub(crate) const DEFAULT: Self = Self { max_size: 160, max_scale: Scale::MAX, zero_bits: 0 };
    pub(crate) const LARGEST_SIZE: usize = 1 << 20;

    pub(crate) fn new(max_size: usize, max_scale: i8) -> Result<Self, Error> {
        if !(2..=Self::LARGEST_SIZE).contains(&max_size) {
            let expected = format!("2..={}", Self::LARGEST_SIZE);
            return Err(Error::invalid("max_size", max_size, expected));
        }
        Ok(Self { max_size, max_scale: Scale::new(max_scale)?, zero_bits: 0 })
    }

    pub(crate) fn with_zero_threshold(&self, threshold: f64) -> Result<Self, Error> {
        if !(0.0..f64::INFINITY).contains(&threshold) {
            return Err(Error::invalid("zero threshold", threshold, "a finite number from 0 up"));
        }
        Ok(Self { zero_bits: threshold.abs().to_bits(), ..*self })
    }

    #[inline(always)]
    pub(crate) fn zero_threshold(&self) -> f64 {
        f64::from_bits(self.zero_bits)
    }
}
