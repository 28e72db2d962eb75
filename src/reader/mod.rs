//! One collector's view of one metric: what it gets from each series, and what it still has to get
//! when a series ends.
//!
//! A reader has an *account* in every series, and one *backlog* for the whole metric. However a
//! series ends, its account is emptied into the backlog at once. Samples that arrive later, through
//! a handle or from a writer that raced the ending, take the same route. A report joins the backlog
//! with the live series. So no reader keeps a series alive, and an ended series never comes back.
//!
//! Gauges have no accounts, because a reader only needs their current value.

mod account;
mod backlog;
mod core;
#[expect(unsafe_code, reason = "short text is kept as bytes")]
mod key;
mod ledger;
mod moment;
mod outside;
mod point;
mod reading;
mod source;
mod stamp;
mod value;

pub(crate) use backlog::Share;
pub(crate) use core::{Core, DEFAULT_TIMEOUT};
pub(crate) use key::{Key, Values};
pub(crate) use moment::Moment;
pub(crate) use outside::{Number, Progress, Taken};
pub use point::Temporality;
pub(crate) use point::{Point, join};
pub(crate) use reading::Reading;
pub(crate) use source::{Gathered, Source};
pub(crate) use stamp::next_stamp;
#[cfg(any(feature = "prometheus", feature = "otlp"))]
pub(crate) use value::count_under;
pub use value::{HistogramView, MetricType, Value};

use crate::sync::Lock;
use backlog::{Backlog, Settled};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

/// How a series takes part in the reports of its metric.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Role {
    /// Always reported.
    Live,
    /// Reported once it has been used.
    Overflow,
    /// An [outside total](outside) that has expired or been left out, and that may return. It is reported only while it has
    /// samples that the reader has not seen.
    Absent,
    /// The series has ended, but may still get samples. `at` is the [stamp](next_stamp) of its ending.
    /// `held` says whether a user has a handle, guard or recorder of it.
    Ended { at: u64, held: bool },
}

/// How a new account treats the samples that were recorded before it was opened.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Past {
    Owed,
    /// They count towards a cumulative total, but the reader has seen them, so they alone do not cause
    /// the series to be reported.
    Known,
    Ignored,
}

/// One series of a metric, as a reader sees it.
#[derive(Clone, Copy)]
pub(crate) struct Member<'a> {
    pub(crate) key: &'a Key,
    pub(crate) role: Role,
    pub(crate) core: &'a Core,
    /// Whether a writer was still inside a record call at the deadline.
    pub(crate) partial: bool,
    /// Whether its callback has failed. What the reader is owed then waits for a later report.
    pub(crate) failed: bool,
}

impl Member<'_> {
    pub(crate) fn key(&self) -> Option<Key> {
        (self.role != Role::Overflow).then(|| self.key.clone())
    }

    fn shows(&self, point: &Point) -> bool {
        point.unread
            || match self.role {
                Role::Overflow => self.core.is_used() || !point.reading.is_empty(),
                role => role != Role::Absent,
            }
    }
}

/// Why a series ends.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Ending {
    Removal,
    /// The series was idle. The user did not ask to end it, so a sample that races the ending still
    /// reaches every reader.
    Expiry,
    /// An outside total has been [absent](Role::Absent) for too long. Its samples have already
    /// waited as long as a backlog would keep them, so they go straight to the overflow series.
    Forgetting,
    /// The series ended earlier, and these are its last samples.
    Earlier,
}

pub(crate) struct MetricReader {
    pub(crate) id: u64,
    pub(crate) collector: u64,
    pub(crate) temporality: Temporality,
    /// A [stamp](next_stamp). If an instrument's total began after it, this reader gets all of that
    /// instrument's earlier samples too.
    pub(crate) since: u64,
    /// Whether a handle keeps a removed series in its reports. In the `prometheus` crate it does not.
    follows_handles: bool,
    /// How many times a metric with this name has been unregistered.
    departures: AtomicU64,
    dropped: AtomicBool,
    /// Locked before any ledger.
    backlog: Lock<Backlog>,
}

impl MetricReader {
    pub(crate) fn new(
        collector: u64,
        temporality: Temporality,
        since: u64,
        follows_handles: bool,
    ) -> Self {
        let since = if temporality == Temporality::Delta { since } else { 0 };
        Self {
            id: next_stamp(),
            collector,
            temporality,
            since,
            follows_handles,
            departures: AtomicU64::new(0),
            dropped: AtomicBool::new(false),
            backlog: Lock::new(Backlog::default()),
        }
    }

    pub(crate) fn is_cumulative(&self) -> bool {
        self.temporality == Temporality::Cumulative
    }

    /// Whether a series' value at its removal is the last that this reader gets of it.
    pub(crate) fn stops_at_endings(&self) -> bool {
        !self.follows_handles && self.is_cumulative()
    }

    /// Whether a series with this role stays in this reader's reports even without new samples, or may
    /// come back to them.
    pub(crate) fn keeps(&self, role: Role) -> bool {
        match role {
            Role::Ended { held, .. } => held && self.follows_handles,
            _ => true,
        }
    }

    pub(crate) fn departures(&self) -> u64 {
        self.departures.load(Ordering::Relaxed)
    }

    /// Whether its collector is gone, so that a suspended account can go too.
    pub(crate) fn is_dropped(&self) -> bool {
        self.dropped.load(Ordering::Relaxed)
    }

    pub(crate) fn drop_collector(&self) {
        self.dropped.store(true, Ordering::Relaxed);
        self.discard();
    }

    pub(crate) fn discard(&self) {
        *self.backlog.lock() = Backlog::default();
    }

    pub(crate) fn has_news(&self) -> bool {
        self.backlog.lock().has_news()
    }

    /// How many series' samples have been lost since the last call.
    pub(crate) fn take_lost(&self) -> usize {
        std::mem::take(&mut self.backlog.lock().lost)
    }

    /// Gives the reader an account in a series that it has none in, or a suspended one.
    pub(crate) fn subscribe(self: &Arc<Self>, member: Member<'_>) {
        let resumed = member.core.resume(self);
        let past = match member.role {
            Role::Ended { .. } if self.stops_at_endings() => return member.core.close(self),
            Role::Ended { held: false, .. } => return member.core.open(self, Past::Ignored),
            Role::Absent => Past::Known,
            _ => Past::Owed,
        };
        if self.stops_at_endings() && member.role != Role::Overflow && resumed != Some(true) {
            // A series that is created again starts from its new instrument's value, so drop the
            // old remains.
            self.backlog.lock().remove(&member.key());
            return member.core.open(self, past);
        }
        if !matches!(member.role, Role::Ended { .. }) {
            self.backlog.lock().set_claimed(&member.key(), true, 0);
        }
        if resumed.is_none() {
            member.core.open(self, past);
        }
    }

    /// Moves the samples that the reader has not seen from an ended series into the backlog. It is
    /// called again if the series gets more samples.
    ///
    /// The backlog keeps the newest `room` sets of labels, and moves older samples to its overflow
    /// series.
    pub(crate) fn take_over(&self, member: Member<'_>, ended: u64, ending: Ending, room: usize) {
        let backlog = &mut *self.backlog.lock();
        if ending != Ending::Earlier {
            backlog.set_claimed(&member.key(), false, ended);
        }
        let Some(share) = member.core.withdraw(self, member.key(), false) else { return };
        backlog.add(share, false, ended);
        if self.stops_at_endings() && ending != Ending::Expiry {
            member.core.close(self);
        }
        match ending {
            Ending::Forgetting => backlog.spill(&member.key()),
            _ => backlog.limit(room),
        }
    }

    /// Ends all the series of a metric that is being unregistered. The backlog may keep `room` sets of
    /// labels in addition to these series.
    pub(crate) fn leave(&self, members: &mut dyn Iterator<Item = Member<'_>>, mut room: usize) {
        let backlog = &mut *self.backlog.lock();
        self.departures.fetch_add(1, Ordering::Relaxed);
        for member in members {
            backlog.set_claimed(&member.key(), false, next_stamp());
            self.withdraw_into(backlog, member);
            member.core.suspend(self);
            room = room.saturating_add(1);
        }
        for Settled { point, stays, ended } in backlog.take_undecided() {
            // A total without new samples is kept in case its instrument is registered again.
            if point.unread || (stays && self.is_cumulative()) {
                let point = Point { reported: point.reported || !point.unread, ..point };
                backlog.add(Share { point, known: true }, false, ended);
            }
        }
        backlog.limit(room);
    }

    fn withdraw_into(&self, backlog: &mut Backlog, member: Member<'_>) {
        if let Some(share) = member.core.withdraw(self, member.key(), true) {
            let ended = if let Role::Ended { at, .. } = member.role { at } else { next_stamp() };
            backlog.add(share, self.keeps(member.role), ended);
        }
    }

    /// Fills in the points of a report. `members` must list the ended series first, and then the
    /// others in the order of a report.
    pub(crate) fn report(
        &self,
        members: &mut dyn Iterator<Item = Member<'_>>,
        points: &mut Vec<Point>,
    ) {
        let backlog = &mut *self.backlog.lock();
        let mut stalled = Vec::new();
        let mut waiting = Vec::new();
        for member in members {
            if let Role::Ended { .. } = member.role {
                if member.partial {
                    stalled.push(member.key());
                }
                self.withdraw_into(backlog, member);
            } else if member.failed {
                if let Some(remains) = backlog.remove(&member.key()) {
                    waiting.push((member.key(), remains));
                }
            } else if let Some(point) =
                self.live_point(backlog, member).filter(|it| member.shows(it))
            {
                let partial = member.partial || stalled.contains(&point.key);
                points.push(point.presented(partial));
            }
        }
        join(points, self.ended_points(backlog, false), |_, point| {
            let partial = stalled.contains(&point.key);
            Some(point.presented(partial))
        });
        for (key, remains) in waiting {
            backlog.put_back(key, remains);
        }
    }

    /// The last points of a metric that has been unregistered.
    pub(crate) fn last_report(&self) -> Vec<Point> {
        let mut points = Vec::new();
        let ended = self.ended_points(&mut self.backlog.lock(), true);
        join(&mut points, ended, |_, point| Some(point.presented(false)));
        points
    }

    fn live_point(&self, backlog: &mut Backlog, member: Member<'_>) -> Option<Point> {
        let key = member.key();
        if !backlog.has(&key) {
            return member.core.read(self, key);
        }
        let share = member.core.withdraw(self, key.clone(), true)?;
        let point = backlog.remove(&key)?.settle(Some(share), &mut backlog.lost)?;
        if self.is_cumulative() {
            member.core.deposit(self, &point);
        }
        Some(point)
    }

    /// Returns the backlog's points whose labels no live series has. A cumulative total also remains in
    /// the backlog if its series stays in reports, or if the whole metric `may_return`.
    fn ended_points(&self, backlog: &mut Backlog, may_return: bool) -> Vec<Point> {
        let all = backlog.take_all();
        let mut points = Vec::with_capacity(all.len());
        for Settled { point, stays, ended } in all {
            if self.is_cumulative() && (stays || may_return) {
                let point =
                    Point { unread: false, reported: true, exemplars: None, ..point.clone() };
                backlog.add(Share { point, known: true }, false, ended);
            }
            if point.unread || stays {
                points.push(point);
            }
        }
        points
    }
}
