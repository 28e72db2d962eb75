//! The float histogram's bank: a chunk for each sign and exponent, found in two steps of 64 so
//! that the table costs 1 KiB instead of 32.

use super::{Counters, Storage, sparse};
use crate::layout::Float;
use crate::shard::pages::Pages;
use crate::snapshot::Sparse;

const FAN: usize = 64;

pub(crate) struct Groups(Pages<Counters<FAN>, FAN>);

impl Groups {
    #[inline(always)]
    fn get(&self, group: usize) -> Option<&Counters<FAN>> {
        self.0.get(group)?.first()
    }

    fn get_or_new(&self, group: usize, layout: &Float) -> &Counters<FAN> {
        &self.0.get_or_fill(group, || Counters::new(1 << layout.bits()))[0]
    }

    /// Drains the chunks of one sign, by rising magnitude.
    fn drain(&self, layout: &Float, (near, far): (f64, f64), out: &mut Vec<(i32, u64)>) {
        let (first, last) = (layout.locate(near).0, layout.locate(far).0);
        for group in first / FAN..=last / FAN {
            let Some(counters) = self.get(group) else { continue };
            for chunk in first.max(group * FAN)..=last.min(group * FAN + FAN - 1) {
                counters.drain(chunk, out, |slot| layout.key_at(chunk, slot));
            }
        }
    }
}

impl Storage<f64> for Float {
    type Chunks = Groups;
    /// The number of zeros.
    type State = u64;

    fn allocate(&self) -> (Groups, u64) {
        (Groups(Pages::new(1)), 0)
    }

    #[inline(always)]
    fn hit(&self, groups: &Groups, zeros: &mut u64, value: f64) -> bool {
        if value == 0.0 {
            *zeros = zeros.wrapping_add(1);
            return true;
        }
        let (chunk, slot) = self.locate(value);
        groups.get(chunk / FAN).is_some_and(|counters| counters.increment(chunk, slot))
    }

    fn add(&self, groups: &Groups, zeros: &mut u64, value: f64, weight: u64) {
        if value == 0.0 {
            *zeros = zeros.saturating_add(weight);
        } else {
            let (chunk, slot) = self.locate(value);
            groups.get_or_new(chunk / FAN, self).add(chunk, slot, weight);
        }
    }

    fn mirror(&self, groups: &Groups, _: &mut u64, active: &Groups) {
        for group in 0..FAN {
            if let Some(counters) = active.get(group) {
                groups.get_or_new(group, self).mirror(counters);
            }
        }
    }

    fn drain(
        &self,
        groups: &Groups,
        zeros: &mut u64,
        (min, max): (f64, f64),
    ) -> (Sparse<Self>, u64) {
        let mut counts = Vec::new();
        if min < 0.0 {
            groups.drain(self, (if max < 0.0 { max } else { -0.0 }, min), &mut counts);
            counts.reverse();
        }
        if *zeros > 0 {
            counts.push((0, std::mem::take(zeros)));
        }
        if max > 0.0 {
            groups.drain(self, (if min > 0.0 { min } else { 0.0 }, max), &mut counts);
        }
        sparse(self, counts)
    }
}
