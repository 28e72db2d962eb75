//! The state that a family keeps under its lock: its series, from their creation until they are
//! freed.
//!
//! Every series ends through [`State::end`]. It leaves the directory, and each reader takes the
//! samples that it has not seen. After that, the series is kept only while a writer can reach it.

use super::directory::{Editor, Hashed};
use super::group::room;
use super::meter::Traits;
use super::series::{Freed, Node, SeriesList, address};
use super::totals::Feed;
use crate::notices::Notices;
use crate::reader::{Ending, Key, Reader, Role, next_stamp};
use crate::sync::{Ordering, fence};
use std::collections::{BTreeMap, HashSet};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

pub(super) struct State {
    is_gauge: bool,
    editor: Editor<Node>,
    overflow: Arc<Node>,
    live: BTreeMap<Key, Live>,
    /// The labels of the absent series, by the stamp at which each left.
    absent: BTreeMap<u64, Key>,
    /// Ended series that a writer may still reach, each with the stamp of its ending.
    ended: Vec<(Arc<Node>, u64)>,
    /// The cached result of [`Self::list`]. Any change clears it.
    list: Option<SeriesList>,
    /// A family of gauges has none.
    pub(super) readers: Vec<Arc<Reader>>,
    /// For a family of counters with callbacks, where each registration takes their totals.
    pub(super) feeds: Vec<Weak<Feed>>,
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
    /// The ledger's version, and when it was first seen.
    idle_since: Option<(u64, Instant)>,
    presence: Presence,
}

/// A lookup takes the lock unless the series is open.
#[derive(Clone, Copy, PartialEq)]
enum Presence {
    Open,
    /// It is about to expire. `epoch` is the last in which a search could fail to see that.
    Closing {
        epoch: u64,
    },
    /// It has been [absent](Role::Absent) since this stamp.
    Absent {
        since: u64,
    },
}

impl Live {
    fn set_presence(&mut self, presence: Presence) {
        let is_closed = presence != Presence::Open;
        if is_closed != (self.presence != Presence::Open) {
            self.node.mark().set_closed(is_closed);
        }
        self.presence = presence;
    }

    fn role(&self) -> Role {
        if matches!(self.presence, Presence::Absent { .. }) { Role::Absent } else { Role::Live }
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
            absent: BTreeMap::new(),
            ended: Vec::new(),
            list: None,
            readers: Vec::new(),
            feeds: Vec::new(),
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

    /// The number of series that count towards the limit.
    pub(super) fn len(&self) -> usize {
        self.live.len() - self.absent.len()
    }

    /// The series with these labels, which is in use again if it was closing. So is an absent one, if
    /// `limit` leaves room for it.
    pub(super) fn find(&mut self, key: &Key, limit: usize) -> Option<&Arc<Node>> {
        let len = self.len();
        let live = self.live.get_mut(key)?;
        if let Presence::Absent { since } = live.presence {
            if len >= limit {
                return None;
            }
            self.absent.remove(&since);
            self.peak = self.peak.max(len + 1);
            self.list = None;
            live.idle_since = None;
        }
        live.set_presence(Presence::Open);
        Some(&live.node)
    }

    /// Like [`Self::find`], but it changes nothing.
    pub(super) fn peek(&self, key: &Key) -> Option<&Arc<Node>> {
        self.live.get(key).map(|live| &live.node)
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
        let live = Live { node, idle_since: None, presence: Presence::Open };
        self.live.insert(live.node.key.clone(), live);
        self.list = None;
        self.peak = self.peak.max(self.len());
    }

    /// Takes a series that follows an outside total out of reports, but remembers it. Beyond `room`
    /// such series, the one that has been absent longest ends.
    pub(super) fn make_absent(&mut self, key: &Key, room: usize) {
        let Some(live) = self.live.get_mut(key).filter(|live| live.role() == Role::Live) else {
            return;
        };
        let since = next_stamp();
        live.set_presence(Presence::Absent { since });
        live.node.core().note_absence(since);
        self.absent.insert(since, key.clone());
        self.list = None;
        while self.absent.len() > room
            && let Some(oldest) =
                self.absent.values().next().and_then(|key| self.peek(key)).cloned()
        {
            self.end(&oldest, Ending::Forgetting, room);
        }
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
        let live = self.live.values().map(|live| (Arc::clone(&live.node), live.role()));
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
        if let Some(Live { presence: Presence::Absent { since }, .. }) = self.live.remove(&node.key)
        {
            self.absent.remove(&since);
        }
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
        let now = Instant::now();
        let mut idle = Vec::new();
        for live in self.live.values_mut().filter(|live| live.role() == Role::Live) {
            if !live.is_idle(now, expiry) {
                live.set_presence(Presence::Open);
                continue;
            }
            if live.presence == Presence::Open {
                live.set_presence(Presence::Closing { epoch: self.editor.epoch() });
            }
            if !(self.is_gauge && live.node.mark().is_cached()) {
                idle.push(live.node.key.clone());
            }
        }
        if idle.is_empty() {
            return;
        }
        let (oldest_search, pinned) = self.editor.publish();
        for key in idle {
            let Some(live) = self.live.get_mut(&key) else { continue };
            if !matches!(live.presence, Presence::Closing { epoch } if epoch < oldest_search) {
                continue;
            }
            let node = Arc::clone(&live.node);
            let is_unused = is_released(&node, &pinned)
                && node.core().drain(Duration::ZERO)
                && live.is_idle(now, expiry);
            if !is_unused {
                live.set_presence(Presence::Open);
            } else if node.core().progress().is_some() {
                self.make_absent(&key, room);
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
        let (reachable, mut ended) = (self.editor.reclaim(), std::mem::take(&mut self.ended));
        let is_finished = |(node, at): &mut (Arc<Node>, u64)| {
            let finished = is_released(node, &reachable)
                && (self.readers.is_empty() || node.core().drain(Duration::ZERO));
            if finished {
                self.hand_over(node, *at, Ending::Earlier, room);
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
