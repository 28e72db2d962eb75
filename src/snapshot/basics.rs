//! The queries that every snapshot answers.

use super::types::{Addition, Snapshot};
use crate::error::Error;
use crate::kind::Kind;
use crate::sample::{Arithmetic, Sample};
use crate::sort::sorted_positions;

impl<K: Kind> Snapshot<K> {
    /// Returns the number of samples.
    pub fn count(&self) -> u64 {
        self.stats.count
    }

    /// Returns whether there are no samples.
    pub fn is_empty(&self) -> bool {
        self.stats.count == 0
    }

    /// Returns the sum of the samples. It is an exact `u128` for integers, and an `f64` for floats.
    pub fn sum(&self) -> <K::Value as Sample>::Sum {
        self.stats.sum
    }

    /// Returns the smallest sample, or `None` if there are none.
    pub fn min(&self) -> Option<K::Value> {
        self.stats.range.map(|(min, _)| min)
    }

    /// Returns the largest sample, or `None` if there are none.
    pub fn max(&self) -> Option<K::Value> {
        self.stats.range.map(|(_, max)| max)
    }

    /// Returns the mean, or `None` if there are no samples. Rounding never takes it outside the minimum
    /// and maximum.
    pub fn mean(&self) -> Option<f64> {
        let (min, max) = self.stats.range?;
        let mean = K::Value::sum_to_f64(self.stats.sum) / self.stats.count as f64;
        Some(mean.clamp(min.to_f64(), max.to_f64()))
    }

    /// Returns the number of samples that were left out. Those are NaNs and infinities, and samples
    /// that an allocator or a signal handler recorded in the middle of another call on the same
    /// instrument.
    pub fn rejected(&self) -> u64 {
        self.stats.rejected
    }

    /// Returns whether a writer was still inside a record call at the collection's deadline. That
    /// writer's samples are missing here, and will be in a later collection.
    pub fn is_partial(&self) -> bool {
        self.stats.partial
    }

    /// Estimates the quantile `q`, such as 0.99 for p99. Returns `None` if there are no samples, or `q`
    /// is outside `0..=1`.
    ///
    /// ```
    /// let millis = shardmeter::Histogram::new();
    /// (1..=100).for_each(|value| millis.record(value));
    /// assert_eq!(millis.snapshot().quantile(0.99), Some(99));
    /// ```
    ///
    /// The quantile is the sample of rank `max(1, ceil(q * count))`. A histogram answers with a value
    /// from that sample's bucket, and a summary with a recorded value of a nearby rank. The quantiles 0
    /// and 1 are the exact minimum and maximum.
    ///
    /// A summary with a window answers only for the samples in the window, and returns `None` if that
    /// is empty.
    pub fn quantile(&self, q: f64) -> Option<K::Value> {
        K::answers(&self.data, &self.stats)(q)
    }

    /// Returns the [`quantile`](Self::quantile) for each of `qs`, which may be in any order. It needs
    /// only one pass over the data.
    pub fn quantiles(&self, qs: &[f64]) -> Vec<Option<K::Value>> {
        let order = sorted_positions(qs.len(), &|a, b| qs[a].total_cmp(&qs[b]));
        let mut answer = K::answers(&self.data, &self.stats);
        let mut values = vec![None; qs.len()];
        for at in order {
            values[at] = answer(qs[at]);
        }
        values
    }

    /// Adds the samples of `other` to this snapshot.
    ///
    /// ```
    /// let (reads, writes) = (shardmeter::Histogram::new(), shardmeter::Histogram::new());
    /// reads.record(10);
    /// writes.record(30);
    /// let mut all = reads.snapshot();
    /// all.merge(&writes.snapshot())?;
    /// assert_eq!((all.count(), all.mean()), (2, Some(20.0)));
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    ///
    /// The result has the coarser of the two precisions, the larger zero threshold, and the thresholds
    /// that both have. If one side is empty, its settings do not count.
    ///
    /// # Errors
    /// If the explicit bounds or the summary targets differ. In that case nothing changes.
    pub fn merge(&mut self, other: &Self) -> Result<(), Error> {
        self.try_add(other, Addition::Merge)
    }
}
