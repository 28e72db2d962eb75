//! What the callbacks of one metric have returned in one collection.

use super::sorted::SeriesList;
use crate::instrument::AnyInstrument;
use crate::reader::{Key, Moment, Number, Point, Role, Temporality};
use std::collections::BTreeMap;

pub(crate) struct Answers {
    /// The value is `None` for a series that stays in reports, but has no new value.
    pub(super) values: BTreeMap<Key, Option<Number>>,
    /// For gauges, the sum of the values whose labels have no series of their own.
    pub(super) overflow: Option<Number>,
    /// For counters, how many sets of labels may have a series of their own.
    pub(super) limit: usize,
    /// The labels whose callback failed, in order.
    pub(super) failed: Vec<Key>,
    /// The error of the first callback that failed.
    pub(super) error: Option<String>,
}

impl Answers {
    pub(super) fn new(values: BTreeMap<Key, Option<Number>>, limit: usize) -> Self {
        Self { values, overflow: None, limit, failed: Vec::new(), error: None }
    }

    /// Runs the callback of each live series. See [`Group::observe`](super::group::Group::observe).
    pub(super) fn of(list: &SeriesList, is_gauge: bool, began: u64, follows_handles: bool) -> Self {
        let mut answers = Self::new(BTreeMap::new(), usize::MAX);
        // The list has newer series later, so if several series have the same labels, the newest one's value is
        // kept.
        for (node, role) in list.iter() {
            let AnyInstrument::Callback(callback) = node.instrument() else { continue };
            let value = match role {
                Role::Live => callback.observe(began).map(Some),
                Role::Ended { held: true, .. } if follows_handles => {
                    Ok(callback.last_observed().filter(|_| is_gauge))
                }
                _ => continue,
            };
            if let Err(message) = &value {
                answers.failed.push(node.key.clone());
                answers.error.get_or_insert_with(|| message.clone());
            }
            answers.values.insert(node.key.clone(), value.ok().flatten());
        }
        answers
    }

    /// The values as gauges, in the order of a report.
    pub(super) fn levels(&self, began: Moment, temporality: Temporality) -> Vec<Point> {
        let own = self.values.iter().map(|(key, value)| (Some(key.clone()), *value));
        let point = |(key, value): (_, Option<Number>)| {
            Some(Point::level(key, value?.into(), began, temporality))
        };
        own.chain([(None, self.overflow)]).filter_map(point).collect()
    }
}
