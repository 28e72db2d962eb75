//! A family's series as its readers see them, from their creation until they are freed.
//!
//! Every series ends through [`Lifecycle::end`]. The series leaves the directory, and each reader takes the samples
//! that it has not seen. After that, the series is kept until a [sweep](Lifecycle::sweep) finds that no writer can
//! reach it.
//!
//! The lock of the [`Lifecycle`] may be held for work on the whole family, so a thread that creates a series never
//! takes that lock. Such work takes the lock of [admissions](super::admission) for one run of series at a time.

use super::admission::Admissions;
use super::expiry::Expiry;
use super::handle::Traits;
use super::node::{Freed, Node, NodeRef};
use super::sorted::{SeriesList, SortedSeries};
use crate::family::lookup::{Entry, Unlinked};
use crate::notices::SharedNotices;
use crate::reader::{Ending, Key, MetricReader, Number, Role, next_stamp};
use std::sync::{Arc, Weak};

/// The most series that change under one hold of the admissions' lock.
const RUN: usize = 256;
/// A sweep frees ended series, and reads every thread's row to do so. So between collections, a sweep is put off
/// until the number of newly ended series is at least the number of rows divided by this.
const ROWS_FOR_AN_ENDING: usize = 16;

/// A registration's feed, as the life cycle sees it. The feed takes the last total of a callback that is removed
/// from its family.
pub(super) trait LastTotals: Send + Sync {
    /// The callback's call began at the stamp `began`. `limit` is the series limit of the callback's family.
    fn take_last(&self, key: &Key, total: Option<Number>, began: u64, limit: usize);
}

pub(super) struct Lifecycle {
    traits: Traits,
    admissions: Arc<Admissions>,
    notices: Arc<SharedNotices>,
    unlinked: Unlinked<Node>,
    overflow: NodeRef,
    live: SortedSeries,
    /// Ended series that a writer may still reach, each with the stamp of its ending.
    ended: Vec<(NodeRef, u64)>,
    /// The readers that have accounts in the series. A family of gauges has none.
    pub(super) readers: Vec<Arc<MetricReader>>,
    /// For a family of counters with callbacks, the feed of each registration.
    pub(super) feeds: Vec<Weak<dyn LastTotals>>,
    registered: bool,
    pub(super) expiry: Expiry,
    /// How many ended series each reader's backlog keeps, and also how many absent series the family keeps.
    pub(super) room: usize,
    /// A removal sweeps once this many series have ended, which keeps its amortised cost constant.
    sweep_at: usize,
}

impl Lifecycle {
    pub(super) fn new(
        traits: Traits,
        admissions: Arc<Admissions>,
        notices: Arc<SharedNotices>,
        unlinked: Unlinked<Node>,
        overflow: NodeRef,
    ) -> Self {
        Self {
            traits,
            admissions,
            notices,
            unlinked,
            overflow,
            live: SortedSeries::default(),
            ended: Vec::new(),
            readers: Vec::new(),
            feeds: Vec::new(),
            registered: false,
            expiry: Expiry::default(),
            room: 0,
            sweep_at: 0,
        }
    }

    /// Gives the readers their accounts in the series that have been created since the last call. Whoever takes the
    /// lock does this first, so it is as if each series had had its accounts from its creation.
    pub(super) fn catch_up(&mut self) {
        let (newcomers, peak) = self.admissions.locked(|table| {
            table.editor.free_old_tables();
            (std::mem::take(&mut table.newcomers), table.peak)
        });
        self.room = self.admissions.limit.room_for_ended(peak);
        for member in newcomers.iter().filter_map(|node| node.member(Role::Live)) {
            for reader in &self.readers {
                reader.subscribe(member);
            }
        }
        self.live.add(newcomers);
    }

    /// The series that have not ended, sorted by their labels.
    pub(super) fn live(&mut self) -> impl Iterator<Item = &NodeRef> {
        self.live.in_order().iter().flatten()
    }

    pub(super) fn list(&mut self) -> SeriesList {
        let mut ended = Vec::with_capacity(self.ended.len());
        if !self.ended.is_empty() {
            let hazards = self.unlinked.hazards();
            for (node, at) in &self.ended {
                let held = !node.is_released(hazards.is_held(&**node));
                ended.push((node.clone(), Role::Ended { at: *at, held }));
            }
        }
        let live = Some(Arc::clone(self.live.in_order()));
        let last = Some((self.overflow.clone(), Role::Overflow));
        SeriesList { ended, live, instrument_bytes: self.traits.bytes, last }
    }

    /// Adds readers, which have no accounts yet. Returns true at the first registration.
    pub(super) fn add_readers(&mut self, readers: &[Arc<MetricReader>]) -> bool {
        self.readers.extend_from_slice(readers);
        !std::mem::replace(&mut self.registered, true)
    }

    pub(super) fn remove_reader(&mut self, reader: &MetricReader) {
        self.readers.retain(|other| other.id != reader.id);
    }

    /// Ends these series, and returns how many have ended. Unless `ending` is a removal, a series ends only if its
    /// mark is still closed, because a lookup may have reopened the series.
    pub(super) fn end(&mut self, nodes: &[NodeRef], ending: Ending) -> usize {
        let before = self.ended.len();
        let mut unlinked = Vec::new();
        for run in nodes.chunks(RUN) {
            self.admissions.locked(|table| {
                for node in run {
                    let is_due = ending == Ending::Removal || node.mark().is_closed();
                    if is_due && table.unlink(node, &mut self.unlinked) {
                        unlinked.push(node);
                    }
                }
            });
            for node in unlinked.drain(..) {
                self.expiry.forget(node);
                self.live.remove(node);
                let at = next_stamp();
                if !self.readers.is_empty() {
                    node.drain();
                }
                self.hand_over(node, at, ending);
                self.ended.push((node.clone(), at));
            }
        }
        self.ended.len() - before
    }

    fn hand_over(&self, node: &Node, at: u64, ending: Ending) {
        let Some(member) = node.member(Role::Ended { at, held: false }) else { return };
        self.notices.add(member.core.notices());
        for reader in &self.readers {
            reader.take_over(member, at, ending, self.room);
        }
    }

    /// Makes each of these series [absent](Role::Absent), if it has not ended and `is_due` holds for it under the
    /// lock of admissions. If more than [`Self::room`] series are then absent, the ones that have been absent
    /// longest end.
    pub(super) fn make_absent(&mut self, nodes: &[NodeRef], is_due: fn(&Node) -> bool) {
        for run in nodes.chunks(RUN) {
            self.admissions.locked(|table| {
                for node in run.iter().filter(|node| self.live.has(node) && is_due(node)) {
                    table.make_absent(node);
                    self.expiry.forget(node);
                }
            });
            while self.forget_longest_absent() {}
        }
    }

    /// Ends up to [`RUN`] of the absent series that exceed [`Self::room`], oldest first. Returns whether any has
    /// ended.
    fn forget_longest_absent(&mut self) -> bool {
        let oldest: Vec<_> = (self.admissions)
            .locked(|table| table.longest_absent(self.room).take(RUN).cloned().collect());
        self.end(&oldest, Ending::Forgetting) > 0
    }

    /// Ends the series that have been idle for too long.
    pub(super) fn expire(&mut self) {
        let idle =
            self.expiry.expired(&self.live, &self.admissions, &self.unlinked, self.traits.is_gauge);
        let is_outside = |node: &NodeRef| node.core().is_some_and(|core| core.progress().is_some());
        let (outside, own): (Vec<_>, Vec<_>) = idle.into_iter().partition(is_outside);
        self.make_absent(&outside, |node| node.mark().is_closed());
        self.end(&own, Ending::Expiry);
    }

    /// As [`Self::sweep`], if enough series have ended since the last sweep.
    #[must_use]
    pub(super) fn sweep_if_due(&mut self) -> Freed {
        if self.ended.len() >= self.sweep_at { self.sweep() } else { Freed::new() }
    }

    /// Takes out the ended series that no writer can reach, after giving their last samples to the readers.
    #[must_use]
    pub(super) fn sweep(&mut self) -> Freed {
        self.unlinked.reclaim();
        let mut ended = std::mem::take(&mut self.ended);
        let is_finished = |(node, at): &mut (NodeRef, u64)| {
            let finished = node.is_released(!node.mark().is_unreachable())
                && (self.readers.is_empty() || node.drain());
            if let Some(core) = node.core().filter(|_| finished) {
                self.hand_over(node, *at, Ending::Earlier);
                for reader in &self.readers {
                    core.close(reader);
                }
            }
            finished
        };
        let freed = ended.extract_if(.., is_finished).map(|(node, _)| node).collect();
        ended.shrink_to(2 * ended.len());
        self.sweep_at = ended.len() + ended.len() / 4 + self.unlinked.rows() / ROWS_FOR_AN_ENDING;
        self.ended = ended;
        freed
    }
}
