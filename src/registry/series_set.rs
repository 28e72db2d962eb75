//! The series of a family: finding, making, retiring and freeing them.
//!
//! A series that is removed or expires leaves the directory and gives up its place, but is still
//! collected. It is freed once nobody can write to it and every reader has had its last samples.
//! Asking for its labels before then brings it back, so a report never has them twice.

use super::family::SeriesRef;
use super::meter::Meter;
use super::names::LONGEST_VALUE;
use super::pass::{Group, Node, Pass, ReadingOf, Role, Roster, RosterPass};
use super::report::Key;
use crate::shard::{Core, Directory, Editor, Found, Held, ReaderId, Section, Source, Temporality};
use crate::sync::{AtomicUsize, Counted, Ordering, PlainMutex, fence, hash_keys};
use std::collections::BTreeMap;
use std::hash::{BuildHasher, Hasher};
use std::sync::Arc;
use std::time::{Duration, Instant};

pub(crate) const DEFAULT_LIMIT: usize = 2_000;

pub(crate) struct SeriesSet<M: Meter> {
    hasher: ahash::RandomState,
    directory: Directory<Node<M>>,
    limit: AtomicUsize,
    overflow: Arc<Node<M>>,
    make: Box<dyn Fn() -> M + Send + Sync>,
    /// Behind a pointer, so that locking it does not write near what look-ups read.
    state: Box<PlainMutex<State<M>>>,
}

struct State<M: Meter> {
    editor: Editor<Node<M>>,
    live: BTreeMap<Key, Live<M>>,
    retired: BTreeMap<Key, Arc<Node<M>>>,
    /// `None` after a change.
    roster: Option<Roster<M>>,
    readers: Vec<Reader<M>>,
    registered: bool,
    /// For the series to come.
    time_unit: Option<u64>,
    expiry: Option<Duration>,
    /// Removals sweep at this many retired series, which keeps their cost constant on average.
    sweep_at: usize,
}

struct Live<M> {
    node: Arc<Node<M>>,
    /// The ledger's version, and when it was first seen.
    idle_since: Option<(u64, Instant)>,
}

struct Reader<M: Meter> {
    id: ReaderId,
    /// The samples of retired series that were freed before this reader came for them.
    moved: Option<Arc<ReadingOf<M>>>,
}

fn key_of(values: &[&str]) -> Key {
    values.iter().map(|&value| value.into()).collect()
}

/// A retired series' callback is not run again. If it fails now, there is no reading to lose.
fn last_reading<M: Meter>(meter: &M) {
    let _ = meter.core().source().observe();
}

impl<M: Meter> SeriesSet<M> {
    pub(crate) fn new(make: impl Fn() -> M + Send + Sync + 'static) -> Self {
        let make = move || {
            let made = make();
            // A clone is a template. Series that shared it would each report all its samples.
            if Counted::strong_count(made.core()) > 1 { made.blank() } else { made }
        };
        let ((directory, editor), [a, b, c, d]) = (Directory::new(), hash_keys());
        let overflow = Node::unlabelled(make());
        overflow.meter.core().keep_total();
        let state = State {
            editor,
            live: BTreeMap::new(),
            retired: BTreeMap::new(),
            roster: None,
            readers: Vec::new(),
            registered: false,
            time_unit: None,
            expiry: None,
            sweep_at: 0,
        };
        Self {
            hasher: ahash::RandomState::with_seeds(a, b, c, d),
            directory,
            limit: AtomicUsize::new(DEFAULT_LIMIT),
            overflow,
            make: Box::new(make),
            state: Box::new(PlainMutex::new(state)),
        }
    }

    fn locked<R>(&self, work: impl FnOnce(&mut State<M>) -> R) -> R {
        let _held = Held::new();
        work(&mut self.state.lock())
    }

    /// The shared state of every series, the overflow series first.
    fn cores<'a>(&'a self, state: &'a State<M>) -> impl Iterator<Item = &'a Core<M::Source>> {
        let nodes = [&self.overflow].into_iter().chain(state.nodes().map(|(node, _)| node));
        nodes.map(|node| &**node.meter.core())
    }

    pub(crate) fn set_limit(&self, limit: usize) {
        self.limit.store(limit, Ordering::Relaxed);
    }

    pub(super) fn limit(&self) -> usize {
        self.limit.load(Ordering::Relaxed)
    }

    pub(super) fn set_expiry(&self, idle: Duration) {
        self.locked(|state| state.expiry = Some(idle));
    }

    pub(super) fn len(&self) -> usize {
        self.directory.len()
    }

    pub(crate) fn overflow(&self) -> &M {
        &self.overflow.meter
    }

    #[inline(always)]
    pub(crate) fn get(&self, values: &[&str]) -> SeriesRef<'_, M> {
        let mut hasher = self.hasher.build_hasher();
        for value in values {
            if value.len() > LONGEST_VALUE {
                return SeriesRef::borrowed(self.overflow());
            }
            // This hasher mixes in the length, so ("ab", "c") and ("a", "bc") differ.
            hasher.write(value.as_bytes());
        }
        let hash = hasher.finish();
        match self.find(hash, values) {
            Found::Pinned(node) => SeriesRef::pinned(node),
            other => self.get_slowly(other, hash, values),
        }
    }

    #[inline(always)]
    fn find(&self, hash: u64, values: &[&str]) -> Found<'_, Node<M>> {
        self.directory.find(hash, |node| {
            node.key.len() == values.len() && node.key.iter().zip(values).all(|(a, b)| **a == **b)
        })
    }

    #[cold]
    #[inline(never)]
    fn get_slowly<'a>(
        &'a self,
        mut found: Found<'a, Node<M>>,
        hash: u64,
        values: &[&str],
    ) -> SeriesRef<'a, M> {
        // A full family answers without the lock. The last place may have gone to these very
        // labels since the first search, hence the second.
        let full = matches!(found, Found::Absent) && self.len() >= self.limit();
        if full {
            found = self.find(hash, values);
        }
        let meter = match found {
            Found::Pinned(node) | Found::Briefly(node) => Some(node.meter.clone()),
            Found::Absent if full => None,
            Found::Absent | Found::Unknown => self.get_or_make(hash, values),
        };
        meter.map_or(SeriesRef::borrowed(self.overflow()), SeriesRef::owned)
    }

    /// `None` if the family is full, or the caller is an allocator that our own code called.
    fn get_or_make(&self, hash: u64, values: &[&str]) -> Option<M> {
        let _section = Section::enter(self).filter(|_| !Held::any())?;
        let (key, mut made) = (key_of(values), None);
        // The factory is user code, so it runs between two visits and not under the lock.
        loop {
            let answer = self.locked(|state| {
                if let Some(live) = state.live.get(&key) {
                    return Some(Some(live.node.meter.clone()));
                }
                if state.editor.len() >= self.limit() {
                    return Some(None);
                }
                let node = state.retired.remove(&key).or_else(|| {
                    let node = Arc::new(Node { hash, key: key.clone(), meter: made.take()? });
                    state.admit(&node);
                    Some(node)
                })?;
                let meter = node.meter.clone();
                state.editor.insert(Arc::clone(&node));
                state.live.insert(node.key.clone(), Live { node, idle_since: None });
                state.roster = None;
                Some(Some(meter))
            });
            match answer {
                Some(answer) => return answer,
                None => made = Some((self.make)()),
            }
        }
    }

    pub(super) fn remove(&self, values: &[&str]) -> bool {
        let key = key_of(values);
        self.locked(|state| state.live.get(&key).map(|live| Arc::clone(&live.node)))
            .inspect(|node| last_reading(&node.meter));
        let (removed, _freed) = self.locked(|state| {
            let removed = state.retire(&key);
            (removed, (state.retired.len() >= state.sweep_at).then(|| state.sweep(self.limit())))
        });
        removed
    }

    pub(super) fn clear(&self) {
        self.series().into_iter().for_each(|(_, meter)| last_reading(&meter));
        let _freed = self.locked(|state| {
            for key in state.live.keys().cloned().collect::<Vec<_>>() {
                state.retire(&key);
            }
            state.sweep(self.limit())
        });
    }

    pub(super) fn series(&self) -> Vec<(Key, M)> {
        let entry = |live: &Live<M>| (live.node.key.clone(), live.node.meter.clone());
        self.locked(|state| state.live.values().map(entry).collect())
    }

    /// What the reader's overflow series gains from freed series.
    pub(super) fn moved_for(&self, id: ReaderId) -> Option<Arc<ReadingOf<M>>> {
        self.locked(|state| {
            let moved = &mut state.readers.iter_mut().find(|reader| reader.id == id)?.moved;
            if id.temporality == Temporality::Delta { moved.take() } else { moved.clone() }
        })
    }

    /// Ends a collection: retires what is idle, and frees what is finished.
    pub(super) fn tidy(&self) {
        let _freed = self.locked(|state| {
            if let Some(expiry) = state.expiry {
                state.expire(expiry);
            }
            state.sweep(self.limit())
        });
    }
}

impl<M: Meter> State<M> {
    fn admit(&self, node: &Node<M>) {
        if let Some(nanos) = self.time_unit {
            node.meter.core().source().set_time_unit(nanos);
        }
        let first = node.meter.core().keep_total();
        self.readers.iter().for_each(|reader| node.meter.core().subscribe(reader.id, first));
    }

    fn nodes(&self) -> impl Iterator<Item = (&Arc<Node<M>>, Role)> {
        let live = self.live.values().map(|live| (&live.node, Role::Live));
        live.chain(self.retired.values().map(|node| (node, Role::Retired)))
    }

    fn retire(&mut self, key: &Key) -> bool {
        let Some((key, Live { node, .. })) = self.live.remove_entry(key) else { return false };
        self.editor.remove(&node);
        self.retired.insert(key, node);
        self.roster = None;
        true
    }

    fn expire(&mut self, expiry: Duration) {
        let (now, mut idle, (_, pinned)) = (Instant::now(), Vec::new(), self.editor.scan());
        for (key, live) in &mut self.live {
            let version = live.node.meter.core().version();
            match live.idle_since {
                Some((seen, since)) if seen == version => {
                    let kept =
                        live.node.has_handles() || pinned.contains(&Arc::as_ptr(&live.node).addr());
                    if now - since >= expiry && !kept {
                        idle.push(key.clone());
                    }
                }
                _ => live.idle_since = Some((version, now)),
            }
        }
        for key in idle {
            self.retire(&key);
        }
    }

    /// Takes out the retired series that are finished. Dropping one can run user code, so the
    /// caller does that after it unlocks.
    #[must_use]
    fn sweep(&mut self, limit: usize) -> Vec<(Key, Arc<Node<M>>)> {
        let pinned = self.editor.reclaim();
        // A reader that never comes must not keep every series that ever lived.
        let mut excess = self.retired.len().saturating_sub(limit.max(DEFAULT_LIMIT));
        let finished = |_: &Key, node: &mut Arc<Node<M>>| {
            // Pins first: one can turn into a handle, but not the other way round.
            if pinned.contains(&Arc::as_ptr(node).addr()) || node.has_handles() {
                return false;
            }
            // Pairs with the Release by which `Arc` counts down: the last handle's writes are seen.
            fence(Ordering::Acquire);
            let core = node.meter.core();
            let closed = core.harvest(Duration::ZERO).then(|| core.close(excess > 0));
            let Some(unread) = closed.flatten() else { return false };
            excess = excess.saturating_sub(1);
            for (id, reading) in unread {
                match self.readers.iter_mut().find(|reader| reader.id == id).map(|r| &mut r.moved) {
                    Some(Some(moved)) => M::Source::accumulate(Arc::make_mut(moved), &reading),
                    Some(moved) => *moved = Some(reading),
                    None => {}
                }
            }
            true
        };
        let freed: Vec<_> = self.retired.extract_if(.., finished).collect();
        if !freed.is_empty() {
            self.roster = None;
        }
        self.sweep_at = self.retired.len() + self.retired.len() / 4;
        freed
    }
}

impl<M: Meter> Group for SeriesSet<M> {
    fn subscribe(&self, readers: &[ReaderId]) {
        self.locked(|state| {
            let first = !std::mem::replace(&mut state.registered, true);
            for &id in readers {
                state.readers.push(Reader { id, moved: None });
                self.cores(state).for_each(|core| core.subscribe(id, first));
            }
        });
    }

    fn unsubscribe(&self, id: ReaderId) {
        self.locked(|state| {
            state.readers.retain(|reader| reader.id != id);
            self.cores(state).for_each(|core| core.unsubscribe(id));
        });
    }

    fn set_time_unit(&self, nanos: u64) -> bool {
        self.locked(|state| {
            state.time_unit.get_or_insert(nanos);
            self.cores(state).all(|core| core.source().set_time_unit(nanos))
        })
    }

    fn pass(&self) -> Box<dyn Pass + '_> {
        let roster = self.locked(|state| {
            let roster = state.roster.take().unwrap_or_else(|| {
                let mut all: Vec<_> =
                    state.nodes().map(|(node, role)| (node.clone(), role)).collect();
                // Two sorted runs, which this sort merges in linear time.
                all.sort_by(|a, b| a.0.key.cmp(&b.0.key));
                all.push((Arc::clone(&self.overflow), Role::Overflow));
                all.into()
            });
            Arc::clone(state.roster.insert(roster))
        });
        RosterPass::boxed(roster, Some(self))
    }
}
