//! The configuration from which all of an instrument's banks are created.

use crate::kind::Kind;
use crate::snapshot::{Snapshot, Thresholds};
use std::ops::Deref;
use std::sync::Arc;

/// A kind and its thresholds, if any. It dereferences to the kind.
#[derive(Debug, Clone)]
pub(crate) struct Config<K: Kind> {
    pub(crate) kind: K,
    pub(crate) thresholds: Option<Arc<[K::Value]>>,
}

impl<K: Kind> Config<K> {
    pub(crate) fn new(kind: K) -> Self {
        Self { kind, thresholds: None }
    }

    pub(super) fn no_counts(&self) -> Option<Box<Thresholds<K::Value>>> {
        self.thresholds.as_ref().map(Thresholds::empty)
    }

    pub(crate) fn no_samples(&self) -> Snapshot<K> {
        Snapshot { thresholds: self.no_counts(), ..Snapshot::empty(&self.kind) }
    }
}

impl<K: Kind> Deref for Config<K> {
    type Target = K;

    #[inline(always)]
    fn deref(&self) -> &K {
        &self.kind
    }
}
