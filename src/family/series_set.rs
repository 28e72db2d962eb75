//! The series of a family: finding and making them, and what a registry asks of them.

use super::answers::Answers;
use super::directory::{Directory, Pinned, SearchResult};
use super::erased::AnyMeter;
use super::group::{Group, Limit};
use super::lifecycle::State;
use super::meter::Traits;
use super::roster::SeriesList;
#[cfg(feature = "metrics")]
use super::series::Sighting;
use super::series::{Address, Freed, Hold, LONGEST_VALUE, Node};
use super::totals::{Feed, Totals};
use super::words::{Words, matches};
use crate::notices::{Notices, WarningKind};
use crate::reader::{DEFAULT_TIMEOUT, Ending, Key, MetricReader, Moment, next_stamp};
use crate::shard::Section;
use crate::sync::{AtomicBool, Held, KeyedHasher, Ordering, PlainMutex, keyed_hasher, wait_until};
use std::hash::{BuildHasher, Hasher};
use std::sync::{Arc, Weak};
use std::time::Duration;

pub(crate) struct SeriesSet {
    pub(super) traits: Traits,
    hasher: KeyedHasher,
    directory: Directory<Node>,
    limit: Limit,
    /// Whether series may enter threads' caches. Gauges that can expire may not.
    cacheable: AtomicBool,
    /// Whether some series may be absent. The directory counts those, but the limit does not.
    has_totals: AtomicBool,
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
    made.state().join_family();
    made
}

pub(super) fn values_of<const N: usize>(key: &Key) -> [&str; N] {
    let mut values = key.values();
    std::array::from_fn(|_| values.next().unwrap_or_default())
}

impl SeriesSet {
    /// Every instrument of the set comes from `make`.
    pub(super) fn new(traits: Traits, make: Factory) -> Arc<Self> {
        let (directory, editor) = Directory::new();
        let overflow = Node::new(0, Key::default(), make_series(&make));
        if let Some(core) = overflow.core() {
            core.keep_total(false);
        }
        Arc::new(Self {
            traits,
            hasher: keyed_hasher(),
            directory,
            limit: Limit::new(),
            cacheable: AtomicBool::new(true),
            has_totals: AtomicBool::new(false),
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

    pub(crate) fn set_expiry(&self, idle: Option<Duration>) {
        self.cacheable.store(!(self.traits.is_gauge && idle.is_some()), Ordering::Relaxed);
        self.locked(|state| state.expiry.after = idle);
    }

    pub(super) fn len(&self) -> usize {
        self.directory.len()
    }

    pub(super) fn overflow(&self) -> &AnyMeter {
        &self.overflow.meter
    }

    /// `None` if a value is too long.
    #[inline(always)]
    fn hash(&self, values: &[&str]) -> Option<u32> {
        let mut hasher = self.hasher.build_hasher();
        for value in values {
            if value.len() > LONGEST_VALUE {
                return None;
            }
            // This hasher mixes in the length, so ("ab", "c") and ("a", "bc") differ.
            hasher.write(value.as_bytes());
        }
        Some(hasher.finish() as u32)
    }

    /// Notes where the live series with these values is, if there is one.
    #[cfg(feature = "metrics")]
    pub(crate) fn sight(&self, values: &[&str]) -> Option<Sighting> {
        self.peek(values).as_ref().map(Sighting::of)
    }

    fn peek(&self, values: &[&str]) -> Option<Arc<Node>> {
        let hash = self.hash(values)?;
        let key = Key::new(values);
        self.locked(|state| state.peek(hash, &key).cloned())
    }

    /// The series that was sighted, unless it has ended or is about to.
    #[cfg(feature = "metrics")]
    #[inline(always)]
    pub(super) fn get_again(&self, sighting: &Sighting) -> Option<Hold<'_>> {
        let matches = |node: &Node| sighting.is(node);
        let find = || self.find(sighting.address, matches).pinned();
        self.directory.recall(sighting.address.hint, matches).or_else(find).map(Hold::Pinned)
    }

    /// The usual lookup. Every series of the set must have `N` values.
    #[inline(always)]
    pub(super) fn get<const N: usize>(&self, values: [&str; N]) -> Hold<'_> {
        match self.search(&values) {
            Some(node) => Hold::Pinned(node),
            None => self.get_slowly(&values),
        }
    }

    /// Like [`Self::get`], for any number of values.
    #[cfg(feature = "metrics")]
    pub(super) fn get_by_text(&self, values: &[&str]) -> Hold<'_> {
        match self.search_with(Words::hint(values), values, |node| node.has_values(values)) {
            Some(node) => Hold::Pinned(node),
            None => self.get_slowly(values),
        }
    }

    /// It is not inlined, because it is over 1 KB of code. With a few dozen call sites, copies would
    /// cost more in instruction cache misses than the call does.
    ///
    /// A cache hit makes few stores, because stores queue up behind the caller's own cache misses. That
    /// is why the values are read twice, instead of being kept on the stack as words, and why the result
    /// fits in two registers.
    #[inline(never)]
    fn search<const N: usize>(&self, values: &[&str; N]) -> Option<Pinned<'_, Node>> {
        let hint = Words::hint(values);
        let first = self.directory.recall_first(
            hint,
            #[inline(always)]
            |node| matches(&node.key, values),
        );
        first.or_else(|| self.search_further(hint, values))
    }

    #[inline(never)]
    fn search_further<const N: usize>(
        &self,
        hint: u64,
        values: &[&str; N],
    ) -> Option<Pinned<'_, Node>> {
        self.search_with(
            hint,
            values,
            #[inline(always)]
            |node| matches(&node.key, values),
        )
    }

    /// Tries the thread's cache, and then the directory.
    #[inline(always)]
    fn search_with(
        &self,
        hint: u64,
        values: &[&str],
        matches: impl Fn(&Node) -> bool + Copy,
    ) -> Option<Pinned<'_, Node>> {
        if let Some(node) = self.directory.recall(hint, matches) {
            return Some(node);
        }
        self.find(Address { hash: self.hash(values)?, hint }, matches).pinned()
    }

    /// Finds or creates a series under the lock. See [`Self::get_or_make`].
    pub(super) fn get_locked(&self, values: &[&str]) -> Option<AnyMeter> {
        self.get_or_make(self.hash(values)?, values)
    }

    /// Searches the directory after the thread's cache has failed.
    #[inline(always)]
    fn find(&self, address: Address, matches: impl Fn(&Node) -> bool) -> SearchResult<'_, Node> {
        let hint = self.cacheable.load(Ordering::Relaxed).then_some(address.hint);
        self.directory.find(address.hash, hint, matches)
    }

    /// For a series that a search could not pin.
    #[cold]
    #[inline(never)]
    fn get_slowly(&self, values: &[&str]) -> Hold<'_> {
        let Some(hash) = self.hash(values) else { return self.turn_away(&self.long_value) };
        // A full family answers without taking the lock. But another thread may have filled it with
        // these very labels since the first search, so search again.
        let is_full = self.len() >= self.limit() && !self.has_totals.load(Ordering::Relaxed);
        let meter = match self.directory.find(hash, None, |node| node.has_values(values)) {
            SearchResult::Pinned(node) | SearchResult::Briefly(node) => Some(node.meter.another()),
            SearchResult::Absent if is_full => return self.turn_away(&self.overflowed),
            SearchResult::Absent | SearchResult::Closed | SearchResult::Unknown => {
                self.get_or_make(hash, values)
            }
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
    fn get_or_make(&self, hash: u32, values: &[&str]) -> Option<AnyMeter> {
        let _section = Section::enter(self).filter(|_| !Held::any())?;
        let key = Key::new(values);
        let mut made = None;
        // The factory is user code, so the lock is released while it runs, and then taken again.
        loop {
            let answer = self.locked(|state| {
                if let Some(node) = state.find(hash, &key, self.limit()) {
                    return Some(Some(node.meter.another()));
                }
                if state.len() >= self.limit() {
                    self.overflowed.store(true, Ordering::Relaxed);
                    return Some(None);
                }
                let meter: AnyMeter = made.take()?;
                state.admit(Node::new(hash, key.clone(), meter.another()));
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
        self.remove_all(self.peek(values).as_slice()) > 0
    }

    /// Removes the series for which `keep` is false. No lock is held while it runs.
    pub(super) fn retain(&self, keep: &mut dyn FnMut(&Node) -> bool) {
        self.remove_all(&self.select(&mut |node| !keep(node)));
    }

    /// The series for which `is_wanted` is true. No lock is held while it runs.
    pub(super) fn select(&self, is_wanted: &mut dyn FnMut(&Node) -> bool) -> Vec<Arc<Node>> {
        let mut nodes: Vec<_> = self.locked(|state| state.live().cloned().collect());
        nodes.retain(|node| is_wanted(node));
        nodes
    }

    /// Ends these series, and returns how many had not ended meanwhile.
    fn remove_all(&self, nodes: &[Arc<Node>]) -> usize {
        let cores = || nodes.iter().filter_map(|node| node.core());
        self.observe_last(nodes);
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
            let ended = nodes.iter().filter(|node| state.end(node, Ending::Removal, room)).count();
            self.directory.forget_closed();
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

    /// Gives the totals of series that are about to be removed to every registry that follows them.
    fn observe_last(&self, nodes: &[Arc<Node>]) {
        let feeds: Vec<_> =
            self.locked(|state| state.feeds.iter().filter_map(Weak::upgrade).collect());
        if feeds.is_empty() {
            return;
        }
        for node in nodes {
            let crate::instrument::State::Callback(callback) = node.state() else { continue };
            let began = next_stamp();
            // If the callback fails now, there is no total to lose.
            let total = callback.observe(began).ok();
            for feed in &feeds {
                feed.take_last(&node.key, total, began, self.limit());
            }
        }
    }
}

/// For a set of counters that follow [outside totals](crate::reader::Progress).
impl SeriesSet {
    /// Must be called before the first series follows a total.
    pub(crate) fn expect_totals(&self) {
        if !self.has_totals.load(Ordering::Relaxed) {
            self.has_totals.store(true, Ordering::Relaxed);
        }
    }

    /// Finds or creates a series. `None` means that the overflow series has to take its samples.
    pub(super) fn get_by_key(&self, key: &Key) -> Option<AnyMeter> {
        let values: Vec<&str> = key.values().collect();
        if self.hash(&values).is_none() {
            self.turn_away(&self.long_value);
        }
        self.get_locked(&values)
    }

    /// The number of series that are not absent.
    pub(super) fn present(&self) -> usize {
        self.locked(|state| state.len())
    }

    /// The series with these labels, even if it is absent.
    pub(super) fn peek_by_key(&self, key: &Key) -> Option<Arc<Node>> {
        self.peek(&Vec::from_iter(key.values()))
    }

    /// Makes these series [absent](crate::reader::Role::Absent), unless they are or have ended.
    pub(super) fn make_absent(&self, nodes: &[Arc<Node>]) {
        let _freed = self.locked(|state| {
            let room = state.room(self.limit());
            for node in nodes {
                state.make_absent(node, room);
            }
            state.sweep_if_due(room)
        });
    }

    /// Forgets what there was to warn about, because another instrument has taken the set over.
    pub(super) fn clear_notices(&self) {
        self.overflowed.store(false, Ordering::Relaxed);
        self.long_value.store(false, Ordering::Relaxed);
        self.locked(|state| state.notices = Notices::default());
    }
}

impl Group for SeriesSet {
    fn traits(&self) -> Traits {
        self.traits
    }

    fn began(&self) -> Moment {
        self.overflow.state().began()
    }

    fn list(&self) -> SeriesList {
        self.locked(State::list)
    }

    fn sweep(&self) -> Freed {
        self.directory.forget_closed();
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

    fn subscribe(&self, readers: &[Arc<MetricReader>]) {
        self.locked(|state| state.subscribe(readers));
    }

    fn unsubscribe(&self, reader: &MetricReader) {
        self.locked(|state| {
            state.readers.retain(|other| other.id != reader.id);
            for core in state.nodes().filter_map(|node| node.core()) {
                core.close(reader);
            }
        });
    }

    fn leave(&self, reader: &MetricReader) {
        self.locked(|state| {
            state.readers.retain(|other| other.id != reader.id);
            let room = state.room(self.limit());
            let list = state.list();
            reader.leave(&mut list.iter().filter_map(|(node, role)| node.member(role)), room);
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
            for node in state.nodes() {
                node.set_time_unit(nanos);
            }
            state.time_unit = Some(nanos);
        });
    }

    fn notices(&self) -> Notices {
        Notices::of(WarningKind::SeriesLimit, self.overflowed.load(Ordering::Relaxed))
            .and(Notices::of(WarningKind::LongLabelValue, self.long_value.load(Ordering::Relaxed)))
            .and(self.locked(|state| state.notices))
    }

    fn observe(&self, began: u64, follows_handles: bool) -> Result<Answers, String> {
        let answers = Answers::of(&self.list(), self.traits, began, follows_handles);
        // Removed series that are held come on top of the limit.
        Ok(Answers { limit: self.limit().max(answers.values.len()), ..answers })
    }

    fn connect(&self, feed: &Arc<Feed>) {
        self.locked(|state| {
            state.feeds.retain(|feed| feed.strong_count() > 0);
            state.feeds.push(Arc::downgrade(feed));
        });
    }

    fn into_totals(self: Arc<Self>) -> Option<Arc<Totals>> {
        self.has_totals.load(Ordering::Relaxed).then(|| Totals::of(self))
    }
}
