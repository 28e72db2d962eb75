//! A metric as a registry holds it.

use super::answers::Answers;
use super::callback::FamilyCallback;
use super::handle::{Handle, Traits};
use super::lifecycle::Lifecycle;
use super::limit::DEFAULT_LIMIT;
use super::node::{Freed, NodeRef};
use super::set::SeriesSet;
use super::sorted::SeriesList;
use crate::family::lookup::Address;
use crate::instrument::Gauge;
use crate::notices::Notices;
use crate::reader::{Core, Key, MetricReader, Moment, Role};
use std::sync::Arc;

#[derive(Clone)]
pub(crate) enum Group {
    /// An instrument without labels.
    Single(NodeRef, Traits),
    Family(Arc<SeriesSet>),
    /// One callback gives all the series.
    Callback(Arc<FamilyCallback>),
    /// A metric that has no series, but may have a warning.
    Vacant(Notices),
}

impl Group {
    pub(crate) fn single<M: Handle>(meter: M) -> Self {
        Self::Single(
            NodeRef::new(meter.into_counted(), Address::default(), Key::default()),
            Traits::of::<M>(),
        )
    }

    pub(super) fn traits(&self) -> Traits {
        match self {
            Self::Single(_, traits) => *traits,
            Self::Family(set) => set.traits,
            Self::Callback(callback) => callback.traits,
            Self::Vacant(_) => Traits::of::<Gauge>(),
        }
    }

    /// What has happened to the metric's series that a report may have to warn about.
    pub(super) fn notices(&self) -> Notices {
        match self {
            Self::Single(node, _) => node.core().map(Core::notices).unwrap_or_default(),
            Self::Family(set) => set.notices.get(),
            Self::Callback(callback) => callback.notices.get(),
            Self::Vacant(notices) => *notices,
        }
    }

    /// When the instrument or family was created.
    pub(super) fn began(&self) -> Moment {
        match self {
            Self::Single(node, _) => node.instrument().began(),
            Self::Family(set) => set.overflow.instrument().began(),
            Self::Callback(callback) => callback.began,
            Self::Vacant(_) => Moment::now(),
        }
    }

    /// Raises the series limit to `limit`, unless the user has set one.
    pub(crate) fn raise_default_limit(&self, limit: usize) {
        match self {
            Self::Family(set) => set.limit().raise_default(limit),
            Self::Callback(callback) => callback.limit.raise_default(limit),
            Self::Single(..) | Self::Vacant(_) => {}
        }
    }

    /// Runs the metric's callbacks for a collection that began at the stamp `began`. With `follows_handles`, a
    /// removed series is among the answers while a user holds it. An error means that there are no answers at all.
    pub(super) fn observe(&self, began: u64, follows_handles: bool) -> Result<Answers, String> {
        if let Self::Callback(callback) = self {
            return callback.observe(began);
        }
        let list = self.with_series(|list, _| list);
        let mut answers = Answers::of(&list, self.traits().is_gauge, began, follows_handles);
        if let Self::Family(set) = self {
            // Removed series that a user still holds do not count towards the limit.
            answers.limit = set.limit().get().max(answers.values.len());
        }
        Ok(answers)
    }

    /// Runs `work` on all the series, none of which can end meanwhile. For a family, `work` also gets the locked
    /// life cycle.
    fn with_series<R>(&self, work: impl FnOnce(SeriesList, Option<&mut Lifecycle>) -> R) -> R {
        let mut list = SeriesList::default();
        match self {
            Self::Family(set) => return set.with_lifecycle(|it| work(it.list(), Some(it))),
            Self::Single(node, _) => list.last = Some((node.clone(), Role::Live)),
            Self::Callback(_) | Self::Vacant(_) => {}
        }
        work(list, None)
    }

    /// Sweeps a family. Returns the series that the sweep has taken out, and the series that a collection has to
    /// visit.
    pub(super) fn sweep_and_list(&self) -> (Freed, SeriesList) {
        match self {
            Self::Family(set) => set.with_lifecycle(|it| (it.sweep(), it.list())),
            _ => (Freed::new(), self.with_series(|list, _| list)),
        }
    }

    /// Opens these readers' accounts in every series. A registration calls this even if there are no readers,
    /// because the call also starts each series' total.
    pub(crate) fn subscribe(&self, readers: &[Arc<MetricReader>]) {
        if self.traits().is_gauge {
            return;
        }
        self.with_series(|list, lifecycle| {
            let is_first_time = lifecycle.is_some_and(|it| it.add_readers(readers));
            for member in list.members() {
                member.core.keep_total(is_first_time);
                for reader in readers {
                    reader.subscribe(member);
                }
            }
        });
    }

    /// Closes the accounts of a reader whose collector has been dropped.
    pub(crate) fn unsubscribe(&self, reader: &MetricReader) {
        self.with_series(|list, lifecycle| {
            if let Some(lifecycle) = lifecycle {
                lifecycle.remove_reader(reader);
            }
            for member in list.members() {
                member.core.close(reader);
            }
        });
    }

    /// Ends every series for one reader, because the metric is being unregistered.
    pub(crate) fn leave(&self, reader: &MetricReader) {
        self.with_series(|list, lifecycle| {
            let mut room = DEFAULT_LIMIT;
            if let Some(lifecycle) = lifecycle {
                lifecycle.remove_reader(reader);
                room = lifecycle.room;
            }
            reader.leave(&mut list.members(), room);
        });
    }

    /// The addresses of the instruments that would get this unit, or `None` if one of them already
    /// has a different unit.
    pub(crate) fn taking_time_unit(&self, nanos: u64) -> Option<Vec<usize>> {
        self.with_series(|list, _| list.iter().map(|(it, _)| it.taking_time_unit(nanos)).collect())
    }

    /// Has every series record durations in units of `nanos` nanoseconds.
    pub(crate) fn set_time_unit(&self, nanos: u64) {
        if let Self::Family(set) = self {
            set.admissions.locked(|table| table.time_unit = Some(nanos));
        }
        self.with_series(|list, _| {
            for (node, _) in list.iter() {
                node.set_time_unit(nanos);
            }
        });
    }
}
