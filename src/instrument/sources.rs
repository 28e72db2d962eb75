//! The shards of histograms, summaries and counters, as their ledgers see them.

use crate::kind::Kind;
use crate::notices::{Notices, WarningKind};
use crate::reader::{Gathered, Reading, Source};
use crate::shard::{Addend, Shards, Sums};
use std::sync::Arc;

impl<K: Kind> Source for Shards<K> {
    fn empty(&self) -> Reading {
        Reading::Snapshot(Arc::new(self.config().no_samples()))
    }

    fn take_touch(&self) -> bool {
        self.touched.take()
    }

    fn set_time_unit(&self, nanos: u64) {
        self.durations.set_unit(nanos);
    }

    fn takes_time_unit(&self, nanos: u64) -> bool {
        self.durations.takes_unit(nanos)
    }

    fn join_family(&self) {
        self.join_family();
    }

    fn notices(&self) -> Notices {
        Notices::of(WarningKind::UnitlessDurations, self.durations.had_no_unit())
            .and(Notices::of(WarningKind::RoundedDurations, self.durations.were_coarse()))
    }

    fn begin(&self) -> Option<u64> {
        self.begin()
    }

    fn gather(&self, round: u64) -> Gathered {
        let (fresh, complete) = self.gather(round);
        Gathered { fresh: fresh.map(|fresh| Reading::Snapshot(Arc::new(fresh))), complete }
    }
}

impl<T: Addend + Into<Reading>> Source for Sums<T> {
    fn empty(&self) -> Reading {
        T::from_word(0).into()
    }

    fn join_family(&self) {
        self.join_family();
    }

    fn take_touch(&self) -> bool {
        self.touched().take()
    }

    fn notices(&self) -> Notices {
        Notices::of(WarningKind::RejectedAmounts, T::has_rejected(&self.rejected))
    }

    fn begin(&self) -> Option<u64> {
        Some(0)
    }

    fn gather(&self, _: u64) -> Gathered {
        Gathered { fresh: self.gather_at_once(), complete: true }
    }

    fn gather_at_once(&self) -> Option<Reading> {
        self.take().map(T::into)
    }
}
