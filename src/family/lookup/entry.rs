//! What a directory needs from its entries.

use crate::sync::{AtomicU32, Ordering};
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::ptr::NonNull;

/// # Safety
/// An `Owner` keeps its entry alive and in place, as an `Arc` does. So does the pointer from
/// [`Self::into_raw`], until [`Self::from_raw`]. An entry gives the same mark at every call.
pub(crate) unsafe trait Entry: Sized + Send + Sync + 'static {
    type Owner: Deref<Target = Self> + Send + Sync;

    fn as_raw(owner: &Self::Owner) -> NonNull<Self>;

    fn into_raw(owner: Self::Owner) -> NonNull<Self> {
        Self::as_raw(&ManuallyDrop::new(owner))
    }

    /// # Safety
    /// `entry` came from [`Self::into_raw`], and is given here only once.
    unsafe fn from_raw(entry: NonNull<Self>) -> Self::Owner;

    fn address(&self) -> Address;
    fn mark(&self) -> &Mark;
}

/// Where to look for an entry.
#[derive(Clone, Copy, Default)]
pub(crate) struct Address {
    /// The hash, which chooses the entry's cell in the table.
    pub(crate) hash: u32,
    /// The hint, which chooses the entry's place in a thread's cache.
    pub(crate) hint: u16,
}

/// An entry's `CLOSED` and `UNREACHABLE` flags, and in the higher bits the number of caches that have the entry.
/// The flags and the count share one word so that no cache can take an entry once it is closed.
pub(crate) struct Mark(AtomicU32);

const CLOSED: u32 = 1;
const UNREACHABLE: u32 = 2;
const CACHED: u32 = 4;

impl Mark {
    pub(crate) fn new() -> Self {
        Self(AtomicU32::new(0))
    }

    /// Whether the entry has been removed, and no search, pin or cache can still reach it.
    pub(crate) fn is_unreachable(&self) -> bool {
        self.0.load(Ordering::Relaxed) & UNREACHABLE != 0
    }

    pub(super) fn set_unreachable(&self) {
        self.0.fetch_or(UNREACHABLE, Ordering::Relaxed);
    }

    /// A closed entry has been removed, or may be soon. A search does not return it.
    #[inline(always)]
    pub(crate) fn is_closed(&self) -> bool {
        self.0.load(Ordering::Relaxed) & CLOSED != 0
    }

    pub(crate) fn set_closed(&self, closed: bool) {
        let set = |mark| Some(mark & !CLOSED | u32::from(closed));
        // Acquire pairs with the Release in `announce`: the caller finds the entry in every cache that has
        // announced it.
        let _ = self.0.fetch_update(Ordering::Acquire, Ordering::Relaxed, set);
    }

    /// Whether any cache has the entry.
    ///
    /// Once a closed entry is in no cache, each use of it through a cache has either ended, or will
    /// be visible in a hazard slot after the caller's next fence. That fence acquires the Release
    /// in [`Self::leave_cache`].
    pub(crate) fn is_cached(&self) -> bool {
        self.0.load(Ordering::Relaxed) >= CACHED
    }

    /// Counts one more cache that has the entry. Returns false, and counts nothing, if the entry is closed.
    pub(super) fn enter_cache(&self) -> bool {
        let enter = |mark| (mark & CLOSED == 0).then_some(mark + CACHED);
        self.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, enter).is_ok()
    }

    /// Must be called after the entry has been stored in a cache. Either the editor that closes the entry finds the
    /// entry in that cache, or this returns false.
    pub(super) fn announce(&self) -> bool {
        // Release pairs with the Acquire in `set_closed`.
        self.0.fetch_or(0, Ordering::Release) & CLOSED == 0
    }

    pub(super) fn leave_cache(&self) {
        // Release pairs with the fence that follows `is_cached`: this thread's slots are visible.
        self.0.fetch_sub(CACHED, Ordering::Release);
    }
}
