//! A small number for each live thread, which passes to a new thread when the old one ends.
//!
//! An index has one holder at a time. A thread forgets its index before it gives it back, so a
//! destructor that runs later finds none, and cannot share a row with the next holder.
//!
//! A process can hold several copies of this crate, as when it loads a `cdylib` plugin. Each copy
//! hands out the same numbers, so an index counts only in objects that its own copy has made. See
//! [`Indexes`].
//!
//! The `thread_local` crate cannot do this job. It takes a lock, and panics when first asked from
//! a destructor that runs after its own.

use crate::sync::{Ordering, local, thread_indexes};
use std::cell::Cell;
use std::sync::atomic::AtomicU8;

/// The thread has not asked for an index yet.
const UNSET: usize = 0;
/// The thread is ending, or all indexes were taken.
const NONE: usize = 1;

/// One byte for each possible index. Only its addresses are used, so it takes no memory.
static RANGE: [AtomicU8; 1 << 16] = [const { AtomicU8::new(0) }; 1 << 16];

local! {
    /// The address in [`RANGE`] that stands for the index. It has no destructor, so reading it is
    /// one load and works at any time.
    static INDEX: Cell<usize> = Cell::new(UNSET);
    static CLAIM: Claim = Claim(Cell::new(usize::MAX));
}

struct Claim(Cell<usize>);

impl Drop for Claim {
    fn drop(&mut self) {
        let _ = INDEX.try_with(|index| index.set(NONE));
        let index = self.0.get();
        if let Some(word) = thread_indexes().get(index / 64) {
            // Release pairs with the Acquire in `claim`: the next holder sees all that this
            // thread wrote to its rows.
            word.fetch_and(!(1 << (index % 64)), Ordering::Release);
        }
    }
}

/// The thread indexes of one copy of this crate: the address of its [`RANGE`].
///
/// The ranges of two copies cannot overlap. So code in another copy computes an index that is past
/// the end of any table, and takes the path for a thread that has no index.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Indexes(usize);

impl Indexes {
    /// Those of the copy that the calling code is in.
    pub(super) fn ours() -> Self {
        Self(RANGE.as_ptr().addr())
    }

    /// This thread's index. If it has none, a number past the end of any table.
    #[inline(always)]
    pub(super) fn index(self) -> usize {
        INDEX.try_with(Cell::get).unwrap_or(NONE).wrapping_sub(self.0)
    }

    /// As [`Self::index`], after claiming one if it can; `None` if the thread has none.
    pub(super) fn index_or_claim(self) -> Option<usize> {
        if self == Self::ours() && INDEX.try_with(Cell::get).is_ok_and(|address| address == UNSET) {
            INDEX.with(|address| {
                // Registering the destructor can allocate, and an allocator can record.
                address.set(NONE);
                let _ = CLAIM.try_with(|held| {
                    if let Some(index) = claim() {
                        held.0.set(index);
                        address.set(self.0 + index);
                    }
                });
            });
        }
        Some(self.index()).filter(|&index| index < RANGE.len())
    }
}

/// Takes the lowest free index, so that the indexes in use follow the peak of live threads.
fn claim() -> Option<usize> {
    thread_indexes().iter().enumerate().find_map(|(at, word)| {
        let set_lowest_clear = |bits: u64| Some(bits | bits.checked_add(1)?);
        // Acquire pairs with the Release in `Claim::drop`.
        let before =
            word.try_update(Ordering::Acquire, Ordering::Relaxed, set_lowest_clear).ok()?;
        Some(at * 64 + before.trailing_ones() as usize)
    })
}
