//! One shard: a log, and two banks that pass between its writer and the reader.
//!
//! The log decides who owns which bank. The current bank belongs to each fold in turn. The other
//! belongs to the reader, once the folds that began before the reader's swap have ended.

use super::bank::{Bank, GatheredSamples, OwnBank};
use super::config::Config;
use super::heat::Cooling;
use super::log::{Fold, Folds, Log};
use super::storage::Store;
use crate::compat::cold_path;
use crate::kind::Kind;
use crate::layout::{Kernel, vectorised};
use crate::sample::Arithmetic;
use crate::sync::{AtomicU32, AtomicU64, LOG, Ordering, UnsafeCell, signal_fence};
use crate::word::Word;
use crossbeam_utils::CachePadded;
use fearless_simd::Simd;

type MaybeBank<K> = Option<Box<CachePadded<OwnBank<K>>>>;

#[repr(C)]
pub(super) struct Shard<K: Kind> {
    /// Set for the length of a record call. Only a call that interrupts that one can find it set.
    busy: AtomicU64,
    plan: K::Plan,
    log: Log,
    /// The number of samples before those in the log, for measuring the rate. A weighted sample
    /// counts as one. It wraps.
    folded: AtomicU32,
    /// How often the plan has grown. It wraps.
    plans: AtomicU32,
    banks: [UnsafeCell<MaybeBank<K>>; 2],
    notes: UnsafeCell<Notes>,
}

/// The reader's notes on a shard.
#[derive(Default)]
struct Notes {
    /// The folds that began before the last swap.
    folds: Folds,
    /// The shard's `plans` at the time when the current bank's chunks were allocated.
    plans: u32,
    /// The round of that swap, until its bank is drained.
    swapped_in: Option<u64>,
    /// All that was recorded before this round began has been drained.
    drained_to: u64,
    cooling: Cooling,
    /// The folds that had begun when both banks were last freed.
    freed_at: Folds,
}

// SAFETY: a bank is reached only by its owner, and is `Send`. The notes are reached only through
// a `ShardReader`, of which there is one at a time.
unsafe impl<K: Kind> Sync for Shard<K> {}

/// Exclusive permission to record to a shard.
pub(super) struct ShardWriter<'a, K: Kind> {
    shard: &'a Shard<K>,
    kind: &'a Config<K>,
}

/// Exclusive permission to collect from a shard.
pub(super) struct ShardReader<'a, K: Kind> {
    shard: &'a Shard<K>,
    kind: &'a Config<K>,
    notes: &'a mut Notes,
}

impl<K: Kind> Shard<K> {
    pub(super) fn new() -> Self {
        Self {
            busy: AtomicU64::new(0),
            plan: K::no_plan(),
            log: Log::new(),
            folded: AtomicU32::new(0),
            plans: AtomicU32::new(0),
            banks: [None, None].map(UnsafeCell::new),
            notes: UnsafeCell::new(Notes::default()),
        }
    }

    /// # Safety
    /// The shard has no other writer while the result lives, and all earlier ones happen before.
    #[inline(always)]
    pub(super) unsafe fn writer<'a>(&'a self, kind: &'a Config<K>) -> ShardWriter<'a, K> {
        ShardWriter { shard: self, kind }
    }

    /// Runs `write`, unless this call has interrupted another from an allocator or a signal
    /// handler. Returns whether it did.
    ///
    /// # Safety
    /// The calling thread holds the index that owns the shard.
    #[inline(always)]
    pub(super) unsafe fn write_as_thread(
        &self,
        kind: &Config<K>,
        write: impl FnOnce(ShardWriter<'_, K>),
    ) -> bool {
        if self.busy.load(Ordering::Relaxed) != 0 {
            cold_path();
            return false;
        }
        self.busy.store(1, Ordering::Relaxed);
        signal_fence();
        // SAFETY: no other thread writes here, and `busy` keeps this thread's other calls out.
        write(unsafe { self.writer(kind) });
        signal_fence();
        self.busy.store(0, Ordering::Relaxed);
        true
    }

    /// # Safety
    /// Calls of this on one shard happen one after another.
    pub(super) unsafe fn read<R>(
        &self,
        kind: &Config<K>,
        read: impl FnOnce(ShardReader<'_, K>) -> R,
    ) -> R {
        self.notes.with_mut(|notes| {
            // SAFETY: the caller is the only reader.
            read(ShardReader { shard: self, kind, notes: unsafe { &mut *notes } })
        })
    }
}

impl<K: Kind> ShardWriter<'_, K> {
    #[inline(always)]
    pub(super) fn record(mut self, value: K::Value) {
        if !(self.may_log(value) && self.append(value)) {
            self.record_slowly(value);
        }
    }

    /// Whether `value` can go into the log. Its chunk must exist, so that the fold will not
    /// allocate, and the log must belong to the current slice of any window.
    #[inline(always)]
    fn may_log(&self, value: K::Value) -> bool {
        self.kind.has_room(&self.shard.plan, value)
            && self.kind.date().is_none_or(|date| date == self.shard.log.date())
    }

    #[inline(always)]
    fn append(&mut self, value: K::Value) -> bool {
        // SAFETY: this is the one writer, and its folds end before their methods return.
        unsafe { self.shard.log.append(value.to_word()) }
    }

    /// Takes `self` by value, so that the fast path keeps it in registers.
    #[cold]
    #[inline(never)]
    fn record_slowly(self, value: K::Value) {
        if self.may_log(value) {
            vectorised(FoldAndAppend(self, value));
        } else {
            self.record_n(value, 1);
        }
    }

    /// Adds `weight > 0` samples.
    #[inline(never)]
    pub(super) fn record_n(mut self, value: K::Value, weight: u64) {
        self.fold_with(&[value], |bank, kind| bank.add(kind, value, weight));
    }

    pub(super) fn record_slice(&mut self, values: &[K::Value]) {
        self.fold_with(values, |bank, kind| bank.add_slice(kind, values));
    }

    /// Folds the log, adds `values` to the plan, and calls `add` to put them straight into the
    /// bank.
    #[inline(always)]
    fn fold_with(&mut self, values: &[K::Value], add: impl FnOnce(&mut OwnBank<K>, &Config<K>)) {
        let kind = self.kind;
        let Shard { plan, plans, folded, .. } = self.shard;
        count(folded, values.len());
        self.fold(|bank, fold| {
            fold.with_values(|logged| bank.add_all(kind, logged));
            for &value in values {
                if !kind.has_room(plan, value) && value.accepted().is_some() {
                    cold_path();
                    kind.plan_room(plan, value);
                    // Release pairs with the Acquire in `swap`: this count comes with its plan.
                    plans.store(plans.load(Ordering::Relaxed).wrapping_add(1), Ordering::Release);
                    kind.make_room(plan, &mut bank.store);
                }
            }
            if let Some(date) = kind.date() {
                fold.set_date(date);
                bank.store.set_date(kind, date);
            }
            add(bank, kind);
        });
    }

    /// Runs a fold. `work` must move the log into the current bank.
    #[inline(always)]
    fn fold(&mut self, work: impl FnOnce(&mut OwnBank<K>, &Fold<'_>)) {
        let Self { shard, kind } = *self;
        // SAFETY: as in `append`.
        let fold = unsafe { shard.log.fold() };
        count(&shard.folded, fold.len());
        shard.banks[fold.bank()].with_mut(
            #[inline(always)]
            |bank| {
                // SAFETY: the bank is the fold's until that ends.
                let bank = unsafe { &mut *bank }.get_or_insert_with(|| new_bank(kind));
                bank.store.set_date(kind, shard.log.date());
                work(bank, &fold);
            },
        );
    }
}

/// Adds to a count that only the writer changes.
#[inline(always)]
fn count(hint: &AtomicU32, more: usize) {
    hint.store(hint.load(Ordering::Relaxed).wrapping_add(more as u32), Ordering::Relaxed);
}

/// What a writer does when its log is full.
struct FoldAndAppend<'a, K: Kind>(ShardWriter<'a, K>, K::Value);

impl<K: Kind> Kernel for FoldAndAppend<'_, K> {
    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        let Self(mut writer, value) = self;
        let kind = writer.kind;
        writer.fold(
            #[inline(always)]
            |bank, fold| {
                fold.with_values(
                    #[inline(always)]
                    |logged| match <&[_; LOG]>::try_from(logged) {
                        Ok(batch) => bank.add_batch(simd, kind, batch),
                        Err(_) => bank.add_each(kind, logged),
                    },
                );
            },
        );
        writer.append(value);
    }
}

#[cold]
#[inline(never)]
fn new_bank<K: Kind>(kind: &Config<K>) -> Box<CachePadded<OwnBank<K>>> {
    Box::new(CachePadded::new(Bank::new(kind)))
}

impl<K: Kind> ShardReader<'_, K> {
    /// Whether the samples of every finished call have been drained, and no swap is needed.
    pub(super) fn is_idle(&self) -> bool {
        self.notes.swapped_in.is_none()
            && self.shard.log.is_idle(self.notes.folds)
            && !self.plan_has_grown()
    }

    /// Whether the current bank may lack a chunk of the plan.
    fn plan_has_grown(&self) -> bool {
        self.shard.plans.load(Ordering::Relaxed) != self.notes.plans
    }

    /// Takes what is ready, without waiting. Returns whether `round` is finished with this shard.
    /// `latest` is the newest round begun.
    pub(super) fn gather(
        &mut self,
        round: u64,
        latest: u64,
        found: &mut GatheredSamples<'_, K>,
    ) -> bool {
        let log = &self.shard.log;
        let mut again = false;
        // First drain any bank that an earlier round left unfinished, and then this round's own.
        loop {
            if let Some(swapped_in) = self.notes.swapped_in {
                let kind = self.kind;
                let keep = !self.notes.cooling.is_cold();
                let drained = self.with_spare(|spare| {
                    found.add(spare.as_mut().and_then(|bank| bank.drain(kind)));
                    if !keep {
                        *spare = None;
                    }
                });
                if drained {
                    self.notes.drained_to = swapped_in;
                    self.notes.swapped_in = None;
                    // The writer may have added a chunk to that bank after the other one was
                    // prepared, so swap again. This happens at most once in a round, because a plan
                    // may keep growing.
                    if keep && self.plan_has_grown() && !again {
                        again = true;
                        self.swap(swapped_in, false);
                        continue;
                    }
                }
            }
            if self.notes.drained_to >= round || self.notes.swapped_in.is_some() {
                return self.notes.drained_to >= round;
            }
            // Take the log before the swap. If a fold gets its samples first, they are then in the
            // bank that is swapped out below.
            if let Some(copied) = log.copy::<K::Value>().filter(|copied| log.claim(copied)) {
                found.add_logged(copied.date(), copied.values());
            }
            if log.folds() == self.notes.folds && !self.plan_has_grown() {
                self.notes.drained_to = latest;
            } else {
                self.swap(latest, self.notes.cooling.is_cold());
            }
        }
    }

    /// Lends out the bank that is not current, unless a fold may still be in it.
    fn with_spare(&mut self, access: impl FnOnce(&mut MaybeBank<K>)) -> bool {
        let Shard { log, banks, .. } = self.shard;
        let ours = log.has_ended(self.notes.folds);
        if ours {
            // SAFETY: the folds that began before the last swap have ended, and later ones use
            // the other bank until this reader swaps again.
            banks[log.spare()].with_mut(|spare| access(unsafe { &mut *spare }));
        }
        ours
    }

    /// The last swap's bank must have been drained.
    /// With `cold`, the writer is not given a bank to go on with.
    fn swap(&mut self, round: u64, cold: bool) {
        let kind = self.kind;
        let plan = &self.shard.plan;
        // Acquire pairs with the Release in `fold_with`.
        self.notes.plans = self.shard.plans.load(Ordering::Acquire);
        // Give the spare bank every chunk in the plan, so that a collection never makes the writer
        // allocate.
        self.with_spare(|spare| match cold {
            true => *spare = None,
            false => kind.make_room(plan, &mut spare.get_or_insert_with(|| new_bank(kind)).store),
        });
        self.notes.folds = self.shard.log.swap();
        self.notes.swapped_in = Some(round);
    }

    /// Notes that `elapsed` milliseconds have passed. Returns whether to [`Self::free_banks`].
    pub(super) fn cools(&mut self, elapsed: u32) -> bool {
        let Shard { folded, log, .. } = self.shard;
        let progress = folded.load(Ordering::Relaxed).wrapping_add(log.len() as u32);
        self.notes.cooling.falls(progress, elapsed)
    }

    /// Counts a collection. Returns true now and then while the shard is idle and has banks.
    pub(super) fn has_rested(&mut self, is_idle: bool) -> bool {
        let has_banks = self.notes.folds != self.notes.freed_at;
        self.notes.cooling.rests(is_idle && has_banks)
    }

    /// Frees the spare bank, and swaps the other out to be drained and freed. A writer that comes
    /// back makes new ones.
    pub(super) fn free_banks(&mut self) {
        K::clear_plan(&self.shard.plan);
        if self.notes.swapped_in.is_none() {
            // This swap leaves the log as it is, so it finishes no round.
            self.swap(self.notes.drained_to, true);
        } else {
            // A stalled fold is still using the spare bank, so try again when the shard has cooled
            // once more.
            self.notes.cooling.restart();
        }
    }

    /// Like [`Self::free_banks`], for a shard that the caller keeps writers away from.
    /// The next writer is promised its banks, so this frees both now or neither.
    pub(super) fn free_banks_of_no_writer(&mut self) {
        if self.is_idle() {
            self.free_banks();
            self.with_spare(|spare| *spare = None);
            self.notes.swapped_in = None;
            self.notes.freed_at = self.notes.folds;
        }
    }
}
