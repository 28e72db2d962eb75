//! Each thread's cache of the directory entries that it has used recently.
//!
//! An entry stays alive while any cache has it, so a thread can use the entries in its own cache
//! without a fence. Each entry counts those caches in its [`Mark`]. Only the holder of the
//! thread's index changes a cache, so all accesses to it are relaxed.

use crate::sync::{AtomicPtr, AtomicU32, AtomicU64, CACHE_SETS, CACHE_WAYS, Ordering};
use std::ptr::{self, NonNull};

/// Two flags, and above them the number of caches that have an entry. They share one word so that no
/// cache can take an entry once it is closed.
pub(crate) struct Mark(AtomicU32);

const CLOSED: u32 = 1;
const UNREACHABLE: u32 = 2;
const CACHED: u32 = 4;

impl Mark {
    pub(crate) fn new() -> Self {
        Self(AtomicU32::new(0))
    }

    /// Whether the entry has been removed, and has seen its last use through the directory.
    pub(crate) fn is_unreachable(&self) -> bool {
        self.0.load(Ordering::Relaxed) & UNREACHABLE != 0
    }

    pub(super) fn set_unreachable(&self) {
        self.0.fetch_or(UNREACHABLE, Ordering::Relaxed);
    }

    /// A closed entry has been removed, or may be soon. A search does not return it.
    #[inline(always)]
    pub(crate) fn is_closed(&self) -> bool {
        self.0.load(Ordering::Relaxed) & CLOSED != 0
    }

    pub(crate) fn set_closed(&self, closed: bool) {
        let set = |mark| Some(mark & !CLOSED | u32::from(closed));
        // Acquire pairs with the Release in `announce`: the caller finds the entry in those caches.
        let _ = self.0.fetch_update(Ordering::Acquire, Ordering::Relaxed, set);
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
        self.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, enter).is_ok()
    }

    /// Follows the store of the entry in a cache. Either the editor that closes the entry finds it there,
    /// or this returns false.
    pub(super) fn announce(&self) -> bool {
        // Release pairs with the Acquire in `set_closed`.
        self.0.fetch_or(0, Ordering::Release) & CLOSED == 0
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
/// A full set replaces an entry at only one miss in this many. A replacement costs three locked
/// instructions, and labels that are used often still get in soon.
const MISSES_TO_REPLACE: u64 = 32;

#[inline(always)]
fn tag(hint: u64) -> u64 {
    hint >> 57 | 0x80
}

impl<T> Cache<T> {
    pub(super) fn new() -> Self {
        Self(std::array::from_fn(|_| Set::new()))
    }

    #[inline(always)]
    pub(super) fn set(&self, hint: u64) -> &Set<T> {
        &self.0[(hint >> 53) as usize % self.0.len()]
    }

    pub(super) fn sets(&self) -> &[Set<T>] {
        &self.0
    }
}

impl<T> Set<T> {
    pub(super) fn new() -> Self {
        Self {
            tags: AtomicU64::new(0),
            ways: std::array::from_fn(|_| AtomicPtr::new(ptr::null_mut())),
        }
    }

    /// Any thread may ask, but only the owner gets an answer that is sure to be current.
    pub(super) fn has(&self, entry: &T) -> bool {
        self.ways.iter().any(|way| ptr::eq(way.load(Ordering::Relaxed), entry))
    }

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
