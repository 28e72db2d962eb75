//! An independent reader of a registry.

#[cfg(feature = "otlp")]
use super::history::History;
use super::{Entry, Metric, Registry, Report, next_id, warnings};
use crate::error::Error;
use crate::family::{Collection, Point, drain_all};
use crate::ledger::{DEFAULT_TIMEOUT, Temporality};
use crate::shard::Lock;
use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

/// Unregistered metrics that can wait for one collector.
const MOST_UNREGISTERED: usize = 1024;

/// A collector, as its registry knows it.
pub(super) struct Subscriber {
    pub(super) id: u64,
    pub(super) temporality: Temporality,
    /// As in a [`ReaderId`](crate::ledger::ReaderId).
    pub(super) repeats: u32,
    unregistered: Lock<Unregistered>,
}

/// The last samples of unregistered metrics.
#[derive(Default)]
struct Unregistered {
    /// Each with what went wrong while it was last read, and its warnings.
    metrics: Vec<(Metric, Option<String>, Vec<Error>)>,
    /// How many did not fit, and the name of the first.
    lost: Option<(u64, String)>,
    /// Those that were reported and are repeated, the newest first, and until when.
    repeated: VecDeque<(Metric, Instant)>,
}

impl Unregistered {
    /// Adds to `report` the last values that nothing in it has replaced, and forgets the others.
    fn repeat(&mut self, report: &mut Report) {
        let now = Instant::now();
        self.repeated.retain_mut(|(metric, until)| {
            let (named, wanted) = (report.named(metric.name()), metric.metric_type());
            if let Some(newer) = named.iter().find(|it| it.metric_type() == wanted) {
                let is_replaced = |old: &Point| {
                    newer.points.binary_search_by_key(&old.order(), Point::order).is_ok()
                };
                metric.points.retain(|old| !is_replaced(old));
            }
            now < *until && !metric.points.is_empty() && report.absorb(metric.clone()) == 0
        });
    }
}

impl Subscriber {
    /// Keeps what the collector has not seen of a metric that is leaving the registry.
    pub(super) fn keep_unregistered(
        &self,
        metric: Metric,
        problem: Option<String>,
        warnings: Vec<Error>,
    ) {
        if metric.points.is_empty() && problem.is_none() {
            return;
        }
        let mut unregistered = self.unregistered.lock();
        if unregistered.metrics.len() < MOST_UNREGISTERED {
            unregistered.metrics.push((metric, problem, warnings));
        } else {
            unregistered.lost.get_or_insert_with(|| (0, metric.name().to_owned())).0 += 1;
        }
    }
}

/// Reads a registry. Any number can exist: none takes samples from another or from a handle's own
/// `collect()`, and none makes recording slower.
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
pub struct Collector {
    registry: Registry,
    subscriber: Arc<Subscriber>,
    timeout: Duration,
    created: SystemTime,
    last_end: SystemTime,
    #[cfg(feature = "otlp")]
    history: History,
}

impl Collector {
    pub(super) fn new(registry: Registry, temporality: Temporality, repeats: u32) -> Self {
        if temporality == Temporality::Delta {
            // What was recorded until now goes to the readers that are already there.
            let entries = registry.entries();
            let mut collections: Vec<_> =
                entries.iter().map(|entry| entry.group.collection()).collect();
            for (entry, collection) in entries.iter().zip(&mut collections) {
                if entry.descriptor.schema.metric_type.is_counter() {
                    // A callback that fails now is reported when it fails in a collection.
                    let _ = collection.observe();
                }
            }
            drain_all(&mut collections, DEFAULT_TIMEOUT);
        }
        let subscriber = Arc::new(Subscriber {
            id: next_id(),
            temporality,
            repeats,
            unregistered: Lock::new(Unregistered::default()),
        });
        let mut contents = registry.0.contents.lock();
        contents
            .entries
            .values()
            .for_each(|entry| entry.group.subscribe(&[entry.reader(&subscriber)]));
        contents.collectors.push(Arc::clone(&subscriber));
        drop(contents);
        let created = SystemTime::now();
        Self {
            registry,
            subscriber,
            timeout: DEFAULT_TIMEOUT,
            created,
            last_end: created,
            #[cfg(feature = "otlp")]
            history: History::default(),
        }
    }

    /// A cumulative collector for several scrapers, which repeats the last value of a series that
    /// is gone until `time` after its first report.
    #[cfg(feature = "prometheus")]
    pub(crate) fn repeating(registry: &Registry, time: Duration) -> Self {
        let millis = time.as_millis().try_into().unwrap_or(u32::MAX);
        Self::new(registry.clone(), Temporality::Cumulative, millis)
    }

    #[cfg(feature = "prometheus")]
    pub(crate) fn registry(&self) -> &Registry {
        &self.registry
    }

    /// A delta collector whose first report also has all that was recorded before. Only the first
    /// for each `destination` does, as a later one would repeat it.
    #[cfg(feature = "otlp")]
    pub(crate) fn with_history(registry: &Registry, destination: String) -> Self {
        if !registry.0.contents.lock().destinations.insert(destination) {
            return registry.collector(Temporality::Delta);
        }
        let cumulative = registry.collector(Temporality::Cumulative);
        let mut delta = registry.collector(Temporality::Delta);
        delta.history = History::of(registry, &cumulative.subscriber, &delta.subscriber);
        delta.last_end = delta.history.start().unwrap_or(delta.last_end).min(delta.last_end);
        delta
    }

    /// Sets how long a whole collection waits for record calls in progress. The default is a
    /// second; see [`Report::is_partial`].
    #[must_use]
    pub fn with_timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// What this collector's reports cover.
    pub fn temporality(&self) -> Temporality {
        self.subscriber.temporality
    }

    /// Runs the callbacks, swaps every shard of the registry, waits once, and reports.
    pub fn collect(&mut self) -> Report {
        let report = self.report();
        #[cfg(feature = "otlp")]
        let report = std::mem::take(&mut self.history).add_to(report, &self.registry);
        self.last_end = report.end;
        report
    }

    /// A collection that leaves the next one's start time where it is. Cumulative reports do not
    /// use that time, so several threads may make them at once.
    pub(crate) fn report(&self) -> Report {
        let entries = self.registry.entries();
        let mut collections: Vec<_> =
            entries.iter().map(|entry| entry.group.collection()).collect();
        let mut errors = Vec::new();
        for (entry, collection) in entries.iter().zip(&mut collections) {
            if let Err(message) = collection.observe() {
                errors.push(Error::Collect { metric: entry.descriptor.name.clone(), message });
            }
        }
        let partial = !drain_all(&mut collections, self.timeout);
        let mut warnings = Vec::new();
        let take = |(entry, collection): (&Arc<Entry>, Box<dyn Collection + '_>)| {
            let points = collection.take(entry.reader(&self.subscriber), false);
            collection.tidy();
            let (metric, its_warnings) = entry.metric(points);
            warnings.extend(its_warnings);
            metric
        };
        let metrics = entries.iter().zip(collections).map(take).collect();

        let temporality = self.temporality();
        let start = if temporality == Temporality::Delta { self.last_end } else { self.created };
        // An interval is never empty or backwards, even if the system's clock is set back. The
        // step is the tick of the coarsest clock, Windows's.
        let end = SystemTime::now().max(self.last_end + Duration::from_nanos(100));
        let mut report = Report { temporality, start, end, partial, metrics, errors, warnings };
        self.add_unregistered(&mut report);
        report.warnings.extend(warnings::duplicates(&report.metrics));
        report
    }

    fn add_unregistered(&self, report: &mut Report) {
        // An unregistering that this collection ran into has finished once the lock is free.
        drop(self.registry.0.contents.lock());
        // Held to the end, so that a scrape beside this one finds them in one list or the other.
        let mut unregistered = self.subscriber.unregistered.lock();
        let (metrics, lost) = (std::mem::take(&mut unregistered.metrics), unregistered.lost.take());
        let until = Instant::now() + Duration::from_millis(self.subscriber.repeats.into());
        let to_repeat = metrics.iter().filter(|_| self.subscriber.repeats > 0);
        let to_repeat: Vec<_> = to_repeat.map(|(metric, ..)| (metric.clone(), until)).collect();
        for (metric, problem, mut warnings) in metrics.into_iter().rev() {
            warnings.retain(|warning| !report.warnings.contains(warning));
            report.warnings.extend(warnings);
            let name = metric.name().to_owned();
            if let Some(problem) = problem {
                let message = format!("when it was unregistered, {problem}");
                report.errors.push(Error::Collect { metric: name.clone(), message });
            }
            if let lost @ 1.. = report.absorb(metric) {
                let message = format!(
                    "the last samples of {lost} series are lost: it was unregistered, and a \
                     different metric has taken its name"
                );
                report.errors.push(Error::Collect { metric: name, message });
            }
        }
        unregistered.repeat(report);
        to_repeat.into_iter().for_each(|metric| unregistered.repeated.push_front(metric));
        unregistered.repeated.truncate(MOST_UNREGISTERED);
        if let Some((count, metric)) = lost {
            let message = format!(
                "the last samples of {count} unregistered metrics, from this one on, are lost: at \
                 most {MOST_UNREGISTERED} wait for a collector"
            );
            report.errors.push(Error::Collect { metric, message });
        }
    }
}

impl Drop for Collector {
    fn drop(&mut self) {
        let mut contents = self.registry.0.contents.lock();
        contents.collectors.retain(|subscriber| subscriber.id != self.subscriber.id);
        contents
            .entries
            .values()
            .for_each(|entry| entry.group.unsubscribe(entry.reader(&self.subscriber)));
    }
}

impl fmt::Debug for Collector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut collector = f.debug_struct("Collector");
        collector.field("temporality", &self.temporality()).field("timeout", &self.timeout);
        collector.finish_non_exhaustive()
    }
}
