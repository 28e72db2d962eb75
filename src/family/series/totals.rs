//! The series in which a registry keeps the [outside totals](crate::reader::Progress) of one name.
//!
//! A callback has no samples of its own. The totals that it returns go through a [`Feed`] into plain counters,
//! which stay with the name when the callback is unregistered. The next callback with that name feeds the same
//! counters, so to every reader it looks like the same metric being registered again.

use super::answers::Answers;
use super::lifecycle::LastTotals;
use super::node::Node;
use super::set::SeriesSet;
use super::typed::TypedSet;
use crate::instrument::{Counter, FloatCounter};
use crate::notices::{Notices, WarningKind};
use crate::reader::{Key, MetricType, Moment, Number, Progress, Role, Taken, next_stamp};
use crate::sort::sort_by;
use crate::sync::PlainMutex;
use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, LazyLock};

pub(crate) struct Totals {
    pub(super) set: Arc<SeriesSet>,
    /// Held while a call's values go into the series.
    state: PlainMutex<FeedState>,
}

struct FeedState {
    /// The id of the one feed whose values count.
    feed: u64,
    /// The totals that are added up in the overflow series. Following only their sum would not work, because the
    /// sum falls whenever a call leaves one of the totals out.
    beyond_limit: BTreeMap<Digest, Progress>,
}

/// Stands for labels that could not have a series of their own. Their text may be of any length and is not kept.
type Digest = [u64; 2];

/// The two hashes have secret keys, so nobody can choose labels that collide.
fn digest(key: &Key) -> Digest {
    static HASHERS: LazyLock<[RandomState; 2]> = LazyLock::new(Default::default);
    HASHERS.each_ref().map(|hasher| hasher.hash_one(key))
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
        let state = FeedState { feed: 0, beyond_limit: BTreeMap::new() };
        Arc::new(Self { set, state: PlainMutex::new(state) })
    }

    /// Hands the series to a new family of the `metrics` facade. The series that had only increments, and no
    /// outside total, end here, because their count belonged to the old family.
    #[cfg(feature = "metrics")]
    pub(crate) fn for_facade(&self) -> Option<TypedSet<Counter>> {
        self.set.retain(&mut |node| progress_of(node).is_some());
        self.set.notices.clear();
        TypedSet::checked(&self.set)
    }
}

/// Passes the totals from the callbacks of one registration to the [`Totals`] of its name.
pub(crate) struct Feed {
    pub(super) totals: Arc<Totals>,
    id: u64,
    /// The start time of new series.
    start: Moment,
}

impl Feed {
    /// Creates a feed, which replaces any earlier feed of `totals`. The results of calls that earlier feeds still
    /// have in progress are ignored, because those calls may have read another source.
    pub(super) fn new(totals: Arc<Totals>, start: Moment) -> Arc<Self> {
        let id = next_stamp();
        totals.state.lock().feed = id;
        totals.set.notices.clear();
        Arc::new(Self { totals, id, start })
    }

    /// Takes the answers of a whole call, which began at the stamp `began`. The series that the call has left out
    /// become absent.
    pub(super) fn take_call(&self, answers: &Answers, began: u64) {
        let set = &self.totals.set;
        let state = &mut *self.totals.state.lock();
        if state.feed != self.id {
            return;
        }
        // If an overlapping call has had a series' labels since this call began, its answer may be the newer one.
        // So this call does not make that series absent.
        let is_unmentioned = |progress: &Progress| progress.mentioned < began;
        set.limit().choose(answers.limit);
        set.make_absent(&set.select(&mut |node| {
            node.role() == Role::Live
                && progress_of(node).is_some_and(|progress| is_unmentioned(&progress))
                && !answers.values.contains_key(&node.key)
        }));
        for (key, &total) in &answers.values {
            self.follow(state, key, total, began);
        }

        let beyond_limit = state.beyond_limit.iter();
        let mut left_out: Vec<_> = beyond_limit
            .filter(|(_, progress)| is_unmentioned(progress))
            .map(|(digest, progress)| (progress.mentioned, *digest))
            .collect();
        let room = set.limit().room_for_ended(state.beyond_limit.len() - left_out.len());
        if left_out.len() > room {
            sort_by(&mut left_out, |a, b| b.0.cmp(&a.0));
            for (_, digest) in &left_out[room..] {
                state.beyond_limit.remove(digest);
            }
        }
    }

    fn follow(&self, state: &mut FeedState, key: &Key, mut total: Option<Number>, began: u64) {
        let set = &self.totals.set;
        if total.is_some_and(|total| !total.is_total()) {
            total = None;
            set.notices.add(Notices::of(WarningKind::RejectedAmounts, true));
        }
        let counter = set.get_locked(key.values(), &|| key.clone());
        if let Some(core) = counter.as_ref().and_then(|counter| counter.instrument().core()) {
            if !state.beyond_limit.is_empty()
                && let Some(progress) = state.beyond_limit.remove(&digest(key))
            {
                core.set_progress(progress, self.start);
            }
            core.follow(total, Taken::After(began), self.start);
            return;
        }
        let entry = state.beyond_limit.entry(digest(key));
        let progress = entry.or_insert_with(|| {
            set.peek(key).and_then(|node| progress_of(&node)).unwrap_or_default()
        });
        if let Some(growth) = progress.advance(total, Taken::After(began))
            && let Some(overflow) = set.overflow.core()
        {
            overflow.add_growth(growth, self.start);
        }
    }
}

impl LastTotals for Feed {
    fn take_last(&self, key: &Key, total: Option<Number>, began: u64, limit: usize) {
        let set = &self.totals.set;
        let state = &mut *self.totals.state.lock();
        if state.feed == self.id {
            // Make room for one more series. The removed callback's labels may have no series here yet, while the
            // series of expired callbacks are not yet absent and still count towards the limit.
            set.limit().choose(limit.max(set.admissions.locked(|table| table.len()) + 1));
            self.follow(state, key, total, began);
            set.make_absent(set.peek(key).as_slice());
        }
    }
}
