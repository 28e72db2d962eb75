//! What each reader of an instrument has not yet taken.
//!
//! Whoever drains the shards credits the samples to every reader, so writers never know how many
//! readers there are. Readers that are owed the same samples share one copy.

use super::moment::Moment;
use super::outside::{Number, Progress, Taken};
use super::point::{Key, Point};
use super::source::{Gathered, Source};
use super::value::Reading;
use super::{Past, Reader, Share, next_stamp};
use crate::exemplars::Exemplars;
use crate::notices::{Notices, WarningKind};
use crate::shard::Lock;
use crate::sync::wait_until;
use std::any::Any;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

/// How long a collection waits for record calls in progress. It has to outlast a round of the
/// scheduler, as a writer may have been preempted inside a call.
pub(crate) const DEFAULT_TIMEOUT: Duration = Duration::from_secs(1);

/// The most suspended accounts that one collector keeps in one instrument. Each is for a different name
/// that the instrument was registered under.
const MOST_SUSPENDED: usize = 8;

type Balance = Option<Arc<dyn Reading>>;

struct Account {
    reader: Arc<Reader>,
    /// What the reader has not taken yet. It is `None` while a cumulative reader can simply share
    /// the ledger's `total`.
    balance: Option<Balance>,
    /// The start time of the cumulative total that this balance is, or will become.
    began: Moment,
    /// While the metric is not registered, this is [`Reader::departures`] at the moment when it left.
    /// If that number has changed when it returns, another metric has had the name.
    suspended: Option<NonZeroU64>,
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

struct Ledger {
    /// The samples since the handle's own last `collect()`.
    own: Balance,
    /// The samples since registration.
    total: Balance,
    /// The [stamp](next_stamp) at which `total` began. It is zero until then.
    total_since: u64,
    began: Moment,
    accounts: Vec<Account>,
    /// Shared by the reports of idle intervals.
    empty: Balance,
    /// Increases whenever a collection finds that the instrument has been used.
    version: u64,
    /// Only a series that follows an [outside total](super::outside) has this.
    outside: Option<Box<Progress>>,
}

fn add(balance: &mut Balance, fresh: &Arc<dyn Reading>) {
    *balance = Some(match balance.take() {
        Some(earlier) => earlier.accumulate(&**fresh),
        None => Arc::clone(fresh),
    });
}

impl Ledger {
    fn new() -> Self {
        Self {
            own: None,
            total: None,
            total_since: 0,
            began: Moment::now(),
            accounts: Vec::new(),
            empty: None,
            version: 0,
            outside: None,
        }
    }

    fn has_total(&self) -> bool {
        self.total_since != 0
    }

    fn account(&mut self, reader: &Reader) -> Option<&mut Account> {
        self.accounts.iter_mut().find(|it| it.reader.id == reader.id && it.suspended.is_none())
    }

    /// Makes it an outside total that began at `start` or earlier, unless it is one.
    fn make_outside(&mut self, start: Moment) -> &mut Progress {
        if self.outside.is_none() {
            self.began = self.began.min(start);
            // A start time that a reader has already got must not change.
            for account in self.accounts.iter_mut().filter(|account| !account.known) {
                account.began = self.began;
            }
        }
        self.outside.get_or_insert_default()
    }

    fn credit(&mut self, fresh: &Arc<dyn Reading>) {
        let address = |balance: &Balance| balance.as_ref().map(|it| Arc::as_ptr(it).addr());
        if !self.has_total() {
            add(&mut self.own, fresh);
        } else if address(&self.total) == address(&self.own) {
            // Until the handle's first `collect()`, its balance is the same as the total. With only one
            // reference left, it grows in place.
            self.total = None;
            add(&mut self.own, fresh);
            self.total = self.own.clone();
        } else {
            add(&mut self.own, fresh);
            add(&mut self.total, fresh);
        }
        self.accounts.retain(|account| !account.reader.is_dropped());
        for account in &mut self.accounts {
            account.unread = true;
            if let Some(balance) = &mut account.balance {
                add(balance, fresh);
            }
        }
        self.version += 1;
    }
}

/// An instrument's shared state. A handle knows the type of its source, and everything else uses
/// plain `Core`.
///
/// The ledger comes first to keep the reference count, which clones write, away from what writers read.
#[repr(C)]
pub(crate) struct Core<S: ?Sized = dyn Source> {
    ledger: Lock<Ledger>,
    pub(crate) exemplars: Exemplars,
    source: S,
}

impl<S: Source> Core<S> {
    pub(crate) fn new(source: S) -> Self {
        Self { ledger: Lock::new(Ledger::new()), exemplars: Exemplars::default(), source }
    }
}

impl<S: ?Sized> Core<S> {
    #[inline(always)]
    pub(crate) fn source(&self) -> &S {
        &self.source
    }
}

impl Core {
    pub(crate) fn notices(&self) -> Notices {
        Notices::of(WarningKind::InvalidExemplar, self.exemplars.has_refused())
            .and(self.source.notices())
    }

    /// Credits what is ready to every reader. Returns whether the round is complete.
    pub(crate) fn gather(&self, round: u64) -> bool {
        let mut ledger = self.ledger.lock();
        let Gathered { fresh, complete } = self.source.gather(round);
        if let Some(mut fresh) = fresh {
            // If these first samples become the total, there may never be more, so pack them now.
            if ledger.has_total()
                && ledger.total.is_none()
                && let Some(first) = Arc::get_mut(&mut fresh)
            {
                first.pack();
            }
            ledger.credit(&fresh);
        }
        complete
    }

    /// One round of collection. Returns whether it was complete within `timeout`.
    pub(crate) fn drain(&self, timeout: Duration) -> bool {
        self.source.begin().is_none_or(|round| wait_until(timeout, || self.gather(round)))
    }

    /// The handle's own balance, which is reset if `reset`, and whether it is complete. `R` must be
    /// the type of the source's readings.
    pub(crate) fn own<R: Reading>(&self, reset: bool, timeout: Duration) -> (Arc<R>, bool) {
        let complete = self.drain(timeout);
        let balance: Arc<dyn Any + Send + Sync> = self.own_balance(reset);
        (balance.downcast().expect("a handle knows the type of its readings"), complete)
    }

    fn own_balance(&self, reset: bool) -> Arc<dyn Reading> {
        let mut ledger = self.ledger.lock();
        let balance = if reset { ledger.own.take() } else { ledger.own.clone() };
        drop(ledger);
        balance.unwrap_or_else(|| self.source.empty())
    }

    /// Starts the total, with the samples that the handle has not collected yet. All readers that exist
    /// now will get the whole total. With `renew`, they do even if the total had started before.
    pub(crate) fn keep_total(&self, renew: bool) {
        let ledger = &mut *self.ledger.lock();
        if !ledger.has_total() {
            ledger.total = ledger.own.clone();
        }
        if renew || !ledger.has_total() {
            ledger.total_since = next_stamp();
        }
    }

    /// Whether it has been registered, or is a family's.
    pub(crate) fn has_total(&self) -> bool {
        self.ledger.lock().has_total()
    }

    /// Changes whenever the instrument is found to have been used; zero before the first time.
    pub(crate) fn version(&self) -> u64 {
        let mut ledger = self.ledger.lock();
        ledger.version += u64::from(self.source.take_touch());
        ledger.version
    }

    /// A gauge's point.
    pub(crate) fn level(&self, reader: &Reader, key: Option<Key>) -> Option<Point> {
        Some(Point::level(key, self.source.level()?, self.began(), reader.temporality))
    }

    pub(crate) fn began(&self) -> Moment {
        self.ledger.lock().began
    }

    fn readers(&self) -> Vec<u64> {
        self.ledger.lock().accounts.iter().map(|account| account.reader.id).collect()
    }

    /// Returns a copy of the account's contents, and then lets `settle` change the account.
    fn share(
        &self,
        reader: &Reader,
        key: Option<Key>,
        settle: impl FnOnce(&mut Account),
    ) -> Option<Share> {
        let mut ledger = self.ledger.lock();
        let account = ledger.account(reader)?;
        let Account { began, unread, reported, known, owes_exemplars, .. } = *account;
        let balance = account.balance.clone();
        (account.unread, account.owes_exemplars) = (false, false);
        settle(account);
        let reading = balance
            .unwrap_or_else(|| ledger.total.clone())
            .unwrap_or_else(|| Arc::clone(ledger.empty.get_or_insert_with(|| self.source.empty())));
        let is_outside = ledger.outside.is_some();
        drop(ledger);
        let exemplars = self.exemplars.collect(reader.id, owes_exemplars, &|| self.readers());
        let temporality = reader.temporality;
        let point =
            Point { key, reading, began, is_outside, temporality, unread, reported, exemplars };
        Some(Share { point, known })
    }
}

/// A counter that follows an [outside total](super::outside). `start` is the latest start time that it
/// may have.
impl Core {
    /// Credits the growth up to `total`. See [`Progress::advance`].
    pub(crate) fn follow(&self, total: Option<Number>, taken: Taken, start: Moment) {
        self.drain(Duration::ZERO);
        let ledger = &mut *self.ledger.lock();
        // No user can collect such a counter, so its own balance has the increments since the last total.
        let increments = ledger.own.take().and_then(|own| own.downcast().copied());
        let progress = ledger.make_outside(start);
        if let Some(increments) = increments {
            progress.include(increments);
        }
        match progress.advance(total, taken) {
            Some(growth) => ledger.credit(&growth.reading()),
            None => ledger.version += 1,
        }
        ledger.own = None;
    }

    /// Credits the growth of a total that has no series of its own.
    pub(crate) fn add_growth(&self, growth: Number, start: Moment) {
        let ledger = &mut *self.ledger.lock();
        ledger.make_outside(start);
        ledger.credit(&growth.reading());
    }

    /// `None` unless it follows an outside total.
    pub(crate) fn progress(&self) -> Option<Progress> {
        self.ledger.lock().outside.as_deref().copied()
    }

    pub(crate) fn set_progress(&self, progress: Progress, start: Moment) {
        *self.ledger.lock().make_outside(start) = progress;
    }

    pub(crate) fn note_absence(&self, stamp: u64) {
        if let Some(progress) = &mut self.ledger.lock().outside {
            progress.left = stamp;
        }
    }
}

/// The accounts. A method that returns `None` found no open account of that reader.
impl Core {
    /// Opens an account, in place of any that the reader has.
    pub(super) fn open(&self, reader: &Arc<Reader>, past: Past) {
        let has_past = past != Past::Ignored && {
            let (ledger, collector) = (self.ledger.lock(), reader.collector);
            let has_had_it = |it: &Account| it.renamed && it.reader.collector == collector;
            reader.since < ledger.total_since && !ledger.accounts.iter().any(has_had_it)
        };
        if !has_past || past == Past::Known {
            // Drain first, so that the samples so far count as new only for the existing readers.
            self.drain(Duration::ZERO);
            self.exemplars.collect(reader.id, false, &|| self.readers());
        }
        let ledger = &mut *self.ledger.lock();
        let total = ledger.total.clone().filter(|_| has_past);
        let account = Account {
            reader: Arc::clone(reader),
            unread: total.is_some() && (past == Past::Owed || !reader.is_cumulative()),
            balance: (!(has_past && reader.is_cumulative())).then_some(total),
            began: if has_past { ledger.began } else { Moment::now() },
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

    pub(crate) fn close(&self, reader: &Reader) {
        self.ledger.lock().accounts.retain(|account| account.reader.id != reader.id);
    }

    /// Keeps the account while the metric is not registered. If the metric is registered again, no
    /// sample is then repeated or lost.
    pub(super) fn suspend(&self, reader: &Reader) {
        let ledger = &mut *self.ledger.lock();
        ledger
            .account(reader)
            .into_iter()
            .for_each(|it| it.suspended = NonZeroU64::new(reader.departures()));
        let is_alike =
            |it: &Account| it.suspended.is_some() && it.reader.collector == reader.collector;
        if ledger.accounts.iter().filter(|it| is_alike(it)).count() > MOST_SUSPENDED {
            ledger.accounts.extract_if(.., |it| is_alike(it)).next();
        }
    }

    /// Reopens a suspended account. Returns true if no other metric has had the name in the meantime.
    pub(super) fn resume(&self, reader: &Arc<Reader>) -> Option<bool> {
        // A delta collector resumes its account under any name, so that it gets no sample twice.
        let fits = |other: &Reader| {
            other.id == reader.id
                || (other.collector == reader.collector && !reader.is_cumulative())
        };
        let accounts = &mut self.ledger.lock().accounts;
        let suspended = accounts.iter_mut().filter(|it| it.suspended.is_some() && fits(&it.reader));
        let account = suspended.max_by_key(|it| it.reader.id == reader.id)?;
        account.known &= account.suspended.take() == NonZeroU64::new(reader.departures());
        account.renamed |= account.reader.id != reader.id;
        account.reader = Arc::clone(reader);
        Some(account.known)
    }

    /// The point for a report. A cumulative total stays in the account.
    pub(super) fn read(&self, reader: &Reader, key: Option<Key>) -> Option<Point> {
        let settle = |account: &mut Account| {
            (account.known, account.reported) = (true, reader.is_cumulative());
            if !reader.is_cumulative() {
                account.balance = Some(None);
            }
        };
        self.share(reader, key, settle).map(|share| share.point)
    }

    /// Empties the account, and returns what it held. With `for_report`, the series counts as reported
    /// to this reader from then on.
    pub(super) fn withdraw(
        &self,
        reader: &Reader,
        key: Option<Key>,
        for_report: bool,
    ) -> Option<Share> {
        self.share(reader, key, |account| {
            (account.balance, account.began) = (Some(None), Moment::now());
            (account.known, account.reported) = (account.known || for_report, false);
        })
    }

    /// Puts a total that has this series' samples back into the account that was emptied for it.
    pub(super) fn deposit(&self, reader: &Reader, total: &Point) {
        let mut ledger = self.ledger.lock();
        let Some(account) = ledger.account(reader) else { return };
        let mut balance = Some(Arc::clone(&total.reading));
        // Another reader may have credited it since it was emptied.
        if let Some(since) = account.balance.take().flatten() {
            add(&mut balance, &since);
        }
        account.balance = Some(balance);
        account.began = total.began;
        account.reported = true;
    }

    /// Whether anything has been recorded.
    pub(crate) fn is_used(&self) -> bool {
        self.version() > 0
    }
}
