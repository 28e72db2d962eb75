//! The single shared value behind a gauge.

use crate::reader::{Gathered, Reading, Source};
use crate::sync::{AtomicU8, AtomicU64, Ordering};
use crossbeam_utils::CachePadded;
use std::marker::PhantomData;
use std::sync::Arc;

/// What a gauge can hold. Zero has no bits set.
pub(crate) trait Number: Copy + Default + PartialEq + Reading {
    fn from_bits(bits: u64) -> Self;
    fn to_bits(self) -> u64;
    fn add_to(self, bits: &AtomicU64);
}

impl Number for f64 {
    #[inline]
    fn from_bits(bits: u64) -> Self {
        Self::from_bits(bits)
    }

    #[inline]
    fn to_bits(self) -> u64 {
        self.to_bits()
    }

    #[inline]
    fn add_to(self, bits: &AtomicU64) {
        let raised = |bits| (Self::from_bits(bits) + self).to_bits();
        bits.update(Ordering::Relaxed, Ordering::Relaxed, raised);
    }
}

impl Number for i64 {
    #[inline]
    fn from_bits(bits: u64) -> Self {
        bits.cast_signed()
    }

    #[inline]
    fn to_bits(self) -> u64 {
        self.cast_unsigned()
    }

    #[inline]
    fn add_to(self, bits: &AtomicU64) {
        bits.fetch_add(self.to_bits(), Ordering::Relaxed);
    }
}

/// Bits of [`Level`]'s state.
const WRITTEN: u8 = 1;
/// The last write raised or lowered it.
const RELATIVE: u8 = 2;

/// The value of a gauge. All accesses are relaxed.
///
/// The state is only a hint for idle expiry. It may miss a write that races a collection, and if a
/// `set` races an `add`, it may reflect either. A change of value is never missed, because the
/// reader also compares the value.
pub(crate) struct Level<T = f64>(CachePadded<Words>, PhantomData<T>);

struct Words {
    bits: AtomicU64,
    state: AtomicU8,
    /// The bits that the reader last saw.
    seen: AtomicU64,
}

impl<T: Number> Level<T> {
    pub(super) fn new() -> Self {
        Self(
            CachePadded::new(Words {
                bits: AtomicU64::new(0),
                state: AtomicU8::new(0),
                seen: AtomicU64::new(0),
            }),
            PhantomData,
        )
    }

    #[inline]
    fn note(&self, state: u8) {
        if self.0.state.load(Ordering::Relaxed) != state {
            self.0.state.store(state, Ordering::Relaxed);
        }
    }

    pub(super) fn get(&self) -> T {
        T::from_bits(self.0.bits.load(Ordering::Relaxed))
    }

    #[inline]
    pub(crate) fn add(&self, amount: T) {
        // Do this first. After the addition, another thread may already have taken the cache line.
        self.note(WRITTEN | RELATIVE);
        amount.add_to(&self.0.bits);
    }

    #[inline]
    pub(crate) fn set(&self, value: T) {
        self.note(WRITTEN);
        self.0.bits.store(value.to_bits(), Ordering::Relaxed);
    }
}

impl<T: Number> Source for Level<T> {
    fn empty(&self) -> Arc<dyn Reading> {
        Arc::new(T::default())
    }

    fn holds_level(&self) -> bool {
        self.0.state.load(Ordering::Relaxed) & RELATIVE != 0 && self.get() != T::default()
    }

    fn gather(&self, _: u64) -> Gathered {
        let written = self.0.state.fetch_and(!WRITTEN, Ordering::Relaxed) & WRITTEN != 0;
        let bits = self.get().to_bits();
        let changed = self.0.seen.swap(bits, Ordering::Relaxed) != bits;
        Gathered::all((written || changed).then_some(T::default()))
    }

    fn level(&self) -> Option<Arc<dyn Reading>> {
        Some(Arc::new(T::from_bits(self.0.seen.load(Ordering::Relaxed))))
    }
}
