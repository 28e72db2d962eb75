//! What each reader of an instrument has not yet taken.
//!
//! Whoever drains the shards credits the samples to every reader, so writers never know how many
//! readers there are. Readers that are owed the same samples share one copy.

use crate::exemplars::Exemplars;
use crate::notices::{Notices, WarningKind};
use crate::reader::{Accounts, Key, Past, Point, Reader, Reading, Share, next_stamp};
use crate::shard::Lock;
use crate::sync::wait_until;
use std::any::Any;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

/// How long a collection waits for record calls in progress. It has to outlast a round of the
/// scheduler, as a writer may have been preempted inside a call.
pub(crate) const DEFAULT_TIMEOUT: Duration = Duration::from_secs(1);

/// The writers' side of an instrument, as its ledger sees it. The ledger's lock is held during
/// [`Self::gather`].
pub(crate) trait Source: Send + Sync + 'static {
    type Reading: Clone + Send + Sync + 'static;
    /// Whether [`Self::observe`] does anything.
    const HAS_CALLBACK: bool = false;

    fn empty(&self) -> Self::Reading;

    fn accumulate(into: &mut Self::Reading, fresh: &Self::Reading);

    /// Makes a reading as small as [`Self::accumulate`] would.
    fn pack(_: &mut Self::Reading) {}

    /// Runs the user's callback, if there is one. No lock is held. `began` is the
    /// [stamp](next_stamp) at which the collection began. The error says why there is no reading.
    fn observe(&self, _began: u64) -> Result<(), String> {
        Ok(())
    }

    /// Makes durations be recorded in units of `nanos` nanoseconds, unless another unit was set before.
    fn set_time_unit(&self, _nanos: u64) {}

    /// Whether [`Self::set_time_unit`] would succeed.
    fn takes_time_unit(&self, _nanos: u64) -> bool {
        true
    }

    /// Makes it a series of a family, whose writers begin in a commons.
    fn join_family(&self) {}

    /// Whether it has a value that later changes are relative to, so that it must not expire.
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

    /// Whether there has been a call that recorded nothing since this was last asked.
    fn take_touch(&self) -> bool {
        false
    }

    /// For a gauge, the value that was last gathered.
    fn level(&self) -> Option<Self::Reading> {
        None
    }
}

/// The most suspended accounts that one collector keeps in one instrument. Each is for a different name
/// that the instrument was registered under.
const MOST_SUSPENDED: usize = 8;

type Balance<R> = Option<Arc<R>>;

struct Account<R> {
    reader: Arc<Reader>,
    /// What the reader has not taken yet. It is `None` while a cumulative reader can simply share
    /// the ledger's `total`.
    balance: Option<Balance<R>>,
    /// The start time of the cumulative total that this balance is, or will become.
    began: SystemTime,
    /// While the metric is not registered, this is [`Reader::departures`] at the moment when it left.
    /// If that number has changed when it returns, another metric has had the name.
    suspended: Option<u64>,
    /// The same as in [`Point`].
    unread: bool,
    reported: bool,
    /// The same as in [`Share`].
    known: bool,
    /// Whether the exemplars from before it was opened are still to be reported.
    owes_exemplars: bool,
    /// Whether the account moved here from another name. The collector got the instrument's earlier
    /// samples under that name, and must not get them again.
    renamed: bool,
}

struct Ledger<R> {
    /// The samples since the handle's own last `collect()`.
    own: Balance<R>,
    /// The samples since registration. It is `None` until then.
    total: Option<Balance<R>>,
    /// The [stamp](next_stamp) at which `total` began.
    total_since: u64,
    began: SystemTime,
    accounts: Vec<Account<R>>,
    /// Shared by the reports of idle intervals.
    empty: Balance<R>,
    /// Increases whenever a collection finds that the instrument has been used.
    version: u64,
}

impl<R> Ledger<R> {
    fn account(&mut self, reader: &Reader) -> Option<&mut Account<R>> {
        self.accounts.iter_mut().find(|it| it.reader.id == reader.id && it.suspended.is_none())
    }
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
        let (began, (own, total, total_since, accounts, empty, version)) =
            (SystemTime::now(), Default::default());
        let ledger = Ledger { own, total, total_since, began, accounts, empty, version };
        Self { ledger: Lock::new(ledger), source, exemplars: Exemplars::default() }
    }

    #[inline(always)]
    pub(crate) fn source(&self) -> &S {
        &self.source
    }

    pub(crate) fn notices(&self) -> Notices {
        Notices::of(WarningKind::InvalidExemplar, self.exemplars.has_refused())
            .and(self.source.notices())
    }

    /// Credits what is ready to every reader. Returns whether the round is complete.
    pub(crate) fn gather(&self, round: u64) -> bool {
        let (mut ledger, mut fresh) = (self.ledger.lock(), None);
        let complete = self.source.gather(round, &mut fresh);
        if let Some(mut fresh) = fresh {
            if let Some(None) = ledger.total {
                // These first samples become the total, and there may never be more, so pack them
                // now.
                S::pack(&mut fresh);
            }
            Self::credit(&mut ledger, &Arc::new(fresh));
        }
        complete
    }

    fn add(balance: &mut Balance<S::Reading>, fresh: &Arc<S::Reading>) {
        match balance {
            Some(balance) => S::accumulate(Arc::make_mut(balance), fresh),
            None => *balance = Some(Arc::clone(fresh)),
        }
    }

    fn credit(ledger: &mut Ledger<S::Reading>, fresh: &Arc<S::Reading>) {
        let address = |balance: &Balance<S::Reading>| balance.as_ref().map(Arc::as_ptr);
        let Ledger { own, total, accounts, .. } = ledger;
        // Until the handle's first `collect()`, its balance is the same as the total, so merge once
        // for both.
        let shared = total.take_if(|total| address(total) == address(own)).is_some();
        Self::add(own, fresh);
        match total {
            Some(total) => Self::add(total, fresh),
            None => *total = shared.then(|| own.clone()),
        }
        accounts.retain(|account| !account.reader.is_dropped());
        for account in accounts {
            account.unread = true;
            account.balance.iter_mut().for_each(|balance| Self::add(balance, fresh));
        }
        ledger.version += 1;
    }

    /// One round of collection. Returns whether it was complete within `timeout`.
    pub(crate) fn drain(&self, timeout: Duration) -> bool {
        self.source.begin().is_none_or(|round| wait_until(timeout, || self.gather(round)))
    }

    /// The handle's own balance, which is reset if `reset`, and whether it is complete.
    pub(crate) fn own(&self, reset: bool, timeout: Duration) -> (Arc<S::Reading>, bool) {
        let complete = self.drain(timeout);
        let mut ledger = self.ledger.lock();
        let balance = if reset { ledger.own.take() } else { ledger.own.clone() };
        drop(ledger);
        (balance.unwrap_or_else(|| Arc::new(self.source.empty())), complete)
    }

    /// Starts the total, with the samples that the handle has not collected yet. All readers that exist
    /// now will get the whole total. With `renew`, they do even if the total had started before.
    pub(crate) fn keep_total(&self, renew: bool) {
        let ledger = &mut *self.ledger.lock();
        if renew || ledger.total.is_none() {
            ledger.total_since = next_stamp();
        }
        ledger.total.get_or_insert_with(|| ledger.own.clone());
    }

    /// Whether it has been registered, or is a family's.
    pub(crate) fn has_total(&self) -> bool {
        self.ledger.lock().total.is_some()
    }

    /// Changes whenever the instrument is found to have been used; zero before the first time.
    pub(crate) fn version(&self) -> u64 {
        let mut ledger = self.ledger.lock();
        ledger.version += u64::from(self.source.take_touch());
        ledger.version
    }
}

impl<S: Source<Reading: Reading>> Core<S> {
    /// A gauge's point.
    pub(crate) fn level(&self, reader: &Reader, key: Option<Key>) -> Option<Point> {
        let (reading, began) = (Arc::new(self.source.level()?), self.ledger.lock().began);
        let (temporality, unread, reported) = (reader.temporality, false, false);
        Some(Point { key, reading, began, temporality, unread, reported, exemplars: None })
    }

    fn readers(&self) -> Vec<u64> {
        self.ledger.lock().accounts.iter().map(|account| account.reader.id).collect()
    }

    /// Returns a copy of the account's contents, and then lets `settle` change the account.
    fn share(
        &self,
        reader: &Reader,
        key: Option<Key>,
        settle: impl FnOnce(&mut Account<S::Reading>),
    ) -> Option<Share> {
        let mut ledger = self.ledger.lock();
        let account = ledger.account(reader)?;
        let Account { began, unread, reported, known, owes_exemplars, .. } = *account;
        let balance = account.balance.clone();
        (account.unread, account.owes_exemplars) = (false, false);
        settle(account);
        let reading = balance.or_else(|| ledger.total.clone()).flatten().unwrap_or_else(|| {
            Arc::clone(ledger.empty.get_or_insert_with(|| self.source.empty().into()))
        });
        drop(ledger);
        let exemplars = self.exemplars.collect(reader.id, owes_exemplars, &|| self.readers());
        let temporality = reader.temporality;
        let point = Point { key, reading, began, temporality, unread, reported, exemplars };
        Some(Share { point, known })
    }
}

impl<S: Source<Reading: Reading>> Accounts for Core<S> {
    fn open(&self, reader: &Arc<Reader>, past: Past) {
        let has_past = past != Past::Ignored && {
            let (ledger, collector) = (self.ledger.lock(), reader.collector);
            let has_had_it = |it: &Account<_>| it.renamed && it.reader.collector == collector;
            reader.since < ledger.total_since && !ledger.accounts.iter().any(has_had_it)
        };
        if !has_past || past == Past::Known {
            // Drain first, so that the samples so far count as new only for the existing readers.
            self.drain(Duration::ZERO);
            self.exemplars.collect(reader.id, false, &|| self.readers());
        }
        let ledger = &mut *self.ledger.lock();
        let total = ledger.total.clone().flatten().filter(|_| has_past);
        let account = Account {
            reader: Arc::clone(reader),
            unread: total.is_some() && (past == Past::Owed || !reader.is_cumulative()),
            balance: (!(has_past && reader.is_cumulative())).then_some(total),
            began: if has_past { ledger.began } else { SystemTime::now() },
            suspended: None,
            reported: false,
            known: false,
            owes_exemplars: has_past,
            renamed: false,
        };
        ledger.accounts.retain(|it| it.reader.id != reader.id && !it.reader.is_dropped());
        ledger.accounts.reserve_exact(1);
        ledger.accounts.push(account);
    }

    fn close(&self, reader: &Reader) {
        self.ledger.lock().accounts.retain(|account| account.reader.id != reader.id);
    }

    fn suspend(&self, reader: &Reader) {
        let ledger = &mut *self.ledger.lock();
        ledger.account(reader).into_iter().for_each(|it| it.suspended = Some(reader.departures()));
        let is_alike =
            |it: &Account<_>| it.suspended.is_some() && it.reader.collector == reader.collector;
        if ledger.accounts.iter().filter(|it| is_alike(it)).count() > MOST_SUSPENDED {
            ledger.accounts.extract_if(.., |it| is_alike(it)).next();
        }
    }

    fn resume(&self, reader: &Arc<Reader>) -> Option<bool> {
        // A delta collector resumes its account under any name, so that it gets no sample twice.
        let fits = |other: &Reader| {
            other.id == reader.id
                || (other.collector == reader.collector && !reader.is_cumulative())
        };
        let accounts = &mut self.ledger.lock().accounts;
        let suspended = accounts.iter_mut().filter(|it| it.suspended.is_some() && fits(&it.reader));
        let account = suspended.max_by_key(|it| it.reader.id == reader.id)?;
        account.known &= account.suspended.take() == Some(reader.departures());
        account.renamed |= account.reader.id != reader.id;
        account.reader = Arc::clone(reader);
        Some(account.known)
    }

    fn read(&self, reader: &Reader, key: Option<Key>) -> Option<Point> {
        let settle = |account: &mut Account<_>| {
            (account.known, account.reported) = (true, reader.is_cumulative());
            if !reader.is_cumulative() {
                account.balance = Some(None);
            }
        };
        self.share(reader, key, settle).map(|share| share.point)
    }

    fn withdraw(&self, reader: &Reader, key: Option<Key>, for_report: bool) -> Option<Share> {
        self.share(reader, key, |account| {
            (account.balance, account.began) = (Some(None), SystemTime::now());
            (account.known, account.reported) = (account.known || for_report, false);
        })
    }

    fn deposit(&self, reader: &Reader, total: &Point) {
        let mut balance =
            (Arc::clone(&total.reading) as Arc<dyn Any + Send + Sync>).downcast().ok();
        if let Some(account) = self.ledger.lock().account(reader) {
            // Another reader may have credited it since it was emptied.
            account.balance.take().flatten().inspect(|since| Self::add(&mut balance, since));
            (account.balance, account.began, account.reported) = (Some(balance), total.began, true);
        }
    }

    fn is_used(&self) -> bool {
        self.version() > 0
    }
}
