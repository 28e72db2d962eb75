//! What one thread has in one [directory](super::directory): hazard slots, and a cache.
//!
//! A row starts as one padded cache line, with a few slots and one set. It grows if its thread keeps more
//! entries pinned, or misses that set at a high rate. Unless a method says otherwise, only the holder of the
//! row's thread index may call it.

use super::cache::{Cache, Set};
use super::directory::Hashed;
use crate::shard::{Heat, Lazy, Section};
use crate::sync::{
    AtomicBool, AtomicU64, CACHE_WAYS, FIRST_HAZARDS, MORE_HAZARDS, Ordering, signal_fence,
};
use crossbeam_utils::CachePadded;
use std::ops::Deref;
use std::ptr::NonNull;

/// A slot is `FREE`, an entry's address, or `epoch << 1 | SEARCHING`. While a search only looks at
/// an entry of its cache, the address has `LOOKING` added.
const FREE: u64 = 0;
const SEARCHING: u64 = 1;
const LOOKING: u64 = 2;

#[repr(C)]
pub(super) struct LookupRow<T> {
    more: Lazy<CachePadded<More<T>>>,
    /// Whether the cache may have an entry that has been removed.
    is_stale: AtomicBool,
    slots: [AtomicU64; FIRST_HAZARDS],
    /// The slot for a pin that ends before the next search, when all the others are taken.
    last_slot: AtomicU64,
    misses: Heat,
    /// The cache, until there is a larger one.
    set: Set<T>,
}

#[repr(C)]
struct More<T> {
    cache: Cache<T>,
    slots: [AtomicU64; MORE_HAZARDS],
}

/// A slot that is in use. It is freed when this is dropped.
pub(super) struct Slot<'a>(&'a AtomicU64);

/// What a slot that is in use protects.
pub(super) enum Hazard {
    /// Everything that was still linked in this epoch.
    Search { epoch: u64 },
    /// An entry of the cache, which a search is comparing.
    Look { address: usize },
    /// An entry that a search has returned.
    Pin { address: usize },
}

impl<'a> Slot<'a> {
    #[inline(always)]
    fn first_free(slots: &'a [AtomicU64]) -> Option<Self> {
        // Only the row's holder fills its slots, but another thread may have freed one. Acquire pairs with
        // the Release in `Slot::set`, and passes that thread's uses on to the editor.
        slots.iter().find(|slot| slot.load(Ordering::Acquire) == FREE).map(Self)
    }

    #[inline(always)]
    fn set(&self, value: u64) {
        // Release pairs with the Acquire in `hazards` and in `first_free`: uses of what the slot
        // protected until now are over.
        self.0.store(value, Ordering::Release);
    }

    #[inline(always)]
    pub(super) fn begin_search(&self, epoch: u64) {
        self.set(epoch << 1 | SEARCHING);
    }

    /// # Safety
    /// The slot protects `entry`, which is an entry of the row's directory.
    #[inline(always)]
    pub(super) unsafe fn pin<T>(self, entry: NonNull<T>) -> Pinned<'a, T> {
        Pinned { entry, slot: self }.confirmed()
    }
}

impl Drop for Slot<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.set(FREE);
    }
}

/// An entry that cannot be freed while this lives.
pub(crate) struct Pinned<'a, T> {
    entry: NonNull<T>,
    slot: Slot<'a>,
}

// SAFETY: it stands for a shared reference to the entry, and any thread may free the slot.
unsafe impl<T: Sync> Send for Pinned<'_, T> {}
// SAFETY: as for `Send`.
unsafe impl<T: Sync> Sync for Pinned<'_, T> {}

impl<T> Pinned<'_, T> {
    /// Marks the slot as in use, for an entry that a search has compared and now returns.
    #[inline(always)]
    fn confirmed(self) -> Self {
        self.slot.set(self.entry.addr().get() as u64);
        self
    }
}

impl<T> Deref for Pinned<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: the slot holds the entry's address. The editor keeps the entry while a cache has it, and
        // sees the slot once none has.
        unsafe { self.entry.as_ref() }
    }
}

impl<T: Hashed> LookupRow<T> {
    pub(super) fn new() -> Self {
        Self {
            more: Lazy::new(),
            is_stale: AtomicBool::new(false),
            slots: std::array::from_fn(|_| AtomicU64::new(FREE)),
            last_slot: AtomicU64::new(FREE),
            misses: Heat::new(),
            set: Set::new(),
        }
    }

    /// A slot whose pin may be kept for long.
    #[inline(always)]
    fn free_slot(&self) -> Option<Slot<'_>> {
        Slot::first_free(&self.slots).or_else(|| self.further_slot())
    }

    #[cold]
    fn further_slot(&self) -> Option<Slot<'_>> {
        Slot::first_free(&self.more.get()?.slots)
    }

    /// As [`Self::free_slot`], but the row grows if it has to.
    #[inline(always)]
    pub(super) fn slot_for_search(&self) -> Option<Slot<'_>> {
        Slot::first_free(&self.slots).or_else(|| {
            self.grow();
            self.further_slot()
        })
    }

    pub(super) fn last_slot(&self) -> Option<Slot<'_>> {
        Slot::first_free(std::slice::from_ref(&self.last_slot))
    }

    #[inline(always)]
    fn set(&self, hint: u64) -> &Set<T> {
        self.more.get().map_or(&self.set, |more| more.cache.set(hint))
    }

    /// Searches the cache, without a fence.
    #[inline(always)]
    pub(super) fn recall(&self, hint: u64, matches: impl Fn(&T) -> bool) -> Option<Pinned<'_, T>> {
        if self.is_stale() {
            self.evict_closed();
        }
        let set = self.set(hint);
        for way in set.candidates(hint) {
            let pinned = look_at(set, way, self.free_slot()?)?;
            if pinned.mark().is_closed() {
                replace(set, way, None);
            } else if matches(&pinned) {
                return Some(pinned.confirmed());
            }
        }
        None
    }

    /// As [`Self::recall`], for the first candidate alone, which is nearly always the one. Without
    /// the loop, a caller's values stay in registers.
    #[inline(always)]
    pub(super) fn recall_first(
        &self,
        hint: u64,
        matches: impl FnOnce(&T) -> bool,
    ) -> Option<Pinned<'_, T>> {
        if self.is_stale() {
            return None;
        }
        let set = self.set(hint);
        let way = set.candidates(hint).next()?;
        let pinned = look_at(set, way, Slot::first_free(&self.slots)?)?;
        (matches(&pinned) && !pinned.mark().is_closed()).then(|| pinned.confirmed())
    }

    /// Notes that the cache did not have an entry, and may put it there.
    #[inline(always)]
    pub(super) fn missed(&self, entry: &Pinned<'_, T>, hint: u64) {
        if self.more.get().is_none() && self.misses.rises(1) {
            self.grow();
        }
        let set = self.set(hint);
        if let Some(way) = set.miss() {
            replace(set, way, Some((entry, hint)));
            if !entry.mark().announce() {
                replace(set, way, None);
            }
        }
    }

    #[cold]
    fn grow(&self) {
        let Some(_section) = Section::enter(self).filter(|_| self.more.get().is_none()) else {
            return;
        };
        let slots = || std::array::from_fn(|_| AtomicU64::new(FREE));
        self.more.get_or(|| CachePadded::new(More { cache: Cache::new(), slots: slots() }));
        for way in 0..CACHE_WAYS {
            replace(&self.set, way, None);
        }
    }

    /// Any thread may call this.
    #[inline(always)]
    pub(super) fn is_stale(&self) -> bool {
        self.is_stale.load(Ordering::Relaxed)
    }

    /// Has the row's thread evict a closed entry at its next search, if it has it. Any thread may call
    /// this.
    pub(super) fn ask_to_evict(&self, entry: &T, hint: u64) {
        if self.set(hint).has(entry) {
            // Release pairs with the Acquire in `evict_closed`: the entry is seen to be closed.
            self.is_stale.store(true, Ordering::Release);
        }
    }

    #[cold]
    #[inline(never)]
    pub(super) fn evict_closed(&self) {
        // Acquire pairs with the Release in `ask_to_evict`.
        self.is_stale.swap(false, Ordering::Acquire);
        let sets =
            self.more.get().map_or(std::slice::from_ref(&self.set), |more| more.cache.sets());
        for set in sets {
            for way in (0..CACHE_WAYS).filter(|&way| set.get(way).is_some()) {
                let pinned = self.last_slot().and_then(|slot| look_at(set, way, slot));
                if pinned.as_ref().is_some_and(|entry| entry.mark().is_closed()) {
                    replace(set, way, None);
                }
            }
        }
    }

    /// What its slots protect. Any thread may call this.
    pub(super) fn hazards(&self) -> impl Iterator<Item = Hazard> {
        let more = self.more.get().map_or(&[][..], |more| &more.slots);
        let slots = self.slots.iter().chain([&self.last_slot]).chain(more);
        // Acquire pairs with the Release in `Slot::set`.
        slots.filter_map(|slot| match slot.load(Ordering::Acquire) {
            FREE => None,
            word if word & SEARCHING != 0 => Some(Hazard::Search { epoch: word >> 1 }),
            word if word & LOOKING != 0 => {
                Some(Hazard::Look { address: (word - LOOKING) as usize })
            }
            word => Some(Hazard::Pin { address: word as usize }),
        })
    }
}

/// Pins what is in a way of the caller's cache.
#[inline(always)]
fn look_at<'a, T>(set: &Set<T>, way: usize, slot: Slot<'a>) -> Option<Pinned<'a, T>> {
    const { assert!(align_of::<T>() as u64 > LOOKING) };
    let entry = set.get(way)?;
    slot.set(entry.addr().get() as u64 + LOOKING);
    // A signal handler's search may have evicted it. If not, any later eviction follows the
    // store to the slot, and so publishes it.
    signal_fence();
    (set.get(way) == Some(entry)).then_some(Pinned { entry, slot })
}

/// Puts a pinned entry with its hint, or nothing, in a way of the caller's cache.
#[cold]
fn replace<T: Hashed>(set: &Set<T>, way: usize, new: Option<(&Pinned<'_, T>, u64)>) {
    let new = new.filter(|(new, _)| new.mark().enter_cache()).map(|(new, hint)| (new.entry, hint));
    if let Some(old) = set.replace(way, new) {
        // SAFETY: the entry's count still includes this cache, so the editor keeps it. Lowering
        // the count is the last use, and that touches only an atomic, as `Arc`'s own drop does.
        unsafe { old.as_ref() }.mark().leave_cache();
    }
}
