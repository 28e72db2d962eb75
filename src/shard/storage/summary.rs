//! The summary's store: a buffer, and the sketches that it is merged into.

use super::{AllOrNothing, Storage, Store};
use crate::ckms::{Batch, Quantiles, Slices, Tuples, Window};
use crate::snapshot::SummaryData;
use fearless_simd::Simd;

pub(crate) struct Sketches {
    batch: Batch,
    /// The slice in which the buffered samples were recorded.
    date: u64,
    slices: Slices,
}

impl Sketches {
    #[inline(never)]
    fn merge_buffer(&mut self, kind: &Quantiles) {
        if !self.batch.is_empty() {
            let mut expired = Tuples::default();
            self.batch.merge_into(self.slices.at(self.date).unwrap_or(&mut expired), &kind.targets);
        }
    }
}

impl Storage<f64> for Quantiles {
    type Own = Sketches;
    type Compact = Sketches;
    type Plan = AllOrNothing;

    fn no_plan() -> AllOrNothing {
        AllOrNothing::new()
    }

    fn clear_plan(plan: &AllOrNothing) {
        plan.set(false);
    }

    #[inline(always)]
    fn has_room(&self, plan: &AllOrNothing, _: f64) -> bool {
        plan.get()
    }

    fn plan_room(&self, plan: &AllOrNothing, _: f64) {
        plan.set(true);
    }

    fn make_room(&self, _: &AllOrNothing, store: &mut Sketches) {
        store.batch.reserve();
    }

    #[inline(always)]
    fn date(&self) -> Option<u64> {
        self.window.as_ref().map(Window::current_slice)
    }
}

impl Store<Quantiles, f64> for Sketches {
    fn new(kind: &Quantiles) -> Self {
        Self { batch: Batch::default(), date: 0, slices: kind.no_slices() }
    }

    #[inline]
    fn set_date(&mut self, kind: &Quantiles, date: u64) {
        if date != self.date {
            self.merge_buffer(kind);
            self.date = date;
        }
    }

    #[inline]
    fn add(&mut self, kind: &Quantiles, value: f64, weight: u64) {
        if self.batch.push(value, weight) {
            self.merge_buffer(kind);
        }
    }

    #[inline(always)]
    fn add_batch<S: Simd, const N: usize>(
        &mut self,
        _: S,
        kind: &Quantiles,
        batch: &[f64; N],
        _: (f64, f64),
    ) {
        if !self.batch.try_extend(batch) {
            for &value in batch {
                self.add(kind, value, 1);
            }
        }
    }

    fn drain(&mut self, kind: &Quantiles, _: (f64, f64)) -> SummaryData {
        // A short batch is not thinned, so merging it can enlarge the sketch. Merging it into a
        // copy keeps the bank's own sketch small.
        let mut copy =
            Self { batch: self.batch.clone(), date: self.date, slices: self.slices.clone() };
        copy.merge_buffer(kind);
        self.batch.clear();
        self.slices.clear();
        let targets = kind.targets.clone();
        let window = kind.window.clone();
        SummaryData { targets, slices: copy.slices.clone(), window }
    }
}
