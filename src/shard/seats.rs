//! One cache-padded value for each writer of an object.
//!
//! Seats sit on a list that only grows, so none is freed before the object is. A seat belongs
//! either to a thread index, for good, or to whoever has leased it. Nothing here takes a lock.

use super::pages::Pages;
use super::thread;
use crate::sync::{AtomicBool, AtomicPtr, NEAR_SEATS, Ordering};
use crossbeam_utils::CachePadded;
use std::marker::PhantomData;
use std::ptr;

/// Doubling pages after the near seats: a power of two, and enough for all 65,536 thread indexes.
const FAR_PAGES: usize = 16;

#[repr(C)]
pub(super) struct Seat<T> {
    pub(super) value: T,
    taken: AtomicBool,
    next: *mut Node<T>,
}

type Node<T> = CachePadded<Seat<T>>;

impl<T> Seat<T> {
    /// Ends a [`Seats::lease`].
    pub(super) fn release(&self) {
        // Release pairs with the Acquire in `lease`: the next holder sees this one's writes.
        self.taken.store(false, Ordering::Release);
    }
}

#[repr(C)]
pub(super) struct Seats<T> {
    head: AtomicPtr<Node<T>>,
    /// Entries are read and written only by the holder of their index, so they are relaxed: the
    /// index's own hand-over orders one holder after another.
    near: [AtomicPtr<Node<T>>; NEAR_SEATS],
    far: Pages<AtomicPtr<Node<T>>, FAR_PAGES, true>,
    owns: PhantomData<T>,
}

// SAFETY: shared seats hand out `&T`, and take in values that the dropping thread drops.
unsafe impl<T: Send + Sync> Sync for Seats<T> {}

impl<T> Seats<T> {
    pub(super) fn new() -> Self {
        let null = || AtomicPtr::new(ptr::null_mut());
        let near = std::array::from_fn(|_| null());
        Self { head: null(), near, far: Pages::new(NEAR_SEATS), owns: PhantomData }
    }

    /// The calling thread's value, if it has one.
    #[inline(always)]
    pub(super) fn local(&self) -> Option<&T> {
        let place = thread::place();
        let entry = match self.near.get(place) {
            Some(entry) => entry,
            None => {
                std::hint::cold_path();
                let (page, at) = thread::far(place);
                self.far.get(page)?.get(at)?
            }
        };
        // SAFETY: an entry is null, or a node that lives as long as `self` and was initialised
        // by this thread or by an earlier holder of its index.
        unsafe { entry.load(Ordering::Relaxed).as_ref() }.map(|seat| &seat.value)
    }

    /// The calling thread's value, made on first use; `None` if the thread has no index.
    /// The caller must hold a `Section`, as this allocates.
    pub(super) fn local_or(&self, make: impl FnOnce() -> T) -> Option<&T> {
        let place = thread::place_or_claim()?;
        if self.local().is_none() {
            let entry = self.near.get(place).or_else(|| {
                let (page, at) = thread::far(place);
                self.far.get_or_fill(page, || AtomicPtr::new(ptr::null_mut())).get(at)
            })?;
            entry.store(self.push(make()), Ordering::Relaxed);
        }
        self.local()
    }

    /// A seat that no thread index owns, until [`Seat::release`].
    pub(super) fn lease(&self, make: impl FnOnce() -> T) -> &Seat<T> {
        let take = |seat: &&Seat<T>| {
            // Acquire pairs with the Release in `Seat::release`.
            !seat.taken.load(Ordering::Relaxed) && !seat.taken.swap(true, Ordering::Acquire)
        };
        // SAFETY: `push` returns an initialised node that lives as long as `self`.
        self.seats().find(take).unwrap_or_else(|| unsafe { &*self.push(make()) })
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &T> {
        self.seats().map(|seat| &seat.value)
    }

    fn seats(&self) -> impl Iterator<Item = &Seat<T>> {
        // Acquire pairs with the Release in `push`. Every push is a read-modify-write, so this
        // sees the earlier nodes initialised too.
        let mut next = self.head.load(Ordering::Acquire);
        std::iter::from_fn(move || {
            // SAFETY: a node on the list is initialised, and lives as long as `self`.
            let seat: &Seat<T> = unsafe { next.as_ref() }?;
            next = seat.next;
            Some(seat)
        })
    }

    fn push(&self, value: T) -> *mut Node<T> {
        let seat = Seat { value, taken: AtomicBool::new(true), next: ptr::null_mut() };
        let node = Box::into_raw(Box::new(CachePadded::new(seat)));
        // Release pairs with the Acquire in `seats`.
        self.head.update(Ordering::Release, Ordering::Relaxed, |head| {
            // SAFETY: nobody else can reach the node until this update succeeds.
            unsafe { &mut *node }.next = head;
            node
        });
        node
    }
}

impl<T> Drop for Seats<T> {
    fn drop(&mut self) {
        let mut next = self.head.load(Ordering::Relaxed);
        while !next.is_null() {
            // SAFETY: each node came from `Box::into_raw` and is on the list once, and `&mut self`
            // rules out other users.
            next = unsafe { Box::from_raw(next) }.next;
        }
    }
}
