//! An up-down counter's shards: one total of rises, and one of falls.
//!
//! The reader adds up all falls before all rises. A fall that it sees brings along the rise that
//! came before it, on whichever thread, so the level never reads below zero. It can read too high,
//! by the pairs that begin and end between the two sums. Two things keep that small. The reader
//! tries again while falls keep coming. And a guard that ends on the shard where it began takes its
//! rise back instead of adding a fall: a reading then has each shard's guards as of one moment.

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
    /// A hint for idle expiry, as a guard leaves no other trace.
    used: AtomicBool,
}

/// The shard that a guard raised. It is only compared.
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
    /// Changes that found no shard. Any thread writes it.
    spill: Steps,
    shards: Tiers<Steps>,
}

impl Levels {
    pub(crate) fn new() -> Self {
        Self { spill: Steps::default(), shards: Tiers::new() }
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

    /// `raised` is for a fall that ends exactly that rise.
    #[inline(always)]
    pub(crate) fn lower(&self, by: u64, raised: Option<Raised>) {
        match self.shards.local() {
            Some(steps) => steps.lower(by, raised),
            None => self.lower_slowly(by, raised),
        }
    }

    #[cold]
    #[inline(never)]
    fn raise_slowly(&self, by: u64) -> Raised {
        self.shards.write(|steps| steps.raise(by)).unwrap_or_else(|| {
            self.spill.rises.fetch_add(by, Ordering::Relaxed);
            self.spill.id()
        })
    }

    #[cold]
    #[inline(never)]
    fn lower_slowly(&self, by: u64, raised: Option<Raised>) {
        if self.shards.write(|steps| steps.lower(by, raised)).is_none() {
            self.spill.falls.fetch_add(by, fall());
        }
    }

    fn total(&self, word: impl Fn(&Steps) -> u64) -> u64 {
        self.shards.iter().chain([&self.spill]).map(word).fold(0, u64::wrapping_add)
    }

    fn falls(&self) -> u64 {
        // Acquire pairs with `fall`.
        self.total(|steps| steps.falls.load(Ordering::Acquire))
    }

    pub(crate) fn get(&self) -> i64 {
        let (mut falls, mut least) = (self.falls(), i64::MAX);
        for _ in 0..LEVEL_READINGS {
            let rises = self.total(|steps| steps.rises.load(Ordering::Relaxed));
            least = least.min(rises.wrapping_sub(falls).cast_signed());
            if std::mem::replace(&mut falls, self.falls()) == falls {
                break;
            }
        }
        least
    }

    /// Whether it was raised since the last call.
    pub(crate) fn take_used(&self) -> bool {
        let take =
            |used: &AtomicBool| used.load(Ordering::Relaxed) && used.swap(false, Ordering::Relaxed);
        self.total(|steps| take(&steps.used).into()) > 0
    }
}
