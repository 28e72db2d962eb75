//! Buckets between the user's own bounds.

use super::Grid;
use crate::error::Error;
use std::fmt;
use std::sync::Arc;

/// Bounds that one comparison step covers.
const BLOCK: usize = 4;

/// The kind of [`ExplicitHistogram`](crate::ExplicitHistogram).
///
/// ```
/// use shardmeter::{ExplicitHistogram, Recorder, kind};
/// let recorder: Recorder<kind::Explicit> = ExplicitHistogram::new(&[1.0])?.recorder();
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Clone, PartialEq)]
pub struct Explicit {
    /// The bounds, then infinities up to a whole block: at least one.
    blocks: Arc<[[f64; BLOCK]]>,
    len: usize,
}

impl Explicit {
    pub(crate) const MAX_BOUNDS: usize = 1 << 16;

    /// A last bound of infinity is the implied one, and is dropped.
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
        let padded = |at: usize| bounds.get(at).map_or(f64::INFINITY, |bound| bound + 0.0);
        let blocks = (0..=bounds.len() / BLOCK)
            .map(|block| std::array::from_fn(|at| padded(block * BLOCK + at)))
            .collect();
        Ok(Self { blocks, len: bounds.len() })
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
        &self.blocks.as_flattened()[..self.len]
    }
}

impl Grid for Explicit {
    type Value = f64;
    const INTERPOLATE: bool = true;

    #[inline(always)]
    fn key(&self, value: f64) -> i32 {
        let below = |bound: f64| usize::from(bound < value);
        // Independent comparisons overlap, while each step of a binary search waits for the last.
        let block = match &*self.blocks {
            [full @ .., _] if full.len() < 8 => full.iter().map(|b| below(b[BLOCK - 1])).sum(),
            blocks => blocks.partition_point(|b| b[BLOCK - 1] < value),
        };
        let within = self.blocks.get(block).map_or(0, |b| below(b[0]) + below(b[1]) + below(b[2]));
        (block * BLOCK + within) as i32
    }

    fn bounds(&self, key: i32) -> (f64, f64) {
        let (padded, key) = (self.blocks.as_flattened(), key as usize);
        (key.checked_sub(1).map_or(f64::NEG_INFINITY, |before| padded[before]), padded[key])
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
