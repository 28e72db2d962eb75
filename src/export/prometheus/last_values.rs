//! Repeating the last values of totals that have ended, so that every scraper sees them.

use crate::reader::{Point, join};
use crate::registry::Descriptor;
use crate::sort::{rearrange, sort_by, sorted_positions};
use crate::{Error, Metric, Report};
use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Unregistered metrics whose last values are repeated.
const MOST_UNREGISTERED: usize = 1024;
/// The most ended series of one metric that are repeated. If one scrape has had more series than
/// this, that number is used instead.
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
    /// When the first scrape had this value; `None` if it is to be forgotten.
    since: Option<Instant>,
}

impl Changed {
    /// Remembers a point that has changed, and marks it as read.
    fn at(now: Instant, point: &mut Point) -> Self {
        point.unread = false;
        Self { point: point.clone(), since: Some(now) }
    }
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

    /// Remembers the totals that have changed in `report`, and adds those to it that have ended
    /// since they last changed.
    pub(super) fn repeat(&mut self, report: &mut Report) {
        if self.time.is_zero() {
            return;
        }
        let now = Instant::now();
        let mut unregistered = Vec::new();
        let oldest = now.checked_sub(self.time);
        // A series whose callback has failed is missing from the report, but has not ended.
        let failed = report.errors.iter().filter_map(|error| match error {
            Error::Collect { metric, .. } => Some(metric.as_str()),
            _ => None,
        });
        let failed = HashSet::<_>::from_iter(failed);
        let room = Vec::with_capacity(self.metrics.len());
        let mut earlier = std::mem::replace(&mut self.metrics, room).into_iter().peekable();
        for metric in report.metrics.iter_mut().filter(|it| !it.metric_type().is_gauge()) {
            let descriptor = &metric.descriptor;
            let mut recent = earlier.next_if(|it| Arc::ptr_eq(&it.descriptor, descriptor));
            if recent.is_none() {
                let is_before = |it: &Recent| it.descriptor.order() < descriptor.order();
                unregistered.extend(std::iter::from_fn(|| earlier.next_if(is_before)));
                let same = earlier.next_if(|it| it.descriptor.order() == descriptor.order());
                let alike = same.filter(|it| it.descriptor.is_alike(descriptor));
                recent = alike.map(|it| Recent { descriptor: Arc::clone(descriptor), ..it });
            }
            if recent.is_some() || metric.points.iter().any(|point| point.unread) {
                let mut recent = recent.unwrap_or_else(|| Recent::new(descriptor));
                let repeats = !failed.contains(metric.name());
                recent.forget_before(oldest);
                recent.update(&mut metric.points, now, repeats);
                if !recent.points.is_empty() {
                    self.metrics.push(recent);
                }
            }
        }
        unregistered.extend(earlier);
        for recent in &mut unregistered {
            recent.forget_before(oldest);
        }
        unregistered.retain(|recent| !recent.points.is_empty());
        if !unregistered.is_empty() {
            self.repeat_unregistered(unregistered, report);
        }
    }

    fn repeat_unregistered(&mut self, mut all: Vec<Recent>, report: &mut Report) {
        let changed: Vec<_> = all.iter().map(Recent::last_change).collect();
        rearrange(&mut all, sorted_positions(changed.len(), &|a, b| changed[b].cmp(&changed[a])));
        all.truncate(MOST_UNREGISTERED);
        let points = |recent: &Recent| recent.points.iter().map(|it| it.point.clone()).collect();
        let metrics: Vec<_> =
            all.iter().map(|it| Metric::new(&it.descriptor, points(it))).collect();
        // Once another metric has taken a name, the old metric is never repeated again.
        let added = report.add_unregistered(&metrics);
        self.metrics.extend(all.into_iter().zip(added).filter(|it| it.1).map(|it| it.0));
        self.metrics.sort_unstable_by(|a, b| a.descriptor.order().cmp(&b.descriptor.order()));
    }
}

impl Recent {
    fn new(descriptor: &Arc<Descriptor>) -> Self {
        Self { descriptor: Arc::clone(descriptor), points: Vec::new(), room: LEAST_ROOM }
    }

    fn last_change(&self) -> Option<Instant> {
        self.points.iter().filter_map(|it| it.since).max()
    }

    fn forget_before(&mut self, oldest: Option<Instant>) {
        self.points.retain(|it| it.since > oldest);
    }

    /// Remembers the `points` of a report. With `repeats`, it also adds the ended series to them.
    fn update(&mut self, points: &mut Vec<Point>, now: Instant, repeats: bool) {
        self.room = self.room.max(points.len());
        let mut ended = Vec::new();
        join(points, &mut self.points, |live, old| {
            match live {
                Some(live) if live.unread => *old = Changed::at(now, live),
                Some(live) if live.began != old.point.began => old.since = None,
                // A summary's window moves on even without samples.
                Some(live) => old.point.reading.clone_from(&live.reading),
                None => ended.push(old),
            }
            None
        });
        sort_by(&mut ended, |a, b| b.since.cmp(&a.since));
        for oldest in ended.iter_mut().skip(self.room) {
            oldest.since = None;
        }
        ended.truncate(if repeats { self.room } else { 0 });
        join(points, ended, |_, old| Some(old.point.clone()));

        self.forget_before(None);
        let known = self.points.len();
        let new = points.iter().filter(|point| point.unread).count();
        if new > 0 {
            self.points.reserve_exact(new);
            self.points
                .extend(points.iter_mut().filter(|it| it.unread).map(|it| Changed::at(now, it)));
            sort_by(&mut self.points, |a, b| a.point.order().cmp(&b.point.order()));
        } else if known < self.points.capacity() / 2 {
            self.points.shrink_to_fit();
        }
    }
}
