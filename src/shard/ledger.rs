//! What each reader of an instrument has not yet taken.
//!
//! Whoever drains the shards credits the samples to every reader, so writers never know how many
//! readers there are. Readers that are due the same samples share one copy.

use super::reentry::Lock;
use crate::sync::wait_until;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

/// How long a collection waits for record calls in progress. It has to outlast a round of the
/// scheduler, as a writer may have been preempted inside a call.
pub(crate) const DEFAULT_TIMEOUT: Duration = Duration::from_secs(1);

/// The writers' side of an instrument, as its ledger sees it. The ledger's lock is held during
/// [`Self::gather`].
pub(crate) trait Source: Send + Sync + 'static {
    type Reading: Clone + Send + Sync + 'static;

    fn empty(&self) -> Self::Reading;

    fn accumulate(into: &mut Self::Reading, fresh: &Self::Reading);

    /// Runs the user's callback, if there is one. No lock is held. The error is a panic's message.
    fn observe(&self) -> Result<(), String> {
        Ok(())
    }

    /// Has durations recorded in units of `nanos` nanoseconds. Returns false, and changes nothing,
    /// if another unit was set before.
    fn set_time_unit(&self, _nanos: u64) -> bool {
        true
    }

    /// Begins a round of collection without waiting; `None` if there is nothing to gather.
    fn begin(&self) -> Option<u64>;

    /// Adds to `fresh` what is ready, without waiting. Returns whether the round is complete.
    fn gather(&self, round: u64, fresh: &mut Option<Self::Reading>) -> bool;

    /// Turns a reader's due into what the user sees.
    fn present(&self, reading: Arc<Self::Reading>, _partial: bool) -> Arc<Self::Reading> {
        reading
    }
}

/// What a collector's reports cover.
///
/// ```
/// use shardmeter::{Registry, Temporality};
/// let collector = Registry::new().collector(Temporality::Delta);
/// assert_eq!(collector.temporality(), Temporality::Delta);
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Temporality {
    /// What was recorded since the collector's last report, or since its creation.
    Delta,
    /// What was recorded since each series began.
    Cumulative,
}

/// One collector's view of one registration.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct ReaderId {
    pub(crate) collector: u64,
    pub(crate) registration: u64,
    pub(crate) temporality: Temporality,
}

type Due<R> = Option<Arc<R>>;

struct Account<R> {
    reader: ReaderId,
    /// Stays `None` for a cumulative reader, which reads the total.
    due: Due<R>,
    /// Something has arrived since the reader's last visit.
    unread: bool,
    visited: bool,
}

struct Ledger<R> {
    /// Since the handle's own last `collect()`.
    own: Due<R>,
    /// Since registration. It is kept only from then on.
    total: Option<Due<R>>,
    began: SystemTime,
    accounts: Vec<Account<R>>,
    /// Shared by the reports of idle intervals.
    empty: Due<R>,
    /// Counts the times that something arrived.
    version: u64,
}

/// What a reader takes from a ledger.
pub(crate) struct Taken<R> {
    pub(crate) reading: Arc<R>,
    pub(crate) unread: bool,
    /// When the instrument was made.
    pub(crate) began: SystemTime,
}

/// An instrument's shared state. The ledger comes first to keep the reference count, which clones
/// write, away from what writers read.
#[repr(C)]
pub(crate) struct Core<S: Source> {
    ledger: Lock<Ledger<S::Reading>>,
    source: S,
}

impl<S: Source> Core<S> {
    pub(crate) fn new(source: S) -> Self {
        let (began, accounts) = (SystemTime::now(), Vec::new());
        let ledger = Ledger { own: None, total: None, began, accounts, empty: None, version: 0 };
        Self { ledger: Lock::new(ledger), source }
    }

    #[inline(always)]
    pub(crate) fn source(&self) -> &S {
        &self.source
    }

    /// Credits what is ready to every reader. Returns whether the round is complete.
    pub(crate) fn gather(&self, round: u64) -> bool {
        let (mut ledger, mut fresh) = (self.ledger.lock(), None);
        let complete = self.source.gather(round, &mut fresh);
        if let Some(fresh) = fresh {
            Self::credit(&mut ledger, &Arc::new(fresh));
        }
        complete
    }

    fn credit(ledger: &mut Ledger<S::Reading>, fresh: &Arc<S::Reading>) {
        let add = |due: &mut Due<S::Reading>| match due {
            Some(due) => S::accumulate(Arc::make_mut(due), fresh),
            None => *due = Some(Arc::clone(fresh)),
        };
        let address = |due: &Due<S::Reading>| due.as_ref().map(Arc::as_ptr);
        let Ledger { own, total, .. } = ledger;
        // Until the handle collects, its due is the total: merge once for both.
        let shared = total.take_if(|total| address(total) == address(own)).is_some();
        add(own);
        match total {
            Some(total) => add(total),
            None => *total = shared.then(|| own.clone()),
        }
        for account in &mut ledger.accounts {
            account.unread = true;
            if account.reader.temporality == Temporality::Delta {
                add(&mut account.due);
            }
        }
        ledger.version += 1;
    }

    /// One round of collection. Returns whether it was complete within `timeout`.
    pub(crate) fn harvest(&self, timeout: Duration) -> bool {
        self.source.begin().is_none_or(|round| wait_until(timeout, || self.gather(round)))
    }

    /// The handle's own reading, which is reset if `reset`.
    pub(crate) fn read(&self, reset: bool, timeout: Duration) -> S::Reading {
        let complete = self.harvest(timeout);
        let mut ledger = self.ledger.lock();
        let due = if reset { ledger.own.take() } else { ledger.own.clone() };
        drop(ledger);
        let due = due.unwrap_or_else(|| Arc::new(self.source.empty()));
        Arc::unwrap_or_clone(self.source.present(due, !complete))
    }

    /// Begins the total, with what the handle has not collected yet. Returns false if it had begun.
    pub(crate) fn keep_total(&self) -> bool {
        let ledger = &mut *self.ledger.lock();
        let first = ledger.total.is_none();
        ledger.total.get_or_insert_with(|| ledger.own.clone());
        first
    }

    /// Opens an account, with what the handle has not collected yet if `backlog`.
    pub(crate) fn subscribe(&self, reader: ReaderId, backlog: bool) {
        let mut ledger = self.ledger.lock();
        let due = ledger.own.clone().filter(|_| backlog);
        let unread = due.is_some();
        let due = due.filter(|_| reader.temporality == Temporality::Delta);
        if ledger.accounts.iter().all(|account| account.reader != reader) {
            ledger.accounts.reserve_exact(1);
            ledger.accounts.push(Account { reader, due, unread, visited: false });
        }
    }

    pub(crate) fn unsubscribe(&self, reader: ReaderId) {
        self.ledger.lock().accounts.retain(|account| account.reader != reader);
    }

    /// The reader's due with `extra` added; `None` if it has no account.
    pub(crate) fn take(
        &self,
        reader: ReaderId,
        extra: Option<&S::Reading>,
        partial: bool,
    ) -> Option<Taken<S::Reading>> {
        let mut guard = self.ledger.lock();
        let Ledger { ref total, ref mut accounts, ref mut empty, began, .. } = *guard;
        let account = accounts.iter_mut().find(|account| account.reader == reader)?;
        let unread = std::mem::take(&mut account.unread);
        account.visited = true;
        let mut reading = Self::due(account, total)
            .unwrap_or_else(|| Arc::clone(empty.get_or_insert_with(|| self.source.empty().into())));
        drop(guard);
        if let Some(extra) = extra {
            S::accumulate(Arc::make_mut(&mut reading), extra);
        }
        Some(Taken { reading: self.source.present(reading, partial), unread, began })
    }

    fn due(account: &mut Account<S::Reading>, total: &Option<Due<S::Reading>>) -> Due<S::Reading> {
        match account.reader.temporality {
            Temporality::Delta => account.due.take(),
            Temporality::Cumulative => total.clone().flatten(),
        }
    }

    /// Closes every account if none has anything unread. With `force`, closes them also if all
    /// that is unread can be reported elsewhere without counting twice, and returns that.
    pub(crate) fn close(&self, force: bool) -> Option<Vec<(ReaderId, Arc<S::Reading>)>> {
        let Ledger { total, accounts, .. } = &mut *self.ledger.lock();
        let movable = |account: &Account<_>| {
            account.reader.temporality == Temporality::Delta || !account.visited
        };
        accounts.iter().all(|account| !account.unread || (force && movable(account))).then(|| {
            let unread = accounts.drain(..).filter(|account| account.unread);
            unread.filter_map(|mut a| Some((a.reader, Self::due(&mut a, total)?))).collect()
        })
    }

    /// Changes whenever samples are credited; zero before the first.
    pub(crate) fn version(&self) -> u64 {
        self.ledger.lock().version
    }
}
