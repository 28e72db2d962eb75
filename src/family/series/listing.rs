//! A metric under one name of one registry.

use super::group::{Group, Vacant};
use super::totals::{Feed, Totals};
use crate::notices::Notices;
use crate::reader::Moment;
use std::sync::Arc;

#[derive(Clone)]
pub(crate) struct Listing {
    /// What the user registered.
    pub(crate) group: Arc<dyn Group>,
    /// Where its values go, if they are totals from callbacks.
    pub(super) feed: Option<Arc<Feed>>,
    /// Whether a handle keeps a removed series in reports.
    pub(super) follows_handles: bool,
}

impl Listing {
    /// For a counter with a callback, `totals` is called for the series of its name. `registry_began`
    /// is when the registry was created.
    pub(crate) fn new(
        group: Arc<dyn Group>,
        follows_handles: bool,
        registry_began: Moment,
        totals: impl FnOnce() -> Arc<Totals>,
    ) -> Self {
        let traits = group.traits();
        let mut feed = None;
        if traits.has_callback && !traits.is_gauge {
            group.connect(feed.insert(Feed::new(totals(), registry_began.min(group.began()))));
        }
        Self { group, feed, follows_handles }
    }

    /// What is left of a metric that has been unregistered: only its warnings.
    pub(crate) fn vacated(&self) -> Self {
        Self { group: Arc::new(Vacant(self.notices())), feed: None, ..*self }
    }

    /// The series in which readers have their accounts.
    pub(crate) fn series(&self) -> &dyn Group {
        match &self.feed {
            Some(feed) => &*feed.totals.set,
            None => &*self.group,
        }
    }

    /// The outside totals that stay with the name when the metric is unregistered.
    pub(crate) fn totals(&self) -> Option<Arc<Totals>> {
        match &self.feed {
            Some(feed) => Some(Arc::clone(&feed.totals)),
            None => Arc::clone(&self.group).into_totals(),
        }
    }

    pub(crate) fn notices(&self) -> Notices {
        let of_totals = self.feed.as_ref().map(|feed| feed.totals.set.notices());
        self.group.notices().and(of_totals.unwrap_or_default())
    }
}
