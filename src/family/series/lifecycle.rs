//! The state that a family keeps under its lock: its series, from their creation until they are
//! freed.
//!
//! Every series ends through [`State::end`]. It leaves the directory, and each reader takes the
//! samples that it has not seen. After that, the series is kept only while a writer can reach it.

use super::directory::{Editor, Hashed};
use super::expiry::Expiry;
use super::group::room;
use super::meter::Traits;
use super::roster::{Roster, SeriesList};
use super::series::{Freed, Node, identity, is_released};
use super::totals::Feed;
use crate::notices::Notices;
use crate::reader::{Ending, Key, MetricReader, Role, next_stamp};
use std::collections::BTreeMap;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};

pub(super) struct State {
    is_gauge: bool,
    editor: Editor<Node>,
    overflow: Arc<Node>,
    live: Roster,
    /// Those of the live series that are absent, by the stamp at which each left.
    absent: BTreeMap<u64, Arc<Node>>,
    /// Ended series that a writer may still reach, each with the stamp of its ending.
    ended: Vec<(Arc<Node>, u64)>,
    /// A family of gauges has none.
    pub(super) readers: Vec<Arc<MetricReader>>,
    /// For a family of counters with callbacks, where each registration takes their totals.
    pub(super) feeds: Vec<Weak<Feed>>,
    registered: bool,
    /// What collections have found to warn about in the series.
    pub(super) notices: Notices,
    /// The unit of time for series that are created later.
    pub(super) time_unit: Option<u64>,
    pub(super) expiry: Expiry,
    /// The most series that have been live at once.
    peak: usize,
    /// A removal sweeps once this many series have ended, which keeps its amortised cost constant.
    sweep_at: usize,
}

impl State {
    pub(super) fn new(traits: Traits, editor: Editor<Node>, overflow: Arc<Node>) -> Self {
        Self {
            is_gauge: traits.is_gauge,
            editor,
            overflow,
            live: Roster::default(),
            absent: BTreeMap::new(),
            ended: Vec::new(),
            readers: Vec::new(),
            feeds: Vec::new(),
            registered: false,
            notices: Notices::default(),
            time_unit: None,
            expiry: Expiry::default(),
            peak: 0,
            sweep_at: 0,
        }
    }

    pub(super) fn room(&self, limit: usize) -> usize {
        room(limit, self.peak)
    }

    /// The number of series that count towards the limit.
    pub(super) fn len(&self) -> usize {
        self.live.len() - self.absent.len()
    }

    /// The series with these labels, even if it is closing or absent.
    pub(super) fn peek(&self, hash: u32, key: &Key) -> Option<&Arc<Node>> {
        self.live.get(self.editor.get(hash, |node| node.key == *key)?)
    }

    /// The series with these labels, which is in use again if it was closing. So is an absent one, if
    /// `limit` leaves room for it.
    pub(super) fn find(&mut self, hash: u32, key: &Key, limit: usize) -> Option<Arc<Node>> {
        let node = Arc::clone(self.peek(hash, key)?);
        if node.role() == Role::Absent {
            if self.len() >= limit {
                return None;
            }
            self.end_absence(&node);
            node.is_absent.store(false, Ordering::Relaxed);
            node.mark().set_closed(false);
            self.peak = self.peak.max(self.len());
        }
        self.expiry.reopen(&node);
        Some(node)
    }

    /// Sorted by their labels.
    pub(super) fn live(&mut self) -> impl Iterator<Item = &Arc<Node>> {
        self.live.in_order().iter().flatten()
    }

    pub(super) fn nodes(&self) -> impl Iterator<Item = &Arc<Node>> {
        self.live.iter().chain(self.ended.iter().map(|(node, _)| node)).chain([&self.overflow])
    }

    pub(super) fn admit(&mut self, node: Arc<Node>) {
        if let Some(nanos) = self.time_unit {
            node.set_time_unit(nanos);
        }
        if let Some(member) = node.member(Role::Live) {
            member.core.keep_total(false);
            for reader in &self.readers {
                reader.subscribe(member);
            }
        }
        self.editor.insert(Arc::clone(&node));
        self.live.add(node);
        self.peak = self.peak.max(self.len());
    }

    /// Takes a series that follows an outside total out of reports, but remembers it. Beyond `room`
    /// such series, the one that has been absent longest ends.
    pub(super) fn make_absent(&mut self, node: &Arc<Node>, room: usize) {
        let is_present = self.live.get(node).is_some() && node.role() == Role::Live;
        let Some(core) = node.core().filter(|_| is_present) else { return };
        let since = next_stamp();
        core.note_absence(since);
        node.mark().set_closed(true);
        node.is_absent.store(true, Ordering::Relaxed);
        self.expiry.forget(node);
        self.absent.insert(since, Arc::clone(node));
        while self.absent.len() > room
            && let Some((_, oldest)) = self.absent.pop_first()
        {
            self.end(&oldest, Ending::Forgetting, room);
        }
    }

    /// It leaves the series' role, because a collection that has listed it must not take it for live.
    fn end_absence(&mut self, node: &Node) {
        if node.role() == Role::Absent
            && let Some(progress) = node.core().and_then(|core| core.progress())
        {
            self.absent.remove(&progress.left);
        }
    }

    pub(super) fn subscribe(&mut self, readers: &[Arc<MetricReader>]) {
        if self.is_gauge {
            return;
        }
        if !self.registered {
            self.registered = true;
            for core in self.nodes().filter_map(|node| node.core()) {
                core.keep_total(true);
            }
        }
        for reader in readers {
            let list = self.list();
            for member in list.iter().filter_map(|(node, role)| node.member(role)) {
                reader.subscribe(member);
            }
            self.readers.push(Arc::clone(reader));
        }
    }

    pub(super) fn list(&mut self) -> SeriesList {
        let mut ended = Vec::with_capacity(self.ended.len());
        if !self.ended.is_empty() {
            let pinned = self.editor.held();
            for (node, at) in &self.ended {
                let held = !is_released(node, pinned.contains(&identity(node)));
                ended.push((Arc::clone(node), Role::Ended { at: *at, held }));
            }
        }
        let live = Some(Arc::clone(self.live.in_order()));
        SeriesList { ended, live, last: Some((Arc::clone(&self.overflow), Role::Overflow)) }
    }

    /// Ends a series. Returns false if it had ended already.
    pub(super) fn end(&mut self, node: &Arc<Node>, ending: Ending, room: usize) -> bool {
        if self.live.get(node).is_none() {
            return false;
        }
        self.end_absence(node);
        self.expiry.forget(node);
        self.live.remove(node);
        self.editor.remove(node, || node.address().hint);
        let at = next_stamp();
        if !self.readers.is_empty() {
            node.drain();
        }
        self.hand_over(node, at, ending, room);
        self.ended.push((Arc::clone(node), at));
        true
    }

    fn hand_over(&mut self, node: &Node, at: u64, ending: Ending, room: usize) {
        let Some(member) = node.member(Role::Ended { at, held: false }) else { return };
        self.notices = self.notices.and(member.core.notices());
        for reader in &self.readers {
            reader.take_over(member, at, ending, room);
        }
    }

    /// Ends the series that have been idle for too long.
    pub(super) fn expire(&mut self, room: usize) {
        for node in self.expiry.expired(&self.live, &mut self.editor, self.is_gauge) {
            if node.core().is_some_and(|core| core.progress().is_some()) {
                self.make_absent(&node, room);
            } else {
                self.end(&node, Ending::Expiry, room);
            }
        }
    }

    /// As [`Self::sweep`], if enough series have ended since the last one.
    pub(super) fn sweep_if_due(&mut self, room: usize) -> Option<Freed> {
        (self.ended.len() >= self.sweep_at).then(|| self.sweep(room))
    }

    /// Takes out the ended series that no writer can reach, after handing over their last samples.
    #[must_use]
    pub(super) fn sweep(&mut self, room: usize) -> Freed {
        self.editor.reclaim();
        let mut ended = std::mem::take(&mut self.ended);
        let is_finished = |(node, at): &mut (Arc<Node>, u64)| {
            let finished = is_released(node, !node.mark().is_unreachable())
                && (self.readers.is_empty() || node.drain());
            if let Some(core) = node.core().filter(|_| finished) {
                self.hand_over(node, *at, Ending::Earlier, room);
                for reader in &self.readers {
                    core.close(reader);
                }
            }
            finished
        };
        let freed = ended.extract_if(.., is_finished).map(|(node, _)| node).collect();
        ended.shrink_to(2 * ended.len());
        self.sweep_at = ended.len() + ended.len() / 4;
        self.ended = ended;
        freed
    }
}
