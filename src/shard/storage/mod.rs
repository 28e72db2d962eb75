//! How each kind keeps its samples in a bank.

mod exponential;
mod fixed;
mod float;
mod summary;

use super::pages::Pages;
use crate::layout::Grid;
use crate::sample::Sample;
use crate::snapshot::{Shape, Sparse};
use crate::sync::{AtomicU64, Ordering};

/// Except for `active` in [`Self::mirror`], every method is called by the bank's owner.
pub(crate) trait Storage<V: Sample>: Shape<V> {
    /// The part of a bank that the reader may look at while a writer owns it.
    type Chunks: Send + Sync;
    /// The part that only the owner reaches.
    type State: Send;

    fn allocate(&self) -> (Self::Chunks, Self::State);

    /// Stores a value between the bank's min and max, and below 2^53 if an integer, unless that
    /// takes an allocation or other rare work.
    fn hit(&self, chunks: &Self::Chunks, state: &mut Self::State, value: V) -> bool;

    /// Stores `weight > 0` samples of a finite value.
    fn add(&self, chunks: &Self::Chunks, state: &mut Self::State, value: V, weight: u64);

    /// Gives an empty bank the room that `active` has.
    fn mirror(&self, chunks: &Self::Chunks, state: &mut Self::State, active: &Self::Chunks);

    /// Empties a bank with samples from `range.0` to `range.1`. Returns them and their count.
    fn drain(
        &self,
        chunks: &Self::Chunks,
        state: &mut Self::State,
        range: (V, V),
    ) -> (Self::Data, u64);

    /// What the user sees of `data`, if that is something else.
    fn present(&self, _data: &Self::Data) -> Option<Self::Data> {
        None
    }
}

/// `N` chunks of counters. A bank has one owner, so an increment is a plain load and store, and
/// the hand-over of the bank orders it.
pub(crate) struct Counters<const N: usize>(Pages<AtomicU64, N>);

impl<const N: usize> Counters<N> {
    fn new(chunk_len: usize) -> Self {
        Self(Pages::new(chunk_len))
    }

    #[inline(always)]
    fn chunk_len(&self) -> usize {
        self.0.page_len(0)
    }

    /// Returns false if the chunk is not allocated.
    #[inline(always)]
    fn increment(&self, chunk: usize, slot: usize) -> bool {
        let Some(counter) = self.0.get(chunk).and_then(|chunk| chunk.get(slot)) else {
            return false;
        };
        counter.store(counter.load(Ordering::Relaxed).wrapping_add(1), Ordering::Relaxed);
        true
    }

    fn chunk(&self, chunk: usize) -> &[AtomicU64] {
        self.0.get_or_fill(chunk, || AtomicU64::new(0))
    }

    fn add(&self, chunk: usize, slot: usize, weight: u64) {
        let counter = &self.chunk(chunk)[slot];
        counter.store(counter.load(Ordering::Relaxed).saturating_add(weight), Ordering::Relaxed);
    }

    fn mirror(&self, active: &Self) {
        for chunk in (0..N).filter(|&chunk| active.0.get(chunk).is_some()) {
            self.chunk(chunk);
        }
    }

    /// Zeroes one chunk, and appends `(key(slot), count)` for each counter that was not zero.
    fn drain(&self, chunk: usize, out: &mut Vec<(i32, u64)>, key: impl Fn(usize) -> i32) {
        let Some(counters) = self.0.get(chunk) else { return };
        // A block at a time and without a branch, as used and unused counters alternate at random.
        let mut block = [(0, 0); 32];
        for (at, counters) in counters.chunks(block.len()).enumerate() {
            let mut used = 0;
            for (slot, counter) in (at * block.len()..).zip(counters) {
                let count = take(counter);
                block[used % 32] = (key(slot), count);
                used += usize::from(count > 0);
            }
            out.extend_from_slice(&block[..used]);
        }
    }
}

fn take(counter: &AtomicU64) -> u64 {
    let count = counter.load(Ordering::Relaxed);
    counter.store(0, Ordering::Relaxed);
    count
}

/// What [`Storage::drain`] returns for a fixed grid.
fn sparse<G: Grid>(grid: &G, mut counts: Vec<(i32, u64)>) -> (Sparse<G>, u64) {
    counts.shrink_to_fit();
    let data = Sparse { grid: grid.clone(), counts };
    let count = data.count();
    (data, count)
}
