//! What one reader has not taken yet from one instrument.

use super::MetricReader;
use super::moment::Moment;
use super::reading::Reading;
use super::repetition::Deadline;
use std::num::NonZeroU64;
use std::sync::Arc;

/// The samples in an account, or `None` if there are none.
pub(super) type Balance = Option<Reading>;

#[inline]
pub(super) fn add(balance: &mut Balance, fresh: &Reading) {
    match balance {
        Some(earlier) => earlier.accumulate(fresh),
        None => *balance = Some(fresh.clone()),
    }
}

pub(super) struct Account {
    pub(super) reader: Arc<MetricReader>,
    /// `None` while a cumulative reader can simply share the instrument's total.
    pub(super) separate: Option<Box<Separate>>,
    pub(super) status: ReportStatus,
    /// Whether the account has samples that the reader's earlier reports did not.
    pub(super) unread: bool,
    /// Until when the value in the reader's last report is repeated if the series ends.
    pub(super) repeat_until: Deadline,
}

/// What the reader's reports have had of a series.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ReportStatus {
    /// No report has had the series, and the reader is also owed the exemplars from before the account was
    /// opened.
    NewWithExemplars,
    /// No report has had the series.
    New,
    /// A report has had the series, so the series can continue the total that was in that report.
    Known,
    /// A report has had the series, and the account's balance includes the total that was in that report.
    Reported,
}

impl ReportStatus {
    pub(super) fn is_known(self) -> bool {
        matches!(self, Self::Known | Self::Reported)
    }
}

/// The part of an account that only a reader with a balance of its own needs.
pub(super) struct Separate {
    pub(super) balance: Balance,
    /// The start time of the cumulative total that this balance is, or will become.
    pub(super) began: Moment,
    /// While the metric is not registered, this is [`MetricReader::departures`] at the moment when the metric was
    /// unregistered. If that count has changed when the metric is registered again, another metric has had the name
    /// in between.
    pub(super) suspended: Option<NonZeroU64>,
    /// Whether the account was opened while the instrument was registered under another name. The collector got the
    /// instrument's earlier samples under that name, and must not get them again.
    pub(super) renamed: bool,
}

impl Separate {
    pub(super) fn new(balance: Balance, began: Moment) -> Box<Self> {
        Box::new(Self { balance, began, suspended: None, renamed: false })
    }
}

impl Account {
    pub(super) fn is_suspended(&self) -> bool {
        self.separate.as_ref().is_some_and(|separate| separate.suspended.is_some())
    }

    pub(super) fn is_renamed(&self) -> bool {
        self.separate.as_ref().is_some_and(|separate| separate.renamed)
    }

    /// Replaces the account's balance.
    pub(super) fn set_balance(&mut self, balance: Balance, began: Moment) {
        match &mut self.separate {
            Some(separate) => {
                separate.balance = balance;
                separate.began = began;
            }
            None => self.separate = Some(Separate::new(balance, began)),
        }
    }
}
