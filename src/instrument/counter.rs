//! Counters that only grow.

use crate::ledger::{Core, DEFAULT_TIMEOUT};
use crate::sample::Arithmetic;
use crate::shard::Sums;
use crate::sync::{Counted, Ordering};
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};

/// A count that many threads add to. Each has a total of its own, so an addition is a plain load
/// and store. Clones share the count, which saturates.
///
/// ```
/// let jobs = shardmeter::Counter::new();
/// jobs.add(2);
/// jobs.inc();
/// assert_eq!(jobs.collect(), 3);
/// assert_eq!(jobs.snapshot(), 0);
/// ```
#[derive(Clone)]
pub struct Counter {
    pub(crate) core: Counted<Core<Sums<u64>>>,
}

impl Counter {
    /// Adds `amount`.
    #[inline(always)]
    pub fn add(&self, amount: u64) {
        self.core.source().add(amount);
    }

    /// Adds one.
    #[inline(always)]
    pub fn inc(&self) {
        self.add(1);
    }
}

/// As [`Counter`], for `f64` amounts.
///
/// A thread's running total is an `f64` that starts afresh after each collection, so an amount is
/// rounded to the precision of its own interval. One that would vanish is kept apart instead.
///
/// ```
/// let cpu_seconds = shardmeter::FloatCounter::new();
/// cpu_seconds.add(0.25);
/// cpu_seconds.add(f64::NAN);
/// assert_eq!((cpu_seconds.collect(), cpu_seconds.rejected()), (0.25, 1));
/// ```
#[derive(Clone)]
pub struct FloatCounter {
    pub(crate) core: Counted<Core<Sums<f64>>>,
}

impl FloatCounter {
    /// Adds `amount`. One that is negative, infinite or NaN is only counted, in
    /// [`rejected`](Self::rejected).
    #[inline(always)]
    pub fn add(&self, amount: f64) {
        if amount > 0.0 && amount < f64::INFINITY {
            self.core.source().add(amount);
            return;
        }
        self.core.source().touched.set();
        if amount != 0.0 {
            self.core.source().rejected.fetch_add(1, Ordering::Relaxed);
        }
    }

    /// Adds one.
    #[inline(always)]
    pub fn inc(&self) {
        self.add(1.0);
    }

    /// The number of amounts left out since the counter was made.
    pub fn rejected(&self) -> u64 {
        self.core.source().rejected.load(Ordering::Relaxed)
    }
}

macro_rules! counter {
    ($name:ident, $amount:ty) => {
        impl $name {
            /// A counter at zero.
            pub fn new() -> Self {
                Self { core: Counted::new(Core::new(Sums::new())) }
            }

            /// Adds `amount`, and may keep it as an exemplar, as
            /// [`record_with_exemplar`](crate::Instrument::record_with_exemplar) does. A counter
            /// keeps one: the greatest amount since the last collection.
            #[inline]
            pub fn add_with_exemplar(&self, amount: $amount, labels: &[(&str, &str)]) {
                self.add(amount);
                if amount.to_f64() > 0.0 {
                    self.core.exemplars.offer(amount.to_f64(), labels, false);
                }
            }

            /// Takes all that was added since the last `collect`, and starts afresh. Collectors of
            /// a registry keep their own accounts.
            pub fn collect(&self) -> $amount {
                *self.core.own(true, DEFAULT_TIMEOUT).0
            }

            /// What [`collect`](Self::collect) would return now. Resets nothing.
            #[must_use]
            pub fn snapshot(&self) -> $amount {
                *self.core.own(false, DEFAULT_TIMEOUT).0
            }
        }

        impl Default for $name {
            fn default() -> Self {
                Self::new()
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_tuple(stringify!($name)).field(&self.snapshot()).finish()
            }
        }

        impl UnwindSafe for $name {}
        impl RefUnwindSafe for $name {}
    };
}

counter!(Counter, u64);
counter!(FloatCounter, f64);
