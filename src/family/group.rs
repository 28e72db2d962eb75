//! A metric as a registry holds it.

use super::meter::Schema;
use crate::notices::Notices;
use crate::reader::{Point, Reader};
use crate::sync::{AtomicBool, AtomicUsize, Ordering, wait_until};
use std::sync::Arc;
use std::time::Duration;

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

/// An instrument or a family, as a registry holds it.
pub(crate) trait Group: Send + Sync {
    /// Gives these readers their accounts. A registration calls it even if there are none.
    fn subscribe(&self, readers: &[Arc<Reader>]);
    /// Closes the accounts of a reader whose collector has been dropped.
    fn unsubscribe(&self, reader: &Reader);
    /// Ends every series for one reader, because the metric is being unregistered.
    fn leave(&self, reader: &Reader);
    /// Raises the series limit to `limit`, unless the user has set one.
    fn raise_default_limit(&self, _limit: usize) {}
    /// The addresses of the instruments that would get this unit, or `None` if one of them already
    /// has a different unit.
    fn taking_time_unit(&self, _nanos: u64) -> Option<Vec<usize>> {
        Some(Vec::new())
    }
    /// Has every series record durations in units of `nanos` nanoseconds.
    fn set_time_unit(&self, _nanos: u64) {}
    /// What there is to warn about. In a family, it covers only the series that a collection has
    /// seen.
    fn notices(&self) -> Notices;
    fn collection(&self) -> Box<dyn Collection + '_>;
}

/// The steps of a collection, in order.
pub(crate) trait Collection {
    /// Runs the callbacks. If any fail, it returns the first one's error.
    fn observe(&mut self) -> Result<(), String> {
        Ok(())
    }
    fn begin(&mut self) {}
    /// Returns whether every series is complete.
    fn gather(&mut self) -> bool {
        true
    }
    fn take(&self, reader: &Reader) -> Vec<Point>;
    /// Expires and frees series, which can run user code.
    fn tidy(&self) {}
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

/// A metric that has no series, but may have a warning.
#[derive(Clone, Copy)]
pub(crate) struct Vacant(pub(crate) Notices);

impl Group for Vacant {
    fn subscribe(&self, _: &[Arc<Reader>]) {}

    fn unsubscribe(&self, _: &Reader) {}

    fn leave(&self, _: &Reader) {}

    fn notices(&self) -> Notices {
        self.0
    }

    fn collection(&self) -> Box<dyn Collection + '_> {
        Box::new(*self)
    }
}

impl Collection for Vacant {
    fn take(&self, _: &Reader) -> Vec<Point> {
        Vec::new()
    }
}
