//! One shard: two banks, and the protocol that passes them between a writer and the reader.
//!
//! A record call sets `busy` with a swap, writes to the bank that `current` names, and clears it.
//! The reader points `current` at the other bank, and owns the old one once either of these holds:
//!
//! - Its own read-modify-write of `busy` finds it clear. Every earlier call has then ended with a
//!   Release that the reader acquires. The next call's swap acquires the reader's write in turn,
//!   so that call and all after it see the new `current`.
//! - `touched` names the new bank. A call stores that before its first write to an empty bank,
//!   after all writes to the old one, and no later call can see an older `current`. This is what
//!   frees the reader from a writer that never pauses.
//!
//! Until `touched` names the current bank, no finished call has written to it: the shard is idle.
//!
//! The reader never sets `busy`, so it cannot delay a writer. A call that finds `busy` set has
//! interrupted another, and does not enter.
//!
//! A *light* shard enters with a plain store and a compiler fence instead of the swap. Before the
//! reader trusts `busy` there, it has the kernel run a fence on every thread. Either the call's
//! store is then visible to the reader, or the new `current` is visible to the call.

use super::bank::{Bank, Owned};
use crate::kind::Kind;
use crate::snapshot::Snapshot;
use crate::sync::{AtomicPtr, AtomicUsize, Ordering, UnsafeCell, asymmetric};
use crossbeam_utils::CachePadded;
use std::ptr;

/// The values of `busy`. Which of the two idle ones a shard uses never changes.
const IDLE: usize = 0;
const BUSY: usize = 1;
const LIGHT_IDLE: usize = 2;

type Padded<K> = CachePadded<Bank<K>>;

#[repr(C)]
pub(super) struct Shard<K: Kind> {
    /// A whole word, as swapping a byte is a fifth slower on AMD processors.
    busy: AtomicUsize,
    /// Written only by the reader. Never null.
    current: AtomicPtr<Padded<K>>,
    /// Written only by writers, and never dereferenced.
    touched: AtomicPtr<Padded<K>>,
    light: bool,
    cursor: UnsafeCell<Cursor<K>>,
}

/// The reader's notes on a shard.
struct Cursor<K: Kind> {
    /// The bank that is not current; null until the first swap.
    other: *mut Padded<K>,
    /// The round in which `other` was swapped out, if it has not been drained since.
    retired_in: Option<u64>,
    /// All that was recorded before this round began has been drained.
    drained_to: u64,
    /// For a light shard, what a heavy fence has to come after.
    ticket: u64,
}

// SAFETY: the shard owns both banks, whose contents are `Send`.
unsafe impl<K: Kind> Send for Shard<K> {}
// SAFETY: a bank's private part is reached only by its owner under the protocol above, its chunks
// are `Sync`, and the cursor is reached only through unsafe methods for one reader at a time.
unsafe impl<K: Kind> Sync for Shard<K> {}

/// A record call in progress.
pub(super) struct Entry<'a, K: Kind> {
    shard: &'a Shard<K>,
    bank: *mut Padded<K>,
    /// What `busy` goes back to.
    idle: usize,
}

fn new_bank<K: Kind>(kind: &K) -> *mut Padded<K> {
    Box::into_raw(Box::new(CachePadded::new(Bank::new(kind))))
}

impl<K: Kind> Shard<K> {
    /// # Safety
    /// One writer at a time calls [`Self::enter`], and each happens before the next.
    pub(super) unsafe fn new(kind: &K) -> Self {
        let cursor = Cursor { other: ptr::null_mut(), retired_in: None, drained_to: 0, ticket: 0 };
        let light = asymmetric::is_enabled();
        Self {
            busy: AtomicUsize::new(if light { LIGHT_IDLE } else { IDLE }),
            current: AtomicPtr::new(new_bank(kind)),
            touched: AtomicPtr::new(ptr::null_mut()),
            light,
            cursor: UnsafeCell::new(cursor),
        }
    }

    /// Begins a record call, unless one is in progress.
    #[inline(always)]
    pub(super) fn enter(&self) -> Option<Entry<'_, K>> {
        let idle = if asymmetric::BUILT && self.busy.load(Ordering::Relaxed) == LIGHT_IDLE {
            self.busy.store(BUSY, Ordering::Relaxed);
            // Pairs with the heavy fence in `has_let_go`.
            asymmetric::light_fence();
            LIGHT_IDLE
        } else {
            if asymmetric::BUILT {
                std::hint::cold_path();
            }
            // Acquire pairs with the Release in `has_let_go`, for the new `current`.
            if self.busy.swap(BUSY, Ordering::Acquire) != IDLE {
                return None;
            }
            IDLE
        };
        // Acquire pairs with the Release in `swap`: the bank is initialised and drained.
        Some(Entry { shard: self, bank: self.current.load(Ordering::Acquire), idle })
    }

    /// Swaps the banks if `round` still needs that, and the last swap has been drained. Returns
    /// whether `round` is finished with this shard. `latest` is the newest round begun.
    ///
    /// # Safety
    /// Calls of this and [`Self::drain`] on one shard happen one after another.
    pub(super) unsafe fn swap(&self, kind: &K, round: u64, latest: u64) -> bool {
        self.cursor.with_mut(|cursor| {
            // SAFETY: the caller is the only reader.
            let cursor = unsafe { &mut *cursor };
            if cursor.drained_to >= round || cursor.retired_in.is_some() {
                return cursor.drained_to >= round;
            }
            let active = self.current.load(Ordering::Relaxed);
            // A call that happened before this round has its store visible here, by coherence.
            if self.touched.load(Ordering::Relaxed) != active {
                cursor.drained_to = latest;
                return true;
            }
            if cursor.other.is_null() {
                cursor.other = new_bank(kind);
            }
            // SAFETY: both banks live as long as the shard. `other` is new or was drained, so the
            // reader owns it; of `active` only the chunks are read, which are `Sync`.
            unsafe { (*cursor.other).with(|mut spare| spare.mirror(kind, &*active)) };
            // Release pairs with the Acquire of `current` in `enter`.
            self.current.store(cursor.other, Ordering::Release);
            (cursor.other, cursor.retired_in) = (active, Some(latest));
            if self.light {
                cursor.ticket = asymmetric::ticket();
            }
            false
        })
    }

    /// The samples of the bank that was swapped out, once no writer can be in it.
    ///
    /// # Safety
    /// As for [`Self::swap`].
    pub(super) unsafe fn drain(&self, kind: &K) -> Option<Snapshot<K>> {
        self.cursor.with_mut(|cursor| {
            // SAFETY: the caller is the only reader.
            let cursor = unsafe { &mut *cursor };
            cursor.drained_to = cursor.retired_in.take_if(|_| self.has_let_go(cursor.ticket))?;
            // SAFETY: `other` was swapped out, and `has_let_go` made the reader its owner.
            Some(unsafe { (*cursor.other).with(|mut bank| bank.drain(kind)) })
        })
    }

    fn has_let_go(&self, ticket: u64) -> bool {
        // Acquire pairs with the Release in `Entry::add`.
        if self.touched.load(Ordering::Acquire) == self.current.load(Ordering::Relaxed) {
            return true;
        }
        if self.light {
            // Pairs with the light fence in `enter`.
            let fenced = asymmetric::heavy_fence(ticket);
            // Acquire pairs with the Release in `Entry::drop`.
            return fenced && self.busy.load(Ordering::Acquire) != BUSY;
        }
        // The Acquire half pairs with the Release in `Entry::drop`, and the Release half with the
        // Acquire of `busy` in `enter`.
        self.busy.compare_exchange(IDLE, IDLE, Ordering::AcqRel, Ordering::Relaxed).is_ok()
    }
}

impl<K: Kind> Drop for Shard<K> {
    fn drop(&mut self) {
        // SAFETY: `&mut self` rules out a reader.
        let other = self.cursor.with_mut(|cursor| unsafe { (*cursor).other });
        for bank in [self.current.load(Ordering::Relaxed), other] {
            if !bank.is_null() {
                // SAFETY: the two are distinct, came from `new_bank`, and have no other user.
                drop(unsafe { Box::from_raw(bank) });
            }
        }
    }
}

impl<K: Kind> Entry<'_, K> {
    #[inline(always)]
    fn with<R>(&mut self, access: impl FnOnce(Owned<'_, K>) -> R) -> R {
        // SAFETY: the bank lives as long as the shard. This call set `busy`, so no other writer is
        // in the shard, and the reader takes no bank that a call in progress can have loaded.
        unsafe { (*self.bank).with(access) }
    }

    /// The fast path. Changes nothing and returns false if the sample needs [`Self::add`], as the
    /// first in an empty bank does.
    #[inline(always)]
    pub(super) fn hit(&mut self, kind: &K, value: K::Value) -> bool {
        self.with(|mut bank| bank.hit(kind, value))
    }

    /// Adds `weight > 0` samples. May allocate.
    pub(super) fn add(&mut self, kind: &K, value: K::Value, weight: u64) {
        // Release pairs with the Acquire in `has_let_go`: all writes to the other bank are done.
        self.shard.touched.store(self.bank, Ordering::Release);
        self.with(|mut bank| bank.add(kind, value, weight));
    }
}

impl<K: Kind> Drop for Entry<'_, K> {
    #[inline(always)]
    fn drop(&mut self) {
        // Release pairs with the Acquire of `busy` in `has_let_go`.
        self.shard.busy.store(self.idle, Ordering::Release);
    }
}
