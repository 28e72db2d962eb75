//! The single shared value behind a gauge.

use super::any::{AnyLevel, as_any_instrument};
use crate::reader::{Moment, Reading};
use crate::sync::{AtomicU8, AtomicU64, Ordering};
use crate::word::Word;
use std::marker::PhantomData;

/// What a gauge can hold.
pub(crate) trait GaugeValue:
    Word + Default + PartialEq + Into<Reading> + Send + Sync + 'static
{
    fn add_to(self, bits: &AtomicU64);
}

impl GaugeValue for f64 {
    /// Unlike a total, a gauge may become infinite.
    #[inline]
    fn add_to(self, bits: &AtomicU64) {
        let raised = |bits| Some((Self::from_word(bits) + self).to_word());
        let _ = bits.fetch_update(Ordering::Relaxed, Ordering::Relaxed, raised);
    }
}

impl GaugeValue for i64 {
    #[inline]
    fn add_to(self, bits: &AtomicU64) {
        bits.fetch_add(self.to_word(), Ordering::Relaxed);
    }
}

/// Bits of [`Level`]'s state. It has been written to, ever and since idle expiry last asked.
const USED: u8 = 1;
const WRITTEN: u8 = 2;
/// The last write raised or lowered it.
const RELATIVE: u8 = 4;

/// The value of a gauge. All accesses are relaxed. With its reference counts it takes 64 bytes, so the
/// values of two gauges never share a cache line.
///
/// `WRITTEN` and `RELATIVE` are only hints for idle expiry. They may miss a write that races a
/// collection, and if a `set` races an `add`, they may reflect either. A change of value is never missed,
/// because expiry also compares the value.
#[repr(C, align(16))]
pub(crate) struct Level<T = f64> {
    /// The bits that idle expiry last saw.
    seen: AtomicU64,
    began: Moment,
    // What writers use comes last, next to the labels of a family's series.
    state: AtomicU8,
    bits: AtomicU64,
    number: PhantomData<T>,
}

as_any_instrument!(Level<f64> => Level, Level<i64> => Level);

impl<T: GaugeValue> Level<T> {
    pub(super) fn new() -> Self {
        Self {
            bits: AtomicU64::new(0),
            state: AtomicU8::new(0),
            seen: AtomicU64::new(0),
            began: Moment::now(),
            number: PhantomData,
        }
    }

    #[inline]
    fn note(&self, state: u8) {
        if self.state.load(Ordering::Relaxed) != state {
            self.state.store(state, Ordering::Relaxed);
        }
    }

    pub(super) fn get(&self) -> T {
        T::from_word(self.bits.load(Ordering::Relaxed))
    }

    #[inline]
    pub(crate) fn add(&self, amount: T) {
        // Do this first. After the addition, another thread may already have taken the cache line.
        self.note(USED | WRITTEN | RELATIVE);
        amount.add_to(&self.bits);
    }

    #[inline]
    pub(crate) fn set(&self, value: T) {
        self.note(USED | WRITTEN);
        self.bits.store(value.to_word(), Ordering::Relaxed);
    }
}

impl<T: GaugeValue> AnyLevel for Level<T> {
    fn read(&self) -> Reading {
        self.get().into()
    }

    fn began(&self) -> Moment {
        self.began
    }

    fn is_used(&self) -> bool {
        self.state.load(Ordering::Relaxed) & USED != 0
    }

    fn take_activity(&self) -> bool {
        let is_written = self.state.fetch_and(!WRITTEN, Ordering::Relaxed) & WRITTEN != 0;
        let bits = self.get().to_word();
        self.seen.swap(bits, Ordering::Relaxed) != bits || is_written
    }

    fn holds_level(&self) -> bool {
        self.state.load(Ordering::Relaxed) & RELATIVE != 0 && self.get() != T::default()
    }
}
