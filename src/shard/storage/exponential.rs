//! The exponential histogram's bank: a ring of counters for each sign, at a scale of the bank's
//! own. The writer lowers that scale inside its record call, so no reader sees it half done.

use super::{Counters, Storage, take};
use crate::layout::{Exponential, Scale};
use crate::snapshot::{ExponentialBuckets, ExponentialData};
use crate::sync::{AtomicUsize, Ordering};

#[repr(C)]
pub(crate) struct Rings {
    scale: Scale,
    zeros: u64,
    /// Positive, then negative.
    sides: [Ring; 2],
}

/// The buckets `first..first + span`, from place `start` on and wrapping around.
struct Ring {
    first: i32,
    span: u32,
    start: usize,
    /// One less than the capacity, which is a power of two.
    mask: usize,
    counters: Counters<1>,
}

/// The counters of one padded cache line.
const LEAST_CAPACITY: usize = 16;

impl Ring {
    fn new(capacity: usize) -> Self {
        Self { first: 0, span: 0, start: 0, mask: capacity - 1, counters: Counters::new(capacity) }
    }

    #[inline(always)]
    fn place(&self, offset: u32) -> usize {
        self.start.wrapping_add(offset as usize) & self.mask
    }

    fn take(&self, offset: u32) -> u64 {
        take(&self.counters.chunk(0)[self.place(offset)])
    }

    /// The first and last index in use once `index` is.
    fn extent_with(&self, index: i32) -> (i32, i32) {
        match self.span {
            0 => (index, index),
            span => (self.first.min(index), (self.first + (span - 1) as i32).max(index)),
        }
    }

    /// Joins buckets in place. Each moves towards `start`, onto one that has already moved.
    fn shift(&mut self, steps: u32) {
        let mut span = 0;
        for offset in 0..self.span {
            let target = (((self.first + offset as i32) >> steps) - (self.first >> steps)) as u32;
            self.counters.add(0, self.place(target), self.take(offset));
            span = target + 1;
        }
        (self.first, self.span) = (self.first >> steps, span);
    }

    fn reserve(&mut self, buckets: usize) {
        if buckets > self.mask + 1 {
            let larger = Self {
                first: self.first,
                span: self.span,
                ..Self::new(buckets.next_power_of_two())
            };
            for offset in 0..self.span {
                larger.counters.add(0, offset as usize, self.take(offset));
            }
            *self = larger;
        }
    }

    fn add(&mut self, index: i32, weight: u64) {
        let (first, last) = self.extent_with(index);
        let span = last.abs_diff(first) + 1;
        self.reserve(span as usize);
        self.start = self.start.wrapping_sub(self.first.abs_diff(first) as usize) & self.mask;
        (self.first, self.span) = (first, span);
        self.counters.add(0, self.place(index.abs_diff(first)), weight);
    }

    fn drain(&mut self) -> ExponentialBuckets {
        let counts = (0..self.span).map(|offset| self.take(offset)).collect();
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
        ([0, 0].map(AtomicUsize::new), Rings { scale: self.max_scale, zeros: 0, sides })
    }

    #[inline(always)]
    fn hit(&self, _: &Self::Chunks, rings: &mut Rings, value: f64) -> bool {
        let ring = if value > 0.0 {
            &rings.sides[0]
        } else if value < 0.0 {
            &rings.sides[1]
        } else {
            rings.zeros = rings.zeros.wrapping_add(1);
            return true;
        };
        let offset = rings.scale.index(value).wrapping_sub(ring.first) as u32;
        offset < ring.span && ring.counters.increment(0, ring.place(offset))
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
        capacities[side].store(rings.sides[side].mask + 1, Ordering::Relaxed);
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
