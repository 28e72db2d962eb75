//! `src/sync` on top of loom, with capacities small enough to reach within a few steps.

use std::cell::Cell;
use std::ops::Deref;
use std::time::Duration;

pub(crate) use loom::cell::UnsafeCell;
pub(crate) use loom::sync::MutexGuard;
pub(crate) use loom::sync::atomic::{AtomicBool, Ordering};

pub(crate) const NEAR_SEATS: usize = 1;
pub(crate) const HAZARDS: usize = 2;
pub(crate) const BATCH: usize = 2;

// Loom runs all threads of a model on one real thread, so these are globals of that model.
std::thread_local! {
    /// One word of thread indexes, and one for [`fence`].
    static WORDS: Cell<&'static [AtomicU64]> = const { Cell::new(&[]) };
    static LIGHT: Cell<bool> = const { Cell::new(false) };
}

/// Runs `body` under every interleaving with at most `preemptions` forced switches.
pub(crate) fn model(preemptions: usize, body: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = builder.preemption_bound.or(Some(preemptions));
    builder.max_branches = 20_000;
    builder.check(move || {
        WORDS.set(Box::leak(Box::new([AtomicU64::new(0), AtomicU64::new(0)])));
        body();
    });
}

/// As [`model`], with portable shards and again with light ones.
pub(crate) fn model_both_fences(preemptions: usize, body: fn()) {
    for light in [false, true] {
        LIGHT.set(light);
        model(preemptions, body);
    }
    LIGHT.set(false);
}

pub(crate) fn thread_indexes() -> &'static [AtomicU64] {
    &WORDS.get()[..1]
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

/// Fixed, as a model must take the same steps each time.
pub(crate) fn hash_keys() -> [u64; 4] {
    [1, 2, 3, 4]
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

/// What the kernel promises of `membarrier`: with a compiler fence, it makes two SeqCst fences.
pub(crate) mod asymmetric {
    use super::{LIGHT, Ordering, fence};

    pub(crate) const BUILT: bool = true;

    pub(crate) fn is_enabled() -> bool {
        LIGHT.get()
    }

    pub(crate) fn light_fence() {
        fence(Ordering::SeqCst);
    }

    pub(crate) fn ticket() -> u64 {
        0
    }

    pub(crate) fn heavy_fence(_: u64) -> bool {
        fence(Ordering::SeqCst);
        true
    }
}

pub(crate) type PlainMutex<T> = Mutex<T>;

pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(loom::sync::Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap()
    }
}

/// Loom's atomics, with the two methods that it knows under another name.
macro_rules! atomic {
    ($name:ident $(<$generic:ident>)?, $value:ty) => {
        pub(crate) struct $name$(<$generic>)?(loom::sync::atomic::$name$(<$generic>)?);

        impl$(<$generic>)? $name$(<$generic>)? {
            #[track_caller]
            pub(crate) fn new(value: $value) -> Self {
                Self(loom::sync::atomic::$name::new(value))
            }

            #[track_caller]
            pub(crate) fn try_update(
                &self,
                set: Ordering,
                fetch: Ordering,
                change: impl FnMut($value) -> Option<$value>,
            ) -> Result<$value, $value> {
                self.0.fetch_update(set, fetch, change)
            }

            #[track_caller]
            pub(crate) fn update(
                &self,
                set: Ordering,
                fetch: Ordering,
                mut change: impl FnMut($value) -> $value,
            ) -> $value {
                self.try_update(set, fetch, |value| Some(change(value))).unwrap()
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
atomic!(AtomicUsize, usize);
atomic!(AtomicPtr<T>, *mut T);

/// `Arc` with the orderings of the standard library's. Loom's own synchronises when its count is
/// read, which would hide a missing fence.
pub(crate) struct Counted<T>(std::sync::Arc<(AtomicUsize, T)>);

impl<T> Counted<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(std::sync::Arc::new((AtomicUsize::new(1), value)))
    }

    pub(crate) fn strong_count(this: &Self) -> usize {
        this.0.0.load(Ordering::Relaxed)
    }
}

impl<T> Clone for Counted<T> {
    fn clone(&self) -> Self {
        self.0.0.fetch_add(1, Ordering::Relaxed);
        Self(self.0.clone())
    }
}

impl<T> Drop for Counted<T> {
    fn drop(&mut self) {
        if self.0.0.fetch_sub(1, Ordering::Release) == 1 {
            fence(Ordering::Acquire);
        }
    }
}

impl<T> Deref for Counted<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0.1
    }
}
