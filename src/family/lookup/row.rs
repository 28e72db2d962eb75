//! What one thread has in one [directory](super::directory): hazard slots, and a cache.
//!
//! A row starts as one padded cache line, with a few slots and one [set](super::cache::Set) of cached entries. The
//! row grows if its thread pins more entries than those slots can hold, or misses the set at a high rate. Any
//! thread may read a row, but changing it takes an [`OwnRow`].

use super::cache::{Cache, Score, Set, set_number};
use super::entry::Entry;
use crate::compat::cold_path;
use crate::shard::{Heat, Lazy, PerThread, Section};
use crate::sync::{
    AtomicBool, AtomicU64, CACHE_SETS, CACHE_WAYS, FIRST_HAZARDS, MORE_HAZARDS, Ordering,
    signal_fence,
};
use crossbeam_utils::CachePadded;
use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::NonNull;

/// A slot is `FREE`, an entry's address, or `epoch << 1 | SEARCHING`. While a search is still comparing an entry of
/// its cache, the address has `LOOKING` added.
const FREE: u64 = 0;
const SEARCHING: u64 = 1;
const LOOKING: u64 = 2;

/// The rows of all threads.
pub(super) struct Rows<T>(PerThread<LookupRow<T>>);

/// The right to change a row. Only the holder of the row's thread index gets one.
pub(super) struct OwnRow<'a, T> {
    row: &'a LookupRow<T>,
    this_thread: PhantomData<*const ()>,
}

#[repr(C)]
struct LookupRow<T> {
    more: Lazy<CachePadded<More<T>>>,
    /// Whether the cache may have an entry that has been removed.
    is_stale: AtomicBool,
    score: Score,
    slots: [AtomicU64; FIRST_HAZARDS],
    /// The slot for a pin that ends before the next search, when all the others are taken.
    last_slot: AtomicU64,
    misses: Heat,
    /// The row's whole cache, until `more` has a larger one.
    set: Set<T>,
}

#[repr(C)]
struct More<T> {
    cache: Cache<T>,
    slots: [AtomicU64; MORE_HAZARDS],
}

/// A slot that is in use. It is freed when this is dropped.
pub(crate) struct Slot<'a>(&'a AtomicU64);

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
        for slot in slots {
            if slot.load(Ordering::Acquire) == FREE {
                return Some(Self(slot));
            }
            cold_path();
        }
        None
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
    /// `entry` lives as long as the result, because the slot protects it or something else does.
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

// SAFETY: a `Pinned` stands for a shared reference to the entry, and any thread may free the slot.
unsafe impl<T: Sync> Send for Pinned<'_, T> {}
// SAFETY: as for `Send`.
unsafe impl<T: Sync> Sync for Pinned<'_, T> {}

impl<'a, T> Pinned<'a, T> {
    /// The pointer that the entry's owner gave, and the slot that keeps it valid.
    #[inline(always)]
    pub(crate) fn into_parts(self) -> (NonNull<T>, Slot<'a>) {
        (self.entry, self.slot)
    }

    /// Turns the slot into a pin, by storing the entry's plain address. A search calls this for the entry that it
    /// returns.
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

impl<T: Entry> Rows<T> {
    pub(super) fn new() -> Self {
        Self(PerThread::new())
    }

    /// The calling thread's row, if it has one.
    #[inline(always)]
    pub(super) fn own(&self) -> Option<OwnRow<'_, T>> {
        self.0.local().map(OwnRow::of)
    }

    /// Makes the calling thread's row. `None` if it cannot have one.
    #[cold]
    pub(super) fn make_own(&self) -> Option<OwnRow<'_, T>> {
        let _section = Section::enter(self)?;
        self.0.local_or(LookupRow::new).map(OwnRow::of)
    }

    /// Flags each row whose cache has one of these closed entries, so that the row's thread evicts the entry at its
    /// next search. Each row is visited once, however many entries there are.
    pub(super) fn ask_to_evict<'a>(&self, closed: impl Iterator<Item = &'a T>) {
        let mut sets = [false; CACHE_SETS];
        let mut addresses = Vec::new();
        for entry in closed.filter(|entry| entry.mark().is_cached()) {
            sets[set_number(entry.address().hint)] = true;
            addresses.push(std::ptr::from_ref(entry).addr());
        }
        if addresses.is_empty() {
            return;
        }
        addresses.sort_unstable();
        let has_one = |set: &Set<T>| set.addresses().any(|it| addresses.binary_search(&it).is_ok());
        for row in self.0.iter() {
            let is_concerned = match row.more.get() {
                Some(more) => {
                    more.cache.sets().iter().zip(sets).any(|(set, may)| may && has_one(set))
                }
                None => has_one(&row.set),
            };
            if is_concerned {
                // Release pairs with the Acquire in `evict_closed`: the entries are seen to be closed.
                row.is_stale.store(true, Ordering::Release);
            }
        }
    }

    /// Evicts the closed entries from the flagged rows that the caller may change, which are the calling thread's
    /// row and the rows whose thread index nobody has.
    pub(super) fn evict_where_possible(&self) {
        if let Some(own) = self.own() {
            own.evict_if_asked();
        }
        self.0.for_each_unused(LookupRow::is_stale, |row| OwnRow::of(row).evict_closed());
    }

    /// What the slots of each row protect.
    pub(super) fn hazards(&self) -> impl Iterator<Item = impl Iterator<Item = Hazard>> {
        self.0.iter().map(LookupRow::hazards)
    }
}

impl<T> LookupRow<T> {
    fn new() -> Self {
        Self {
            more: Lazy::new(),
            is_stale: AtomicBool::new(false),
            score: Score::new(),
            slots: std::array::from_fn(|_| AtomicU64::new(FREE)),
            last_slot: AtomicU64::new(FREE),
            misses: Heat::new(),
            set: Set::new(),
        }
    }

    #[inline(always)]
    fn is_stale(&self) -> bool {
        self.is_stale.load(Ordering::Relaxed)
    }

    fn hazards(&self) -> impl Iterator<Item = Hazard> {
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

impl<T> Clone for OwnRow<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for OwnRow<'_, T> {}

impl<'a, T: Entry> OwnRow<'a, T> {
    /// Only [`Rows`] calls this, and only for a row that [`PerThread`] has given to the caller as the holder of the
    /// row's thread index.
    #[inline(always)]
    fn of(row: &'a LookupRow<T>) -> Self {
        Self { row, this_thread: PhantomData }
    }

    /// A slot whose pin may be kept for long. The row grows if it has to.
    #[inline(always)]
    pub(super) fn lasting_slot(self) -> Option<Slot<'a>> {
        Slot::first_free(&self.row.slots).or_else(|| {
            self.grow();
            self.further_slot()
        })
    }

    #[cold]
    fn further_slot(self) -> Option<Slot<'a>> {
        Slot::first_free(&self.row.more.get()?.slots)
    }

    pub(super) fn last_slot(self) -> Option<Slot<'a>> {
        Slot::first_free(std::slice::from_ref(&self.row.last_slot))
    }

    #[inline(always)]
    fn set(self, hint: u16) -> &'a Set<T> {
        self.row.more.get().map_or(&self.row.set, |more| more.cache.set(hint))
    }

    /// Searches the cache, without a fence.
    #[inline(always)]
    pub(super) fn recall(self, hint: u16, matches: impl Fn(&T) -> bool) -> Option<Pinned<'a, T>> {
        self.evict_if_asked();
        if self.row.score.is_skipping() {
            return None;
        }
        let set = self.set(hint);
        for way in set.candidates(hint) {
            let slot = Slot::first_free(&self.row.slots).or_else(|| self.further_slot())?;
            let pinned = self.look_at(set, way, slot)?;
            if pinned.mark().is_closed() {
                self.replace(set, way, None);
            } else if matches(&pinned) {
                self.row.score.hit();
                return Some(pinned.confirmed());
            }
        }
        None
    }

    /// As [`Self::recall`], but tries only the first way whose tag matches, which nearly always has the entry.
    /// Returns `None` at once if the row has entries to evict or its [`Score`] is not zero. Without the loop, a
    /// caller's values stay in registers.
    #[inline(always)]
    pub(super) fn recall_first(
        self,
        hint: u16,
        matches: impl FnOnce(&T) -> bool,
    ) -> Option<Pinned<'a, T>> {
        if self.row.is_stale() || !self.row.score.is_clear() {
            cold_path();
            return None;
        }
        let set = self.set(hint);
        let way = set.candidates(hint).next()?;
        let pinned = self.look_at(set, way, Slot::first_free(&self.row.slots)?)?;
        if matches(&pinned) && !pinned.mark().is_closed() {
            return Some(pinned.confirmed());
        }
        cold_path();
        None
    }

    /// Counts a search that missed the cache and found `entry` in the table. The entry may be put in the cache.
    #[inline(always)]
    pub(super) fn missed(self, entry: &Pinned<'a, T>, hint: u16) {
        if self.row.more.get().is_none() && self.row.misses.rises(1) {
            self.grow();
        }
        let was_skipped = self.row.score.is_skipping();
        self.row.score.miss();
        if was_skipped {
            return;
        }
        let set = self.set(hint);
        // A search by hash can find an entry that has another hint. Such an entry is not cached, because a removal
        // would not look for it in this set.
        if let Some(way) = set.miss().filter(|_| entry.address().hint == hint) {
            self.replace(set, way, Some((entry, hint)));
            if !entry.mark().announce() {
                self.replace(set, way, None);
            }
        }
    }

    #[cold]
    fn grow(self) {
        let row = self.row;
        let Some(_section) = Section::enter(row).filter(|_| row.more.get().is_none()) else {
            return;
        };
        let slots = || std::array::from_fn(|_| AtomicU64::new(FREE));
        row.more.get_or(|| CachePadded::new(More { cache: Cache::new(), slots: slots() }));
        for way in 0..CACHE_WAYS {
            self.replace(&row.set, way, None);
        }
        row.score.clear();
    }

    #[inline(always)]
    pub(super) fn evict_if_asked(self) {
        if self.row.is_stale() {
            self.evict_closed();
        }
    }

    #[cold]
    #[inline(never)]
    fn evict_closed(self) {
        let row = self.row;
        // Acquire pairs with the Release in `ask_to_evict`.
        row.is_stale.swap(false, Ordering::Acquire);
        let sets = row.more.get().map_or(std::slice::from_ref(&row.set), |more| more.cache.sets());
        for set in sets {
            for way in (0..CACHE_WAYS).filter(|&way| set.get(way).is_some()) {
                let pinned = self.last_slot().and_then(|slot| self.look_at(set, way, slot));
                if pinned.as_ref().is_some_and(|entry| entry.mark().is_closed()) {
                    self.replace(set, way, None);
                }
            }
        }
    }

    /// Protects the entry in a way of one of this row's sets with `slot`, so that a search can compare the entry.
    #[inline(always)]
    fn look_at(self, set: &Set<T>, way: usize, slot: Slot<'a>) -> Option<Pinned<'a, T>> {
        const { assert!(align_of::<T>() as u64 > LOOKING) };
        let entry = set.get(way)?;
        slot.set(entry.addr().get() as u64 + LOOKING);
        // A signal handler's search may have evicted the entry since it was loaded. If not, any later eviction
        // follows the store to the slot, and so publishes that store.
        signal_fence();
        if set.get(way) != Some(entry) {
            cold_path();
            return None;
        }
        Some(Pinned { entry, slot })
    }

    /// Puts a pinned entry with its hint, or nothing, in a way of one of this row's sets.
    #[cold]
    fn replace(self, set: &Set<T>, way: usize, new: Option<(&Pinned<'a, T>, u16)>) {
        let new = new.filter(|(new, _)| new.mark().enter_cache());
        if let Some(old) = set.replace(way, new.map(|(new, hint)| (new.entry, hint))) {
            // SAFETY: the entry's count still includes this cache, so the editor keeps the entry. Lowering the
            // count is the last use, and that touches only an atomic, as `Arc`'s own drop does.
            unsafe { old.as_ref() }.mark().leave_cache();
        }
    }
}
