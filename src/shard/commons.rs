//! The *commons*: the shared shards to which all threads record while a series is cold.
//!
//! A writer takes a shard for one call. If that shard is taken, the writer tries the next, or adds
//! one. So no writer waits, and the pool only grows when calls overlap. The reader takes a shard in
//! the same way, and holds it just long enough to remove the samples.
//!
//! A cold series is rarely in the CPU's cache, so its cost depends on how many cache lines a sample
//! touches. The first shard's log therefore lies inside the instrument. A full log is appended to a
//! buffer, and only a full buffer is counted into a bank.

use super::bank::{Bank, CompactBank, GatheredSamples};
use super::config::Config;
use super::heat::Heat;
use super::pool::{Borrowed, InlinePool};
use super::storage::Store;
use crate::kind::Kind;
use crate::sync::{AtomicBool, AtomicU64, COMMONS_BUFFER, COMMONS_LOG, Ordering};
use crate::word::Word;

pub(super) struct Commons<K: Kind>(InlinePool<Notes, Samples<K>>);

/// The fields of a shard that can be read without holding it. All accesses are relaxed, because
/// taking and returning the shard orders everything else.
#[repr(C)]
struct Notes {
    /// Everything recorded before this round began has been drained. Only the reader uses it.
    drained_to: AtomicU64,
    heat: Heat,
    /// Whether the shard has samples. Only its holder changes this. If a record call returned
    /// before a collection began, coherence guarantees that the collection sees its store.
    news: AtomicBool,
    /// Set when the reader finds the shard taken. Writers then skip it, so that the reader waits
    /// for one call at most.
    wanted: AtomicBool,
}

#[repr(C)]
struct Samples<K: Kind> {
    len: usize,
    log: [K::Value; COMMONS_LOG],
    /// The slice of a window in which the samples of the log and the buffer were recorded.
    date: u64,
    buffer: Vec<K::Value>,
    bank: Option<Box<CompactBank<K>>>,
}

/// A writer's hold on one shard of the commons.
pub(super) struct Visit<'a, K: Kind>(Borrowed<'a, Notes, Samples<K>>);

impl Notes {
    fn new() -> Self {
        let [news, wanted] = [false; 2].map(AtomicBool::new);
        Self { drained_to: AtomicU64::new(0), heat: Heat::new(), news, wanted }
    }
}

impl<K: Kind> Samples<K> {
    fn new() -> Self {
        let log = [K::Value::from_word(0); COMMONS_LOG];
        Self { len: 0, log, date: 0, buffer: Vec::new(), bank: None }
    }

    /// Empties the log, and sets the window slice for the samples that follow. Returns the number
    /// of samples that it moved.
    fn make_room(&mut self, kind: &Config<K>) -> usize {
        let len = std::mem::take(&mut self.len);
        let now = kind.date().unwrap_or(0);
        self.buffer.extend_from_slice(&self.log[..len]);
        let outdated = now != self.date && !self.buffer.is_empty();
        if outdated || self.buffer.len() + COMMONS_LOG > COMMONS_BUFFER {
            let buffer = std::mem::take(&mut self.buffer);
            self.bank(kind).add_all(kind, &buffer);
            self.buffer = buffer;
            self.buffer.clear();
        }
        self.date = now;
        len
    }

    fn bank(&mut self, kind: &Config<K>) -> &mut CompactBank<K> {
        let bank = self.bank.get_or_insert_with(|| Box::new(Bank::new(kind)));
        bank.store.set_date(kind, self.date);
        bank
    }
}

impl<K: Kind> Commons<K> {
    pub(super) fn new() -> Self {
        Self(InlinePool::new(Notes::new(), Samples::new()))
    }

    /// `None` if every shard is taken.
    #[inline(always)]
    pub(super) fn try_visit(&self) -> Option<Visit<'_, K>> {
        self.0.try_borrow(|notes| !notes.wanted.load(Ordering::Relaxed)).map(Visit)
    }

    /// Allocates one more shard.
    pub(super) fn grow(&self) -> Visit<'_, K> {
        Visit(self.0.add_borrowed(Notes::new(), Samples::new()))
    }

    pub(super) fn is_idle(&self) -> bool {
        self.0.rows().all(|row| !row.news.load(Ordering::Relaxed))
    }

    /// As [`ShardReader::gather`](super::swap::ShardReader::gather).
    pub(super) fn gather(
        &self,
        round: u64,
        latest: u64,
        found: &mut GatheredSamples<'_, K>,
    ) -> bool {
        let mut finished = true;
        for row in self.0.rows().filter(|row| row.drained_to.load(Ordering::Relaxed) < round) {
            if row.news.load(Ordering::Relaxed) {
                let take = |notes: &Notes, samples: &mut Samples<K>| {
                    notes.news.store(false, Ordering::Relaxed);
                    notes.wanted.store(false, Ordering::Relaxed);
                    std::mem::replace(samples, Samples::new())
                };
                let Some(samples) = row.try_borrow().map(|mut held| held.with(take)) else {
                    row.wanted.store(true, Ordering::Relaxed);
                    finished = false;
                    continue;
                };
                if let Some(bank) = samples.bank {
                    found.add_compact(*bank);
                }
                found.add_logged(samples.date, &samples.buffer);
                found.add_logged(samples.date, &samples.log[..samples.len]);
            }
            row.drained_to.store(latest, Ordering::Relaxed);
        }
        finished
    }
}

impl<K: Kind> Visit<'_, K> {
    /// Logs a sample if there is room. Never allocates.
    #[inline(always)]
    pub(super) fn try_log(&mut self, kind: &Config<K>, value: K::Value) -> bool {
        self.0.with(|notes, samples| {
            let current = kind.date().is_none_or(|date| date == samples.date);
            let Some(free) = samples.log.get_mut(samples.len).filter(|_| current) else {
                return false;
            };
            *free = value;
            samples.len += 1;
            notes.news.store(true, Ordering::Relaxed);
            true
        })
    }

    /// Adds `weight > 0` samples of each of a few values. Returns whether the series is hot.
    pub(super) fn record(&mut self, kind: &Config<K>, values: &[K::Value], weight: u64) -> bool {
        let mut moved = 0;
        for &value in values {
            if weight == 1 && self.try_log(kind, value) {
                continue;
            }
            self.0.with(|notes, samples| {
                moved += samples.make_room(kind).max(1);
                if weight == 1 {
                    samples.log[0] = value;
                    samples.len = 1;
                } else {
                    samples.bank(kind).add(kind, value, weight);
                }
                notes.news.store(true, Ordering::Relaxed);
            });
        }
        self.0.heat.rises(moved)
    }
}
