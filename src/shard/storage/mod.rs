//! How each kind keeps its samples in a bank.

mod counters;
mod exponential;
mod fixed;
mod float;
mod narrow;
mod summary;

use crate::sample::Sample;
use crate::snapshot::Shape;
use crate::sync::{AtomicBool, Ordering};
use fearless_simd::Simd;

/// A kind's two stores, and its *plan*, which says for which values a shard's banks have allocated
/// buckets.
///
/// A writer logs only values that are in its plan, so a fold need not allocate. Before a swap, the
/// reader allocates everything in the plan for the spare bank. A plan is only a hint, because a
/// store allocates whatever it lacks. So plans are read and written with relaxed accesses.
pub(crate) trait Storage<V: Sample>: Shape<V> {
    /// For a writer's own shard.
    type Own: Store<Self, V>;
    /// For a commons, and for what the reader finds in logs.
    type Compact: Store<Self, V>;
    type Plan: Send + Sync;

    fn no_plan() -> Self::Plan;

    fn clear_plan(plan: &Self::Plan);

    fn has_room(&self, plan: &Self::Plan, value: V) -> bool;

    /// Adds a finite value to the plan.
    fn plan_room(&self, plan: &Self::Plan, value: V);

    /// Allocates what the plan has and `store` lacks.
    fn make_room(&self, plan: &Self::Plan, store: &mut Self::Own);

    /// The current slice of the window, if there is one.
    #[inline(always)]
    fn date(&self) -> Option<u64> {
        None
    }
}

/// A bank's buckets or sketch. It has one owner at a time.
pub(crate) trait Store<K: Shape<V>, V: Sample>: Send {
    fn new(kind: &K) -> Self;

    /// Sets the [`Storage::date`] of the samples that follow.
    #[inline(always)]
    fn set_date(&mut self, _kind: &K, _date: u64) {}

    /// Says that some samples are coming, and that the store is then drained, so it need not stay small.
    fn expect_samples(&mut self, _kind: &K) {}

    /// Stores `weight > 0` samples of a finite value.
    fn add(&mut self, kind: &K, value: V, weight: u64);

    /// Stores a batch that [`survey`](crate::layout::Raw::survey) has passed, with that `range`.
    fn add_batch<S: Simd, const N: usize>(
        &mut self,
        simd: S,
        kind: &K,
        batch: &[V; N],
        range: (V, V),
    );

    /// Takes out all samples, which lie in `range`.
    fn drain(&mut self, kind: &K, range: (V, V)) -> K::Data;
}

/// The plan of a kind that allocates everything for its first sample.
pub(crate) struct AllOrNothing(AtomicBool);

impl AllOrNothing {
    fn new() -> Self {
        Self(AtomicBool::new(false))
    }

    #[inline(always)]
    fn get(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    fn set(&self, all: bool) {
        self.0.store(all, Ordering::Relaxed);
    }
}

/// The numbers of the bits that are set.
fn ones(mut bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (bits != 0).then(|| bits.trailing_zeros() as usize);
        bits &= bits.wrapping_sub(1);
        lowest
    })
}
