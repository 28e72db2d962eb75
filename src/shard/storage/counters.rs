//! Chunks of atomic counters. A bank has one owner, so an increment is a plain load and store, and
//! the hand-over of the bank orders it.

use crate::layout::{Grid, in_memory};
use crate::shard::chunks::Chunks;
use crate::snapshot::Sparse;
use crate::sync::{AtomicU64, Ordering};

/// `N` chunks.
pub(crate) struct Counters<const N: usize>(Chunks<N>);

impl<const N: usize> Counters<N> {
    pub(super) fn with_chunk_len(len: usize) -> Self {
        Self(Chunks::new(len))
    }

    pub(super) fn chunk_len(&self) -> usize {
        self.0.chunk_len()
    }

    /// The chunk, allocated if need be.
    #[inline(always)]
    pub(super) fn chunk(&mut self, chunk: usize) -> &[AtomicU64] {
        self.0.get_or_new(chunk)
    }

    #[inline]
    pub(super) fn add_at(&mut self, chunk: usize, slot: usize, weight: u64) {
        let counter = &self.chunk(chunk)[slot];
        counter.store(counter.load(Ordering::Relaxed).saturating_add(weight), Ordering::Relaxed);
    }

    /// Adds one at each of `keys`, whose low bits are the slot and whose others are the chunk. The
    /// length of a chunk is a power of two.
    #[inline(always)]
    pub(super) fn increment_all<const B: usize>(&mut self, keys: &mut [u64; B]) {
        let keys = in_memory(keys);
        let done = self.0.for_each_at(keys, increment);
        if done < B {
            self.increment_slowly(&keys[done..]);
        }
    }

    #[cold]
    #[inline(never)]
    fn increment_slowly(&mut self, keys: &[u64]) {
        let len = self.chunk_len();
        for &key in keys {
            self.add_at(key as usize / len, key as usize % len, 1);
        }
    }

    /// Zeroes one chunk, and appends `(key(slot), count)` for each counter that was not zero.
    pub(super) fn drain_chunk(
        &self,
        chunk: usize,
        out: &mut Vec<(i32, u64)>,
        key: impl Fn(usize) -> i32,
    ) {
        append_used(self.0.get(chunk).unwrap_or_default(), out, take, key);
    }
}

/// Appends `(key(slot), count(counter))` for each counter whose count is not zero.
#[inline]
pub(super) fn append_used<C>(
    counters: &[C],
    out: &mut Vec<(i32, u64)>,
    count: impl Fn(&C) -> u64,
    key: impl Fn(usize) -> i32,
) {
    // Used and unused counters alternate unpredictably, so this fills a block without branching.
    let mut block = [(0, 0); 32];
    for (at, counters) in counters.chunks(block.len()).enumerate() {
        let mut used = 0;
        for (slot, counter) in (at * block.len()..).zip(counters) {
            let count = count(counter);
            block[used % 32] = (key(slot), count);
            used += usize::from(count > 0);
        }
        out.extend_from_slice(&block[..used]);
    }
}

#[inline(always)]
pub(super) fn increment(counter: &AtomicU64) {
    counter.store(counter.load(Ordering::Relaxed).wrapping_add(1), Ordering::Relaxed);
}

#[inline]
pub(super) fn take(counter: &AtomicU64) -> u64 {
    let count = counter.load(Ordering::Relaxed);
    counter.store(0, Ordering::Relaxed);
    count
}

/// Wraps drained counts as the data of a snapshot.
pub(super) fn sparse<G: Grid>(grid: &G, counts: Vec<(i32, u64)>) -> Sparse<G> {
    Sparse { grid: grid.clone(), counts: counts.into() }
}
