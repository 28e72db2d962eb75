//! Samples that wait to be merged into tuples.

use super::sort::sort;
use super::tally::{Tally, WRITERS_SHARE};
use super::targets::EXACT_UP_TO;
use super::{Targets, Tuple, Tuples};
use crate::layout::{from_order_key, order_key};
use crate::sync::BATCH;

/// The share of the allowance that is spent on thinning a batch before it is merged.
const THINNING: f64 = 1.0 / 3.0;
/// The share up to which tuples are dropped after a tally, which leaves room for the next one.
const STEADY_SHARE: f64 = 0.65;
const WEIGHTED_BATCH: usize = BATCH.div_ceil(4);

/// Buffered finite samples.
#[derive(Debug, Clone, Default)]
pub(crate) struct Batch {
    /// Samples of weight one, as integers that sort as the floats do.
    keys: Vec<i64>,
    weighted: Vec<(i64, u64)>,
    scratch: Vec<Tuple>,
    tally: Tally,
}

#[inline(always)]
fn key_of(value: f64) -> i64 {
    // Adding zero turns -0.0 into 0.0.
    order_key(value + 0.0)
}

impl Batch {
    /// Adds one sample if that needs no allocation and leaves the batch short of full.
    #[inline(always)]
    pub(crate) fn try_push(&mut self, value: f64) -> bool {
        let fits = self.keys.len() < BATCH - 1 && self.keys.len() < self.keys.capacity();
        if fits {
            self.keys.push(key_of(value));
        }
        fits
    }

    /// As [`Self::try_push`], for all of `values` or none.
    #[inline(always)]
    pub(crate) fn try_extend(&mut self, values: &[f64]) -> bool {
        let len = self.keys.len() + values.len();
        let fits = len < BATCH && len <= self.keys.capacity();
        if fits {
            self.keys.extend(values.iter().map(|&value| key_of(value)));
        }
        fits
    }

    /// Adds `weight > 0` samples. Returns whether the batch is full and must be merged.
    #[inline]
    pub(crate) fn push(&mut self, value: f64, weight: u64) -> bool {
        if weight == 1 {
            self.keys.push(key_of(value));
        } else {
            self.weighted.push((key_of(value), weight));
        }
        self.keys.len() >= BATCH || self.weighted.len() >= WEIGHTED_BATCH
    }

    /// Makes room for a full batch.
    pub(crate) fn reserve(&mut self) {
        self.keys.reserve_exact(BATCH - self.keys.len());
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.keys.is_empty() && self.weighted.is_empty()
    }

    /// Moves the samples into `tuples`.
    pub(crate) fn merge_into(&mut self, tuples: &mut Tuples, targets: &Targets) {
        let is_steady = self.tally.take(&mut self.keys, tuples, targets);
        let share = if is_steady { STEADY_SHARE } else { WRITERS_SHARE };
        thin(&mut self.keys, &mut self.scratch, targets);
        tuples.absorb_batch(&self.scratch, targets, share);
        accumulate(&mut self.weighted, &mut self.scratch);
        tuples.absorb_batch(&self.scratch, targets, share);
        self.clear();
    }

    pub(crate) fn clear(&mut self) {
        self.keys.clear();
        self.weighted.clear();
    }
}

/// Sorts `keys` and writes a sketch of them, with exact ranks, to `out`.
fn thin(keys: &mut [i64], out: &mut Vec<Tuple>, targets: &Targets) {
    out.clear();
    sort(keys);
    let count = keys.len();
    // Only a full batch of many different values is thinned. So ranks stay exact while there are few
    // values, and what a tally has left is merged whole.
    let is_varied = keys.chunk_by(i64::eq).nth(EXACT_UP_TO).is_some();
    let share = if count == BATCH && is_varied { THINNING } else { 0.0 };
    let mut at = 0;
    let mut longest = count / 8;
    while let Some(&key) = keys.get(at) {
        let start = at - keys[..at].iter().rev().take_while(|&&other| other == key).count();
        let end = at + keys[at..].iter().take_while(|&&other| other == key).count();
        out.push(Tuple {
            value: from_order_key(key),
            below: end as u64,
            above: (count - start) as u64,
        });
        if end == count {
            break;
        }
        // Skipping samples lowers `above`, and so the allowance. The allowance is therefore
        // computed for the longest skip that is being considered, which is safe for any shorter
        // one.
        longest = longest.min(count - end - 1);
        let allowed =
            (share * targets.allowance(end as u64, (count - end - longest) as u64)) as u32;
        at = end + longest.min(allowed as usize);
        longest = (allowed as usize).saturating_add(1);
    }
}

/// Sorts weighted samples and writes them all to `out`.
fn accumulate(samples: &mut [(i64, u64)], out: &mut Vec<Tuple>) {
    out.clear();
    samples.sort_unstable();
    let total: u128 = samples.iter().map(|sample| u128::from(sample.1)).sum();
    let narrow = |count: u128| count.try_into().unwrap_or(u64::MAX);
    let mut below = 0;
    for run in samples.chunk_by(|a, b| a.0 == b.0) {
        let above = narrow(total - below);
        below += run.iter().map(|sample| u128::from(sample.1)).sum::<u128>();
        out.push(Tuple { value: from_order_key(run[0].0), below: narrow(below), above });
    }
}
