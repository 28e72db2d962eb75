//! The writers' side of an instrument that has samples, as its ledger sees it.

use super::reading::Reading;
use crate::notices::Notices;

/// Whatever the writers of a counter, histogram or summary record to. All readings of one source have the
/// same type.
///
/// The ledger and the families use a source only as `dyn Source`, so their code is compiled once for all types of
/// instrument.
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

    /// Begins a round of collection without waiting. Returns the round's number, or `None` if there is nothing to
    /// gather.
    fn begin(&self) -> Option<u64>;

    /// Takes the samples that are ready, without waiting. The ledger's lock is held.
    fn gather(&self, round: u64) -> Gathered;

    /// As [`Self::gather`], for a source that needs no round and never has to wait, such as a counter. Other
    /// sources return `None`.
    fn gather_at_once(&self) -> Option<Reading> {
        None
    }

    /// Whether a record call has had nothing to record, such as an addition of zero, since this method was last
    /// called. Such a call keeps a series from expiring.
    fn take_touch(&self) -> bool;
}

/// The result of [`Source::gather`].
pub(crate) struct Gathered {
    pub(crate) fresh: Option<Reading>,
    /// Whether the round is over.
    pub(crate) complete: bool,
}
