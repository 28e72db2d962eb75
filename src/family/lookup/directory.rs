//! A hash table that can be searched without a lock, and whose entries can be freed.
//!
//! Each thread has a row of hazard slots on its own cache line. A search puts the current epoch
//! into a free slot, runs a fence, and probes the table. The slot then holds the address of the
//! entry that was found, until the [`Pinned`] is dropped. The editor unlinks an entry or a table,
//! advances the epoch, runs a fence, and reads all the slots. One of the two fences comes first:
//!
//! - If the editor's fence is first, the search does not find what was unlinked.
//! - If the searcher's fence is first, the editor sees the searcher's slot, or a later value of it. An epoch from
//!   before the unlinking protects everything that was unlinked since. An address protects that one entry. Any
//!   other value was stored with Release after the last use.
//!
//! The fence costs more than the rest of a search. So each row also has a cache of entries that
//! the thread has found before. A cache hit fills a slot too, but needs no fence, because the cache
//! keeps the entry alive.
//!
//! The editor closes an entry when it unlinks it. After that, no cache takes the entry and no search returns it.
//! The editor relies on the slots only once the last cache has dropped the entry. A cache that drops the entry
//! lowers the count in the entry's mark with Release, which makes the slots of the cache's thread visible to the
//! editor. To shorten the wait, the editor asks the threads that have cached the entry to evict it. If no thread
//! has a row's index, the editor evicts the entry from that row itself.

use super::entry::{Address, Entry};
use super::row::{Hazard, OwnRow, Pinned, Rows};
use super::table::{Cell, Table};
use crate::sync::{AtomicPtr, AtomicU64, Ordering, fence};
use std::collections::HashSet;
use std::marker::PhantomData;
use std::sync::{Arc, Mutex, PoisonError};

/// The part of a directory that threads search. [`Editor::new`](super::Editor::new) creates it.
pub(crate) struct Directory<T: Entry>(pub(super) Arc<Shared<T>>);

pub(super) struct Shared<T: Entry> {
    /// From `Box::into_raw`, and never null.
    pub(super) table: AtomicPtr<Table<T>>,
    pub(super) epoch: AtomicU64,
    /// An [`EntryCounts`].
    pub(super) counts: AtomicU64,
    pub(super) rows: Rows<T>,
    /// What an editor that was dropped could not yet free.
    unfreed: Mutex<Vec<Box<dyn Send>>>,
    owns: PhantomData<T::Owner>,
}

/// The number of entries in the low half, and the number of removals, which wraps, in the high half. If the word is
/// the same before and after a search, the directory had that many entries throughout.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct EntryCounts(u64);

impl EntryCounts {
    pub(super) const INSERTION: u64 = 1;
    pub(super) const REMOVAL: u64 = (1 << 32) - 1;

    pub(crate) fn len(self) -> usize {
        self.0 as u32 as usize
    }
}

/// What the slots of all threads protect.
pub(crate) struct Hazards {
    /// The epoch of the oldest search in progress.
    pub(crate) oldest_search: u64,
    /// The addresses of the entries that searches have returned, and whose pins still live.
    pinned: HashSet<usize>,
    /// The addresses of the entries that searches are comparing in their caches.
    looked_at: HashSet<usize>,
    /// How many rows were read.
    pub(super) rows: usize,
}

impl Hazards {
    /// Whether a search has returned the entry, and its pin still lives.
    pub(crate) fn is_held<T>(&self, entry: &T) -> bool {
        self.pinned.contains(&std::ptr::from_ref(entry).addr())
    }

    /// Whether a slot has the entry's address, even if a search is only comparing the entry's labels.
    pub(crate) fn is_in_slot<T>(&self, entry: &T) -> bool {
        self.is_held(entry) || self.looked_at.contains(&std::ptr::from_ref(entry).addr())
    }
}

/// The outcome of a search.
pub(crate) enum SearchResult<'a, T> {
    Pinned(Pinned<'a, T>),
    /// The entry is pinned in the thread's last slot. Drop the pin before the next search.
    Briefly(Pinned<'a, T>),
    NotFound,
    /// The entry is closed, so it is being removed or may be soon. The caller must look it up through the editor.
    Closed,
    /// The thread has no free slot, so the caller must look the entry up through the editor.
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

impl<T: Entry> Directory<T> {
    /// The numbers of entries and of removals. A search after this call sees every insertion that the result
    /// counts. The result counts every removal that an earlier search has seen.
    pub(crate) fn counts(&self) -> EntryCounts {
        self.0.counts()
    }

    /// The usual search, which tries one entry of the calling thread's cache.
    #[inline(always)]
    pub(crate) fn recall_first(
        &self,
        hint: u16,
        matches: impl FnOnce(&T) -> bool,
    ) -> Option<Pinned<'_, T>> {
        self.0.rows.own()?.recall_first(hint, matches)
    }

    /// Searches the calling thread's cache, without a fence.
    #[cfg(test)]
    #[allow(dead_code, reason = "the loom models use it")]
    pub(crate) fn recall(&self, hint: u16, matches: impl Fn(&T) -> bool) -> Option<Pinned<'_, T>> {
        self.0.rows.own()?.recall(hint, matches)
    }

    /// Searches the calling thread's cache, and then the table. An entry that is found in the table enters the
    /// cache only if `may_cache`.
    #[inline(always)]
    pub(crate) fn search(
        &self,
        Address { hash, hint }: Address,
        may_cache: bool,
        matches: impl Fn(&T) -> bool + Copy,
    ) -> SearchResult<'_, T> {
        let Some(row) = self.0.rows.own().or_else(|| self.0.rows.make_own()) else {
            return SearchResult::Unknown;
        };
        if let Some(entry) = row.recall(hint, matches) {
            return SearchResult::Pinned(entry);
        }
        let result = self.search_table(row, hash, matches);
        if may_cache && let SearchResult::Pinned(entry) = &result {
            row.missed(entry, hint);
        }
        result
    }

    /// Pins an entry that is not in the directory, such as the overflow series, so that the caller can treat it
    /// like one that a search has found. Returns `None` if the thread has no row or no free slot.
    pub(crate) fn pin_unlisted<'a>(&'a self, entry: &'a T::Owner) -> Option<Pinned<'a, T>> {
        let slot = self.0.rows.own()?.lasting_slot()?;
        // SAFETY: the owner is borrowed for as long as the pin lives.
        Some(unsafe { slot.pin(T::as_raw(entry)) })
    }

    #[inline(always)]
    fn search_table<'a>(
        &'a self,
        row: OwnRow<'a, T>,
        hash: u32,
        matches: impl Fn(&T) -> bool,
    ) -> SearchResult<'a, T> {
        let shared = &*self.0;
        let lasting = row.lasting_slot();
        let is_brief = lasting.is_none();
        let Some(slot) = lasting.or_else(|| row.last_slot()) else { return SearchResult::Unknown };
        slot.begin_search(shared.epoch.load(Ordering::Relaxed));
        // Pairs with the fence in `fence_and_scan`, as the module's text explains. The fence also acquires the
        // Release in `end_epoch`, so this search cannot find what was unlinked before this epoch.
        fence(Ordering::SeqCst);
        // Acquire pairs with the Release in `rebuild`: the cells and their entries are initialised.
        let table = shared.table.load(Ordering::Acquire);
        // SAFETY: the slot protects whatever this search can reach.
        let cells = unsafe { &(*table).0 };
        let mut probe = hash as usize;
        loop {
            // Acquire pairs with the Release of the cell in `insert` and in `unlink`: the entry is
            // initialised, or its removal is counted.
            let cell = Cell(cells[probe & (cells.len() - 1)].load(Ordering::Acquire));
            if cell.0.is_null() {
                return SearchResult::NotFound;
            }
            if let Some(entry) = cell.candidate(hash)
                // SAFETY: the slot protects whatever this search can reach, which includes the entry.
                && let candidate = unsafe { entry.as_ref() }
                && matches(candidate)
            {
                if candidate.mark().is_closed() {
                    return SearchResult::Closed;
                }
                // SAFETY: this search has found the entry while this slot held its epoch, so the slot protects the
                // entry.
                let pinned = unsafe { slot.pin(entry) };
                if is_brief {
                    return SearchResult::Briefly(pinned);
                }
                return SearchResult::Pinned(pinned);
            }
            probe = probe.wrapping_add(1);
        }
    }
}

impl<T: Entry> Shared<T> {
    pub(super) fn new() -> Self {
        Self {
            table: AtomicPtr::new(Box::into_raw(Box::new(Table::new(2)))),
            epoch: AtomicU64::new(0),
            counts: AtomicU64::new(0),
            rows: Rows::new(),
            unfreed: Mutex::default(),
            owns: PhantomData,
        }
    }

    pub(super) fn counts(&self) -> EntryCounts {
        // The fence in a later search acquires the Release of the counts in `insert`.
        EntryCounts(self.counts.load(Ordering::Relaxed))
    }

    /// Keeps `garbage` until no search is possible any more.
    pub(super) fn adopt(&self, garbage: impl Send + 'static) {
        self.unfreed.lock().unwrap_or_else(PoisonError::into_inner).push(Box::new(garbage));
    }

    /// Runs a fence, and reads all the slots. A search of the table that is not among the results either has ended
    /// and dropped its pin, or sees all that was stored before this call.
    pub(super) fn fence_and_scan(&self) -> Hazards {
        // Pairs with the fence in `search_table`, as the module's text explains.
        fence(Ordering::SeqCst);
        self.scan()
    }

    pub(super) fn scan(&self) -> Hazards {
        let [pinned, looked_at] = [HashSet::new(), HashSet::new()];
        let mut found = Hazards { oldest_search: u64::MAX, pinned, looked_at, rows: 0 };
        for row in self.rows.hazards() {
            found.rows += 1;
            for hazard in row {
                match hazard {
                    Hazard::Search { epoch } => {
                        found.oldest_search = found.oldest_search.min(epoch)
                    }
                    Hazard::Look { address } => _ = found.looked_at.insert(address),
                    Hazard::Pin { address } => _ = found.pinned.insert(address),
                }
            }
        }
        found
    }
}

impl<T: Entry> Drop for Shared<T> {
    fn drop(&mut self) {
        // SAFETY: the table came from `Box::into_raw`, and has no users, because the `Directory`, the `Editor` and
        // the `Unlinked` have all been dropped.
        let table = unsafe { Box::from_raw(self.table.load(Ordering::Relaxed)) };
        for entry in table.entries() {
            // SAFETY: each cell owns its entry.
            drop(unsafe { T::from_raw(entry) });
        }
    }
}
