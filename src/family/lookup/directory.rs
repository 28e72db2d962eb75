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
//! The fence costs more than the rest of a search. So the [`LookupRow`] also has a cache of entries that
//! the thread has found before. A cache hit fills a slot too, but needs no fence, because the cache
//! keeps the entry alive.
//!
//! The editor closes an entry when it unlinks it. After that, no cache takes the entry and no
//! search returns it. The editor relies on the slots only once the last cache has dropped the
//! entry. The Release on that count makes those threads' slots visible to it. So that it need
//! not wait for long, it asks those threads to evict the entry, or does so itself if nobody has their
//! thread index.

use super::cache::Mark;
pub(crate) use super::row::Pinned;
use super::row::{Hazard, LookupRow};
use super::table::{Cell, Table};
use crate::shard::{PerThread, Section};
use crate::sync::{AtomicPtr, AtomicU64, AtomicUsize, Ordering, fence};
use std::collections::HashSet;
use std::marker::PhantomData;
use std::sync::Arc;

/// An entry, which knows its hash.
pub(crate) trait Hashed: Send + Sync {
    fn hash(&self) -> u32;
    /// The same one at every call.
    fn mark(&self) -> &Mark;
}

/// The searchers' side.
pub(crate) struct Directory<T>(Arc<Shared<T>>);

struct Shared<T> {
    /// From `Box::into_raw`, and never null.
    table: AtomicPtr<Table<T>>,
    epoch: AtomicU64,
    len: AtomicUsize,
    rows: PerThread<LookupRow<T>>,
    /// What an editor that was dropped could not yet free.
    orphans: std::sync::OnceLock<Box<Limbo<T>>>,
    owns: PhantomData<Arc<T>>,
}

/// The one writer's side.
pub(crate) struct Editor<T> {
    shared: Arc<Shared<T>>,
    /// Cells that hold an entry or a tombstone.
    used: usize,
    limbo: Limbo<T>,
}

/// What was unlinked, each with the last epoch in which a search could find it.
struct Limbo<T> {
    entries: Vec<Removed<T>>,
    tables: Vec<(u64, OldTable<T>)>,
}

impl<T> Default for Limbo<T> {
    fn default() -> Self {
        Self { entries: Vec::new(), tables: Vec::new() }
    }
}

struct Removed<T> {
    entry: Arc<T>,
    epoch: u64,
    /// Whether a cache had it when that was last checked.
    is_cached: bool,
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

/// The outcome of a search.
pub(crate) enum SearchResult<'a, T> {
    Pinned(Pinned<'a, T>),
    /// Pinned in the thread's last slot. Drop it before the next search.
    Briefly(Pinned<'a, T>),
    Absent,
    /// The entry is being removed, or may be. The caller must ask whoever holds the editor.
    Closed,
    /// The thread has no slot, so the caller must ask whoever holds the editor.
    Unknown,
}

impl<'a, T> SearchResult<'a, T> {
    /// The entry, if its pin may be kept.
    #[inline(always)]
    pub(crate) fn pinned(self) -> Option<Pinned<'a, T>> {
        match self {
            Self::Pinned(entry) => Some(entry),
            _ => None,
        }
    }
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
        (Self(Arc::clone(&shared)), Editor { shared, used: 0, limbo: Limbo::default() })
    }

    /// The number of entries. A search after this sees the insertions that it counts.
    pub(crate) fn len(&self) -> usize {
        // The fence in that search acquires the Release in `insert`.
        self.0.len.load(Ordering::Relaxed)
    }

    /// Searches the calling thread's cache, without a fence. `hint` is as given to [`Self::find`].
    #[inline(always)]
    pub(crate) fn recall(&self, hint: u64, matches: impl Fn(&T) -> bool) -> Option<Pinned<'_, T>> {
        self.0.rows.local()?.recall(hint, matches)
    }

    /// See [`LookupRow::recall_first`].
    #[inline(always)]
    pub(crate) fn recall_first(
        &self,
        hint: u64,
        matches: impl FnOnce(&T) -> bool,
    ) -> Option<Pinned<'_, T>> {
        self.0.rows.local()?.recall_first(hint, matches)
    }

    /// Evicts the entries that have been removed from the calling thread's cache.
    pub(crate) fn forget_closed(&self) {
        if let Some(row) = self.0.rows.local().filter(|row| row.is_stale()) {
            row.evict_closed();
        }
    }

    /// Searches the table. With a `hint`, what it finds may enter the calling thread's cache.
    #[inline(always)]
    pub(crate) fn find(
        &self,
        hash: u32,
        hint: Option<u64>,
        matches: impl Fn(&T) -> bool,
    ) -> SearchResult<'_, T> {
        let shared = &*self.0;
        let Some(row) = shared.rows.local().or_else(|| self.first_row()) else {
            return SearchResult::Unknown;
        };
        let lasting = row.slot_for_search();
        let is_brief = lasting.is_none();
        let Some(slot) = lasting.or_else(|| row.last_slot()) else { return SearchResult::Unknown };
        slot.begin_search(shared.epoch.load(Ordering::Relaxed));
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
            let cell = Cell(cells[probe & (cells.len() - 1)].load(Ordering::Acquire));
            if cell.0.is_null() {
                return SearchResult::Absent;
            }
            if let Some(entry) = cell.candidate(hash)
                // SAFETY: as for the table.
                && let candidate = unsafe { entry.as_ref() }
                && candidate.hash() == hash
                && matches(candidate)
            {
                if candidate.mark().is_closed() {
                    return SearchResult::Closed;
                }
                // SAFETY: this search has found it, under this slot.
                let pinned = unsafe { slot.pin(entry) };
                if is_brief {
                    return SearchResult::Briefly(pinned);
                }
                if let Some(hint) = hint {
                    row.missed(&pinned, hint);
                }
                return SearchResult::Pinned(pinned);
            }
            probe = probe.wrapping_add(1);
        }
    }

    #[cold]
    fn first_row(&self) -> Option<&LookupRow<T>> {
        let _section = Section::enter(&self.0.rows)?;
        self.0.rows.local_or(LookupRow::new)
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

    /// Finds an entry, even if it is closed.
    pub(crate) fn get(&self, hash: u32, matches: impl Fn(&T) -> bool) -> Option<&T> {
        let cells = self.table().probe(hash).take_while(|(_, held)| !held.0.is_null());
        // SAFETY: the table holds a count of each of its entries, and removing one needs `&mut self`.
        let mut entries =
            cells.filter_map(|(_, held)| Some(unsafe { held.candidate(hash)?.as_ref() }));
        entries.find(|entry| entry.hash() == hash && matches(entry))
    }

    /// Adds an entry that is not in the table.
    pub(crate) fn insert(&mut self, entry: Arc<T>) {
        if (self.used + 1) * 2 > self.table().0.len() {
            self.rebuild();
        }
        let hash = entry.hash();
        let (cell, was_unused) = self.table().vacancy(hash);
        // Release pairs with the Acquire of the cell in `find`.
        cell.store(Cell::of(Arc::into_raw(entry), hash).0, Ordering::Release);
        if was_unused {
            self.used += 1;
        }
        // Release pairs with the fence in a `find` that follows `Directory::len`.
        self.shared.len.store(self.len() + 1, Ordering::Release);
    }

    /// Closes and unlinks an entry, which must stay closed. It is dropped by a later [`Self::reclaim`].
    /// `hint` gives what searches for it have given.
    pub(crate) fn remove(&mut self, entry: &Arc<T>, hint: impl FnOnce() -> u64) {
        let wanted = Cell::of(Arc::as_ptr(entry), entry.hash());
        let found = self.table().probe(entry.hash()).find(|(_, held)| held.0 == wanted.0);
        let Some((cell, Some(linked))) = found.map(|(cell, held)| (cell, held.entry())) else {
            return;
        };
        entry.mark().set_closed(true);
        cell.store(Cell::tombstone().0, Ordering::Relaxed);
        // SAFETY: the cell held one count of the `Arc`, which is taken out exactly once.
        let entry = unsafe { Arc::from_raw(linked.as_ptr()) };
        // A read-modify-write, so that it passes on the Release of the insertions before it.
        self.shared.len.fetch_sub(1, Ordering::Relaxed);
        self.ask_caches_to_evict(&entry, hint);
        self.limbo.entries.push(Removed { entry, epoch: self.end_epoch(), is_cached: true });
        if self.table().0.len() / 16 > self.len() {
            self.rebuild();
        }
    }

    /// The entry must be closed.
    pub(crate) fn ask_caches_to_evict(&self, entry: &T, hint: impl FnOnce() -> u64) {
        if entry.mark().is_cached() {
            let hint = hint();
            for row in self.shared.rows.iter() {
                row.ask_to_evict(entry, hint);
            }
        }
    }

    /// Does what was asked of the caches whose thread index nobody has.
    pub(crate) fn evict_for_ended_threads(&self) {
        self.shared.rows.for_each_unused(LookupRow::is_stale, LookupRow::evict_closed);
    }

    /// Moves the entries to a table without tombstones that is at most a third full.
    fn rebuild(&mut self) {
        let table = Table::new(((self.len() + 1) * 3).next_power_of_two());
        for entry in self.table().entries() {
            // SAFETY: the table holds a count of each of its entries.
            let hash = unsafe { entry.as_ref() }.hash();
            table.vacancy(hash).0.store(Cell::of(entry.as_ptr(), hash).0, Ordering::Relaxed);
        }
        // Release pairs with the Acquire of the table in `find`.
        let old = self.shared.table.swap(Box::into_raw(Box::new(table)), Ordering::Release);
        self.used = self.len();
        self.limbo.tables.push((self.end_epoch(), OldTable(old)));
        let (oldest_search, _) = self.fence_and_scan();
        self.free_tables(oldest_search);
    }

    fn free_tables(&mut self, oldest_search: u64) {
        self.limbo.tables.retain(|(epoch, _)| *epoch >= oldest_search);
        self.limbo.tables.shrink_to_fit();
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

    /// Drops what no search can be using, and marks those entries as
    /// [unreachable](Mark::is_unreachable).
    pub(crate) fn reclaim(&mut self) {
        if self.limbo.entries.is_empty() && self.limbo.tables.is_empty() {
            return;
        }
        self.evict_for_ended_threads();
        // Check the caches before the slots. A thread can pin an entry that it has cached, but
        // cannot cache one that is closed.
        for removed in &mut self.limbo.entries {
            removed.is_cached = removed.entry.mark().is_cached();
        }
        let (oldest_search, pinned) = self.fence_and_scan();
        self.free_tables(oldest_search);
        self.limbo.entries.retain(|Removed { entry, epoch, is_cached }| {
            let is_reachable = *is_cached
                || *epoch >= oldest_search
                || pinned.contains(&Arc::as_ptr(entry).addr());
            if !is_reachable {
                entry.mark().set_unreachable();
            }
            is_reachable
        });
        self.limbo.entries.shrink_to(self.limbo.entries.len() * 2);
    }

    /// The addresses of the entries that searches have returned, and whose pins still live.
    pub(crate) fn held(&self) -> HashSet<usize> {
        self.scan(false).1
    }

    /// The epoch of the oldest search in progress, and the addresses of the pinned entries. With
    /// `looked_at`, also of those that a search is looking at in its cache.
    fn scan(&self, looked_at: bool) -> (u64, HashSet<usize>) {
        let mut oldest_search = u64::MAX;
        let mut pinned = HashSet::new();
        for hazard in self.shared.rows.iter().flat_map(LookupRow::hazards) {
            match hazard {
                Hazard::Search { epoch } => oldest_search = oldest_search.min(epoch),
                Hazard::Look { .. } if !looked_at => {}
                Hazard::Look { address } | Hazard::Pin { address } => {
                    pinned.insert(address);
                }
            }
        }
        (oldest_search, pinned)
    }
}

impl<T> Drop for Editor<T> {
    fn drop(&mut self) {
        // There is one editor, so this is the first and only time.
        let _ = self.shared.orphans.set(Box::new(std::mem::take(&mut self.limbo)));
    }
}

impl<T> Drop for Shared<T> {
    fn drop(&mut self) {
        // SAFETY: the table came from `Box::into_raw`, and with both sides gone it has no users.
        let table = unsafe { Box::from_raw(self.table.load(Ordering::Relaxed)) };
        for entry in table.entries() {
            // SAFETY: the table holds one count of each of its entries.
            drop(unsafe { Arc::from_raw(entry.as_ptr()) });
        }
    }
}
