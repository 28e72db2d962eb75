//! What one reader still needs of one metric's ended series: the samples that it has not seen yet, the
//! totals that may continue, and the last values that it [repeats](super::repetition).

use super::key::Key;
use super::point::{Point, join};
use super::repetition::{Deadline, Repetition};
use super::stamp::next_stamp;
use crate::sort::sort_by;
use std::collections::{BTreeMap, BTreeSet};

/// The most ended series of one metric that a report repeats. If [`Backlog::largest_report`] is greater, it is the
/// limit instead.
const MOST_REPEATED: usize = 2_000;

/// What an account held when it was emptied.
pub(crate) struct Share {
    pub(crate) point: Point,
    /// Whether an earlier report to this reader had the series. Only then can the series continue the
    /// total that was in that report.
    pub(crate) known: bool,
}

/// All that a backlog had for one set of labels.
pub(super) struct BacklogEntry {
    pub(super) point: Point,
    /// Whether a series with these labels stays in the reports.
    pub(super) stays: bool,
    /// The stamp at which the first series with these labels ended.
    pub(super) ended: u64,
}

/// The unreported samples, and the last reported total, of the ended series with one set of labels.
#[derive(Default)]
pub(super) struct EndedSamples {
    /// The total that a cumulative reader last got, with any samples added to it since.
    reported: Option<Point>,
    /// The samples that are not part of `reported`.
    rest: Option<Point>,
    /// Whether later reports continue the total in `reported`. They do if a series that contributed to the total
    /// has new samples, or stays in the reports.
    continues: bool,
    /// Whether a series with these labels stays in the reports.
    pub(super) stays: bool,
    /// Whether a newer series with these labels exists, and has not ended. The newer series' total continues from
    /// these samples, so the samples must not move to the overflow series.
    has_successor: bool,
    /// The stamp under which [`Backlog::queue`] has these labels, or `None` if they are not in the queue.
    turn: Option<u64>,
}

#[derive(Default)]
pub(crate) struct Backlog {
    /// The values are boxed because a `BTreeMap` allocates for eleven at once, and most backlogs
    /// have only one.
    ended_samples: BTreeMap<Option<Key>, Box<EndedSamples>>,
    /// The labels whose samples may move to the overflow series, in the order in which they ended.
    ///
    /// A total that has been reported must not move, because it would be counted twice. The number of such totals
    /// is at most the number of series in the reader's last report.
    queue: BTreeMap<u64, Key>,
    /// The labels that each collection has to look at again, because a series with them stays in the
    /// reports, or because their reported total may have ended.
    undecided: BTreeSet<Option<Key>>,
    /// How many sets of labels the queue may hold, which is the largest `room` that [`Self::limit`] has been given
    /// since the last report. So if a family with a lower limit takes the name, the earlier family's samples keep
    /// their labels.
    room: usize,
    /// The last value that a report had for each set of labels, while it is to be repeated. These values are kept
    /// apart from the [`EndedSamples`], because reports only show them, and no later total may continue them.
    last_values: BTreeMap<Option<Key>, Box<Point>>,
    /// The most series that a report has had, apart from repeated ones.
    largest_report: usize,
    /// How many series' samples could not be added to those of a different instrument.
    pub(super) lost: usize,
}

impl Backlog {
    pub(super) fn has_news(&self) -> bool {
        let mut points =
            self.ended_samples.values().flat_map(|it| [&it.reported, &it.rest]).flatten();
        self.lost > 0 || points.any(|point| point.unread)
    }

    /// Adds the share of a series. `stays` says whether the series stays in the reports. `ended` is
    /// the stamp of its ending.
    pub(super) fn add(&mut self, Share { point, known }: Share, stays: bool, ended: u64) {
        if !(point.unread || point.reported || stays) {
            return;
        }
        let key = point.key.clone();
        let ended_samples = self.ended_samples.entry(point.key.clone()).or_default();
        ended_samples.continues |= known && (point.unread || stays);
        ended_samples.stays |= stays;
        let place =
            if point.reported { &mut ended_samples.reported } else { &mut ended_samples.rest };
        *place = sum([Some(point), place.take()], &mut self.lost);
        if ended_samples.stays || (ended_samples.reported.is_some() && !ended_samples.continues) {
            self.undecided.insert(key.clone());
        }
        ended_samples.update_turn(&mut self.queue, &key, ended);
    }

    /// Notes whether a newer series has the labels of an ended one. When the newer series ends too, `has_successor` is
    /// false and `ended` is the stamp of that ending.
    pub(super) fn set_has_successor(&mut self, key: &Option<Key>, has_successor: bool, ended: u64) {
        if let Some(ended_samples) = self.ended_samples.get_mut(key) {
            ended_samples.has_successor = has_successor;
            ended_samples.update_turn(&mut self.queue, key, ended);
        }
    }

    pub(super) fn remove(&mut self, key: &Option<Key>) -> Option<EndedSamples> {
        let ended_samples = *self.ended_samples.remove(key)?;
        if let Some(turn) = ended_samples.turn {
            self.queue.remove(&turn);
        }
        self.undecided.remove(key);
        Some(ended_samples)
    }

    /// Undoes a [`Self::remove`].
    pub(super) fn put_back(&mut self, key: Option<Key>, ended_samples: EndedSamples) {
        if let (Some(turn), Some(key)) = (ended_samples.turn, &key) {
            self.queue.insert(turn, key.clone());
        }
        self.undecided.insert(key.clone());
        self.ended_samples.insert(key, Box::new(EndedSamples { stays: false, ..ended_samples }));
    }

    pub(super) fn has_no_samples(&self) -> bool {
        self.ended_samples.is_empty()
    }

    pub(super) fn has(&self, key: &Option<Key>) -> bool {
        self.ended_samples.contains_key(key)
    }

    /// Takes out all the ended series' samples, and returns one point for each set of labels. The last values stay.
    pub(super) fn take_all(&mut self) -> Vec<BacklogEntry> {
        self.queue.clear();
        self.undecided.clear();
        self.room = 0;
        let ended_samples = std::mem::take(&mut self.ended_samples);
        let mut all = Vec::with_capacity(ended_samples.len());
        all.extend(ended_samples.into_values().filter_map(|it| self.settle(*it)));
        all
    }

    /// Like [`Self::take_all`], for only the [undecided](Self::undecided) labels. So the cost does not grow with
    /// the time since the reader's last report.
    pub(super) fn take_undecided(&mut self) -> Vec<BacklogEntry> {
        let keys = std::mem::take(&mut self.undecided);
        keys.iter().filter_map(|key| self.remove(key).and_then(|it| self.settle(it))).collect()
    }

    fn settle(&mut self, ended_samples: EndedSamples) -> Option<BacklogEntry> {
        let stays = ended_samples.stays;
        let ended = ended_samples.turn.unwrap_or_else(next_stamp);
        Some(BacklogEntry { point: ended_samples.settle(None, &mut self.lost)?, stays, ended })
    }

    /// Moves the oldest samples to the overflow series until the queue fits in [`Self::room`], which is first
    /// raised to `room` if it is lower.
    pub(super) fn limit(&mut self, room: usize) {
        self.room = self.room.max(room);
        while self.queue.len() > self.room {
            let key = self.queue.first_key_value().map(|(_, key)| key.clone());
            self.spill(&key);
        }
    }

    /// Moves the samples with these labels to the overflow series, if the labels are in the queue.
    pub(super) fn spill(&mut self, key: &Option<Key>) {
        if self.ended_samples.get(key).is_some_and(|ended_samples| ended_samples.turn.is_some())
            && let Some(point) = self.remove(key).and_then(|ended_samples| ended_samples.rest)
        {
            self.add(Share { point: Point { key: None, ..point }, known: false }, false, 0);
        }
    }
}

/// The last values of ended series, which reports repeat.
impl Backlog {
    /// Keeps the last reported value of an ended series, if the value is to be repeated.
    pub(super) fn keep_last_value(&mut self, point: &Point) {
        if point.repeat_until.is_set() {
            let last = Point { unread: false, ..point.clone() };
            self.last_values.insert(point.key.clone(), Box::new(last));
        }
    }

    /// The latest deadline of any last value.
    pub(super) fn repeat_until(&self) -> Deadline {
        self.last_values.values().map(|point| point.repeat_until).max().unwrap_or_default()
    }

    pub(super) fn stop_repeating(&mut self) {
        self.last_values.clear();
    }

    /// Adds the last values to the `points` of a report. A last value is dropped if the report has its labels.
    pub(super) fn repeat(&mut self, points: &mut Vec<Point>, repetition: Repetition) {
        self.largest_report = self.largest_report.max(points.len());
        self.last_values.retain(|_, last| {
            let is_replaced = points.binary_search_by(|it| it.order().cmp(&last.order())).is_ok();
            repetition.repeats(last.repeat_until) && !is_replaced
        });
        let excess = self.last_values.len().saturating_sub(self.largest_report.max(MOST_REPEATED));
        if excess > 0 {
            let ages = self.last_values.values().map(|last| (last.repeat_until, last.key.clone()));
            let mut ages: Vec<_> = ages.collect();
            sort_by(&mut ages, |a, b| a.0.cmp(&b.0));
            for (_, key) in &ages[..excess] {
                self.last_values.remove(key);
            }
        }
        let shown = self.last_values.values().map(|last| {
            let mut point = Point::clone(last);
            point.reading.present(false);
            point
        });
        join(points, shown, |_, point| Some(point));
    }
}

impl EndedSamples {
    /// Adds the labels to the queue or removes them, depending on whether their samples may move to the overflow
    /// series.
    fn update_turn(&mut self, queue: &mut BTreeMap<u64, Key>, key: &Option<Key>, ended: u64) {
        let may_move = self.reported.is_none() && !self.has_successor;
        match (key.as_ref().filter(|_| may_move), self.turn) {
            (Some(key), None) => {
                queue.insert(ended, key.clone());
                self.turn = Some(ended);
            }
            (None, Some(turn)) => {
                queue.remove(&turn);
                self.turn = None;
            }
            _ => {}
        }
    }

    /// Combines these samples with the share of the live series that now has the same labels, into one
    /// point.
    ///
    /// If the reported total [continues](Self::continues), newer samples are added to it. Otherwise
    /// they replace it, with their own start time.
    pub(super) fn settle(self, live: Option<Share>, lost: &mut usize) -> Option<Point> {
        let continues = self.continues || live.as_ref().is_some_and(|share| share.known);
        let reported =
            self.reported.filter(|_| continues || (live.is_none() && self.rest.is_none()));
        sum([live.map(|share| share.point), self.rest, reported], lost)
    }
}

/// Adds up points, which are given newest first. If two cannot be added, the older is lost.
fn sum<const N: usize>(points: [Option<Point>; N], lost: &mut usize) -> Option<Point> {
    points.into_iter().flatten().reduce(|mut newer, older| {
        let is_added = newer.add(&older);
        if !is_added && older.unread {
            *lost += 1;
        }
        newer
    })
}
