//! The series in which a registry keeps the [outside totals](crate::reader::Progress) of one name.
//!
//! A callback has no samples of its own. What it returns goes through a [`Feed`] into plain counters,
//! which stay with the name when the callback is unregistered. The next callback with that name feeds
//! the same counters, so to every reader it is the same metric that has come back.

use super::answers::Answers;
use super::erased::TypedSet;
use super::group::{Group, room};
use super::series::Node;
use super::series_set::SeriesSet;
use crate::instrument::{Counter, FloatCounter};
use crate::notices::{Notices, WarningKind};
use crate::reader::{Key, MetricType, Moment, Number, Progress, Role, Taken, next_stamp};
use crate::sort::sort_by;
use crate::sync::PlainMutex;
use std::collections::BTreeMap;
use std::sync::Arc;

pub(crate) struct Totals {
    pub(super) set: Arc<SeriesSet>,
    /// Held while a call's values go into the series.
    state: PlainMutex<State>,
}

struct State {
    /// The id of the one feed whose values count.
    feed: u64,
    /// The totals that are added up in the overflow series. Following only their sum would not work,
    /// because it falls whenever one of them leaves.
    beyond_limit: BTreeMap<Key, Progress>,
}

fn progress_of(node: &Node) -> Option<Progress> {
    node.core()?.progress()
}

impl Totals {
    pub(crate) fn new(metric_type: MetricType) -> Arc<Self> {
        let set = match metric_type {
            MetricType::FloatCounter => Arc::clone(&TypedSet::new(FloatCounter::new)),
            _ => Arc::clone(&TypedSet::new(Counter::new)),
        };
        set.expect_totals();
        Self::of(set)
    }

    pub(super) fn of(set: Arc<SeriesSet>) -> Arc<Self> {
        let state = State { feed: 0, beyond_limit: BTreeMap::new() };
        Arc::new(Self { set, state: PlainMutex::new(state) })
    }

    /// Hands the series to a new family of the `metrics` facade. Those that only had increments end,
    /// because their count belonged to the old family.
    #[cfg(feature = "metrics")]
    pub(crate) fn for_facade(&self) -> Option<TypedSet<Counter>> {
        self.set.retain(&mut |node| progress_of(node).is_some());
        self.set.clear_notices();
        TypedSet::checked(&self.set)
    }
}

/// The way from the callbacks of one registration to the [`Totals`] of its name.
pub(crate) struct Feed {
    pub(super) totals: Arc<Totals>,
    id: u64,
    /// The start time of new series.
    start: Moment,
}

impl Feed {
    /// From now on, calls that earlier feeds still have in progress count for nothing. They may have
    /// read another source.
    pub(super) fn new(totals: Arc<Totals>, start: Moment) -> Arc<Self> {
        let id = next_stamp();
        totals.state.lock().feed = id;
        totals.set.clear_notices();
        Arc::new(Self { totals, id, start })
    }

    /// Takes the answers of a whole call, which began at the stamp `began`. Other series become absent.
    pub(super) fn take_call(&self, answers: &Answers, began: u64) {
        let set = &self.totals.set;
        let state = &mut *self.totals.state.lock();
        if state.feed != self.id {
            return;
        }
        // A total that an overlapping call has mentioned may be newer than this call.
        let is_left_out = |key: &Key, progress: &Progress| {
            progress.mentioned < began && !answers.values.contains_key(key)
        };
        set.set_limit(answers.limit);
        set.make_absent(&set.select(&mut |node| {
            node.role() == Role::Live
                && progress_of(node).is_some_and(|it| is_left_out(&node.key, &it))
        }));

        let beyond_limit = state.beyond_limit.iter();
        let mut left_out: Vec<_> = beyond_limit
            .filter(|(key, progress)| is_left_out(key, progress))
            .map(|(key, progress)| (progress.mentioned, key.clone()))
            .collect();
        let room = room(answers.limit, state.beyond_limit.len() - left_out.len());
        if left_out.len() > room {
            sort_by(&mut left_out, |a, b| b.0.cmp(&a.0));
            for (_, key) in &left_out[room..] {
                state.beyond_limit.remove(key);
            }
        }

        for (key, &total) in &answers.values {
            self.follow(state, key, total, began);
        }
    }

    /// Takes the last total of a series that has been removed from a family of callbacks.
    pub(super) fn take_last(&self, key: &Key, total: Option<Number>, began: u64, limit: usize) {
        let state = &mut *self.totals.state.lock();
        if state.feed == self.id {
            // It may be new here, while series that have expired are not yet absent.
            self.totals.set.set_limit(limit.max(self.totals.set.present() + 1));
            self.follow(state, key, total, began);
            self.totals.set.make_absent(self.totals.set.peek(key).as_slice());
        }
    }

    fn follow(&self, state: &mut State, key: &Key, mut total: Option<Number>, began: u64) {
        let set = &self.totals.set;
        if total.is_some_and(|total| !total.is_total()) {
            total = None;
            set.notice(Notices::of(WarningKind::RejectedAmounts, true));
        }
        let counter = set.get_by_key(key);
        if let Some(core) = counter.as_ref().and_then(|counter| counter.state().core()) {
            if let Some(progress) = state.beyond_limit.remove(key) {
                core.set_progress(progress, self.start);
            }
            core.follow(total, Taken::After(began), self.start);
            return;
        }
        let entry = state.beyond_limit.entry(key.clone());
        let progress = entry.or_insert_with(|| {
            set.peek(key).and_then(|node| progress_of(&node)).unwrap_or_default()
        });
        if let Some(growth) = progress.advance(total, Taken::After(began))
            && let Some(overflow) = set.overflow().state().core()
        {
            overflow.add_growth(growth, self.start);
        }
    }
}
