//! The samples of one interval, in a shard or a commons.

use super::config::Config;
use super::storage::{Storage, Store};
use crate::kind::Kind;
use crate::layout::{Kernel, Raw, count_at_or_below, vectorised};
use crate::sample::Arithmetic;
use crate::snapshot::{Addition, Snapshot, Stats, Thresholds};
use crate::sync::LOG;
use fearless_simd::Simd;

/// The vector kernels increment counters without checking for overflow. They are only used while
/// the bank's count is below this, where no counter can overflow.
const HEAVY: u64 = 1 << 62;

#[repr(C)]
pub(crate) struct Bank<K: Kind, S> {
    stats: Stats<K::Value>,
    thresholds: Option<Box<Thresholds<K::Value>>>,
    pub(super) store: S,
}

/// The bank of a thread's own shard. It keeps its chunks, so that folds need not allocate.
pub(super) type OwnBank<K> = Bank<K, <K as Storage<<K as Kind>::Value>>::Own>;
/// A bank that starts as small as possible, and allocates as samples arrive.
pub(super) type CompactBank<K> = Bank<K, <K as Storage<<K as Kind>::Value>>::Compact>;

impl<K: Kind, S: Store<K, K::Value>> Bank<K, S> {
    pub(crate) fn new(kind: &Config<K>) -> Self {
        Self { stats: Stats::empty(), thresholds: kind.no_counts(), store: S::new(kind) }
    }

    /// Adds `weight > 0` samples.
    #[inline]
    pub(super) fn add(&mut self, kind: &Config<K>, value: K::Value, weight: u64) {
        match value.accepted() {
            Some(value) => {
                self.stats.add(weight, value.times(weight), (value, value));
                self.count_thresholds(|threshold| u64::from(value <= threshold) * weight);
                self.store.add(kind, value, weight);
            }
            None => self.stats.rejected = self.stats.rejected.saturating_add(weight),
        }
    }

    /// Adds samples, using the vector kernels for each full batch.
    pub(super) fn add_all(&mut self, kind: &Config<K>, values: &[K::Value]) {
        let (batches, rest) = values.as_chunks();
        for batch in batches {
            vectorised(AddBatch { bank: self, kind, batch });
        }
        if !rest.is_empty() {
            self.add_each(kind, rest);
        }
    }

    /// As [`Self::add_all`], but floats round as they would in a plain loop.
    pub(super) fn add_slice(&mut self, kind: &Config<K>, values: &[K::Value]) {
        let sum = K::Value::sum_in_order(self.stats.sum, values);
        self.add_all(kind, values);
        self.stats.sum = sum.unwrap_or(self.stats.sum);
    }

    #[inline(always)]
    pub(super) fn add_batch<V: Simd, const N: usize>(
        &mut self,
        simd: V,
        kind: &Config<K>,
        batch: &[K::Value; N],
    ) {
        match K::Value::survey(simd, batch) {
            Some((range, sum)) if self.stats.count < HEAVY => {
                self.stats.add(N as u64, sum, range);
                self.count_thresholds(
                    #[inline(always)]
                    |threshold| count_at_or_below(simd, batch, threshold),
                );
                self.store.add_batch(simd, kind, batch, range);
            }
            _ => self.add_each(kind, batch),
        }
    }

    #[inline(always)]
    fn count_thresholds(&mut self, at_or_below: impl Fn(K::Value) -> u64) {
        if let Some(Thresholds { values, counts }) = self.thresholds.as_deref_mut() {
            for (count, &threshold) in counts.iter_mut().zip(&**values) {
                *count = count.saturating_add(at_or_below(threshold));
            }
        }
    }

    #[inline(never)]
    pub(crate) fn add_each(&mut self, kind: &Config<K>, values: &[K::Value]) {
        for &value in values {
            self.add(kind, value, 1);
        }
    }

    /// Takes the samples out, if there are any. The allocations are kept.
    pub(crate) fn drain(&mut self, kind: &Config<K>) -> Option<Snapshot<K>> {
        let stats = std::mem::replace(&mut self.stats, Stats::empty());
        let data = match stats.range {
            Some(range) => self.store.drain(kind, range),
            None if stats.rejected > 0 => kind.no_data(),
            None => return None,
        };
        let thresholds = std::mem::replace(&mut self.thresholds, kind.no_counts());
        Some(Snapshot { thresholds, ..Snapshot::new(stats, data) })
    }
}

pub(crate) struct AddBatch<'a, K: Kind, S> {
    pub(crate) bank: &'a mut Bank<K, S>,
    pub(crate) kind: &'a Config<K>,
    pub(crate) batch: &'a [K::Value; LOG],
}

impl<K: Kind, S: Store<K, K::Value>> Kernel for AddBatch<'_, K, S> {
    #[inline(always)]
    fn run<V: Simd>(self, simd: V) {
        self.bank.add_batch(simd, self.kind, self.batch);
    }
}

/// What the reader has found so far in one visit to an instrument.
pub(super) struct GatheredSamples<'a, K: Kind> {
    kind: &'a Config<K>,
    /// Collects the samples from all logs, so that they need only one merge between them.
    loose: Option<CompactBank<K>>,
    merged: Option<Snapshot<K>>,
}

impl<'a, K: Kind> GatheredSamples<'a, K> {
    pub(super) fn new(kind: &'a Config<K>) -> Self {
        Self { kind, loose: None, merged: None }
    }

    pub(super) fn add_logged(&mut self, date: u64, values: &[K::Value]) {
        let bank = self.loose.get_or_insert_with(|| Bank::new(self.kind));
        bank.store.set_date(self.kind, date);
        bank.store.expect_samples(self.kind);
        bank.add_all(self.kind, values);
    }

    pub(super) fn add_compact(&mut self, mut bank: CompactBank<K>) {
        match self.loose {
            Some(_) => self.add(bank.drain(self.kind)),
            None => self.loose = Some(bank),
        }
    }

    pub(super) fn add(&mut self, snapshot: Option<Snapshot<K>>) {
        match (&mut self.merged, snapshot) {
            (Some(merged), Some(snapshot)) => merged.add_or_reject(&snapshot, Addition::Merge),
            (None, snapshot) => self.merged = snapshot,
            (Some(_), None) => {}
        }
    }

    pub(super) fn finish(mut self) -> Option<Snapshot<K>> {
        let loose = self.loose.take().and_then(|mut bank| bank.drain(self.kind));
        self.add(loose);
        self.merged
    }
}
