//! A counter's shards: one running total for each thread.
//!
//! One word cannot tear, so a counter needs no swap. Its thread adds with a plain load and store,
//! and the reader takes the growth since it last looked. All accesses are relaxed: an addition
//! that happened before a collection is visible to it by coherence.

use super::ledger::Source;
use super::reentry::Section;
use super::seats::Seats;
use crate::sample::saturate;
use crate::sync::{AtomicU64, Ordering};

/// What a counter adds. Zero has no bits set.
pub(crate) trait Addend: Copy + Send + Sync + 'static {
    fn to_bits(self) -> u64;
    fn from_bits(bits: u64) -> Self;
    /// The sum, unless it overflows or leaves `amount` without effect.
    fn grown(self, amount: Self) -> Option<Self>;
    fn saturating_add(self, amount: Self) -> Self;
    fn since(self, earlier: Self) -> Self;
}

impl Addend for u64 {
    fn to_bits(self) -> u64 {
        self
    }

    fn from_bits(bits: u64) -> Self {
        bits
    }

    #[inline(always)]
    fn grown(self, amount: Self) -> Option<Self> {
        self.checked_add(amount)
    }

    fn saturating_add(self, amount: Self) -> Self {
        self.saturating_add(amount)
    }

    fn since(self, earlier: Self) -> Self {
        self.saturating_sub(earlier)
    }
}

impl Addend for f64 {
    fn to_bits(self) -> u64 {
        self.to_bits()
    }

    fn from_bits(bits: u64) -> Self {
        Self::from_bits(bits)
    }

    #[inline(always)]
    fn grown(self, amount: Self) -> Option<Self> {
        Some(self + amount).filter(|&sum| sum > self && sum <= f64::MAX)
    }

    fn saturating_add(self, amount: Self) -> Self {
        saturate(self + amount)
    }

    fn since(self, earlier: Self) -> Self {
        self - earlier
    }
}

struct Total {
    /// Written only by the seat's thread.
    bits: AtomicU64,
    /// What the reader last saw. Written only under the ledger's lock.
    seen: AtomicU64,
}

#[repr(C)]
pub(crate) struct Sums<T> {
    /// Additions that found no seat, or no room in its total. Any thread writes it.
    spill: AtomicU64,
    /// Amounts that a float counter left out.
    pub(crate) rejected: AtomicU64,
    seats: Seats<Total>,
    adds: std::marker::PhantomData<T>,
}

impl<T: Addend> Sums<T> {
    pub(crate) fn new() -> Self {
        let (spill, rejected) = (AtomicU64::new(0), AtomicU64::new(0));
        Self { spill, rejected, seats: Seats::new(), adds: std::marker::PhantomData }
    }

    /// Adds a finite amount that is not negative.
    #[inline(always)]
    pub(crate) fn add(&self, amount: T) {
        if !self.seats.local().is_some_and(|total| Self::grow(total, amount)) {
            self.add_slowly(amount);
        }
    }

    #[inline(always)]
    fn grow(total: &Total, amount: T) -> bool {
        let grown = T::from_bits(total.bits.load(Ordering::Relaxed)).grown(amount);
        grown.map(|sum| total.bits.store(sum.to_bits(), Ordering::Relaxed)).is_some()
    }

    #[cold]
    #[inline(never)]
    fn add_slowly(&self, amount: T) {
        let new = || Total { bits: AtomicU64::new(0), seen: AtomicU64::new(0) };
        let total = Section::enter(self).and_then(|_section| self.seats.local_or(new));
        if !total.is_some_and(|total| Self::grow(total, amount)) {
            let add = |bits| T::from_bits(bits).saturating_add(amount).to_bits();
            self.spill.update(Ordering::Relaxed, Ordering::Relaxed, add);
        }
    }
}

impl<T: Addend> Source for Sums<T> {
    type Reading = T;

    fn empty(&self) -> T {
        T::from_bits(0)
    }

    fn accumulate(into: &mut T, fresh: &T) {
        *into = into.saturating_add(*fresh);
    }

    fn begin(&self) -> Option<u64> {
        Some(0)
    }

    fn gather(&self, _: u64, fresh: &mut Option<T>) -> bool {
        let mut deliver = |amount: T| Self::accumulate(fresh.get_or_insert(self.empty()), &amount);
        for total in self.seats.iter() {
            let (bits, seen) =
                (total.bits.load(Ordering::Relaxed), total.seen.load(Ordering::Relaxed));
            if bits != seen {
                total.seen.store(bits, Ordering::Relaxed);
                deliver(T::from_bits(bits).since(T::from_bits(seen)));
            }
        }
        if self.spill.load(Ordering::Relaxed) != 0 {
            deliver(T::from_bits(self.spill.swap(0, Ordering::Relaxed)));
        }
        true
    }
}
