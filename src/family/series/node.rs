//! One series of a family.

use super::cache::Mark;
use super::directory::{Hashed, Pinned};
use super::erased::AnyMeter;
use super::words::hint;
use crate::instrument::State;
use crate::reader::{Core, Key, Member, Role};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};

/// The longest label value, in bytes.
pub(crate) const LONGEST_VALUE: usize = 1024;

/// Where to look for the series with some label values.
#[derive(Clone, Copy)]
pub(crate) struct Address {
    /// In a family's directory.
    pub(super) hash: u32,
    /// In a thread's cache.
    pub(super) hint: u64,
}

/// One series. With its reference counts, it takes 64 bytes.
#[repr(C)]
pub(crate) struct Node {
    pub(super) meter: AnyMeter,
    pub(super) key: Key,
    /// It is closed while the series is absent or about to expire, and once it has ended.
    mark: Mark,
    hash: u32,
    /// Its position in the [roster](super::roster::Roster). It is used only under the family's lock.
    pub(super) place: AtomicU32,
    /// See [`Role::Absent`]. It changes only under the family's lock.
    pub(super) is_absent: AtomicBool,
}

impl Node {
    pub(super) fn new(hash: u32, key: Key, meter: AnyMeter) -> Arc<Self> {
        let is_absent = AtomicBool::new(false);
        Arc::new(Self { meter, key, mark: Mark::new(), hash, place: 0.into(), is_absent })
    }

    #[inline]
    pub(super) fn state(&self) -> State<'_> {
        self.meter.state()
    }

    /// `None` for a gauge or a callback.
    #[inline]
    pub(super) fn core(&self) -> Option<&Core> {
        self.state().core()
    }

    pub(super) fn address(&self) -> Address {
        Address { hash: self.hash, hint: hint(&Vec::from_iter(self.key.values())) }
    }

    /// The role of a series that has not ended.
    #[inline]
    pub(super) fn role(&self) -> Role {
        if self.is_absent.load(Ordering::Relaxed) { Role::Absent } else { Role::Live }
    }

    pub(super) fn has_values(&self, values: &[&str]) -> bool {
        self.key.values().eq(values.iter().copied())
    }

    /// Whether a user has a clone of the instrument, or a recorder of it.
    pub(super) fn has_handles(&self) -> bool {
        self.meter.handles() > 1
    }

    /// `None` if it has no accounts.
    #[inline]
    pub(super) fn member(&self, role: Role) -> Option<Member<'_>> {
        Some(Member { key: &self.key, role, core: self.core()?, partial: false, failed: false })
    }

    /// The instrument's address, if it can take this unit of time; `None` if it has another.
    pub(super) fn taking_time_unit(&self, nanos: u64) -> Option<usize> {
        let core = self.core()?;
        core.source().takes_time_unit(nanos).then_some(std::ptr::from_ref(core).addr())
    }

    pub(super) fn set_time_unit(&self, nanos: u64) {
        if let Some(core) = self.core() {
            core.source().set_time_unit(nanos);
        }
    }

    /// Takes what its writers have finished recording, without waiting. Returns whether that is all.
    pub(super) fn drain(&self) -> bool {
        self.core().is_none_or(|core| core.drain(std::time::Duration::ZERO))
    }
}

impl Hashed for Node {
    #[inline(always)]
    fn hash(&self) -> u32 {
        self.hash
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

/// Series to drop once no lock is held, as that can run user code.
pub(crate) type Freed = Box<[Arc<Node>]>;

/// Finds one series again without comparing its labels, and without keeping it from expiring.
#[cfg(feature = "metrics")]
pub(crate) struct Sighting {
    pub(super) address: Address,
    /// This keeps another series from getting the same place in memory.
    node: std::sync::Weak<Node>,
}

#[cfg(feature = "metrics")]
impl Sighting {
    pub(super) fn of(node: &Arc<Node>) -> Self {
        Self { address: node.address(), node: Arc::downgrade(node) }
    }

    #[inline(always)]
    pub(super) fn is(&self, node: &Node) -> bool {
        std::ptr::eq(self.node.as_ptr(), node)
    }

    /// A reference that is alive until the series is freed.
    pub(crate) fn life(&self) -> std::sync::Weak<dyn std::any::Any + Send + Sync> {
        self.node.clone()
    }
}

/// Keeps the instrument that a lookup has found alive.
pub(super) enum Hold<'a> {
    Pinned(Pinned<'a, Node>),
    Borrowed(&'a AnyMeter),
    Owned(AnyMeter),
}

impl Hold<'_> {
    #[inline(always)]
    pub(super) fn meter(&self) -> &AnyMeter {
        match self {
            Self::Pinned(node) => &node.meter,
            Self::Borrowed(meter) => meter,
            Self::Owned(meter) => meter,
        }
    }
}

/// Tells one series from another.
pub(super) fn identity(node: &Node) -> usize {
    std::ptr::from_ref(node).addr()
}

/// Whether no user has the series. If so, all that users wrote to it is visible.
///
/// The pins must have been checked before this checks the handles. A pin can turn into a handle, but not
/// the other way round.
pub(super) fn is_released(node: &Node, is_pinned: bool) -> bool {
    let released = !is_pinned && !node.has_handles();
    // Pairs with the Release by which `Arc` counts down: the last handle's writes are seen.
    crate::sync::fence(Ordering::Acquire);
    released
}
