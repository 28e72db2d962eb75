//! From the running totals that a callback gives to their growth.

use std::fmt::Debug;
use std::ops::Sub;

/// A number that a callback gives.
pub(crate) trait Total:
    Copy + Debug + Default + PartialOrd + Sub<Output = Self> + Send + Sync + 'static
{
    fn plus(self, other: Self) -> Self;

    /// As [`Self::plus`], and never infinite.
    fn grown(self, growth: Self) -> Self {
        self.plus(growth)
    }

    /// Whether a counter can have this value.
    fn is_total(&self) -> bool {
        true
    }
}

impl Total for u64 {
    fn plus(self, other: Self) -> Self {
        self.saturating_add(other)
    }
}

impl Total for f64 {
    fn plus(self, other: Self) -> Self {
        self + other
    }

    fn grown(self, growth: Self) -> Self {
        (self + growth).min(Self::MAX)
    }

    fn is_total(&self) -> bool {
        (0.0..=Self::MAX).contains(self)
    }
}

/// One total's course. Calls are numbered from 1 as they return.
#[derive(Default)]
pub(crate) struct Progress<T> {
    last: T,
    /// The call that gave `last`.
    accepted: u64,
    /// The call that gave the last restart.
    restarted: u64,
}

impl<T: Total> Progress<T> {
    /// The growth, if any, up to the `total` of `call`, which began when `before` had returned.
    pub(crate) fn advance(&mut self, total: T, before: u64, call: u64) -> Option<T> {
        // Where two collections overlap, the reading that arrives second may be the older one. It
        // must not pass for a restart, nor undo one.
        let fell = total < self.last;
        if (fell && self.accepted > before) || self.restarted > before {
            return None;
        }
        let growth = if fell { total } else { total - self.last };
        (self.last, self.accepted) = (total, call);
        if fell {
            self.restarted = call;
        }
        (growth > T::default()).then_some(growth)
    }
}
