//! A bounded histogram's snapshot in a report that was stored.
//!
//! A bounded histogram's parameters are part of its type, which the code that reads a stored report does not know.
//! So [`StoredBounded`] holds the parameters as values, and makes a copy with the real type when a user's query
//! names the type.

use super::reading::AnySnapshot;
use super::value::Value;
use crate::error::Error;
use crate::kind::Kind;
use crate::layout::AnyBounded;
use crate::snapshot::Snapshot;
use std::any::Any;
use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

#[derive(Debug)]
pub(crate) struct StoredBounded {
    snapshot: Snapshot<AnyBounded>,
    /// The copy with the real type. Only one type has the snapshot's parameters, so one cell is enough.
    typed: OnceLock<Box<dyn Any + Send + Sync>>,
}

impl StoredBounded {
    pub(crate) fn shared(snapshot: Snapshot<AnyBounded>) -> Arc<dyn AnySnapshot> {
        Arc::new(Self { snapshot, typed: OnceLock::new() })
    }

    /// The snapshot as a `Snapshot<K>`, or `None` if `K` does not have the stored parameters.
    pub(super) fn typed<K: Kind>(&self) -> Option<&Snapshot<K>> {
        if self.typed.get().is_none() {
            let _ = self.typed.set(Box::new(K::from_any_bounded(&self.snapshot)?));
        }
        self.typed.get()?.downcast_ref()
    }
}

impl AnySnapshot for StoredBounded {
    fn value(&self) -> Value<'_> {
        AnySnapshot::value(&self.snapshot)
    }

    fn instrument(&self) -> String {
        self.snapshot.instrument()
    }

    fn has_nothing(&self) -> bool {
        self.snapshot.has_nothing()
    }

    fn is_alike(&self, other: &dyn AnySnapshot) -> bool {
        other.to_any_bounded().is_some_and(|other| self.snapshot.is_alike(&other))
    }

    fn check_addition(&self, other: &dyn AnySnapshot) -> Option<Result<(), Error>> {
        self.snapshot.check_addition(&*other.to_any_bounded()?)
    }

    fn accumulate(&mut self, later: &dyn AnySnapshot) {
        self.accumulate_all(&[later]);
    }

    fn accumulate_all(&mut self, more: &[&dyn AnySnapshot]) {
        let more: Vec<_> = more.iter().filter_map(|other| other.to_any_bounded()).collect();
        self.snapshot.add_all(&Vec::from_iter(more.iter().map(|other| &**other)));
        self.typed = OnceLock::new();
    }

    fn copy(&self) -> Arc<dyn AnySnapshot> {
        Self::shared(self.snapshot.clone())
    }

    fn pack(&mut self) {
        self.snapshot.pack();
    }

    fn presented(&self, partial: bool) -> Option<Arc<dyn AnySnapshot>> {
        Snapshot::presented(&self.snapshot, partial).map(Self::shared)
    }

    fn to_any_bounded(&self) -> Option<Cow<'_, Snapshot<AnyBounded>>> {
        Some(Cow::Borrowed(&self.snapshot))
    }
}
