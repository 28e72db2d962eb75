//! What a registry asks of a family's series.

use super::SeriesSet;
use crate::family::answers::Answers;
use crate::family::group::Group;
use crate::family::lifecycle::State;
use crate::family::meter::Traits;
use crate::family::roster::SeriesList;
use crate::family::series::Freed;
use crate::family::totals::{Feed, Totals};
use crate::notices::{Notices, WarningKind};
use crate::reader::{MetricReader, Moment};
use crate::sync::Ordering;
use std::sync::Arc;

impl Group for SeriesSet {
    fn traits(&self) -> Traits {
        self.traits
    }

    fn began(&self) -> Moment {
        self.overflow.state().began()
    }

    fn list(&self) -> SeriesList {
        self.locked(State::list)
    }

    fn sweep(&self) -> Freed {
        self.directory.forget_closed();
        self.locked(|state| state.sweep(state.room(self.limit())))
    }

    fn notice(&self, found: Notices) {
        if found != Notices::default() {
            self.locked(|state| state.notices = state.notices.and(found));
        }
    }

    fn tidy(&self) {
        let _freed = self.locked(|state| {
            let room = state.room(self.limit());
            state.expire(room);
            state.sweep_if_due(room)
        });
    }

    fn subscribe(&self, readers: &[Arc<MetricReader>]) {
        self.locked(|state| state.subscribe(readers));
    }

    fn unsubscribe(&self, reader: &MetricReader) {
        self.locked(|state| {
            state.readers.retain(|other| other.id != reader.id);
            for core in state.nodes().filter_map(|node| node.core()) {
                core.close(reader);
            }
        });
    }

    fn leave(&self, reader: &MetricReader) {
        self.locked(|state| {
            state.readers.retain(|other| other.id != reader.id);
            let room = state.room(self.limit());
            let list = state.list();
            reader.leave(&mut list.iter().filter_map(|(node, role)| node.member(role)), room);
        });
    }

    fn raise_default_limit(&self, limit: usize) {
        self.locked(|_| self.limit.raise_default(limit));
    }

    fn taking_time_unit(&self, nanos: u64) -> Option<Vec<usize>> {
        self.locked(|state| state.nodes().map(|node| node.taking_time_unit(nanos)).collect())
    }

    fn set_time_unit(&self, nanos: u64) {
        self.locked(|state| {
            for node in state.nodes() {
                node.set_time_unit(nanos);
            }
            state.time_unit = Some(nanos);
        });
    }

    fn notices(&self) -> Notices {
        Notices::of(WarningKind::SeriesLimit, self.overflowed.load(Ordering::Relaxed))
            .and(Notices::of(WarningKind::LongLabelValue, self.long_value.load(Ordering::Relaxed)))
            .and(self.locked(|state| state.notices))
    }

    fn observe(&self, began: u64, follows_handles: bool) -> Result<Answers, String> {
        let answers = Answers::of(&self.list(), self.traits, began, follows_handles);
        // Removed series that are held come on top of the limit.
        Ok(Answers { limit: self.limit().max(answers.values.len()), ..answers })
    }

    fn connect(&self, feed: &Arc<Feed>) {
        self.locked(|state| {
            state.feeds.retain(|feed| feed.strong_count() > 0);
            state.feeds.push(Arc::downgrade(feed));
        });
    }

    fn into_totals(self: Arc<Self>) -> Option<Arc<Totals>> {
        self.has_totals.load(Ordering::Relaxed).then(|| Totals::of(self))
    }
}
