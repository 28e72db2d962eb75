//! Repeating the last values of totals that have ended, so that every scraper of an endpoint sees them.

use crate::sync::clock::coarse_nanos;
use std::time::Duration;

/// Until when a value stays in reports if its series ends. The default is a time in the past.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Deadline(u64);

impl Deadline {
    /// False if the value has never been in a report of a collector that repeats last values.
    pub(crate) fn is_set(self) -> bool {
        self != Self::default()
    }
}

/// The times that decide which last values one report repeats. The default repeats nothing.
#[derive(Clone, Copy, Default)]
pub(crate) struct Repetition {
    now: Deadline,
    /// The deadline of the values that are new in this report.
    pub(super) of_news: Deadline,
}

impl Repetition {
    pub(crate) fn starting_now(time: Duration) -> Self {
        if time.is_zero() {
            return Self::default();
        }
        let now = coarse_nanos();
        let nanos = time.as_nanos().try_into().unwrap_or(u64::MAX);
        Self { now: Deadline(now), of_news: Deadline(now.saturating_add(nanos)) }
    }

    pub(crate) fn repeats(self, deadline: Deadline) -> bool {
        self.now < deadline
    }
}
