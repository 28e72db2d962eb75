//! One series in a report, and how points of the same series are joined.

use super::key::Key;
use super::moment::Moment;
use super::reading::Reading;
use super::repetition::{Deadline, Repetition};
use crate::exemplars::Reported;
use crate::sort::sort_by;
use std::sync::Arc;

/// Whether a collector's reports have totals, or only what is new.
///
/// ```
/// use shardmeter::{Registry, Temporality};
/// let collector = Registry::new().collector(Temporality::Delta);
/// assert_eq!(collector.temporality(), Temporality::Delta);
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Temporality {
    /// What was recorded since the collector's last report, or since its creation.
    Delta,
    /// What was recorded since each series began.
    Cumulative,
}

#[derive(Debug, Clone)]
pub(crate) struct Point {
    /// `None` for the overflow series.
    pub(crate) key: Option<Key>,
    pub(crate) reading: Reading,
    /// The start time of a cumulative total.
    pub(crate) began: Moment,
    /// Whether the series is an [outside total](super::outside), in which case the total may not have been zero at
    /// `began`.
    pub(crate) is_outside: bool,
    pub(crate) temporality: Temporality,
    /// Whether the point has samples that the reader's earlier reports did not.
    pub(crate) unread: bool,
    /// Whether the point includes the total that the reader last got for these labels.
    pub(crate) reported: bool,
    pub(crate) repeat_until: Deadline,
    pub(crate) exemplars: Option<Arc<Reported>>,
    /// How many nanoseconds before the report's end a gauge had this value. Only merging makes it more
    /// than zero.
    pub(crate) age: u64,
}

impl Point {
    /// The point of a gauge or an up-down counter, which comes from no reader's account.
    pub(crate) fn level(
        key: Option<Key>,
        reading: Reading,
        began: Moment,
        temporality: Temporality,
    ) -> Self {
        Self {
            key,
            reading,
            began,
            is_outside: false,
            temporality,
            unread: false,
            reported: false,
            repeat_until: Deadline::default(),
            exemplars: None,
            age: 0,
        }
    }

    pub(crate) fn order(&self) -> (bool, Option<&Key>) {
        (self.key.is_none(), self.key.as_ref())
    }

    /// Adds an older point that has none of this one's samples. Returns false, and changes
    /// nothing, if their instruments differ too much.
    ///
    /// A total that has been reported keeps its start time and its configuration.
    pub(crate) fn add(&mut self, older: &Self) -> bool {
        let is_total = self.temporality == Temporality::Cumulative;
        let (first, second) =
            if is_total && self.reported { (&*self, older) } else { (older, &*self) };
        let Some(sum) = first.reading.plus(&second.reading, is_total) else { return false };
        let began =
            if is_total && first.reported { first.began } else { self.began.min(older.began) };
        self.reading = sum;
        self.began = began;
        self.is_outside |= older.is_outside;
        self.unread |= older.unread;
        self.reported |= older.reported;
        self.repeat_until = self.repeat_until.max(older.repeat_until);
        Reported::include(&mut self.exemplars, &older.exemplars);
        true
    }

    /// Gives the point a new deadline for being repeated, if it has unreported samples. The point is going into a
    /// report now.
    #[inline]
    pub(super) fn set_deadline(&mut self, repetition: Repetition) {
        if self.unread {
            self.repeat_until = repetition.of_news;
        }
    }
}

/// Joins `older` points into `points`, which are in the order of a report and stay in it.
///
/// `meet` is called for each older point, together with the point in `points` that has the same labels, if there is
/// one. A point that `meet` returns is added to `points` as a separate series.
pub(crate) fn join(
    points: &mut Vec<Point>,
    older: impl ExactSizeIterator<Item = Point>,
    mut meet: impl FnMut(Option<&mut Point>, Point) -> Option<Point>,
) {
    let newer = points.len();
    points.reserve_exact(older.len());
    let mut next = 0;
    for old in older {
        // Usually both lists have the same series in the same order, so try the next one first.
        let found = match points[..newer].get(next) {
            Some(new) if new.key == old.key => Ok(next),
            _ => points[..newer].binary_search_by(|new| new.order().cmp(&old.order())),
        };
        next = found.map_or_else(|at| at, |at| at + 1);
        let apart = meet(found.ok().map(|at| &mut points[at]), old);
        points.extend(apart);
    }
    if points.len() > newer {
        sort_by(points, |a, b| a.order().cmp(&b.order()));
    }
}
