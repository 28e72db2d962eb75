//! One collection of the series of one metric.

use super::answers::Answers;
use super::group::Group;
use super::listing::Listing;
use super::node::{Freed, NodeRef};
use super::sorted::SeriesList;
use crate::instrument::AnyInstrument;
use crate::reader::{Core, Key, MetricReader, Outcome, Point, Repetition, Role, join, next_stamp};
use crate::sort::sort_by;
use crate::sync::wait_until;
use std::time::Duration;

/// The steps of a collection are [`Self::observe`], [`drain_all`], [`Self::take`] and [`Self::tidy`], in that order.
pub(crate) struct Collection<'a> {
    listing: &'a Listing,
    /// Whether [`Self::take`] will read every series.
    is_for_report: bool,
    calls: Calls,
    list: SeriesList,
    /// The series that are not yet fully drained, in the order of `list`, each with the number of its unfinished
    /// round.
    waiting: Vec<(NodeRef, u64)>,
    freed: Freed,
}

/// How far a collection has got with the metric's callbacks.
enum Calls {
    /// The metric has no callbacks.
    NoCallback,
    /// The callbacks have not run yet. The collection began at this [stamp](next_stamp).
    Due(u64),
    Answered(Box<Answers>),
    /// The one callback that gives all the series has failed.
    Failed,
}

/// Swaps every shard first and waits once, so the waits for preempted writers overlap. Returns
/// whether all were drained in time.
pub(crate) fn drain_all(collections: &mut [Collection<'_>], timeout: Duration) -> bool {
    for collection in collections.iter_mut() {
        collection.begin();
    }
    let mut waiting: Vec<_> = collections.iter_mut().filter(|it| !it.waiting.is_empty()).collect();
    wait_until(timeout, || {
        waiting.retain_mut(|collection| !collection.gather());
        waiting.is_empty()
    })
}

impl<'a> Collection<'a> {
    /// A collection that only brings the readers' accounts up to date.
    pub(crate) fn new(listing: &'a Listing) -> Self {
        let has_callback = listing.group.traits().has_callback;
        Self {
            listing,
            is_for_report: false,
            calls: if has_callback { Calls::Due(next_stamp()) } else { Calls::NoCallback },
            list: SeriesList::default(),
            waiting: Vec::new(),
            freed: Freed::default(),
        }
    }

    pub(crate) fn for_report(listing: &'a Listing) -> Self {
        Self { is_for_report: true, ..Self::new(listing) }
    }

    pub(crate) fn has_callbacks(&self) -> bool {
        !matches!(self.calls, Calls::NoCallback)
    }

    /// Runs the callbacks. If any fail, returns the error of the first.
    pub(crate) fn observe(&mut self) -> Result<(), String> {
        let Calls::Due(began) = self.calls else { return Ok(()) };
        let Listing { group, feed, follows_handles, .. } = self.listing;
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
        let series = &self.listing.series;
        // Sweep first, so that a reader gets the same report whether or not another reader has
        // swept.
        let (freed, list) = series.sweep_and_list();
        self.freed = freed;
        self.list = list;
        // Reading a counter's account also gathers its samples, so a collection for a report skips this visit to
        // counters.
        let traits = series.traits();
        if traits.is_gauge || (traits.is_counter && self.is_for_report) {
            return;
        }
        let mut waiting = Vec::new();
        self.list.visit_each(|node, _| {
            let Some(core) = node.core() else { return };
            if let Some(round) = core.source().begin().filter(|&round| !core.gather(round)) {
                waiting.push((node.clone(), round));
            }
            self.look_for_warnings(core);
        });
        self.waiting = waiting;
    }

    #[inline]
    fn look_for_warnings(&self, core: &Core) {
        if let Group::Family(set) = &self.listing.series {
            set.notices.add(core.notices());
        }
    }

    /// Returns whether every series is complete.
    fn gather(&mut self) -> bool {
        self.waiting.retain(|(node, round)| node.core().is_some_and(|core| !core.gather(*round)));
        self.waiting.is_empty()
    }

    pub(crate) fn take(&self, reader: &MetricReader, repetition: Repetition) -> Vec<Point> {
        let group = &self.listing.group;
        match (&self.calls, group.traits().is_gauge) {
            // The growth from earlier calls stays in the accounts, for a later report.
            (Calls::Due(_) | Calls::Failed, _) => Vec::new(),
            (Calls::Answered(answers), true) => answers.levels(group.began(), reader.temporality),
            (Calls::Answered(answers), false) => self.totals(reader, repetition, &answers.failed),
            (Calls::NoCallback, true) => self.levels(reader),
            (Calls::NoCallback, false) => self.totals(reader, repetition, &[]),
        }
    }

    fn totals(&self, reader: &MetricReader, repetition: Repetition, failed: &[Key]) -> Vec<Point> {
        let mut waiting = self.waiting.iter().peekable();
        let mut draft = reader.draft(self.list.most(), repetition);
        self.list.visit_each(|node, role| {
            let Some(member) = node.member(role) else { return };
            let mut outcome = Outcome::Complete;
            if waiting.next_if(|(waits, _)| waits.identity() == node.identity()).is_some() {
                outcome = Outcome::Partial;
            } else if role != Role::Overflow && failed.binary_search(&node.key).is_ok() {
                outcome = Outcome::Failed;
            }
            self.look_for_warnings(member.core);
            draft.add(member, outcome);
        });
        draft.finish(false)
    }

    fn levels(&self, reader: &MetricReader) -> Vec<Point> {
        let mut points = Vec::with_capacity(self.list.most());
        let mut held = Vec::new();
        self.list.visit_each(|node, role| {
            let AnyInstrument::Level(level) = node.instrument() else { return };
            let is_overflow = role == Role::Overflow;
            if reader.keeps(role) && (!is_overflow || level.is_used()) {
                let (reading, began) = (level.read(), level.began());
                let key = (!is_overflow).then(|| node.key.clone());
                let list = if let Role::Ended { .. } = role { &mut held } else { &mut points };
                list.push(Point::level(key, reading, began, reader.temporality));
            }
        });
        add_held_gauges(&mut points, held);
        points
    }

    /// Expires and frees series, which can run user code.
    pub(crate) fn tidy(self) {
        // While the list is shared, ending a series would copy it.
        drop(self.list);
        let Group::Family(set) = &self.listing.group else { return };
        let _freed = set.with_lifecycle(|lifecycle| {
            // With a feed, `begin` has swept only the series that hold the totals, and not the user's family of
            // callbacks.
            let swept = self.listing.feed.as_ref().map(|_| lifecycle.sweep());
            lifecycle.expire();
            (swept, lifecycle.sweep_if_due())
        });
    }
}

/// Adds the ended gauges that a user still holds, which are given oldest first. If several have the
/// same labels, a live gauge wins, and otherwise the newest.
fn add_held_gauges(points: &mut Vec<Point>, mut held: Vec<Point>) {
    held.reverse();
    sort_by(&mut held, |a, b| a.key.cmp(&b.key));
    held.dedup_by(|a, b| a.key == b.key);
    join(points, held.into_iter(), |live, held| live.is_none().then_some(held));
}
