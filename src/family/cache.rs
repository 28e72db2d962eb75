//! Each thread's cache of the directory entries that it has used recently.
//!
//! An entry stays alive while any cache has it, so a thread can use the entries in its own cache
//! without a fence. Each entry counts those caches in its [`Mark`]. Only the owning thread touches
//! a cache, so all accesses to it are relaxed.

use crate::sync::{AtomicPtr, AtomicU64, AtomicUsize, CACHE_SETS, CACHE_WAYS, Ordering};
use std::ptr::{self, NonNull};

/// The lowest bit says whether an entry is closed, and the other bits count the caches that have
/// it. They share one word so that no cache can take an entry once it is closed.
pub(crate) struct Mark(AtomicUsize);

const CLOSED: usize = 1;
const CACHED: usize = 2;

impl Mark {
    pub(crate) fn new() -> Self {
        Self(AtomicUsize::new(0))
    }

    /// A closed entry has been removed, or may be soon. A search does not return it.
    #[inline(always)]
    pub(crate) fn is_closed(&self) -> bool {
        self.0.load(Ordering::Relaxed) & CLOSED != 0
    }

    pub(crate) fn set_closed(&self, closed: bool) {
        let set = |mark| mark & !CLOSED | usize::from(closed);
        self.0.update(Ordering::Relaxed, Ordering::Relaxed, set);
    }

    /// Whether any cache has the entry.
    ///
    /// Once a closed entry is in no cache, each use of it through a cache has either ended, or will
    /// be visible in a hazard slot after the caller's next fence. That fence acquires the Release
    /// in [`Self::leave_cache`].
    pub(crate) fn is_cached(&self) -> bool {
        self.0.load(Ordering::Relaxed) >= CACHED
    }

    /// Returns false if the entry is closed.
    pub(super) fn enter_cache(&self) -> bool {
        let enter = |mark| (mark & CLOSED == 0).then_some(mark + CACHED);
        self.0.try_update(Ordering::Relaxed, Ordering::Relaxed, enter).is_ok()
    }

    pub(super) fn leave_cache(&self) {
        // Release pairs with the fence that follows `is_cached`: this thread's slots are visible.
        self.0.fetch_sub(CACHED, Ordering::Release);
    }
}

/// A set-associative cache. An entry's *hint* chooses a set. Within the set, the entry may be in
/// any *way* whose tag matches the hint's highest bits.
#[repr(C)]
pub(super) struct Cache<T>([Set<T>; CACHE_SETS]);

/// One cache line.
#[repr(C)]
pub(super) struct Set<T> {
    /// A byte for each way, zero if it is empty. The highest byte counts the set's misses.
    tags: AtomicU64,
    ways: [AtomicPtr<T>; CACHE_WAYS],
}

const EACH_BYTE: u64 = u64::MAX / 0xff;
/// The highest bit of each way's tag.
const WAYS: u64 = (EACH_BYTE * 0x80) >> (8 * (8 - CACHE_WAYS));
const MISS: u64 = 1 << 56;
/// A full set replaces an entry at only one miss in this many. A replacement costs two locked
/// instructions, and labels that are used often still get in soon.
const MISSES_TO_REPLACE: u64 = 32;

#[inline(always)]
fn tag(hint: u64) -> u64 {
    hint >> 57 | 0x80
}

impl<T> Cache<T> {
    pub(super) fn new() -> Self {
        let ways = || std::array::from_fn(|_| AtomicPtr::new(ptr::null_mut()));
        Self(std::array::from_fn(|_| Set { tags: AtomicU64::new(0), ways: ways() }))
    }

    #[inline(always)]
    pub(super) fn set(&self, hint: u64) -> &Set<T> {
        &self.0[(hint >> 53) as usize % self.0.len()]
    }
}

impl<T> Set<T> {
    /// The ways that may have an entry with this hint.
    #[inline(always)]
    pub(super) fn candidates(&self, hint: u64) -> impl Iterator<Item = usize> + use<T> {
        let differences = self.tags.load(Ordering::Relaxed) ^ (tag(hint) * EACH_BYTE);
        let mut zeros = differences.wrapping_sub(EACH_BYTE) & !differences & WAYS;
        std::iter::from_fn(move || {
            let way = (zeros != 0).then(|| zeros.trailing_zeros() as usize / 8)?;
            zeros &= zeros - 1;
            Some(way)
        })
    }

    #[inline(always)]
    pub(super) fn get(&self, way: usize) -> Option<NonNull<T>> {
        NonNull::new(self.ways.get(way)?.load(Ordering::Relaxed))
    }

    /// Counts a miss. Returns the way into which the missed entry should go, if any.
    #[inline]
    pub(super) fn miss(&self) -> Option<usize> {
        let tags = self.tags.load(Ordering::Relaxed);
        if !tags & WAYS != 0 {
            return Some((!tags & WAYS).trailing_zeros() as usize / 8);
        }
        // The ways take turns, and the count starts again when each has had one.
        let misses = (tags / MISS + 1) % (MISSES_TO_REPLACE * CACHE_WAYS as u64);
        self.tags.store(tags % MISS + misses * MISS, Ordering::Relaxed);
        misses.is_multiple_of(MISSES_TO_REPLACE).then_some((misses / MISSES_TO_REPLACE) as usize)
    }

    /// Puts an entry with its hint, or nothing, in a way. Returns what was there.
    pub(super) fn replace(&self, way: usize, new: Option<(NonNull<T>, u64)>) -> Option<NonNull<T>> {
        let (entry, tag) = new.map_or((ptr::null_mut(), 0), |(it, hint)| (it.as_ptr(), tag(hint)));
        let others = self.tags.load(Ordering::Relaxed) & !(0xff << (8 * way));
        self.tags.store(others | tag << (8 * way), Ordering::Relaxed);
        // With a swap, each entry is taken out exactly once, even if a signal handler interrupts.
        NonNull::new(self.ways[way].swap(entry, Ordering::Relaxed))
    }
}
