//! A small number for each live thread, which passes to a new thread when the old one ends.
//!
//! An index has one holder at a time. A thread forgets its index before it gives it back, so a
//! destructor that runs later finds none, and cannot share a row with the next holder.
//!
//! A process can hold several copies of this crate, as when it loads a `cdylib` plugin. Each copy
//! hands out the same numbers, so an index counts only in objects whose [`CrateCopy`] is its own copy.
//!
//! "Threads" in `docs/architecture.md` says why the `thread_local` crate cannot do this job.

use crate::compat::cold_path;
use crate::sync::{AtomicU64, Ordering, local, thread_indexes};
use std::cell::Cell;

/// The thread has not asked for an index yet.
const UNSET: usize = usize::MAX;
/// The thread is ending, or all indexes were taken.
const NONE: usize = usize::MAX - 1;

local! {
    /// Has no destructor, so reading it is one load and works at any time.
    static INDEX: Cell<usize> = Cell::new(UNSET);
    static CLAIM: Claim = Claim(Cell::new(NONE));
}

struct Claim(Cell<usize>);

impl Drop for Claim {
    fn drop(&mut self) {
        let _ = INDEX.try_with(|index| index.set(NONE));
        give_back(self.0.get());
    }
}

fn give_back(index: usize) {
    if let Some(word) = thread_indexes().get(index / 64) {
        // Release pairs with the Acquire in `set_bits`: the next holder sees all that this one wrote to
        // its rows.
        word.fetch_and(!(1 << (index % 64)), Ordering::Release);
    }
}

/// Runs `work` as the holder of an index, if no thread has it.
pub(super) fn while_unclaimed(index: usize, work: impl FnOnce()) {
    let bit = 1 << (index % 64);
    let take = |bits: u64| (bits & bit == 0).then_some(bits | bit);
    let is_taken = thread_indexes().get(index / 64).and_then(|word| set_bits(word, take)).is_some();
    if is_taken {
        work();
        give_back(index);
    }
}

/// Identifies one copy of this crate, by the address of its bitmap of indexes.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct CrateCopy(usize);

impl CrateCopy {
    /// The copy that the calling code is in.
    #[inline(always)]
    pub(super) fn here() -> Self {
        Self(thread_indexes().as_ptr().addr())
    }

    /// This thread's [`index`], unless the calling code is in another copy.
    #[inline(always)]
    pub(super) fn index(self) -> Option<usize> {
        // As a separate branch, this check does not delay the loads that follow.
        if self != Self::here() {
            cold_path();
            return None;
        }
        Some(index())
    }
}

/// This thread's index. If it has none, a number past the end of any table.
#[inline(always)]
fn index() -> usize {
    INDEX.try_with(Cell::get).unwrap_or(NONE)
}

/// As [`index`], after claiming one if it can; `None` if the thread has none.
pub(super) fn index_or_claim() -> Option<usize> {
    if index() == UNSET {
        INDEX.with(|index| {
            // Registering the destructor can allocate, and an allocator can record.
            index.set(NONE);
            let _ = CLAIM.try_with(|held| {
                held.0.set(claim().unwrap_or(NONE));
                index.set(held.0.get());
            });
        });
    }
    Some(index()).filter(|&index| index < NONE)
}

/// Takes the lowest free index, so that indexes stay near the peak number of live threads.
fn claim() -> Option<usize> {
    thread_indexes().iter().enumerate().find_map(|(at, word)| {
        let set_lowest_clear = |bits: u64| Some(bits | bits.checked_add(1)?);
        Some(at * 64 + set_bits(word, set_lowest_clear)?.trailing_ones() as usize)
    })
}

/// Returns the word as it was, unless `change` declines.
fn set_bits(word: &AtomicU64, change: impl Fn(u64) -> Option<u64>) -> Option<u64> {
    // Acquire pairs with the Release in `give_back`.
    word.fetch_update(Ordering::Acquire, Ordering::Relaxed, change).ok()
}
