//! An independent reader of a registry.

use super::pass::{Pass, harvest};
use super::{Entry, Metric, Registry, Report, next_id};
use crate::error::Error;
use crate::shard::{DEFAULT_TIMEOUT, Lock, Temporality};
use std::fmt;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

/// Unregistered metrics that can wait for one collector.
const MOST_FAREWELLS: usize = 1024;

/// A collector, as its registry knows it.
pub(super) struct Seat {
    pub(super) id: u64,
    pub(super) temporality: Temporality,
    farewells: Lock<Farewells>,
}

/// The last samples of unregistered metrics.
#[derive(Default)]
struct Farewells {
    /// Each with what went wrong while it was last read.
    metrics: Vec<(Metric, Option<String>)>,
    /// How many did not fit, and the name of the first.
    lost: Option<(u64, String)>,
}

impl Seat {
    /// Keeps what the collector has not seen of a metric that is leaving the registry.
    pub(super) fn leave_farewell(&self, metric: Metric, problem: Option<String>) {
        if metric.points.is_empty() && problem.is_none() {
            return;
        }
        let mut farewells = self.farewells.lock();
        if farewells.metrics.len() < MOST_FAREWELLS {
            farewells.metrics.push((metric, problem));
        } else {
            farewells.lost.get_or_insert_with(|| (0, metric.name().to_owned())).0 += 1;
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
    seat: Arc<Seat>,
    timeout: Duration,
    created: SystemTime,
    last_end: SystemTime,
}

impl Collector {
    pub(super) fn new(registry: Registry, temporality: Temporality) -> Self {
        if temporality == Temporality::Delta {
            // What was recorded until now goes to the readers that are already there.
            let entries = registry.entries();
            let mut passes: Vec<_> = entries.iter().map(|entry| entry.group.pass()).collect();
            for (entry, pass) in entries.iter().zip(&mut passes) {
                if entry.descriptor.schema.metric_type.is_counter() {
                    // A callback that fails now is reported when it fails in a collection.
                    let _ = pass.observe();
                }
            }
            harvest(&mut passes, DEFAULT_TIMEOUT);
        }
        let seat = Arc::new(Seat {
            id: next_id(),
            temporality,
            farewells: Lock::new(Farewells::default()),
        });
        let mut contents = registry.0.contents.lock();
        contents.entries.values().for_each(|entry| entry.group.subscribe(&[entry.reader(&seat)]));
        contents.collectors.push(Arc::clone(&seat));
        drop(contents);
        let created = SystemTime::now();
        Self { registry, seat, timeout: DEFAULT_TIMEOUT, created, last_end: created }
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
        self.seat.temporality
    }

    /// Runs the callbacks, swaps every shard of the registry, waits once, and reports.
    pub fn collect(&mut self) -> Report {
        let report = self.report();
        self.last_end = report.end;
        report
    }

    /// A collection that leaves the next one's start time where it is. Cumulative reports do not
    /// use that time, so several threads may make them at once.
    pub(crate) fn report(&self) -> Report {
        let entries = self.registry.entries();
        let mut passes: Vec<_> = entries.iter().map(|entry| entry.group.pass()).collect();
        let mut errors = Vec::new();
        for (entry, pass) in entries.iter().zip(&mut passes) {
            if let Err(message) = pass.observe() {
                errors.push(Error::Collect { metric: entry.descriptor.name.clone(), message });
            }
        }
        let partial = !harvest(&mut passes, self.timeout);
        let take = |(entry, pass): (&Arc<Entry>, Box<dyn Pass + '_>)| {
            let points = pass.take(entry.reader(&self.seat), false);
            pass.tidy();
            Metric::new(&entry.descriptor, points)
        };
        let metrics = entries.iter().zip(passes).map(take).collect();

        let temporality = self.temporality();
        let start = if temporality == Temporality::Delta { self.last_end } else { self.created };
        // An interval is never empty or backwards, even if the system's clock is set back. The
        // step is the tick of the coarsest clock, Windows's.
        let end = SystemTime::now().max(self.last_end + Duration::from_nanos(100));
        let mut report = Report { temporality, start, end, partial, metrics, errors };
        self.add_farewells(&mut report);
        report
    }

    fn add_farewells(&self, report: &mut Report) {
        // An unregistering that this collection ran into has finished once the lock is free.
        drop(self.registry.0.contents.lock());
        let Farewells { metrics, lost } = std::mem::take(&mut *self.seat.farewells.lock());
        for (metric, problem) in metrics.into_iter().rev() {
            let name = metric.name().to_owned();
            if let Some(problem) = problem {
                let message = format!("when it was unregistered, {problem}");
                report.errors.push(Error::Collect { metric: name.clone(), message });
            }
            if let lost @ 1.. = report.absorb(metric, &mut { usize::MAX }) {
                let message = format!(
                    "the last samples of {lost} series are lost: it was unregistered, and a \
                     different metric has taken its name"
                );
                report.errors.push(Error::Collect { metric: name, message });
            }
        }
        if let Some((count, metric)) = lost {
            let message = format!(
                "the last samples of {count} unregistered metrics, from this one on, are lost: at \
                 most {MOST_FAREWELLS} wait for a collector"
            );
            report.errors.push(Error::Collect { metric, message });
        }
    }
}

impl Drop for Collector {
    fn drop(&mut self) {
        let mut contents = self.registry.0.contents.lock();
        contents.collectors.retain(|seat| seat.id != self.seat.id);
        contents
            .entries
            .values()
            .for_each(|entry| entry.group.unsubscribe(entry.reader(&self.seat)));
    }
}

impl fmt::Debug for Collector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut collector = f.debug_struct("Collector");
        collector.field("temporality", &self.temporality()).field("timeout", &self.timeout);
        collector.finish_non_exhaustive()
    }
}
