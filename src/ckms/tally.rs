//! Counting the samples of a batch into the gaps of a sketch, which saves sorting them.
//!
//! In a steady stream, a gap's allowance grows as fast as its samples do. So nearly all samples
//! need no tuple, and only raise the counts of the tuples on either side.

use super::tuples::gap_fits;
use super::{Targets, Tuple, Tuples};
use crate::layout::order_key;
use crate::sync::BATCH;

/// The share of a gap's allowance that a writer uses.
pub(super) const WRITERS_SHARE: f64 = 0.75;
/// A sketch must have fewer tuples than this. In a larger one, a batch has under one sample for each gap.
const MOST_TUPLES: usize = 1024;
/// Most sketches have fewer than this, which saves two steps of each search.
const USUAL_TUPLES: usize = 256;
/// How many searches run side by side, so that their loads overlap.
const LANES: usize = if BATCH < 4 { BATCH } else { 4 };
/// After four failures in a row, only one batch in sixteen is tried.
const MOST_FAILURES: u8 = 4;

/// Decides which batches are worth a try. In ordered input, every sample needs sorting.
#[derive(Debug, Clone, Default)]
pub(super) struct Tally {
    /// Tries in a row that failed.
    failures: u8,
    /// Batches to pass over before the next try.
    pause: u8,
}

impl Tally {
    /// Takes the samples that need no tuple out of a full batch, and counts them in `tuples`. The
    /// invariant holds again once the rest are merged without thinning.
    /// Returns false if it has taken none.
    pub(super) fn take(
        &mut self,
        keys: &mut Vec<i64>,
        tuples: &mut Tuples,
        targets: &Targets,
    ) -> bool {
        if keys.len() != BATCH || !(1..MOST_TUPLES).contains(&tuples.0.len()) || keys.is_sorted() {
            return false;
        }
        if self.pause > 0 {
            self.pause -= 1;
            return false;
        }
        let has_taken = count_in_gaps(keys, tuples, targets);
        self.failures = if has_taken { 0 } else { MOST_FAILURES.min(self.failures + 1) };
        self.pause = (1 << self.failures) - 1;
        has_taken
    }
}

/// Returns false, and changes nothing, if more than half of the samples need sorting.
fn count_in_gaps(keys: &mut Vec<i64>, tuples: &mut Tuples, targets: &Targets) -> bool {
    let Some(total) = tuples.count().checked_add(BATCH as u64) else { return false };
    let places = match tuples.0.len() {
        ..USUAL_TUPLES => places_of::<USUAL_TUPLES>(keys, &tuples.0),
        _ => places_of::<MOST_TUPLES>(keys, &tuples.0),
    };
    let counts = &mut [0u16; 2 * MOST_TUPLES][..=2 * tuples.0.len()];
    for &place in &places {
        counts[usize::from(place)] += 1;
    }
    keep_what_fits(counts, tuples, total, targets);
    let taken: u64 = counts.iter().map(|&count| u64::from(count)).sum();
    if taken < BATCH as u64 / 2 {
        return false;
    }
    let mut before = 0;
    for (tuple, &[in_gap, equal]) in tuples.0.iter_mut().zip(counts.as_chunks().0) {
        before += u64::from(in_gap);
        tuple.above += taken - before;
        before += u64::from(equal);
        tuple.below += before;
    }
    let mut left = 0;
    for (at, &place) in places.iter().enumerate() {
        if counts[usize::from(place)] == 0 {
            keys[left] = keys[at];
            left += 1;
        }
    }
    keys.truncate(left);
    true
}

/// The place of each sample: `2 * n` if it lies just before tuple `n`, and `2 * n + 1` if it equals that
/// tuple. No branch depends on the samples. There must be fewer tuples than `LEAVES`.
#[inline(never)]
fn places_of<const LEAVES: usize>(keys: &[i64], tuples: &[Tuple]) -> [u16; BATCH] {
    // Comparing unsigned numbers leaves a carry that one instruction can add.
    let unsigned = |key: i64| key.cast_unsigned() ^ 1 << 63;
    // A complete binary tree, in which node `n` has the children `2 * n` and `2 * n + 1`. No finite
    // sample has the key that pads it.
    let mut tree = [u64::MAX; LEAVES];
    let mut in_order = [u64::MAX; LEAVES];
    for (at, tuple) in tuples.iter().enumerate() {
        in_order[at] = unsigned(order_key(tuple.value));
        let leaf = LEAVES + at + 1;
        tree[leaf >> (leaf.trailing_zeros() + 1)] = in_order[at];
    }
    let mut places = [0; BATCH];
    let lanes = keys.as_chunks::<LANES>().0.iter().map(|keys| keys.map(unsigned));
    for (keys, places) in lanes.zip(places.as_chunks_mut::<LANES>().0) {
        let mut nodes = [1; LANES];
        for _ in 0..LEAVES.ilog2() {
            for (node, key) in nodes.iter_mut().zip(keys) {
                *node = 2 * *node + usize::from(tree[*node] < key);
            }
        }
        for ((place, node), key) in places.iter_mut().zip(nodes).zip(keys) {
            let smaller = node - LEAVES;
            *place = 2 * smaller as u16 + u16::from(in_order[smaller] == key);
        }
    }
    places
}

/// Sets the count of each place whose samples need sorting to zero. Those are the places beyond the
/// sketch's ends, the gaps that would be too full, and the gaps whose ranks are still exact. `total` is
/// the sketch's count with the whole batch.
fn keep_what_fits(counts: &mut [u16], tuples: &Tuples, total: u64, targets: &Targets) {
    let mut before = u64::from(counts[0]);
    let gaps = counts[1..].as_chunks_mut().0;
    for (ends, [equal, in_gap]) in tuples.0.windows(2).zip(gaps) {
        before += u64::from(*equal);
        let below = ends[0].below + before;
        before += u64::from(*in_gap);
        let above = ends[1].above + (BATCH as u64 - before);
        let is_exact = tuples.count() - ends[0].below == ends[1].above;
        if is_exact || !gap_fits(total, below, above, targets, WRITERS_SHARE) {
            *in_gap = 0;
        }
    }
    counts[0] = 0;
    counts[2 * tuples.0.len()] = 0;
}
