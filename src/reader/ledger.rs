//! The samples that have been drained from an instrument, and whom they are owed to.
//!
//! Whoever drains the shards credits the samples to every reader, so writers never know how many
//! readers there are.

use super::account::{Account, Balance, add};
use super::moment::Moment;
use super::outside::Progress;
use super::reading::Reading;
use super::source::Source;
use super::{MetricReader, next_stamp};
use smallvec::SmallVec;

pub(super) struct Ledger {
    /// The samples since the total was started by [`Self::keep_total`]. Until then, the samples since the handle's
    /// last `collect()`.
    pub(super) total: Balance,
    /// The [stamp](next_stamp) at which the total was started or renewed, when the instrument was registered or
    /// became a series of a family. It is zero until then.
    pub(super) total_since: u64,
    pub(super) began: Moment,
    /// Most series have one reader.
    pub(super) accounts: SmallVec<[Account; 1]>,
    pub(super) activity: Activity,
    /// How many of the handle's `collect()` calls took samples out. It wraps.
    pub(super) resets: u32,
    extras: Option<Box<Extras>>,
}

/// Whether collections have found the instrument in use.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Activity {
    Never,
    /// The instrument has been used, but not since idle expiry last asked.
    Earlier,
    Recent,
}

/// The parts of a ledger that most series never need. They are allocated on first use.
#[derive(Default)]
struct Extras {
    own: Own,
    /// A reading without samples, which the reports of idle intervals share.
    empty: Balance,
    /// Only a series that follows an [outside total](super::outside) has this.
    outside: Option<Box<Progress>>,
}

/// The samples since the handle's last `collect()`.
#[derive(Default)]
enum Own {
    /// The handle's `collect()` has not been called since the metric was registered, so the handle's balance is the
    /// ledger's total.
    #[default]
    Total,
    Separate(Balance),
}

impl Ledger {
    pub(super) fn new() -> Self {
        Self {
            total: None,
            total_since: 0,
            began: Moment::now(),
            accounts: SmallVec::new(),
            activity: Activity::Never,
            resets: 0,
            extras: None,
        }
    }

    pub(super) fn has_total(&self) -> bool {
        self.total_since != 0
    }

    /// See [`Core::keep_total`](super::Core::keep_total).
    pub(super) fn keep_total(&mut self, renew: bool) {
        if renew || !self.has_total() {
            self.total_since = next_stamp();
        }
    }

    /// The position of the reader's account, or `None` if the reader has no account or a suspended one.
    #[inline]
    pub(super) fn position(&self, reader: &MetricReader) -> Option<usize> {
        self.accounts.iter().position(|it| it.reader.id == reader.id && !it.is_suspended())
    }

    pub(super) fn credit(&mut self, mut fresh: Reading) {
        if self.has_total() && self.total.is_none() {
            // These first samples become the total, and there may never be more.
            fresh.pack();
        }
        add(&mut self.total, &fresh);
        if let Some(Extras { own: Own::Separate(own), .. }) = self.extras.as_deref_mut() {
            add(own, &fresh);
        }
        if self.accounts.iter().any(|account| account.reader.is_dropped()) {
            self.accounts.retain(|account| !account.reader.is_dropped());
        }
        for account in &mut self.accounts {
            account.unread = true;
            if let Some(separate) = &mut account.separate {
                add(&mut separate.balance, &fresh);
            }
        }
        self.activity = Activity::Recent;
    }

    /// The handle's own balance.
    pub(super) fn own(&self) -> Balance {
        match self.extras.as_deref() {
            Some(Extras { own: Own::Separate(own), .. }) => own.clone(),
            _ => self.total.clone(),
        }
    }

    pub(super) fn take_own(&mut self) -> Balance {
        if !self.has_total() {
            return self.total.take();
        }
        let extras = self.extras.get_or_insert_default();
        let taken = std::mem::replace(&mut extras.own, Own::Separate(None));
        match taken {
            Own::Total => self.total.clone(),
            Own::Separate(own) => own,
        }
    }

    /// A reading without samples.
    pub(super) fn empty(&mut self, source: &dyn Source) -> Reading {
        if let Some(empty) = self.extras.as_ref().and_then(|extras| extras.empty.clone()) {
            return empty;
        }
        let empty = source.empty();
        if matches!(empty, Reading::Snapshot(_)) {
            self.extras.get_or_insert_default().empty = Some(empty.clone());
        }
        empty
    }

    pub(super) fn progress(&mut self) -> Option<&mut Progress> {
        self.extras.as_mut()?.outside.as_deref_mut()
    }

    /// Makes the series follow an outside total that began at `start` or earlier, unless it follows one already.
    pub(super) fn make_outside(&mut self, start: Moment) -> &mut Progress {
        if self.progress().is_none() {
            let began = self.began.min(start);
            for account in &mut self.accounts {
                // A start time that a reader has already got must not change.
                match (&mut account.separate, account.status.is_known()) {
                    (None, true) => account.set_balance(self.total.clone(), self.began),
                    (Some(separate), false) => separate.began = began,
                    _ => {}
                }
            }
            self.began = began;
        }
        self.extras.get_or_insert_default().outside.get_or_insert_default()
    }
}
