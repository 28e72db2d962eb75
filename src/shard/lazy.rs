//! A value that takes one word until it is first needed.

use crate::sync::{AtomicPtr, Ordering};
use std::marker::PhantomData;
use std::ptr;

/// Unlike a `OnceLock`, it never waits. If two threads make the value at once, one of the two is dropped.
pub(crate) struct Lazy<T> {
    /// Null, or from `Box::into_raw`. It changes at most once.
    value: AtomicPtr<T>,
    owns: PhantomData<Box<T>>,
}

// SAFETY: a shared `Lazy` hands out `&T`, and takes in a value that the dropping thread drops.
unsafe impl<T: Send + Sync> Sync for Lazy<T> {}

impl<T> Lazy<T> {
    pub(crate) fn new() -> Self {
        Self { value: AtomicPtr::new(ptr::null_mut()), owns: PhantomData }
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> Option<&T> {
        // Acquire pairs with the Release in `get_or`: the value is initialised.
        let value = self.value.load(Ordering::Acquire);
        // SAFETY: a value that was published lives as long as `self`.
        unsafe { value.as_ref() }
    }

    /// This may allocate, so a writer must hold a [`Section`](super::Section).
    pub(crate) fn get_or(&self, make: impl FnOnce() -> T) -> &T {
        if let Some(value) = self.get() {
            return value;
        }
        let none = ptr::null_mut();
        let made = Box::into_raw(Box::new(make()));
        // Release pairs with the Acquire in `get`.
        if self.value.compare_exchange(none, made, Ordering::Release, Ordering::Relaxed).is_err() {
            // SAFETY: it was made above, and nobody else has seen it.
            drop(unsafe { Box::from_raw(made) });
        }
        self.get().expect("this thread has seen a value there")
    }
}

impl<T> Drop for Lazy<T> {
    fn drop(&mut self) {
        let value = self.value.load(Ordering::Relaxed);
        if !value.is_null() {
            // SAFETY: it came from `Box::into_raw`, and `&mut self` rules out other users.
            drop(unsafe { Box::from_raw(value) });
        }
    }
}
