//! The shared state of a counter, histogram or summary: what its writers record to, and its ledger.

use super::account::{Account, ReportStatus, Separate, add};
use super::key::Key;
use super::ledger::{Activity, Ledger};
use super::moment::Moment;
use super::outside::{Number, Progress, Taken};
use super::point::Point;
use super::reading::Reading;
use super::repetition::{Deadline, Repetition};
use super::source::{Gathered, Source};
use super::{EarlierSamples, MetricReader, Share};
use crate::exemplars::Exemplars;
use crate::notices::{Notices, WarningKind};
use crate::snapshot::Origin;
use crate::sync::{Lock, wait_until};
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

/// How long a collection waits for record calls in progress. The wait has to be long enough for the scheduler to
/// run every thread, as a writer may have been preempted inside a call.
pub(crate) const DEFAULT_TIMEOUT: Duration = Duration::from_secs(1);

/// The most suspended accounts that one collector keeps in one instrument. Each is for a different name
/// that the instrument was registered under.
const MOST_SUSPENDED: usize = 8;

/// An instrument's [`Source`], ledger and exemplars. A handle knows the type `S` of the source, and all other code
/// uses `Core<dyn Source>`.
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
        Self { ledger: Lock::new(Ledger::new()), exemplars: Exemplars::new(), source }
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

    /// Credits the samples that are ready to every reader's account. Returns whether the round is complete.
    pub(crate) fn gather(&self, round: u64) -> bool {
        let mut ledger = self.ledger.lock();
        let Gathered { fresh, complete } = self.source.gather(round);
        if let Some(fresh) = fresh {
            ledger.credit(fresh);
        }
        complete
    }

    /// Begins a round and gathers its samples. Returns whether the round was complete within `timeout`.
    pub(crate) fn drain(&self, timeout: Duration) -> bool {
        self.source.begin().is_none_or(|round| wait_until(timeout, || self.gather(round)))
    }

    /// The samples since the handle's last `collect()`, in the form that users see. With `reset`, they are also
    /// taken out of the handle's balance.
    pub(crate) fn own(&self, reset: bool, timeout: Duration) -> (Reading, Option<Origin>) {
        let complete = self.drain(timeout);
        let mut ledger = self.ledger.lock();
        let resets = ledger.resets;
        let origin =
            NonZeroU64::new(ledger.began.stamp).map(|instrument| Origin { instrument, resets });
        let balance = if reset { ledger.take_own() } else { ledger.own() };
        if reset && balance.is_some() {
            ledger.resets = resets.wrapping_add(1);
        }
        drop(ledger);
        let mut reading = balance.unwrap_or_else(|| self.source.empty());
        reading.present(!complete);
        (reading, origin)
    }

    /// Starts the instrument's cumulative total, with the samples that the handle has not collected yet. All
    /// readers that exist now will get the whole total. If the total has already started, this does nothing unless
    /// `renew` is set, which entitles the readers that exist now to the whole total as well.
    pub(crate) fn keep_total(&self, renew: bool) {
        self.ledger.lock().keep_total(renew);
    }

    /// Whether the instrument has been registered, or is a series of a family.
    pub(crate) fn has_total(&self) -> bool {
        self.ledger.lock().has_total()
    }

    pub(crate) fn began(&self) -> Moment {
        self.ledger.lock().began
    }

    /// Whether anything has been recorded.
    pub(crate) fn is_used(&self) -> bool {
        let mut ledger = self.ledger.lock();
        if self.source.take_touch() {
            ledger.activity = Activity::Recent;
        }
        ledger.activity != Activity::Never
    }

    /// Whether a collection has found the instrument in use since the last call.
    pub(crate) fn take_activity(&self) -> bool {
        let mut ledger = self.ledger.lock();
        let is_recent = self.source.take_touch() || ledger.activity == Activity::Recent;
        if is_recent {
            ledger.activity = Activity::Earlier;
        }
        is_recent
    }
}

/// Methods for a counter that follows an [outside total](super::outside). `start` is the latest start time that the
/// counter may have.
impl Core {
    /// Credits the growth up to `total`. See [`Progress::advance`].
    pub(crate) fn follow(&self, total: Option<Number>, taken: Taken, start: Moment) {
        self.drain(Duration::ZERO);
        let ledger = &mut *self.ledger.lock();
        // No user can collect such a counter, so its own balance has the increments since the last total.
        let own = ledger.take_own();
        let progress = ledger.make_outside(start);
        if let Some(Reading::Count(increments)) = own {
            progress.include(increments);
        }
        if let Some(growth) = progress.advance(total, taken) {
            ledger.credit(growth.into());
            ledger.take_own();
        }
        ledger.activity = Activity::Recent;
    }

    /// Credits this overflow series with the growth of an outside total that has no series of its own.
    pub(crate) fn add_growth(&self, growth: Number, start: Moment) {
        let ledger = &mut *self.ledger.lock();
        ledger.make_outside(start);
        ledger.credit(growth.into());
    }

    /// The history of the outside total that this counter follows, if it follows one.
    pub(crate) fn progress(&self) -> Option<Progress> {
        self.ledger.lock().progress().copied()
    }

    pub(crate) fn set_progress(&self, progress: Progress, start: Moment) {
        *self.ledger.lock().make_outside(start) = progress;
    }

    pub(crate) fn note_absence(&self, stamp: u64) {
        if let Some(progress) = self.ledger.lock().progress() {
            progress.absent_since = stamp;
        }
    }
}

/// Methods for the readers' accounts. A method that returns `None` has found no suitable account of the reader.
impl Core {
    /// Opens an account for the reader, replacing any account that the reader already has in this instrument.
    pub(super) fn open(&self, reader: &Arc<MetricReader>, past: EarlierSamples) {
        let has_past = past != EarlierSamples::Ignored && {
            let ledger = self.ledger.lock();
            let has_had_it =
                |it: &Account| it.is_renamed() && it.reader.collector == reader.collector;
            reader.since < ledger.total_since && !ledger.accounts.iter().any(has_had_it)
        };
        if !has_past || past == EarlierSamples::Known {
            // Drain first, so that the samples so far count as new only for the existing readers.
            self.drain(Duration::ZERO);
            self.exemplars.collect(reader.id, false, &|| self.readers());
        }
        let ledger = &mut *self.ledger.lock();
        let is_owed = has_past && (past == EarlierSamples::Owed || !reader.is_cumulative());
        let account = Account {
            reader: Arc::clone(reader),
            separate: match (has_past, reader.is_cumulative()) {
                (true, true) => None,
                (true, false) => Some(Separate::new(ledger.total.clone(), ledger.began)),
                (false, _) => Some(Separate::new(None, Moment::now())),
            },
            status: if has_past { ReportStatus::NewWithExemplars } else { ReportStatus::New },
            unread: is_owed && ledger.total.is_some(),
            repeat_until: Deadline::default(),
        };
        ledger.accounts.retain(|it| it.reader.id != reader.id && !it.reader.is_dropped());
        ledger.accounts.reserve_exact(1);
        ledger.accounts.push(account);
    }

    pub(crate) fn close(&self, reader: &MetricReader) {
        let accounts = &mut self.ledger.lock().accounts;
        accounts.retain(|account| account.reader.id != reader.id);
        accounts.shrink_to_fit();
    }

    /// Suspends the reader's account, which has been emptied because the metric is being unregistered. The account
    /// stays in the ledger, so no sample is repeated or lost if the metric is registered again.
    pub(super) fn suspend(&self, reader: &MetricReader) {
        let ledger = &mut *self.ledger.lock();
        if let Some(at) = ledger.position(reader)
            && let Some(separate) = &mut ledger.accounts[at].separate
        {
            separate.suspended = NonZeroU64::new(reader.departures());
        }
        let is_alike = |it: &Account| it.is_suspended() && it.reader.collector == reader.collector;
        if ledger.accounts.iter().filter(|it| is_alike(it)).count() > MOST_SUSPENDED
            && let Some(oldest) = ledger.accounts.iter().position(is_alike)
        {
            ledger.accounts.remove(oldest);
        }
    }

    /// Reopens a suspended account. Returns whether the series can continue the total that the reader last got,
    /// which it cannot if another metric has had the name in the meantime.
    pub(super) fn resume(&self, reader: &Arc<MetricReader>) -> Option<bool> {
        // A delta collector resumes its account under any name, so that it gets no sample twice.
        let fits = |other: &MetricReader| {
            other.id == reader.id
                || (other.collector == reader.collector && !reader.is_cumulative())
        };
        let accounts = &mut self.ledger.lock().accounts;
        let suspended = accounts.iter_mut().filter(|it| it.is_suspended() && fits(&it.reader));
        let account = suspended.max_by_key(|it| it.reader.id == reader.id)?;
        let separate = account.separate.as_mut()?;
        if separate.suspended.take() != NonZeroU64::new(reader.departures()) {
            account.status = ReportStatus::New;
        }
        separate.renamed |= account.reader.id != reader.id;
        account.reader = Arc::clone(reader);
        Some(account.status.is_known())
    }

    /// Reads the account as a point for a report. A delta balance is taken out, and a cumulative total stays in the
    /// account. If the account has unreported samples, it gets a new deadline for repeating its value.
    #[inline(always)]
    pub(super) fn read(
        &self,
        reader: &MetricReader,
        key: impl FnOnce() -> Option<Key>,
        repetition: Repetition,
    ) -> Option<Point> {
        let settle = |account: &mut Account| {
            if account.unread {
                account.repeat_until = repetition.of_news;
            }
            if reader.is_cumulative() {
                account.status = ReportStatus::Reported;
            } else if let Some(separate) = &mut account.separate {
                separate.balance = None;
                account.status = ReportStatus::Known;
            }
        };
        self.share(reader, key, settle).map(|share| share.point)
    }

    /// Empties the account, and returns what it held. With `for_report`, the series counts as reported
    /// to this reader from then on.
    pub(super) fn withdraw(
        &self,
        reader: &MetricReader,
        key: impl FnOnce() -> Option<Key>,
        for_report: bool,
    ) -> Option<Share> {
        self.share(reader, key, |account| {
            account.set_balance(None, Moment::now());
            account.repeat_until = Deadline::default();
            let is_known = for_report || account.status.is_known();
            account.status = if is_known { ReportStatus::Known } else { ReportStatus::New };
        })
    }

    /// Puts a cumulative total into the reader's account, after [`Self::withdraw`] has emptied the account and the
    /// caller has joined its samples with the backlog's.
    pub(super) fn deposit(&self, reader: &MetricReader, total: &Point) {
        let mut ledger = self.ledger.lock();
        let Some(at) = ledger.position(reader) else { return };
        let account = &mut ledger.accounts[at];
        let mut balance = Some(total.reading.clone());
        // Another reader's collection may have credited samples to the account since it was emptied.
        if let Some(since) = account.separate.as_mut().and_then(|it| it.balance.take()) {
            add(&mut balance, &since);
        }
        account.set_balance(balance, total.began);
        account.status = ReportStatus::Reported;
        account.repeat_until = total.repeat_until;
    }

    fn readers(&self) -> Vec<u64> {
        self.ledger.lock().accounts.iter().map(|account| account.reader.id).collect()
    }

    /// Returns a copy of the account's contents, and lets `settle` change the account. If the instrument is a
    /// counter, its new samples are gathered first.
    #[inline(always)]
    fn share(
        &self,
        reader: &MetricReader,
        key: impl FnOnce() -> Option<Key>,
        settle: impl FnOnce(&mut Account),
    ) -> Option<Share> {
        let mut guard = self.ledger.lock();
        let ledger = &mut *guard;
        if let Some(fresh) = self.source.gather_at_once() {
            ledger.credit(fresh);
        }
        let at = ledger.position(reader)?;
        let account = &mut ledger.accounts[at];
        let (balance, began) = match &account.separate {
            Some(separate) => (separate.balance.clone(), separate.began),
            None => (ledger.total.clone(), ledger.began),
        };
        let Account { status, repeat_until, .. } = *account;
        settle(account);
        let unread = std::mem::take(&mut account.unread);
        let reading = balance.unwrap_or_else(|| ledger.empty(&self.source));
        let is_outside = ledger.progress().is_some();
        drop(guard);
        let exemplars =
            self.exemplars
                .collect(reader.id, status == ReportStatus::NewWithExemplars, &|| self.readers());
        let point = Point {
            key: key(),
            reading,
            began,
            is_outside,
            temporality: reader.temporality,
            unread,
            reported: status == ReportStatus::Reported,
            repeat_until,
            exemplars,
            age: 0,
        };
        Some(Share { point, known: status.is_known() })
    }
}
