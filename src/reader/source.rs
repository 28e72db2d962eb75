//! The writers' side of an instrument that has samples, as its ledger sees it.

use super::reading::Reading;
use crate::notices::Notices;

/// Whatever the writers of a counter, histogram or summary record to. All readings of one source have the
/// same type.
///
/// The ledger and the families use it only as `dyn Source`, so they are compiled once for all types
/// of instrument.
pub(crate) trait Source: Send + Sync + 'static {
    fn empty(&self) -> Reading;

    /// Makes durations be recorded in units of `nanos` nanoseconds, unless another unit was set before.
    fn set_time_unit(&self, _nanos: u64) {}

    /// Whether [`Self::set_time_unit`] would succeed.
    fn takes_time_unit(&self, _nanos: u64) -> bool {
        true
    }

    /// Makes the instrument a series of a family, whose writers begin without shards of their own.
    fn join_family(&self);

    fn notices(&self) -> Notices;

    /// Begins a round of collection without waiting; `None` if there is nothing to gather.
    fn begin(&self) -> Option<u64>;

    /// Takes the samples that are ready, without waiting. The ledger's lock is held.
    fn gather(&self, round: u64) -> Gathered;

    /// As [`Self::gather`], if that needs no round and never has to wait.
    fn gather_at_once(&self) -> Option<Reading> {
        None
    }

    /// Whether there has been a call that recorded nothing since this was last asked.
    fn take_touch(&self) -> bool;
}

/// The result of [`Source::gather`].
pub(crate) struct Gathered {
    pub(crate) fresh: Option<Reading>,
    /// Whether the round is over.
    pub(crate) complete: bool,
}
