//! The reference count of an instrument.
//!
//! [`Counted`] is like an `Arc`, with one addition. A family puts what it knows of a series behind the
//! instrument, in the same allocation. The family's references to that part are *keepers*. They keep
//! the allocation alive, but are counted apart from the handles, so a family can tell when no user has
//! the series.

use crate::sync::{AtomicU64, Ordering};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::ptr::NonNull;

/// The two counts share a word, so that exactly one thread sees both reach zero.
#[derive(Clone, Copy)]
#[repr(u64)]
pub(crate) enum Reference {
    Keeper = 1,
    Handle = 1 << 24,
}

/// The highest bit of each count.
const TOO_MANY: u64 = 1 << 23 | 1 << 63;

/// Frees an allocation that begins with a block, and has more behind it.
type Free = unsafe fn(NonNull<()>);

#[repr(C)]
pub(crate) struct Block<T: ?Sized> {
    references: AtomicU64,
    /// `None` if the block is a `Box` of its own.
    free: Option<Free>,
    value: T,
}

impl<T> Block<T> {
    /// A block that has one keeper, and that `free` will be called with after the last reference.
    pub(crate) fn kept(value: T, free: Free) -> Self {
        Self { references: AtomicU64::new(Reference::Keeper as u64), free: Some(free), value }
    }
}

impl<T: ?Sized> Block<T> {
    #[inline(always)]
    pub(crate) fn value(&self) -> &T {
        &self.value
    }

    /// The caller sees all that was done through the references that this does not count.
    fn references(&self) -> u64 {
        // Acquire pairs with the Release in `release`.
        self.references.load(Ordering::Acquire)
    }

    /// Whether the instrument has a handle or a recorder. If not, all their writes are visible.
    pub(crate) fn has_handles(&self) -> bool {
        self.references() >= Reference::Handle as u64
    }

    /// Counts one more reference.
    #[inline]
    pub(crate) fn retain(&self, reference: Reference) {
        if self.references.fetch_add(reference as u64, Ordering::Relaxed) & TOO_MANY != 0 {
            // Only leaked references get this far. If the count wrapped, the block would be freed early.
            std::process::abort();
        }
    }

    /// Gives a reference up, and frees the allocation if it was the last.
    ///
    /// # Safety
    /// The caller owns such a reference, and `block` may be used for the whole allocation.
    #[inline]
    pub(crate) unsafe fn release(block: NonNull<Self>, reference: Reference) {
        // SAFETY: the caller's reference keeps the block alive until the subtraction.
        let references = unsafe { &(*block.as_ptr()).references };
        // Release pairs with the Acquire in `references`.
        if references.fetch_sub(reference as u64, Ordering::Release) == reference as u64 {
            // SAFETY: that was the last reference.
            unsafe { Self::destroy(block) }
        }
    }

    /// # Safety
    /// The block has no references, and `block` may be used for the whole allocation.
    #[inline(never)]
    unsafe fn destroy(block: NonNull<Self>) {
        // SAFETY: nobody else can reach the block. Reading the count orders their uses before the drop.
        // The block came from `Box::leak`, unless it has a function that knows its allocation.
        unsafe {
            block.as_ref().references();
            match block.as_ref().free {
                Some(free) => free(block.cast()),
                None => drop(Box::from_raw(block.as_ptr())),
            }
        }
    }
}

/// One handle of an instrument.
pub(crate) struct Counted<T> {
    block: NonNull<Block<T>>,
    owns: PhantomData<Block<T>>,
}

// SAFETY: as for `Arc`, any thread that has one may use the value or be the one to drop it.
unsafe impl<T: Send + Sync> Send for Counted<T> {}
// SAFETY: as for `Send`, because a shared one can be cloned.
unsafe impl<T: Send + Sync> Sync for Counted<T> {}
impl<T> Unpin for Counted<T> {}

impl<T> Counted<T> {
    pub(crate) fn new(value: T) -> Self {
        let references = AtomicU64::new(Reference::Handle as u64);
        let block = Box::leak(Box::new(Block { references, free: None, value }));
        Self { block: block.into(), owns: PhantomData }
    }

    /// Whether nothing else refers to the value.
    pub(crate) fn is_alone(&self) -> bool {
        self.block().references() == Reference::Handle as u64
    }

    /// Takes the value out, unless something else refers to it or lies in its allocation.
    pub(crate) fn into_inner(self) -> Result<T, Self> {
        if self.block().free.is_some() || !self.is_alone() {
            return Err(self);
        }
        // SAFETY: the block came from `Box::leak`, and this was its only reference.
        Ok(unsafe { Box::from_raw(ManuallyDrop::new(self).block.as_ptr()) }.value)
    }

    /// A handle that owns no count.
    ///
    /// # Safety
    /// `block` may be used for its whole allocation, and stays alive for as long as the result lives. The
    /// result is never dropped.
    #[inline(always)]
    pub(crate) unsafe fn uncounted(block: NonNull<Block<T>>) -> Self {
        Self { block, owns: PhantomData }
    }

    #[inline(always)]
    fn block(&self) -> &Block<T> {
        // SAFETY: this handle keeps the block alive.
        unsafe { self.block.as_ref() }
    }
}

impl<T> Clone for Counted<T> {
    #[inline]
    fn clone(&self) -> Self {
        self.block().retain(Reference::Handle);
        Self { block: self.block, owns: PhantomData }
    }
}

impl<T> Deref for Counted<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        self.block().value()
    }
}

impl<T> Drop for Counted<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this handle owns one count, and its pointer is for the whole allocation.
        unsafe { Block::release(self.block, Reference::Handle) }
    }
}
