//! The snapshot type, its aliases, and how two snapshots are added.

use super::stats::Stats;
use super::thresholds::Thresholds;
use crate::error::Error;
use crate::kind::{self, Kind};
use std::num::NonZeroU64;

/// What a [`Histogram`](crate::Histogram) returns.
///
/// ```
/// # use shardmeter::*;
/// let snapshot: HistogramSnapshot = Histogram::new().collect();
/// assert_eq!(snapshot.sigbits(), 7);
/// ```
pub type HistogramSnapshot = Snapshot<kind::Integer>;
/// What a [`FloatHistogram`](crate::FloatHistogram) returns.
///
/// ```
/// # use shardmeter::*;
/// let snapshot: FloatSnapshot = FloatHistogram::new().collect();
/// assert_eq!(snapshot.relative_error(), 1.0 / 1024.0);
/// ```
pub type FloatSnapshot = Snapshot<kind::Float>;
/// What an [`ExponentialHistogram`](crate::ExponentialHistogram) returns.
///
/// ```
/// # use shardmeter::*;
/// let snapshot: ExponentialSnapshot = ExponentialHistogram::new().collect();
/// assert_eq!(snapshot.scale(), 0);
/// ```
pub type ExponentialSnapshot = Snapshot<kind::Exponential>;
/// What a [`BoundedHistogram`](crate::BoundedHistogram) returns.
///
/// ```
/// # use shardmeter::*;
/// let snapshot: BoundedSnapshot<128, 1024, 4> = BoundedHistogram::new().collect();
/// assert_eq!(snapshot.count_at(5), Some(0));
/// ```
pub type BoundedSnapshot<const MIN: u64, const MAX: u64, const PRECISION: u64> =
    Snapshot<kind::Bounded<MIN, MAX, PRECISION>>;
/// What an [`ExplicitHistogram`](crate::ExplicitHistogram) returns.
///
/// ```
/// # use shardmeter::*;
/// let snapshot: ExplicitSnapshot = ExplicitHistogram::new(&[1.0]).unwrap().collect();
/// assert_eq!(snapshot.bucket_counts(), [0, 0]);
/// ```
pub type ExplicitSnapshot = Snapshot<kind::Explicit>;
/// What a [`Summary`](crate::Summary) returns.
///
/// ```
/// # use shardmeter::*;
/// let snapshot: SummarySnapshot = Summary::new(&[(0.5, 0.05)]).unwrap().collect();
/// assert_eq!(snapshot.targets(), [(0.5, 0.05)]);
/// ```
pub type SummarySnapshot = Snapshot<kind::Quantiles>;

/// The samples of a histogram or summary at one moment. It is a plain value, and does not change when
/// you record more.
///
/// ```
/// let histogram = shardmeter::Histogram::new();
/// histogram.record_slice(&[10, 20, 30, 40]);
/// let snapshot = histogram.collect();
/// assert_eq!((snapshot.count(), snapshot.sum()), (4, 100));
/// assert_eq!(snapshot.quantiles(&[1.0, 0.5]), [Some(40), Some(20)]);
/// assert_eq!(
///     snapshot.to_string(),
///     "count=4 min=10 p50=20 p90=40 p99=40 p99.9=40 max=40 mean=25"
/// );
/// ```
///
/// The count, sum, minimum, maximum and buckets all describe exactly the same samples. Counts and sums
/// saturate instead of overflowing.
#[derive(Debug, Clone)]
pub struct Snapshot<K: Kind> {
    pub(crate) stats: Stats<K::Value>,
    pub(crate) data: K::Data,
    pub(crate) thresholds: Option<Box<Thresholds<K::Value>>>,
    /// Only a snapshot that a handle returned has one. It is not stored, and does not affect equality.
    pub(crate) origin: Option<Origin>,
}

/// Which instrument a snapshot is of, and which of its `collect` calls the samples follow.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Origin {
    /// A number that no other instrument has.
    pub(crate) instrument: NonZeroU64,
    /// How many earlier `collect` calls took samples out. It wraps.
    pub(crate) resets: u32,
}

/// How one snapshot is added to another.
#[derive(Clone, Copy)]
pub(crate) enum Addition {
    /// See [`Shape::merge`](super::Shape::merge).
    Merge,
    /// The receiver is a total that may have been exported. See [`Shape::extend`](super::Shape::extend).
    ExtendTotal,
}

impl<K: Kind> Snapshot<K> {
    pub(crate) fn empty(kind: &K) -> Self {
        Self::new(Stats::empty(), kind.no_data())
    }

    pub(crate) fn new(stats: Stats<K::Value>, data: K::Data) -> Self {
        Self { stats, data, thresholds: None, origin: None }
    }

    /// Adds the samples of `other`. On an error, nothing changes.
    pub(crate) fn try_add(&mut self, other: &Self, addition: Addition) -> Result<(), Error> {
        match addition {
            Addition::Merge => K::merge(&mut self.data, &other.data)?,
            Addition::ExtendTotal => K::extend(&mut self.data, &other.data)?,
        }
        self.add_stats(other);
        Ok(())
    }

    /// Like calling [`Self::add_or_reject`] to extend a total with each of `more`.
    pub(crate) fn add_all(&mut self, more: &[&Self]) {
        let data: Vec<_> = more.iter().map(|other| &other.data).collect();
        let has_data = K::extend_at_once(&mut self.data, &data);
        for other in more {
            if has_data {
                self.add_stats(other);
            } else {
                self.add_or_reject(other, Addition::ExtendTotal);
            }
        }
    }

    /// Adds all of `other` but its kind's data.
    fn add_stats(&mut self, other: &Self) {
        match (&self.thresholds, &other.thresholds) {
            _ if other.is_empty() => {}
            _ if self.is_empty() => self.thresholds.clone_from(&other.thresholds),
            (Some(ours), Some(theirs)) => {
                self.thresholds = ours.joined(theirs, u64::saturating_add)
            }
            _ => self.thresholds = None,
        }
        self.stats.merge(&other.stats);
        self.origin = None;
    }

    /// Like [`Self::try_add`], but counts the samples as rejected if they cannot be added. That only
    /// happens in a family whose factory returns different configurations.
    pub(crate) fn add_or_reject(&mut self, other: &Self, addition: Addition) {
        if self.try_add(other, addition).is_err() {
            let lost = other.count().saturating_add(other.rejected());
            self.stats.rejected = self.stats.rejected.saturating_add(lost);
        }
    }

    /// Like [`Shape::is_alike`](super::Shape::is_alike), and also compares the thresholds.
    pub(crate) fn is_alike(&self, other: &Self) -> bool {
        let [ours, theirs] = [self, other].map(|it| it.thresholds.as_ref().map(|it| &it.values));
        K::is_alike(&self.data, &other.data) && ours == theirs
    }

    /// Converts a snapshot from a reader's account to the form that users see.
    /// `None` if it has that form already.
    pub(crate) fn presented(&self, partial: bool) -> Option<Self> {
        let mut presented = match K::present(&self.data) {
            Some(data) => Self::new(self.stats.clone(), data),
            None => partial.then(|| self.clone())?,
        };
        presented.stats.partial |= partial;
        Some(presented)
    }
}

macro_rules! defaults {
    ($([$($generics:tt)*] $kind:ty = $default:expr;)*) => {$(
        /// A snapshot without samples. What you [`merge`](Self::merge) into it keeps its own precision.
        impl<$($generics)*> Default for Snapshot<$kind> {
            fn default() -> Self {
                Self::empty(&$default)
            }
        }
    )*};
}

defaults! {
    [] kind::Integer = kind::Integer::DEFAULT;
    [] kind::Float = kind::Float::DEFAULT;
    [] kind::Exponential = kind::Exponential::DEFAULT;
    [const MIN: u64, const MAX: u64, const PRECISION: u64] kind::Bounded<MIN, MAX, PRECISION> = kind::Bounded::new();
}

impl<K: Kind> PartialEq for Snapshot<K> {
    fn eq(&self, other: &Self) -> bool {
        self.stats == other.stats && self.data == other.data && self.thresholds == other.thresholds
    }
}
