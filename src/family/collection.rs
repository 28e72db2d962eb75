//! One collection of the series of one metric.

use super::answers::Answers;
use super::listing::Listing;
use super::series::{Freed, SeriesList};
use crate::notices::Notices;
use crate::reader::{Key, Member, Point, Reader, Role, join, next_stamp};
use crate::sort::sort_by;
use crate::sync::wait_until;
use std::time::Duration;

/// Its steps are [`Self::observe`], [`drain_all`], [`Self::take`] and [`Self::tidy`], in that order.
pub(crate) struct Collection<'a> {
    listing: &'a Listing,
    calls: Calls,
    list: SeriesList,
    /// The positions in `list` of the unfinished series, in order, each with the round that it
    /// waits for.
    waiting: Vec<(usize, u64)>,
    freed: Freed,
}

/// How far a collection has got with the metric's callbacks.
enum Calls {
    /// The metric has none.
    Absent,
    /// They have not run yet. The collection began at this [stamp](next_stamp).
    Due(u64),
    Answered(Box<Answers>),
    /// The one callback that gives all the series has failed.
    Failed,
}

/// Swaps every shard first and waits once, so the waits for preempted writers overlap. Returns
/// whether all were drained in time.
pub(crate) fn drain_all(collections: &mut [Collection<'_>], timeout: Duration) -> bool {
    collections.iter_mut().for_each(Collection::begin);
    let mut waiting: Vec<_> = collections.iter_mut().filter(|it| !it.waiting.is_empty()).collect();
    wait_until(timeout, || {
        waiting.retain_mut(|collection| !collection.gather());
        waiting.is_empty()
    })
}

impl<'a> Collection<'a> {
    pub(crate) fn new(listing: &'a Listing) -> Self {
        let has_callback = listing.group.traits().has_callback;
        Self {
            listing,
            calls: if has_callback { Calls::Due(next_stamp()) } else { Calls::Absent },
            list: SeriesList::default(),
            waiting: Vec::new(),
            freed: Freed::default(),
        }
    }

    pub(crate) fn has_callbacks(&self) -> bool {
        !matches!(self.calls, Calls::Absent)
    }

    /// Runs the callbacks. If any fail, it returns the first one's error.
    pub(crate) fn observe(&mut self) -> Result<(), String> {
        let Calls::Due(began) = self.calls else { return Ok(()) };
        let Listing { group, feed, follows_handles } = self.listing;
        self.calls = Calls::Failed;
        let called = next_stamp();
        let mut answers = group.observe(began, *follows_handles)?;
        if let Some(feed) = feed {
            feed.take_call(&answers, called);
            answers.values.clear();
        }
        let error = answers.error.take();
        self.calls = Calls::Answered(Box::new(answers));
        error.map_or(Ok(()), Err)
    }

    fn begin(&mut self) {
        let series = self.listing.series();
        // Sweep first, so that a reader gets the same report whether or not another reader has
        // swept.
        self.freed = series.sweep();
        self.list = series.list();
        let mut notices = Notices::default();
        for (at, (node, _)) in self.list.iter().enumerate() {
            let core = node.core();
            let unfinished = core.source().begin().filter(|&round| !core.gather(round));
            self.waiting.extend(unfinished.map(|round| (at, round)));
            notices = notices.and(core.notices());
        }
        series.notice(notices);
    }

    /// Returns whether every series is complete.
    fn gather(&mut self) -> bool {
        self.waiting.retain(|&(at, round)| !self.list[at].0.core().gather(round));
        self.waiting.is_empty()
    }

    pub(crate) fn take(&self, reader: &Reader) -> Vec<Point> {
        let group = &self.listing.group;
        match (&self.calls, group.traits().is_gauge) {
            // The growth from earlier calls stays in the accounts, for a later report.
            (Calls::Due(_) | Calls::Failed, _) => Vec::new(),
            (Calls::Answered(answers), true) => answers.levels(group.began(), reader.temporality),
            (Calls::Answered(answers), false) => self.totals(reader, &answers.failed),
            (Calls::Absent, true) => self.levels(reader),
            (Calls::Absent, false) => self.totals(reader, &[]),
        }
    }

    fn totals(&self, reader: &Reader, failed: &[Key]) -> Vec<Point> {
        let mut members = self.list.iter().enumerate().map(|(at, (node, role))| Member {
            partial: self.waiting.binary_search_by_key(&at, |&(at, _)| at).is_ok(),
            failed: *role != Role::Overflow && failed.binary_search(&node.key).is_ok(),
            ..node.member(*role)
        });
        let mut points = Vec::with_capacity(self.list.len());
        reader.report(&mut members, &mut points);
        points
    }

    fn levels(&self, reader: &Reader) -> Vec<Point> {
        let mut points = Vec::with_capacity(self.list.len());
        let mut held = Vec::new();
        for (node, role) in self.list.iter().filter(|(_, role)| reader.keeps(*role)) {
            let member = node.member(*role);
            let point = node.core().level(reader, member.key());
            match role {
                Role::Ended { .. } => held.extend(point),
                Role::Overflow if !member.core.is_used() => {}
                _ => points.extend(point),
            }
        }
        add_held_gauges(&mut points, held);
        points
    }

    /// Expires and frees series, which can run user code.
    pub(crate) fn tidy(self) {
        if self.listing.feed.is_some() {
            drop(self.listing.group.sweep());
        }
        self.listing.group.tidy();
    }
}

/// Adds the ended gauges that a user still holds, which are given oldest first. If several have the
/// same labels, a live gauge wins, and otherwise the newest.
fn add_held_gauges(points: &mut Vec<Point>, mut held: Vec<Point>) {
    held.reverse();
    sort_by(&mut held, |a, b| a.key.cmp(&b.key));
    held.dedup_by(|a, b| a.key == b.key);
    join(points, held, |live, held| live.is_none().then_some(held));
}
