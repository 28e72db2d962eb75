//! Points on their way out: split into requests, and joined again after an outage.

use crate::exemplars::Reported;
use crate::reader::{Point, join};
use crate::{Metric, Report, Temporality};
use std::time::SystemTime;

/// Some or all of a report, in its order. Each point covers the time from its own `began`, as
/// after an outage not all deltas start together.
pub(super) struct Batch {
    pub(super) temporality: Temporality,
    pub(super) end: SystemTime,
    pub(super) metrics: Vec<Metric>,
}

impl Batch {
    pub(super) fn of(report: &Report) -> Self {
        let temporality = report.temporality();
        let mut metrics = report.metrics().to_vec();
        for metric in &mut metrics {
            if temporality == Temporality::Delta && !metric.descriptor.schema.is_up_down() {
                for point in &mut metric.points {
                    point.began = report.start_time().into();
                }
            }
        }
        Self { temporality, end: report.end_time(), metrics }
    }

    pub(super) fn len(&self) -> usize {
        self.metrics.iter().map(|metric| metric.points.len()).sum()
    }

    /// At most `parts` batches, with equally many points.
    pub(super) fn split(self, parts: usize) -> Vec<Self> {
        let each = self.len().div_ceil(parts);
        let mut batches = Vec::new();
        let mut room = 0;
        for metric in &self.metrics {
            let mut points = &metric.points[..];
            while !points.is_empty() {
                if room == 0 {
                    batches.push(Self { metrics: Vec::new(), ..self });
                    room = each;
                }
                let (these, rest) = points.split_at(room.min(points.len()));
                let last = batches.len() - 1;
                batches[last].metrics.push(Metric::new(&metric.descriptor, these.to_vec()));
                points = rest;
                room -= these.len();
            }
        }
        batches
    }

    /// Merges what it can of an `older` batch that was not delivered. What remains in `older` must
    /// be sent first, with its own timestamp. That is any gauge that has since disappeared, and any
    /// series whose name or labels a different one has taken.
    ///
    /// Each old point that this batch does not replace or add to uses one unit of `room`. Returns
    /// the number of points that found no room, and are lost.
    pub(super) fn absorb(&mut self, older: &mut Self, room: &mut usize) -> usize {
        let temporality = self.temporality;
        let mut lost = 0;
        for old in &mut older.metrics {
            let id = old.descriptor.order().0;
            let found = self.metrics.binary_search_by(|it| it.descriptor.order().0.cmp(&id));
            let at = found.unwrap_or_else(|at| {
                self.metrics.insert(at, Metric::new(&old.descriptor, Vec::new()));
                at
            });
            let ours = &mut self.metrics[at];
            let level = old.metric_type().is_gauge();
            let alike =
                temporality == older.temporality && ours.descriptor.is_alike(&old.descriptor);
            join(&mut ours.points, std::mem::take(&mut old.points).into_iter(), |new, point| {
                let moves = alike && !level && new.is_none();
                if alike && new.is_some_and(|new| level || include(new, &point)) {
                    return None;
                }
                let Some(left) = room.checked_sub(1) else {
                    lost += 1;
                    return None;
                };
                *room = left;
                if moves {
                    return Some(point);
                }
                old.points.push(point);
                None
            });
        }
        older.metrics.retain(|metric| !metric.points.is_empty());
        lost
    }
}

/// Tries to make `new` include the samples of `old`. A cumulative total already includes them,
/// unless it has restarted.
fn include(new: &mut Point, old: &Point) -> bool {
    if new.temporality == Temporality::Delta {
        return new.add(old);
    }
    let continues = new.began == old.began;
    if continues {
        Reported::include(&mut new.exemplars, &old.exemplars);
    }
    continues
}
