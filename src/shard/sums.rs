//! A counter's running totals.
//!
//! A writer adds to its shard with a plain load and store, and the reader takes the growth since it
//! last looked. All accesses are relaxed: an addition that happened before a collection is visible
//! to it by coherence.

use super::tiers::Tiers;
use super::touched::Touched;
use crate::compat::cold_path;
use crate::sync::{AtomicU64, Ordering};
use crate::word::Word;

/// What a counter adds, and how a shard keeps its running total.
pub(crate) trait Addend: Word + Send + Sync + 'static {
    type Total: Default + Send + Sync;
    /// A count of the amounts that were left out, if any can be.
    type Rejected: Default + Send + Sync;

    fn has_rejected(rejected: &Self::Rejected) -> bool;

    /// For the shard's writer. Returns false if the total would overflow, or not change.
    fn add_to(self, total: &Self::Total) -> bool;

    /// For the one reader: the growth since its last call, if any.
    fn take_from(total: &Self::Total) -> Option<Self>;
}

#[derive(Default)]
pub(crate) struct IntegerTotal {
    sum: AtomicU64,
    /// The reader's note of what it has taken.
    taken: AtomicU64,
}

impl Addend for u64 {
    type Total = IntegerTotal;
    type Rejected = ();

    fn has_rejected((): &()) -> bool {
        false
    }

    #[inline(always)]
    fn add_to(self, total: &IntegerTotal) -> bool {
        let sum = total.sum.load(Ordering::Relaxed);
        let grown = sum.wrapping_add(self);
        if grown <= sum {
            return false;
        }
        total.sum.store(grown, Ordering::Relaxed);
        true
    }

    fn take_from(total: &IntegerTotal) -> Option<u64> {
        let sum = total.sum.load(Ordering::Relaxed);
        let taken = total.taken.load(Ordering::Relaxed);
        if sum == taken {
            return None;
        }
        total.taken.store(sum, Ordering::Relaxed);
        Some(sum.saturating_sub(taken))
    }
}

/// A float total that restarts after each collection, so that small new amounts are not lost to
/// rounding next to a large old total.
///
/// Only the writer may change `sum`. So the reader puts what it has taken into `offer`. The
/// writer's next addition subtracts that from `sum`, and flips the sign of `sum`. The flipped sign
/// tells the reader, in the same atomic word, that the subtraction has happened.
#[derive(Default)]
pub(crate) struct FloatTotal {
    sum: AtomicU64,
    /// What the writer may subtract, or zero.
    offer: AtomicU64,
    /// The `sum` that the reader last saw, and what it has offered since the sign last flipped.
    /// Only the reader uses these two.
    seen: AtomicU64,
    offered: AtomicU64,
}

impl FloatTotal {
    #[cold]
    #[inline(never)]
    fn restart(&self) {
        let taken = f64::from_bits(self.offer.swap(0, Ordering::Relaxed));
        if taken == 0.0 {
            // A signal handler's addition came first.
            return;
        }
        let sum = f64::from_bits(self.sum.load(Ordering::Relaxed));
        let rest = (sum.abs() - taken).max(0.0).copysign(-sum);
        self.sum.store(rest.to_bits(), Ordering::Relaxed);
    }
}

impl Addend for f64 {
    type Total = FloatTotal;
    type Rejected = AtomicU64;

    fn has_rejected(rejected: &AtomicU64) -> bool {
        rejected.load(Ordering::Relaxed) > 0
    }

    #[inline(always)]
    fn add_to(self, total: &FloatTotal) -> bool {
        if total.offer.load(Ordering::Relaxed) != 0 {
            total.restart();
        }
        let sum = f64::from_bits(total.sum.load(Ordering::Relaxed));
        let grown = sum + self.copysign(sum);
        let fits = grown != sum && grown.is_finite();
        if fits {
            total.sum.store(grown.to_bits(), Ordering::Relaxed);
        }
        fits
    }

    fn take_from(total: &FloatTotal) -> Option<f64> {
        let [sum, seen, mut offered] =
            [&total.sum, &total.seen, &total.offered].map(|word| word.load(Ordering::Relaxed));
        if sum == seen {
            return None;
        }
        let [now, mut before] = [sum, seen].map(|bits| f64::from_bits(bits).abs());
        if (sum ^ seen).cast_signed() < 0 {
            before -= f64::from_bits(offered);
            offered = 0;
        }
        // This fails if the writer has accepted the last offer, and is about to flip the sign.
        let offer = now.to_bits();
        if total
            .offer
            .compare_exchange(offered, offer, Ordering::Relaxed, Ordering::Relaxed)
            .is_ok()
        {
            offered = offer;
        }
        total.offered.store(offered, Ordering::Relaxed);
        total.seen.store(sum, Ordering::Relaxed);
        (now > before).then_some(now - before)
    }
}

#[repr(C)]
pub(crate) struct Sums<T: Addend> {
    pub(crate) rejected: T::Rejected,
    totals: Tiers<T::Total>,
    /// Takes the additions of threads that have no shard, and those that do not fit their shard's
    /// total. Any thread may write to it. It comes last, next to the labels of a family's series.
    shared: AtomicU64,
}

/// How often a cold writer tries the shared word, before it borrows a shard instead.
const ATTEMPTS: usize = 2;

impl<T: Addend> Sums<T> {
    pub(crate) fn new() -> Self {
        Self { shared: AtomicU64::new(0), totals: Tiers::new(), rejected: T::Rejected::default() }
    }

    pub(crate) fn join_family(&self) {
        self.totals.join_family();
    }

    pub(crate) fn touched(&self) -> &Touched {
        &self.totals.touched
    }

    /// Adds a finite amount that is not negative.
    #[inline(always)]
    pub(crate) fn add(&self, amount: T) {
        if !self.totals.local().is_some_and(|total| amount.add_to(total)) {
            cold_path();
            self.add_slowly(amount);
        }
    }

    #[inline(never)]
    fn add_slowly(&self, amount: T) {
        if amount.to_word() == 0 {
            return self.touched().set();
        }
        let is_added = if self.totals.is_in_family() {
            self.add_while_cold(amount)
        } else {
            self.totals.make_local().is_some_and(|total| amount.add_to(total))
        };
        if !is_added {
            let add = |bits| Some(T::from_word(bits).plus(amount).to_word());
            let _ = self.shared.fetch_update(Ordering::Relaxed, Ordering::Relaxed, add);
        }
    }

    /// Returns false if the amount fits nowhere, or no shard is available. It never waits.
    #[inline(always)]
    fn add_while_cold(&self, amount: T) -> bool {
        let is_added = (0..ATTEMPTS).any(|_| self.try_shared(amount))
            || self.totals.write_borrowed(|total| amount.add_to(total)) == Some(true);
        self.totals.note_cold_write();
        is_added
    }

    /// Returns false if another thread came between, or if the amount would not change the word.
    #[inline(always)]
    fn try_shared(&self, amount: T) -> bool {
        let old = self.shared.load(Ordering::Relaxed);
        let new = T::from_word(old).plus(amount).to_word();
        new != old
            && self.shared.compare_exchange(old, new, Ordering::Relaxed, Ordering::Relaxed).is_ok()
    }

    /// What was added since the last call, if anything. One reader at a time calls it.
    pub(crate) fn take(&self) -> Option<T> {
        let shared = (self.shared.load(Ordering::Relaxed) != 0)
            .then(|| T::from_word(self.shared.swap(0, Ordering::Relaxed)));
        self.totals.iter().filter_map(T::take_from).chain(shared).reduce(T::plus)
    }
}
