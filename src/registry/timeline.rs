//! The times of a collector's reports, on a wall clock that can be set back.

use super::Report;
use crate::reader::Temporality;
use std::collections::HashMap;
use std::time::{Duration, Instant, SystemTime};

/// After a step back of up to this much, reports stay that far ahead of the wall clock, so that
/// intervals neither overlap nor shrink. After a larger one they follow the wall clock, because
/// backends refuse times that are far in the future.
const MOST_AHEAD: Duration = Duration::from_secs(60);
/// The tick of the coarsest clock, which is Windows's.
const SHORTEST_INTERVAL: Duration = Duration::from_nanos(100);

pub(super) struct Timeline {
    created: SystemTime,
    /// When the last report ended, by both clocks.
    last_end: (SystemTime, Instant),
    /// Start times that turned out to be in the future, and the time that replaces each. The
    /// replacement is remembered because a start time that kept changing would look like a series
    /// of restarts.
    replaced: HashMap<SystemTime, SystemTime>,
}

/// The wall clock is read first, so that adding elapsed time to it never overtakes it.
fn now() -> (SystemTime, Instant) {
    (SystemTime::now(), Instant::now())
}

impl Timeline {
    pub(super) fn new() -> Self {
        let last_end = now();
        Self { created: last_end.0, last_end, replaced: HashMap::new() }
    }

    /// Sets the start and the end of `report`, and keeps each series' start at or before that end.
    pub(super) fn stamp(&mut self, report: &mut Report) {
        let ((wall, instant), (last_end, last_instant)) = (now(), self.last_end);
        let length = (instant - last_instant).max(SHORTEST_INTERVAL);
        let (start, end) = match (last_end + length).duration_since(wall) {
            Ok(ahead) if ahead > MOST_AHEAD => (wall.checked_sub(length).unwrap_or(wall), wall),
            Ok(_) => (last_end, last_end + length),
            Err(_) => (last_end, wall),
        };
        (self.last_end, self.created) = ((end, instant), self.created.min(start));
        report.start = if report.temporality == Temporality::Delta { start } else { self.created };
        report.end = end;
        for point in report.metrics.iter_mut().flat_map(|metric| &mut metric.points) {
            if point.began > end || self.replaced.contains_key(&point.began) {
                // To OpenTelemetry, a start that equals the end means that the start is unknown.
                let replacement = self.replaced.entry(point.began).or_insert(end);
                *replacement = end.min(*replacement);
                point.began = *replacement;
            }
        }
    }
}
