//! The series of a family, and how they are found and made.

mod outside;
mod registered;
mod removal;

use super::directory::{Directory, Pinned, SearchResult};
use super::erased::AnyMeter;
use super::group::{Group, Limit};
use super::lifecycle::State;
use super::meter::Traits;
#[cfg(feature = "metrics")]
use super::series::Sighting;
use super::series::{Address, Hold, LONGEST_VALUE, Node};
use super::words::{hint, matches};
use crate::reader::Key;
use crate::shard::Section;
use crate::sync::{AtomicBool, Held, KeyedHasher, Ordering, PlainMutex, keyed_hasher};
use std::hash::{BuildHasher, Hasher};
use std::sync::Arc;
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
    fn hash<'a>(&self, values: impl IntoIterator<Item = &'a str>) -> Option<u32> {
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
        self.peek(&Key::new(values)).as_ref().map(Sighting::of)
    }

    /// The series with these labels, even if it is absent.
    pub(super) fn peek(&self, key: &Key) -> Option<Arc<Node>> {
        let hash = self.hash(key.values())?;
        self.locked(|state| state.peek(hash, key).cloned())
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
        match self.search_with(hint(values), values, |node| node.has_values(values)) {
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
        let hint = hint(values);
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
        self.find(Address { hash: self.hash(values.iter().copied())?, hint }, matches).pinned()
    }

    /// Finds or creates a series under the lock. See [`Self::get_or_make`].
    pub(super) fn get_locked(&self, values: &[&str]) -> Option<AnyMeter> {
        self.get_or_make(self.hash(values.iter().copied())?, || Key::new(values))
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
        let Some(hash) = self.hash(values.iter().copied()) else {
            return self.turn_away(&self.long_value);
        };
        // A full family answers without taking the lock. But another thread may have filled it with
        // these very labels since the first search, so search again.
        let is_full = self.len() >= self.limit() && !self.has_totals.load(Ordering::Relaxed);
        let meter = match self.directory.find(hash, None, |node| node.has_values(values)) {
            SearchResult::Pinned(node) | SearchResult::Briefly(node) => Some(node.meter.another()),
            SearchResult::Absent if is_full => return self.turn_away(&self.overflowed),
            SearchResult::Absent | SearchResult::Closed | SearchResult::Unknown => {
                self.get_or_make(hash, || Key::new(values))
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
    fn get_or_make(&self, hash: u32, key: impl FnOnce() -> Key) -> Option<AnyMeter> {
        let _section = Section::enter(self).filter(|_| !Held::any())?;
        // Making the key may allocate, so it waits for the section.
        let key = key();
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

    /// The labels and a handle of each live series. Under the lock, none can be freed meanwhile.
    pub(super) fn series(&self) -> Vec<(Key, AnyMeter)> {
        self.locked(|state| {
            state.live().map(|node| (node.key.clone(), node.meter.another())).collect()
        })
    }
}
