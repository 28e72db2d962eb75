//! A pool in which a thread finds its own row by its index.
//!
//! The table of indexes is only a cache. The pool knows each row's owner, so a search finds the row
//! again if its entry was cleared, or was lost while the table grew.

use super::chunks::{allocate, padded};
use super::lazy::Lazy;
use super::pool::{Pool, PoolRow};
use super::thread::{self, CrateCopy};
use crate::compat::cold_path;
use crate::sync::{AtomicPtr, INLINE_INDEXES, Ordering};
use crossbeam_utils::CachePadded;
use std::ptr;

/// A header, followed in memory by `len` entries. Each entry is null or points to the row of one
/// thread index. Only the thread that holds the index follows the pointer, and handing the index
/// over orders each holder after the last. So entries can be relaxed.
#[repr(C)]
struct Table<T> {
    len: usize,
    /// The table that this one replaced, which threads may still be reading.
    older: *mut Self,
    entries: [AtomicPtr<PoolRow<T>>; 0],
}

impl<T> Table<T> {
    fn bytes(len: usize) -> usize {
        size_of::<Self>() + len * size_of::<AtomicPtr<PoolRow<T>>>()
    }

    /// # Safety
    /// `table` is null, or a whole table that lives for `'a`.
    #[inline(always)]
    unsafe fn entries<'a>(table: *mut Self) -> Option<&'a [AtomicPtr<PoolRow<T>>]> {
        // SAFETY: `len` initialised entries follow the header, in the same allocation.
        (!table.is_null()).then(|| unsafe {
            &*ptr::slice_from_raw_parts((&raw const (*table).entries).cast(), (*table).len)
        })
    }

    /// Returns the table that this one replaced.
    ///
    /// # Safety
    /// `table` came from [`PerThread::grow`], and is never used again.
    unsafe fn free(table: *mut Self) -> *mut Self {
        // SAFETY: the header is initialised, and `grow` allocated it with this layout.
        unsafe {
            let Self { len, older, .. } = *table;
            std::alloc::dealloc(table.cast(), padded(Self::bytes(len)));
            older
        }
    }
}

#[repr(C)]
pub(crate) struct PerThread<T> {
    /// The copy of this crate that created the pool. Another copy gets no row, because its indexes
    /// belong to other threads.
    crate_copy: CrateCopy,
    /// The entries of the lowest indexes, which save two loads.
    inline: [AtomicPtr<PoolRow<T>>; INLINE_INDEXES],
    /// The entries of the rest. Null until one of those has a row.
    table: AtomicPtr<Table<T>>,
    pool: Pool<T>,
}

impl<T> PerThread<T> {
    pub(crate) fn new() -> Self {
        Self::owned_by(CrateCopy::here())
    }

    fn owned_by(crate_copy: CrateCopy) -> Self {
        let inline = std::array::from_fn(|_| AtomicPtr::new(ptr::null_mut()));
        Self { crate_copy, inline, table: AtomicPtr::new(ptr::null_mut()), pool: Pool::new() }
    }

    #[inline(always)]
    fn table(&self) -> *mut Table<T> {
        // Acquire pairs with the Release in `grow`: the table is initialised.
        self.table.load(Ordering::Acquire)
    }

    #[inline(always)]
    fn entry(&self, index: usize) -> Option<&AtomicPtr<PoolRow<T>>> {
        if index < INLINE_INDEXES {
            return self.inline.get(index);
        }
        cold_path();
        // SAFETY: a table that was published lives as long as `self`.
        unsafe { Table::entries(self.table()) }?.get(index - INLINE_INDEXES)
    }

    /// The calling thread's value, if the table has it.
    #[inline(always)]
    pub(crate) fn local(&self) -> Option<&T> {
        self.of_index(self.crate_copy.index()?)
    }

    #[inline(always)]
    fn further_row(&self, index: usize) -> *mut PoolRow<T> {
        cold_path();
        self.entry(index).map_or(ptr::null_mut(), |entry| entry.load(Ordering::Relaxed))
    }

    /// `index` must be what the copy of this crate that made the pool has just given the calling thread.
    #[inline(always)]
    fn of_index(&self, index: usize) -> Option<&T> {
        // With a load of its own, the usual case needs no instruction to compute the address.
        let row = match self.inline.get(index) {
            Some(entry) => entry.load(Ordering::Relaxed),
            None => self.further_row(index),
        };
        // SAFETY: an entry is null, or a row that lives as long as `self` and was initialised by
        // this thread or by an earlier holder of its index.
        unsafe { row.as_ref() }.map(|row| &**row)
    }

    /// The calling thread's value, made on first use; `None` if the thread has no index.
    /// The caller must hold a `Section`, as this may allocate.
    pub(crate) fn local_or(&self, make: impl FnOnce() -> T) -> Option<&T> {
        let index = (self.crate_copy == CrateCopy::here()).then(thread::index_or_claim)??;
        let found = self.pool.rows().find(|row| row.owner() == Some(index));
        let row = found.unwrap_or_else(|| self.pool.add_owned(index, make(), ()));
        loop {
            match self.entry(index) {
                Some(entry) => break entry.store(ptr::from_ref(row).cast_mut(), Ordering::Relaxed),
                None => self.grow(index - INLINE_INDEXES),
            }
        }
        Some(row)
    }

    /// Makes [`Self::local`] miss for that thread, until its next [`Self::local_or`].
    pub(super) fn forget(&self, index: usize) {
        if let Some(entry) = self.entry(index) {
            entry.store(ptr::null_mut(), Ordering::Relaxed);
        }
    }

    /// Tries to replace the table with one that has entry `at`. It fails only if another thread has
    /// just installed a larger table.
    fn grow(&self, at: usize) {
        let older = self.table();
        // SAFETY: as in `entry`.
        let known = unsafe { Table::entries(older) }.unwrap_or_default();
        if at < known.len() {
            return;
        }
        // The header is as large as two entries.
        let len = (at + 3).next_power_of_two().max(INLINE_INDEXES) - 2;
        let table = allocate(Table::<T>::bytes(len)).cast::<Table<T>>().as_ptr();
        // SAFETY: the allocation has room for the header and `len` entries, and is not shared yet.
        unsafe {
            table.write(Table { len, older, entries: [] });
            let entries = (&raw mut (*table).entries).cast::<AtomicPtr<PoolRow<T>>>();
            for at in 0..len {
                let row = known.get(at).map_or(ptr::null_mut(), |old| old.load(Ordering::Relaxed));
                entries.add(at).write(AtomicPtr::new(row));
            }
        }
        // Release pairs with the Acquire in `table`.
        if self.table.compare_exchange(older, table, Ordering::Release, Ordering::Relaxed).is_err()
        {
            // SAFETY: it was made above, and nobody else has seen it.
            unsafe { Table::free(table) };
        }
    }

    /// Runs `work` if no thread has the row, and keeps every thread from getting it meanwhile.
    pub(super) fn while_unused(&self, row: &PoolRow<T>, work: impl FnOnce()) {
        if let Some(index) = row.owner() {
            if self.crate_copy == CrateCopy::here() {
                thread::while_unclaimed(index, work);
            }
        } else if let Some(_held) = row.try_borrow() {
            work();
        }
    }

    /// Calls `work` with each value that is `wanted` and whose thread has ended, as its only user.
    pub(crate) fn for_each_unused(&self, wanted: impl Fn(&T) -> bool, work: impl Fn(&T)) {
        for row in self.pool.rows().filter(|row| wanted(row)) {
            self.while_unused(row, || work(row));
        }
    }

    pub(super) fn pool(&self) -> &Pool<T> {
        &self.pool
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &T> {
        self.pool.rows().map(|row| &**row)
    }
}

/// The shards of an instrument, which take no room until a thread needs one. Their table has cache lines
/// of its own, because every record call reads it.
#[repr(C)]
pub(super) struct LazyShards<T> {
    /// The copy of this crate that created the instrument, even if another is the first to record.
    crate_copy: CrateCopy,
    shards: Lazy<CachePadded<PerThread<T>>>,
}

impl<T> LazyShards<T> {
    pub(super) fn new() -> Self {
        Self { shards: Lazy::new(), crate_copy: CrateCopy::here() }
    }

    #[inline(always)]
    pub(super) fn get(&self) -> Option<&PerThread<T>> {
        self.shards.get().map(|shards| &**shards)
    }

    /// This may allocate.
    pub(super) fn made(&self) -> &PerThread<T> {
        self.shards.get_or(|| CachePadded::new(PerThread::owned_by(self.crate_copy)))
    }

    /// See [`PerThread::local`].
    #[inline(always)]
    pub(super) fn local(&self) -> Option<&T> {
        // In this order, a cold series loads only the one word.
        self.get()?.of_index(self.crate_copy.index()?)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &T> {
        self.get().into_iter().flat_map(PerThread::iter)
    }
}

impl<T> Drop for PerThread<T> {
    fn drop(&mut self) {
        let mut table = self.table.load(Ordering::Relaxed);
        while !table.is_null() {
            // SAFETY: each published table is on the chain once, and `&mut self` rules out users.
            table = unsafe { Table::free(table) };
        }
    }
}
