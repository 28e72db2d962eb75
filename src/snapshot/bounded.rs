//! What only a bounded histogram's snapshot offers: counts by index, and decay.

use super::types::Snapshot;
use crate::error::Error;
use crate::layout::{Bounded, Grid};

impl<const MIN: u64, const MAX: u64, const PRECISION: u64> Snapshot<Bounded<MIN, MAX, PRECISION>> {
    /// Returns the count of the bucket with this index, or `None` if there is no such bucket.
    pub fn count_at(&self, index: usize) -> Option<u64> {
        (index < Bounded::<MIN, MAX, PRECISION>::BUCKETS)
            .then(|| self.data.counts.get(index as i32))
    }

    /// Multiplies every count by `factor`, to make old samples decay. Counts are rounded down, so
    /// repeated decay ends at zero.
    ///
    /// The sum changes in proportion to the count. The minimum and maximum stay the same, unless their
    /// bucket becomes empty. They then move inwards to the edge of the outermost bucket that is left.
    /// Thresholds are dropped, because their counts would no longer be exact.
    ///
    /// # Errors
    /// If `factor` is negative, infinite or NaN. In that case nothing changes.
    pub fn multiply(&mut self, factor: f64) -> Result<(), Error> {
        if !(0.0..f64::INFINITY).contains(&factor) {
            return Err(Error::invalid("factor", factor, "a finite number that is not negative"));
        }
        if factor == 1.0 {
            return Ok(());
        }
        self.thresholds = None;
        let stats = &mut self.stats;
        let data = &mut self.data;
        // Without `next_up`, 100 * 0.29 would round down to 28.
        let scaled = |(key, count)| (key, (count as f64 * factor).next_up() as u64);
        data.counts = data.counts.iter().map(scaled).filter(|&(_, count)| count > 0).collect();
        let count = data.count();
        stats.range = stats.range.zip(data.counts.ends()).map(|((min, max), (first, last))| {
            let grid = &data.grid;
            let min = if grid.key(min) == first { min } else { grid.bounds(first).0 };
            (min, max.min(grid.bounds(last).1))
        });
        stats.sum = stats.range.map_or(0, |(min, max)| {
            let old = u128::from(stats.count);
            let new = u128::from(count);
            let scaled =
                (stats.sum / old).saturating_mul(new).saturating_add(stats.sum % old * new / old);
            scaled.clamp(u128::from(min) * new, u128::from(max) * new)
        });
        stats.count = count;
        Ok(())
    }
}
