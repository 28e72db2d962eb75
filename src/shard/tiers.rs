//! The shards of a counter. Each thread has its own, but in a family it gets one only when the series is
//! hot. Until then, it changes words that all threads share.
//!
//! Such a shard is only a few atomic words, which one writer at a time stores to. A single word
//! cannot tear, so the reader simply loads it, and needs no log and no banks.

use super::heat::Heat;
use super::per_thread::LazyShards;
use super::reentry::Section;
use super::touched::Touched;
use crate::sync::{AtomicBool, Ordering};

#[repr(C)]
pub(super) struct Tiers<T> {
    shards: LazyShards<T>,
    heat: Heat,
    /// It publishes no memory.
    in_family: AtomicBool,
    /// Whether the series has been used in a way that its totals may not show.
    pub(super) touched: Touched,
}

impl<T: Default> Tiers<T> {
    pub(super) fn new() -> Self {
        Self {
            shards: LazyShards::new(),
            heat: Heat::new(),
            in_family: AtomicBool::new(false),
            touched: Touched::new(),
        }
    }

    pub(super) fn join_family(&self) {
        self.in_family.store(true, Ordering::Relaxed);
    }

    /// Whether threads begin without a shard.
    #[inline]
    pub(super) fn is_in_family(&self) -> bool {
        self.in_family.load(Ordering::Relaxed)
    }

    #[inline(always)]
    pub(super) fn local(&self) -> Option<&T> {
        self.shards.local()
    }

    /// The calling thread's shard, made on first use. Returns `None` if it cannot have one, for example
    /// because this call came from the allocator while a shard was being allocated.
    #[cold]
    pub(super) fn make_local(&self) -> Option<&T> {
        self.local().or_else(|| {
            let _section = Section::enter(self)?;
            self.shards.made().local_or(T::default)
        })
    }

    /// Counts a write by a thread that has no shard, and gives it one if the series is hot.
    #[inline]
    pub(super) fn note_cold_write(&self) {
        if self.heat.rises(1) {
            self.make_local();
        }
    }

    /// Runs `write` as the only writer of a shard that no thread owns. If all are taken, it adds one.
    #[cold]
    pub(super) fn write_borrowed<R>(&self, write: impl FnOnce(&T) -> R) -> Option<R> {
        let _section = Section::enter(self)?;
        Some(write(&self.shards.made().pool().borrow_or_add(T::default)))
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &T> {
        self.shards.iter()
    }
}
