//! Exponential buckets while they are being converted, merged or made coarser.
//!
//! A writer lowers its scale in place instead, in `shard::storage`, because a fold must not allocate.

use super::counts::join_neighbours;
use crate::layout::Scale;
use crate::sort::sort_counts;

pub(crate) struct SignedBuckets {
    pub(crate) scale: Scale,
    pub(crate) zeros: u64,
    /// Positive, then negative: each bucket in use once, by rising index as OpenTelemetry numbers them.
    pub(crate) sides: [Vec<(i32, u64)>; 2],
}

impl SignedBuckets {
    /// Counts finite `(value, count)` points, which may be in any order.
    pub(crate) fn of_points(scale: Scale, points: impl Iterator<Item = (f64, u64)>) -> Self {
        let mut buckets = Self { scale, zeros: 0, sides: [Vec::new(), Vec::new()] };
        for (value, count) in points {
            match scale.index_of(value) {
                Some(index) => buckets.sides[usize::from(value < 0.0)].push((index, count)),
                None => buckets.zeros = buckets.zeros.saturating_add(count),
            }
        }
        buckets.put_in_order();
        buckets
    }

    /// Adds buckets of the same scale.
    pub(super) fn add(&mut self, other: Self) {
        self.zeros = self.zeros.saturating_add(other.zeros);
        for (side, more) in self.sides.iter_mut().zip(other.sides) {
            side.extend(more);
        }
        self.put_in_order();
    }

    /// Lowers the scale to `scale` if it is higher. Each step joins the buckets in pairs.
    pub(crate) fn lower_to(&mut self, scale: Scale) {
        if scale >= self.scale {
            return;
        }
        let steps = self.scale.steps_to(scale);
        self.scale = scale;
        for side in &mut self.sides {
            for (index, _) in side.iter_mut() {
                *index >>= steps;
            }
            join_neighbours(side);
        }
    }

    fn put_in_order(&mut self) {
        for side in &mut self.sides {
            sort_counts(side);
            join_neighbours(side);
        }
    }
}
