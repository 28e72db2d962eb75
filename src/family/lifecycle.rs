//! The state that a family keeps under its lock: its series, from their creation until they are
//! freed.
//!
//! Every series ends through [`State::end`]. It leaves the directory, and each reader takes the
//! samples that it has not seen. After that, the series is kept only while a writer can reach it.

use super::directory::{Editor, Hashed};
use super::group::room;
use super::meter::Traits;
use super::series::{Freed, Node, SeriesList, address};
use crate::notices::Notices;
use crate::reader::{Ending, Key, Reader, Role, next_stamp};
use crate::sync::{Ordering, fence};
use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

pub(super) struct State {
    is_gauge: bool,
    editor: Editor<Node>,
    overflow: Arc<Node>,
    live: BTreeMap<Key, Live>,
    /// Ended series that a writer may still reach, each with the stamp of its ending.
    ended: Vec<(Arc<Node>, u64)>,
    /// The cached result of [`Self::list`]. Any change clears it.
    list: Option<SeriesList>,
    /// A family of gauges has none.
    pub(super) readers: Vec<Arc<Reader>>,
    registered: bool,
    /// What collections have found to warn about in the series.
    pub(super) notices: Notices,
    /// The unit of time for series that are created later.
    pub(super) time_unit: Option<u64>,
    pub(super) expiry: Option<Duration>,
    /// The most series that have been live at once.
    peak: usize,
    /// A removal sweeps once this many series have ended, which keeps its amortised cost constant.
    sweep_at: usize,
}

struct Live {
    node: Arc<Node>,
    role: Role,
    /// The ledger's version, and when it was first seen.
    idle_since: Option<(u64, Instant)>,
    /// While the series is closing, the last epoch in which a search could fail to see that.
    closing: Option<u64>,
}

impl Live {
    fn set_closing(&mut self, epoch: Option<u64>) {
        if std::mem::replace(&mut self.closing, epoch).is_some() != epoch.is_some() {
            self.node.mark().set_closed(epoch.is_some());
        }
    }

    /// Whether collections have found nothing new for `expiry`, and nothing keeps the series.
    fn is_idle(&mut self, now: Instant, expiry: Duration) -> bool {
        let core = self.node.core();
        match (self.idle_since, core.version()) {
            (Some((seen, since)), version) if seen == version => {
                now - since >= expiry && !self.node.has_handles() && !core.source().holds_level()
            }
            (_, version) => {
                self.idle_since = Some((version, now));
                false
            }
        }
    }
}

/// Whether no user has the series. If so, all that users wrote to it is visible.
fn is_released(node: &Arc<Node>, pinned: &HashSet<usize>) -> bool {
    // Check the pins before the handles. A pin can turn into a handle, but not the other way round.
    let released = !pinned.contains(&address(node)) && !node.has_handles();
    // Pairs with the Release by which `Arc` counts down: the last handle's writes are seen.
    fence(Ordering::Acquire);
    released
}

impl State {
    pub(super) fn new(traits: Traits, editor: Editor<Node>, overflow: Arc<Node>) -> Self {
        Self {
            is_gauge: traits.is_gauge,
            editor,
            overflow,
            live: BTreeMap::new(),
            ended: Vec::new(),
            list: None,
            readers: Vec::new(),
            registered: false,
            notices: Notices::default(),
            time_unit: None,
            expiry: None,
            peak: 0,
            sweep_at: 0,
        }
    }

    pub(super) fn room(&self, limit: usize) -> usize {
        room(limit, self.peak)
    }

    /// The live series with these labels. If it was closing, it is in use again.
    pub(super) fn find(&mut self, key: &Key) -> Option<&Arc<Node>> {
        let live = self.live.get_mut(key)?;
        live.set_closing(None);
        Some(&live.node)
    }

    pub(super) fn live(&self) -> impl Iterator<Item = &Arc<Node>> {
        self.live.values().map(|live| &live.node)
    }

    pub(super) fn nodes(&self) -> impl Iterator<Item = &Arc<Node>> {
        self.live().chain(self.ended.iter().map(|(node, _)| node)).chain([&self.overflow])
    }

    pub(super) fn admit(&mut self, node: Arc<Node>) {
        let core = node.core();
        self.time_unit.inspect(|&nanos| core.source().set_time_unit(nanos));
        core.keep_total(false);
        self.readers.iter().for_each(|reader| reader.subscribe(node.member(Role::Live)));
        self.editor.insert(Arc::clone(&node));
        let live = Live { node, role: Role::Live, idle_since: None, closing: None };
        self.live.insert(live.node.key.clone(), live);
        (self.list, self.peak) = (None, self.peak.max(self.live.len()));
    }

    pub(super) fn set_role(&mut self, key: &Key, role: Role) {
        self.live.get_mut(key).into_iter().for_each(|live| live.role = role);
        self.list = None;
    }

    pub(super) fn subscribe(&mut self, readers: &[Arc<Reader>]) {
        if !std::mem::replace(&mut self.registered, true) {
            self.nodes().for_each(|node| node.core().keep_total(true));
        }
        if self.is_gauge {
            return;
        }
        for reader in readers {
            self.list().iter().for_each(|(node, role)| reader.subscribe(node.member(*role)));
            self.readers.push(Arc::clone(reader));
        }
    }

    /// The ended series, oldest first, and then the others in the order of a report.
    pub(super) fn list(&mut self) -> SeriesList {
        let live = self.live.values().map(|live| (Arc::clone(&live.node), live.role));
        let live =
            live.chain([(&self.overflow, Role::Overflow)].map(|(node, role)| (node.clone(), role)));
        if self.ended.is_empty() {
            return Arc::clone(self.list.get_or_insert_with(|| live.collect()));
        }
        let pinned = self.editor.held();
        let ended = |(node, at): &(Arc<Node>, u64)| {
            (Arc::clone(node), Role::Ended { at: *at, held: !is_released(node, &pinned) })
        };
        self.ended.iter().map(ended).chain(live).collect()
    }

    /// Ends a series. Returns false if it had ended already.
    pub(super) fn end(&mut self, node: &Arc<Node>, ending: Ending, room: usize) -> bool {
        if !self.live.get(&node.key).is_some_and(|live| Arc::ptr_eq(&live.node, node)) {
            return false;
        }
        self.live.remove(&node.key);
        self.editor.remove(node);
        self.list = None;
        let at = next_stamp();
        if !self.readers.is_empty() {
            node.core().drain(Duration::ZERO);
        }
        self.hand_over(node, at, ending, room);
        self.ended.push((Arc::clone(node), at));
        true
    }

    fn hand_over(&mut self, node: &Node, at: u64, ending: Ending, room: usize) {
        self.notices = self.notices.and(node.core().notices());
        let member = node.member(Role::Ended { at, held: false });
        self.readers.iter().for_each(|reader| reader.take_over(member, at, ending, room));
    }

    /// Ends the series that have been idle for too long.
    ///
    /// A writer may have just found one of them. So each is first marked as closing, which sends
    /// later lookups to the lock. It ends only once all earlier lookups are over and have left it
    /// unused.
    ///
    /// A lookup through a thread's cache can still slip past that check. A counter or histogram
    /// loses nothing, because an ended series is still collected. A gauge would lose its value, so
    /// a gauge that is in a cache does not expire.
    pub(super) fn expire(&mut self, room: usize) {
        let Some(expiry) = self.expiry else { return };
        let (now, epoch, mut idle) = (Instant::now(), self.editor.epoch(), Vec::new());
        for live in self.live.values_mut() {
            let closing = live.is_idle(now, expiry).then(|| live.closing.unwrap_or(epoch));
            live.set_closing(closing);
            let may_end = closing.is_some() && !(self.is_gauge && live.node.mark().is_cached());
            idle.extend(may_end.then(|| live.node.key.clone()));
        }
        if idle.is_empty() {
            return;
        }
        let (oldest_search, pinned) = self.editor.publish();
        for key in idle {
            let past = |live: &&mut Live| live.closing < Some(oldest_search);
            let Some(live) = self.live.get_mut(&key).filter(past) else { continue };
            if is_released(&live.node, &pinned)
                && live.node.core().drain(Duration::ZERO)
                && live.is_idle(now, expiry)
            {
                let node = Arc::clone(&live.node);
                self.end(&node, Ending::Expiry, room);
            } else {
                live.set_closing(None);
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
        let (reachable, mut ended) = (self.editor.reclaim(), std::mem::take(&mut self.ended));
        let is_finished = |(node, at): &mut (Arc<Node>, u64)| {
            let finished = is_released(node, &reachable)
                && (self.readers.is_empty() || node.core().drain(Duration::ZERO));
            if finished {
                self.hand_over(node, *at, Ending::Removal, room);
                self.readers.iter().for_each(|reader| node.core().close(reader));
            }
            finished
        };
        let freed = ended.extract_if(.., is_finished).map(|(node, _)| node).collect();
        ended.shrink_to(2 * ended.len());
        (self.sweep_at, self.ended) = (ended.len() + ended.len() / 4, ended);
        freed
    }
}
