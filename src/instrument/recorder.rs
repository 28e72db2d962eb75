//! A writer that owns its shard.

use super::{Instrument, Timer};
use crate::kind::Kind;
use crate::reader::Core;
use crate::sample::Arithmetic;
use crate::shard::{Config, OwnedShard, Shards};
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::Duration;

/// The fastest way to record to a histogram or summary. Get one from [`Instrument::recorder`].
///
/// ```
/// let histogram = shardmeter::Histogram::new();
/// let mut recorder = histogram.recorder();
/// std::thread::spawn(move || recorder.record(42)).join().unwrap();
/// assert_eq!(histogram.collect().max(), Some(42));
/// ```
///
/// A recorder has its own storage inside the instrument. You can move it between threads, and never
/// have to flush it. When you drop it, its samples stay in the instrument, and the next recorder reuses
/// its storage.
pub struct Recorder<K: Kind> {
    shard: OwnedShard<K, Core<Shards<K>>>,
}

impl<K: Kind> Recorder<K> {
    pub(super) fn new(instrument: &Instrument<K>) -> Self {
        Self { shard: OwnedShard::new(instrument.core.clone(), Core::source) }
    }

    pub(super) fn config(&self) -> &Config<K> {
        self.shard.shards().config()
    }

    /// Records one sample. See [`Instrument::record`].
    #[inline(always)]
    pub fn record(&mut self, value: K::Value) {
        self.shard.record(value);
    }

    /// Records the same value `weight` times. See [`Instrument::record_n`].
    pub fn record_n(&mut self, value: K::Value, weight: u64) {
        self.shard.record_n(value, weight);
    }

    /// Records each of `values`. See [`Instrument::record_slice`].
    pub fn record_slice(&mut self, values: &[K::Value]) {
        self.shard.record_slice(values);
    }

    /// Records one sample with an exemplar. See [`Instrument::record_with_exemplar`].
    #[inline(always)]
    pub fn record_with_exemplar(&mut self, value: K::Value, labels: &[(&str, &str)]) {
        self.record(value);
        self.shard.owner().exemplars.offer(value.to_f64(), labels, true);
    }

    /// Records a duration with an exemplar. See [`Instrument::record_duration_with_exemplar`].
    #[inline]
    pub fn record_duration_with_exemplar(&mut self, duration: Duration, labels: &[(&str, &str)]) {
        self.record_with_exemplar(self.shard.shards().durations.value_of(duration), labels);
    }

    /// Records a duration. See [`Instrument::record_duration`].
    #[inline]
    pub fn record_duration(&mut self, duration: Duration) {
        self.record(self.shard.shards().durations.value_of(duration));
    }

    /// Starts a timer. See [`Instrument::timer`].
    #[inline]
    pub fn timer(&mut self) -> Timer<&mut Self> {
        Timer::start(self)
    }
}

impl<K: Kind> fmt::Debug for Recorder<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Recorder").field(&self.config().kind).finish()
    }
}

impl<K: Kind> UnwindSafe for Recorder<K> {}
impl<K: Kind> RefUnwindSafe for Recorder<K> {}
