//! Counters that only grow.

use crate::counted::Counted;
use crate::reader::{Core, DEFAULT_TIMEOUT, FromReading};
use crate::sample::Arithmetic;
use crate::shard::Sums;
use crate::sync::Ordering;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};

/// A count that only grows, such as the number of requests served. Clones share the count.
///
/// ```
/// let jobs = shardmeter::Counter::new();
/// jobs.add(2);
/// jobs.inc();
/// assert_eq!(jobs.collect(), 3);
/// assert_eq!(jobs.snapshot(), 0);
/// ```
///
/// Each thread adds to its own total, so threads do not contend. The count saturates at `u64::MAX`.
#[derive(Clone)]
pub struct Counter {
    pub(crate) core: Counted<Core<Sums<u64>>>,
}

impl Counter {
    /// Adds `amount`.
    ///
    /// ```
    /// let bytes_sent = shardmeter::Counter::new();
    /// bytes_sent.add(512);
    /// assert_eq!(bytes_sent.snapshot(), 512);
    /// ```
    #[inline(always)]
    pub fn add(&self, amount: u64) {
        self.core.source().add(amount);
    }

    /// Adds one.
    ///
    /// ```
    /// let requests = shardmeter::Counter::new();
    /// requests.inc();
    /// assert_eq!(requests.snapshot(), 1);
    /// ```
    #[inline(always)]
    pub fn inc(&self) {
        self.add(1);
    }
}

/// A [`Counter`] for `f64` amounts.
///
/// ```
/// let cpu_seconds = shardmeter::FloatCounter::new();
/// cpu_seconds.add(0.25);
/// cpu_seconds.add(f64::NAN);
/// assert_eq!((cpu_seconds.collect(), cpu_seconds.rejected()), (0.25, 1));
/// ```
///
/// Each thread's total restarts after every collection, so a large count from the past does not round
/// away small new amounts. An amount that is too small to change the thread's total is kept separately.
#[derive(Clone)]
pub struct FloatCounter {
    pub(crate) core: Counted<Core<Sums<f64>>>,
}

impl FloatCounter {
    /// Adds `amount`. A negative, infinite or NaN amount is left out, and counted in
    /// [`rejected`](Self::rejected).
    #[inline(always)]
    pub fn add(&self, amount: f64) {
        if amount > 0.0 && amount < f64::INFINITY {
            self.core.source().add(amount);
            return;
        }
        self.core.source().touched().set();
        if amount != 0.0 {
            self.core.source().rejected.fetch_add(1, Ordering::Relaxed);
        }
    }

    /// Adds one.
    #[inline(always)]
    pub fn inc(&self) {
        self.add(1.0);
    }

    /// Returns the number of amounts that were left out since the counter was created.
    pub fn rejected(&self) -> u64 {
        self.core.source().rejected.load(Ordering::Relaxed)
    }
}

macro_rules! counter {
    ($name:ident, $amount:ty) => {
        impl $name {
            /// Creates a counter with the value zero.
            pub fn new() -> Self {
                Self { core: Counted::new(Core::new(Sums::new())) }
            }

            /// Adds `amount`, and may keep it as an [exemplar](crate::docs::exemplars) with these
            /// labels. A counter keeps only one exemplar: the largest amount since the last collection.
            #[inline]
            pub fn add_with_exemplar(&self, amount: $amount, labels: &[(&str, &str)]) {
                self.add(amount);
                if amount.to_f64() > 0.0 {
                    self.core.exemplars.offer(amount.to_f64(), labels, false);
                }
            }

            /// Returns what was added since the last `collect`, and resets the counter. The reset
            /// applies to all clones, but does not affect the collectors and exporters of a registry.
            pub fn collect(&self) -> $amount {
                self.read(true)
            }

            /// Returns what was added since the last [`collect`](Self::collect), without resetting
            /// anything. If you never call `collect`, this is the total.
            #[must_use]
            pub fn snapshot(&self) -> $amount {
                self.read(false)
            }

            fn read(&self, reset: bool) -> $amount {
                let (own, _) = <Core>::own(&*self.core, reset, DEFAULT_TIMEOUT);
                *<$amount>::from_reading(&own).expect("a counter's readings are of its own type")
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
