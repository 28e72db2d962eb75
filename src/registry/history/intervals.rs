//! A list of delta reports that get longer as they get older.

use crate::reader::Temporality;
use crate::registry::Report;
use std::cmp::Reverse;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

/// A merged report is no longer than its age divided by this.
const AGE_PER_LENGTH: u32 = 16;

/// If a pushed report ends more than this long before the newest one, the clock is taken to have been set back. A
/// collector's reports ignore a step back of up to a minute, so their times go back by more than this or not at
/// all.
const MOST_LATENESS: Duration = Duration::from_secs(30);

pub(super) struct Intervals {
    /// How much time is kept.
    length: Duration,
    /// Oldest first. A query clones the `Arc`s that it needs, and merges the reports without the lock.
    reports: Vec<Arc<Report>>,
    /// How many of the reports, from the oldest on, have been [compacted](compact).
    compacted: usize,
}

fn between(earlier: SystemTime, later: SystemTime) -> Duration {
    later.duration_since(earlier).unwrap_or_default()
}

impl Intervals {
    pub(super) fn new(length: Duration) -> Self {
        Self { length, reports: Vec::new(), compacted: 0 }
    }

    /// The time that is kept, and the number of reports.
    pub(super) fn size(&self) -> (Duration, usize) {
        (self.length, self.reports.len())
    }

    /// The end of the newest report, from which ages are counted.
    fn now(&self) -> Option<SystemTime> {
        self.reports.iter().map(|report| report.end).max()
    }

    pub(super) fn push(&mut self, newest: &Report) {
        if let Some(now) = self.now().filter(|&now| between(newest.end, now) > MOST_LATENESS) {
            self.move_back(between(newest.start, now));
        }
        // Compact only the reports that ended before the newest began. A report that overlaps the newest comes from
        // another collector and has other series, so it keeps its gauges.
        while let Some(report) = self.reports.get_mut(self.compacted)
            && report.end <= newest.start
        {
            compact(Arc::make_mut(report));
            self.compacted += 1;
        }
        let now = self.now().map_or(newest.end, |now| now.max(newest.end));
        let is_expired = |report: &&Arc<Report>| between(report.end, now) >= self.length;
        let expired = self.reports.iter().take_while(is_expired).count();
        self.reports.drain(..expired);
        self.compacted = self.compacted.saturating_sub(expired);
        self.reports.push(Arc::new(newest.clone()));
        self.merge_neighbours(now);
    }

    fn move_back(&mut self, step: Duration) {
        for report in self.reports.iter_mut().map(Arc::make_mut) {
            for time in [&mut report.start, &mut report.end] {
                *time = time.checked_sub(step).unwrap_or(*time);
            }
        }
    }

    fn merge_neighbours(&mut self, now: SystemTime) {
        let mut at = 0;
        while let [older, newer, ..] = &self.reports[at..] {
            let end = older.end.max(newer.end);
            let length = between(older.start.min(newer.start), end);
            let is_same_time = (older.start, older.end) == (newer.start, newer.end);
            if !is_same_time && length > between(end, now) / AGE_PER_LENGTH {
                at += 1;
                continue;
            }
            let mut both = newer.with_older(&[older]);
            self.reports.remove(at);
            if at + 1 < self.compacted {
                compact(&mut both);
            }
            self.reports[at] = Arc::new(both);
            self.compacted -= usize::from(at < self.compacted);
        }
    }

    /// The newest reports whose combined length is nearest to `span`, newest first.
    pub(super) fn last(&self, span: Duration) -> Vec<Arc<Report>> {
        let Some(now) = self.now() else { return Vec::new() };
        let newest_first = self.reports.iter().rev();
        let lengths = newest_first.clone().scan(Duration::ZERO, |length, report| {
            *length = between(report.start, now).max(*length);
            Some(*length)
        });
        // If several choices are equally near, take the one with the most reports.
        let nearest =
            lengths.zip(1..).min_by_key(|&(length, count)| (length.abs_diff(span), Reverse(count)));
        newest_first.take(nearest.map_or(0, |(_, count)| count)).cloned().collect()
    }
}

/// Removes what a later report makes needless: gauges, idle series, and exemplars of earlier intervals.
fn compact(report: &mut Report) {
    report.metrics.retain_mut(|metric| {
        if metric.metric_type().is_gauge() {
            return false;
        }
        metric.points.retain_mut(|point| {
            point.exemplars = point.exemplars.take().and_then(|it| it.only_new());
            let is_kept = !point.reading.is_empty() || point.exemplars.is_some();
            if is_kept {
                point.reading.pack();
            }
            is_kept
        });
        metric.points.shrink_to_fit();
        !metric.points.is_empty()
    });
    report.metrics.shrink_to_fit();
}

/// Merges the reports into one, which is empty if there are none.
pub(super) fn merged(newest_first: &[Arc<Report>]) -> Report {
    let Some((newest, older)) = newest_first.split_first() else {
        return Report::empty(Temporality::Delta, SystemTime::now());
    };
    newest.with_older(&Vec::from_iter(older.iter().map(|report| &**report)))
}
