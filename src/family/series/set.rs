//! The series of a family, and how they are found and made.

use super::admission::Admissions;
use super::handle::Traits;
use super::lifecycle::Lifecycle;
use super::limit::{Limit, check_value};
use super::node::{Lease, Node, NodeRef};
use crate::family::lookup::{
    Address, Directory, Editor, Entry, Label, Pinned, SearchResult, Words, hint, matches,
};
use crate::notices::{Notices, SharedNotices, WarningKind};
use crate::reader::{Key, Role};
use crate::shard::Section;
use crate::sync::{AtomicBool, HeldLock, KeyedHasher, Lock, Ordering, keyed_hasher};
use std::hash::{BuildHasher, Hasher};
use std::sync::Arc;
use std::time::Duration;

/// The series of one family. The set does not know the type of its instruments, so it is compiled once, in this crate.
pub(crate) struct SeriesSet {
    pub(super) traits: Traits,
    hasher: KeyedHasher,
    directory: Directory<Node>,
    /// Whether series may enter threads' caches. Gauges that can expire may not.
    cacheable: AtomicBool,
    /// Whether some series may be absent. The directory counts absent series, but the limit does not.
    has_totals: AtomicBool,
    pub(super) overflow: NodeRef,
    make: Factory,
    // The remaining fields are behind pointers, so that changing them does not write near what lookups read.
    /// What a report may have to warn about. A series' own notices are added only when a collection visits the
    /// series, or the series ends.
    pub(super) notices: Arc<SharedNotices>,
    pub(super) admissions: Arc<Admissions>,
    lifecycle: Box<Lock<Lifecycle>>,
}

/// Makes a series with this address and these labels.
type Factory = Box<dyn Fn(Address, Key) -> NodeRef + Send + Sync>;

/// Label values with their address, for finding one series many times.
#[cfg(feature = "metrics")]
pub(crate) struct HashedKey {
    address: Address,
    key: Key,
}

/// Labels that are not yet text, and that can be compared with a key as they are. All lookups in one set must use
/// the same implementation, because the implementation's hash and hint decide where a series is stored.
#[cfg(feature = "_opentelemetry")]
pub(crate) trait Wanted {
    /// See [`hint`].
    fn hint(&self) -> u16;
    fn hash(&self, hasher: &KeyedHasher) -> u32;
    fn matches(&self, key: &Key) -> bool;
    /// Whether each name and value is short enough for a key.
    fn fits(&self) -> bool;
    fn key(&self) -> Key;
}

impl SeriesSet {
    /// Every series of the set comes from `make`.
    pub(super) fn new(traits: Traits, make: Factory) -> Arc<Self> {
        let overflow = make(Address::default(), Key::default());
        if let Some(core) = overflow.core() {
            core.keep_total(false);
        }
        let (directory, editor, unlinked) = Editor::new();
        let admissions = Arc::new(Admissions::new(editor));
        let notices = Arc::new(SharedNotices::default());
        let lifecycle = Lifecycle::new(
            traits,
            Arc::clone(&admissions),
            Arc::clone(&notices),
            unlinked,
            overflow.clone(),
        );
        Arc::new(Self {
            traits,
            hasher: keyed_hasher(),
            directory,
            cacheable: AtomicBool::new(true),
            has_totals: AtomicBool::new(false),
            overflow,
            make,
            notices,
            admissions,
            lifecycle: Box::new(Lock::new(lifecycle)),
        })
    }

    /// Locks the life cycle, adds the series that have been created since it was last locked, and runs `work` on
    /// it.
    pub(super) fn with_lifecycle<R>(&self, work: impl FnOnce(&mut Lifecycle) -> R) -> R {
        let mut lifecycle = self.lifecycle.lock();
        lifecycle.catch_up();
        work(&mut lifecycle)
    }

    pub(crate) fn limit(&self) -> &Limit {
        &self.admissions.limit
    }

    pub(crate) fn set_expiry(&self, idle: Option<Duration>) {
        self.cacheable.store(!(self.traits.is_gauge && idle.is_some()), Ordering::Relaxed);
        self.with_lifecycle(|lifecycle| lifecycle.expiry.after = idle);
    }

    /// Must be called before the first series follows an [outside total](crate::reader::Progress).
    pub(crate) fn expect_totals(&self) {
        if !self.has_totals() {
            self.has_totals.store(true, Ordering::Relaxed);
        }
    }

    pub(super) fn has_totals(&self) -> bool {
        self.has_totals.load(Ordering::Relaxed)
    }

    pub(crate) fn len(&self) -> usize {
        self.directory.counts().len()
    }

    #[inline(always)]
    fn hash(&self, values: impl IntoIterator<Item = impl Label>) -> u32 {
        let mut hasher = self.hasher.build_hasher();
        for value in values {
            value.hash(&mut hasher);
        }
        hasher.finish() as u32
    }

    fn address<'a>(
        &self,
        values: impl Iterator<Item = &'a str> + Clone,
    ) -> Result<Address, WarningKind> {
        values.clone().try_for_each(check_value)?;
        Ok(Address { hash: self.hash(values.clone()), hint: hint(values) })
    }

    /// Turns an error into `None`, and adds it to the notices. The error says why some labels have to share the
    /// overflow series.
    fn noted<T>(&self, outcome: Result<T, WarningKind>) -> Option<T> {
        outcome.inspect_err(|&cause| self.notices.add(Notices::of(cause, true))).ok()
    }

    /// `None` if the overflow series has to take these labels, because a value is too long.
    #[cfg(feature = "metrics")]
    pub(crate) fn hashed(&self, key: Key) -> Option<HashedKey> {
        Some(HashedKey { address: self.noted(self.address(key.values()))?, key })
    }

    /// The usual lookup. Every series of the set must have `N` values.
    ///
    /// Only the reading of short values is inlined. With a few dozen call sites, copies of the rest of the lookup
    /// would cost more in instruction cache misses than the call does.
    #[inline(always)]
    pub(super) fn get<const N: usize>(&self, values: [&str; N]) -> Lease<'_> {
        if !values.iter().all(|value| Words::can_hold(value)) {
            // Borrowing a copy of `values` lets the call site write them to the stack only on this path.
            return self.get_long(&{ values });
        }
        let mut words = [Words::default(); N];
        for at in 0..N {
            words[at] = Words::of(values[at]);
        }
        self.get_short(hint(words), &words)
    }

    #[inline(never)]
    fn get_short<const N: usize>(&self, hint: u16, values: &[Words; N]) -> Lease<'_> {
        self.get_cached(hint, values)
    }

    #[inline(never)]
    fn get_long<const N: usize>(&self, values: &[&str; N]) -> Lease<'_> {
        if values.iter().any(|value| check_value(value).is_err()) {
            return self.get_slowly(values);
        }
        self.get_cached(hint(values.iter().copied()), values)
    }

    /// A cache hit makes few stores, because stores queue up behind the caller's own cache misses. So the code for
    /// a miss is in a separate function, [`Self::get_further`].
    #[inline(always)]
    fn get_cached<const N: usize>(&self, hint: u16, values: &[impl Label; N]) -> Lease<'_> {
        let first = self.directory.recall_first(
            hint,
            #[inline(always)]
            |node| matches(&node.key, values),
        );
        match first {
            Some(node) => node.into(),
            None => self.get_further(hint, values),
        }
    }

    #[inline(never)]
    fn get_further<const N: usize>(&self, hint: u16, values: &[impl Label; N]) -> Lease<'_> {
        let address = Address { hash: self.hash(values.iter().copied()), hint };
        if let Some(node) = self.search(address).filter(|node| matches(&node.key, values)) {
            return node.into();
        }
        let mut rooms = [[0; Words::BYTES]; N];
        let mut texts = [""; N];
        for (at, room) in rooms.iter_mut().enumerate() {
            texts[at] = values[at].text(room);
        }
        self.get_slowly(&texts)
    }

    /// As [`Self::get`], for any number of values.
    #[cfg(feature = "metrics")]
    #[inline]
    pub(super) fn get_by_key(&self, wanted: &HashedKey) -> Lease<'_> {
        self.search_key(wanted).map_or_else(
            || self.find_or_make(wanted.address, &|key| *key == wanted.key, &|| wanted.key.clone()),
            Lease::from,
        )
    }

    /// The series with these labels, or `None` if finding or creating the series would take a lock.
    #[cfg(feature = "metrics")]
    #[inline]
    pub(crate) fn search_key(&self, wanted: &HashedKey) -> Option<Pinned<'_, Node>> {
        self.search(wanted.address).filter(|node| node.key == wanted.key)
    }

    /// The series with these labels, or `None` if finding or creating the series would take a lock.
    #[cfg(feature = "_opentelemetry")]
    #[inline(always)]
    pub(super) fn search_wanted(&self, wanted: &(impl Wanted + ?Sized)) -> Option<Lease<'_>> {
        let hint = wanted.hint();
        let cached = self.directory.recall_first(hint, |node| wanted.matches(&node.key));
        let found = cached.or_else(|| {
            let address = Address { hash: wanted.hash(&self.hasher), hint };
            self.search(address).filter(|node| wanted.matches(&node.key))
        });
        found.map(Lease::from)
    }

    /// Finds or creates the series with these labels.
    #[cfg(feature = "_opentelemetry")]
    pub(super) fn get_wanted(&self, wanted: &dyn Wanted) -> Lease<'_> {
        // A record call that gives an attribute's name twice always comes here. This search lets it use the
        // thread's cache, so that such calls do not contend for the series' reference count.
        if let Some(series) = self.search_wanted(wanted) {
            return series;
        }
        if !wanted.fits() {
            self.notices.add(Notices::of(WarningKind::LongLabelValue, true));
            return self.overflow_lease();
        }
        let address = Address { hash: wanted.hash(&self.hasher), hint: wanted.hint() };
        self.find_or_make(address, &|key| wanted.matches(key), &|| wanted.key())
    }

    /// Finds a series by its hash alone, so the caller has to compare the labels. If two series have the same hash,
    /// this may return the wrong one, and the caller then needs [`Self::find_or_make`].
    #[inline(never)]
    fn search(&self, address: Address) -> Option<Pinned<'_, Node>> {
        let may_cache = self.cacheable.load(Ordering::Relaxed);
        self.directory.search(address, may_cache, |node| node.hash == address.hash).pinned()
    }

    /// The lookup for labels whose series a search could not find or could not pin.
    #[cold]
    #[inline(never)]
    fn get_slowly(&self, values: &[&str]) -> Lease<'_> {
        let Some(address) = self.noted(self.address(values.iter().copied())) else {
            return self.overflow_lease();
        };
        let matches = |key: &Key| key.values().eq(values.iter().copied());
        self.find_or_make(address, &matches, &|| Key::new(values))
    }

    /// A lease of the overflow series. All threads may be using that series, so the lease is a pin if possible, and
    /// the threads need not contend for the reference count.
    fn overflow_lease(&self) -> Lease<'_> {
        self.directory
            .pin_unlisted(&self.overflow)
            .map_or_else(|| self.overflow.lease(), Lease::from)
    }

    fn find_or_make(
        &self,
        address: Address,
        matches: &dyn Fn(&Key) -> bool,
        key: &dyn Fn() -> Key,
    ) -> Lease<'_> {
        let counts = self.directory.counts();
        let is_full = match self.directory.search(address, false, |node| matches(&node.key)) {
            SearchResult::Pinned(node) | SearchResult::Briefly(node) => return node.lease(),
            // If the counts have not changed, the family had this many series throughout the search that missed the
            // labels. So a full family can return the overflow series without the lock.
            SearchResult::NotFound if self.directory.counts() == counts && !self.has_totals() => {
                self.noted(self.limit().check_room(counts.len())).is_none()
            }
            SearchResult::NotFound | SearchResult::Closed | SearchResult::Unknown => false,
        };
        let made = if is_full { None } else { self.get_or_make(address, key) };
        made.unwrap_or_else(|| self.overflow_lease())
    }

    /// Finds or creates a series under the lock of admissions, so that the thread needs no row. `key` gives the key
    /// of the `values`. `None` stands for the overflow series.
    pub(super) fn get_locked<'a>(
        &self,
        values: impl Iterator<Item = &'a str> + Clone,
        key: &dyn Fn() -> Key,
    ) -> Option<Lease<'static>> {
        self.get_or_make(self.noted(self.address(values))?, key)
    }

    /// Finds or creates a series under the lock of admissions. Returns `None` if the family is full. It also does
    /// if creating a series is not safe, as when the caller is the family's own factory, or a global allocator that
    /// this crate has called.
    fn get_or_make(&self, address: Address, key: &dyn Fn() -> Key) -> Option<Lease<'static>> {
        let _section = Section::enter(self).filter(|_| !HeldLock::any())?;
        // Making the key may allocate, so the key is made only inside the `Section`, which guards against
        // recursion.
        let key = key();
        let mut made = None;
        // The factory is user code, so the lock is released while it runs, and then taken again.
        loop {
            let outcome = self.admissions.locked(|table| {
                let known = table.peek(address.hash, &key);
                if known.as_ref().is_none_or(|node| node.role() == Role::Absent) {
                    self.limit().check_room(table.len())?;
                }
                match (&known, &made) {
                    (Some(node), _) if node.mark().is_closed() => table.reopen(node),
                    (None, Some(node)) => table.admit(node),
                    _ => {}
                }
                Ok(known.as_ref().or(made.as_ref()).map(|node| node.lease()))
            });
            match self.noted(outcome)? {
                Some(handle) => return Some(handle),
                None => made = Some((self.make)(address, key.clone())),
            }
        }
    }

    /// The series with these labels, even if it is absent.
    pub(super) fn peek(&self, key: &Key) -> Option<NodeRef> {
        let hash = self.address(key.values()).ok()?.hash;
        self.admissions.locked(|table| table.peek(hash, key))
    }

    /// The live series, sorted by their labels. The lock of the life cycle keeps them from ending while their
    /// leases are taken.
    pub(super) fn series(&self) -> Vec<Lease<'static>> {
        self.with_lifecycle(|lifecycle| lifecycle.live().map(|node| node.lease()).collect())
    }
}
