//! Cache-padded rows on a list that only grows, so no row is freed before its pool.
//!
//! A row either belongs permanently to one thread index, or is borrowed by one holder at a time.
//! Nobody waits for a row. A thread that finds one taken tries the next, or adds one.

use crate::sync::{AtomicPtr, AtomicU32, Ordering, UnsafeCell};
use crossbeam_utils::CachePadded;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::ptr::{self, NonNull};

/// A part `S` that anyone may look at, and a part `P` for whoever has borrowed it.
#[repr(C)]
pub(crate) struct PoolRow<S, P = ()> {
    next: *mut CachePadded<Self>,
    /// The thread index that owns it, or [`NOBODY`].
    owner: u32,
    /// This is not an `AtomicBool`, because swapping a byte is a fifth slower on AMD processors.
    taken: AtomicU32,
    shared: S,
    private: UnsafeCell<P>,
}

const NOBODY: u32 = u32::MAX;

pub(crate) struct Pool<S, P = ()> {
    head: AtomicPtr<CachePadded<PoolRow<S, P>>>,
    owns: PhantomData<(S, P)>,
}

// SAFETY: a row owns its parts. Only its pool follows `next`.
unsafe impl<S: Send, P: Send> Send for PoolRow<S, P> {}
// SAFETY: a shared row hands out `&S`, and `&mut P` to one thread at a time.
unsafe impl<S: Sync, P: Send> Sync for PoolRow<S, P> {}
// SAFETY: a shared pool hands out its rows, and takes in values that the dropping thread drops.
unsafe impl<S: Send + Sync, P: Send> Sync for Pool<S, P> {}

/// Exclusive use of a row, until this is dropped.
pub(super) struct Borrowed<'a, S, P = ()>(&'a PoolRow<S, P>);

impl<S, P> Pool<S, P> {
    pub(super) fn new() -> Self {
        Self { head: AtomicPtr::new(ptr::null_mut()), owns: PhantomData }
    }

    #[inline(always)]
    pub(super) fn rows(&self) -> impl Iterator<Item = &PoolRow<S, P>> {
        // Acquire pairs with the Release in `push`. Every push is a read-modify-write, so this
        // sees the earlier rows initialised too.
        let mut next = self.head.load(Ordering::Acquire);
        std::iter::from_fn(move || {
            // SAFETY: a row on the list is initialised, and lives as long as `self`.
            let row: &PoolRow<S, P> = unsafe { next.as_ref() }?;
            next = row.next;
            Some(row)
        })
    }

    pub(super) fn add_borrowed(&self, shared: S, private: P) -> Borrowed<'_, S, P> {
        Borrowed(self.push(NOBODY, shared, private))
    }

    pub(super) fn add_owned(&self, index: usize, shared: S, private: P) -> &PoolRow<S, P> {
        self.push(index as u32, shared, private)
    }

    fn push(&self, owner: u32, shared: S, private: P) -> &PoolRow<S, P> {
        let row =
            Box::into_raw(Box::new(CachePadded::new(PoolRow::new(owner, true, shared, private))));
        // Release pairs with the Acquire in `rows`.
        let _ = self.head.fetch_update(Ordering::Release, Ordering::Relaxed, |head| {
            // SAFETY: nobody else can reach the row until this update succeeds.
            unsafe { &mut *row }.next = head;
            Some(row)
        });
        // SAFETY: it is initialised, and lives as long as `self`.
        unsafe { &*row }
    }
}

impl<S> Pool<S> {
    /// The first row that is free, or else a new one.
    pub(super) fn borrow_or_add(&self, make: impl FnOnce() -> S) -> Borrowed<'_, S> {
        self.rows().find_map(PoolRow::try_borrow).unwrap_or_else(|| self.add_borrowed(make(), ()))
    }
}

impl<S, P> Drop for Pool<S, P> {
    fn drop(&mut self) {
        let mut next = self.head.load(Ordering::Relaxed);
        while !next.is_null() {
            // SAFETY: each row came from `Box::into_raw` and is on the list once, and `&mut self`
            // rules out other users.
            next = unsafe { Box::from_raw(next) }.next;
        }
    }
}

/// A pool whose first row lies in the pool itself, unpadded, which saves a cache miss.
#[repr(C)]
pub(super) struct InlinePool<S, P = ()> {
    first: PoolRow<S, P>,
    more: Pool<S, P>,
}

impl<S, P> InlinePool<S, P> {
    pub(super) fn new(shared: S, private: P) -> Self {
        Self { first: PoolRow::new(NOBODY, false, shared, private), more: Pool::new() }
    }

    pub(super) fn rows(&self) -> impl Iterator<Item = &PoolRow<S, P>> {
        [&self.first].into_iter().chain(self.more.rows())
    }

    /// The first row that `may_take` allows and that is free.
    #[inline(always)]
    pub(super) fn try_borrow(
        &self,
        may_take: impl Fn(&S) -> bool + Copy,
    ) -> Option<Borrowed<'_, S, P>> {
        let first = if may_take(&self.first) { self.first.take() } else { None };
        first.or_else(|| self.try_borrow_more(may_take))
    }

    #[cold]
    fn try_borrow_more(&self, may_take: impl Fn(&S) -> bool) -> Option<Borrowed<'_, S, P>> {
        self.more.rows().filter(|row| may_take(row)).find_map(PoolRow::take)
    }

    pub(super) fn add_borrowed(&self, shared: S, private: P) -> Borrowed<'_, S, P> {
        self.more.add_borrowed(shared, private)
    }
}

impl<S, P> PoolRow<S, P> {
    fn new(owner: u32, taken: bool, shared: S, private: P) -> Self {
        let taken = AtomicU32::new(taken.into());
        let private = UnsafeCell::new(private);
        Self { next: ptr::null_mut(), owner, taken, shared, private }
    }

    #[inline(always)]
    pub(super) fn owner(&self) -> Option<usize> {
        (self.owner != NOBODY).then_some(self.owner as usize)
    }

    #[inline(always)]
    pub(super) fn try_borrow(&self) -> Option<Borrowed<'_, S, P>> {
        // A row that a thread owns is always taken, and trying would only disturb its cache line.
        if self.owner == NOBODY { self.take() } else { None }
    }

    #[inline(always)]
    fn take(&self) -> Option<Borrowed<'_, S, P>> {
        // Acquire pairs with the Release in `Borrowed::drop`.
        let taken = self.taken.compare_exchange(0, 1, Ordering::Acquire, Ordering::Relaxed);
        taken.is_ok().then(|| Borrowed(self))
    }
}

impl<S, P> Deref for PoolRow<S, P> {
    type Target = S;

    #[inline(always)]
    fn deref(&self) -> &S {
        &self.shared
    }
}

impl<S, P> Borrowed<'_, S, P> {
    #[inline(always)]
    pub(super) fn with<R>(&mut self, access: impl FnOnce(&S, &mut P) -> R) -> R {
        // SAFETY: only the one holder enters the cell, and the last holder has released it.
        self.0.private.with_mut(|private| access(&self.0.shared, unsafe { &mut *private }))
    }

    /// Keeps the hold until [`Self::from_raw`].
    pub(super) fn into_raw(self) -> NonNull<PoolRow<S, P>> {
        ManuallyDrop::new(self).0.into()
    }

    /// # Safety
    /// `row` came from [`Self::into_raw`], is given here once, and its pool outlives the result.
    pub(super) unsafe fn from_raw(row: NonNull<PoolRow<S, P>>) -> Self {
        // SAFETY: the row lives as long as its pool.
        Self(unsafe { row.as_ref() })
    }
}

impl<S, P> Deref for Borrowed<'_, S, P> {
    type Target = S;

    #[inline(always)]
    fn deref(&self) -> &S {
        &self.0.shared
    }
}

impl<S, P> Drop for Borrowed<'_, S, P> {
    #[inline(always)]
    fn drop(&mut self) {
        // Release pairs with the Acquire in `take`: the next holder sees this one's writes.
        self.0.taken.store(0, Ordering::Release);
    }
}
