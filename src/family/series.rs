//! One series of a family.

use super::cache::Mark;
use super::directory::{Hashed, Pinned};
use super::erased::AnyMeter;
use super::words::{Spelling, Words};
use crate::reader::{Core, Key, Member, Role};
use std::sync::Arc;

/// The longest label value, in bytes.
pub(crate) const LONGEST_VALUE: usize = 1024;

/// Where to look for the series with some label values.
#[derive(Clone, Copy, Default)]
pub(crate) struct Address {
    /// In a family's directory.
    pub(super) hash: u64,
    /// In a thread's cache.
    pub(super) hint: u64,
}

/// One series. What a look-up reads comes first.
#[repr(C)]
pub(crate) struct Node {
    pub(super) meter: AnyMeter,
    /// It is closed while the series is about to expire, and once it has ended.
    mark: Mark,
    pub(super) address: Address,
    pub(super) key: Key,
    spelling: Spelling,
}

impl Node {
    pub(super) fn new(address: Address, key: Key, meter: AnyMeter) -> Arc<Self> {
        Arc::new(Self { meter, mark: Mark::new(), address, spelling: Spelling::of(&key), key })
    }

    pub(super) fn core(&self) -> &Core {
        self.meter.core()
    }

    /// As [`Self::has_values`], if the series has `N` values.
    #[inline(always)]
    pub(super) fn is<const N: usize>(&self, values: &[&str; N]) -> bool {
        // This is unrolled by hand. The compiler would keep a loop, and store the values to memory
        // for it.
        self.has_value(values, 0)
            && self.has_value(values, 1)
            && self.has_value(values, 2)
            && (3..N).all(|at| self.has_value(values, at))
    }

    /// True if there is no value `at`.
    #[inline(always)]
    fn has_value(&self, values: &[&str], at: usize) -> bool {
        let Some(&value) = values.get(at) else { return true };
        self.spelling.get(at) == Some(&Words::of(value))
            && (Words::fit(value) || self.has_text(at, value))
    }

    #[cold]
    fn has_text(&self, at: usize, value: &str) -> bool {
        *self.key[at] == *value
    }

    pub(super) fn has_values(&self, values: &[&str]) -> bool {
        self.key.len() == values.len() && self.key.iter().zip(values).all(|(a, b)| **a == **b)
    }

    /// Whether a user has a clone of the instrument, or a recorder of it.
    pub(super) fn has_handles(&self) -> bool {
        self.meter.handles() > 1
    }

    pub(super) fn member(&self, role: Role) -> Member<'_> {
        Member { key: &self.key, role, core: self.core(), partial: false, failed: false }
    }

    /// The instrument's address, if it can take this unit of time; `None` if it has another.
    pub(super) fn taking_time_unit(&self, nanos: u64) -> Option<usize> {
        let core = self.core();
        core.source().takes_time_unit(nanos).then_some(std::ptr::from_ref(core).addr())
    }
}

impl Hashed for Node {
    #[inline(always)]
    fn hash(&self) -> u64 {
        self.address.hash
    }

    #[inline(always)]
    fn mark(&self) -> &Mark {
        &self.mark
    }
}

/// Series to drop once no lock is held, as that can run user code.
pub(crate) type Freed = Box<[Arc<Node>]>;

/// The series of a metric, as [`Reader::report`](crate::reader::Reader::report) takes them.
pub(crate) type SeriesList = Arc<[(Arc<Node>, Role)]>;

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
        Self { address: node.address, node: Arc::downgrade(node) }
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
pub(super) fn address(node: &Arc<Node>) -> usize {
    Arc::as_ptr(node).addr()
}
