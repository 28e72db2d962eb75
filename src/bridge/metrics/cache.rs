//! Each thread's cache of handles, which lets a macro call run without taking a lock or writing to
//! a shared cache line.
//!
//! It uses the standard library's thread-local storage, which can tell when it has been destroyed.

use super::series::{Handle, ResolvedKey};
use crate::family::FREED_SERIES;
use crate::sync::{KeyedHasher, keyed_hasher};
use std::cell::RefCell;
use std::collections::HashMap;
use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

/// The most memory that one thread's cache may take.
const MOST_BYTES: usize = 8 << 20;
/// What an entry takes besides its key.
const ENTRY_BYTES: usize = 512;
const FEWEST_TO_SWEEP: usize = 256;

thread_local! {
    static CACHE: RefCell<Option<Cache>> = const { RefCell::new(None) };
}

/// How many owners have been dropped.
static DEPARTURES: AtomicU64 = AtomicU64::new(0);

/// A [`CacheKey`] as the cache stores it.
pub(super) enum KeptKey {
    V25(metrics::Key),
    #[cfg(feature = "metrics-0-24")]
    V24(metrics_0_24::Key),
    Description(Box<str>, Option<&'static str>, Box<str>),
}

/// A key that can be looked up in the cache.
pub(super) trait CacheKey {
    fn hash(&self) -> u64;
    /// A second hash, for when another key already has the first one's place. The facade's own hash
    /// has no secret key, and collides for label values as simple as `2` and `22`.
    fn second_hash(&self, hasher: &KeyedHasher) -> u64;
    fn kept(&self) -> KeptKey;
    fn is(&self, kept: &KeptKey) -> bool;
    /// An upper bound on the memory that the key takes in the cache.
    fn bytes(&self) -> usize;
}

/// A metric's description. It is cached because a macro call with a `description:` repeats it every
/// time.
pub(super) struct Description<'a> {
    pub(super) name: &'a str,
    /// The facade's name for the unit.
    pub(super) unit: Option<&'static str>,
    pub(super) help: &'a str,
}

impl CacheKey for Description<'_> {
    /// Hashes only the name, so that a new description replaces the last.
    fn hash(&self) -> u64 {
        KeyedHasher::fixed().hash_one(self.name)
    }

    fn second_hash(&self, _: &KeyedHasher) -> u64 {
        self.hash()
    }

    fn kept(&self) -> KeptKey {
        KeptKey::Description(self.name.into(), self.unit, self.help.into())
    }

    fn is(&self, kept: &KeptKey) -> bool {
        matches!(kept, KeptKey::Description(name, unit, help)
            if (&**name, *unit, &**help) == (self.name, self.unit, self.help))
    }

    fn bytes(&self) -> usize {
        self.name.len() + self.help.len()
    }
}

/// Identifies one recorder's entries in every thread's cache.
#[derive(Default)]
pub(super) struct Owner(Arc<()>);

/// The key of a cache entry. The first part is the owner's address plus a *shelf*, which is a small
/// number for the type of entry. The address cannot be reused while entries refer to it. The second
/// part is the hash of the facade's key.
type Place = (usize, u64);

struct Cache {
    entries: HashMap<Place, Entry, KeyedHasher>,
    bytes: usize,
    sweep_at: usize,
    departures: u64,
    /// [`FREED_SERIES`] at the last sweep.
    freed: usize,
}

struct Entry {
    key: KeptKey,
    resolved: ResolvedKey,
    owner: Weak<()>,
    bytes: usize,
}

impl Owner {
    /// The shelf for descriptions. The shelves before it are for the three types of metric in each
    /// of the facade's two versions.
    const DESCRIPTIONS: usize = 6;

    /// Runs `describe`, unless it would repeat this thread's last description of that name.
    pub(super) fn describe(&self, description: &Description<'_>, describe: impl FnOnce()) {
        self.handle(Self::DESCRIPTIONS, description, || {
            describe();
            ResolvedKey::nothing().useful_while(|| true)
        });
    }

    /// Returns this thread's handle for `key`. If there is none, it calls `find`.
    #[inline]
    pub(super) fn handle(
        &self,
        shelf: usize,
        key: &impl CacheKey,
        find: impl FnOnce() -> ResolvedKey,
    ) -> Arc<Handle> {
        let place = (Arc::as_ptr(&self.0).addr() + shelf, key.hash());
        let hit = |cache: &Cache| cache.get(place, key).filter(|_| !cache.may_be_mostly_dead());
        look(hit).unwrap_or_else(|| self.miss(place, key, find))
    }

    #[cold]
    #[inline(never)]
    fn miss(
        &self,
        place: Place,
        key: &impl CacheKey,
        find: impl FnOnce() -> ResolvedKey,
    ) -> Arc<Handle> {
        change(|cache| {
            if let Some(cache) = cache
                && cache.may_be_mostly_dead()
            {
                cache.sweep();
            }
        });
        let either = |cache: &Cache| {
            cache.get(place, key).or_else(|| cache.get(cache.second_place(place, key), key))
        };
        if let Some(handle) = look(either) {
            return handle;
        }
        let resolved = find();
        let handle = Arc::clone(&resolved.handle);
        let bytes = ENTRY_BYTES + key.bytes();
        if bytes <= MOST_BYTES / FEWEST_TO_SWEEP {
            let entry = Entry { key: key.kept(), resolved, owner: Arc::downgrade(&self.0), bytes };
            change(|cache| {
                let cache = cache.get_or_insert_with(Cache::new);
                let taken = cache.entries.get(&place).is_some_and(|rival| !key.is(&rival.key));
                cache.insert(if taken { cache.second_place(place, key) } else { place }, entry);
            });
        }
        handle
    }
}

impl Drop for Owner {
    /// Other threads free their entries when they next add one, or end.
    fn drop(&mut self) {
        drop(std::mem::take(&mut self.0));
        DEPARTURES.fetch_add(1, Ordering::Relaxed);
        change(|cache| {
            if let Some(cache) = cache {
                cache.sweep();
            }
        });
    }
}

#[inline]
fn look(search: impl FnOnce(&Cache) -> Option<Arc<Handle>>) -> Option<Arc<Handle>> {
    CACHE.try_with(|cache| search(cache.try_borrow().ok()?.as_ref()?)).ok()?
}

/// Does nothing on a thread that is ending, or in a destructor that the cache itself has run.
fn change(work: impl FnOnce(&mut Option<Cache>)) {
    let _ = CACHE.try_with(|cache| {
        if let Ok(mut cache) = cache.try_borrow_mut() {
            work(&mut cache);
        }
    });
}

impl Cache {
    fn new() -> Self {
        let entries = HashMap::with_hasher(keyed_hasher());
        Self {
            entries,
            bytes: 0,
            sweep_at: FEWEST_TO_SWEEP,
            departures: 0,
            freed: FREED_SERIES.load(Ordering::Relaxed),
        }
    }

    #[inline]
    fn get(&self, place: Place, key: &impl CacheKey) -> Option<Arc<Handle>> {
        let entry = self.entries.get(&place)?;
        key.is(&entry.key).then(|| Arc::clone(&entry.resolved.handle))
    }

    /// Whether enough series have been freed since the last sweep to pay for another.
    #[inline]
    fn may_be_mostly_dead(&self) -> bool {
        let freed = FREED_SERIES.load(Ordering::Relaxed).wrapping_sub(self.freed);
        self.entries.len() > FEWEST_TO_SWEEP && freed > self.entries.len() / 4
    }

    fn second_place(&self, first: Place, key: &impl CacheKey) -> Place {
        (first.0, key.second_hash(self.entries.hasher()))
    }

    fn insert(&mut self, place: Place, entry: Entry) {
        if self.entries.len() >= self.sweep_at
            || self.bytes + entry.bytes > MOST_BYTES
            || self.departures != DEPARTURES.load(Ordering::Relaxed)
        {
            self.sweep();
        }
        self.bytes += entry.bytes;
        if let Some(rival) = self.entries.insert(place, entry) {
            self.bytes -= rival.bytes;
        }
    }

    /// Drops the entries of series that have ended. It keeps as many of the rest as fit into three
    /// quarters of the limit, in the table's random order.
    fn sweep(&mut self) {
        self.bytes = 0;
        self.departures = DEPARTURES.load(Ordering::Relaxed);
        self.freed = FREED_SERIES.load(Ordering::Relaxed);
        self.entries.retain(|_, entry| {
            let stays = entry.owner.strong_count() > 0
                && entry.resolved.is_useful()
                && self.bytes + entry.bytes <= MOST_BYTES / 4 * 3;
            if stays {
                self.bytes += entry.bytes;
            }
            stays
        });
        self.sweep_at = self.entries.len() + self.entries.len().max(FEWEST_TO_SWEEP);
        self.entries.shrink_to(self.sweep_at);
    }
}
