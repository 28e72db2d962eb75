//! A metric under one name of one registry.

use super::group::Group;
use super::totals::{Feed, Totals};
use crate::notices::Notices;
use crate::reader::Moment;
use std::sync::Arc;

#[derive(Clone)]
pub(crate) struct Listing {
    /// What the user registered.
    pub(super) group: Group,
    /// The series in which readers have their accounts. These are the same as `group`, unless the listing has a
    /// feed. With a feed, they are the counters that follow the callbacks' totals.
    pub(crate) series: Group,
    /// Where the metric's values go, if they are totals from callbacks.
    pub(super) feed: Option<Arc<Feed>>,
    /// Whether a handle keeps a removed series in reports.
    pub(super) follows_handles: bool,
}

impl Listing {
    /// For a counter with a callback, `totals` is called to get the series that the registry keeps for the name.
    /// `registry_began` is when the registry was created.
    pub(crate) fn new(
        group: Group,
        follows_handles: bool,
        registry_began: Moment,
        totals: impl FnOnce() -> Arc<Totals>,
    ) -> Self {
        let traits = group.traits();
        if !traits.has_callback || traits.is_gauge {
            return Self { series: group.clone(), group, feed: None, follows_handles };
        }
        let feed = Feed::new(totals(), registry_began.min(group.began()));
        if let Group::Family(set) = &group {
            set.with_lifecycle(|lifecycle| {
                lifecycle.feeds.retain(|feed| feed.strong_count() > 0);
                lifecycle.feeds.push(Arc::<Feed>::downgrade(&feed));
            });
        }
        let series = Group::Family(Arc::clone(&feed.totals.set));
        Self { group, series, feed: Some(feed), follows_handles }
    }

    /// What is left of a metric that has been unregistered: only its warnings.
    pub(crate) fn vacated(&self) -> Self {
        let group = Group::Vacant(self.notices());
        Self { series: group.clone(), group, feed: None, ..*self }
    }

    /// The outside totals that stay with the name when the metric is unregistered.
    pub(crate) fn totals(&self) -> Option<Arc<Totals>> {
        match (&self.feed, &self.group) {
            (Some(feed), _) => Some(Arc::clone(&feed.totals)),
            (None, Group::Family(set)) if set.has_totals() => Some(Totals::of(Arc::clone(set))),
            (None, _) => None,
        }
    }

    pub(crate) fn notices(&self) -> Notices {
        self.group.notices().and(self.series.notices())
    }
}
