//! `src/sync` on top of loom, with capacities small enough to reach within a few steps.

#[path = "../src/sync/lock.rs"]
mod lock;

use std::cell::Cell;
use std::ops::Deref;
use std::time::Duration;

pub(crate) use lock::{HeldLock, Lock};
pub(crate) use loom::cell::UnsafeCell;
pub(crate) use loom::sync::MutexGuard;
pub(crate) use loom::sync::atomic::{AtomicBool, AtomicU8, Ordering};

pub(crate) const INLINE_INDEXES: usize = 1;
pub(crate) const LOG: usize = 2;
pub(crate) const COMMONS_LOG: usize = 1;
pub(crate) const COMMONS_BUFFER: usize = 2;
pub(crate) const HEAT_WINDOW: u32 = 2;
pub(crate) const QUIET_COLLECTIONS: u8 = 1;
pub(crate) const LEVEL_READINGS: usize = 1;
pub(crate) const FIRST_HAZARDS: usize = 1;
pub(crate) const MORE_HAZARDS: usize = 1;
pub(crate) const CACHE_SETS: usize = 1;
pub(crate) const CACHE_WAYS: usize = 1;
pub(crate) const BATCH: usize = 2;

// Loom runs all threads of a model on one real thread, so these are globals of that model.
std::thread_local! {
    /// One word of thread indexes, and one for [`fence`].
    static WORDS: Cell<&'static [AtomicU64]> = const { Cell::new(&[]) };
    static ATOMICS_MADE: Cell<usize> = const { Cell::new(0) };
}

/// Rises with each new chunk, as that is made of atomics.
pub(crate) fn atomics_made() -> usize {
    ATOMICS_MADE.get()
}

/// Runs `body` under every interleaving with at most `preemptions` forced switches.
pub(crate) fn model(preemptions: usize, body: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = builder.preemption_bound.or(Some(preemptions));
    builder.max_branches = 20_000;
    let body = std::sync::Arc::new(body);
    builder.check(move || {
        WORDS.set(Box::leak(Box::new([AtomicU64::new(0), AtomicU64::new(0)])));
        // Loom's first thread has a fixed stack size, so the body runs on another.
        let body = body.clone();
        spawn(move || body()).join().unwrap();
    });
}

/// As [`model`], for one that takes over ten seconds without optimisation. It allows one preemption
/// fewer, unless `SHARDMETER_FULL_MODELS` is set.
pub(crate) fn long_model(preemptions: usize, body: impl Fn() + Send + Sync + 'static) {
    let is_full = std::env::var_os("SHARDMETER_FULL_MODELS").is_some();
    model(if is_full { preemptions } else { preemptions - 1 }, body);
}

pub(crate) fn with_atomics(test: fn()) {
    model(0, test);
}

/// Starts a thread of a model. Loom's default stack of 32 KiB is too small for unoptimised code.
#[track_caller]
pub(crate) fn spawn<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> loom::thread::JoinHandle<T> {
    // Loom passes the size on as a number of words, so this is 256 KiB.
    loom::thread::Builder::new().stack_size(1 << 15).spawn(work).unwrap()
}

pub(crate) fn thread_indexes() -> &'static [AtomicU64] {
    &WORDS.get()[..1]
}

/// Returns once no thread has an index, so the caller must not have one. In loom, joining a thread does not
/// wait for its thread-local destructors.
pub(crate) fn wait_for_other_threads() {
    wait_until(Duration::MAX, || thread_indexes()[0].load(Ordering::Relaxed) == 0);
}

/// Loom switches threads only before an atomic access. This gives it one before each SeqCst fence,
/// so that it tries both orders of two fences. Being relaxed, the access orders nothing, and the
/// fences that follow two of them are ordered anyway.
pub(crate) fn fence(ordering: Ordering) {
    if ordering == Ordering::SeqCst {
        WORDS.get()[1].fetch_add(1, Ordering::Relaxed);
    }
    loom::sync::atomic::fence(ordering);
}

pub(crate) type KeyedHasher = foldhash::quality::SeedableRandomState;

/// Fixed, as a model must take the same steps each time.
pub(crate) fn keyed_hasher() -> KeyedHasher {
    KeyedHasher::fixed()
}

macro_rules! local {
    ($($(#[$meta:meta])* static $name:ident: $type:ty = $value:expr;)*) => {
        loom::thread_local! { $(static $name: $type = $value;)* }
    };
}
pub(crate) use local;

/// A timeout of zero looks once, and any other waits for as long as it takes.
pub(crate) fn wait_until(timeout: Duration, mut done: impl FnMut() -> bool) -> bool {
    while !done() {
        if timeout.is_zero() {
            return false;
        }
        loom::thread::yield_now();
    }
    true
}

/// Time stands still: every commons is hot at the end of a window, and only an idle shard is cold.
pub(crate) mod clock {
    pub(crate) const TICK_NANOS: u64 = 1;

    pub(crate) fn coarse_nanos() -> u64 {
        0
    }
}

/// Loom has no signals.
pub(crate) fn signal_fence() {}

pub(crate) struct Words<const N: usize>([AtomicU64; N]);

impl<const N: usize> Words<N> {
    pub(crate) fn new() -> Self {
        Self([0; N].map(AtomicU64::new))
    }

    /// Loom fails the model if a store races these loads.
    pub(crate) fn with_plain(&self, access: impl FnOnce(*const [u64; N])) {
        // SAFETY: loom checks it.
        access(&self.0.each_ref().map(|word| unsafe { word.unsync_load() }));
    }
}

impl<const N: usize> Deref for Words<N> {
    type Target = [AtomicU64; N];

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

pub(crate) type PlainMutex<T> = Mutex<T>;
pub(crate) type FairMutex<T> = Mutex<T>;

pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(loom::sync::Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap()
    }
}

/// Loom's atomics, which count themselves in [`atomics_made`].
macro_rules! atomic {
    ($name:ident $(<$generic:ident>)?, $value:ty) => {
        pub(crate) struct $name$(<$generic>)?(loom::sync::atomic::$name$(<$generic>)?);

        impl$(<$generic>)? $name$(<$generic>)? {
            #[track_caller]
            pub(crate) fn new(value: $value) -> Self {
                ATOMICS_MADE.set(atomics_made() + 1);
                Self(loom::sync::atomic::$name::new(value))
            }
        }

        impl$(<$generic>)? Deref for $name$(<$generic>)? {
            type Target = loom::sync::atomic::$name$(<$generic>)?;

            fn deref(&self) -> &Self::Target {
                &self.0
            }
        }
    };
}
atomic!(AtomicU64, u64);

impl Default for AtomicU64 {
    #[track_caller]
    fn default() -> Self {
        Self::new(0)
    }
}

atomic!(AtomicU32, u32);
atomic!(AtomicUsize, usize);
atomic!(AtomicPtr<T>, *mut T);
