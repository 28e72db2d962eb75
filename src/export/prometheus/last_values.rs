//! Repeating the last values of totals that have ended, so that every scraper sees them.

use crate::reader::{Point, join};
use crate::registry::names::Descriptor;
use crate::{Error, Metric, Report};
use std::cmp::Reverse;
use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Unregistered metrics whose last values are repeated.
const MOST_UNREGISTERED: usize = 1024;
/// Ended series of one metric that are repeated, unless one scrape has had more series than this.
const LEAST_ROOM: usize = 2_000;

/// The totals that have changed lately, whether they have ended or not.
pub(super) struct LastValues {
    time: Duration,
    /// In the order of a report.
    metrics: Vec<Recent>,
}

struct Recent {
    descriptor: Arc<Descriptor>,
    /// In order.
    points: Vec<Changed>,
    /// How many ended series are kept.
    room: usize,
}

struct Changed {
    point: Point,
    /// When the first scrape had this value.
    since: Instant,
}

impl AsRef<Point> for Changed {
    fn as_ref(&self) -> &Point {
        &self.point
    }
}

impl LastValues {
    pub(super) fn new(time: Duration) -> Self {
        Self { time, metrics: Vec::new() }
    }

    /// Notes what has changed in `report`, and adds to it what has ended since it last changed.
    pub(super) fn repeat(&mut self, report: &mut Report) {
        if self.time.is_zero() {
            return;
        }
        let (now, mut unregistered, mut buffer) = (Instant::now(), Vec::new(), Vec::new());
        self.metrics.retain_mut(|recent| {
            recent.points.retain(|it| now - it.since < self.time);
            !recent.points.is_empty()
        });
        // A series whose callback has failed is missing from the report, but has not ended.
        let failed = report.errors.iter().filter_map(|error| match error {
            Error::Collect { metric, .. } => Some(metric.as_str()),
            _ => None,
        });
        let (failed, room) =
            (HashSet::<_>::from_iter(failed), Vec::with_capacity(self.metrics.len()));
        let mut earlier = std::mem::replace(&mut self.metrics, room).into_iter().peekable();
        for metric in report.metrics.iter_mut().filter(|it| !it.metric_type().is_level()) {
            let (descriptor, order) = (Arc::clone(&metric.descriptor), metric.descriptor.order());
            let is_before = |it: &Recent| it.descriptor.order() < order;
            unregistered.extend(std::iter::from_fn(|| earlier.next_if(is_before)));
            let same = earlier.next_if(|it| it.descriptor.order() == order);
            let mut recent = match same.filter(|it| it.descriptor.is_alike(&descriptor)) {
                Some(recent) => Recent { descriptor, ..recent },
                None => Recent { descriptor, points: Vec::new(), room: LEAST_ROOM },
            };
            let repeats = !failed.contains(metric.name());
            recent.update(&mut metric.points, now, repeats, &mut buffer);
            self.metrics.extend((!recent.points.is_empty()).then_some(recent));
        }
        unregistered.extend(earlier);
        self.repeat_unregistered(unregistered, report);
    }

    fn repeat_unregistered(&mut self, mut all: Vec<Recent>, report: &mut Report) {
        all.sort_by_cached_key(|recent| Reverse(recent.points.iter().map(|it| it.since).max()));
        all.truncate(MOST_UNREGISTERED);
        let points = |recent: &Recent| recent.points.iter().map(|it| it.point.clone()).collect();
        let metrics: Vec<_> =
            all.iter().map(|it| Metric::new(&it.descriptor, points(it))).collect();
        // Once another metric has taken a name, the old one is gone for good.
        let added = report.add_unregistered(&metrics);
        self.metrics.extend(all.into_iter().zip(added).filter(|it| it.1).map(|it| it.0));
        self.metrics.sort_unstable_by(|a, b| a.descriptor.order().cmp(&b.descriptor.order()));
    }
}

impl Recent {
    /// Notes the `points` of a report, and adds those that have ended to them if it `repeats`.
    /// `kept` is an empty buffer.
    fn update(
        &mut self,
        points: &mut Vec<Point>,
        now: Instant,
        repeats: bool,
        kept: &mut Vec<Changed>,
    ) {
        self.room = self.room.max(points.len());
        let changed = points.iter().filter(|point| point.unread);
        kept.extend(changed.map(|point| Changed { point: point.clone(), since: now }));
        let mut ended = Vec::new();
        join(points, self.points.drain(..), |live, old| {
            match live {
                Some(live) if live.unread || live.began != old.point.began => {}
                Some(live) => kept.push(Changed { point: live.clone(), ..old }),
                None => ended.push(old),
            }
            None
        });
        ended.sort_by_key(|it| Reverse(it.since));
        ended.truncate(self.room);
        join(points, ended.iter().filter(|_| repeats), |_, old| Some(old.point.clone()));
        kept.append(&mut ended);
        kept.sort_by(|a, b| a.point.order().cmp(&b.point.order()));
        self.points.shrink_to(2 * kept.len());
        self.points.reserve_exact(kept.len());
        self.points.append(kept);
    }
}
