//! A small number for each live thread, which passes to a new thread when the old one ends.
//!
//! An index has one holder at a time. A thread forgets its index before it gives it back, so a
//! destructor that runs later finds none, and cannot share a seat with the next holder.
//!
//! The `thread_local` crate cannot do this job. It takes a lock, and panics when first asked from
//! a destructor that runs after its own.

use crate::sync::{NEAR_SEATS, Ordering, local, thread_indexes};
use std::cell::Cell;

/// The thread has not asked for an index yet.
const UNSET: usize = usize::MAX;
/// The thread is ending, or all indexes were taken.
const NONE: usize = usize::MAX - 1;

local! {
    /// Has no destructor, so reading it is one load and works at any time.
    static PLACE: Cell<usize> = Cell::new(UNSET);
    static LEASE: Lease = Lease(Cell::new(NONE));
}

struct Lease(Cell<usize>);

impl Drop for Lease {
    fn drop(&mut self) {
        let _ = PLACE.try_with(|place| place.set(NONE));
        let index = self.0.get();
        if let Some(word) = thread_indexes().get(index / 64) {
            // Release pairs with the Acquire in `claim`: the next holder sees all that this
            // thread wrote to its seats.
            word.fetch_and(!(1 << (index % 64)), Ordering::Release);
        }
    }
}

/// Where this thread's seats are: its index if that is below `NEAR_SEATS`, and otherwise something
/// for [`far`].
#[inline(always)]
pub(super) fn place() -> usize {
    PLACE.try_with(Cell::get).unwrap_or(NONE)
}

/// The page and the offset in it of a far place. Page `n` has the indexes from `NEAR_SEATS << n`
/// to twice that. For a thread without an index the offset is past the end of any page in use.
#[inline(always)]
pub(super) fn far(place: usize) -> (usize, usize) {
    ((place >> 16) - 1, place & 0xffff)
}

fn place_of(index: usize) -> usize {
    match (index / NEAR_SEATS).checked_ilog2() {
        Some(page) => (page as usize + 1) << 16 | (index - (NEAR_SEATS << page)),
        None => index,
    }
}

/// As [`place`], after claiming an index if it can; `None` if the thread has none.
pub(super) fn place_or_claim() -> Option<usize> {
    if place() == UNSET {
        PLACE.with(|place| {
            // Registering the destructor can allocate, and an allocator can record.
            place.set(NONE);
            let _ = LEASE.try_with(|lease| {
                if let Some(index) = claim() {
                    lease.0.set(index);
                    place.set(place_of(index));
                }
            });
        });
    }
    Some(place()).filter(|&place| place < NONE)
}

/// Takes the lowest free index, so that the indexes in use follow the peak of live threads.
fn claim() -> Option<usize> {
    thread_indexes().iter().enumerate().find_map(|(at, word)| {
        let set_lowest_clear = |bits: u64| Some(bits | bits.checked_add(1)?);
        // Acquire pairs with the Release in `Lease::drop`.
        let before =
            word.try_update(Ordering::Acquire, Ordering::Relaxed, set_lowest_clear).ok()?;
        Some(at * 64 + before.trailing_ones() as usize)
    })
}
