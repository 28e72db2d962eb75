//! Pure arithmetic: from a value to its bucket and back.

mod bounded;
mod edges;
mod explicit;
mod exponential;
mod float;
mod integer;
mod kernel;
mod rank;

#[cfg(feature = "serde")]
pub(crate) use bounded::AnyBounded;
pub use bounded::Bounded;
pub(crate) use bounded::HasBounds;
pub use explicit::Explicit;
pub use exponential::{Exponential, Scale};
pub use float::Float;
pub use integer::Integer;
#[cfg(test)]
pub(crate) use kernel::portably;
pub(crate) use kernel::{Kernel, Raw, count_at_or_below, detect_vectors, in_memory, vectorised};
pub(crate) use rank::rank;

use crate::error::Error;
use crate::sample::Sample;
use fearless_simd::Simd;
use std::fmt::Debug;

/// Stored bits of an `f64`'s mantissa.
const MANTISSA_BITS: u32 = 52;
const MANTISSA_MASK: u64 = (1 << MANTISSA_BITS) - 1;
/// The stored exponent of 1.0.
const EXPONENT_BIAS: u32 = 1023;

/// An integer that sorts as the float does, with -0.0 just before 0.0.
#[inline(always)]
pub(crate) fn order_key(value: f64) -> i64 {
    flip(value.to_bits() as i64)
}

/// The inverse of [`order_key`].
pub(crate) fn from_order_key(key: i64) -> f64 {
    f64::from_bits(flip(key) as u64)
}

/// Flips the magnitude bits of negative numbers.
#[inline(always)]
fn flip(bits: i64) -> i64 {
    bits ^ ((bits >> 63) as u64 >> 1) as i64
}

/// A fixed division of values into buckets, whose keys rise with the values.
pub(crate) trait Grid: Clone + PartialEq + Debug + Send + Sync + 'static {
    type Value: Sample;

    /// Whether buckets can be so wide that an estimate should follow the rank within the bucket.
    /// Otherwise it is the middle, which has the least worst-case error.
    const INTERPOLATE: bool = false;

    /// The range of classic bounds for which these buckets can give a count. The start is included,
    /// and the end is not.
    fn answers_for(&self) -> (f64, f64) {
        (f64::NEG_INFINITY, f64::INFINITY)
    }

    /// If it cuts each power of two into equal buckets, the binary logarithm of their number.
    fn log_linear_bits(&self) -> Option<u32>;

    fn key(&self, value: Self::Value) -> i32;

    /// The number of buckets, if there are only a few, and their keys begin at zero.
    fn few_buckets(&self) -> Option<usize> {
        None
    }

    /// Computes the keys of a batch that [`Raw::survey`] has accepted, with vectors. Each key is
    /// the low half of a word, which saves packing the lanes.
    fn keys<S: Simd, const N: usize>(&self, simd: S, batch: &[Self::Value; N]) -> [u64; N];

    fn bounds(&self, key: i32) -> (Self::Value, Self::Value);

    /// Returns whichever of the two grids is coarser, so that no bucket of the other straddles one
    /// of its edges.
    fn coarser<'a>(&'a self, other: &'a Self) -> Result<&'a Self, Error>;
}
