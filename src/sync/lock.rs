//! The mutex of readers and registration, and knowing whether this thread holds one.
//!
//! The loom models compile this file too, against their own `Mutex` and `local!`.

use super::{Mutex, MutexGuard, local};
use std::cell::Cell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

local! {
    static LOCKS_HELD: Cell<usize> = Cell::new(0);
}

/// Marks that this thread holds one of the crate's locks, or is waiting for it.
pub(crate) struct HeldLock(PhantomData<*const ()>);

impl HeldLock {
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

impl Drop for HeldLock {
    fn drop(&mut self) {
        let _ = LOCKS_HELD.try_with(|held| held.set(held.get() - 1));
    }
}

/// A mutex for readers and registration. It counts as a [`HeldLock`] while it is locked.
pub(crate) struct Lock<T>(Mutex<T>);

struct Guard<'a, T> {
    inner: MutexGuard<'a, T>,
    _held: HeldLock,
}

impl<T> Lock<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> impl DerefMut<Target = T> {
        Guard { _held: HeldLock::new(), inner: self.0.lock() }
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
