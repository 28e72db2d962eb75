//! An up-down counter's shards. Each has a total of increments (*rises*) and one of decrements
//! (*falls*).
//!
//! The reader adds up all the falls, and then all the rises. If it sees a fall, it also sees the
//! rise that came before, on any thread, so the value never reads below zero.
//!
//! The value can read too high, by the pairs that begin and end between the two sums. Two things
//! keep that error small. The reader tries again as long as new falls arrive. Also, a guard that
//! ends on the shard where it began subtracts its rise instead of adding a fall, so a reading has
//! each shard's guards as they were at one moment.

use super::tiers::Tiers;
use crate::sync::{AtomicBool, AtomicU64, LEVEL_READINGS, Ordering};

/// Pairs with the Acquire in `falls`: the reader sees the rise that came before this fall.
#[inline(always)]
fn fall() -> Ordering {
    Ordering::Release
}

/// The totals wrap, and so does their difference.
#[derive(Default)]
struct Steps {
    rises: AtomicU64,
    falls: AtomicU64,
    /// Set by every rise. Idle expiry needs it, because a guard that has ended leaves the totals
    /// unchanged.
    used: AtomicBool,
}

/// Identifies the shard that a guard raised. The address is compared, and never dereferenced.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Raised(usize);

impl Steps {
    #[inline(always)]
    fn id(&self) -> Raised {
        Raised(std::ptr::from_ref(self).addr())
    }

    #[inline(always)]
    fn rise(&self, by: u64) {
        self.rises.store(self.rises.load(Ordering::Relaxed).wrapping_add(by), Ordering::Relaxed);
    }

    #[inline(always)]
    fn raise(&self, by: u64) -> Raised {
        self.rise(by);
        self.used.store(true, Ordering::Relaxed);
        self.id()
    }

    #[inline(always)]
    fn lower(&self, by: u64, raised: Option<Raised>) {
        if raised == Some(self.id()) {
            self.rise(by.wrapping_neg());
        } else {
            self.falls.store(self.falls.load(Ordering::Relaxed).wrapping_add(by), fall());
        }
    }
}

#[repr(C)]
pub(crate) struct Levels {
    /// Takes the changes of threads that have no shard. Any thread may write to it.
    shared: Steps,
    shards: Tiers<Steps>,
}

impl Levels {
    pub(crate) fn new() -> Self {
        Self { shared: Steps::default(), shards: Tiers::new() }
    }

    pub(crate) fn join_family(&self) {
        self.shards.join_family();
    }

    #[inline(always)]
    pub(crate) fn raise(&self, by: u64) -> Raised {
        match self.shards.local() {
            Some(steps) => steps.raise(by),
            None => self.raise_slowly(by),
        }
    }

    /// Subtracts `by`. A guard passes `raised`, because it undoes exactly its own rise.
    #[inline(always)]
    pub(crate) fn lower(&self, by: u64, raised: Option<Raised>) {
        match self.shards.local() {
            Some(steps) => steps.lower(by, raised),
            None => self.lower_slowly(by, raised),
        }
    }

    /// The shard of a thread that had none, unless it is to use the shared one.
    #[inline(always)]
    fn shard_for_newcomer(&self) -> Option<&Steps> {
        if self.shards.is_in_family() {
            self.shards.note_cold_write();
            return None;
        }
        self.shards.make_local()
    }

    #[cold]
    #[inline(never)]
    fn raise_slowly(&self, by: u64) -> Raised {
        if let Some(steps) = self.shard_for_newcomer() {
            return steps.raise(by);
        }
        self.shared.rises.fetch_add(by, Ordering::Relaxed);
        self.shared.used.store(true, Ordering::Relaxed);
        self.shared.id()
    }

    #[cold]
    #[inline(never)]
    fn lower_slowly(&self, by: u64, raised: Option<Raised>) {
        if let Some(steps) = self.shard_for_newcomer() {
            steps.lower(by, raised);
        } else if raised == Some(self.shared.id()) {
            self.shared.rises.fetch_sub(by, Ordering::Relaxed);
        } else {
            self.shared.falls.fetch_add(by, fall());
        }
    }

    fn total(&self, word: impl Fn(&Steps) -> u64) -> u64 {
        self.shards.iter().chain([&self.shared]).map(word).fold(0, u64::wrapping_add)
    }

    fn falls(&self) -> u64 {
        // Acquire pairs with `fall`.
        self.total(|steps| steps.falls.load(Ordering::Acquire))
    }

    pub(crate) fn get(&self) -> i64 {
        let mut falls = self.falls();
        let mut least = i64::MAX;
        for _ in 0..LEVEL_READINGS {
            let rises = self.total(|steps| steps.rises.load(Ordering::Relaxed));
            least = least.min(rises.wrapping_sub(falls).cast_signed());
            let falls_now = self.falls();
            if falls_now == falls {
                break;
            }
            falls = falls_now;
        }
        least
    }

    /// Whether it has been changed. It is only right if [`Self::take_used`] is never called.
    pub(crate) fn is_used(&self) -> bool {
        self.total(|steps| steps.used.load(Ordering::Relaxed).into()) > 0 || self.falls() != 0
    }

    /// Whether it was raised since the last call.
    pub(crate) fn take_used(&self) -> bool {
        let take =
            |used: &AtomicBool| used.load(Ordering::Relaxed) && used.swap(false, Ordering::Relaxed);
        self.total(|steps| take(&steps.used).into()) > 0
    }
}
