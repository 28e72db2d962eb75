//! The series of a family: finding and making them, and what a registry asks of them.

use super::directory::{Directory, Found};
use super::erased::AnyMeter;
use super::group::{Collection, Group, Limit};
use super::lifecycle::State;
use super::meter::Traits;
use super::pass::{Owner, Pass};
#[cfg(feature = "metrics")]
use super::series::Sighting;
use super::series::{Address, Freed, Hold, LONGEST_VALUE, Node, SeriesList};
use super::words::Words;
use crate::notices::{Notices, WarningKind};
use crate::reader::{DEFAULT_TIMEOUT, Ending, Key, Reader, Role, next_stamp};
use crate::shard::{Held, Section};
use crate::sync::{AtomicBool, KeyedHasher, Ordering, PlainMutex, keyed_hasher, wait_until};
use std::hash::{BuildHasher, Hasher};
use std::sync::Arc;
use std::time::Duration;

pub(crate) struct SeriesSet {
    traits: Traits,
    hasher: KeyedHasher,
    directory: Directory<Node>,
    limit: Limit,
    /// Whether series may enter threads' caches. Gauges that can expire may not.
    cacheable: AtomicBool,
    overflowed: AtomicBool,
    long_value: AtomicBool,
    overflow: Arc<Node>,
    make: Factory,
    /// Behind a pointer, so that locking it does not write near what look-ups read.
    state: Box<PlainMutex<State>>,
}

type Factory = Box<dyn Fn() -> AnyMeter + Send + Sync>;

fn make_series(make: &Factory) -> AnyMeter {
    let made = make();
    made.core().source().join_family();
    made
}

pub(super) fn key_of(values: &[&str]) -> Key {
    values.iter().map(|&value| value.into()).collect()
}

pub(super) fn values_of<const N: usize>(key: &Key) -> [&str; N] {
    std::array::from_fn(|at| &*key[at])
}

impl SeriesSet {
    /// Every instrument of the set comes from `make`.
    pub(super) fn new(traits: Traits, make: Factory) -> Arc<Self> {
        let (directory, editor) = Directory::new();
        let overflow = Node::new(Address::default(), Key::default(), make_series(&make));
        overflow.core().keep_total(false);
        Arc::new(Self {
            traits,
            hasher: keyed_hasher(),
            directory,
            limit: Limit::new(),
            cacheable: AtomicBool::new(true),
            overflowed: AtomicBool::new(false),
            long_value: AtomicBool::new(false),
            overflow: Arc::clone(&overflow),
            make,
            state: Box::new(PlainMutex::new(State::new(traits, editor, overflow))),
        })
    }

    pub(crate) fn group(self: &Arc<Self>) -> Arc<dyn Group> {
        self.clone()
    }

    fn locked<R>(&self, work: impl FnOnce(&mut State) -> R) -> R {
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
        self.cacheable.store(!self.traits.is_gauge, Ordering::Relaxed);
        self.locked(|state| state.expiry = Some(idle));
    }

    pub(super) fn len(&self) -> usize {
        self.directory.len()
    }

    pub(super) fn overflow(&self) -> &AnyMeter {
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

    /// Notes where the live series with these values is, if there is one.
    #[cfg(feature = "metrics")]
    pub(crate) fn sight(&self, values: &[&str]) -> Option<Sighting> {
        let key = key_of(values);
        self.locked(|state| state.find(&key).map(Sighting::of))
    }

    /// The series that was sighted, unless it has ended or is about to.
    #[cfg(feature = "metrics")]
    #[inline(always)]
    pub(super) fn get_again(&self, sighting: &Sighting) -> Option<Hold<'_>> {
        let matches = |node: &Node| sighting.is(node);
        let find = || match self.find(sighting.address, matches) {
            Found::Pinned(node) => Some(node),
            _ => None,
        };
        self.directory.recall(sighting.address.hint, matches).or_else(find).map(Hold::Pinned)
    }

    /// The usual lookup. Every series of the set must have `N` values.
    ///
    /// It is not inlined, because it is nearly 2 KB of code. With a few dozen call sites, copies would
    /// cost more in instruction cache misses than the call does.
    ///
    /// A cache hit makes few stores, because stores queue up behind the caller's own cache misses. That
    /// is why the words are computed twice, instead of being kept on the stack.
    #[inline(never)]
    pub(super) fn get<const N: usize>(&self, values: [&str; N]) -> Hold<'_> {
        let hint = Words::hint(&values);
        match self.directory.recall_first(
            hint,
            #[inline(always)]
            |node| node.is(&values),
        ) {
            Some(node) => Hold::Pinned(node),
            None => {
                std::hint::cold_path();
                self.get_otherwise(hint, &values)
            }
        }
    }

    #[inline(never)]
    fn get_otherwise<const N: usize>(&self, hint: u64, values: &[&str; N]) -> Hold<'_> {
        self.get_matching(hint, values, |node| node.is(values))
    }

    /// Like [`Self::get`], for any number of values.
    #[cfg(feature = "metrics")]
    pub(super) fn get_by_text(&self, values: &[&str]) -> Hold<'_> {
        self.get_matching(Words::hint(values), values, |node| node.has_values(values))
    }

    /// Tries the thread's cache, then the directory, and then the lock.
    #[inline(always)]
    fn get_matching(
        &self,
        hint: u64,
        values: &[&str],
        matches: impl Fn(&Node) -> bool + Copy,
    ) -> Hold<'_> {
        if let Some(node) = self.directory.recall(hint, matches) {
            return Hold::Pinned(node);
        }
        let Some(hash) = self.hash(values) else { return self.turn_away(&self.long_value) };
        let address = Address { hash, hint };
        match self.find(address, matches) {
            Found::Pinned(node) => Hold::Pinned(node),
            other => self.get_slowly(other, address, values),
        }
    }

    /// Finds or creates a series under the lock. See [`Self::get_or_make`].
    pub(super) fn get_locked(&self, values: &[&str]) -> Option<AnyMeter> {
        let address = Address { hash: self.hash(values)?, hint: Words::hint(values) };
        self.get_or_make(address, values)
    }

    /// Searches the directory after the thread's cache has failed.
    #[inline(always)]
    fn find(&self, address: Address, matches: impl Fn(&Node) -> bool) -> Found<'_, Node> {
        let hint = self.cacheable.load(Ordering::Relaxed).then_some(address.hint);
        self.directory.find(address.hash, hint, matches)
    }

    #[cold]
    #[inline(never)]
    fn get_slowly<'a>(
        &'a self,
        mut found: Found<'a, Node>,
        address: Address,
        values: &[&str],
    ) -> Hold<'a> {
        // A full family answers without taking the lock. But another thread may have filled it with
        // these very labels since the first search, so search again.
        let full = matches!(found, Found::Absent) && self.len() >= self.limit();
        if full {
            found = self.find(address, |node| node.has_values(values));
        }
        let meter = match found {
            Found::Pinned(node) | Found::Briefly(node) => Some(node.meter.another()),
            Found::Absent if full => return self.turn_away(&self.overflowed),
            Found::Absent | Found::Closed | Found::Unknown => self.get_or_make(address, values),
        };
        meter.map_or(Hold::Borrowed(self.overflow()), Hold::Owned)
    }

    /// Returns the overflow series, and sets `cause`. It checks first, so that the shared cache
    /// line is written only once.
    #[cold]
    fn turn_away(&self, cause: &AtomicBool) -> Hold<'_> {
        if !cause.load(Ordering::Relaxed) {
            cause.store(true, Ordering::Relaxed);
        }
        Hold::Borrowed(self.overflow())
    }

    /// `None` if the family is full, or the caller is an allocator that our own code called.
    fn get_or_make(&self, address: Address, values: &[&str]) -> Option<AnyMeter> {
        let _section = Section::enter(self).filter(|_| !Held::any())?;
        let (key, mut made) = (key_of(values), None);
        // The factory is user code, so the lock is released while it runs, and then taken again.
        loop {
            let answer = self.locked(|state| {
                if let Some(node) = state.find(&key) {
                    return Some(Some(node.meter.another()));
                }
                if self.len() >= self.limit() {
                    self.overflowed.store(true, Ordering::Relaxed);
                    return Some(None);
                }
                let meter: AnyMeter = made.take()?;
                state.admit(Node::new(address, key.clone(), meter.another()));
                Some(Some(meter))
            });
            match answer {
                Some(answer) => return answer,
                None => made = Some(make_series(&self.make)),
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
    pub(super) fn retain(&self, keep: &mut dyn FnMut(&Key) -> bool, ending: Ending) {
        let mut nodes: Vec<_> = self.locked(|state| state.live().cloned().collect());
        nodes.retain(|node| !keep(&node.key));
        self.end(&nodes, ending);
    }

    /// Ends these series, and returns how many had not ended meanwhile.
    fn end(&self, nodes: &[Arc<Node>], ending: Ending) -> usize {
        let cores = || nodes.iter().map(|node| node.core());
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
    pub(super) fn series(&self) -> Vec<(Key, AnyMeter)> {
        self.locked(|state| {
            state.live().map(|node| (node.key.clone(), node.meter.another())).collect()
        })
    }

    pub(super) fn set_role(&self, key: &Key, role: Role) {
        self.locked(|state| state.set_role(key, role));
    }
}

impl Owner for SeriesSet {
    fn list(&self) -> SeriesList {
        self.locked(State::list)
    }

    fn sweep(&self) -> Freed {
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

impl Group for SeriesSet {
    fn subscribe(&self, readers: &[Arc<Reader>]) {
        self.locked(|state| state.subscribe(readers));
    }

    fn unsubscribe(&self, reader: &Reader) {
        self.locked(|state| {
            state.readers.retain(|other| other.id != reader.id);
            state.nodes().for_each(|node| node.core().close(reader));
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
            state.nodes().for_each(|node| node.core().source().set_time_unit(nanos));
            state.time_unit = Some(nanos);
        });
    }

    fn notices(&self) -> Notices {
        Notices::of(WarningKind::SeriesLimit, self.overflowed.load(Ordering::Relaxed))
            .and(Notices::of(WarningKind::LongLabelValue, self.long_value.load(Ordering::Relaxed)))
            .and(self.locked(|state| state.notices))
    }

    fn collection(&self) -> Box<dyn Collection + '_> {
        Pass::boxed(self, self.traits)
    }
}
