//! The float histogram's store, which has a chunk for each sign and exponent. The chunks are found
//! through two levels of 64 entries, so the table takes 1 KiB instead of 32.

use super::counters::{Counters, sparse};
use super::narrow::Narrow;
use super::{Storage, Store, ones};
use crate::layout::Float;
use crate::snapshot::Sparse;
use crate::sync::{AtomicU64, Ordering};
use fearless_simd::Simd;

const FAN: usize = 64;

pub(crate) struct Groups {
    zeros: u64,
    groups: [Option<Box<Counters<FAN>>>; FAN],
}

impl Groups {
    #[inline(always)]
    fn group(&mut self, grid: &Float, group: usize) -> &mut Counters<FAN> {
        #[cold]
        fn new(grid: &Float) -> Box<Counters<FAN>> {
            Box::new(Counters::with_chunk_len(1 << grid.bits()))
        }
        self.groups[group].get_or_insert_with(|| new(grid))
    }

    /// Drains the chunks of one sign, by rising magnitude.
    fn drain_side(&self, grid: &Float, (near, far): (f64, f64), out: &mut Vec<(i32, u64)>) {
        let first = grid.locate(near).0;
        let last = grid.locate(far).0;
        for group in first / FAN..=last / FAN {
            let Some(counters) = &self.groups[group] else { continue };
            for chunk in first.max(group * FAN)..=last.min(group * FAN + FAN - 1) {
                counters.drain_chunk(chunk, out, |slot| grid.key_at(chunk, slot));
            }
        }
    }
}

/// The word and the bit that stand for a value in a plan. Zero needs no chunk, so it gets an extra
/// bit after all the others.
#[inline(always)]
fn in_plan(grid: &Float, value: f64) -> (usize, usize) {
    let chunk = std::hint::select_unpredictable(value == 0.0, FAN * FAN, grid.locate(value).0);
    (chunk / FAN, chunk % FAN)
}

impl Storage<f64> for Float {
    type Own = Groups;
    type Compact = Narrow;
    type Plan = [AtomicU64; FAN + 1];

    fn no_plan() -> Self::Plan {
        std::array::from_fn(|_| AtomicU64::new(0))
    }

    fn clear_plan(plan: &Self::Plan) {
        for word in plan {
            word.store(0, Ordering::Relaxed);
        }
    }

    #[inline(always)]
    fn has_room(&self, plan: &Self::Plan, value: f64) -> bool {
        let (word, bit) = in_plan(self, value);
        plan[word].load(Ordering::Relaxed) >> bit & 1 == 1
    }

    fn plan_room(&self, plan: &Self::Plan, value: f64) {
        let (word, bit) = in_plan(self, value);
        plan[word].store(plan[word].load(Ordering::Relaxed) | 1 << bit, Ordering::Relaxed);
    }

    fn make_room(&self, plan: &Self::Plan, store: &mut Groups) {
        for (group, word) in plan[..FAN].iter().enumerate() {
            for chunk in ones(word.load(Ordering::Relaxed)) {
                store.group(self, group).chunk(chunk);
            }
        }
    }
}

impl Store<Float, f64> for Groups {
    fn new(_: &Float) -> Self {
        Self { zeros: 0, groups: [const { None }; FAN] }
    }

    #[inline]
    fn add(&mut self, grid: &Float, value: f64, weight: u64) {
        if value == 0.0 {
            self.zeros = self.zeros.saturating_add(weight);
        } else {
            let (chunk, slot) = grid.locate(value);
            self.group(grid, chunk / FAN).add_at(chunk, slot, weight);
        }
    }

    #[inline(always)]
    fn add_batch<S: Simd, const N: usize>(
        &mut self,
        simd: S,
        grid: &Float,
        batch: &[f64; N],
        (min, max): (f64, f64),
    ) {
        let group = grid.locate(min).0 / FAN;
        if group == grid.locate(max).0 / FAN && min != 0.0 {
            self.group(grid, group).increment_all(&mut grid.locate_all(simd, batch));
        } else {
            for &value in batch {
                self.add(grid, value, 1);
            }
        }
    }

    fn drain(&mut self, grid: &Float, (min, max): (f64, f64)) -> Sparse<Float> {
        let mut counts = Vec::new();
        if min < 0.0 {
            self.drain_side(grid, (if max < 0.0 { max } else { -0.0 }, min), &mut counts);
            counts.reverse();
        }
        if self.zeros > 0 {
            counts.push((0, std::mem::take(&mut self.zeros)));
        }
        if max > 0.0 {
            self.drain_side(grid, (if min > 0.0 { min } else { 0.0 }, max), &mut counts);
        }
        sparse(grid, counts)
    }
}
