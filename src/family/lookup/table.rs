//! The cells of a [directory](super::directory). Nothing here follows the pointers that they hold.

use crate::sync::{AtomicPtr, Ordering};
use std::ptr::{self, NonNull};

/// Open addressing with linear probing. The length is a power of two, and at most half the cells
/// are ever used, so a probe always ends.
pub(super) struct Table<T>(pub(super) Box<[AtomicPtr<T>]>);

/// What a cell holds: null, [`Cell::tombstone`], or a pointer that owns an entry.
///
/// The bits of an entry's address that are always zero hold the highest bits of its hash. So a probe
/// rarely has to load an entry other than the one that it wants.
pub(super) struct Cell<T>(pub(super) *mut T);

impl<T> Cell<T> {
    const TAG: usize = align_of::<T>() - 1;

    pub(super) fn tombstone() -> Self {
        const { assert!(Self::TAG > 0) };
        Self(ptr::without_provenance_mut(1))
    }

    #[inline(always)]
    fn tag(hash: u32) -> usize {
        hash.rotate_left(Self::TAG.count_ones()) as usize & Self::TAG
    }

    pub(super) fn of(entry: NonNull<T>, hash: u32) -> Self {
        Self(entry.as_ptr().map_addr(|address| address | Self::tag(hash)))
    }

    #[inline(always)]
    pub(super) fn entry(&self) -> Option<NonNull<T>> {
        NonNull::new(self.0.map_addr(|address| address & !Self::TAG))
    }

    /// The cell's entry, unless the bits of the hash in the cell show that the entry has another hash.
    #[inline(always)]
    pub(super) fn candidate(&self, hash: u32) -> Option<NonNull<T>> {
        self.entry().filter(|_| self.0.addr() & Self::TAG == Self::tag(hash))
    }
}

impl<T> Table<T> {
    pub(super) fn new(len: usize) -> Self {
        Self((0..len).map(|_| AtomicPtr::new(ptr::null_mut())).collect())
    }

    /// Each cell with its contents, in the order in which a probe for `hash` visits them. Only the editor uses
    /// this.
    pub(super) fn probe(&self, hash: u32) -> impl Iterator<Item = (&AtomicPtr<T>, Cell<T>)> {
        let (before, from) = self.0.split_at(hash as usize & (self.0.len() - 1));
        from.iter().chain(before).map(|cell| (cell, Cell(cell.load(Ordering::Relaxed))))
    }

    /// The first cell for `hash` that has no entry, and whether it has never had one.
    pub(super) fn vacancy(&self, hash: u32) -> (&AtomicPtr<T>, bool) {
        let vacancy = self.probe(hash).find(|(_, held)| held.entry().is_none());
        vacancy.map(|(cell, held)| (cell, held.0.is_null())).expect("half of the cells are empty")
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = NonNull<T>> {
        self.probe(0).filter_map(|(_, held)| held.entry())
    }
}
