//! The summary's bank: a buffer, and the sketches that it is folded into.

use super::Storage;
use crate::ckms::{Batch, Mark, Quantiles, Slices, Tuples, Window};
use crate::snapshot::SummaryData;

/// Samples between two readings of a window's clock.
const STRIDE: u64 = 32;

#[repr(C)]
pub(crate) struct Sketches {
    /// Samples until the one after which the clock is read, that one included.
    until_clock: u64,
    batch: Batch,
    /// The samples before this mark belong to `slice`. Those after it are not dated yet.
    dated: Mark,
    slice: u64,
    slices: Slices,
    /// Samples that have been folded.
    count: u64,
}

impl Quantiles {
    fn stride(&self) -> u64 {
        if self.window.is_some() { STRIDE } else { u64::MAX }
    }

    /// Dates the newest samples, after folding the older ones if their slice has ended.
    fn date(&self, bank: &mut Sketches) {
        let now = self.window.as_ref().map_or(0, Window::current_slice);
        if now > bank.slice {
            self.fold(bank);
            bank.slice = now;
        }
        (bank.dated, bank.until_clock) = (bank.batch.end(), self.stride());
    }

    fn fold(&self, bank: &mut Sketches) {
        let mut expired = Tuples::default();
        let tuples = bank.slices.at(bank.slice).unwrap_or(&mut expired);
        let folded = bank.batch.fold(std::mem::take(&mut bank.dated), tuples, &self.targets);
        bank.count = bank.count.saturating_add(folded);
    }
}

impl Storage<f64> for Quantiles {
    type Chunks = ();
    type State = Sketches;

    fn allocate(&self) -> ((), Sketches) {
        let sketches = Sketches {
            until_clock: self.stride(),
            batch: Batch::default(),
            dated: Mark::default(),
            slice: 0,
            slices: self.no_slices(),
            count: 0,
        };
        ((), sketches)
    }

    #[inline(always)]
    fn hit(&self, (): &(), bank: &mut Sketches, value: f64) -> bool {
        let hit = bank.until_clock > 1 && bank.batch.try_push(value);
        if hit {
            bank.until_clock -= 1;
        }
        hit
    }

    fn add(&self, (): &(), bank: &mut Sketches, value: f64, weight: u64) {
        let full = bank.batch.push(value, weight);
        bank.until_clock = bank.until_clock.saturating_sub(weight);
        if full || bank.until_clock == 0 {
            self.date(bank);
        }
        if full {
            self.fold(bank);
        }
    }

    fn mirror(&self, (): &(), bank: &mut Sketches, (): &()) {
        bank.batch.reserve();
    }

    fn drain(&self, (): &(), bank: &mut Sketches, _: (f64, f64)) -> (SummaryData, u64) {
        self.date(bank);
        self.fold(bank);
        let data = SummaryData { targets: self.targets.clone(), slices: bank.slices.clone() };
        bank.slices.clear();
        (data, std::mem::take(&mut bank.count))
    }

    fn present(&self, data: &SummaryData) -> Option<SummaryData> {
        let slices = data.slices.flatten(self.window.as_ref()?.current_slice(), &self.targets);
        Some(SummaryData { targets: self.targets.clone(), slices })
    }
}
