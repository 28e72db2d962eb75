//! Banks with one table of chunks: integer, bounded and explicit histograms.

use super::{Counters, Storage, sparse};
use crate::layout::{Bounded, Explicit, Grid, Integer};
use crate::snapshot::Sparse;

/// A chunk for each power of two.
impl Storage<u64> for Integer {
    type Chunks = Counters<64>;
    type State = ();

    fn allocate(&self) -> (Counters<64>, ()) {
        (Counters::new(1 << self.sigbits()), ())
    }

    #[inline(always)]
    fn hit(&self, chunks: &Counters<64>, (): &mut (), value: u64) -> bool {
        // For the default precision the shifts are constants, and this test is the bounds check.
        if chunks.chunk_len() == 1 << Self::DEFAULT.sigbits() {
            let (chunk, slot) = Self::DEFAULT.locate(value);
            return chunks.increment(chunk, slot);
        }
        std::hint::cold_path();
        let (chunk, slot) = self.locate(value);
        chunks.increment(chunk, slot)
    }

    fn add(&self, chunks: &Counters<64>, (): &mut (), value: u64, weight: u64) {
        let (key, sigbits) = (self.key(value) as usize, self.sigbits());
        chunks.add(self.first_chunk() + (key >> sigbits), key % (1 << sigbits), weight);
    }

    fn mirror(&self, chunks: &Counters<64>, (): &mut (), active: &Counters<64>) {
        chunks.mirror(active);
    }

    fn drain(
        &self,
        chunks: &Counters<64>,
        (): &mut (),
        (min, max): (u64, u64),
    ) -> (Sparse<Self>, u64) {
        let (mut counts, sigbits) = (Vec::new(), self.sigbits());
        for chunk in self.key(min) >> sigbits..=self.key(max) >> sigbits {
            let key = |slot| (chunk << sigbits) + slot as i32;
            chunks.drain(self.first_chunk() + chunk as usize, &mut counts, key);
        }
        sparse(self, counts)
    }
}

/// A grid with few enough buckets for one chunk.
pub(crate) trait Flat: Grid {
    fn buckets(&self) -> usize;
}

impl<const MIN: u64, const MAX: u64, const PRECISION: u64> Flat for Bounded<MIN, MAX, PRECISION> {
    fn buckets(&self) -> usize {
        Self::BUCKETS
    }
}

impl Flat for Explicit {
    fn buckets(&self) -> usize {
        self.upper_bounds().len() + 1
    }
}

impl<G: Flat> Storage<G::Value> for G {
    type Chunks = Counters<1>;
    type State = ();

    fn allocate(&self) -> (Counters<1>, ()) {
        (Counters::new(self.buckets()), ())
    }

    #[inline(always)]
    fn hit(&self, chunks: &Counters<1>, (): &mut (), value: G::Value) -> bool {
        chunks.increment(0, self.key(value) as usize)
    }

    fn add(&self, chunks: &Counters<1>, (): &mut (), value: G::Value, weight: u64) {
        chunks.add(0, self.key(value) as usize, weight);
    }

    fn mirror(&self, chunks: &Counters<1>, (): &mut (), active: &Counters<1>) {
        chunks.mirror(active);
    }

    fn drain(
        &self,
        chunks: &Counters<1>,
        (): &mut (),
        _: (G::Value, G::Value),
    ) -> (Sparse<G>, u64) {
        let mut counts = Vec::new();
        chunks.drain(0, &mut counts, |slot| slot as i32);
        sparse(self, counts)
    }
}
