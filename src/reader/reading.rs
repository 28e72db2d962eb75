//! The value of a series, whatever its instrument.

use super::erase::value_of;
use super::value::{MetricType, Value};
use crate::error::Error;
use crate::kind::Kind;
use crate::snapshot::{Addition, Snapshot};
use crate::word::Word;
use std::any::Any;
use std::fmt::Debug;
use std::mem::discriminant;
use std::sync::Arc;
#[cfg(feature = "serde")]
use {super::StoredBounded, crate::layout::AnyBounded, std::borrow::Cow};

/// The value of a series. A number is held by value, and all the accounts and reports that have the same snapshot
/// share one copy.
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

    /// The snapshot with its parameters as values, or `None` unless it comes from a bounded histogram.
    #[cfg(feature = "serde")]
    pub(crate) fn to_any_bounded(&self) -> Option<Cow<'_, Snapshot<AnyBounded>>> {
        if let Self::Snapshot(snapshot) = self { snapshot.to_any_bounded() } else { None }
    }

    /// Whether the reading is zero, or is a snapshot with neither samples nor rejected samples.
    pub(crate) fn is_empty(&self) -> bool {
        match self {
            Self::Count(count) => *count == 0,
            Self::Float(value) => *value == 0.0,
            Self::Signed(level) => *level == 0,
            Self::Snapshot(snapshot) => snapshot.has_nothing(),
        }
    }

    /// Fails unless [`Self::accumulate`] can add `other`, which is of a metric of the same type.
    pub(crate) fn check_addition(&self, other: &Self) -> Result<(), Error> {
        let (Self::Snapshot(ours), Self::Snapshot(theirs)) = (self, other) else { return Ok(()) };
        ours.check_addition(&**theirs).unwrap_or_else(|| {
            let [ours, theirs] = [ours, theirs].map(|it| it.instrument());
            Err(Error::incompatible("instrument", format_args!("{ours}"), format_args!("{theirs}")))
        })
    }

    /// The sum with a later reading, or `None` if the two are of different types or cannot be merged. With `alike`,
    /// the result is also `None` if their instruments are configured differently.
    #[inline]
    pub(crate) fn plus(&self, later: &Self, alike: bool) -> Option<Self> {
        let fits = match (self, later) {
            (Self::Snapshot(a), Self::Snapshot(b)) if alike => a.is_alike(&**b),
            (Self::Snapshot(a), Self::Snapshot(b)) => a.check_addition(&**b) == Some(Ok(())),
            _ => discriminant(self) == discriminant(later),
        };
        fits.then(|| {
            let mut sum = self.clone();
            sum.accumulate(later);
            sum
        })
    }

    /// Adds later samples of the same kind of instrument, in place if nothing else shares this reading.
    #[inline]
    pub(crate) fn accumulate(&mut self, later: &Self) {
        match (&mut *self, later) {
            (Self::Count(ours), Self::Count(later)) => *ours = ours.plus(*later),
            (Self::Float(ours), Self::Float(later)) => *ours = ours.plus(*later),
            (Self::Signed(ours), Self::Signed(later)) => *ours = ours.plus(*later),
            (Self::Snapshot(ours), Self::Snapshot(later)) => unshared(ours).accumulate(&**later),
            // The readings of one metric are all of one type.
            _ => {}
        }
    }

    /// Like calling [`Self::accumulate`] with each of `more`, but much faster for many histograms.
    pub(crate) fn accumulate_all(&mut self, more: &[&Self]) {
        let mut snapshots = Vec::new();
        for reading in more {
            match reading {
                Self::Snapshot(snapshot) => snapshots.push(&**snapshot),
                number => self.accumulate(number),
            }
        }
        if let Self::Snapshot(ours) = self
            && !snapshots.is_empty()
        {
            unshared(ours).accumulate_all(&snapshots);
        }
    }

    /// Packs a snapshot's buckets into the compact form that [`Self::accumulate`] keeps a total in.
    pub(crate) fn pack(&mut self) {
        if let Self::Snapshot(snapshot) = self {
            unshared(snapshot).pack();
        }
    }

    /// Converts the reading to the form that users see.
    #[inline]
    pub(super) fn present(&mut self, partial: bool) {
        if let Self::Snapshot(snapshot) = self
            && let Some(presented) = snapshot.presented(partial)
        {
            *snapshot = presented;
        }
    }
}

/// Like `Arc::make_mut`.
#[inline]
fn unshared(snapshot: &mut Arc<dyn AnySnapshot>) -> &mut dyn AnySnapshot {
    if Arc::strong_count(snapshot) > 1 {
        *snapshot = snapshot.copy();
    }
    Arc::get_mut(snapshot).expect("this is the only reference, and none is weak")
}

/// A type that a [`Reading`] can hold.
pub(crate) trait FromReading {
    /// Returns `None` if the reading holds another type.
    fn from_reading(reading: &Reading) -> Option<&Self>;
}

macro_rules! numbers {
    ($($variant:ident: $number:ty),*) => {$(
        impl From<$number> for Reading {
            fn from(number: $number) -> Self {
                Self::$variant(number)
            }
        }

        impl FromReading for $number {
            fn from_reading(reading: &Reading) -> Option<&Self> {
                if let Reading::$variant(number) = reading { Some(number) } else { None }
            }
        }
    )*};
}

numbers!(Count: u64, Float: f64, Signed: i64);

impl<K: Kind> FromReading for Snapshot<K> {
    fn from_reading(reading: &Reading) -> Option<&Self> {
        if let Reading::Snapshot(snapshot) = reading { typed(&**snapshot) } else { None }
    }
}

fn typed<K: Kind>(snapshot: &dyn AnySnapshot) -> Option<&Snapshot<K>> {
    let any: &dyn Any = snapshot;
    let typed = any.downcast_ref();
    #[cfg(feature = "serde")]
    let typed = typed.or_else(|| any.downcast_ref::<StoredBounded>()?.typed());
    typed
}

/// A snapshot whose kind is erased. The methods are as for [`Reading`].
pub(crate) trait AnySnapshot: Any + Debug + Send + Sync {
    fn value(&self) -> Value<'_>;
    /// The type of its instrument, as a user writes it.
    fn instrument(&self) -> String;
    fn has_nothing(&self) -> bool;
    /// Whether the two come from instruments with the same type and configuration.
    fn is_alike(&self, other: &dyn AnySnapshot) -> bool;
    /// Whether `other` can be added to this snapshot, or `None` if their instruments are of different types.
    fn check_addition(&self, other: &dyn AnySnapshot) -> Option<Result<(), Error>>;
    fn accumulate(&mut self, later: &dyn AnySnapshot);
    fn accumulate_all(&mut self, more: &[&dyn AnySnapshot]);
    fn copy(&self) -> Arc<dyn AnySnapshot>;
    fn pack(&mut self);
    /// A copy in the form that users see, or `None` if the snapshot has that form already.
    fn presented(&self, partial: bool) -> Option<Arc<dyn AnySnapshot>>;
    /// The snapshot with its parameters as values, or `None` unless it comes from a bounded histogram.
    #[cfg(feature = "serde")]
    fn to_any_bounded(&self) -> Option<Cow<'_, Snapshot<AnyBounded>>>;
}

impl<K: Kind> AnySnapshot for Snapshot<K> {
    fn value(&self) -> Value<'_> {
        value_of(self)
    }

    fn instrument(&self) -> String {
        K::instrument(self)
    }

    fn has_nothing(&self) -> bool {
        self.is_empty() && self.rejected() == 0
    }

    fn is_alike(&self, other: &dyn AnySnapshot) -> bool {
        typed(other).is_some_and(|other| Snapshot::is_alike(self, other))
    }

    fn check_addition(&self, other: &dyn AnySnapshot) -> Option<Result<(), Error>> {
        Some(K::check_merge(&self.data, &typed::<K>(other)?.data))
    }

    fn accumulate(&mut self, later: &dyn AnySnapshot) {
        if let Some(later) = typed(later) {
            self.add_or_reject(later, Addition::ExtendTotal);
        }
    }

    fn accumulate_all(&mut self, more: &[&dyn AnySnapshot]) {
        self.add_all(&Vec::from_iter(more.iter().filter_map(|&other| typed(other))));
    }

    fn copy(&self) -> Arc<dyn AnySnapshot> {
        Arc::new(self.clone())
    }

    fn pack(&mut self) {
        K::pack(&mut self.data);
    }

    fn presented(&self, partial: bool) -> Option<Arc<dyn AnySnapshot>> {
        Some(Arc::new(Snapshot::presented(self, partial)?))
    }

    #[cfg(feature = "serde")]
    fn to_any_bounded(&self) -> Option<Cow<'_, Snapshot<AnyBounded>>> {
        K::to_any_bounded(self).map(Cow::Owned)
    }
}
