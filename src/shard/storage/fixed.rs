//! Stores with one table of chunks: integer, bounded and explicit histograms.

use super::counters::{Counters, increment, sparse};
use super::narrow::Narrow;
use super::{AllOrNothing, Storage, Store, ones};
use crate::layout::{Explicit, Grid, HasBounds, Integer, in_memory};
use crate::snapshot::Sparse;
use crate::sync::{AtomicU64, Ordering};
use fearless_simd::Simd;

impl Integer {
    /// The chunk and the slot in it.
    #[inline]
    fn locate(&self, value: u64) -> (usize, usize) {
        let key = self.key(value) as usize;
        let sigbits = self.sigbits();
        (key >> sigbits, key % (1 << sigbits))
    }
}

impl Storage<u64> for Integer {
    /// A chunk for each power of two.
    type Own = Counters<64>;
    type Compact = Narrow;
    /// A bit for each leading bit of a value.
    type Plan = AtomicU64;

    fn no_plan() -> AtomicU64 {
        AtomicU64::new(0)
    }

    fn clear_plan(plan: &AtomicU64) {
        plan.store(0, Ordering::Relaxed);
    }

    /// Tests whether the value's leading bit is in the plan. It splits the value into the bits that
    /// are in the plan and those that are not, and the larger part has the leading bit. That is
    /// faster than finding the bit.
    #[inline(always)]
    fn has_room(&self, plan: &AtomicU64, value: u64) -> bool {
        let value = value | 1;
        let planned = value & plan.load(Ordering::Relaxed);
        planned > value ^ planned
    }

    fn plan_room(&self, plan: &AtomicU64, value: u64) {
        let small = (1 << self.sigbits()) - 1;
        let leading = if value <= small { small } else { 1 << value.ilog2() };
        plan.store(plan.load(Ordering::Relaxed) | leading, Ordering::Relaxed);
    }

    fn make_room(&self, plan: &AtomicU64, store: &mut Counters<64>) {
        for leading in ones(plan.load(Ordering::Relaxed)) {
            store.chunk(self.locate(1 << leading).0);
        }
    }
}

impl Store<Integer, u64> for Counters<64> {
    fn new(grid: &Integer) -> Self {
        Self::with_chunk_len(1 << grid.sigbits())
    }

    #[inline]
    fn add(&mut self, grid: &Integer, value: u64, weight: u64) {
        let (chunk, slot) = grid.locate(value);
        self.add_at(chunk, slot, weight);
    }

    #[inline(always)]
    fn add_batch<S: Simd, const N: usize>(
        &mut self,
        simd: S,
        grid: &Integer,
        batch: &[u64; N],
        _: (u64, u64),
    ) {
        self.increment_all(&mut grid.keys(simd, batch));
    }

    fn drain(&mut self, grid: &Integer, (min, max): (u64, u64)) -> Sparse<Integer> {
        let mut counts = Vec::new();
        let sigbits = grid.sigbits();
        for chunk in grid.key(min) >> sigbits..=grid.key(max) >> sigbits {
            let key = |slot| (chunk << sigbits) + slot as i32;
            self.drain_chunk(chunk as usize, &mut counts, key);
        }
        sparse(grid, counts)
    }
}

/// A grid with few enough buckets for one chunk.
pub(crate) trait Flat: Grid {
    fn buckets(&self) -> usize;
}

impl<G: HasBounds> Flat for G {
    fn buckets(&self) -> usize {
        self.any().len()
    }
}

impl Flat for Explicit {
    fn buckets(&self) -> usize {
        self.upper_bounds().len() + 1
    }
}

impl<G: Flat> Storage<G::Value> for G {
    type Own = Counters<1>;
    type Compact = Narrow;
    type Plan = AllOrNothing;

    fn no_plan() -> AllOrNothing {
        AllOrNothing::new()
    }

    fn clear_plan(plan: &AllOrNothing) {
        plan.set(false);
    }

    #[inline(always)]
    fn has_room(&self, plan: &AllOrNothing, _: G::Value) -> bool {
        plan.get()
    }

    fn plan_room(&self, plan: &AllOrNothing, _: G::Value) {
        plan.set(true);
    }

    fn make_room(&self, _: &AllOrNothing, store: &mut Counters<1>) {
        store.chunk(0);
    }
}

impl<G: Flat> Store<G, G::Value> for Counters<1> {
    fn new(grid: &G) -> Self {
        Self::with_chunk_len(grid.buckets())
    }

    #[inline]
    fn add(&mut self, grid: &G, value: G::Value, weight: u64) {
        self.add_at(0, grid.key(value) as usize, weight);
    }

    #[inline(always)]
    fn add_batch<S: Simd, const N: usize>(
        &mut self,
        simd: S,
        grid: &G,
        batch: &[G::Value; N],
        _: (G::Value, G::Value),
    ) {
        let counters = self.chunk(0);
        for key in in_memory(&mut grid.keys(simd, batch)) {
            increment(&counters[*key as usize]);
        }
    }

    fn drain(&mut self, grid: &G, _: (G::Value, G::Value)) -> Sparse<G> {
        let mut counts = Vec::new();
        self.drain_chunk(0, &mut counts, |slot| slot as i32);
        sparse(grid, counts)
    }
}
