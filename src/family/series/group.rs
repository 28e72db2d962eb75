//! A metric as a registry holds it.

use super::answers::Answers;
use super::meter::{Schema, Traits};
use super::roster::SeriesList;
use super::series::Freed;
use super::totals::{Feed, Totals};
use crate::instrument::Gauge;
use crate::notices::Notices;
use crate::reader::{MetricReader, Moment};
use crate::sync::{AtomicBool, AtomicUsize, Ordering};
use std::sync::Arc;

pub(crate) const DEFAULT_LIMIT: usize = 2_000;

/// A family's series limit. Its owner changes it under a lock, and look-ups read it without one.
pub(super) struct Limit {
    most: AtomicUsize,
    is_chosen: AtomicBool,
}

impl Limit {
    pub(super) fn new() -> Self {
        Self { most: AtomicUsize::new(DEFAULT_LIMIT), is_chosen: AtomicBool::new(false) }
    }

    pub(super) fn get(&self) -> usize {
        self.most.load(Ordering::Relaxed)
    }

    pub(super) fn choose(&self, limit: usize) {
        self.is_chosen.store(true, Ordering::Relaxed);
        self.most.store(limit, Ordering::Relaxed);
    }

    pub(super) fn raise_default(&self, limit: usize) {
        if !self.is_chosen.load(Ordering::Relaxed) {
            self.most.store(limit.max(self.get()), Ordering::Relaxed);
        }
    }
}

/// How many ended series of a family are kept for one reader. If the family has no limit, this uses
/// `peak` instead, which is the most series that have been live at once.
pub(super) fn room(limit: usize, peak: usize) -> usize {
    DEFAULT_LIMIT.max(if limit == usize::MAX { peak } else { limit })
}

/// Anything that you can add to a [`Registry`](crate::Registry): a [single instrument](crate::Meter), a
/// [`Family`](crate::Family), an [`EnumFamily`](crate::EnumFamily), a [`FamilyFn`](crate::FamilyFn) or
/// an [`Info`](crate::Info). You cannot implement this trait.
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
    note = "a metric is a counter, gauge, histogram or summary, a `Family`, an `EnumFamily`, a `FamilyFn` or an `Info`"
)]
pub trait Register: Registrable {}

pub(crate) trait Registrable {
    fn schema(&self) -> Schema;
    fn group(&self) -> Arc<dyn Group>;

    fn constant_labels(&self) -> &[(String, String)] {
        &[]
    }
}

/// An instrument or a family, as a registry holds it. The defaults are for one that has no series.
pub(crate) trait Group: Send + Sync {
    fn traits(&self) -> Traits;
    /// What there is to warn about. In a family, it covers only the series that a collection has
    /// seen.
    fn notices(&self) -> Notices;
    /// When it was created.
    fn began(&self) -> Moment {
        Moment::now()
    }

    /// Gives these readers their accounts. A registration calls it even if there are none.
    fn subscribe(&self, _readers: &[Arc<MetricReader>]) {}
    /// Closes the accounts of a reader whose collector has been dropped.
    fn unsubscribe(&self, _reader: &MetricReader) {}
    /// Ends every series for one reader, because the metric is being unregistered.
    fn leave(&self, _reader: &MetricReader) {}

    /// Raises the series limit to `limit`, unless the user has set one.
    fn raise_default_limit(&self, _limit: usize) {}
    /// The addresses of the instruments that would get this unit, or `None` if one of them already
    /// has a different unit.
    fn taking_time_unit(&self, _nanos: u64) -> Option<Vec<usize>> {
        Some(Vec::new())
    }
    /// Has every series record durations in units of `nanos` nanoseconds.
    fn set_time_unit(&self, _nanos: u64) {}

    /// The ended series, oldest first, and then the others in the order of a report.
    fn list(&self) -> SeriesList {
        SeriesList::default()
    }
    /// Takes out the ended series that are finished.
    fn sweep(&self) -> Freed {
        Freed::default()
    }
    /// Keeps what a collection found in the series.
    fn notice(&self, _found: Notices) {}
    /// Expires and frees series, which can run user code.
    fn tidy(&self) {}

    /// Runs the callbacks. With `follows_handles`, a removed series counts while a user holds it. An
    /// error means that there are no answers at all.
    fn observe(&self, began: u64, follows_handles: bool) -> Result<Answers, String> {
        Ok(Answers::of(&self.list(), self.traits(), began, follows_handles))
    }
    /// Has it give `feed` the last total of each series that is removed.
    fn connect(&self, _feed: &Arc<Feed>) {}
    /// Its series, if some of them follow outside totals.
    fn into_totals(self: Arc<Self>) -> Option<Arc<Totals>> {
        None
    }
}

/// A metric that has no series, but may have a warning.
pub(crate) struct Vacant(pub(crate) Notices);

impl Group for Vacant {
    fn traits(&self) -> Traits {
        Traits::of::<Gauge>()
    }

    fn notices(&self) -> Notices {
        self.0
    }
}
