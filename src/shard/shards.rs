//! All the shards of one instrument: finding a writer's, and collecting from every one.

use super::ledger::{Core, Source};
use super::reentry::{Lock, Section};
use super::seats::{Seat, Seats};
use super::swap::{Entry, Shard};
use crate::kind::Kind;
use crate::sample::Arithmetic;
use crate::snapshot::Snapshot;
use crate::sync::{AtomicU64, Counted, Ordering};
use std::ptr::NonNull;
use std::sync::Arc;
use std::time::Duration;

/// Samples of a slice that are recorded in one call, which bounds the reader's wait.
const RUN: usize = 256;

#[repr(C)]
pub(crate) struct Shards<K: Kind> {
    /// The newest round of collection. Holding the lock makes a thread the shards' one reader.
    round: Lock<u64>,
    /// Samples of calls that interrupted another call on this instrument.
    refused: AtomicU64,
    /// The nanoseconds in the registered unit of time, or zero. It publishes no memory.
    time_unit: AtomicU64,
    kind: K,
    seats: Seats<Shard<K>>,
}

impl<K: Kind> Shards<K> {
    pub(crate) fn new(kind: K) -> Self {
        let (refused, time_unit) = (AtomicU64::new(0), AtomicU64::new(0));
        Self { round: Lock::new(0), refused, time_unit, kind, seats: Seats::new() }
    }

    pub(crate) fn kind(&self) -> &K {
        &self.kind
    }

    /// The sample that stands for `duration`.
    #[inline]
    pub(crate) fn value_of(&self, duration: Duration) -> K::Value {
        match self.time_unit.load(Ordering::Relaxed) {
            0 => K::Value::from_duration(duration),
            nanos => K::Value::in_units(duration, nanos),
        }
    }

    #[inline(always)]
    pub(crate) fn record(&self, value: K::Value) {
        match self.seats.local() {
            Some(shard) => self.record_on(shard, value),
            None => self.record_unseated(value),
        }
    }

    pub(crate) fn record_n(&self, value: K::Value, weight: u64) {
        if weight > 0 {
            self.with_shard(weight, |shard| self.record_n_on(shard, value, weight));
        }
    }

    pub(crate) fn record_slice(&self, values: &[K::Value]) {
        if !values.is_empty() {
            self.with_shard(values.len() as u64, |shard| self.record_slice_on(shard, values));
        }
    }

    #[cold]
    #[inline(never)]
    fn record_unseated(&self, value: K::Value) {
        self.record_n(value, 1);
    }

    fn new_shard(&self) -> Shard<K> {
        // SAFETY: a shard is entered only through its seat, by the holder of its thread index or
        // of its lease. Both pass from one holder to the next by Release and Acquire.
        unsafe { Shard::new(&self.kind) }
    }

    /// Runs `record` on this thread's shard, or on a leased one if the thread is ending.
    fn with_shard(&self, weight: u64, record: impl FnOnce(&Shard<K>)) {
        if let Some(shard) = self.seats.local() {
            return record(shard);
        }
        let Some(section) = Section::enter(self) else { return self.refuse(weight) };
        if let Some(shard) = self.seats.local_or(|| self.new_shard()) {
            drop(section);
            return record(shard);
        }
        let seat = self.seats.lease(|| self.new_shard());
        drop(section);
        record(&seat.value);
        seat.release();
    }

    #[inline(always)]
    fn record_on(&self, shard: &Shard<K>, value: K::Value) {
        let Some(mut entry) = shard.enter() else { return self.refuse(1) };
        if !entry.hit(&self.kind, value) {
            self.finish_slowly(entry, value);
        }
    }

    /// Takes the entry by value, so that the fast path keeps it in registers.
    #[cold]
    #[inline(never)]
    fn finish_slowly(&self, mut entry: Entry<'_, K>, value: K::Value) {
        self.add(&mut entry, value, 1);
    }

    fn record_n_on(&self, shard: &Shard<K>, value: K::Value, weight: u64) {
        match shard.enter() {
            Some(mut entry) => self.add(&mut entry, value, weight),
            None => self.refuse(weight),
        }
    }

    fn record_slice_on(&self, shard: &Shard<K>, values: &[K::Value]) {
        for run in values.chunks(RUN) {
            let Some(mut entry) = shard.enter() else {
                self.refuse(run.len() as u64);
                continue;
            };
            for &value in run {
                if !entry.hit(&self.kind, value) {
                    std::hint::cold_path();
                    self.add(&mut entry, value, 1);
                }
            }
        }
    }

    #[inline]
    fn add(&self, entry: &mut Entry<'_, K>, value: K::Value, weight: u64) {
        match Section::enter(self) {
            Some(_section) => entry.add(&self.kind, value, weight),
            None => self.refuse(weight),
        }
    }

    #[cold]
    #[inline(never)]
    fn refuse(&self, weight: u64) {
        self.refused.update(Ordering::Relaxed, Ordering::Relaxed, |n| n.saturating_add(weight));
    }
}

impl<K: Kind> Source for Shards<K> {
    type Reading = Snapshot<K>;

    fn empty(&self) -> Snapshot<K> {
        Snapshot::empty(&self.kind)
    }

    fn accumulate(into: &mut Snapshot<K>, fresh: &Snapshot<K>) {
        // Only the series of a family whose factory changes its configuration can differ.
        if into.merge(fresh).is_err() {
            let lost = fresh.count().saturating_add(fresh.rejected());
            into.stats.rejected = into.stats.rejected.saturating_add(lost);
        }
    }

    fn set_time_unit(&self, nanos: u64) -> bool {
        let set = self.time_unit.compare_exchange(0, nanos, Ordering::Relaxed, Ordering::Relaxed);
        set.is_ok() || set == Err(nanos)
    }

    fn begin(&self) -> Option<u64> {
        let mut round = self.round.lock();
        *round += 1;
        let mut finished = self.refused.load(Ordering::Relaxed) == 0;
        for shard in self.seats.iter() {
            // SAFETY: the lock on `round` is held.
            finished &= unsafe { shard.swap(&self.kind, *round, *round) };
        }
        (!finished).then_some(*round)
    }

    fn gather(&self, round: u64, fresh: &mut Option<Snapshot<K>>) -> bool {
        let mut deliver = |snapshot: Snapshot<K>| match fresh {
            Some(fresh) => Self::accumulate(fresh, &snapshot),
            None => *fresh = Some(snapshot),
        };
        let latest = self.round.lock();
        let mut finished = true;
        for shard in self.seats.iter() {
            // A bank carried over from an earlier round comes first, and then this round's own.
            // SAFETY: the lock on `round` is held.
            finished &= (0..2).any(|_| unsafe {
                shard.drain(&self.kind).map(&mut deliver);
                shard.swap(&self.kind, round, *latest)
            });
        }
        if self.refused.load(Ordering::Relaxed) > 0 {
            let mut refusals = self.empty();
            refusals.stats.rejected = self.refused.swap(0, Ordering::Relaxed);
            deliver(refusals);
        }
        finished
    }

    fn present(&self, mut reading: Arc<Snapshot<K>>, partial: bool) -> Arc<Snapshot<K>> {
        if let Some(data) = self.kind.present(&reading.data) {
            reading = Arc::new(Snapshot { stats: reading.stats.clone(), data });
        }
        if partial {
            Arc::make_mut(&mut reading).stats.partial = true;
        }
        reading
    }
}

/// A shard on lease to one owner, which keeps the instrument alive.
pub(crate) struct OwnedShard<K: Kind> {
    seat: NonNull<Seat<Shard<K>>>,
    core: Counted<Core<Shards<K>>>,
}

// SAFETY: the pointer stands for a shared reference into `core`, and a shard is `Sync`.
unsafe impl<K: Kind> Send for OwnedShard<K> {}
// SAFETY: as for `Send`.
unsafe impl<K: Kind> Sync for OwnedShard<K> {}

impl<K: Kind> OwnedShard<K> {
    pub(crate) fn new(core: Counted<Core<Shards<K>>>) -> Self {
        let shards = core.source();
        Self { seat: shards.seats.lease(|| shards.new_shard()).into(), core }
    }

    #[inline(always)]
    fn seat(&self) -> &Seat<Shard<K>> {
        // SAFETY: seats live as long as their instrument, which `core` keeps alive.
        unsafe { self.seat.as_ref() }
    }

    #[inline]
    pub(crate) fn shards(&self) -> &Shards<K> {
        self.core.source()
    }

    #[inline(always)]
    pub(crate) fn record(&mut self, value: K::Value) {
        self.core.source().record_on(&self.seat().value, value);
    }

    pub(crate) fn record_n(&mut self, value: K::Value, weight: u64) {
        if weight > 0 {
            self.core.source().record_n_on(&self.seat().value, value, weight);
        }
    }

    pub(crate) fn record_slice(&mut self, values: &[K::Value]) {
        self.core.source().record_slice_on(&self.seat().value, values);
    }
}

impl<K: Kind> Drop for OwnedShard<K> {
    fn drop(&mut self) {
        self.seat().release();
    }
}
