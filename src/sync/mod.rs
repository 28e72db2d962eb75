//! Every atomic, cell, lock and wait that the protocols in `shard` use.
//!
//! `loom-tests/sync.rs` offers the same names on top of loom, and the models compile the rest of
//! the source against that file.

pub(crate) mod clock;
mod lock;

use foldhash::SharedSeed;
use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

pub(crate) use lock::{HeldLock, Lock};
use parking_lot::{Mutex, MutexGuard};
pub(crate) use std::sync::atomic::{
    AtomicBool, AtomicPtr, AtomicU8, AtomicU32, AtomicU64, AtomicUsize, Ordering, fence,
};

/// A mutex that never allocates, even when contended, so that an allocator may take it.
pub(crate) struct PlainMutex<T>(std::sync::Mutex<T>);

impl<T> PlainMutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(std::sync::Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> std::sync::MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
    }
}

/// A [`PlainMutex`] that lets a waiting thread in, even if its holder locks it again at once.
pub(crate) struct FairMutex<T> {
    /// Held by the thread that is next, so the last holder has to queue behind it.
    gate: PlainMutex<()>,
    inner: PlainMutex<T>,
}

impl<T> FairMutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self { gate: PlainMutex::new(()), inner: PlainMutex::new(value) }
    }

    pub(crate) fn lock(&self) -> std::sync::MutexGuard<'_, T> {
        let _gate = self.gate.lock();
        self.inner.lock()
    }
}

pub(crate) type KeyedHasher = foldhash::quality::SeedableRandomState;

/// A hasher for text that may come from the network. `foldhash` would derive its own keys from
/// addresses and the time, so it gets two from the operating system instead: one for the process,
/// and one for this hasher.
pub(crate) fn keyed_hasher() -> KeyedHasher {
    static SHARED: LazyLock<SharedSeed> = LazyLock::new(|| SharedSeed::from_u64(secret()));
    fn secret() -> u64 {
        RandomState::new().hash_one(())
    }
    KeyedHasher::with_seed(secret(), &SHARED)
}

/// Threads with an index below this find their shard with one load. A power of two.
pub(crate) const INLINE_INDEXES: usize = 16;

/// Samples in a shard's log.
pub(crate) const LOG: usize = 64;

/// The number of samples in the log of a shared shard, as used by a cold series.
pub(crate) const COMMONS_LOG: usize = 16;

/// The number of raw samples that a shared shard buffers before it counts them in buckets.
pub(crate) const COMMONS_BUFFER: usize = 256;

/// A shared shard measures its rate over this many samples.
pub(crate) const HEAT_WINDOW: u32 = 4096;

/// After this many quiet collections in a row, a thread's shard of a family's series is cold.
pub(crate) const QUIET_COLLECTIONS: u8 = 8;

/// The most attempts to read an up-down counter without a decrement arriving meanwhile.
pub(crate) const LEVEL_READINGS: usize = 8;

/// The hazard slots that one thread can keep filled in one directory: at first, and the further ones
/// once its row has grown.
pub(crate) const FIRST_HAZARDS: usize = 2;
pub(crate) const MORE_HAZARDS: usize = 11;

/// One thread's cache in one directory grows to this many sets, each of at most seven ways.
pub(crate) const CACHE_SETS: usize = 16;
pub(crate) const CACHE_WAYS: usize = 7;

/// Samples that a sketch buffers before it merges them.
pub(crate) const BATCH: usize = 1024;

/// One bit for each thread index, set while a thread holds it.
#[inline(always)]
pub(crate) fn thread_indexes() -> &'static [AtomicU64] {
    static WORDS: [AtomicU64; 1024] = [const { AtomicU64::new(0) }; 1024];
    &WORDS
}

/// Declares thread-locals with constant initial values.
macro_rules! local {
    ($($(#[$meta:meta])* static $name:ident: $type:ty = $value:expr;)*) => {
        std::thread_local! { $($(#[$meta])* static $name: $type = const { $value };)* }
    };
}
pub(crate) use local;

/// A cell that is entered through a closure, so that loom sees where each access ends.
pub(crate) struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

impl<T> UnsafeCell<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(std::cell::UnsafeCell::new(value))
    }

    #[inline(always)]
    pub(crate) fn with_mut<R>(&self, access: impl FnOnce(*mut T) -> R) -> R {
        access(self.0.get())
    }
}

/// Atomic words that can also be read as plain ones.
pub(crate) struct Words<const N: usize>([AtomicU64; N]);

impl<const N: usize> Words<N> {
    pub(crate) fn new() -> Self {
        Self([const { AtomicU64::new(0) }; N])
    }

    #[inline(always)]
    pub(crate) fn with_plain(&self, access: impl FnOnce(*const [u64; N])) {
        access(self.0.as_ptr().cast());
    }
}

impl<const N: usize> std::ops::Deref for Words<N> {
    type Target = [AtomicU64; N];

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

/// Orders this thread's accesses as its own signal handlers see them. It emits no instruction.
#[inline(always)]
pub(crate) fn signal_fence() {
    std::sync::atomic::compiler_fence(Ordering::SeqCst);
}

/// Calls `done` until it returns true or `timeout` has passed, and at least once.
pub(crate) fn wait_until(timeout: Duration, mut done: impl FnMut() -> bool) -> bool {
    if done() {
        return true;
    }
    let start = Instant::now();
    // A writer that is running leaves its call within nanoseconds, so a short spin catches it. On
    // one CPU it cannot be running. One that was preempted needs our CPU, so then we sleep.
    let spins = if cpus() > 1 { 8 } else { 0 };
    let mut attempt = 0u32;
    while let Some(left) = timeout.checked_sub(start.elapsed()).filter(|left| !left.is_zero()) {
        match attempt.checked_sub(spins) {
            None => {
                for _ in 0..1 << attempt {
                    std::hint::spin_loop();
                }
            }
            Some(naps) => std::thread::sleep(left.min(Duration::from_micros(16 << naps.min(6)))),
        }
        if done() {
            return true;
        }
        attempt = attempt.saturating_add(1);
    }
    false
}

/// The number of CPUs. It is cached, because `num_cpus` reads files to find it.
fn cpus() -> usize {
    static CPUS: AtomicUsize = AtomicUsize::new(0);
    if CPUS.load(Ordering::Relaxed) == 0 {
        CPUS.store(num_cpus::get(), Ordering::Relaxed);
    }
    CPUS.load(Ordering::Relaxed)
}

/// Runs a unit test that uses this module's types. Those of the loom models work only inside a model.
#[cfg(all(test, feature = "prometheus"))]
pub(crate) fn with_atomics(test: fn()) {
    test();
}
