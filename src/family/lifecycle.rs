//! What a family keeps under its lock: which series are live or retired, and when each is freed.
//!
//! A series that is removed or expires leaves the directory and gives up its place, but is still
//! collected. It is freed once nobody can write to it and every reader has had its last samples.
//! Asking for its labels before then brings it back, so a report never has them twice.
//!
//! A reader that serves several scrapers keeps a freed series' last value for a while, apart from
//! the series, so that one made again starts from zero for every reader.

use super::directory::Editor;
use super::group::Point;
use super::meter::{Meter, ReadingOf};
use super::series::{Key, Node, Role, SeriesList};
use crate::ledger::{Notices, Owed, ReaderId, Source};
use crate::sync::{Ordering, fence};
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub(crate) const DEFAULT_LIMIT: usize = 2_000;

pub(super) struct State<M: Meter> {
    pub(super) editor: Editor<Node<M>>,
    pub(super) live: BTreeMap<Key, Live<M>>,
    pub(super) retired: BTreeMap<Key, Retired<M>>,
    /// `None` after a change.
    pub(super) list: Option<SeriesList<M>>,
    pub(super) readers: Vec<Reader<M>>,
    pub(super) registered: bool,
    /// What collections have found in the series.
    pub(super) notices: Notices,
    /// For the series to come.
    pub(super) time_unit: Option<u64>,
    pub(super) expiry: Option<Duration>,
    /// Whether retired series are freed only for want of room.
    pub(super) keeps_removed: bool,
    /// Removals sweep at this many retired series, which keeps their cost constant on average.
    pub(super) sweep_at: usize,
}

pub(super) struct Live<M> {
    pub(super) node: Arc<Node<M>>,
    /// The ledger's version, and when it was first seen.
    idle_since: Option<(u64, Instant)>,
}

pub(super) struct Retired<M> {
    pub(super) node: Arc<Node<M>>,
    /// It was idle, rather than removed.
    expired: bool,
}

impl<M: Meter> Retired<M> {
    /// Whether it was raised or lowered by a writer that found it just as it expired.
    fn expired_too_soon(&self) -> bool {
        self.expired && self.node.meter.core().source().holds_level()
    }
}

pub(super) struct Reader<M: Meter> {
    pub(super) id: ReaderId,
    /// The samples of retired series that were freed before this reader came for them.
    pub(super) moved: Option<Arc<ReadingOf<M>>>,
    /// The last values of freed series, and until when the reader repeats each.
    pub(super) last: BTreeMap<Key, (Point, Instant)>,
}

impl<M: Meter> Reader<M> {
    /// Takes what a freed series owes. At most `room` last values are kept.
    fn inherit(&mut self, node: &Node<M>, owed: Owed<ReadingOf<M>>, room: usize) {
        let Owed { reading, began, repeats_until, .. } = owed;
        match (repeats_until, &mut self.moved) {
            (None, Some(moved)) => M::Source::accumulate(Arc::make_mut(moved), &reading),
            (None, moved) => *moved = Some(reading),
            (Some(until), _) if self.last.len() < room => {
                let reading = node.meter.core().source().present(reading, false);
                let key = Some(node.key.clone());
                let point = Point {
                    key,
                    reading,
                    began,
                    temporality: self.id.temporality,
                    unread: false,
                    exemplars: node.meter.core().exemplars_for(self.id, false),
                };
                self.last.insert(node.key.clone(), (point, until));
            }
            (Some(_), _) => {}
        }
    }

    pub(super) fn forget_outdated(&mut self) {
        if !self.last.is_empty() {
            let now = Instant::now();
            self.last.retain(|_, (_, until)| now < *until);
        }
    }
}

impl<M: Meter> State<M> {
    pub(super) fn new(editor: Editor<Node<M>>) -> Self {
        Self {
            editor,
            live: BTreeMap::new(),
            retired: BTreeMap::new(),
            list: None,
            readers: Vec::new(),
            registered: false,
            notices: Notices::default(),
            time_unit: None,
            expiry: None,
            keeps_removed: false,
            sweep_at: 0,
        }
    }

    pub(super) fn admit(&self, node: &Node<M>) {
        if let Some(nanos) = self.time_unit {
            node.meter.core().source().set_time_unit(nanos);
        }
        let first = node.meter.core().keep_total();
        self.readers.iter().for_each(|reader| node.meter.core().subscribe(reader.id, first));
    }

    pub(super) fn nodes(&self) -> impl Iterator<Item = (&Arc<Node<M>>, Role)> {
        let live = self.live.values().map(|live| (&live.node, Role::Live));
        live.chain(self.retired.values().map(|retired| (&retired.node, Role::Retired)))
    }

    pub(super) fn place(&mut self, node: Arc<Node<M>>) {
        self.readers.iter_mut().for_each(|reader| drop(reader.last.remove(&node.key)));
        self.editor.insert(Arc::clone(&node));
        self.live.insert(node.key.clone(), Live { node, idle_since: None });
        self.list = None;
    }

    pub(super) fn retire(&mut self, key: &Key, expired: bool) -> bool {
        let Some((key, Live { node, .. })) = self.live.remove_entry(key) else { return false };
        self.editor.remove(&node);
        self.retired.insert(key, Retired { node, expired });
        self.list = None;
        true
    }

    pub(super) fn expire(&mut self, expiry: Duration) {
        // These get their place back even in a full family, or their next change would go astray.
        let back: Vec<_> = self.retired.extract_if(.., |_, it| it.expired_too_soon()).collect();
        back.into_iter().for_each(|(_, retired)| self.place(retired.node));

        let (now, mut idle, (_, pinned)) = (Instant::now(), Vec::new(), self.editor.scan());
        for (key, live) in &mut self.live {
            let version = live.node.meter.core().version();
            match live.idle_since {
                Some((seen, since)) if seen == version => {
                    let kept =
                        live.node.has_handles() || pinned.contains(&Arc::as_ptr(&live.node).addr());
                    if now - since >= expiry
                        && !kept
                        && !live.node.meter.core().source().holds_level()
                    {
                        idle.push(key.clone());
                    }
                }
                _ => live.idle_since = Some((version, now)),
            }
        }
        for key in idle {
            self.retire(&key, true);
        }
    }

    /// Takes out the retired series that are finished. Dropping one can run user code, so the
    /// caller does that after it unlocks.
    #[must_use]
    pub(super) fn sweep(&mut self, limit: usize) -> Vec<(Key, Retired<M>)> {
        let pinned = self.editor.reclaim();
        // A reader that never comes must not keep every series that ever lived.
        let room = limit.max(DEFAULT_LIMIT);
        let mut excess = self.retired.len().saturating_sub(room);
        let finished = |_: &Key, retired: &mut Retired<M>| {
            let node = &retired.node;
            // Pins first: one can turn into a handle, but not the other way round.
            if pinned.contains(&Arc::as_ptr(node).addr()) || node.has_handles() {
                return false;
            }
            // Pairs with the Release by which `Arc` counts down: the last handle's writes are seen.
            fence(Ordering::Acquire);
            if retired.expired_too_soon() || (self.keeps_removed && excess == 0) {
                return false;
            }
            let core = node.meter.core();
            let closed = core.drain(Duration::ZERO).then(|| core.close(excess > 0));
            let Some(owed) = closed.flatten() else { return false };
            excess = excess.saturating_sub(1);
            for owed in owed {
                if let Some(reader) = self.readers.iter_mut().find(|it| it.id == owed.reader) {
                    reader.inherit(node, owed, room);
                }
            }
            true
        };
        let freed: Vec<_> = self.retired.extract_if(.., finished).collect();
        if !freed.is_empty() {
            self.list = None;
        }
        self.sweep_at = self.retired.len() + self.retired.len() / 4;
        freed
    }
}
