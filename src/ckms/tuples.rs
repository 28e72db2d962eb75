//! The sorted tuples: merging, dropping and answering.

use super::Targets;
use crate::layout::rank;

/// A recorded value and what is certain about its rank.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Tuple {
    pub(crate) value: f64,
    /// Samples surely at or below the value.
    pub(crate) below: u64,
    /// Samples surely at or above the value.
    pub(crate) above: u64,
}

/// Tuples with distinct, rising values, from the least sample to the greatest.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Tuples(pub(crate) Vec<Tuple>);

/// An estimated quantile: a recorded value, and bounds on its rank.
///
/// If you sorted all the samples and numbered them from 1, the value would have a number between
/// [`min_rank`](Self::min_rank) and [`max_rank`](Self::max_rank).
///
/// ```
/// let mut sketch = shardmeter::Sketch::new(&[(0.5, 0.01)])?;
/// sketch.extend((1..=10_000).map(f64::from));
/// let answer = sketch.ranked_quantile(0.25).unwrap();
/// assert!((answer.min_rank()..=answer.max_rank()).contains(&(answer.value() as u64)));
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct RankedValue {
    value: f64,
    min_rank: u64,
    max_rank: u64,
}

impl RankedValue {
    /// The value.
    pub fn value(&self) -> f64 {
        self.value
    }

    /// The lower bound on its rank.
    pub fn min_rank(&self) -> u64 {
        self.min_rank
    }

    /// The upper bound on its rank.
    pub fn max_rank(&self) -> u64 {
        self.max_rank
    }
}

impl Tuples {
    pub(crate) fn count(&self) -> u64 {
        self.0.last().map_or(0, |last| last.below)
    }

    /// Adds the samples of another sketch, and then drops the tuples that are not needed.
    ///
    /// Merging uses none of the allowance, but compressing does, and the results of later merges
    /// can only be compressed with what is left. So this uses a share of the allowance that
    /// approaches all of it only as the sketch grows large.
    pub(crate) fn absorb(&mut self, other: &[Tuple], targets: &Targets) {
        self.combine(other, targets, |crowding| 1.0 - 1.0 / crowding);
    }

    /// As [`Self::absorb`], for a writer's batch. A steady `share` makes the size grow with the
    /// logarithm of the count at worst, and leaves the rest of the allowance to readers' merges.
    pub(super) fn absorb_batch(&mut self, batch: &[Tuple], targets: &Targets, share: f64) {
        self.combine(batch, targets, |crowding| (1.0 - 10.0 / crowding).max(share));
    }

    /// Merges and compresses. `share` maps the sketch's size, as a multiple of [`Targets::roomy`],
    /// to the share of the allowance that the compression may use.
    fn combine(&mut self, other: &[Tuple], targets: &Targets, share: impl Fn(f64) -> f64) {
        if other.is_empty() {
            return;
        }
        self.merge(other);
        if self.0.len() > targets.roomy() {
            self.compress(targets, share(self.0.len() as f64 / targets.roomy() as f64));
        }
    }

    /// Merges in place, from the greatest value down. Each tuple gains what is certain about its
    /// neighbours in the other sketch.
    fn merge(&mut self, other: &[Tuple]) {
        let mut ours = self.0.len();
        let mut theirs = other.len();
        let mut free = ours + theirs;
        if free > self.0.capacity() {
            // Growing by a sixteenth keeps the memory near what is in use.
            self.0.reserve_exact(theirs + free / 16);
        }
        self.0.resize(free, Tuple::default());
        let mut our_above = 0;
        let mut their_above = 0u64;
        let end = Tuple { value: f64::NEG_INFINITY, below: 0, above: 0 };
        while ours + theirs > 0 {
            let a = *self.0.get(ours.wrapping_sub(1)).unwrap_or(&end);
            let b = *other.get(theirs.wrapping_sub(1)).unwrap_or(&end);
            let take_ours = a.value >= b.value;
            let take_theirs = b.value >= a.value;
            our_above = std::hint::select_unpredictable(take_ours, a.above, our_above);
            their_above = std::hint::select_unpredictable(take_theirs, b.above, their_above);
            ours -= usize::from(take_ours);
            theirs -= usize::from(take_theirs);
            free -= 1;
            self.0[free] = Tuple {
                value: if a.value > b.value { a.value } else { b.value },
                below: a.below.saturating_add(b.below),
                above: their_above.saturating_add(our_above),
            };
        }
        self.0.drain(..free);
    }

    /// Drops each tuple whose neighbours leave a gap within `share` of the allowance.
    fn compress(&mut self, targets: &Targets, share: f64) {
        let count = self.count();
        let last = self.0.len() - 1;
        let mut kept = 0;
        for at in 1..last {
            if !gap_fits(count, self.0[kept].below, self.0[at + 1].above, targets, share) {
                kept += 1;
                self.0[kept] = self.0[at];
            }
        }
        self.0[kept + 1] = self.0[last];
        self.0.truncate(kept + 2);
    }

    /// The tuple whose rank is nearest to that of `q` in the worst case.
    pub(crate) fn query(&self, q: f64) -> Option<RankedValue> {
        let count = self.count();
        let rank = rank(q, count)?;
        // Copies of a value start at this rank or before, and end at `below` or after.
        let latest_start = |tuple: &Tuple| count - tuple.above + 1;
        let error = |tuple: &&Tuple| {
            rank.saturating_sub(tuple.below).max(latest_start(tuple).saturating_sub(rank))
        };
        // The first error falls from tuple to tuple and the second rises: look where they cross.
        let cross = self.0.partition_point(|tuple| {
            rank.saturating_sub(tuple.below) > latest_start(tuple).saturating_sub(rank)
        });
        let cross = if rank == count { self.0.len() } else { cross };
        let near = &self.0[cross.saturating_sub(1)..(cross + 1).min(self.0.len())];
        let best = near.iter().min_by_key(error)?;
        Some(RankedValue {
            value: best.value,
            min_rank: best.below.min(rank.max(latest_start(best))),
            max_rank: latest_start(best).max(rank.min(best.below)),
        })
    }

    /// Whether these tuples could have come from a sketch with these targets.
    #[cfg(feature = "serde")]
    pub(crate) fn is_valid(&self, targets: &Targets) -> bool {
        let count = self.count();
        let saturated = count == u64::MAX;
        let alone = |tuple: &Tuple| {
            tuple.value.is_finite()
                && (1..=count).contains(&tuple.below)
                && (1..=count).contains(&tuple.above)
        };
        let adjacent = |pair: &[Tuple]| {
            let left = pair[0];
            let right = pair[1];
            left.value < right.value
                && left.below <= right.below
                && left.above >= right.above
                && (saturated || left.below <= count - right.above)
                && gap_fits(count, left.below, right.above, targets, 1.0 + 1e-9)
        };
        self.0.first().is_none_or(|first| first.above == count)
            && self.0.iter().all(alone)
            && self.0.windows(2).all(adjacent)
    }
}

/// Whether one gap satisfies the sketch's invariant, using `share` of the allowance.
#[inline]
pub(super) fn gap_fits(count: u64, below: u64, above: u64, targets: &Targets, share: f64) -> bool {
    let unknown = (count - below).saturating_sub(above);
    unknown as f64 <= share * targets.allowance(below, above)
}
