//! The series of a family: finding and making them, and what a registry asks of them.

use super::directory::{Directory, Found};
use super::group::{Collection, Group, Limit};
use super::lifecycle::State;
use super::meter::Meter;
use super::pass::{Owner, Pass};
use super::series::{Address, Freed, LONGEST_VALUE, Node, SeriesList, SeriesRef};
use super::words::Words;
use crate::ledger::{DEFAULT_TIMEOUT, Source};
use crate::notices::{Notices, WarningKind};
use crate::reader::{Accounts, Ending, Key, Reader, Role, next_stamp};
use crate::shard::{Held, Section};
use crate::sync::{AtomicBool, Counted, Ordering, PlainMutex, hash_keys, wait_until};
use std::hash::{BuildHasher, Hasher};
use std::sync::Arc;
use std::time::Duration;

pub(crate) struct SeriesSet<M: Meter> {
    hasher: ahash::RandomState,
    directory: Directory<Node<M>>,
    limit: Limit,
    /// Whether series may enter threads' caches. Gauges that can expire may not.
    cacheable: AtomicBool,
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

pub(super) fn values_of<const N: usize>(key: &Key) -> [&str; N] {
    std::array::from_fn(|at| &*key[at])
}

impl<M: Meter> SeriesSet<M> {
    pub(crate) fn new(make: impl Fn() -> M + Send + Sync + 'static) -> Self {
        let make = move || {
            let made = make();
            // If the factory returns a clone, use it as a template. Series that shared one
            // instrument would each report all of its samples.
            let made = if Counted::strong_count(made.core()) > 1 { made.blank() } else { made };
            made.core().source().join_family();
            made
        };
        let ((directory, editor), [a, b, c, d]) = (Directory::new(), hash_keys());
        let overflow = Node::new(Address::default(), Key::default(), make());
        overflow.meter.core().keep_total(false);
        Self {
            hasher: ahash::RandomState::with_seeds(a, b, c, d),
            directory,
            limit: Limit::new(),
            cacheable: AtomicBool::new(true),
            overflowed: AtomicBool::new(false),
            long_value: AtomicBool::new(false),
            overflow: Arc::clone(&overflow),
            make: Box::new(make),
            state: Box::new(PlainMutex::new(State::new(editor, overflow))),
        }
    }

    fn locked<R>(&self, work: impl FnOnce(&mut State<M>) -> R) -> R {
        let _held = Held::new();
        work(&mut self.state.lock())
    }

    pub(crate) fn set_limit(&self, limit: usize) {
        self.locked(|_| self.limit.choose(limit));
    }

    pub(super) fn limit(&self) -> usize {
        self.limit.get()
    }

    pub(crate) fn set_expiry(&self, idle: Duration) {
        self.cacheable.store(!M::TYPE.is_gauge(), Ordering::Relaxed);
        self.locked(|state| state.expiry = Some(idle));
    }

    pub(super) fn len(&self) -> usize {
        self.directory.len()
    }

    pub(crate) fn overflow(&self) -> &M {
        &self.overflow.meter
    }

    /// `None` if a value is too long.
    #[inline(always)]
    fn hash(&self, values: &[&str]) -> Option<u64> {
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

    /// `None` if a value is too long.
    pub(crate) fn address(&self, values: &[&str]) -> Option<Address> {
        Some(Address { hash: self.hash(values)?, hint: Words::hint(values) })
    }

    /// The series at this address with this shared state, unless it has ended or is about to.
    #[cfg(feature = "metrics")]
    #[inline(always)]
    pub(crate) fn get_again(
        &self,
        address: Address,
        core: *const crate::ledger::Core<M::Source>,
    ) -> Option<SeriesRef<'_, M>> {
        let matches = |node: &Node<M>| std::ptr::eq(&**node.meter.core(), core);
        let find = || match self.find(address, matches) {
            Found::Pinned(node) => Some(node),
            _ => None,
        };
        self.directory.recall(address.hint, matches).or_else(find).map(SeriesRef::pinned)
    }

    /// The usual lookup. Every series of the set must have `N` values.
    ///
    /// A cache hit makes almost no stores, because stores queue up behind the caller's own cache
    /// misses. That is why the words are computed twice, instead of being kept on the stack.
    #[inline(always)]
    pub(super) fn get<const N: usize>(&self, values: [&str; N]) -> SeriesRef<'_, M> {
        let hint = Words::hint(&values);
        match self.directory.recall_first(
            hint,
            #[inline(always)]
            |node| node.is(&values),
        ) {
            Some(node) => SeriesRef::pinned(node),
            None => {
                std::hint::cold_path();
                self.get_otherwise(hint, std::array::from_fn::<_, N, _>(|at| values[at]))
            }
        }
    }

    #[inline(never)]
    fn get_otherwise<const N: usize>(&self, hint: u64, values: [&str; N]) -> SeriesRef<'_, M> {
        self.get_matching(hint, &values, |node| node.is(&values))
    }

    /// Like [`Self::get`], for any number of values.
    #[cfg(feature = "metrics")]
    pub(crate) fn get_by_text(&self, values: &[&str]) -> SeriesRef<'_, M> {
        self.get_matching(Words::hint(values), values, |node| node.has_values(values))
    }

    /// Tries the thread's cache, then the directory, and then the lock.
    #[inline(always)]
    fn get_matching(
        &self,
        hint: u64,
        values: &[&str],
        matches: impl Fn(&Node<M>) -> bool + Copy,
    ) -> SeriesRef<'_, M> {
        if let Some(node) = self.directory.recall(hint, matches) {
            return SeriesRef::pinned(node);
        }
        let Some(hash) = self.hash(values) else { return self.turn_away(&self.long_value) };
        let address = Address { hash, hint };
        match self.find(address, matches) {
            Found::Pinned(node) => SeriesRef::pinned(node),
            other => self.get_slowly(other, address, values),
        }
    }

    /// Finds or creates a series under the lock. See [`Self::get_or_make`].
    pub(super) fn get_locked(&self, values: &[&str]) -> Option<M> {
        self.get_or_make(self.address(values)?, values)
    }

    /// Searches the directory after the thread's cache has failed.
    #[inline(always)]
    fn find(&self, address: Address, matches: impl Fn(&Node<M>) -> bool) -> Found<'_, Node<M>> {
        let hint = self.cacheable.load(Ordering::Relaxed).then_some(address.hint);
        self.directory.find(address.hash, hint, matches)
    }

    #[cold]
    #[inline(never)]
    fn get_slowly<'a>(
        &'a self,
        mut found: Found<'a, Node<M>>,
        address: Address,
        values: &[&str],
    ) -> SeriesRef<'a, M> {
        // A full family answers without taking the lock. But another thread may have filled it with
        // these very labels since the first search, so search again.
        let full = matches!(found, Found::Absent) && self.len() >= self.limit();
        if full {
            found = self.find(address, |node| node.has_values(values));
        }
        let meter = match found {
            Found::Pinned(node) | Found::Briefly(node) => Some(node.meter.clone()),
            Found::Absent if full => return self.turn_away(&self.overflowed),
            Found::Absent | Found::Closed | Found::Unknown => self.get_or_make(address, values),
        };
        meter.map_or(SeriesRef::borrowed(self.overflow()), SeriesRef::owned)
    }

    /// Returns the overflow series, and sets `cause`. It checks first, so that the shared cache
    /// line is written only once.
    #[cold]
    fn turn_away(&self, cause: &AtomicBool) -> SeriesRef<'_, M> {
        if !cause.load(Ordering::Relaxed) {
            cause.store(true, Ordering::Relaxed);
        }
        SeriesRef::borrowed(self.overflow())
    }

    /// `None` if the family is full, or the caller is an allocator that our own code called.
    fn get_or_make(&self, address: Address, values: &[&str]) -> Option<M> {
        let _section = Section::enter(self).filter(|_| !Held::any())?;
        let (key, mut made) = (key_of(values), None);
        // The factory is user code, so the lock is released while it runs, and then taken again.
        loop {
            let answer = self.locked(|state| {
                if let Some(node) = state.find(&key) {
                    return Some(Some(node.meter.clone()));
                }
                if self.len() >= self.limit() {
                    self.overflowed.store(true, Ordering::Relaxed);
                    return Some(None);
                }
                let meter: M = made.take()?;
                state.admit(Node::new(address, key.clone(), meter.clone()));
                Some(Some(meter))
            });
            match answer {
                Some(answer) => return answer,
                None => made = Some((self.make)()),
            }
        }
    }

    /// Removes the series with these labels, and returns whether there was one.
    pub(super) fn remove(&self, values: &[&str]) -> bool {
        let key = key_of(values);
        let node = self.locked(|state| state.find(&key).cloned());
        self.end(node.as_slice(), Ending::Removal) > 0
    }

    /// Removes the series for which `keep` is false. No lock is held while it runs.
    pub(super) fn retain(&self, mut keep: impl FnMut(&Key) -> bool, ending: Ending) {
        let mut nodes: Vec<_> = self.locked(|state| state.live().cloned().collect());
        nodes.retain(|node| !keep(&node.key));
        self.end(&nodes, ending);
    }

    /// Ends these series, and returns how many had not ended meanwhile.
    fn end(&self, nodes: &[Arc<Node<M>>], ending: Ending) -> usize {
        let cores = || nodes.iter().map(|node| node.meter.core());
        // Run the callbacks one last time. If one fails now, there is no reading to lose.
        cores().for_each(|core| drop(core.source().observe(next_stamp())));
        if self.locked(|state| state.readers.iter().any(|reader| reader.stops_at_endings())) {
            // Such a reader gets nothing from the series after this, so wait for record calls in
            // progress.
            let begun = cores().filter_map(|core| Some((core, core.source().begin()?)));
            let mut waiting: Vec<_> = begun.collect();
            wait_until(DEFAULT_TIMEOUT, || {
                waiting.retain(|(core, round)| !core.gather(*round));
                waiting.is_empty()
            });
        }
        let (ended, _freed) = self.locked(|state| {
            let room = state.room(self.limit());
            let ended = nodes.iter().filter(|node| state.end(node, ending, room)).count();
            nodes.iter().for_each(|node| self.directory.forget_closed(node.address.hint));
            (ended, state.sweep_if_due(room))
        });
        ended
    }

    /// The labels and a handle of each live series. Under the lock, none can be freed meanwhile.
    pub(super) fn series(&self) -> Vec<(Key, M)> {
        self.locked(|state| {
            state.live().map(|node| (node.key.clone(), node.meter.clone())).collect()
        })
    }

    pub(super) fn set_role(&self, key: &Key, role: Role) {
        self.locked(|state| state.set_role(key, role));
    }
}

impl<M: Meter> Owner<M> for SeriesSet<M> {
    fn list(&self) -> SeriesList<M> {
        self.locked(State::list)
    }

    fn sweep(&self) -> Freed<M> {
        self.locked(|state| state.sweep(state.room(self.limit())))
    }

    fn notice(&self, found: Notices) {
        if found != Notices::default() {
            self.locked(|state| state.notices = state.notices.and(found));
        }
    }

    fn tidy(&self) {
        let _freed = self.locked(|state| {
            let room = state.room(self.limit());
            state.expire(room);
            state.sweep_if_due(room)
        });
    }
}

impl<M: Meter> Group for SeriesSet<M> {
    fn subscribe(&self, readers: &[Arc<Reader>]) {
        self.locked(|state| state.subscribe(readers));
    }

    fn unsubscribe(&self, reader: &Reader) {
        self.locked(|state| {
            state.readers.retain(|other| other.id != reader.id);
            state.nodes().for_each(|node| node.meter.core().close(reader));
        });
    }

    fn leave(&self, reader: &Reader) {
        self.locked(|state| {
            state.readers.retain(|other| other.id != reader.id);
            let (room, list) = (state.room(self.limit()), state.list());
            reader.leave(&mut list.iter().map(|(node, role)| node.member(*role)), room);
        });
    }

    fn raise_default_limit(&self, limit: usize) {
        self.locked(|_| self.limit.raise_default(limit));
    }

    fn taking_time_unit(&self, nanos: u64) -> Option<Vec<usize>> {
        self.locked(|state| state.nodes().map(|node| node.taking_time_unit(nanos)).collect())
    }

    fn set_time_unit(&self, nanos: u64) {
        self.locked(|state| {
            state.nodes().for_each(|node| node.meter.core().source().set_time_unit(nanos));
            state.time_unit = Some(nanos);
        });
    }

    fn notices(&self) -> Notices {
        Notices::of(WarningKind::SeriesLimit, self.overflowed.load(Ordering::Relaxed))
            .and(Notices::of(WarningKind::LongLabelValue, self.long_value.load(Ordering::Relaxed)))
            .and(self.locked(|state| state.notices))
    }

    fn collection(&self) -> Box<dyn Collection + '_> {
        Pass::boxed(self)
    }
}
