//! The points of one metric in one report.

use super::backlog::{Backlog, BacklogEntry, EndedSamples, Share};
use super::key::Key;
use super::point::{Point, join};
use super::repetition::Repetition;
use super::{Member, MetricReader, Role};
use std::ops::DerefMut;

/// How the collection of one series went.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Outcome {
    Complete,
    /// A writer was still inside a record call at the deadline.
    Partial,
    /// The series' callback has failed. What the reader is owed then waits for a later report.
    Failed,
}

/// The points of one metric that a report has so far. The draft holds the lock of the reader's backlog.
pub(crate) struct Draft<'a, B> {
    reader: &'a MetricReader,
    backlog: B,
    repetition: Repetition,
    points: Vec<Point>,
    /// The labels of the ended series whose outcome was [`Outcome::Partial`].
    stalled: Vec<Option<Key>>,
    /// What the backlog had for the series whose callbacks have failed. [`Self::finish`] puts it back.
    waiting: Vec<(Option<Key>, EndedSamples)>,
}

impl<B: DerefMut<Target = Backlog>> Draft<'_, B> {
    /// Adds one series to the draft. The ended series must come first, and then the others in the order of a
    /// report.
    #[inline(always)]
    pub(crate) fn add(&mut self, member: Member<'_>, outcome: Outcome) {
        if matches!(member.role, Role::Ended { .. }) || outcome == Outcome::Failed {
            return self.add_to_backlog(member, outcome);
        }
        // A point is large, so it is pushed at once and then changed in the list, to avoid moving it again.
        if self.backlog.has_no_samples() || !self.backlog.has(&member.key()) {
            let read = member.core.read(self.reader, || member.key(), self.repetition);
            let Some(point) = read else { return };
            self.points.push(point);
        } else {
            let Some(point) = self.join_with_backlog(member) else { return };
            self.points.push(point);
        }
        let Some(point) = self.points.last_mut() else { return };
        point.set_deadline(self.repetition);
        let is_shown = point.unread
            || match member.role {
                Role::Overflow => member.core.is_used() || !point.reading.is_empty(),
                Role::Absent => self.repetition.repeats(point.repeat_until),
                Role::Live | Role::Ended { .. } => true,
            };
        if is_shown {
            let is_stalled = self.stalled.contains(&point.key);
            point.reading.present(outcome == Outcome::Partial || is_stalled);
        } else {
            self.points.pop();
        }
    }

    #[inline(never)]
    fn add_to_backlog(&mut self, member: Member<'_>, outcome: Outcome) {
        if let Role::Ended { .. } = member.role {
            if outcome == Outcome::Partial {
                self.stalled.push(member.key());
            }
            self.reader.withdraw_into(&mut self.backlog, member);
        } else if let Some(ended_samples) = self.backlog.remove(&member.key()) {
            self.waiting.push((member.key(), ended_samples));
        }
    }

    #[inline(never)]
    fn join_with_backlog(&mut self, member: Member<'_>) -> Option<Point> {
        let share = member.core.withdraw(self.reader, || member.key(), true)?;
        let ended_samples = self.backlog.remove(&member.key())?;
        let mut point = ended_samples.settle(Some(share), &mut self.backlog.lost)?;
        point.set_deadline(self.repetition);
        if self.reader.is_cumulative() {
            member.core.deposit(self.reader, &point);
        }
        Some(point)
    }

    /// Adds the backlog's points, whose labels no live series has. A cumulative total also remains in the
    /// backlog if its series stays in reports, or if the whole metric `may_return`.
    pub(crate) fn finish(mut self, may_return: bool) -> Vec<Point> {
        let all = self.backlog.take_all();
        let mut ended = Vec::with_capacity(all.len());
        let mut last_values = Vec::new();
        if self.reader.stops_at_endings() && self.repetition.of_news.is_set() {
            // If a series is removed and created again, this reader discards the removed series' unreported total.
            // The value to repeat is then the one in this report, so keep that value now.
            let recent = self.points.iter().filter(|it| self.repetition.repeats(it.repeat_until));
            last_values.extend(recent.cloned());
        }
        for BacklogEntry { mut point, stays, ended: at } in all {
            point.set_deadline(self.repetition);
            if self.reader.is_cumulative() && (stays || may_return) {
                let point =
                    Point { unread: false, reported: true, exemplars: None, ..point.clone() };
                self.backlog.add(Share { point, known: true }, false, at);
            }
            if point.unread || stays {
                last_values
                    .extend(self.repetition.repeats(point.repeat_until).then(|| point.clone()));
                point.reading.present(self.stalled.contains(&point.key));
                ended.push(point);
            }
        }
        for (key, ended_samples) in self.waiting {
            self.backlog.put_back(key, ended_samples);
        }
        join(&mut self.points, ended.into_iter(), |_, point| Some(point));
        self.backlog.repeat(&mut self.points, self.repetition);
        for point in &last_values {
            self.backlog.keep_last_value(point);
        }
        self.points
    }
}

impl MetricReader {
    /// The points of an unregistered metric whose samples have all been reported.
    pub(crate) fn last_values(&self, repetition: Repetition) -> Vec<Point> {
        let mut points = Vec::new();
        self.backlog.lock().repeat(&mut points, repetition);
        points
    }

    /// Begins a metric's points for a report. `series` is about how many points there will be.
    pub(crate) fn draft(
        &self,
        series: usize,
        repetition: Repetition,
    ) -> Draft<'_, impl DerefMut<Target = Backlog>> {
        Draft {
            reader: self,
            backlog: self.backlog.lock(),
            repetition,
            points: Vec::with_capacity(series),
            stalled: Vec::new(),
            waiting: Vec::new(),
        }
    }
}
