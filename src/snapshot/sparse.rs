//! The data of every histogram with a fixed grid: the buckets in use, sorted by key.

use super::since::without;
use super::{Bins, Shape, Snapshot, Stats, bins};
use crate::error::Error;
use crate::layout::{Explicit, Float, Grid, Integer, Scale};
use crate::sample::Arithmetic;
use std::borrow::Cow;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Sparse<G> {
    pub(crate) grid: G,
    /// Rising keys, with counts above zero.
    pub(crate) counts: Vec<(i32, u64)>,
}

impl<G: Grid> Sparse<G> {
    pub(crate) fn count(&self) -> u64 {
        self.counts.iter().fold(0, |total, &(_, count)| total.saturating_add(count))
    }

    /// The counts on `grid`, which is ours or a coarser one.
    fn counts_on(&self, grid: &G) -> Cow<'_, [(i32, u64)]> {
        if *grid == self.grid {
            return Cow::Borrowed(&self.counts);
        }
        let coarser = |&(key, count): &(i32, u64)| (grid.key(self.grid.bounds(key).0), count);
        let mut counts = self.counts.iter().map(coarser).collect();
        join_neighbours(&mut counts);
        Cow::Owned(counts)
    }
}

/// Adds up the counts of equal keys that stand side by side.
pub(crate) fn join_neighbours<K: PartialEq>(counts: &mut Vec<(K, u64)>) {
    counts.dedup_by(|later, kept| {
        let same = later.0 == kept.0;
        if same {
            kept.1 = kept.1.saturating_add(later.1);
        }
        same
    });
}

pub(super) fn union<K: Ord + Copy>(a: &[(K, u64)], b: &[(K, u64)]) -> Vec<(K, u64)> {
    let mut all = Vec::with_capacity(a.len() + b.len());
    let (mut i, mut j) = (0, 0);
    while let (Some(&(ours, x)), Some(&(theirs, y))) = (a.get(i), b.get(j)) {
        let (x, y) = (if ours <= theirs { x } else { 0 }, if theirs <= ours { y } else { 0 });
        all.push((ours.min(theirs), x.saturating_add(y)));
        i += usize::from(ours <= theirs);
        j += usize::from(theirs <= ours);
    }
    all.extend_from_slice(&a[i..]);
    all.extend_from_slice(&b[j..]);
    all.shrink_to_fit();
    all
}

impl<G: Grid> Shape<G::Value> for G {
    type Data = Sparse<G>;

    fn no_data(&self) -> Sparse<G> {
        Sparse { grid: self.clone(), counts: Vec::new() }
    }

    fn merge(into: &mut Sparse<G>, other: &Sparse<G>) -> Result<(), Error> {
        let grid = into.grid.coarser(&other.grid)?;
        if other.counts.is_empty() {
            return Ok(());
        }
        *into = if into.counts.is_empty() {
            other.clone()
        } else {
            let counts = union(&into.counts_on(grid), &other.counts_on(grid));
            Sparse { grid: grid.clone(), counts }
        };
        Ok(())
    }

    fn is_alike(a: &Sparse<G>, b: &Sparse<G>) -> bool {
        a.grid == b.grid
    }

    fn answers(data: &Sparse<G>, stats: &Stats<G::Value>) -> impl FnMut(f64) -> Option<G::Value> {
        bins::answers::<G::Value, G>(data, stats)
    }
}

impl<G: Grid> Bins<G::Value> for G {
    const ANSWERS_FOR: (f64, f64) = <G as Grid>::ANSWERS_FOR;

    fn finest_scale(data: &Sparse<G>) -> Option<Scale> {
        data.grid.log_linear_bits().map(Scale::of_log_linear)
    }

    fn counts(data: &Sparse<G>) -> impl Iterator<Item = (i64, u64)> {
        data.counts.iter().map(|&(key, count)| (key.into(), count))
    }

    fn bounds(data: &Sparse<G>, key: i64) -> (G::Value, G::Value) {
        data.grid.bounds(key as i32)
    }

    fn values(
        data: &Sparse<G>,
        key: i64,
        (min, max): (G::Value, G::Value),
    ) -> (G::Value, G::Value) {
        // An end bucket may take more than its bounds say, and a lower bound may be exclusive.
        let (grid, key) = (&data.grid, key as i32);
        let (lower, upper) = grid.bounds(key);
        let lower = if grid.key(lower) == key { lower } else { lower.next() };
        (
            if grid.key(min) == key { min } else { lower },
            if grid.key(max) == key { max } else { upper },
        )
    }

    fn without(later: &Sparse<G>, earlier: &Sparse<G>) -> Option<Sparse<G>> {
        let grid = later.grid.coarser(&earlier.grid).ok()?;
        let counts = without(
            later.counts_on(grid).iter().copied(),
            earlier.counts_on(grid).iter().copied(),
        )?;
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

    /// The count of every bucket, empty ones too: one for each bound, then the infinite one.
    pub fn bucket_counts(&self) -> Vec<u64> {
        let mut dense = vec![0; self.bounds().len() + 1];
        for &(key, count) in &self.data.counts {
            dense[key as usize] = count;
        }
        dense
    }
}
