//! One series, which is one allocation: the reference count, the instrument, and then its [`Node`].
//!
//! An instrument ends with the words that a cold write needs, and a node begins with the words that a lookup
//! compares. So the two usually share a cache line, and neither has to be loaded to find the other.

use crate::compat::prefetch;
use crate::counted::{Block, Reference};
use crate::family::lookup::{Address, Entry, Mark, Pinned, Slot};
use crate::instrument::{AnyInstrument, AsAnyInstrument};
use crate::reader::{Core, Key, Member, Role};
use std::mem::offset_of;
use std::ops::Deref;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};

#[repr(C)]
struct Series<T> {
    block: Block<T>,
    node: Node,
}

/// What a family knows of a series. It exists only inside a [`Series`].
#[repr(C)]
pub(crate) struct Node {
    /// The mark is closed while the series is absent or about to expire, and once it has ended.
    mark: Mark,
    pub(super) hash: u32,
    pub(crate) key: Key,
    /// The start of this node's own allocation.
    block: NonNull<Block<dyn AsAnyInstrument>>,
    /// The series' position in its family's [sorted list](super::sorted::SortedSeries). Only that list uses it.
    pub(super) place: AtomicU32,
    /// See [`Role::Absent`]. The flag changes only under the lock of [admissions](super::admission).
    pub(super) is_absent: AtomicBool,
    hint: u16,
}

// SAFETY: the pointer stands for a shared reference to the instrument, which is `Send` and `Sync`.
unsafe impl Send for Node {}
// SAFETY: as for `Send`.
unsafe impl Sync for Node {}
// As for the instruments' own handles.
impl RefUnwindSafe for Node {}
impl UnwindSafe for Node {}

/// Keeps a series alive, without counting as a handle of it.
pub(crate) struct NodeRef(NonNull<Node>);

// SAFETY: as for `Arc`, because a node and its instrument are `Send` and `Sync`.
unsafe impl Send for NodeRef {}
// SAFETY: as for `Send`.
unsafe impl Sync for NodeRef {}

/// Keeps a series alive while a user has it. A lease fits in two registers.
pub(crate) struct Lease<'a> {
    /// This pointer may be used for the series' whole allocation.
    node: NonNull<Node>,
    /// The hazard slot that pins the series. Without a slot, the lease counts as a handle.
    slot: Option<Slot<'a>>,
}

// SAFETY: as for `NodeRef`, and any thread may free a slot.
unsafe impl Send for Lease<'_> {}
// SAFETY: as for `Send`.
unsafe impl Sync for Lease<'_> {}

/// Series to drop once no lock is held, as dropping a series can run user code.
pub(super) type Freed = Vec<NodeRef>;

impl NodeRef {
    pub(super) fn new<T: AsAnyInstrument>(
        instrument: T,
        Address { hash, hint }: Address,
        key: Key,
    ) -> Self {
        /// # Safety
        /// `series` came from the `Box` below, and has no references left.
        unsafe fn free<T>(series: NonNull<()>) {
            // SAFETY: the caller promises that the pointer came from that `Box`, and that no reference is left.
            drop(unsafe { Box::from_raw(series.cast::<Series<T>>().as_ptr()) });
        }
        let series = NonNull::from(Box::leak(Box::<Series<T>>::new_uninit())).cast::<Series<T>>();
        let node = Node {
            mark: Mark::new(),
            hash,
            hint,
            key,
            block: series.cast::<Block<T>>(),
            place: AtomicU32::new(0),
            is_absent: AtomicBool::new(false),
        };
        // SAFETY: the allocation is for a `Series<T>`, and nobody else has it yet.
        unsafe {
            series.write(Series { block: Block::kept(instrument, free::<T>), node });
            Self(series.byte_add(offset_of!(Series<T>, node)).cast())
        }
    }

    /// Starts to load the whole series, if its instrument takes `bytes` bytes.
    #[inline(always)]
    pub(super) fn prefetch(&self, bytes: usize) {
        const LINE: usize = 64;
        let last = self.0.as_ptr().wrapping_byte_add(size_of::<Node>() - 1);
        for line in 0..=(size_of::<Node>() + bytes).div_ceil(LINE) {
            prefetch(last.wrapping_byte_sub(line * LINE));
        }
    }
}

impl Clone for NodeRef {
    fn clone(&self) -> Self {
        self.to_ref()
    }
}

impl Deref for NodeRef {
    type Target = Node;

    #[inline(always)]
    fn deref(&self) -> &Node {
        // SAFETY: a `NodeRef` keeps the allocation alive.
        unsafe { self.0.as_ref() }
    }
}

impl Drop for NodeRef {
    fn drop(&mut self) {
        // SAFETY: a `NodeRef` owns one `Reference::Keeper` count, and the node's pointer is for the whole
        // allocation.
        unsafe { Block::release(self.block, Reference::Keeper) }
    }
}

impl<'a> From<Pinned<'a, Node>> for Lease<'a> {
    #[inline(always)]
    fn from(pinned: Pinned<'a, Node>) -> Self {
        let (node, slot) = pinned.into_parts();
        Self { node, slot: Some(slot) }
    }
}

impl Lease<'_> {
    /// The series' reference count and instrument. The address is computed without loading anything.
    ///
    /// # Safety
    /// The series was made from a `T`.
    #[inline(always)]
    pub(super) unsafe fn block<T>(&self) -> NonNull<Block<T>> {
        // SAFETY: the lease points to the node of a `Series<T>`, which begins with its block.
        unsafe { self.node.byte_sub(offset_of!(Series<T>, node)).cast() }
    }

    /// # Safety
    /// The caller owns a handle's count of the series of `node`.
    #[cold]
    #[inline(never)]
    unsafe fn release(node: NonNull<Node>) {
        // SAFETY: the count keeps the node alive, and the node's pointer is for the whole allocation.
        unsafe { Block::release(node.as_ref().block, Reference::Handle) }
    }
}

impl Deref for Lease<'_> {
    type Target = Node;

    #[inline(always)]
    fn deref(&self) -> &Node {
        // SAFETY: the slot or the count keeps the allocation alive.
        unsafe { self.node.as_ref() }
    }
}

impl Drop for Lease<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.slot.is_none() {
            // SAFETY: without a slot, the lease owns a handle's count.
            unsafe { Self::release(self.node) }
        }
    }
}

impl Node {
    #[inline(always)]
    fn block(&self) -> &Block<dyn AsAnyInstrument> {
        // SAFETY: the block is in the same allocation, and is dropped together with the node.
        unsafe { self.block.as_ref() }
    }

    /// Counts one more reference, and returns a pointer that may be used for the whole allocation.
    fn retain(&self, reference: Reference) -> NonNull<Self> {
        self.block().retain(reference);
        self.block.cast().with_addr(NonNull::from(self).addr())
    }

    pub(super) fn to_ref(&self) -> NodeRef {
        NodeRef(self.retain(Reference::Keeper))
    }

    /// A lease that counts as a handle.
    pub(super) fn lease(&self) -> Lease<'static> {
        Lease { node: self.retain(Reference::Handle), slot: None }
    }

    /// Whether a user has a clone of the instrument, or a recorder of it.
    pub(super) fn has_handles(&self) -> bool {
        self.block().has_handles()
    }

    /// Whether no user has a pin or a handle of the series. If so, all that users wrote to the series is visible.
    ///
    /// The caller must have worked out `is_pinned` before this call checks the handles. A pin can turn into a
    /// handle, but not the other way round.
    pub(super) fn is_released(&self, is_pinned: bool) -> bool {
        !is_pinned && !self.has_handles()
    }

    /// The node's address, which tells the series from every other that has not been freed.
    pub(super) fn identity(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    #[inline]
    pub(super) fn instrument(&self) -> AnyInstrument<'_> {
        self.block().value().instrument()
    }

    /// `None` for a gauge or a callback.
    #[inline]
    pub(super) fn core(&self) -> Option<&Core> {
        self.instrument().core()
    }

    /// The role of a series that has not ended.
    #[inline]
    pub(super) fn role(&self) -> Role {
        if self.is_absent.load(Ordering::Relaxed) { Role::Absent } else { Role::Live }
    }

    /// The series as a reader sees it. `None` for a gauge or a callback, which have no accounts.
    #[inline]
    pub(super) fn member(&self, role: Role) -> Option<Member<'_>> {
        Some(Member { key: &self.key, role, core: self.core()? })
    }

    /// The address of the instrument's core, if the instrument can record durations in units of `nanos`
    /// nanoseconds. `None` if it already has another unit, or has no core.
    pub(super) fn taking_time_unit(&self, nanos: u64) -> Option<usize> {
        let core = self.core()?;
        core.source().takes_time_unit(nanos).then_some(std::ptr::from_ref(core).addr())
    }

    pub(super) fn set_time_unit(&self, nanos: u64) {
        if let Some(core) = self.core() {
            core.source().set_time_unit(nanos);
        }
    }

    /// Credits the readers with the samples that the series' writers have finished recording, without waiting.
    /// Returns false if a record call in progress has kept some samples back.
    pub(super) fn drain(&self) -> bool {
        self.core().is_none_or(|core| core.drain(std::time::Duration::ZERO))
    }
}

// SAFETY: a `NodeRef` owns one count of the allocation, and its raw pointer keeps that count.
unsafe impl Entry for Node {
    type Owner = NodeRef;

    fn as_raw(owner: &NodeRef) -> NonNull<Self> {
        owner.0
    }

    unsafe fn from_raw(node: NonNull<Self>) -> NodeRef {
        NodeRef(node)
    }

    #[inline(always)]
    fn address(&self) -> Address {
        Address { hash: self.hash, hint: self.hint }
    }

    #[inline(always)]
    fn mark(&self) -> &Mark {
        &self.mark
    }
}

/// How many series have been freed in the whole process. It wraps.
#[cfg(feature = "metrics")]
pub(crate) static FREED_SERIES: std::sync::atomic::AtomicUsize =
    std::sync::atomic::AtomicUsize::new(0);

#[cfg(feature = "metrics")]
impl Drop for Node {
    fn drop(&mut self) {
        FREED_SERIES.fetch_add(1, Ordering::Relaxed);
    }
}
