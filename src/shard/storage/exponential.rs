//! The exponential histogram's bank: a ring of counters for each sign, at a scale of the bank's
//! own. The writer lowers that scale inside its record call, so no reader sees it half done.

use super::{Counters, Storage, take};
use crate::layout::{Exponential, Scale};
use crate::snapshot::{ExponentialBuckets, ExponentialData};
use crate::sync::{AtomicUsize, Ordering};
use std::ops::Range;

#[repr(C)]
pub(crate) struct Rings {
    scale: Scale,
    zeros: u64,
    /// Positive, then negative.
    sides: [Ring; 2],
    /// The bits of the last magnitude that the slow path added, and its index at `scale`. A stream
    /// of one value stays at the finest scale, where indexes are dear.
    last: (u64, i32),
}

/// The buckets `first..first + span`. Bucket `i` is counted at `i + origin`, wrapping around.
struct Ring {
    first: i32,
    span: u32,
    origin: i32,
    /// One less than the capacity, which is a power of two.
    mask: u32,
    counters: Counters<1>,
}

/// The counters of one padded cache line.
const LEAST_CAPACITY: usize = 16;

impl Ring {
    fn new(capacity: usize) -> Self {
        let (mask, counters) = (capacity as u32 - 1, Counters::new(capacity));
        Self { first: 0, span: 0, origin: 0, mask, counters }
    }

    #[inline(always)]
    fn place(&self, index: i32) -> usize {
        (index.wrapping_add(self.origin) as u32 & self.mask) as usize
    }

    #[inline(always)]
    fn increment(&self, index: i32) -> bool {
        (index.wrapping_sub(self.first) as u32) < self.span
            && self.counters.increment(0, self.place(index))
    }

    fn indexes(&self) -> Range<i32> {
        self.first..self.first.wrapping_add_unsigned(self.span)
    }

    fn take(&self, place: usize) -> u64 {
        take(&self.counters.chunk(0)[place])
    }

    /// The first and last index in use once `index` is.
    fn extent_with(&self, index: i32) -> (i32, i32) {
        self.indexes()
            .last()
            .map_or((index, index), |last| (self.first.min(index), last.max(index)))
    }

    /// Joins buckets in place. The first stays put, and each other moves towards it, onto a place
    /// whose old count has already moved.
    fn shift(&mut self, steps: u32) {
        let (indexes, start) = (self.indexes(), self.place(self.first));
        self.first >>= steps;
        self.origin = (start as i32).wrapping_sub(self.first);
        for (from, index) in (start..).zip(indexes) {
            let count = self.take(from & self.mask as usize);
            self.counters.add(0, self.place(index >> steps), count);
            self.span = (index >> steps).abs_diff(self.first) + 1;
        }
    }

    fn reserve(&mut self, buckets: usize) {
        if buckets > self.counters.chunk_len() {
            let larger = Self {
                first: self.first,
                span: self.span,
                ..Self::new(buckets.next_power_of_two())
            };
            for index in self.indexes() {
                larger.counters.add(0, larger.place(index), self.take(self.place(index)));
            }
            *self = larger;
        }
    }

    fn add(&mut self, index: i32, weight: u64) {
        let (first, last) = self.extent_with(index);
        let span = last.abs_diff(first) + 1;
        self.reserve(span as usize);
        (self.first, self.span) = (first, span);
        self.counters.add(0, self.place(index), weight);
    }

    fn drain(&mut self) -> ExponentialBuckets {
        let counts = self.indexes().map(|index| self.take(self.place(index))).collect();
        self.span = 0;
        ExponentialBuckets { offset: std::mem::take(&mut self.first), counts }
    }
}

impl Storage<f64> for Exponential {
    /// Each ring's capacity once it is allocated: only a hint, so relaxed.
    type Chunks = [AtomicUsize; 2];
    type State = Rings;

    fn allocate(&self) -> (Self::Chunks, Rings) {
        let sides = [(); 2].map(|()| Ring::new(LEAST_CAPACITY));
        (
            [0, 0].map(AtomicUsize::new),
            Rings { scale: self.max_scale, zeros: 0, sides, last: (0, 0) },
        )
    }

    #[inline(always)]
    fn hit(&self, _: &Self::Chunks, rings: &mut Rings, value: f64) -> bool {
        let magnitude = value.abs().to_bits();
        if magnitude < f64::MIN_POSITIVE.to_bits() {
            std::hint::cold_path();
            rings.zeros = rings.zeros.wrapping_add(u64::from(magnitude == 0));
            return magnitude == 0;
        }
        let known = rings.scale.is_fine() && magnitude == rings.last.0;
        let index = if known { rings.last.1 } else { rings.scale.index(magnitude) };
        // A branch, so that finding the ring does not wait for the value.
        let [positive, negative] = &rings.sides;
        if value.is_sign_positive() {
            return positive.increment(index);
        }
        std::hint::cold_path();
        negative.increment(index)
    }

    fn add(&self, capacities: &Self::Chunks, rings: &mut Rings, value: f64, weight: u64) {
        let Some(index) = rings.scale.index_of(value) else {
            rings.zeros = rings.zeros.saturating_add(weight);
            return;
        };
        let side = usize::from(value < 0.0);
        let (first, last) = rings.sides[side].extent_with(index);
        let scale = rings.scale.fitting(first, last, self.max_size);
        let steps = rings.scale.steps_to(scale);
        if steps > 0 {
            rings.sides.iter_mut().for_each(|ring| ring.shift(steps));
            rings.scale = scale;
        }
        rings.sides[side].add(index >> steps, weight);
        rings.last = (value.abs().to_bits(), index >> steps);
        capacities[side].store(rings.sides[side].counters.chunk_len(), Ordering::Relaxed);
    }

    fn mirror(&self, _: &Self::Chunks, rings: &mut Rings, active: &Self::Chunks) {
        for (ring, capacity) in rings.sides.iter_mut().zip(active) {
            if let capacity @ 1.. = capacity.load(Ordering::Relaxed) {
                ring.reserve(capacity);
                ring.counters.chunk(0);
            }
        }
    }

    fn drain(&self, _: &Self::Chunks, rings: &mut Rings, _: (f64, f64)) -> (ExponentialData, u64) {
        rings.last = (0, 0);
        let data = ExponentialData {
            limits: self.clone(),
            scale: std::mem::replace(&mut rings.scale, self.max_scale),
            zeros: std::mem::take(&mut rings.zeros),
            sides: rings.sides.each_mut().map(Ring::drain),
        };
        let count = data.count();
        (data, count)
    }
}
