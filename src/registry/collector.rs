//! An independent reader of a registry.

use super::descriptor::Descriptor;
use super::entry::Entry;
use super::subscriber::Subscriber;
use super::timeline::Timeline;
use super::{Registry, Report, warnings};
use crate::error::Error;
use crate::family::{Collection, drain_all};
use crate::reader::DEFAULT_TIMEOUT;
use crate::reader::Temporality;
use crate::sync::{Lock, PlainMutex};
use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

/// Where a delta collector's first interval begins.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Start {
    Now,
    /// When the oldest series began, so that the first report has everything that a cumulative one
    /// would.
    Beginning,
}

/// Reads a registry, and returns [`Report`]s. Create one with [`Registry::collector`].
///
/// ```
/// use shardmeter::{Counter, Registry, Temporality};
///
/// let registry = Registry::new();
/// let jobs = registry.register("jobs", "Jobs done.", Counter::new())?;
/// let mut delta = registry.collector(Temporality::Delta);
/// let mut total = registry.collector(Temporality::Cumulative);
/// for expected_total in [5, 10] {
///     jobs.add(5);
///     assert_eq!(delta.collect().get::<Counter>("jobs", &[]), Some(&5));
///     assert_eq!(total.collect().get::<Counter>("jobs", &[]), Some(&expected_total));
/// }
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// You can have any number of collectors. They take no samples from each other or from an instrument's
/// own `collect()`, and they do not slow recording down.
pub struct Collector {
    registry: Registry,
    subscriber: Arc<Subscriber>,
    timeout: Duration,
    /// Collections take turns by locking this.
    timeline: PlainMutex<Timeline>,
    /// The metrics whose callbacks are running, once for each collection that waits for them.
    calling: Lock<Vec<Arc<Descriptor>>>,
    /// Where the next report's interval begins. It is [`Start::Now`] after the first report.
    start: Start,
}

impl Collector {
    pub(crate) fn new(registry: Registry, temporality: Temporality, start: Start) -> Self {
        Self::of(registry, temporality, start, Duration::ZERO)
    }

    /// A cumulative collector whose reports keep the last value of a series that has ended, until `time`
    /// has passed since the first report with that value.
    #[cfg(feature = "prometheus")]
    pub(crate) fn repeating(registry: &Registry, time: Duration) -> Self {
        Self::of(registry.clone(), Temporality::Cumulative, Start::Now, time)
    }

    fn of(
        registry: Registry,
        temporality: Temporality,
        start: Start,
        repeats_for: Duration,
    ) -> Self {
        if temporality == Temporality::Delta && start == Start::Now {
            // Drain first, so that the samples so far go only to the existing readers.
            let entries = registry.entries();
            let mut collections: Vec<_> =
                entries.iter().map(|entry| Collection::new(&entry.listing)).collect();
            for (entry, collection) in entries.iter().zip(&mut collections) {
                if entry.descriptor.schema.metric_type.is_counter() {
                    // An error is ignored here. If the callback also fails in a collection, that report has the
                    // error.
                    let _ = collection.observe();
                }
            }
            drain_all(&mut collections, DEFAULT_TIMEOUT);
        }
        let mut contents = registry.0.contents.lock();
        let subscriber = Arc::new(Subscriber::new(temporality, repeats_for));
        let since = if start == Start::Beginning { 0 } else { subscriber.id };
        for entry in contents.entries.values() {
            entry.listing.series.subscribe(&[subscriber.add(entry, since)]);
        }
        contents.collectors.push(Arc::clone(&subscriber));
        drop(contents);
        Self {
            registry,
            subscriber,
            timeout: DEFAULT_TIMEOUT,
            timeline: PlainMutex::new(Timeline::new()),
            calling: Lock::new(Vec::new()),
            start,
        }
    }

    /// Sets how long a whole collection waits for record calls in progress. The default is a second.
    /// See [`Report::is_partial`].
    #[must_use]
    pub fn with_timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// Returns whether this collector's reports have totals or deltas.
    pub fn temporality(&self) -> Temporality {
        self.subscriber.temporality
    }

    /// Runs the registry's callbacks, reads every instrument, and returns the result.
    pub fn collect(&mut self) -> Report {
        let mut report = self.report();
        if self.start == Start::Beginning {
            self.start = Start::Now;
            let totals = report.metrics.iter().filter(|metric| !metric.metric_type().is_gauge());
            let starts = totals.flat_map(|metric| &metric.points).map(|point| point.began.time());
            report.start = starts.fold(report.start, SystemTime::min);
        }
        report
    }

    /// Runs one collection. Several threads can share a collector. Their callbacks may overlap, but the threads
    /// take turns to drain the shards and fill their reports.
    pub(crate) fn report(&self) -> Report {
        let checks = std::mem::take(&mut self.registry.0.contents.lock().checks);
        for check in checks {
            check();
        }
        let entries = self.registry.entries();
        let mut collections: Vec<_> =
            entries.iter().map(|entry| Collection::for_report(&entry.listing)).collect();
        let mut errors = Vec::new();
        for (entry, collection) in entries.iter().zip(&mut collections) {
            if let Err(message) = self.observe(entry, collection) {
                errors.push(Error::Collect { metric: entry.descriptor.name.clone(), message });
            }
        }
        let asked = Instant::now();
        let mut timeline = self.timeline.lock();
        let partial = !drain_all(&mut collections, self.timeout.saturating_sub(asked.elapsed()));

        let metrics = Vec::with_capacity(entries.len());
        let untimed = Report::empty(self.temporality(), SystemTime::UNIX_EPOCH);
        let mut report = Report { partial, metrics, errors, ..untimed };
        self.subscriber.fill(&mut report, &entries, &collections);
        timeline.set_times(&mut report);
        drop(timeline);
        for collection in collections {
            collection.tidy();
        }
        report.warnings.extend(warnings::duplicates(&report.metrics));
        report
    }

    fn observe(&self, entry: &Entry, collection: &mut Collection<'_>) -> Result<(), String> {
        if !collection.has_callbacks() {
            return Ok(());
        }
        self.calling.lock().push(Arc::clone(&entry.descriptor));
        let outcome = collection.observe();
        let mut calling = self.calling.lock();
        if let Some(at) = calling.iter().position(|it| Arc::ptr_eq(it, &entry.descriptor)) {
            calling.remove(at);
        }
        outcome
    }

    /// The names of the metrics whose callbacks this collector's collections are waiting for.
    #[cfg(feature = "prometheus-server")]
    pub(crate) fn awaited(&self) -> Vec<String> {
        let mut names = Vec::new();
        for descriptor in self.calling.lock().iter() {
            if !names.contains(&descriptor.name) {
                names.push(descriptor.name.clone());
            }
        }
        names
    }
}

impl Drop for Collector {
    fn drop(&mut self) {
        let mut contents = self.registry.0.contents.lock();
        contents.collectors.retain(|subscriber| subscriber.id != self.subscriber.id);
        self.subscriber.close(contents.entries.values());
    }
}

impl fmt::Debug for Collector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut collector = f.debug_struct("Collector");
        collector.field("temporality", &self.temporality()).field("timeout", &self.timeout);
        collector.finish_non_exhaustive()
    }
}
