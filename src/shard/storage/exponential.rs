//! The exponential histogram's store: a ring of counters for each sign, at a scale of the bank's
//! own. The writer lowers that scale inside a fold, so no reader sees it half done.

use super::counters::{Counters, increment, take};
use super::{AllOrNothing, Storage, Store};
use crate::compat::cold_path;
use crate::layout::{Exponential, Scale};
use crate::snapshot::{ExponentialBuckets, ExponentialData};
use crate::sync::{AtomicU64, Ordering};
use fearless_simd::Simd;
use std::ops::Range;

#[repr(C)]
pub(crate) struct Rings {
    scale: Scale,
    zeros: u64,
    /// The range of positive values for which the first ring already has buckets.
    covered: (f64, f64),
    /// Positive, then negative.
    sides: [Ring; 2],
}

const NOTHING: (f64, f64) = (f64::INFINITY, 0.0);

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
        let mask = capacity as u32 - 1;
        let counters = Counters::with_chunk_len(capacity);
        Self { first: 0, span: 0, origin: 0, mask, counters }
    }

    #[inline(always)]
    fn place(&self, index: i32) -> usize {
        (index.wrapping_add(self.origin) as u32 & self.mask) as usize
    }

    #[inline(always)]
    fn has(&self, index: i32) -> bool {
        (index.wrapping_sub(self.first) as u32) < self.span
    }

    fn indexes(&self) -> Range<i32> {
        self.first..self.first.wrapping_add_unsigned(self.span)
    }

    fn take(&mut self, place: usize) -> u64 {
        take(&self.counters.chunk(0)[place])
    }

    /// The first and last index that will be in use once `index` is added.
    fn extent_with(&self, index: i32) -> (i32, i32) {
        self.indexes()
            .last()
            .map_or((index, index), |last| (self.first.min(index), last.max(index)))
    }

    /// Lowers the scale by `steps`, merging buckets in place. The first bucket stays where it is.
    /// Every other one moves towards it, to a position whose old count has already been moved.
    fn shift(&mut self, steps: u32) {
        let indexes = self.indexes();
        let start = self.place(self.first);
        self.first >>= steps;
        self.origin = (start as i32).wrapping_sub(self.first);
        for (from, index) in (start..).zip(indexes) {
            let count = self.take(from & self.mask as usize);
            self.counters.add_at(0, self.place(index >> steps), count);
            self.span = (index >> steps).abs_diff(self.first) + 1;
        }
    }

    fn reserve(&mut self, buckets: usize) {
        if buckets > self.counters.chunk_len() {
            let mut larger = Self {
                first: self.first,
                span: self.span,
                ..Self::new(buckets.next_power_of_two())
            };
            for index in self.indexes() {
                larger.counters.add_at(0, larger.place(index), self.take(self.place(index)));
            }
            *self = larger;
        }
    }

    fn add(&mut self, index: i32, weight: u64) {
        let (first, last) = self.extent_with(index);
        let span = last.abs_diff(first) + 1;
        self.reserve(span as usize);
        self.first = first;
        self.span = span;
        self.counters.add_at(0, self.place(index), weight);
    }

    fn drain(&mut self) -> ExponentialBuckets {
        let buckets = ExponentialBuckets::new(
            self.indexes().map(|index| (index, self.take(self.place(index)))),
        );
        self.first = 0;
        self.span = 0;
        buckets
    }
}

/// For each sign, the least and greatest magnitude that the rings have room for, as bits.
pub(crate) struct Magnitudes {
    sides: [[AtomicU64; 2]; 2],
    zero: AllOrNothing,
}

/// If `max_size` is at most this, a shard's first sample of a sign allocates all of that sign's
/// buckets.
const WHOLE_AT_ONCE: usize = 256;

const NO_MAGNITUDES: [u64; 2] = [u64::MAX, 0];

impl Magnitudes {
    #[inline(always)]
    fn get(&self, side: usize) -> [u64; 2] {
        let [least, greatest] = &self.sides[side];
        [least.load(Ordering::Relaxed), greatest.load(Ordering::Relaxed)]
    }

    fn set(&self, side: usize, ends: [u64; 2]) {
        for (end, bits) in self.sides[side].iter().zip(ends) {
            end.store(bits, Ordering::Relaxed);
        }
    }
}

impl Exponential {
    /// The most buckets that any choice among these magnitudes can span.
    fn most_buckets(&self, ends: [u64; 2]) -> Option<usize> {
        let [first, last] = ends.map(|bits| self.max_scale.index_of(f64::from_bits(bits)));
        Some((first?.abs_diff(last?) as usize + 1).min(self.max_size))
    }
}

impl Storage<f64> for Exponential {
    type Own = Rings;
    type Compact = Rings;
    type Plan = Magnitudes;

    fn no_plan() -> Magnitudes {
        let sides = [NO_MAGNITUDES; 2].map(|ends| ends.map(AtomicU64::new));
        Magnitudes { sides, zero: AllOrNothing::new() }
    }

    fn clear_plan(plan: &Magnitudes) {
        for side in 0..2 {
            plan.set(side, NO_MAGNITUDES);
        }
        plan.zero.set(false);
    }

    #[inline(always)]
    fn has_room(&self, plan: &Magnitudes, value: f64) -> bool {
        let within =
            |side, bits| matches!(plan.get(side), [least, most] if least <= bits && bits <= most);
        // The bits of a negative value are above those of any magnitude.
        within(0, value.to_bits()) || {
            cold_path();
            (value == 0.0 && plan.zero.get()) || within(1, (-value).to_bits())
        }
    }

    fn plan_room(&self, plan: &Magnitudes, value: f64) {
        plan.zero.set(true);
        if value != 0.0 {
            let side = usize::from(value < 0.0);
            let bits = value.abs().to_bits();
            let [least, most] = plan.get(side);
            let ends = [least.min(bits), most.max(bits)];
            let full =
                self.max_size <= WHOLE_AT_ONCE || self.most_buckets(ends) == Some(self.max_size);
            plan.set(side, if full { [1, f64::MAX.to_bits()] } else { ends });
        }
    }

    fn make_room(&self, plan: &Magnitudes, store: &mut Rings) {
        for (side, ring) in store.sides.iter_mut().enumerate() {
            if let Some(buckets) = self.most_buckets(plan.get(side)) {
                ring.reserve(buckets);
                ring.counters.chunk(0);
            }
        }
    }
}

impl Rings {
    /// Adds to a bucket outside a ring's span, after lowering the scale if need be.
    #[inline(never)]
    fn widen(&mut self, limits: &Exponential, side: usize, index: i32, weight: u64) {
        let (first, last) = self.sides[side].extent_with(index);
        let scale = self.scale.fitting(first, last, limits.max_size);
        let steps = self.scale.steps_to(scale);
        if steps > 0 {
            for ring in &mut self.sides {
                ring.shift(steps);
            }
            self.scale = scale;
        }
        self.sides[side].add(index >> steps, weight);
    }

    /// Makes buckets for the ends of a batch that is about to be counted.
    #[cold]
    #[inline(never)]
    fn cover(&mut self, limits: &Exponential, (min, max): (f64, f64)) {
        self.add(limits, min, 0);
        self.add(limits, max, 0);
        self.covered = (self.covered.0.min(min), self.covered.1.max(max));
    }

    #[inline(never)]
    fn add_each(&mut self, limits: &Exponential, values: &[f64]) {
        for &value in values {
            self.add(limits, value, 1);
        }
    }
}

impl Store<Exponential, f64> for Rings {
    fn new(limits: &Exponential) -> Self {
        let sides = [(); 2].map(|()| Ring::new(LEAST_CAPACITY));
        Self { scale: limits.max_scale, zeros: 0, covered: NOTHING, sides }
    }

    #[inline]
    fn add(&mut self, limits: &Exponential, value: f64, weight: u64) {
        let Some(index) =
            self.scale.index_of(value).filter(|_| value.abs() > limits.zero_threshold())
        else {
            self.zeros = self.zeros.saturating_add(weight);
            return;
        };
        let side = usize::from(value < 0.0);
        let ring = &mut self.sides[side];
        if ring.has(index) {
            ring.counters.add_at(0, ring.place(index), weight);
        } else {
            self.widen(limits, side, index, weight);
        }
    }

    #[inline(always)]
    fn add_batch<S: Simd, const N: usize>(
        &mut self,
        simd: S,
        limits: &Exponential,
        batch: &[f64; N],
        (min, max): (f64, f64),
    ) {
        if min == max {
            return self.add(limits, min, N as u64);
        }
        if min < f64::MIN_POSITIVE || min <= limits.zero_threshold() {
            return self.add_each(limits, batch);
        }
        if min < self.covered.0 || max > self.covered.1 {
            self.cover(limits, (min, max));
        }
        let Ring { origin, mask, ref mut counters, .. } = self.sides[0];
        let counters = &counters.chunk(0)[..=mask as usize];
        self.scale.for_indexes(simd, batch, |index| {
            increment(&counters[(index.wrapping_add(origin) as u32 & mask) as usize]);
        });
    }

    fn drain(&mut self, limits: &Exponential, _: (f64, f64)) -> ExponentialData {
        self.covered = NOTHING;
        ExponentialData {
            limits: limits.clone(),
            scale: std::mem::replace(&mut self.scale, limits.max_scale),
            zeros: std::mem::take(&mut self.zeros),
            sides: self.sides.each_mut().map(Ring::drain),
            places: Default::default(),
        }
    }
}
