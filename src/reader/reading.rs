//! The value of a series, whatever its instrument.

use super::value::{MetricType, Value};
use crate::kind::Kind;
use crate::snapshot::{Addition, Snapshot};
use crate::word::Word;
use std::any::Any;
use std::fmt::Debug;
use std::sync::Arc;

/// A number is held by value. Those who are owed the same snapshot share one copy.
#[derive(Debug, Clone)]
pub(crate) enum Reading {
    Count(u64),
    Float(f64),
    Signed(i64),
    Snapshot(Arc<dyn AnySnapshot>),
}

impl Reading {
    pub(crate) fn value(&self, metric_type: MetricType) -> Value<'_> {
        match *self {
            Self::Count(count) => Value::Counter(count),
            Self::Float(sum) if metric_type.is_counter() => Value::FloatCounter(sum),
            Self::Float(level) => Value::Gauge(level),
            Self::Signed(level) if metric_type == MetricType::IntGauge => Value::IntGauge(level),
            Self::Signed(level) => Value::UpDownCounter(level),
            Self::Snapshot(ref snapshot) => snapshot.value(),
        }
    }

    pub(crate) fn downcast<T: 'static>(&self) -> Option<&T> {
        let any: &dyn Any = match self {
            Self::Count(count) => count,
            Self::Float(value) => value,
            Self::Signed(level) => level,
            Self::Snapshot(snapshot) => &**snapshot,
        };
        any.downcast_ref()
    }

    /// Whether nothing was recorded in it.
    pub(crate) fn is_empty(&self) -> bool {
        match self {
            Self::Count(count) => *count == 0,
            Self::Float(value) => *value == 0.0,
            Self::Signed(level) => *level == 0,
            Self::Snapshot(snapshot) => snapshot.has_nothing(),
        }
    }

    /// The sum with a later reading; `None` if they are of different types or cannot be merged.
    /// With `alike`, also if their instruments are configured differently.
    #[inline]
    pub(crate) fn plus(&self, later: &Self, alike: bool) -> Option<Self> {
        Some(match (self, later) {
            (Self::Count(a), Self::Count(b)) => Self::Count(a.plus(*b)),
            (Self::Float(a), Self::Float(b)) => Self::Float(a.plus(*b)),
            (Self::Signed(a), Self::Signed(b)) => Self::Signed(a.plus(*b)),
            (Self::Snapshot(a), Self::Snapshot(b)) => Self::Snapshot(a.plus(&**b, alike)?),
            _ => return None,
        })
    }

    /// Adds later samples of the same instrument, in place if nothing else shares this reading.
    #[inline]
    pub(super) fn accumulate(&mut self, later: &Self) {
        match (&mut *self, later) {
            (Self::Count(ours), Self::Count(later)) => *ours = ours.plus(*later),
            (Self::Float(ours), Self::Float(later)) => *ours = ours.plus(*later),
            (Self::Snapshot(ours), Self::Snapshot(later)) => match Arc::get_mut(ours) {
                Some(ours) => ours.accumulate(&**later),
                None => *ours = ours.accumulated(&**later),
            },
            // Gauges are never added up, and an instrument's readings are all of one type.
            _ => {}
        }
    }

    /// Makes it as small as [`Self::accumulate`] would, unless it is shared.
    pub(super) fn pack(&mut self) {
        if let Self::Snapshot(snapshot) = self
            && let Some(snapshot) = Arc::get_mut(snapshot)
        {
            snapshot.pack();
        }
    }

    /// Converts it to the form that users see.
    #[inline]
    pub(super) fn present(&mut self, partial: bool) {
        if let Self::Snapshot(snapshot) = self
            && let Some(presented) = snapshot.presented(partial)
        {
            *snapshot = presented;
        }
    }
}

impl From<u64> for Reading {
    fn from(count: u64) -> Self {
        Self::Count(count)
    }
}

impl From<f64> for Reading {
    fn from(value: f64) -> Self {
        Self::Float(value)
    }
}

impl From<i64> for Reading {
    fn from(level: i64) -> Self {
        Self::Signed(level)
    }
}

/// A snapshot whose kind is erased. The methods are as for [`Reading`].
pub(crate) trait AnySnapshot: Any + Debug + Send + Sync {
    fn value(&self) -> Value<'_>;
    fn has_nothing(&self) -> bool;
    fn plus(&self, later: &dyn Any, alike: bool) -> Option<Arc<dyn AnySnapshot>>;
    fn accumulate(&mut self, later: &dyn Any);
    /// A copy that has accumulated `later`.
    fn accumulated(&self, later: &dyn Any) -> Arc<dyn AnySnapshot>;
    fn pack(&mut self);
    /// `None` if it has that form already.
    fn presented(&self, partial: bool) -> Option<Arc<dyn AnySnapshot>>;
}

impl<K: Kind> AnySnapshot for Snapshot<K> {
    fn value(&self) -> Value<'_> {
        K::value(self)
    }

    fn has_nothing(&self) -> bool {
        self.is_empty() && self.rejected() == 0
    }

    fn plus(&self, later: &dyn Any, alike: bool) -> Option<Arc<dyn AnySnapshot>> {
        let later = later.downcast_ref().filter(|later| !alike || self.is_alike(later))?;
        let mut sum = self.clone();
        sum.try_add(later, Addition::ExtendTotal).ok()?;
        Some(Arc::new(sum))
    }

    fn accumulate(&mut self, later: &dyn Any) {
        if let Some(later) = later.downcast_ref() {
            self.add_or_reject(later, Addition::ExtendTotal);
        }
    }

    fn accumulated(&self, later: &dyn Any) -> Arc<dyn AnySnapshot> {
        let mut copy = self.clone();
        copy.accumulate(later);
        Arc::new(copy)
    }

    fn pack(&mut self) {
        K::pack(&mut self.data);
    }

    fn presented(&self, partial: bool) -> Option<Arc<dyn AnySnapshot>> {
        Some(Arc::new(Snapshot::presented(self, partial)?))
    }
}
