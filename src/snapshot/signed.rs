//! Exponential buckets while they are being converted, merged or made coarser.
//!
//! A writer lowers its scale in place instead, in `shard::storage`, because a fold must not allocate.

use super::bins::Bins;
use super::counts::{join_by, join_neighbours};
use crate::compat::cold_path;
use crate::layout::Scale;
use crate::sample::{Arithmetic, Sample};
use crate::sort::sort_counts;
use std::any::TypeId;

pub(crate) struct SignedBuckets {
    pub(crate) scale: Scale,
    pub(crate) zeros: u64,
    /// Positive, then negative: each bucket in use once, by rising index as OpenTelemetry numbers them.
    pub(crate) sides: [Vec<(i32, u64)>; 2],
}

/// Where a grid's buckets have gone in earlier conversions. The series of one metric have mostly the same
/// buckets, and looking one up is several times faster than working it out.
#[derive(Debug)]
pub(crate) struct KnownIndexes {
    /// The kind, its precision, its range with the divisor, and the scale that the cells are for.
    conversion: Option<(TypeId, u32, [f64; 3], Scale)>,
    /// The key of a positive bucket and its index, by the key's lowest bits. There are `len` of them, which
    /// is a power of two.
    cells: Vec<(i32, i32)>,
    len: usize,
}

#[cfg(any(feature = "prometheus", feature = "otlp"))]
impl KnownIndexes {
    /// For a metric with this many series. It allocates only when it is used.
    pub(crate) fn for_series(series: usize) -> Self {
        Self { conversion: None, cells: Vec::new(), len: if series < 4 { 1 } else { 2_048 } }
    }
}

impl SignedBuckets {
    /// Counts each bucket of a log-linear grid at its midpoint, divided by `divisor`. The scale is the finest
    /// that the grid can be converted to, or `finest` if that is lower. `None` for any other grid.
    pub(crate) fn of_grid<V: Sample, K: Bins<V>>(
        data: &K::Data,
        finest: Scale,
        divisor: f64,
        known: &mut KnownIndexes,
    ) -> Option<Self> {
        let bits = K::log_linear_bits(data)?;
        let scale = Scale::of_log_linear(bits).min(finest);
        let range = K::answers_for(data);
        let conversion = Some((TypeId::of::<K>(), bits, [range.0, range.1, divisor], scale));
        if known.conversion != conversion {
            known.conversion = conversion;
            known.cells = vec![(i32::MAX, 0); known.len];
        }
        let middle_of = |key: i32| {
            let (lower, upper) = K::bounds(data, key.into());
            // A bounded histogram's last bucket has no upper end, so use its lower one.
            let fraction = if lower.to_f64() >= range.1 { 0.0 } else { 0.5 };
            f64::between(lower.to_f64(), upper.to_f64(), fraction) / divisor
        };
        // Unpacking first is faster than doing both in one loop, which runs out of registers.
        let mut positive: Vec<_> =
            K::counts(data).map(|(key, count)| (key as i32, count)).collect();
        let mut negative = Vec::new();
        let mut zeros = 0u64;
        // The keys rise with the value, so all that follow the first positive bucket are positive too.
        let not_positive = positive.iter().take_while(|&&(key, _)| middle_of(key) <= 0.0).count();
        for (key, count) in positive.drain(..not_positive).rev() {
            match scale.index_of(middle_of(key)) {
                Some(index) => negative.push((index, count)),
                None => zeros = zeros.saturating_add(count),
            }
        }
        join_neighbours(&mut negative);

        let cells = &mut known.cells[..];
        join_by(
            &mut positive,
            #[inline(always)]
            |key| {
                let cell = &mut cells[key as usize & (cells.len() - 1)];
                if cell.0 != key {
                    cold_path();
                    *cell = (key, scale.index_of(middle_of(key).min(f64::MAX)).unwrap_or(0));
                }
                cell.1
            },
        );
        Some(Self { scale, zeros, sides: [positive, negative] })
    }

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
            join_by(side, |index| index >> steps);
        }
    }

    fn put_in_order(&mut self) {
        for side in &mut self.sides {
            sort_counts(side);
            join_neighbours(side);
        }
    }
}
