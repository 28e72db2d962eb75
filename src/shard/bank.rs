//! The samples of one writer in one interval.

use super::tally::{Tallied, Tally};
use crate::kind::Kind;
use crate::snapshot::Snapshot;
use crate::sync::UnsafeCell;

/// A bank has one owner at a time, as `swap` arranges: a writer, or the reader.
#[repr(C)]
pub(super) struct Bank<K: Kind> {
    private: UnsafeCell<Private<K>>,
    chunks: K::Chunks,
}

#[repr(C)]
struct Private<K: Kind> {
    tally: <K::Value as Tallied>::Tally,
    state: K::State,
}

/// Access to a bank for its owner.
pub(super) struct Owned<'a, K: Kind> {
    private: &'a mut Private<K>,
    chunks: &'a K::Chunks,
}

impl<K: Kind> Bank<K> {
    pub(super) fn new(kind: &K) -> Self {
        let (chunks, state) = kind.allocate();
        Self { private: UnsafeCell::new(Private { tally: Default::default(), state }), chunks }
    }

    /// # Safety
    /// The caller owns the bank, and its last owner's accesses happen before this call.
    #[inline(always)]
    pub(super) unsafe fn with<R>(&self, access: impl FnOnce(Owned<'_, K>) -> R) -> R {
        self.private.with_mut(|private| {
            // SAFETY: only the owner enters the cell.
            access(Owned { private: unsafe { &mut *private }, chunks: &self.chunks })
        })
    }
}

impl<K: Kind> Owned<'_, K> {
    /// The fast path. Changes nothing and returns false if the sample needs [`Self::add`].
    #[inline(always)]
    pub(super) fn hit(&mut self, kind: &K, value: K::Value) -> bool {
        let Private { tally, state } = self.private;
        tally.hit(value, || kind.hit(self.chunks, state, value))
    }

    /// Adds `weight > 0` samples. May allocate.
    pub(super) fn add(&mut self, kind: &K, value: K::Value, weight: u64) {
        if self.private.tally.add(value, weight) {
            kind.add(self.chunks, &mut self.private.state, value, weight);
        }
    }

    /// Allocates the chunks that `active` has, so that its writer need not do so again.
    pub(super) fn mirror(&mut self, kind: &K, active: &Bank<K>) {
        kind.mirror(self.chunks, &mut self.private.state, &active.chunks);
    }

    /// Takes the samples out, and keeps the chunks.
    pub(super) fn drain(&mut self, kind: &K) -> Snapshot<K> {
        let mut stats = std::mem::take(&mut self.private.tally).into_stats();
        let data;
        (data, stats.count) = match stats.range {
            Some(range) => kind.drain(self.chunks, &mut self.private.state, range),
            None => (kind.no_data(), 0),
        };
        Snapshot { stats, data }
    }
}
