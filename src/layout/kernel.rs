//! Arithmetic on a whole batch of samples, four at a time.
//!
//! Each kernel is written once. It is compiled for the target's baseline, such as SSE2 or NEON,
//! and on x86 a second time for AVX2.

use super::MANTISSA_BITS;
use crate::sample::{Arithmetic, Sample};
use crate::word::Word;
use crate::word::saturate;
use fearless_simd::prelude::*;
use fearless_simd::{Level, f64x4, mask64x4, u64x4};

/// The number of values in a vector. A batch's length must be a multiple of it.
const LANES: usize = 4;

/// Work that is compiled once for each set of vector instructions. Only inlined code gets those
/// instructions, so `run` and everything that it calls must be `#[inline(always)]`.
pub(crate) trait Kernel {
    fn run<S: Simd>(self, simd: S);
}

/// Detects the processor's vector instructions ahead of time, so that no record call has to.
pub(crate) fn detect_vectors() {
    let _ = Level::new();
}

/// Runs `kernel` with AVX2 if the processor has it.
#[inline(always)]
pub(crate) fn vectorised(kernel: impl Kernel) {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = Level::new().as_avx2() {
        return avx2.vectorize(
            #[inline(always)]
            || kernel.run(avx2),
        );
    }
    portably(kernel);
}

/// Runs `kernel` with the vectors that every processor of the target has.
#[inline(never)]
pub(crate) fn portably(kernel: impl Kernel) {
    // On x86, `dispatch!` would compile it four times.
    #[cfg(target_arch = "x86_64")]
    kernel.run(Level::baseline().as_sse2().expect("x86-64 has SSE2"));
    #[cfg(not(target_arch = "x86_64"))]
    fearless_simd::dispatch!(Level::baseline(), simd => kernel.run(simd));
}

/// What the kernels need from a sample type.
pub(crate) trait Raw: Sample + Word {
    fn times(self, weight: u64) -> Self::Sum;

    /// Adds `values` to `sum` one by one. Returns `None` for integers, where the order cannot
    /// matter, and if the result is not finite.
    fn sum_in_order(_sum: Self::Sum, _values: &[Self]) -> Option<Self::Sum> {
        None
    }

    /// Converts four values of a batch that [`Self::survey`] has accepted.
    fn to_floats<S: Simd>(simd: S, values: &[Self; LANES]) -> f64x4<S>;

    /// Returns the minimum and maximum of a batch, and its sum.
    ///
    /// Returns `None` if the other kernels cannot handle the batch. That is so if it has an integer
    /// of 2^52 or more, if the sum of its floats is not finite, or if its length is not a multiple
    /// of [`LANES`].
    fn survey<S: Simd, const N: usize>(
        simd: S,
        batch: &[Self; N],
    ) -> Option<((Self, Self), Self::Sum)>;
}

/// 2^52, at which the last bit of a float's mantissa is worth exactly 1.
const UNITS: f64 = (1u64 << MANTISSA_BITS) as f64;

/// Converts integers below 2^52 to floats and adds 2^52, with one OR. Before AVX-512, x86 has no
/// vector instruction for the plain conversion.
#[inline(always)]
fn raised<S: Simd>(values: u64x4<S>) -> f64x4<S> {
    (values | UNITS.to_bits()).bitcast()
}

#[inline(always)]
pub(super) fn bits<S: Simd>(values: f64x4<S>) -> u64x4<S> {
    values.bitcast()
}

/// Floats from 0 to below 2^51, rounded down. SSE2 has no instruction for it.
#[inline(always)]
pub(super) fn floor<S: Simd>(values: f64x4<S>) -> u64x4<S> {
    let nearest = values + UNITS;
    (bits(nearest) - UNITS.to_bits()) + minus_one_if(values.simd, (nearest - UNITS).simd_gt(values))
}

#[inline(always)]
pub(super) fn minus_one_if<S: Simd>(simd: S, mask: mask64x4<S>) -> u64x4<S> {
    mask.select(u64x4::splat(simd, u64::MAX), u64x4::splat(simd, 0))
}

/// Counts the values at or below `threshold` in a batch that [`Raw::survey`] has accepted. If an
/// integer threshold is too large for `f64` to hold exactly, it is above the whole batch anyway.
#[inline(always)]
pub(crate) fn count_at_or_below<S: Simd, V: Raw, const N: usize>(
    simd: S,
    batch: &[V; N],
    threshold: V,
) -> u64 {
    let mut counts = u64x4::splat(simd, 0);
    for values in batch.as_chunks().0 {
        counts -= minus_one_if(simd, V::to_floats(simd, values).simd_le(threshold.to_f64()));
    }
    counts.reduce_sum()
}

/// Maps a batch to one word for each value. `$body` runs on four values at a time, as `$floats`.
///
/// It is a macro because a closure only gets the caller's vector instructions if it is inlined.
macro_rules! by_lanes {
    ($simd:expr, $batch:expr, |$floats:ident| $body:expr) => {{
        let mut words = [0u64; N];
        for (values, words) in $batch.as_chunks().0.iter().zip(words.as_chunks_mut().0) {
            let $floats = $crate::layout::Raw::to_floats($simd, values);
            let lanes: fearless_simd::u64x4<_> = $body;
            *words = lanes.into();
        }
        words
    }};
}
pub(super) use by_lanes;

/// Makes scalar code load these words from memory. Otherwise the compiler extracts them from vector
/// registers, which costs twice as much.
#[inline(always)]
pub(crate) fn in_memory<const N: usize>(words: &mut [u64; N]) -> &[u64; N] {
    std::hint::black_box(&mut *words);
    words
}

impl Raw for u64 {
    #[inline(always)]
    fn times(self, weight: u64) -> u128 {
        u128::from(self) * u128::from(weight)
    }

    #[inline(always)]
    fn to_floats<S: Simd>(simd: S, values: &[u64; LANES]) -> f64x4<S> {
        raised(u64x4::load_array_ref(simd, values)) - UNITS
    }

    #[inline(always)]
    fn survey<S: Simd, const N: usize>(simd: S, batch: &[u64; N]) -> Option<((u64, u64), u128)> {
        let ([first, rest @ ..], []) = batch.as_chunks() else { return None };
        let first = u64x4::load_array_ref(simd, first);
        let mut any = first;
        let mut sum = first;
        let mut min = raised(first);
        let mut max = raised(first);
        for values in rest {
            let values = u64x4::load_array_ref(simd, values);
            any |= values;
            sum += values;
            min = min.min(raised(values));
            max = max.max(raised(values));
        }
        if (any >> MANTISSA_BITS).simd_eq(0).any_false() {
            return None;
        }
        let [min, max] = [min.reduce_min().to_bits(), max.reduce_max().to_bits()];
        Some(((min ^ UNITS.to_bits(), max ^ UNITS.to_bits()), sum.reduce_sum().into()))
    }
}

impl Raw for f64 {
    #[inline(always)]
    fn times(self, weight: u64) -> f64 {
        saturate(self * weight as f64)
    }

    #[inline]
    fn sum_in_order(sum: f64, values: &[f64]) -> Option<f64> {
        values.iter().fold(sum, |sum, value| sum + value).accepted()
    }

    #[inline(always)]
    fn to_floats<S: Simd>(simd: S, values: &[f64; LANES]) -> f64x4<S> {
        f64x4::load_array_ref(simd, values)
    }

    #[inline(always)]
    fn survey<S: Simd, const N: usize>(simd: S, batch: &[f64; N]) -> Option<((f64, f64), f64)> {
        let ([first, rest @ ..], []) = batch.as_chunks() else { return None };
        let first = Self::to_floats(simd, first);
        let mut sum = first;
        let mut min = first;
        let mut max = first;
        for values in rest {
            let values = Self::to_floats(simd, values);
            sum += values;
            min = min.min(values);
            max = max.max(values);
        }
        // One NaN or infinity is enough to spoil the sum.
        let sum = sum.reduce_sum().accepted()?;
        Some(((min.reduce_min() + 0.0, max.reduce_max() + 0.0), sum))
    }
}
