//! The sketch for use on one thread.

use super::{Batch, RankedValue, Targets, Tuples};
use crate::error::Error;

/// The quantile sketch behind [`Summary`](crate::Summary), for use on a single thread.
///
/// ```
/// let mut sketch = shardmeter::Sketch::new(&[(0.99, 0.001)])?;
/// sketch.extend((1..=100_000).map(f64::from));
/// assert!((98_900.0..=99_100.0).contains(&sketch.quantile(0.99).unwrap()));
/// assert!(sketch.tuple_count() < 1_000);
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// For a target `(q, epsilon)` and `n` samples, the answer is a recorded value whose rank is within
/// `ceil(epsilon * n)` of the rank of `q`. That holds for any order of input, and after any merges.
#[derive(Debug, Clone)]
pub struct Sketch {
    targets: Targets,
    tuples: Tuples,
    batch: Batch,
    count: u64,
    rejected: u64,
}

impl Sketch {
    /// Creates an empty sketch for these `(quantile, epsilon)` targets.
    ///
    /// # Errors
    /// The same as for [`Summary::new`](crate::Summary::new).
    pub fn new(targets: &[(f64, f64)]) -> Result<Self, Error> {
        let targets = Targets::new(targets)?;
        let tuples = Tuples::default();
        let batch = Batch::default();
        Ok(Self { targets, tuples, batch, count: 0, rejected: 0 })
    }

    /// Adds a sample. A NaN or infinite one is left out, and counted in [`rejected`](Self::rejected).
    #[inline]
    pub fn insert(&mut self, value: f64) {
        if value.is_finite() && self.batch.try_push(value) {
            self.count = self.count.saturating_add(1);
        } else {
            self.insert_n(value, 1);
        }
    }

    /// Adds the same value `weight` times. The cost does not depend on `weight`.
    pub fn insert_n(&mut self, value: f64, weight: u64) {
        if !value.is_finite() {
            self.rejected = self.rejected.saturating_add(weight);
        } else if weight > 0 {
            self.count = self.count.saturating_add(weight);
            if self.batch.push(value, weight) {
                self.batch.merge_into(&mut self.tuples, &self.targets);
            }
        }
    }

    /// Adds the samples of `other`.
    ///
    /// # Errors
    /// If the targets differ. In that case nothing changes.
    pub fn merge(&mut self, other: &Self) -> Result<(), Error> {
        self.targets.check_same(&other.targets)?;
        self.tuples.absorb(&other.merged().0, &self.targets);
        self.count = self.count.saturating_add(other.count);
        self.rejected = self.rejected.saturating_add(other.rejected);
        Ok(())
    }

    /// Estimates the quantile `q`, which need not be a target. Returns `None` if the sketch is empty or
    /// `q` is outside `0..=1`.
    ///
    /// Each call sorts a copy of the samples that are still buffered, of which there are up to 1,024.
    pub fn quantile(&self, q: f64) -> Option<f64> {
        self.ranked_quantile(q).map(|answer| answer.value())
    }

    /// Like [`quantile`](Self::quantile), but also returns bounds on the answer's rank.
    pub fn ranked_quantile(&self, q: f64) -> Option<RankedValue> {
        self.merged().query(q)
    }

    /// The number of samples.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// The number of NaNs and infinities that were left out.
    pub fn rejected(&self) -> u64 {
        self.rejected
    }

    /// Returns the number of values that the sketch stores, once its buffer is merged.
    pub fn tuple_count(&self) -> usize {
        self.merged().0.len()
    }

    /// The `(quantile, epsilon)` targets, in ascending order.
    pub fn targets(&self) -> &[(f64, f64)] {
        self.targets.pairs()
    }

    fn merged(&self) -> Tuples {
        let mut tuples = self.tuples.clone();
        self.batch.clone().merge_into(&mut tuples, &self.targets);
        tuples
    }
}

impl Extend<f64> for Sketch {
    fn extend<I: IntoIterator<Item = f64>>(&mut self, values: I) {
        for value in values {
            self.insert(value);
        }
    }
}
