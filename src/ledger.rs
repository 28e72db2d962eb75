//! What each reader of an instrument has not yet taken.
//!
//! Whoever drains the shards credits the samples to every reader, so writers never know how many
//! readers there are. Readers that are owed the same samples share one copy.

use crate::exemplars::{Exemplars, Reported};
use crate::shard::Lock;
use crate::sync::wait_until;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

/// How long a collection waits for record calls in progress. It has to outlast a round of the
/// scheduler, as a writer may have been preempted inside a call.
pub(crate) const DEFAULT_TIMEOUT: Duration = Duration::from_secs(1);

/// The writers' side of an instrument, as its ledger sees it. The ledger's lock is held during
/// [`Self::gather`].
pub(crate) trait Source: Send + Sync + 'static {
    type Reading: Clone + Send + Sync + 'static;

    fn empty(&self) -> Self::Reading;

    fn accumulate(into: &mut Self::Reading, fresh: &Self::Reading);

    /// As [`Self::accumulate`], for a reading that is added anew to each report.
    fn join(into: &mut Self::Reading, reported: &Self::Reading) {
        Self::accumulate(into, reported);
    }

    /// Runs the user's callback, if there is one. No lock is held. The error is a panic's message.
    fn observe(&self) -> Result<(), String> {
        Ok(())
    }

    /// Has durations recorded in units of `nanos` nanoseconds, unless another unit was set before.
    fn set_time_unit(&self, _nanos: u64) {}

    /// Whether [`Self::set_time_unit`] would succeed.
    fn takes_time_unit(&self, _nanos: u64) -> bool {
        true
    }

    /// Makes it a series of a family, whose writers begin in a commons.
    fn join_family(&self) {}

    /// Whether it has a value that later changes build on, so that it must not expire.
    fn holds_level(&self) -> bool {
        false
    }

    fn notices(&self) -> Notices {
        Notices::default()
    }

    /// Begins a round of collection without waiting; `None` if there is nothing to gather.
    fn begin(&self) -> Option<u64>;

    /// Adds to `fresh` what is ready, without waiting. Returns whether the round is complete.
    fn gather(&self, round: u64, fresh: &mut Option<Self::Reading>) -> bool;

    /// Turns a reader's balance into what the user sees.
    fn present(&self, reading: Arc<Self::Reading>, _partial: bool) -> Arc<Self::Reading> {
        reading
    }
}

/// What has happened to a metric that its user may not have meant.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Notices {
    /// A look-up found the family full.
    pub(crate) overflowed: bool,
    /// Its overflow series adds up even levels, as it gets them all from one callback.
    pub(crate) adds_up: bool,
    /// A look-up had a label value that is too long.
    pub(crate) long_value: bool,
    /// The amounts that float counters have left out. Snapshots have their own count.
    pub(crate) rejected: u64,
    /// A duration was recorded while no unit of time was set.
    pub(crate) default_durations: bool,
    /// Rounding to a whole number of the unit changed a duration by more than a tenth.
    pub(crate) coarse_durations: bool,
    /// It is a process metric that the system does not give.
    pub(crate) unavailable: bool,
    /// An exemplar was dropped for its labels.
    pub(crate) bad_exemplar: bool,
}

impl Notices {
    pub(crate) fn and(self, other: Self) -> Self {
        Self {
            overflowed: self.overflowed | other.overflowed,
            adds_up: self.adds_up | other.adds_up,
            long_value: self.long_value | other.long_value,
            rejected: self.rejected.saturating_add(other.rejected),
            default_durations: self.default_durations | other.default_durations,
            coarse_durations: self.coarse_durations | other.coarse_durations,
            unavailable: self.unavailable | other.unavailable,
            bad_exemplar: self.bad_exemplar | other.bad_exemplar,
        }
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
    /// For a reader that serves several scrapers: how long, in milliseconds, it repeats a value
    /// after it first took it, even if the series is gone. Zero for any other.
    pub(crate) repeats: u32,
}

impl ReaderId {
    /// What tells it from the other readers of an instrument.
    fn key(self) -> (u64, u64) {
        (self.collector, self.registration)
    }
}

type Balance<R> = Option<Arc<R>>;

struct Account<R> {
    reader: ReaderId,
    /// Stays `None` for a cumulative reader, which reads the total.
    balance: Balance<R>,
    /// Something has arrived since the reader's last visit.
    unread: bool,
    visited: bool,
    /// Until when the reader repeats what it last took.
    repeats_until: Option<Instant>,
}

impl<R> Account<R> {
    fn repeating(&self) -> Option<Instant> {
        self.repeats_until.filter(|&until| Instant::now() < until)
    }
}

struct Ledger<R> {
    /// Since the handle's own last `collect()`.
    own: Balance<R>,
    /// Since registration. It is kept only from then on.
    total: Option<Balance<R>>,
    began: SystemTime,
    accounts: Vec<Account<R>>,
    /// Shared by the reports of idle intervals.
    empty: Balance<R>,
    /// Counts the times that something arrived.
    version: u64,
}

/// What a reader takes from a ledger.
pub(crate) struct Taken<R> {
    pub(crate) reading: Arc<R>,
    /// Whether something has arrived since the reader's last visit.
    pub(crate) unread: bool,
    /// Whether this is the reader's first visit.
    pub(crate) first: bool,
    /// Whether it is unread, or the reader still repeats it.
    pub(crate) due: bool,
    /// When the instrument was made.
    pub(crate) began: SystemTime,
}

/// What a reader is still owed when its account is closed.
pub(crate) struct Owed<R> {
    pub(crate) reader: ReaderId,
    pub(crate) reading: Arc<R>,
    pub(crate) began: SystemTime,
    /// `None` if it is unread. Else the reader has had it, and repeats it until then.
    pub(crate) repeats_until: Option<Instant>,
}

/// An instrument's shared state. The ledger comes first to keep the reference count, which clones
/// write, away from what writers read.
#[repr(C)]
pub(crate) struct Core<S: Source> {
    ledger: Lock<Ledger<S::Reading>>,
    source: S,
    pub(crate) exemplars: Exemplars,
}

impl<S: Source> Core<S> {
    pub(crate) fn new(source: S) -> Self {
        let (began, accounts) = (SystemTime::now(), Vec::new());
        let ledger = Ledger { own: None, total: None, began, accounts, empty: None, version: 0 };
        Self { ledger: Lock::new(ledger), source, exemplars: Exemplars::default() }
    }

    #[inline(always)]
    pub(crate) fn source(&self) -> &S {
        &self.source
    }

    pub(crate) fn notices(&self) -> Notices {
        Notices { bad_exemplar: self.exemplars.has_refused(), ..self.source.notices() }
    }

    /// The exemplars for a report of `reader`'s, which may be its `first`.
    pub(crate) fn exemplars_for(&self, reader: ReaderId, first: bool) -> Option<Reported> {
        let readers = || self.ledger.lock().accounts.iter().map(|it| it.reader.key()).collect();
        self.exemplars.collect(reader.key(), first, readers)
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
        let add = |balance: &mut Balance<S::Reading>| match balance {
            Some(balance) => S::accumulate(Arc::make_mut(balance), fresh),
            None => *balance = Some(Arc::clone(fresh)),
        };
        let address = |balance: &Balance<S::Reading>| balance.as_ref().map(Arc::as_ptr);
        let Ledger { own, total, .. } = ledger;
        // Until the handle collects, its balance is the total: merge once for both.
        let shared = total.take_if(|total| address(total) == address(own)).is_some();
        add(own);
        match total {
            Some(total) => add(total),
            None => *total = shared.then(|| own.clone()),
        }
        for account in &mut ledger.accounts {
            account.unread = true;
            if account.reader.temporality == Temporality::Delta {
                add(&mut account.balance);
            }
        }
        ledger.version += 1;
    }

    /// One round of collection. Returns whether it was complete within `timeout`.
    pub(crate) fn drain(&self, timeout: Duration) -> bool {
        self.source.begin().is_none_or(|round| wait_until(timeout, || self.gather(round)))
    }

    /// The handle's own reading, which is reset if `reset`.
    pub(crate) fn read(&self, reset: bool, timeout: Duration) -> S::Reading {
        let complete = self.drain(timeout);
        let mut ledger = self.ledger.lock();
        let balance = if reset { ledger.own.take() } else { ledger.own.clone() };
        drop(ledger);
        let balance = balance.unwrap_or_else(|| Arc::new(self.source.empty()));
        Arc::unwrap_or_clone(self.source.present(balance, !complete))
    }

    /// Begins the total, with what the handle has not collected yet. Returns false if it had begun.
    pub(crate) fn keep_total(&self) -> bool {
        let ledger = &mut *self.ledger.lock();
        let first = ledger.total.is_none();
        ledger.total.get_or_insert_with(|| ledger.own.clone());
        first
    }

    /// Whether it has been registered, or is a family's.
    pub(crate) fn has_total(&self) -> bool {
        self.ledger.lock().total.is_some()
    }

    /// Opens an account, with what the handle has not collected yet if `backlog`.
    pub(crate) fn subscribe(&self, reader: ReaderId, backlog: bool) {
        let mut ledger = self.ledger.lock();
        let balance = ledger.own.clone().filter(|_| backlog);
        let unread = balance.is_some();
        let balance = balance.filter(|_| reader.temporality == Temporality::Delta);
        if ledger.accounts.iter().all(|account| account.reader != reader) {
            ledger.accounts.reserve_exact(1);
            ledger.accounts.push(Account {
                reader,
                balance,
                unread,
                visited: false,
                repeats_until: None,
            });
        }
    }

    pub(crate) fn unsubscribe(&self, reader: ReaderId) {
        self.ledger.lock().accounts.retain(|account| account.reader != reader);
    }

    /// The reader's balance with `extra` added; `None` if it has no account.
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
        let first = !std::mem::replace(&mut account.visited, true);
        // A total from before the account was opened is new to the reader too.
        if reader.repeats > 0 && (unread || (first && matches!(total, Some(Some(_))))) {
            account.repeats_until =
                Some(Instant::now() + Duration::from_millis(reader.repeats.into()));
        }
        let due = unread || account.repeating().is_some();
        let mut reading = Self::balance(account, total)
            .unwrap_or_else(|| Arc::clone(empty.get_or_insert_with(|| self.source.empty().into())));
        drop(guard);
        if let Some(extra) = extra {
            S::join(Arc::make_mut(&mut reading), extra);
        }
        Some(Taken { reading: self.source.present(reading, partial), unread, first, due, began })
    }

    fn balance(
        account: &mut Account<S::Reading>,
        total: &Option<Balance<S::Reading>>,
    ) -> Balance<S::Reading> {
        match account.reader.temporality {
            Temporality::Delta => account.balance.take(),
            Temporality::Cumulative => total.clone().flatten(),
        }
    }

    /// Closes every account if none has anything unread. With `force`, closes them also if all
    /// that is unread can be reported elsewhere without counting twice.
    pub(crate) fn close(&self, force: bool) -> Option<Vec<Owed<S::Reading>>> {
        let Ledger { total, accounts, began, .. } = &mut *self.ledger.lock();
        let movable = |account: &Account<_>| {
            account.reader.temporality == Temporality::Delta || !account.visited
        };
        accounts.iter().all(|account| !account.unread || (force && movable(account))).then(|| {
            let owed = |mut account: Account<_>| {
                let repeats_until = if account.unread { None } else { Some(account.repeating()?) };
                let reading = Self::balance(&mut account, total)?;
                Some(Owed { reader: account.reader, reading, began: *began, repeats_until })
            };
            accounts.drain(..).filter_map(owed).collect()
        })
    }

    /// Changes whenever samples are credited; zero before the first.
    pub(crate) fn version(&self) -> u64 {
        self.ledger.lock().version
    }
}
