//! Guards against recursion and deadlock when a global allocator records metrics.

use crate::sync::{Mutex, MutexGuard, local};
use std::cell::Cell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

/// How many different objects can be allocating on one thread, one inside the other.
const DEPTH: usize = 4;

local! {
    /// The addresses of the objects that have a [`Section`] open; zero where there is none.
    static OPEN: Cell<[usize; DEPTH]> = Cell::new([0; DEPTH]);
    static LOCKS_HELD: Cell<usize> = Cell::new(0);
}

/// Marks a stretch of code in which one object may allocate on behalf of a writer.
pub(crate) struct Section {
    depth: usize,
    this_thread: PhantomData<*const ()>,
}

impl Section {
    /// `None` if this thread is inside a section of `owner` already, or too many of others.
    pub(crate) fn enter<T>(owner: &T) -> Option<Self> {
        let owner = std::ptr::from_ref(owner).addr();
        let mut open = OPEN.try_with(Cell::get).unwrap_or_default();
        let depth = open.iter().position(|&other| other == 0).filter(|_| !open.contains(&owner))?;
        open[depth] = owner;
        let _ = OPEN.try_with(|cell| cell.set(open));
        Some(Self { depth, this_thread: PhantomData })
    }
}

impl Drop for Section {
    fn drop(&mut self) {
        let _ = OPEN.try_with(|cell| {
            let open: &Cell<[usize]> = cell;
            open.as_slice_of_cells()[self.depth].set(0);
        });
    }
}

/// Marks that this thread holds one of the crate's locks, or is waiting for it.
pub(crate) struct Held(PhantomData<*const ()>);

impl Held {
    pub(crate) fn new() -> Self {
        let _ = LOCKS_HELD.try_with(|held| held.set(held.get() + 1));
        Self(PhantomData)
    }

    /// Whether this thread holds a lock. If a record call finds that it does, the call came through
    /// the allocator, and must not take a lock itself.
    pub(crate) fn any() -> bool {
        LOCKS_HELD.try_with(Cell::get).is_ok_and(|held| held > 0)
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        let _ = LOCKS_HELD.try_with(|held| held.set(held.get() - 1));
    }
}

/// A mutex for readers and registration. It counts as [`Held`] while it is locked.
pub(crate) struct Lock<T>(Mutex<T>);

struct Guard<'a, T> {
    inner: MutexGuard<'a, T>,
    _held: Held,
}

impl<T> Lock<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> impl DerefMut<Target = T> {
        Guard { _held: Held::new(), inner: self.0.lock() }
    }
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.inner
    }
}

impl<T> DerefMut for Guard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.inner
    }
}
