//! A fixed table of cache-aligned runs, each allocated on first touch.

use crate::sync::{AtomicPtr, Ordering};
use crossbeam_utils::CachePadded;
use std::alloc::{self, Layout};
use std::marker::PhantomData;
use std::ptr;

/// `N` pages of `len` items, or of `len << page` items if `DOUBLING`. Page numbers wrap at `N`.
/// A page shares no cache line with anything else, and stays until the table is dropped.
#[repr(C)]
pub(super) struct Pages<T, const N: usize, const DOUBLING: bool = false> {
    len: usize,
    table: [AtomicPtr<T>; N],
    owns: PhantomData<T>,
}

// SAFETY: a shared table hands out `&T`, and takes in values that the dropping thread drops.
unsafe impl<T: Send + Sync, const N: usize, const DOUBLING: bool> Sync for Pages<T, N, DOUBLING> {}

impl<T, const N: usize, const DOUBLING: bool> Pages<T, N, DOUBLING> {
    pub(super) fn new(len: usize) -> Self {
        let table = std::array::from_fn(|_| AtomicPtr::new(ptr::null_mut()));
        Self { len, table, owns: PhantomData }
    }

    #[inline(always)]
    pub(super) fn page_len(&self, page: usize) -> usize {
        if DOUBLING { self.len << (page % N) } else { self.len }
    }

    #[inline(always)]
    pub(super) fn get(&self, page: usize) -> Option<&[T]> {
        // Read first, so that the compiler can join it with a caller's test of the length.
        let len = self.page_len(page);
        // Acquire pairs with the Release in `allocate`: the items are initialised.
        let first = self.table[page % N].load(Ordering::Acquire);
        // SAFETY: an entry that is not null points to `page_len` initialised items, which live as
        // long as `self` and are only ever shared.
        (!first.is_null()).then(|| unsafe { &*ptr::slice_from_raw_parts(first, len) })
    }

    pub(super) fn get_or_fill(&self, page: usize, fill: impl FnMut() -> T) -> &[T] {
        match self.get(page) {
            Some(items) => items,
            None => self.allocate(page, fill),
        }
    }

    #[cold]
    fn allocate(&self, page: usize, mut fill: impl FnMut() -> T) -> &[T] {
        let layout = self.layout(page);
        // SAFETY: `layout` never has size zero.
        let first = unsafe { alloc::alloc(layout) }.cast::<T>();
        if first.is_null() {
            alloc::handle_alloc_error(layout);
        }
        for at in 0..self.page_len(page) {
            // SAFETY: the allocation has room for `page_len` items and is not shared yet.
            unsafe { first.add(at).write(fill()) };
        }
        // Release pairs with the Acquire in `get`. The loser of a race reads the winner's page
        // through `get` too.
        let (entry, null) = (&self.table[page % N], ptr::null_mut());
        if entry.compare_exchange(null, first, Ordering::Release, Ordering::Relaxed).is_err() {
            // SAFETY: `first` is the page made above, and nobody else has seen it.
            unsafe { self.free(page, first) };
        }
        self.get(page).unwrap_or_default()
    }

    fn layout(&self, page: usize) -> Layout {
        let size = size_of::<T>().checked_mul(self.page_len(page));
        let align = align_of::<CachePadded<T>>();
        let layout = size.and_then(|size| Layout::from_size_align(size.max(1), align).ok());
        layout.expect("every configuration limits a page to a few megabytes").pad_to_align()
    }

    /// # Safety
    /// `first` came from `allocate(page, ..)`, and is never used again.
    unsafe fn free(&self, page: usize, first: *mut T) {
        // SAFETY: it holds `page_len` initialised items, and was allocated with this layout.
        unsafe {
            ptr::slice_from_raw_parts_mut(first, self.page_len(page)).drop_in_place();
            alloc::dealloc(first.cast(), self.layout(page));
        }
    }
}

impl<T, const N: usize, const DOUBLING: bool> Drop for Pages<T, N, DOUBLING> {
    fn drop(&mut self) {
        for page in 0..N {
            let first = self.table[page].load(Ordering::Relaxed);
            if !first.is_null() {
                // SAFETY: only `allocate` stores entries, and `&mut self` rules out other users.
                unsafe { self.free(page, first) };
            }
        }
    }
}
