//! A metric as a registry holds it, and one collection's way through its series.

use super::meter::{Meter, Schema, schema_of};
use super::series::{Key, Node, Role, SeriesList};
use super::series_set::SeriesSet;
use super::value::Reading;
use crate::exemplars::Reported;
use crate::ledger::{Core, Notices, ReaderId, Source, Temporality};
use crate::sync::wait_until;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

/// What a [`Registry`](crate::Registry) takes: a [`Meter`], a [`Family`](crate::Family), a
/// [`FamilyFn`](crate::FamilyFn) or an [`Info`](crate::Info). Sealed.
///
/// ```
/// use shardmeter::{Error, Register, Registry};
///
/// fn register_http<R: Register>(registry: &Registry, name: &str, metric: R) -> Result<R, Error> {
///     registry.register(&format!("http_{name}"), "An HTTP metric.", metric)
/// }
/// ```
#[expect(private_bounds, reason = "seals the trait")]
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a metric",
    note = "a metric is a counter, gauge, histogram or summary, a `Family`, a `FamilyFn` or an `Info`"
)]
pub trait Register: Registrable {}

pub(crate) trait Registrable {
    fn schema(&self) -> Schema;
    fn group(&self) -> Arc<dyn Group>;

    fn constant_labels(&self) -> &[(String, String)] {
        &[]
    }
}

#[diagnostic::do_not_recommend]
impl<M: Meter> Register for M {}

impl<M: Meter> Registrable for M {
    fn schema(&self) -> Schema {
        schema_of::<M>(Some(Vec::new()))
    }

    fn group(&self) -> Arc<dyn Group> {
        Arc::new(Single::new(self.clone()))
    }
}

/// One series in a report.
#[derive(Debug, Clone)]
pub(crate) struct Point {
    /// `None` for the overflow series.
    pub(crate) key: Option<Key>,
    pub(crate) reading: Arc<dyn Reading>,
    /// When the series' instrument was made.
    pub(crate) began: SystemTime,
    pub(crate) temporality: Temporality,
    /// Whether it has samples that the reader's earlier reports did not.
    pub(crate) unread: bool,
    pub(crate) exemplars: Option<Reported>,
}

impl Point {
    pub(crate) fn order(&self) -> (bool, Option<&Key>) {
        (self.key.is_none(), self.key.as_ref())
    }

    /// Adds the reading of `other`. Returns false, and changes nothing, if the two cannot be merged.
    pub(crate) fn add(&mut self, other: &Self) -> bool {
        let Some(sum) = self.reading.plus(&*other.reading) else { return false };
        self.reading = sum;
        true
    }
}

/// An instrument or a family, as a registry holds it.
pub(crate) trait Group: Send + Sync {
    /// Opens accounts. On a first registration they include what was recorded before it.
    fn subscribe(&self, readers: &[ReaderId]);
    fn unsubscribe(&self, reader: ReaderId);
    /// The addresses of the instruments that this unit would be set in; `None` if one has another.
    fn taking_time_unit(&self, _nanos: u64) -> Option<Vec<usize>> {
        Some(Vec::new())
    }
    /// As [`Source::set_time_unit`], for every series.
    fn set_time_unit(&self, _nanos: u64) {}
    /// What has happened so far. Of a family's series it covers those that a collection has seen.
    fn notices(&self) -> Notices;
    fn collection(&self) -> Box<dyn Collection + '_>;
}

/// The steps of a collection, in order.
pub(crate) trait Collection {
    /// Runs callbacks, and returns why the first that failed did.
    fn observe(&mut self) -> Result<(), String>;
    fn begin(&mut self);
    /// Returns whether every series is complete.
    fn gather(&mut self) -> bool;
    /// The reader's balance. With `only_news`, the series in which it has something unread, or
    /// that it still repeats.
    fn take(&self, reader: ReaderId, only_news: bool) -> Vec<Point>;
    /// Expires and frees series, which can run user code.
    fn tidy(&self);
}

/// Swaps every shard first and waits once, so the waits for preempted writers overlap. Returns
/// whether all were drained in time.
pub(crate) fn drain_all(collections: &mut [Box<dyn Collection + '_>], timeout: Duration) -> bool {
    collections.iter_mut().for_each(|collection| collection.begin());
    let mut waiting: Vec<_> = collections.iter_mut().collect();
    wait_until(timeout, || {
        waiting.retain_mut(|collection| !collection.gather());
        waiting.is_empty()
    })
}

/// A collection of no series.
#[cfg(feature = "process")]
pub(crate) fn empty_collection() -> Box<dyn Collection> {
    ListCollection::<crate::instrument::Gauge>::boxed(Arc::new([]), None)
}

pub(super) struct ListCollection<'a, M: Meter> {
    list: SeriesList<M>,
    family: Option<&'a SeriesSet<M>>,
    /// Places in the list, rising, with the round that each waits for.
    waiting: Vec<(usize, u64)>,
    /// Places, rising, whose callback failed.
    failed: Vec<usize>,
}

impl<'a, M: Meter> ListCollection<'a, M> {
    pub(super) fn boxed(
        list: SeriesList<M>,
        family: Option<&'a SeriesSet<M>>,
    ) -> Box<dyn Collection + 'a> {
        Box::new(Self { list, family, waiting: Vec::new(), failed: Vec::new() })
    }

    fn point(&self, at: usize, reader: ReaderId, only_news: bool) -> Option<Point> {
        let (node, role) = &self.list[at];
        // The overflow series comes last, so it sees whatever was moved to it meanwhile.
        let overflow = *role == Role::Overflow;
        let moved = self.family.filter(|_| overflow).and_then(|family| family.moved_for(reader));
        let partial = self.waiting.binary_search_by_key(&at, |&(at, _)| at).is_ok();
        let taken = node.meter.core().take(reader, moved.as_deref(), partial)?;
        let shown = match role {
            Role::Live => true,
            Role::Retired => node.has_handles(),
            Role::Overflow => node.meter.core().version() > 0,
        };
        (taken.due || moved.is_some() || (shown && !only_news)).then(|| Point {
            key: (!overflow).then(|| node.key.clone()),
            reading: taken.reading,
            began: taken.began,
            temporality: reader.temporality,
            unread: taken.unread || moved.is_some(),
            exemplars: node.meter.core().exemplars_for(reader, taken.first),
        })
    }
}

impl<M: Meter> Collection for ListCollection<'_, M> {
    fn observe(&mut self) -> Result<(), String> {
        let mut outcome = Ok(());
        for (at, (node, role)) in self.list.iter().enumerate() {
            if *role == Role::Live
                && let Err(message) = node.meter.core().source().observe()
            {
                self.failed.push(at);
                outcome = outcome.and(Err(message));
            }
        }
        outcome
    }

    fn begin(&mut self) {
        let mut notices = Notices::default();
        for (at, (node, _)) in self.list.iter().enumerate() {
            let source = node.meter.core().source();
            self.waiting.extend(source.begin().map(|round| (at, round)));
            notices = notices.and(node.meter.core().notices());
        }
        self.family.inspect(|family| family.notice(notices));
    }

    fn gather(&mut self) -> bool {
        self.waiting.retain(|&(at, round)| !self.list[at].0.meter.core().gather(round));
        self.waiting.is_empty()
    }

    fn take(&self, reader: ReaderId, only_news: bool) -> Vec<Point> {
        let mut points = Vec::with_capacity(self.list.len());
        // What a callback gave earlier stays in the account when it fails, unless this is the last chance.
        let wanted = |at: &usize| only_news || self.failed.binary_search(at).is_err();
        points.extend(
            (0..self.list.len()).filter(wanted).filter_map(|at| self.point(at, reader, only_news)),
        );
        if let Some(family) = self.family.filter(|_| reader.repeats > 0) {
            // A series may have been freed since it was listed. The sort is stable, so the listed
            // one stays.
            let listed = points.len();
            points.extend(family.last_values(reader));
            if points.len() > listed {
                points.sort_by(|a, b| a.order().cmp(&b.order()));
                points.dedup_by(|a, b| a.key == b.key);
            }
        }
        points
    }

    fn tidy(&self) {
        self.family.inspect(|family| family.tidy());
    }
}

/// As [`Group::taking_time_unit`], for one instrument.
pub(super) fn taking_time_unit<S: Source>(core: &Core<S>, nanos: u64) -> Option<usize> {
    core.source().takes_time_unit(nanos).then_some(std::ptr::from_ref(core).addr())
}

/// An instrument without labels.
pub(super) struct Single<M>(SeriesList<M>);

impl<M: Meter> Single<M> {
    pub(super) fn new(meter: M) -> Self {
        Self(Arc::new([(Node::unlabelled(meter), Role::Live)]))
    }
}

impl<M: Meter> Group for Single<M> {
    fn subscribe(&self, readers: &[ReaderId]) {
        let core = self.0[0].0.meter.core();
        let first = core.keep_total();
        readers.iter().for_each(|&reader| core.subscribe(reader, first));
    }

    fn unsubscribe(&self, reader: ReaderId) {
        self.0[0].0.meter.core().unsubscribe(reader);
    }

    fn taking_time_unit(&self, nanos: u64) -> Option<Vec<usize>> {
        taking_time_unit(self.0[0].0.meter.core(), nanos).map(|address| vec![address])
    }

    fn set_time_unit(&self, nanos: u64) {
        self.0[0].0.meter.core().source().set_time_unit(nanos);
    }

    fn notices(&self) -> Notices {
        self.0[0].0.meter.core().notices()
    }

    fn collection(&self) -> Box<dyn Collection + '_> {
        ListCollection::boxed(Arc::clone(&self.0), None)
    }
}

impl<M: Meter> Group for SeriesSet<M> {
    fn subscribe(&self, readers: &[ReaderId]) {
        self.subscribe(readers);
    }

    fn unsubscribe(&self, reader: ReaderId) {
        self.unsubscribe(reader);
    }

    fn taking_time_unit(&self, nanos: u64) -> Option<Vec<usize>> {
        self.taking_time_unit(nanos)
    }

    fn set_time_unit(&self, nanos: u64) {
        self.set_time_unit(nanos);
    }

    fn notices(&self) -> Notices {
        self.notices()
    }

    fn collection(&self) -> Box<dyn Collection + '_> {
        ListCollection::boxed(self.list(), Some(self))
    }
}
