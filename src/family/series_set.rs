//! The series of a family: finding and making them, and what a registry asks of them.

use super::directory::{Directory, Found};
use super::group::{Point, taking_time_unit};
use super::lifecycle::{DEFAULT_LIMIT, Live, Reader, State};
use super::meter::{Meter, ReadingOf};
use super::series::{Key, LONGEST_VALUE, Node, Role, SeriesList, SeriesRef};
use crate::ledger::{Core, Notices, ReaderId, Source, Temporality};
use crate::shard::{Held, Section};
use crate::sync::{AtomicBool, AtomicUsize, Counted, Ordering, PlainMutex, hash_keys};
use std::collections::BTreeMap;
use std::hash::{BuildHasher, Hasher};
use std::sync::Arc;
use std::time::Duration;

pub(crate) struct SeriesSet<M: Meter> {
    hasher: ahash::RandomState,
    directory: Directory<Node<M>>,
    limit: AtomicUsize,
    overflowed: AtomicBool,
    long_value: AtomicBool,
    overflow: Arc<Node<M>>,
    make: Box<dyn Fn() -> M + Send + Sync>,
    /// Behind a pointer, so that locking it does not write near what look-ups read.
    state: Box<PlainMutex<State<M>>>,
}

pub(super) fn key_of(values: &[&str]) -> Key {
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
            let made = if Counted::strong_count(made.core()) > 1 { made.blank() } else { made };
            made.core().source().join_family();
            made
        };
        let ((directory, editor), [a, b, c, d]) = (Directory::new(), hash_keys());
        let overflow = Node::unlabelled(make());
        overflow.meter.core().keep_total();
        Self {
            hasher: ahash::RandomState::with_seeds(a, b, c, d),
            directory,
            limit: AtomicUsize::new(DEFAULT_LIMIT),
            overflowed: AtomicBool::new(false),
            long_value: AtomicBool::new(false),
            overflow,
            make: Box::new(make),
            state: Box::new(PlainMutex::new(State::new(editor))),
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

    pub(crate) fn set_expiry(&self, idle: Duration) {
        self.locked(|state| state.expiry = Some(idle));
    }

    /// Lets a removed series that comes back go on from its total, for as long as there is room.
    pub(super) fn keep_removed(&self) {
        self.locked(|state| state.keeps_removed = true);
    }

    pub(super) fn len(&self) -> usize {
        self.directory.len()
    }

    pub(crate) fn overflow(&self) -> &M {
        &self.overflow.meter
    }

    /// `None` if a value is too long.
    #[inline(always)]
    pub(crate) fn hash(&self, values: &[&str]) -> Option<u64> {
        let mut hasher = self.hasher.build_hasher();
        for value in values {
            if value.len() > LONGEST_VALUE {
                return None;
            }
            // This hasher mixes in the length, so ("ab", "c") and ("a", "bc") differ.
            hasher.write(value.as_bytes());
        }
        Some(hasher.finish())
    }

    /// The series with this hash and this shared state, if it still has its place.
    #[cfg(feature = "metrics")]
    #[inline(always)]
    pub(crate) fn get_again(
        &self,
        hash: u64,
        core: *const Core<M::Source>,
    ) -> Option<SeriesRef<'_, M>> {
        match self.directory.find(hash, |node| std::ptr::eq(&**node.meter.core(), core)) {
            Found::Pinned(node) => Some(SeriesRef::pinned(node)),
            _ => None,
        }
    }

    #[inline(always)]
    pub(crate) fn get(&self, values: &[&str]) -> SeriesRef<'_, M> {
        let Some(hash) = self.hash(values) else { return self.turn_away(&self.long_value) };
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
            Found::Absent if full => return self.turn_away(&self.overflowed),
            Found::Absent | Found::Unknown => self.get_or_make(hash, values),
        };
        meter.map_or(SeriesRef::borrowed(self.overflow()), SeriesRef::owned)
    }

    /// Answers with the overflow series. Only the first time does it write to a shared line.
    #[cold]
    fn turn_away(&self, cause: &AtomicBool) -> SeriesRef<'_, M> {
        if !cause.load(Ordering::Relaxed) {
            cause.store(true, Ordering::Relaxed);
        }
        SeriesRef::borrowed(self.overflow())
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
                    self.overflowed.store(true, Ordering::Relaxed);
                    return Some(None);
                }
                let node =
                    state.retired.remove(&key).map(|retired| retired.node).or_else(|| {
                        let node = Arc::new(Node { hash, key: key.clone(), meter: made.take()? });
                        state.admit(&node);
                        Some(node)
                    })?;
                let meter = node.meter.clone();
                state.place(node);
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
            let removed = state.retire(&key, false);
            (removed, (state.retired.len() >= state.sweep_at).then(|| state.sweep(self.limit())))
        });
        removed
    }

    pub(super) fn clear(&self) {
        self.series().into_iter().for_each(|(_, meter)| last_reading(&meter));
        let _freed = self.locked(|state| {
            for key in state.live.keys().cloned().collect::<Vec<_>>() {
                state.retire(&key, false);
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

    /// The last values of freed series that the reader still repeats, in order.
    pub(super) fn last_values(&self, id: ReaderId) -> Vec<Point> {
        self.locked(|state| {
            let reader = state.readers.iter_mut().find(|reader| reader.id == id)?;
            reader.forget_outdated();
            Some(reader.last.values().map(|(point, _)| point.clone()).collect())
        })
        .unwrap_or_default()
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

/// What a registry does to a family.
impl<M: Meter> SeriesSet<M> {
    pub(super) fn subscribe(&self, readers: &[ReaderId]) {
        self.locked(|state| {
            let first = !std::mem::replace(&mut state.registered, true);
            for &id in readers {
                state.readers.push(Reader { id, moved: None, last: BTreeMap::new() });
                self.cores(state).for_each(|core| core.subscribe(id, first));
            }
        });
    }

    pub(super) fn unsubscribe(&self, id: ReaderId) {
        self.locked(|state| {
            state.readers.retain(|reader| reader.id != id);
            self.cores(state).for_each(|core| core.unsubscribe(id));
        });
    }

    pub(super) fn taking_time_unit(&self, nanos: u64) -> Option<Vec<usize>> {
        self.locked(|state| self.cores(state).map(|core| taking_time_unit(core, nanos)).collect())
    }

    pub(super) fn set_time_unit(&self, nanos: u64) {
        self.locked(|state| {
            for core in self.cores(state) {
                core.source().set_time_unit(nanos);
            }
            state.time_unit = Some(nanos);
        });
    }

    /// Keeps what a collection found in the series, which may be freed before the next.
    pub(super) fn notice(&self, found: Notices) {
        if found != Notices::default() {
            self.locked(|state| {
                let rejected = found.rejected.max(state.notices.rejected);
                state.notices = Notices { rejected, ..state.notices.and(found) };
            });
        }
    }

    pub(super) fn notices(&self) -> Notices {
        Notices {
            overflowed: self.overflowed.load(Ordering::Relaxed),
            long_value: self.long_value.load(Ordering::Relaxed),
            ..self.locked(|state| state.notices)
        }
    }

    pub(super) fn list(&self) -> SeriesList<M> {
        self.locked(|state| {
            let list = state.list.take().unwrap_or_else(|| {
                let mut all: Vec<_> =
                    state.nodes().map(|(node, role)| (node.clone(), role)).collect();
                // Two sorted runs, which this sort merges in linear time.
                all.sort_by(|a, b| a.0.key.cmp(&b.0.key));
                all.push((Arc::clone(&self.overflow), Role::Overflow));
                all.into()
            });
            Arc::clone(state.list.insert(list))
        })
    }
}
