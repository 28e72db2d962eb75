//! Changing a [directory](super::directory), and freeing the entries and tables that have been taken out of it.
//!
//! [`Editor`] changes the table and [`Unlinked`] frees the entries. They are separate types so that an insertion
//! need not wait while many entries are freed.

use super::directory::{Directory, EntryCounts, Hazards, Shared};
use super::entry::Entry;
use super::table::{Cell, Table};
use crate::sync::Ordering;
use std::ptr::NonNull;
use std::sync::Arc;

/// The table's one writer.
pub(crate) struct Editor<T: Entry> {
    shared: Arc<Shared<T>>,
    /// Cells that hold an entry or a tombstone.
    used: usize,
    /// The tables that have been replaced, each with the last epoch in which a search could find that table.
    old_tables: Vec<(u64, OldTable<T>)>,
}

/// The entries that have been removed, and that searches may still be using.
pub(crate) struct Unlinked<T: Entry> {
    shared: Arc<Shared<T>>,
    entries: Vec<Removed<T>>,
    /// How many of `entries`, from the first on, the caches have been asked to evict.
    asked: usize,
    /// The number of threads' rows at the last [`Self::reclaim`].
    rows: usize,
}

struct Removed<T: Entry> {
    entry: T::Owner,
    /// The last epoch in which a search could find the entry.
    epoch: u64,
    /// Whether a cache had the entry at the last [`Unlinked::reclaim`].
    is_cached: bool,
}

/// A table that has been replaced. Dropping it frees the cells, but not the entries. It is not a `Box`, as searches
/// may still be reading the table.
struct OldTable<T>(*mut Table<T>);

// SAFETY: an `OldTable` owns only the cells, which are atomics.
unsafe impl<T> Send for OldTable<T> {}

impl<T> Drop for OldTable<T> {
    fn drop(&mut self) {
        // SAFETY: the pointer came from `Box::into_raw`, and an old table is dropped only once no
        // search can reach it.
        drop(unsafe { Box::from_raw(self.0) });
    }
}

impl<T: Entry> Editor<T> {
    /// Creates an empty directory, and returns its parts for searching, for editing and for freeing.
    pub(crate) fn new() -> (Directory<T>, Self, Unlinked<T>) {
        let shared = Arc::new(Shared::new());
        let editor = Self { shared: Arc::clone(&shared), used: 0, old_tables: Vec::new() };
        let unlinked =
            Unlinked { shared: Arc::clone(&shared), entries: Vec::new(), asked: 0, rows: 0 };
        (Directory(shared), editor, unlinked)
    }

    fn table(&self) -> &Table<T> {
        // SAFETY: only the editor replaces the table, and that needs `&mut self`.
        unsafe { &*self.shared.table.load(Ordering::Relaxed) }
    }

    pub(crate) fn len(&self) -> usize {
        self.shared.counts().len()
    }

    /// Finds an entry, even if it is closed.
    pub(crate) fn get(&self, hash: u32, matches: impl Fn(&T) -> bool) -> Option<&T> {
        let cells = self.table().probe(hash).take_while(|(_, held)| !held.0.is_null());
        // SAFETY: each cell owns its entry, and removing one needs `&mut self`.
        let mut entries =
            cells.filter_map(|(_, held)| Some(unsafe { held.candidate(hash)?.as_ref() }));
        entries.find(|entry| matches(entry))
    }

    /// Adds an entry that is not in the table.
    pub(crate) fn insert(&mut self, entry: T::Owner) {
        if (self.used + 1) * 2 > self.table().0.len() {
            self.rebuild();
        }
        let hash = entry.address().hash;
        let (cell, was_unused) = self.table().vacancy(hash);
        // Release pairs with the Acquire of the cell in `search_table`.
        cell.store(Cell::of(T::into_raw(entry), hash).0, Ordering::Release);
        if was_unused {
            self.used += 1;
        }
        // Release pairs with the fence in a search that follows `Directory::counts`.
        self.shared.counts.fetch_add(EntryCounts::INSERTION, Ordering::Release);
    }

    /// Closes an entry and takes it out of the table. Returns `None` if the table does not have the entry.
    fn unlink(&mut self, entry: &T) -> Option<Removed<T>> {
        let wanted = Cell::of(NonNull::from(entry), entry.address().hash);
        let mut cells =
            self.table().probe(entry.address().hash).take_while(|(_, held)| !held.0.is_null());
        let (cell, held) = cells.find(|(_, held)| held.0 == wanted.0)?;
        let linked = held.entry()?;
        entry.mark().set_closed(true);
        // A read-modify-write, so that it passes on the Release of the insertions before it.
        self.shared.counts.fetch_add(EntryCounts::REMOVAL, Ordering::Relaxed);
        // Release pairs with the Acquire of the cell in `search_table`: a search that misses the entry
        // then sees the new entry counts.
        cell.store(Cell::tombstone().0, Ordering::Release);
        // SAFETY: the cell owned the entry, and no longer has it.
        let entry = unsafe { T::from_raw(linked) };
        Some(Removed { entry, epoch: self.end_epoch(), is_cached: true })
    }

    /// Moves the entries to a table without tombstones that is at most a third full.
    fn rebuild(&mut self) {
        let table = Table::new(((self.len() + 1) * 3).next_power_of_two());
        for entry in self.table().entries() {
            // SAFETY: each cell owns its entry.
            let hash = unsafe { entry.as_ref() }.address().hash;
            table.vacancy(hash).0.store(Cell::of(entry, hash).0, Ordering::Relaxed);
        }
        // Release pairs with the Acquire of the table in `search_table`.
        let old = self.shared.table.swap(Box::into_raw(Box::new(table)), Ordering::Release);
        self.used = self.len();
        self.old_tables.push((self.end_epoch(), OldTable(old)));
        self.free_old_tables();
    }

    /// Frees the replaced tables that no search can be reading.
    pub(crate) fn free_old_tables(&mut self) {
        if !self.old_tables.is_empty() {
            let oldest_search = self.shared.fence_and_scan().oldest_search;
            self.old_tables.retain(|(epoch, _)| *epoch >= oldest_search);
            self.old_tables.shrink_to_fit();
        }
    }

    /// Advances the epoch, and returns the one that has ended. A search in a later epoch sees all that was stored
    /// before this call.
    fn end_epoch(&self) -> u64 {
        // Release pairs with the fence that follows the load of the epoch in `search_table`.
        self.shared.epoch.fetch_add(1, Ordering::Release)
    }

    /// Ends the epoch and returns it, with what the slots protect afterwards. A search of the table that is not
    /// among the returned hazards either has ended and dropped its pin, or sees all that was stored before this
    /// call.
    pub(crate) fn publish(&mut self) -> (u64, Hazards) {
        (self.end_epoch(), self.shared.fence_and_scan())
    }
}

impl<T: Entry> Unlinked<T> {
    /// Closes and unlinks an entry, which must stay closed. The entry is dropped by a later [`Self::reclaim`].
    /// Returns false if the table did not have it.
    pub(crate) fn remove(&mut self, editor: &mut Editor<T>, entry: &T) -> bool {
        assert!(Arc::ptr_eq(&self.shared, &editor.shared), "the two are of one directory");
        self.entries.reserve(1);
        let Some(removed) = editor.unlink(entry) else { return false };
        self.entries.push(removed);
        if editor.table().0.len() / 16 > editor.len() {
            editor.rebuild();
        }
        true
    }

    /// Evicts these closed entries from the caches that the calling thread may change, and asks the other threads
    /// that have cached them to evict them.
    pub(crate) fn evict<'a>(&self, closed: impl Iterator<Item = &'a T>) {
        self.shared.rows.ask_to_evict(closed);
        self.shared.rows.evict_where_possible();
    }

    /// Marks the removed entries that no search can be using as [unreachable](super::Mark::is_unreachable), and
    /// drops them. The time that this takes grows with [`Self::rows`].
    pub(crate) fn reclaim(&mut self) {
        if self.entries.is_empty() {
            return;
        }
        self.evict(self.entries[self.asked..].iter().map(|removed| &*removed.entry));
        // Check the caches before the slots. A thread can pin an entry that it has cached, but
        // cannot cache one that is closed.
        for removed in &mut self.entries {
            removed.is_cached = removed.entry.mark().is_cached();
        }
        let hazards = self.shared.fence_and_scan();
        self.entries.retain(|Removed { entry, epoch, is_cached }| {
            let is_reachable =
                *is_cached || *epoch >= hazards.oldest_search || hazards.is_in_slot(&**entry);
            if !is_reachable {
                entry.mark().set_unreachable();
            }
            is_reachable
        });
        self.entries.shrink_to(self.entries.len() * 2);
        self.asked = self.entries.len();
        self.rows = hazards.rows;
    }

    /// About how many threads have searched the directory.
    pub(crate) fn rows(&self) -> usize {
        self.rows
    }

    /// What the slots protect, without a fence.
    pub(crate) fn hazards(&self) -> Hazards {
        self.shared.scan()
    }
}

impl<T: Entry> Drop for Editor<T> {
    fn drop(&mut self) {
        self.shared.adopt(std::mem::take(&mut self.old_tables));
    }
}

impl<T: Entry> Drop for Unlinked<T> {
    fn drop(&mut self) {
        self.shared.adopt(std::mem::take(&mut self.entries));
    }
}
