//! The writers' side of an instrument, as its ledger sees it.

use super::outside::Number;
use super::value::Reading;
use crate::notices::Notices;
use std::sync::Arc;

/// Whatever an instrument's writers record to. All readings of one source have the same type.
///
/// The ledger and the families use it only as `dyn Source`, so they are compiled once for all types
/// of instrument.
pub(crate) trait Source: Send + Sync + 'static {
    fn empty(&self) -> Arc<dyn Reading>;

    /// Runs the user's callback. No lock is held. `began` is the [stamp](super::next_stamp) at which
    /// the collection began. The error says why there is no value.
    fn observe(&self, _began: u64) -> Result<Number, String> {
        Err("it has no callback".into())
    }

    /// What the callback last returned.
    fn last_observed(&self) -> Option<Number> {
        None
    }

    /// Makes durations be recorded in units of `nanos` nanoseconds, unless another unit was set before.
    fn set_time_unit(&self, _nanos: u64) {}

    /// Whether [`Self::set_time_unit`] would succeed.
    fn takes_time_unit(&self, _nanos: u64) -> bool {
        true
    }

    /// Makes it a series of a family, whose writers begin in a commons.
    fn join_family(&self) {}

    /// Whether it has a value that later changes are relative to, so that it must not expire.
    fn holds_level(&self) -> bool {
        false
    }

    fn notices(&self) -> Notices {
        Notices::default()
    }

    /// Begins a round of collection without waiting; `None` if there is nothing to gather.
    fn begin(&self) -> Option<u64> {
        Some(0)
    }

    /// Takes the samples that are ready, without waiting. The ledger's lock is held.
    fn gather(&self, round: u64) -> Gathered;

    /// Whether there has been a call that recorded nothing since this was last asked.
    fn take_touch(&self) -> bool {
        false
    }

    /// For a gauge, the value that was last gathered.
    fn level(&self) -> Option<Arc<dyn Reading>> {
        None
    }
}

/// The result of [`Source::gather`].
pub(crate) struct Gathered {
    pub(crate) fresh: Option<Arc<dyn Reading>>,
    /// Whether the round is over.
    pub(crate) complete: bool,
}

impl Gathered {
    /// The result of a source that never has to wait for its writers.
    pub(crate) fn all(fresh: Option<impl Reading>) -> Self {
        Self { fresh: fresh.map(|fresh| Arc::new(fresh) as _), complete: true }
    }
}
