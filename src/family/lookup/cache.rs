//! Each thread's cache of the directory entries that it has used recently.
//!
//! An entry stays alive while any cache has it, so a thread can use the entries in its own cache without a fence.
//! Each entry counts those caches in its [`Mark`](super::Mark). Only the holder of the thread's index changes a
//! cache, so all accesses to a cache are relaxed.

use crate::sync::{AtomicPtr, AtomicU32, AtomicU64, CACHE_SETS, CACHE_WAYS, Ordering};
use std::ptr::{self, NonNull};

/// A set-associative cache. An entry's *hint* chooses a set. Within the set, the entry may be in
/// any *way* whose tag matches the hint's highest bits.
#[repr(C)]
pub(super) struct Cache<T>([Set<T>; CACHE_SETS]);

/// One cache line.
#[repr(C)]
pub(super) struct Set<T> {
    /// A tag byte for each way, which is zero if the way is empty. The highest byte counts the set's misses.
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
fn tag(hint: u16) -> u64 {
    u64::from(hint >> 9 | 0x80)
}

#[inline(always)]
pub(super) fn set_number(hint: u16) -> usize {
    usize::from(hint >> 5).rem_euclid(CACHE_SETS)
}

impl<T> Cache<T> {
    pub(super) fn new() -> Self {
        Self(std::array::from_fn(|_| Set::new()))
    }

    #[inline(always)]
    pub(super) fn set(&self, hint: u16) -> &Set<T> {
        &self.0[set_number(hint)]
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

    /// The addresses of the set's entries. Any thread may ask, but only the thread that owns the cache gets an
    /// answer that is sure to be current.
    pub(super) fn addresses(&self) -> impl Iterator<Item = usize> {
        (0..CACHE_WAYS).filter_map(|way| Some(self.get(way)?.addr().get()))
    }

    /// The ways that may have an entry with this hint.
    #[inline(always)]
    pub(super) fn candidates(&self, hint: u16) -> impl Iterator<Item = usize> + use<T> {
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
        // The ways are replaced in turn, and the count of misses starts again when each has been replaced once.
        let misses = (tags / MISS + 1) % (MISSES_TO_REPLACE * CACHE_WAYS as u64);
        self.tags.store(tags % MISS + misses * MISS, Ordering::Relaxed);
        misses.is_multiple_of(MISSES_TO_REPLACE).then_some((misses / MISSES_TO_REPLACE) as usize)
    }

    /// Puts an entry with its hint, or nothing, in a way. Returns what was there.
    pub(super) fn replace(&self, way: usize, new: Option<(NonNull<T>, u16)>) -> Option<NonNull<T>> {
        let (entry, tag) = new.map_or((ptr::null_mut(), 0), |(it, hint)| (it.as_ptr(), tag(hint)));
        let others = self.tags.load(Ordering::Relaxed) & !(0xff << (8 * way));
        self.tags.store(others | tag << (8 * way), Ordering::Relaxed);
        // With a swap, each entry is taken out exactly once, even if a signal handler interrupts.
        NonNull::new(self.ways[way].swap(entry, Ordering::Relaxed))
    }
}

/// Decides whether a thread's cache is worth searching. If most searches miss the cache, it only slows them down.
///
/// Below [`GIVE_UP`], the score rises with each miss and falls with each hit. On reaching `GIVE_UP` it jumps by
/// [`SKIPS`], and then counts down the searches that skip the cache.
pub(super) struct Score(AtomicU32);

const GIVE_UP: u32 = 256;
/// After this many searches the cache gets another try, in case the thread now looks up only a few entries.
const SKIPS: u32 = 8_192;

impl Score {
    pub(super) fn new() -> Self {
        Self(AtomicU32::new(0))
    }

    #[inline(always)]
    fn get(&self) -> u32 {
        self.0.load(Ordering::Relaxed)
    }

    #[inline(always)]
    fn set(&self, score: u32) {
        self.0.store(score, Ordering::Relaxed);
    }

    /// Whether the score is zero, so that a hit need not be counted.
    #[inline(always)]
    pub(super) fn is_clear(&self) -> bool {
        self.get() == 0
    }

    pub(super) fn clear(&self) {
        self.set(0);
    }

    #[inline(always)]
    pub(super) fn is_skipping(&self) -> bool {
        self.get() >= GIVE_UP
    }

    #[inline(always)]
    pub(super) fn hit(&self) {
        self.set(self.get().saturating_sub(1));
    }

    /// Counts a search that the table had to answer.
    #[inline(always)]
    pub(super) fn miss(&self) {
        let score = self.get();
        self.set(match score {
            GIVE_UP => 0,
            _ if score > GIVE_UP => score - 1,
            _ if score + 1 == GIVE_UP => GIVE_UP + SKIPS,
            _ => score + 1,
        });
    }
}
