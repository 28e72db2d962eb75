//! A set of counters that follow [outside totals](crate::reader::Progress).

use super::SeriesSet;
use crate::family::erased::AnyMeter;
use crate::family::series::Node;
use crate::notices::Notices;
use crate::reader::Key;
use crate::sync::Ordering;
use std::sync::Arc;

impl SeriesSet {
    /// Must be called before the first series follows a total.
    pub(crate) fn expect_totals(&self) {
        if !self.has_totals.load(Ordering::Relaxed) {
            self.has_totals.store(true, Ordering::Relaxed);
        }
    }

    /// Finds or creates a series. `None` means that the overflow series has to take its samples.
    pub(in crate::family) fn get_by_key(&self, key: &Key) -> Option<AnyMeter> {
        let Some(hash) = self.hash(key.values()) else {
            self.turn_away(&self.long_value);
            return None;
        };
        self.get_or_make(hash, || key.clone())
    }

    /// The number of series that are not absent.
    pub(in crate::family) fn present(&self) -> usize {
        self.locked(|state| state.len())
    }

    /// Makes these series [absent](crate::reader::Role::Absent), unless they are or have ended.
    pub(in crate::family) fn make_absent(&self, nodes: &[Arc<Node>]) {
        let _freed = self.locked(|state| {
            let room = state.room(self.limit());
            for node in nodes {
                state.make_absent(node, room);
            }
            state.sweep_if_due(room)
        });
    }

    /// Forgets what there was to warn about, because another instrument has taken the set over.
    pub(in crate::family) fn clear_notices(&self) {
        self.overflowed.store(false, Ordering::Relaxed);
        self.long_value.store(false, Ordering::Relaxed);
        self.locked(|state| state.notices = Notices::default());
    }
}
