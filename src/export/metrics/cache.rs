//! Each thread's own handles by key, so that a macro call takes no lock and writes no shared line.
//!
//! It is in the standard library's thread-local, which tells when the thread is past its
//! destructor. The `thread_local` crate panics there, and cannot be asked first.

use super::series::{Found, Handle};
use crate::sync::hash_keys;
use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

/// For one thread.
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

/// What a cache is asked for.
pub(super) trait CacheKey {
    fn hash(&self) -> u64;
    /// For when another key has the place of the first. The facade's own hash has no secret, and
    /// is the same for label values as plain as `2` and `22`.
    fn second_hash(&self, hasher: &ahash::RandomState) -> u64;
    fn kept(&self) -> KeptKey;
    fn is(&self, kept: &KeptKey) -> bool;
    /// No less than what it takes once kept.
    fn bytes(&self) -> usize;
}

/// A macro call with a `description:` describes its metric each time.
pub(super) struct Description<'a> {
    pub(super) name: &'a str,
    /// The facade's word for it.
    pub(super) unit: Option<&'static str>,
    pub(super) help: &'a str,
}

impl CacheKey for Description<'_> {
    /// Of the name alone, so that a new description replaces the last.
    fn hash(&self) -> u64 {
        ahash::RandomState::with_seeds(1, 2, 3, 4).hash_one(self.name)
    }

    fn second_hash(&self, _: &ahash::RandomState) -> u64 {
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

/// A recorder's part of every thread's cache.
#[derive(Default)]
pub(super) struct Owner(Arc<()>);

/// The owner's address, which its entries keep from being reused, plus a shelf; and the key's hash.
type Place = (usize, u64);

struct Cache {
    entries: HashMap<Place, Entry, ahash::RandomState>,
    bytes: usize,
    sweep_at: usize,
    departures: u64,
}

struct Entry {
    key: KeptKey,
    found: Found,
    owner: Weak<()>,
    bytes: usize,
}

impl Owner {
    /// The shelves before this one are for the sorts of metric in each version.
    const DESCRIPTIONS: usize = 6;

    /// Runs `describe`, unless this is the thread's last description of that name again.
    pub(super) fn describe(&self, description: &Description<'_>, describe: impl FnOnce()) {
        self.handle(Self::DESCRIPTIONS, description, || {
            describe();
            Found::with_life_of(Arc::downgrade(&self.0) as _)
        });
    }

    /// This thread's handle for `key`, for which `find` is asked if there is none.
    #[inline]
    pub(super) fn handle(
        &self,
        shelf: usize,
        key: &impl CacheKey,
        find: impl FnOnce() -> Found,
    ) -> Arc<Handle> {
        let place = (Arc::as_ptr(&self.0).addr() + shelf, key.hash());
        look(|cache| cache.get(place, key)).unwrap_or_else(|| self.miss(place, key, find))
    }

    #[cold]
    #[inline(never)]
    fn miss(&self, place: Place, key: &impl CacheKey, find: impl FnOnce() -> Found) -> Arc<Handle> {
        if let Some(handle) = look(|cache| cache.get(cache.second_place(place, key), key)) {
            return handle;
        }
        let found = find();
        let handle = Arc::clone(&found.handle);
        let bytes = ENTRY_BYTES + key.bytes();
        if bytes <= MOST_BYTES / FEWEST_TO_SWEEP {
            let entry = Entry { key: key.kept(), found, owner: Arc::downgrade(&self.0), bytes };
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
        change(|cache| cache.iter_mut().for_each(Cache::sweep));
    }
}

#[inline]
fn look(search: impl FnOnce(&Cache) -> Option<Arc<Handle>>) -> Option<Arc<Handle>> {
    CACHE.try_with(|cache| search(cache.try_borrow().ok()?.as_ref()?)).ok()?
}

/// Does nothing on a thread that is ending, or in a destructor that the cache itself has run.
fn change(work: impl FnOnce(&mut Option<Cache>)) {
    let _ = CACHE.try_with(|cache| cache.try_borrow_mut().map(|mut cache| work(&mut cache)).ok());
}

impl Cache {
    fn new() -> Self {
        let [a, b, c, d] = hash_keys();
        let entries = HashMap::with_hasher(ahash::RandomState::with_seeds(a, b, c, d));
        Self { entries, bytes: 0, sweep_at: FEWEST_TO_SWEEP, departures: 0 }
    }

    #[inline]
    fn get(&self, place: Place, key: &impl CacheKey) -> Option<Arc<Handle>> {
        let entry = self.entries.get(&place)?;
        (key.is(&entry.key) && !entry.found.is_stale()).then(|| Arc::clone(&entry.found.handle))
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
        self.bytes -= self.entries.insert(place, entry).map_or(0, |rival| rival.bytes);
    }

    /// Keeps only the entries of live series, so that the size follows their number,
    /// and of those as many as fit three quarters of the limit. The table's order is random.
    fn sweep(&mut self) {
        (self.bytes, self.departures) = (0, DEPARTURES.load(Ordering::Relaxed));
        self.entries.retain(|_, entry| {
            let stays = entry.owner.strong_count() > 0
                && entry.found.is_alive()
                && self.bytes + entry.bytes <= MOST_BYTES / 4 * 3;
            self.bytes += if stays { entry.bytes } else { 0 };
            stays
        });
        self.sweep_at = self.entries.len() + self.entries.len().max(FEWEST_TO_SWEEP);
        self.entries.shrink_to(self.sweep_at);
    }
}
