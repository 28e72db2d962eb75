//! A hash table that can be searched without a lock, and whose entries can be freed.
//!
//! Each thread has a row of hazard slots on its own cache line. A search puts the current epoch
//! into a free slot, runs a fence, and probes the table. The slot then holds the address of the
//! entry that was found, until the [`Pinned`] is dropped. The editor unlinks an entry or a table,
//! advances the epoch, runs a fence, and reads all the slots. One of the two fences comes first:
//!
//! - If it is the editor's, the search does not find what was unlinked.
//! - If it is the searcher's, the editor sees the searcher's slot, or a later value of it. An epoch
//!   from before the unlinking protects everything that was unlinked since. An address protects
//!   that one entry. Any other value was stored with Release after the last use.
//!
//! The fence costs more than the rest of a search. So the row also has a [`Cache`] of entries that
//! the thread has found before. A cache hit fills a slot too, but needs no fence, because the cache
//! keeps the entry alive.
//!
//! The editor closes an entry when it unlinks it. After that, no cache takes the entry and no
//! search returns it. The editor relies on the slots only once the last cache has dropped the
//! entry. The Release on that count makes those threads' slots visible to it.

use super::cache::{Cache, Mark, Set};
use crate::shard::{PerThread, Section};
use crate::sync::{AtomicPtr, AtomicU64, AtomicUsize, HAZARDS, Ordering, fence, signal_fence};
use std::collections::HashSet;
use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::{self, NonNull};
use std::sync::Arc;

/// A slot is `FREE`, an entry's address, or `epoch << 1 | SEARCHING`. While a search only looks at
/// an entry of its cache, the address has `LOOKING` added.
const FREE: u64 = 0;
const SEARCHING: u64 = 1;
const LOOKING: u64 = 2;

/// An entry, which knows its hash.
pub(crate) trait Hashed: Send + Sync {
    fn hash(&self) -> u64;
    /// The same one at every call.
    fn mark(&self) -> &Mark;
}

/// Open addressing with linear probing. The length is a power of two, and at most half the cells
/// are ever used, so a probe always ends. A used cell holds `Arc::into_raw` or [`tombstone`].
struct Table<T>(Box<[AtomicPtr<T>]>);

fn tombstone<T>() -> *mut T {
    ptr::without_provenance_mut(1)
}

impl<T> Table<T> {
    fn new(len: usize) -> Self {
        Self((0..len).map(|_| AtomicPtr::new(ptr::null_mut())).collect())
    }

    /// The first cell from `hash` on that holds `wanted`, which must be there.
    fn cell_with(&self, hash: u64, wanted: *mut T) -> Option<&AtomicPtr<T>> {
        let (before, from) = self.0.split_at(hash as usize & (self.0.len() - 1));
        from.iter().chain(before).find(|cell| cell.load(Ordering::Relaxed) == wanted)
    }

    fn entries(&self) -> impl Iterator<Item = *mut T> {
        self.0.iter().map(|cell| cell.load(Ordering::Relaxed)).filter(|entry| entry.addr() > 1)
    }
}

/// The searchers' side.
pub(crate) struct Directory<T>(Arc<Shared<T>>);

struct Shared<T> {
    /// From `Box::into_raw`, and never null.
    table: AtomicPtr<Table<T>>,
    epoch: AtomicU64,
    len: AtomicUsize,
    rows: PerThread<Row<T>>,
    /// What an editor that was dropped could not yet free.
    orphans: std::sync::OnceLock<Vec<(u64, Garbage<T>)>>,
    owns: PhantomData<Arc<T>>,
}

/// What one thread has in a directory.
#[repr(C)]
struct Row<T> {
    slots: [AtomicU64; HAZARDS],
    cache: Cache<T>,
}

impl<T> Row<T> {
    /// The first free slot.
    #[inline(always)]
    fn free_slot(&self) -> Option<usize> {
        // Only this thread fills its slots, but another may have freed one. Acquire pairs with
        // the Release in `Slot::set`, and passes that thread's uses on to the editor.
        self.slots.iter().position(|slot| slot.load(Ordering::Acquire) == FREE)
    }
}

/// The one writer's side.
pub(crate) struct Editor<T> {
    shared: Arc<Shared<T>>,
    /// Cells that hold an entry or a tombstone.
    used: usize,
    /// What was unlinked, and the last epoch in which a search could find it.
    limbo: Vec<(u64, Garbage<T>)>,
}

enum Garbage<T> {
    Entry(Arc<T>),
    Table(#[expect(dead_code, reason = "kept to be dropped")] OldTable<T>),
}

/// Frees a table's cells, and not its entries. Not a `Box`, as searches may still be reading it.
struct OldTable<T>(*mut Table<T>);

// SAFETY: it owns only the cells, which are atomics.
unsafe impl<T> Send for OldTable<T> {}
// SAFETY: a shared reference to it gives access to nothing.
unsafe impl<T> Sync for OldTable<T> {}

impl<T> Drop for OldTable<T> {
    fn drop(&mut self) {
        // SAFETY: the pointer came from `Box::into_raw`, and garbage is dropped only once no
        // search can reach it.
        drop(unsafe { Box::from_raw(self.0) });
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

struct Slot<'a>(&'a AtomicU64);

impl Slot<'_> {
    #[inline(always)]
    fn set(&self, value: u64) {
        // Release pairs with the Acquire in `scan` and in `free_slot`: uses of what the slot
        // protected until now are over.
        self.0.store(value, Ordering::Release);
    }
}

impl Drop for Slot<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.set(FREE);
    }
}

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
        // SAFETY: the slot holds the entry's address, so the editor keeps it alive.
        unsafe { self.entry.as_ref() }
    }
}

/// The outcome of a search.
pub(crate) enum Found<'a, T> {
    Pinned(Pinned<'a, T>),
    /// Pinned in the thread's last slot. Drop it before the next search.
    Briefly(Pinned<'a, T>),
    Absent,
    /// The entry is being removed, or may be. The caller must ask whoever holds the editor.
    Closed,
    /// The thread has no slot, so the caller must ask whoever holds the editor.
    Unknown,
}

impl<T: Hashed> Directory<T> {
    pub(crate) fn new() -> (Self, Editor<T>) {
        let shared = Arc::new(Shared {
            table: AtomicPtr::new(Box::into_raw(Box::new(Table::new(2)))),
            epoch: AtomicU64::new(0),
            len: AtomicUsize::new(0),
            rows: PerThread::new(),
            orphans: std::sync::OnceLock::new(),
            owns: PhantomData,
        });
        (Self(Arc::clone(&shared)), Editor { shared, used: 0, limbo: Vec::new() })
    }

    /// The number of entries. A search after this sees the insertions that it counts.
    pub(crate) fn len(&self) -> usize {
        // The fence in that search acquires the Release in `insert`.
        self.0.len.load(Ordering::Relaxed)
    }

    /// Searches the calling thread's cache, without a fence. `hint` is as given to [`Self::find`].
    #[inline(always)]
    pub(crate) fn recall(&self, hint: u64, matches: impl Fn(&T) -> bool) -> Option<Pinned<'_, T>> {
        let row = self.0.rows.local()?;
        let set = row.cache.set(hint);
        for way in set.candidates(hint) {
            let pinned = Self::pin_cached(row, set, way)?;
            if pinned.mark().is_closed() {
                Self::replace(set, way, None);
            } else if matches(&pinned) {
                return Some(pinned.confirmed());
            }
        }
        None
    }

    /// As [`Self::recall`], for the first candidate alone, which is nearly always the one. Without
    /// the loop, a caller's values stay in registers.
    #[inline(always)]
    pub(crate) fn recall_first(
        &self,
        hint: u64,
        matches: impl FnOnce(&T) -> bool,
    ) -> Option<Pinned<'_, T>> {
        let row = self.0.rows.local()?;
        let set = row.cache.set(hint);
        let pinned = Self::pin_cached(row, set, set.candidates(hint).next()?)?;
        (matches(&pinned) && !pinned.mark().is_closed()).then(|| pinned.confirmed())
    }

    /// Evicts the closed entries with this hint from the calling thread's cache.
    pub(crate) fn forget_closed(&self, hint: u64) {
        self.recall(hint, |_| false);
    }

    /// `row` must be the calling thread's, and `set` one of its cache.
    #[inline(always)]
    fn pin_cached<'a>(row: &'a Row<T>, set: &Set<T>, way: usize) -> Option<Pinned<'a, T>> {
        let (entry, slot) = (set.get(way)?, Slot(row.slots[..HAZARDS - 1].get(row.free_slot()?)?));
        const { assert!(align_of::<T>() as u64 > LOOKING) };
        slot.set(entry.addr().get() as u64 + LOOKING);
        // A signal handler's search may have evicted it. If not, any later eviction follows the
        // store to the slot, and so publishes it.
        signal_fence();
        (set.get(way) == Some(entry)).then_some(Pinned { entry, slot })
    }

    /// Puts a pinned entry with its hint, or nothing, in a way of the calling thread's cache.
    #[cold]
    fn replace(set: &Set<T>, way: usize, new: Option<(&Pinned<'_, T>, u64)>) {
        let new =
            new.filter(|(new, _)| new.mark().enter_cache()).map(|(new, hint)| (new.entry, hint));
        if let Some(old) = set.replace(way, new) {
            // SAFETY: the entry's count still includes this cache, so the editor keeps it. Lowering
            // the count is the last use, and that touches only an atomic, as `Arc`'s own drop does.
            unsafe { old.as_ref() }.mark().leave_cache();
        }
    }

    /// Searches the table. With a `hint`, what it finds may enter the calling thread's cache.
    #[inline(always)]
    pub(crate) fn find(
        &self,
        hash: u64,
        hint: Option<u64>,
        matches: impl Fn(&T) -> bool,
    ) -> Found<'_, T> {
        let shared = &*self.0;
        let Some(row) = shared.rows.local().or_else(|| self.first_row()) else {
            return Found::Unknown;
        };
        let Some(at) = row.free_slot() else { return Found::Unknown };
        let slot = Slot(&row.slots[at]);
        slot.set(shared.epoch.load(Ordering::Relaxed) << 1 | SEARCHING);
        // Pairs with the fence in `fence_and_scan`, as the module's text explains. It also acquires
        // the Release in `end_epoch`, so what was unlinked before this epoch is gone.
        fence(Ordering::SeqCst);
        // Acquire pairs with the Release in `rebuild`: the cells and their entries are initialised.
        let table = shared.table.load(Ordering::Acquire);
        // SAFETY: the slot protects whatever this search can reach.
        let cells = unsafe { &(*table).0 };
        let mut probe = hash as usize;
        loop {
            // Acquire pairs with the Release of the cell in `insert`: the entry is initialised.
            let entry = cells[probe & (cells.len() - 1)].load(Ordering::Acquire);
            let Some(entry) = NonNull::new(entry) else { return Found::Absent };
            if entry.as_ptr() != tombstone()
                // SAFETY: as for the table.
                && let candidate = unsafe { entry.as_ref() }
                && candidate.hash() == hash
                && matches(candidate)
            {
                if candidate.mark().is_closed() {
                    return Found::Closed;
                }
                slot.set(entry.addr().get() as u64);
                let pinned = Pinned { entry, slot };
                if at + 1 == HAZARDS {
                    return Found::Briefly(pinned);
                }
                if let Some(hint) = hint
                    && let set = row.cache.set(hint)
                    && let Some(way) = set.miss()
                {
                    Self::replace(set, way, Some((&pinned, hint)));
                }
                return Found::Pinned(pinned);
            }
            probe = probe.wrapping_add(1);
        }
    }

    #[cold]
    fn first_row(&self) -> Option<&Row<T>> {
        let _section = Section::enter(&self.0.rows)?;
        let slots = || std::array::from_fn(|_| AtomicU64::new(FREE));
        self.0.rows.local_or(|| Row { slots: slots(), cache: Cache::new() })
    }
}

impl<T: Hashed> Editor<T> {
    fn table(&self) -> &Table<T> {
        // SAFETY: only the editor replaces the table, and that needs `&mut self`.
        unsafe { &*self.shared.table.load(Ordering::Relaxed) }
    }

    fn len(&self) -> usize {
        self.shared.len.load(Ordering::Relaxed)
    }

    /// Adds an entry that is not in the table.
    pub(crate) fn insert(&mut self, entry: Arc<T>) {
        if (self.used + 1) * 2 > self.table().0.len() {
            self.rebuild();
        }
        if let Some(cell) = self.table().cell_with(entry.hash(), ptr::null_mut()) {
            // Release pairs with the Acquire of the cell in `find`.
            cell.store(Arc::into_raw(entry).cast_mut(), Ordering::Release);
            self.used += 1;
            // Release pairs with the fence in a `find` that follows `Directory::len`.
            self.shared.len.store(self.len() + 1, Ordering::Release);
        }
    }

    /// Closes and unlinks an entry, which must stay closed. It is dropped by a later [`Self::reclaim`].
    pub(crate) fn remove(&mut self, entry: &Arc<T>) {
        if let Some(cell) = self.table().cell_with(entry.hash(), Arc::as_ptr(entry).cast_mut()) {
            entry.mark().set_closed(true);
            // SAFETY: the cell held one count of the `Arc`, which is taken out exactly once.
            let entry = unsafe { Arc::from_raw(cell.swap(tombstone(), Ordering::Relaxed)) };
            // A read-modify-write, so that it passes on the Release of the insertions before it.
            self.shared.len.fetch_sub(1, Ordering::Relaxed);
            self.retire(Garbage::Entry(entry));
        }
    }

    /// Moves the entries to a table without tombstones that is at most a third full.
    fn rebuild(&mut self) {
        let table = Table::new(((self.len() + 1) * 3).next_power_of_two());
        for entry in self.table().entries() {
            // SAFETY: the table holds a count of each of its entries.
            let cell = table.cell_with(unsafe { &*entry }.hash(), ptr::null_mut());
            cell.inspect(|cell| cell.store(entry, Ordering::Relaxed));
        }
        // Release pairs with the Acquire of the table in `find`.
        let old = self.shared.table.swap(Box::into_raw(Box::new(table)), Ordering::Release);
        self.used = self.len();
        self.retire(Garbage::Table(OldTable(old)));
        self.reclaim();
    }

    fn retire(&mut self, garbage: Garbage<T>) {
        self.limbo.push((self.end_epoch(), garbage));
    }

    pub(crate) fn epoch(&self) -> u64 {
        self.shared.epoch.load(Ordering::Relaxed)
    }

    /// Returns the epoch that has ended. Searches of later ones see all that was stored before.
    fn end_epoch(&self) -> u64 {
        // Release pairs with the fence that follows the load of the epoch in `find`.
        self.shared.epoch.fetch_add(1, Ordering::Release)
    }

    /// Ends the epoch, and then does as [`Self::scan`]. A search of the table that is not among the
    /// results either has ended and dropped its pin, or sees all that was stored before this call.
    pub(crate) fn publish(&mut self) -> (u64, HashSet<usize>) {
        self.end_epoch();
        self.fence_and_scan()
    }

    fn fence_and_scan(&self) -> (u64, HashSet<usize>) {
        // Pairs with the fence in `find`, as the module's text explains.
        fence(Ordering::SeqCst);
        self.scan(true)
    }

    /// Drops what no search can be using. Returns the addresses of the removed entries that one
    /// still may: any other removed entry has seen its last use through the directory.
    pub(crate) fn reclaim(&mut self) -> HashSet<usize> {
        if self.limbo.is_empty() {
            return HashSet::new();
        }
        // Check the caches before the slots. A thread can pin an entry that it has cached, but
        // cannot cache one that is closed.
        let cached = self.limbo.iter().filter_map(|(_, garbage)| match garbage {
            Garbage::Entry(entry) if entry.mark().is_cached() => Some(Arc::as_ptr(entry).addr()),
            _ => None,
        });
        let cached: Vec<_> = cached.collect();
        let (oldest_search, mut pinned) = self.fence_and_scan();
        pinned.extend(cached);
        let address = |garbage: &Garbage<T>| match garbage {
            Garbage::Entry(entry) => Some(Arc::as_ptr(entry).addr()),
            Garbage::Table(_) => None,
        };
        self.limbo.retain(|(epoch, garbage)| {
            *epoch >= oldest_search || address(garbage).is_some_and(|at| pinned.contains(&at))
        });
        self.limbo.shrink_to(self.limbo.len() * 2);
        self.limbo.iter().filter_map(|(_, garbage)| address(garbage)).collect()
    }

    /// The addresses of the entries that searches have returned, and whose pins still live.
    pub(crate) fn held(&self) -> HashSet<usize> {
        self.scan(false).1
    }

    /// The epoch of the oldest search in progress, and the addresses of the pinned entries. With
    /// `looked_at`, also of those that a search is looking at in its cache.
    fn scan(&self, looked_at: bool) -> (u64, HashSet<usize>) {
        let (mut oldest_search, mut pinned) = (u64::MAX, HashSet::new());
        for slot in self.shared.rows.iter().flat_map(|row| &row.slots) {
            // Acquire pairs with the Release in `Slot::set`.
            match slot.load(Ordering::Acquire) {
                FREE => {}
                epoch if epoch & SEARCHING != 0 => oldest_search = oldest_search.min(epoch >> 1),
                address if address & LOOKING != 0 && !looked_at => {}
                address => _ = pinned.insert((address & !LOOKING) as usize),
            }
        }
        (oldest_search, pinned)
    }
}

impl<T> Drop for Editor<T> {
    fn drop(&mut self) {
        // There is one editor, so this is the first and only time.
        let _ = self.shared.orphans.set(std::mem::take(&mut self.limbo));
    }
}

impl<T> Drop for Shared<T> {
    fn drop(&mut self) {
        // SAFETY: the table came from `Box::into_raw`, and with both sides gone it has no users.
        let table = unsafe { Box::from_raw(self.table.load(Ordering::Relaxed)) };
        // SAFETY: the table holds one count of each of its entries.
        table.entries().for_each(|entry| drop(unsafe { Arc::from_raw(entry) }));
    }
}
