//! The shards of a counter. Each thread has its own, but in a family it starts in a commons.
//!
//! Such a shard is only a few atomic words, which one writer at a time stores to. A single word
//! cannot tear, so the reader simply loads it, and needs no log and no banks.

use super::heat::Heat;
use super::per_thread::PerThread;
use super::pool::InlinePool;
use super::reentry::Section;
use crate::sync::{AtomicBool, Ordering};

#[repr(C)]
pub(super) struct Tiers<T> {
    /// Whether threads begin in the commons. It publishes no memory.
    in_family: AtomicBool,
    commons: InlinePool<(T, Heat)>,
    own: PerThread<T>,
}

impl<T: Default> Tiers<T> {
    pub(super) fn new() -> Self {
        let commons = InlinePool::new((T::default(), Heat::new()), ());
        Self { own: PerThread::new(), commons, in_family: AtomicBool::new(false) }
    }

    pub(super) fn join_family(&self) {
        self.in_family.store(true, Ordering::Relaxed);
    }

    #[inline(always)]
    pub(super) fn local(&self) -> Option<&T> {
        self.own.local()
    }

    /// Runs `write` as the only writer of some shard. Returns `None` if no shard is available, for
    /// example because this call came from the allocator while a shard was being allocated.
    #[inline]
    pub(super) fn write<R>(&self, write: impl FnOnce(&T) -> R) -> Option<R> {
        if let Some(shard) = self.local() {
            return Some(write(shard));
        }
        if !self.in_family.load(Ordering::Relaxed) {
            return self.make_local().map(write);
        }
        let held = self.commons.try_borrow(|_| true).or_else(|| {
            let _section = Section::enter(self)?;
            Some(self.commons.add_borrowed((T::default(), Heat::new()), ()))
        })?;
        let (shard, heat) = &*held;
        let (written, hot) = (write(shard), heat.rises(1));
        drop(held);
        if hot {
            self.make_local();
        }
        Some(written)
    }

    #[cold]
    fn make_local(&self) -> Option<&T> {
        let _section = Section::enter(self)?;
        self.own.local_or(T::default)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &T> {
        self.own.iter().chain(self.commons.rows().map(|row| &row.0))
    }
}
