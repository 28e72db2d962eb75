//! Buckets between the user's own bounds.

use super::kernel::minus_one_if;
use super::{Grid, Raw, order_key};
use crate::error::Error;
use fearless_simd::prelude::*;
use fearless_simd::u64x4;
use std::fmt;
use std::sync::Arc;

/// Bounds that are searched in two steps of four independent comparisons. Those run side by side,
/// while each step of a binary search waits for the one before.
const BLOCK: usize = 16;

/// The kind of [`ExplicitHistogram`](crate::ExplicitHistogram).
///
/// ```
/// use shardmeter::{ExplicitHistogram, Recorder, kind};
/// let recorder: Recorder<kind::Explicit> = ExplicitHistogram::new(&[1.0])?.recorder();
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Clone, PartialEq)]
pub struct Explicit {
    /// The bounds as [`order_key`]s, which compare faster than floats, then `i64::MAX` up to a
    /// whole block. There is at least one block.
    blocks: Arc<[[i64; BLOCK]]>,
    bounds: Arc<[f64]>,
}

impl Explicit {
    pub(crate) const MAX_BOUNDS: usize = 1 << 16;

    /// A last bound of infinity is dropped, because every histogram has that bound already.
    pub(crate) fn new(bounds: &[f64]) -> Result<Self, Error> {
        let bounds = bounds.strip_suffix(&[f64::INFINITY]).unwrap_or(bounds);
        Self::check_len(bounds.len())?;
        if let Some(bound) = bounds.iter().find(|bound| !bound.is_finite()) {
            return Err(Error::invalid("bucket bound", bound, "a finite number"));
        }
        if let Some(pair) = bounds.windows(2).find(|pair| pair[0] >= pair[1]) {
            let expected = format!("more than the bound before it, {:?}", pair[0]);
            return Err(Error::invalid("bucket bound", pair[1], expected));
        }
        // Adding zero turns -0.0 into 0.0.
        let bounds: Arc<[f64]> = bounds.iter().map(|bound| bound + 0.0).collect();
        let padded = |at: usize| bounds.get(at).map_or(i64::MAX, |&bound| order_key(bound));
        let blocks = (0..bounds.len().div_ceil(BLOCK).max(1))
            .map(|block| std::array::from_fn(|at| padded(block * BLOCK + at)))
            .collect();
        Ok(Self { blocks, bounds })
    }

    pub(crate) fn check_len(len: usize) -> Result<(), Error> {
        if len > Self::MAX_BOUNDS {
            let expected = format!("at most {}", Self::MAX_BOUNDS);
            return Err(Error::invalid("number of bucket bounds", len, expected));
        }
        Ok(())
    }

    /// The finite bounds.
    pub(crate) fn upper_bounds(&self) -> &[f64] {
        &self.bounds
    }
}

impl Grid for Explicit {
    type Value = f64;
    const INTERPOLATE: bool = true;

    #[inline(always)]
    fn key(&self, value: f64) -> i32 {
        let value = order_key(value);
        let below = |block: &[i64; BLOCK]| {
            let step = |bound: i64| usize::from(bound < value);
            let quarter = step(block[3]) + step(block[7]) + step(block[11]);
            let [a, b, c, d] = block.as_chunks::<4>().0[quarter].map(step);
            4 * quarter + (a + b) + (c + d)
        };
        let key = match &*self.blocks {
            [only] => below(only),
            blocks => {
                let full = blocks.partition_point(|block| block[BLOCK - 1] < value);
                full * BLOCK + blocks.get(full).map_or(0, below)
            }
        };
        key as i32
    }

    /// With up to two blocks of bounds, comparing a value with every bound is faster than
    /// searching.
    #[inline(always)]
    fn keys<S: Simd, const N: usize>(&self, simd: S, batch: &[f64; N]) -> [u64; N] {
        if self.bounds.len() > 2 * BLOCK {
            return batch.map(|value| self.key(value) as u64);
        }
        let mut keys = [0; N];
        // Eight vectors at most, which stay in registers.
        for (values, keys) in batch.chunks(32).zip(keys.chunks_mut(32)) {
            let mut above = [u64x4::splat(simd, 0); 8];
            for &bound in &*self.bounds {
                for (above, values) in above.iter_mut().zip(values.as_chunks().0) {
                    *above -= minus_one_if(simd, f64::to_floats(simd, values).simd_gt(bound));
                }
            }
            for (keys, above) in keys.as_chunks_mut().0.iter_mut().zip(above) {
                *keys = above.into();
            }
        }
        keys
    }

    fn few_buckets(&self) -> Option<usize> {
        Some(self.bounds.len() + 1).filter(|&buckets| buckets <= 4 * BLOCK)
    }

    fn log_linear_bits(&self) -> Option<u32> {
        None
    }

    fn bounds(&self, key: i32) -> (f64, f64) {
        let bounds = self.upper_bounds();
        let key = key as usize;
        let lower = key.checked_sub(1).map_or(f64::NEG_INFINITY, |before| bounds[before]);
        (lower, bounds.get(key).copied().unwrap_or(f64::INFINITY))
    }

    fn coarser<'a>(&'a self, other: &'a Self) -> Result<&'a Self, Error> {
        if self == other {
            Ok(self)
        } else {
            Err(Error::incompatible("bucket bounds", self.upper_bounds(), other.upper_bounds()))
        }
    }
}

impl fmt::Debug for Explicit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Explicit").field(&self.upper_bounds()).finish()
    }
}
