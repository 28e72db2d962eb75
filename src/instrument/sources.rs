//! The shards of histograms, summaries and counters, as their ledgers see them.

use crate::kind::Kind;
use crate::ledger::Source;
use crate::notices::{Notices, WarningKind};
use crate::shard::{Addend, Shards, Sums};
use crate::snapshot::Snapshot;
use crate::sync::Ordering;

impl<K: Kind> Source for Shards<K> {
    type Reading = Snapshot<K>;

    fn empty(&self) -> Snapshot<K> {
        self.config().no_samples()
    }

    fn accumulate(into: &mut Snapshot<K>, fresh: &Snapshot<K>) {
        into.extend(fresh);
    }

    fn pack(reading: &mut Snapshot<K>) {
        K::pack(&mut reading.data);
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

    fn gather(&self, round: u64, fresh: &mut Option<Snapshot<K>>) -> bool {
        let complete;
        (*fresh, complete) = self.gather(round);
        complete
    }
}

impl<T: Addend> Source for Sums<T> {
    type Reading = T;

    fn empty(&self) -> T {
        T::from_raw(0)
    }

    fn accumulate(into: &mut T, fresh: &T) {
        *into = into.saturating_add(*fresh);
    }

    fn join_family(&self) {
        self.join_family();
    }

    fn take_touch(&self) -> bool {
        self.touched.take()
    }

    fn notices(&self) -> Notices {
        Notices::of(WarningKind::RejectedAmounts, self.rejected.load(Ordering::Relaxed) > 0)
    }

    fn begin(&self) -> Option<u64> {
        Some(0)
    }

    fn gather(&self, _: u64, fresh: &mut Option<T>) -> bool {
        *fresh = self.take();
        true
    }
}
