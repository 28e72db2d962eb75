//! Turning the running totals that a callback returns into increments.

use crate::reader::Reading;
use std::ops::Sub;

/// A number that a callback gives.
pub(crate) trait Total: Copy + Default + PartialOrd + Sub<Output = Self> + Reading {
    fn added(self, other: Self) -> Self;

    /// As [`Self::added`], and never infinite.
    fn grown(self, growth: Self) -> Self {
        self.added(growth)
    }

    /// Whether a counter can have this value.
    fn is_total(&self) -> bool {
        true
    }
}

impl Total for u64 {
    fn added(self, other: Self) -> Self {
        self.saturating_add(other)
    }
}

impl Total for f64 {
    fn added(self, other: Self) -> Self {
        self + other
    }

    fn grown(self, growth: Self) -> Self {
        (self + growth).min(Self::MAX)
    }

    fn is_total(&self) -> bool {
        (0.0..=Self::MAX).contains(self)
    }
}

/// The history of one total. Calls of the callback are numbered from 1, in the order in which they
/// return.
#[derive(Default)]
pub(crate) struct Progress<T> {
    last: T,
    /// The call that gave `last`.
    accepted: u64,
    /// The call that gave the last restart.
    restarted: u64,
}

impl<T: Total> Progress<T> {
    /// Returns the growth up to `total`, if there is any. `call` is the number of the call that
    /// returned it, and `before` is how many calls had returned when that call began.
    pub(crate) fn advance(&mut self, total: T, before: u64, call: u64) -> Option<T> {
        // If two collections overlap, the reading that arrives second may be the older one. It must
        // not be mistaken for a restart, or undo one.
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
