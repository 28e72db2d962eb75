//! All the shards of one instrument: finding a writer's, and collecting from every one.

use super::bank::GatheredSamples;
use super::commons::{Commons, Visit};
use super::config::Config;
use super::durations::Durations;
use super::heat;
use super::per_thread::{LazyShards, PerThread};
use super::pool::{Borrowed, PoolRow};
use super::reentry::Section;
use super::swap::{Shard, ShardReader, ShardWriter};
use super::touched::Touched;
use crate::compat::cold_path;
use crate::counted::Counted;
use crate::kind::Kind;
use crate::snapshot::Snapshot;
use crate::sync::{AtomicBool, AtomicU64, Lock, Ordering};
use std::ptr::NonNull;

/// A slice is recorded in runs of this many samples, which limits how long a reader can wait.
const RUN: usize = 256;

/// The fields that readers use lie between those that cold writers write and those that hot writers
/// read, which keeps the two on different cache lines.
#[repr(C)]
pub(crate) struct Shards<K: Kind> {
    /// Whether threads begin in the commons. It publishes no other memory. It lies next to the
    /// commons so that loading it prefetches the cache line for the compare-and-swap that follows.
    in_family: AtomicBool,
    commons: Commons<K>,
    /// Holding the lock makes a thread the shards' one reader.
    rounds: Lock<Rounds>,
    /// Samples of calls that interrupted another call on this instrument.
    refused: AtomicU64,
    pub(crate) durations: Durations,
    pub(crate) touched: Touched,
    kind: Config<K>,
    own: LazyShards<Shard<K>>,
}

#[derive(Default)]
struct Rounds {
    /// The newest round of collection.
    latest: u64,
    /// When the shards were last checked for cooling.
    millis: u32,
}

impl<K: Kind> Shards<K> {
    pub(crate) fn new(kind: Config<K>) -> Self {
        Self {
            rounds: Lock::new(Rounds::default()),
            refused: AtomicU64::new(0),
            own: LazyShards::new(),
            commons: Commons::new(),
            in_family: AtomicBool::new(false),
            durations: Durations::new(),
            touched: Touched::new(),
            kind,
        }
    }

    pub(crate) fn config(&self) -> &Config<K> {
        &self.kind
    }

    pub(crate) fn join_family(&self) {
        self.in_family.store(true, Ordering::Relaxed);
    }

    #[inline(always)]
    pub(crate) fn record(&self, value: K::Value) {
        match self.own.local() {
            Some(shard) => self.write_local(shard, 1, |writer| writer.record(value)),
            None => {
                cold_path();
                self.record_without_shard(value);
            }
        }
    }

    #[inline(never)]
    fn record_without_shard(&self, value: K::Value) {
        let mut visit = self.visit();
        if !visit.as_mut().is_some_and(|visit| visit.try_log(&self.kind, value)) {
            self.record_elsewhere(visit, &[value], 1);
        }
    }

    #[inline(always)]
    fn visit(&self) -> Option<Visit<'_, K>> {
        self.in_family.load(Ordering::Relaxed).then(|| self.commons.try_visit())?
    }

    pub(crate) fn record_n(&self, value: K::Value, weight: u64) {
        match (weight, self.own.local()) {
            (0, _) => self.touched.set(),
            (1, _) => self.record(value),
            (_, Some(shard)) => self.write_local(shard, weight, |w| w.record_n(value, weight)),
            (_, None) => self.record_elsewhere(self.visit(), &[value], weight),
        }
    }

    pub(crate) fn record_slice(&self, values: &[K::Value]) {
        if values.is_empty() {
            self.touched.set();
        }
        for run in values.chunks(RUN) {
            match self.own.local() {
                Some(shard) => {
                    self.write_local(shard, run.len() as u64, |mut w| w.record_slice(run))
                }
                None => self.record_elsewhere(self.visit(), run, 1),
            }
        }
    }

    /// `shard` must be what `own` has just given the calling thread.
    #[inline(always)]
    fn write_local(&self, shard: &Shard<K>, samples: u64, write: impl FnOnce(ShardWriter<'_, K>)) {
        // SAFETY: `own` gives a thread only the shard of its index.
        if !unsafe { shard.write_as_thread(&self.kind, write) } {
            self.refuse(samples);
        }
    }

    /// Records for a thread that has no shard of its own at the moment. It takes either one value
    /// with any weight, or several values with a weight of one.
    #[cold]
    #[inline(never)]
    fn record_elsewhere(&self, visit: Option<Visit<'_, K>>, values: &[K::Value], weight: u64) {
        let samples = values.len() as u64 * weight;
        let Some(_section) = Section::enter(self) else { return self.refuse(samples) };
        if self.in_family.load(Ordering::Relaxed) {
            let hot =
                visit.unwrap_or_else(|| self.commons.grow()).record(&self.kind, values, weight);
            if hot {
                self.own.made().local_or(Shard::new);
            }
            return;
        }
        let write = |mut writer: ShardWriter<'_, K>| match *values {
            [value] => writer.record_n(value, weight),
            _ => writer.record_slice(values),
        };
        match self.own.made().local_or(Shard::new) {
            Some(shard) => self.write_local(shard, samples, write),
            None => {
                let shard = self.borrow();
                // SAFETY: the holder of a borrowed shard is its one writer.
                write(unsafe { shard.writer(&self.kind) });
            }
        }
    }

    /// A shard that no thread index owns.
    fn borrow(&self) -> Borrowed<'_, Shard<K>> {
        self.own.made().pool().borrow_or_add(Shard::new)
    }

    #[cold]
    #[inline(never)]
    fn refuse(&self, weight: u64) {
        let add = |refused: u64| Some(refused.saturating_add(weight));
        let _ = self.refused.fetch_update(Ordering::Relaxed, Ordering::Relaxed, add);
    }

    /// Begins a round of collection, and returns it unless there is nothing to gather.
    pub(crate) fn begin(&self) -> Option<u64> {
        let rounds = &mut *self.rounds.lock();
        rounds.latest += 1;
        let mut idle = self.refused.load(Ordering::Relaxed) == 0;
        if let Some(own) = self.own.get() {
            let now = heat::millis();
            let elapsed = now.wrapping_sub(rounds.millis);
            rounds.millis = now;
            for shard in own.pool().rows() {
                let check =
                    |reader: ShardReader<'_, K>| self.look_after(own, shard, reader, elapsed);
                // SAFETY: the lock on `rounds` is held.
                idle &= unsafe { shard.read(&self.kind, check) };
            }
        }
        (!(idle && self.commons.is_idle())).then_some(rounds.latest)
    }

    /// Frees a shard's banks if they are no longer needed. Returns whether it has nothing to gather.
    fn look_after(
        &self,
        own: &PerThread<Shard<K>>,
        shard: &PoolRow<Shard<K>>,
        mut reader: ShardReader<'_, K>,
        elapsed: u32,
    ) -> bool {
        // In a family, the thread of a cold shard goes back to the commons.
        if let Some(index) = shard.owner().filter(|_| self.in_family.load(Ordering::Relaxed)) {
            if reader.cools(elapsed) {
                own.forget(index);
                reader.free_banks();
            }
            return reader.is_idle();
        }
        // Any other writer is promised its banks, so they are freed only if it has gone.
        let is_idle = reader.is_idle();
        if reader.has_rested(is_idle) {
            own.while_unused(shard, || reader.free_banks_of_no_writer());
        }
        is_idle
    }

    /// Takes the samples that are ready, without waiting. Also returns whether that completes the
    /// round.
    pub(crate) fn gather(&self, round: u64) -> (Option<Snapshot<K>>, bool) {
        let rounds = self.rounds.lock();
        let mut found = GatheredSamples::new(&self.kind);
        let mut sweep = || {
            let mut finished = self.commons.gather(round, rounds.latest, &mut found);
            for shard in self.own.iter() {
                // SAFETY: the lock on `rounds` is held.
                finished &= unsafe {
                    shard.read(&self.kind, |mut r| r.gather(round, rounds.latest, &mut found))
                };
            }
            finished
        };
        // A writer that is running has most likely ended its fold by the second sweep.
        let finished = sweep() || sweep();
        if self.refused.load(Ordering::Relaxed) > 0 {
            let mut refusals = self.kind.no_samples();
            refusals.stats.rejected = self.refused.swap(0, Ordering::Relaxed);
            found.add(Some(refusals));
        }
        (found.finish(), finished)
    }
}

/// A borrowed shard, and the owner of the instrument's shards, which it keeps alive.
pub(crate) struct OwnedShard<K: Kind, O> {
    shard: NonNull<PoolRow<Shard<K>>>,
    /// What `owner` gave as its shards.
    shards: NonNull<Shards<K>>,
    owner: Counted<O>,
}

// SAFETY: the pointers stand for shared references into the owner, to values that are `Sync`.
unsafe impl<K: Kind, O: Send + Sync> Send for OwnedShard<K, O> {}
// SAFETY: as for `Send`. Writing takes `&mut self`.
unsafe impl<K: Kind, O: Send + Sync> Sync for OwnedShard<K, O> {}

impl<K: Kind, O> OwnedShard<K, O> {
    pub(crate) fn new(owner: Counted<O>, shards_of: fn(&O) -> &Shards<K>) -> Self {
        let shards = shards_of(&owner);
        Self { shard: shards.borrow().into_raw(), shards: shards.into(), owner }
    }

    #[inline(always)]
    pub(crate) fn owner(&self) -> &O {
        &self.owner
    }

    #[inline(always)]
    pub(crate) fn shards(&self) -> &Shards<K> {
        // SAFETY: this was borrowed from the owner, which stays alive, shared and in its place.
        unsafe { self.shards.as_ref() }
    }

    #[inline(always)]
    fn writer(&mut self) -> ShardWriter<'_, K> {
        // SAFETY: the shard lives as long as `shards`. We hold it, and `&mut self` rules out a
        // second call, even from an allocator or a signal handler.
        unsafe { self.shard.as_ref().writer(&self.shards().kind) }
    }

    #[inline(always)]
    pub(crate) fn record(&mut self, value: K::Value) {
        self.writer().record(value);
    }

    pub(crate) fn record_n(&mut self, value: K::Value, weight: u64) {
        match weight {
            0 => self.shards().touched.set(),
            1 => self.record(value),
            _ => self.writer().record_n(value, weight),
        }
    }

    pub(crate) fn record_slice(&mut self, values: &[K::Value]) {
        if values.is_empty() {
            self.shards().touched.set();
        }
        for run in values.chunks(RUN) {
            self.writer().record_slice(run);
        }
    }
}

impl<K: Kind, O> Drop for OwnedShard<K, O> {
    fn drop(&mut self) {
        // SAFETY: it came from `into_raw`, and the owner is dropped only after this.
        drop(unsafe { Borrowed::from_raw(self.shard) });
    }
}
