//! A *reader* ([`MetricReader`]) is one collector's view of one metric. This module decides what a reader gets from
//! each series, and what the reader is still owed when a series ends.
//!
//! A reader has an *account* in every series, and one *backlog* for the whole metric. However a
//! series ends, its account is emptied into the backlog at once. Samples that arrive later, through
//! a handle or from a writer that raced the ending, take the same route. A report joins the backlog
//! with the live series. So no reader keeps a series alive, and an ended series never comes back.
//!
//! Gauges have no accounts, because a reader only needs their current value.
//!
//! These terms are used here, and in `family` and `registry`:
//!
//! - A *balance* is the samples in an account. An account's *share* ([`Share`]) is a copy of its contents.
//! - A *key* ([`Key`]) is a series' label values. Where a key is optional, `None` stands for the overflow series.
//! - A *reading* ([`Reading`]) is a series' value, which is a number or a snapshot.
//! - A *point* ([`Point`]) is one series in a report.
//! - A *stamp* is a number from [`next_stamp`], which shows which of two events came first.
//! - A *round* is one pass that drains an instrument's shards. [`Source::begin`] starts and numbers the round. To
//!   *gather* is to take those of the round's samples that are ready, without waiting.
//! - A series is *held* while a user has a handle, guard or recorder of it. An ended series *stays* in a reader's
//!   reports while it is held, if the reader [follows handles](MetricReader::follows_handles).
//! - An account is *suspended* while its metric is not registered. The account still gets samples, but no report
//!   reads it.

mod account;
#[cfg(feature = "serde")]
mod any_bounded;
mod backlog;
mod core;
mod erase;
#[expect(unsafe_code, reason = "short text is kept as bytes")]
mod key;
mod ledger;
mod moment;
mod outside;
mod point;
mod reading;
mod repetition;
mod report;
mod source;
mod stamp;
mod value;

#[cfg(feature = "serde")]
pub(crate) use any_bounded::StoredBounded;
pub(crate) use backlog::Share;
pub(crate) use core::{Core, DEFAULT_TIMEOUT};
pub(crate) use key::{Key, KeyValues};
pub(crate) use moment::Moment;
pub(crate) use outside::{Number, Progress, Taken};
pub use point::Temporality;
pub(crate) use point::{Point, join};
pub(crate) use reading::{FromReading, Reading};
pub(crate) use repetition::{Deadline, Repetition};
pub(crate) use report::Outcome;
pub(crate) use source::{Gathered, Source};
pub(crate) use stamp::next_stamp;
pub use value::{HistogramView, MetricType, Value};

use crate::sync::Lock;
use backlog::{Backlog, BacklogEntry};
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
    /// samples that the reader has not seen, or is repeated.
    Absent,
    /// The series has ended, but may still get samples. `at` is the [stamp](next_stamp) of the ending. `held` says
    /// whether a user has a handle, guard or recorder of the series.
    Ended { at: u64, held: bool },
}

/// How a new account treats the samples that were recorded before it was opened.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum EarlierSamples {
    /// The reader has not seen the earlier samples, so its next report has them.
    Owed,
    /// The earlier samples count towards a cumulative total. The reader has seen them, so they alone do not cause
    /// the series to be reported.
    Known,
    /// The reader never gets the earlier samples.
    Ignored,
}

/// One series of a metric, as a reader sees it.
#[derive(Clone, Copy)]
pub(crate) struct Member<'a> {
    pub(crate) key: &'a Key,
    pub(crate) role: Role,
    pub(crate) core: &'a Core,
}

impl Member<'_> {
    #[inline(always)]
    fn key(&self) -> Option<Key> {
        (self.role != Role::Overflow).then(|| self.key.clone())
    }

    /// Empties the reader's account in a series that has ended. The backlog notes the last reported value, to
    /// repeat it.
    fn withdraw(
        &self,
        reader: &MetricReader,
        backlog: &mut Backlog,
        for_report: bool,
    ) -> Option<Share> {
        let share = self.core.withdraw(reader, || self.key(), for_report)?;
        // If the series has unreported samples, a report will show the value that is to be repeated.
        if !share.point.unread {
            backlog.keep_last_value(&share.point);
        }
        Some(share)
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
    /// The series ended earlier, and the readers are now given its last samples.
    Earlier,
}

pub(crate) struct MetricReader {
    pub(crate) id: u64,
    pub(crate) collector: u64,
    pub(crate) temporality: Temporality,
    /// A [stamp](next_stamp). If an instrument's total began after this stamp, the reader also gets the samples
    /// that the instrument had before the reader's account was opened.
    pub(crate) since: u64,
    /// Whether a handle keeps a removed series in this reader's reports. This is false in a verbatim registry,
    /// which behaves as the `prometheus` crate does.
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

    /// Whether this reader gets no samples that are recorded to a series after the series' removal.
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

    /// Whether this reader's collector has been dropped, so that its suspended accounts can be dropped too.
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

    /// Until when the backlog has a last value to repeat.
    pub(crate) fn repeat_until(&self) -> Deadline {
        self.backlog.lock().repeat_until()
    }

    /// Stops repeating the last values of a metric that has been unregistered.
    pub(crate) fn stop_repeating(&self) {
        self.backlog.lock().stop_repeating();
    }

    /// How many series' samples have been lost since the last call.
    pub(crate) fn take_lost(&self) -> usize {
        std::mem::take(&mut self.backlog.lock().lost)
    }

    /// Opens this reader's account in a series. The reader must have no account there, or a suspended one.
    pub(crate) fn subscribe(self: &Arc<Self>, member: Member<'_>) {
        let resumed = member.core.resume(self);
        let past = match member.role {
            Role::Ended { .. } if self.stops_at_endings() => return member.core.close(self),
            Role::Ended { held: false, .. } => {
                return member.core.open(self, EarlierSamples::Ignored);
            }
            Role::Absent => EarlierSamples::Known,
            _ => EarlierSamples::Owed,
        };
        if self.stops_at_endings() && member.role != Role::Overflow && resumed != Some(true) {
            // A series that is created again starts from its new instrument's value, so drop the
            // old series' samples.
            self.backlog.lock().remove(&member.key());
            return member.core.open(self, past);
        }
        if !matches!(member.role, Role::Ended { .. }) {
            self.backlog.lock().set_has_successor(&member.key(), true, 0);
        }
        if resumed.is_none() {
            member.core.open(self, past);
        }
    }

    /// Moves the samples that the reader has not seen from an ended series into the backlog. This is called again
    /// if the series gets more samples. `ended` is the stamp of the ending.
    ///
    /// The backlog keeps the newest `room` sets of labels, and moves older samples to its overflow
    /// series.
    pub(crate) fn take_over(&self, member: Member<'_>, ended: u64, ending: Ending, room: usize) {
        let backlog = &mut *self.backlog.lock();
        if ending != Ending::Earlier {
            backlog.set_has_successor(&member.key(), false, ended);
        }
        let Some(share) = member.withdraw(self, backlog, false) else { return };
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
            backlog.set_has_successor(&member.key(), false, next_stamp());
            self.withdraw_into(backlog, member);
            member.core.suspend(self);
            room = room.saturating_add(1);
        }
        for BacklogEntry { point, stays, ended } in backlog.take_undecided() {
            // A total without new samples is kept in case its instrument is registered again.
            if point.unread || (stays && self.is_cumulative()) {
                let point = Point { reported: point.reported || !point.unread, ..point };
                backlog.add(Share { point, known: true }, false, ended);
            }
        }
        backlog.limit(room);
    }

    fn withdraw_into(&self, backlog: &mut Backlog, member: Member<'_>) {
        if let Some(share) = member.withdraw(self, backlog, true) {
            let ended = if let Role::Ended { at, .. } = member.role { at } else { next_stamp() };
            backlog.add(share, self.keeps(member.role), ended);
        }
    }
}
