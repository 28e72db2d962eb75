//! The times of a collector's reports, on a wall clock that can be set back.

use super::Report;
use crate::reader::{Moment, Temporality, next_stamp};
use std::collections::HashMap;
use std::time::{Duration, Instant, SystemTime};

/// After the wall clock is set back by up to this much, reports stay that far ahead of the wall clock, so that
/// intervals neither overlap nor shrink. After a larger step they follow the wall clock, because backends refuse
/// times that are far in the future.
const MOST_AHEAD: Duration = Duration::from_secs(60);
/// The tick of the coarsest clock, which is Windows's.
const SHORTEST_INTERVAL: Duration = Duration::from_nanos(100);

/// A smaller change in how far reports are ahead of the wall clock is not a [`Step`]. Such changes happen anyway,
/// because the wall clock and the monotonic clock are not read at the same instant.
const SMALLEST_STEP: Duration = Duration::from_millis(1);

pub(super) struct Timeline {
    created: SystemTime,
    /// When the last report ended, by the wall clock and by the monotonic clock.
    last_end: (SystemTime, Instant),
    /// The [stamp](next_stamp) at which the last report ended.
    last_stamp: u64,
    /// Each change of the wall clock that has changed how far the reports' times are ahead of that clock, oldest
    /// first.
    steps: Vec<Step>,
    /// Start times that turned out to be in the future, and the time that replaces each. The
    /// replacement is remembered because a start time that kept changing would look like a series
    /// of restarts.
    replaced: HashMap<SystemTime, SystemTime>,
}

/// A change of the clock, which happened between two reports.
struct Step {
    /// The stamps at which the report before the change and the report after it ended.
    between: (u64, u64),
    /// When the report before the change ended.
    earliest: SystemTime,
    ahead_before: Duration,
    ahead: Duration,
}

/// Reads both clocks. The wall clock is read first, so that its reading plus the monotonic time since then is never
/// ahead of the wall clock.
fn now() -> (SystemTime, Instant) {
    (SystemTime::now(), Instant::now())
}

impl Timeline {
    pub(super) fn new() -> Self {
        let last_end = now();
        Self {
            created: last_end.0,
            last_end,
            last_stamp: next_stamp(),
            steps: Vec::new(),
            replaced: HashMap::new(),
        }
    }

    /// Sets the start and the end of `report`, and keeps each series' start at or before that end.
    pub(super) fn set_times(&mut self, report: &mut Report) {
        let (wall, instant) = now();
        let (last_end, last_instant) = self.last_end;
        let length = (instant - last_instant).max(SHORTEST_INTERVAL);
        let (start, end) = match (last_end + length).duration_since(wall) {
            Ok(ahead) if ahead > MOST_AHEAD => (wall.checked_sub(length).unwrap_or(wall), wall),
            Ok(_) => (last_end, last_end + length),
            Err(_) => (last_end, wall),
        };
        self.note_step(end.duration_since(wall).unwrap_or_default());
        self.last_end = (end, instant);
        self.created = self.created.min(start);
        report.start = if report.temporality == Temporality::Delta { start } else { self.created };
        report.end = end;
        // Nearly always the clock has never been set back, and the points' start times then need no conversion.
        let is_steady = self.steps.is_empty() && self.replaced.is_empty();
        let last = Moment::from(end);
        for point in report.metrics.iter_mut().flat_map(|metric| &mut metric.points) {
            if is_steady && point.began.on_the_clock() <= last {
                point.began = point.began.on_the_clock();
                continue;
            }
            let mut began = self.place(point.began);
            if began > end || self.replaced.contains_key(&began) {
                // To OpenTelemetry, a start that equals the end means that the start is unknown.
                let replacement = self.replaced.entry(began).or_insert(end);
                *replacement = end.min(*replacement);
                began = *replacement;
            }
            point.began = began.into();
        }
    }

    /// Notes how far the report that is ending is ahead of the wall clock.
    fn note_step(&mut self, ahead: Duration) {
        let between = (self.last_stamp, next_stamp());
        self.last_stamp = between.1;
        let ahead_before = self.steps.last().map_or(Duration::ZERO, |step| step.ahead);
        if ahead.abs_diff(ahead_before) >= SMALLEST_STEP {
            self.steps.push(Step { between, earliest: self.last_end.0, ahead_before, ahead });
        }
    }

    /// Converts a moment to the reports' time, which may be ahead of the wall clock. The result for a moment never
    /// changes once a report has had it.
    fn place(&self, moment: Moment) -> SystemTime {
        let earlier = self.steps.partition_point(|step| step.between.0 < moment.stamp);
        let Some(step) = self.steps[..earlier].last() else { return moment.time() };
        let if_before = moment.time() + step.ahead_before;
        // A moment between the step's two reports may be from before or after the step. It counts as after the step
        // only if its time would otherwise lie before the end of the first report.
        let is_after = moment.stamp > step.between.1 || if_before < step.earliest;
        if is_after { moment.time() + step.ahead } else { if_before }
    }
}
