//! Which labels may have a series of their own. All others share the overflow series.

use crate::notices::WarningKind;
use crate::sync::{AtomicUsize, Ordering, PlainMutex};

pub(crate) const DEFAULT_LIMIT: usize = 2_000;

/// The longest label value, in bytes.
pub(crate) const LONGEST_VALUE: usize = 1024;

/// A family's series limit, which lookups read without a lock.
pub(crate) struct Limit {
    most: AtomicUsize,
    /// Whether the user has set the limit. This lock is held while `most` changes.
    is_chosen: PlainMutex<bool>,
}

impl Limit {
    pub(super) fn new() -> Self {
        Self { most: AtomicUsize::new(DEFAULT_LIMIT), is_chosen: PlainMutex::new(false) }
    }

    pub(crate) fn get(&self) -> usize {
        self.most.load(Ordering::Relaxed)
    }

    pub(crate) fn choose(&self, limit: usize) {
        let mut is_chosen = self.is_chosen.lock();
        *is_chosen = true;
        self.most.store(limit, Ordering::Relaxed);
    }

    /// Raises the limit to `limit`, unless the user has set one.
    pub(super) fn raise_default(&self, limit: usize) {
        let is_chosen = self.is_chosen.lock();
        if !*is_chosen {
            self.most.store(limit.max(self.get()), Ordering::Relaxed);
        }
    }

    /// Refuses one more series if the family has `len` already.
    pub(super) fn check_room(&self, len: usize) -> Result<(), WarningKind> {
        if len < self.get() { Ok(()) } else { Err(WarningKind::SeriesLimit) }
    }

    /// How many ended series of the family are kept for one reader: the family's limit, but at least
    /// [`DEFAULT_LIMIT`]. If the family has no limit, `peak` takes its place, which is the most series that have
    /// been live at once.
    pub(super) fn room_for_ended(&self, peak: usize) -> usize {
        let limit = self.get();
        DEFAULT_LIMIT.max(if limit == usize::MAX { peak } else { limit })
    }
}

/// Refuses a label value that is too long.
#[inline(always)]
pub(super) fn check_value(value: &str) -> Result<(), WarningKind> {
    if value.len() <= LONGEST_VALUE { Ok(()) } else { Err(WarningKind::LongLabelValue) }
}
