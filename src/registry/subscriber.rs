//! The registry's side of a collector: one reader for each metric, including unregistered metrics whose last
//! samples the collector has not reported yet, or still repeats.

use super::entry::Entry;
use super::report::Report;
use crate::error::Error;
use crate::family::Collection;
use crate::notices::Notices;
use crate::reader::{MetricReader, Repetition, Temporality, next_stamp};
use crate::sort::sort_by;
use crate::sync::Lock;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

/// The most unregistered metrics whose last samples can wait for one collector. The same limit applies to the
/// unregistered metrics whose last values the collector repeats.
pub(super) const MOST_WAITING: usize = 1024;

pub(super) struct Subscriber {
    /// The [stamp](next_stamp) at which the collector was created.
    pub(super) id: u64,
    pub(super) temporality: Temporality,
    /// How long the collector's reports keep the last value of a series that has ended.
    repeats_for: Duration,
    /// Locked after the registry's contents, and before any family.
    readers: Lock<Readers>,
}

#[derive(Default)]
struct Readers {
    /// The readers of the registered metrics, by the id of each metric's entry.
    active: BTreeMap<u64, Arc<MetricReader>>,
    /// The readers of unregistered metrics, by name. If a similar metric is registered under that
    /// name, it takes over the reader and its backlog.
    unregistered: BTreeMap<String, Vec<Unregistered>>,
    /// How many of the unregistered metrics still have to be reported.
    waiting: usize,
    /// How many metrics have lost their last samples because [`MOST_WAITING`] others were waiting, and the name of
    /// the first such metric.
    lost: Option<(u64, String)>,
    /// How many more metrics may be unregistered before the next pruning. This keeps the amortised
    /// cost of pruning constant.
    until_pruning: usize,
}

struct Unregistered {
    entry: Arc<Entry>,
    reader: Arc<MetricReader>,
    /// `None` once the collector has reported all of the metric's samples.
    last_report: Option<LastReport>,
}

/// What a collector has yet to report of a metric that has been unregistered.
#[derive(Default)]
struct LastReport {
    stamp: u64,
    notices: Notices,
    /// What went wrong while the metric was last read.
    problem: Option<String>,
}

impl Readers {
    fn unregistered(&mut self, entry: &Entry) -> Option<&mut Unregistered> {
        let named = self.unregistered.get_mut(&entry.descriptor.name)?;
        named.iter_mut().find(|it| it.entry.descriptor.is_alike(&entry.descriptor))
    }

    /// Drops the readers that have nothing left to report and no account in any instrument.
    fn prune(&mut self) {
        self.unregistered.retain(|_, named| {
            named.retain(|it| {
                it.last_report.is_some()
                    || it.reader.repeat_until().is_set()
                    || Arc::strong_count(&it.reader) > 1
            });
            !named.is_empty()
        });
        self.until_pruning = self.unregistered.values().map(Vec::len).sum();
    }
}

fn tell(report: &mut Report, entry: &Entry, problem: Option<String>, lost: usize) {
    let problem = problem.map(|problem| format!("when it was unregistered, {problem}"));
    let lost = (lost > 0).then(|| {
        format!(
            "the last samples of {lost} series are lost: before they were reported, a different \
             kind of instrument took their name"
        )
    });
    let error = |message| Error::Collect { metric: entry.descriptor.name.clone(), message };
    report.errors.extend(problem.into_iter().chain(lost).map(error));
}

impl Subscriber {
    pub(super) fn new(temporality: Temporality, repeats_for: Duration) -> Self {
        Self { id: next_stamp(), temporality, repeats_for, readers: Lock::new(Readers::default()) }
    }

    /// The reader for a metric that is new to the collector. `since` is as in [`MetricReader`].
    pub(super) fn add(&self, entry: &Entry, since: u64) -> Arc<MetricReader> {
        let readers = &mut *self.readers.lock();
        let follows_handles = entry.descriptor.scope.dialect.handles_keep_series;
        let reader = match readers.unregistered(entry) {
            Some(unregistered) => Arc::clone(&unregistered.reader),
            None => Arc::new(MetricReader::new(self.id, self.temporality, since, follows_handles)),
        };
        readers.active.insert(entry.id, Arc::clone(&reader));
        reader
    }

    /// Keeps the samples that the collector has not seen of a metric that is being unregistered. `vacated` is the
    /// entry [without its instrument](Entry::vacated), or `None` for a gauge, of which nothing is kept.
    pub(super) fn remove(
        &self,
        entry: &Entry,
        vacated: Option<&Arc<Entry>>,
        problem: Option<String>,
    ) {
        let readers = &mut *self.readers.lock();
        let Some((reader, vacated)) = readers.active.remove(&entry.id).zip(vacated) else { return };
        entry.listing.series.leave(&reader);
        let name = &entry.descriptor.name;
        let named = readers.unregistered.entry(name.clone()).or_default();
        let earlier = named.extract_if(.., |it| it.reader.id == reader.id).next();
        let mut last_report = earlier.and_then(|it| it.last_report);
        if last_report.is_none() && (problem.is_some() || reader.has_news()) {
            if readers.waiting < MOST_WAITING {
                last_report = Some(LastReport::default());
                readers.waiting += 1;
            } else {
                readers.lost.get_or_insert_with(|| (0, name.clone())).0 += 1;
                reader.discard();
            }
        }
        let last_report = last_report.map(|earlier| LastReport {
            stamp: next_stamp(),
            notices: earlier.notices.and(vacated.listing.notices()),
            problem: problem.or(earlier.problem),
        });
        named.push(Unregistered { entry: Arc::clone(vacated), reader, last_report });
        match readers.until_pruning.checked_sub(1) {
            Some(left) => readers.until_pruning = left,
            None => readers.prune(),
        }
    }

    /// Fills `report` from these collections, one for each entry, and from the metrics that have been unregistered.
    pub(super) fn fill(
        &self,
        report: &mut Report,
        entries: &[Arc<Entry>],
        collections: &[Collection<'_>],
    ) {
        let repetition = Repetition::starting_now(self.repeats_for);
        let mut taken = Vec::with_capacity(entries.len());
        for (entry, collection) in entries.iter().zip(collections) {
            taken.extend(self.take(entry, collection, repetition, report));
        }
        taken.sort_unstable();
        self.take_unregistered(&taken, repetition, report);
    }

    /// Adds a metric to `report`, and returns its reader's id. Returns `None` instead if the metric has been
    /// unregistered since the collection listed it.
    fn take(
        &self,
        entry: &Entry,
        collection: &Collection<'_>,
        repetition: Repetition,
        report: &mut Report,
    ) -> Option<u64> {
        let mut readers = self.readers.lock();
        let reader = readers.active.get(&entry.id)?;
        let id = reader.id;
        let points = collection.take(reader, repetition);
        let lost = reader.take_lost();
        let last_report = readers.unregistered(entry).and_then(|it| it.last_report.take());
        if last_report.is_some() {
            readers.waiting -= 1;
        }
        drop(readers);
        let LastReport { notices, problem, .. } = last_report.unwrap_or_default();
        let (metric, warnings) = entry.metric(points, notices);
        report.metrics.push(metric);
        report.warnings.extend(warnings);
        tell(report, entry, problem, lost);
        Some(id)
    }

    /// Adds the last samples of unregistered metrics to `report`, and then their repeated values.
    fn take_unregistered(&self, taken: &[u64], repetition: Repetition, report: &mut Report) {
        let readers = &mut *self.readers.lock();
        let mut due = Vec::new();
        let mut repeated = Vec::new();
        for Unregistered { entry, reader, last_report } in
            readers.unregistered.values_mut().flatten()
        {
            // A metric that was unregistered after it was added to this report waits for the next
            // report.
            if taken.binary_search(&reader.id).is_ok() {
                continue;
            }
            match last_report.take() {
                Some(last_report) => due.push((&*entry, &*reader, last_report)),
                None if reader.repeat_until().is_set() => {
                    repeated.push((reader.repeat_until(), &*entry, &*reader));
                }
                None => {}
            }
        }
        readers.waiting -= due.len();
        // Sort the newest first. If two metrics would be exported under one name, the report gets only the first.
        sort_by(&mut due, |a, b| b.2.stamp.cmp(&a.2.stamp));
        sort_by(&mut repeated, |a, b| b.0.cmp(&a.0));
        let mut metrics = Vec::with_capacity(due.len() + repeated.len());
        for (entry, reader, last_report) in &due {
            let points = reader.draft(0, repetition).finish(true);
            let (metric, warnings) = entry.metric(points, last_report.notices);
            metrics.push(metric);
            report.warnings.extend(warnings);
        }
        due.reserve_exact(repeated.len());
        for (rank, (deadline, entry, reader)) in repeated.into_iter().enumerate() {
            if rank < MOST_WAITING && repetition.repeats(deadline) {
                metrics.push(entry.metric(reader.last_values(repetition), Notices::default()).0);
                due.push((entry, reader, LastReport::default()));
            } else {
                reader.stop_repeating();
            }
        }
        let added = report.add_unregistered(&metrics);
        for (((entry, reader, last_report), metric), added) in
            due.into_iter().zip(metrics).zip(added)
        {
            let mut lost = reader.take_lost();
            if !added {
                lost += metric.points.iter().filter(|point| point.unread).count();
                reader.stop_repeating();
            }
            tell(report, entry, last_report.problem, lost);
        }
        readers.prune();
        if let Some((count, metric)) = readers.lost.take() {
            let message = format!(
                "the last samples of {count} unregistered metrics, from this one on, are lost: at \
                 most {MOST_WAITING} wait for a collector"
            );
            report.errors.push(Error::Collect { metric, message });
        }
    }

    /// Closes the accounts of a collector that is dropped.
    pub(super) fn close<'a>(&self, entries: impl Iterator<Item = &'a Arc<Entry>>) {
        let readers = self.readers.lock();
        for entry in entries {
            if let Some(reader) = readers.active.get(&entry.id) {
                entry.listing.series.unsubscribe(reader);
            }
        }
        let unregistered = readers.unregistered.values().flatten().map(|it| &it.reader);
        for reader in readers.active.values().chain(unregistered) {
            reader.drop_collector();
        }
    }
}
