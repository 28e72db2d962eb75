//! The data of every histogram with a fixed grid: the buckets in use, sorted by key.

use super::bins::{self, Bins};
use super::counts::{Counts, join_neighbours, without};
use super::shape::Shape;
use super::stats::Stats;
use super::types::Snapshot;
use crate::error::Error;
use crate::layout::{Explicit, Float, Grid, Integer};
use crate::sample::Arithmetic;
use std::borrow::Cow;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Sparse<G> {
    pub(crate) grid: G,
    pub(crate) counts: Counts,
}

impl<G: Grid> Sparse<G> {
    pub(crate) fn count(&self) -> u64 {
        self.counts.total()
    }

    /// The counts on `grid`, which is ours or a coarser one.
    fn counts_on(&self, grid: &G) -> Cow<'_, Counts> {
        if *grid == self.grid {
            return Cow::Borrowed(&self.counts);
        }
        let coarser = |(key, count)| (grid.key(self.grid.bounds(key).0), count);
        let mut counts = self.counts.iter().map(coarser).collect();
        join_neighbours(&mut counts);
        Cow::Owned(counts.into())
    }
}

impl<G: Grid> Shape<G::Value> for G {
    type Data = Sparse<G>;

    fn no_data(&self) -> Sparse<G> {
        Sparse { grid: self.clone(), counts: Counts::default() }
    }

    fn check_merge(into: &Sparse<G>, other: &Sparse<G>) -> Result<(), Error> {
        into.grid.coarser(&other.grid).map(drop)
    }

    fn merge(into: &mut Sparse<G>, other: &Sparse<G>) -> Result<(), Error> {
        let grid = into.grid.coarser(&other.grid)?;
        if other.counts.is_empty() {
            return Ok(());
        }
        if into.counts.is_empty() {
            into.clone_from(other);
            return Ok(());
        }
        if *grid != into.grid {
            *into = Sparse { counts: into.counts_on(grid).into_owned(), grid: grid.clone() };
        }
        into.counts.add(other.counts_on(&into.grid).iter());
        Ok(())
    }

    fn extend_at_once(total: &mut Sparse<G>, more: &[&Sparse<G>]) -> bool {
        if more.iter().any(|other| other.grid != total.grid) {
            return false;
        }
        let lists: Vec<_> = more.iter().map(|other| &other.counts).chain([&total.counts]).collect();
        let Some(sum) = Counts::dense_sum(&lists) else { return false };
        total.counts = sum;
        true
    }

    fn pack(data: &mut Sparse<G>) {
        data.counts.pack();
    }

    fn is_alike(a: &Sparse<G>, b: &Sparse<G>) -> bool {
        a.grid == b.grid
    }

    fn answers(data: &Sparse<G>, stats: &Stats<G::Value>) -> impl FnMut(f64) -> Option<G::Value> {
        bins::answers::<G::Value, G>(data, stats)
    }
}

impl<G: Grid> Bins<G::Value> for G {
    fn answers_for(data: &Sparse<G>) -> (f64, f64) {
        Grid::answers_for(&data.grid)
    }

    fn log_linear_bits(data: &Sparse<G>) -> Option<u32> {
        data.grid.log_linear_bits()
    }

    /// It searches for each bound, so that it need not work out the edge of every bucket.
    fn count_under(data: &Sparse<G>, bounds: &[f64], divisor: f64) -> Vec<u64> {
        let lower = |key| Grid::bounds(&data.grid, key).0.to_f64() / divisor;
        data.counts.prefetch();
        let mut sums = Vec::with_capacity(bounds.len() + 1);
        let mut start = 0;
        let (first, last) = data.counts.ends().map_or((0.0, 0.0), |(a, b)| (lower(a), lower(b)));
        for &bound in bounds {
            let end = if bound < first {
                0
            } else if bound < last {
                data.counts.partition_point(|key| lower(key) <= bound)
            } else {
                data.counts.len()
            };
            sums.push(data.counts.sum_of(start..end));
            start = end;
        }
        sums.push(data.counts.sum_of(start..data.counts.len()));
        sums
    }

    fn counts(data: &Sparse<G>) -> impl Iterator<Item = (i64, u64)> {
        data.counts.iter().map(|(key, count)| (key.into(), count))
    }

    fn bounds(data: &Sparse<G>, key: i64) -> (G::Value, G::Value) {
        data.grid.bounds(key as i32)
    }

    fn values(
        data: &Sparse<G>,
        key: i64,
        (min, max): (G::Value, G::Value),
    ) -> (G::Value, G::Value) {
        // The first and last buckets may hold values beyond their bounds, and a lower bound may be
        // exclusive.
        let grid = &data.grid;
        let key = key as i32;
        let (lower, upper) = grid.bounds(key);
        let lower = if grid.key(lower) == key { lower } else { lower.next() };
        (
            if grid.key(min) == key { min } else { lower },
            if grid.key(max) == key { max } else { upper },
        )
    }

    fn without(later: &Sparse<G>, earlier: &Sparse<G>) -> Option<Sparse<G>> {
        let grid = later.grid.coarser(&earlier.grid).ok()?;
        let counts = without(later.counts_on(grid).iter(), earlier.counts_on(grid).iter())?.into();
        Some(Sparse { grid: grid.clone(), counts })
    }

    fn estimate(lower: G::Value, upper: G::Value, fraction: f64) -> G::Value {
        G::Value::between(lower, upper, if G::INTERPOLATE { fraction } else { 0.5 })
    }
}

impl Snapshot<Integer> {
    /// The precision in significant bits.
    pub fn sigbits(&self) -> u32 {
        self.data.grid.sigbits()
    }
}

impl Snapshot<Float> {
    /// The greatest relative error of a quantile among normal floats.
    pub fn relative_error(&self) -> f64 {
        self.data.grid.relative_error()
    }
}

impl Snapshot<Explicit> {
    /// The finite upper bounds.
    pub fn bounds(&self) -> &[f64] {
        self.data.grid.upper_bounds()
    }

    /// Returns the count of every bucket, including empty ones. There is one for each bound, and one
    /// more for the values above the last.
    pub fn bucket_counts(&self) -> Vec<u64> {
        let mut dense = vec![0; self.bounds().len() + 1];
        for (key, count) in self.data.counts.iter() {
            dense[key as usize] = count;
        }
        dense
    }
}
