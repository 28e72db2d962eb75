//! A series' reading, for code that does not know the instrument's type.

use crate::kind::Bucketed;
use crate::layout::Scale;
use crate::sample::Arithmetic;
use crate::snapshot::{
    Bucket, ExponentialSnapshot, KnownIndexes, SignedBuckets, Snapshot, Stats, SummarySnapshot,
};
use std::any::Any;
use std::fmt::Debug;

/// Which variant of [`Value`] a metric's series have.
///
/// ```
/// use shardmeter::{Counter, MetricType, Registry, Temporality};
///
/// let registry = Registry::new();
/// registry.register("jobs", "Jobs done.", Counter::new())?;
/// let report = registry.collector(Temporality::Delta).collect();
/// assert_eq!(report.metrics()[0].metric_type(), MetricType::Counter);
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum MetricType {
    /// A [`Counter`](crate::Counter) or [`CounterFn`](crate::CounterFn).
    Counter,
    /// A [`FloatCounter`](crate::FloatCounter) or [`FloatCounterFn`](crate::FloatCounterFn).
    FloatCounter,
    /// A [`Gauge`](crate::Gauge), [`GaugeFn`](crate::GaugeFn) or [`Info`](crate::Info).
    Gauge,
    /// Any of the five histograms.
    Histogram,
    /// A [`Summary`](crate::Summary).
    Summary,
    /// An [`UpDownCounter`](crate::UpDownCounter).
    UpDownCounter,
    /// An [`IntGauge`](crate::IntGauge).
    IntGauge,
}

impl MetricType {
    /// The name of the type, which is also Prometheus's name for it.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Counter | Self::FloatCounter => "counter",
            Self::Gauge | Self::IntGauge | Self::UpDownCounter => "gauge",
            Self::Histogram => "histogram",
            Self::Summary => "summary",
        }
    }

    /// The suffixes that OpenMetrics may add to a metric's Prometheus name. The first is empty.
    pub(crate) fn suffixes(self) -> &'static [&'static str] {
        match self {
            Self::Counter | Self::FloatCounter => &["", "_total", "_created"],
            Self::Gauge | Self::IntGauge | Self::UpDownCounter => &[""],
            Self::Histogram => &["", "_bucket", "_sum", "_count", "_created"],
            Self::Summary => &["", "_sum", "_count", "_created"],
        }
    }

    pub(crate) fn is_counter(self) -> bool {
        matches!(self, Self::Counter | Self::FloatCounter)
    }

    /// Whether it is a gauge or an up-down counter, whose current value is in every report.
    pub(crate) fn is_gauge(self) -> bool {
        matches!(self, Self::Gauge | Self::IntGauge | Self::UpDownCounter)
    }
}

/// What one series holds, in the unit in which it was recorded.
///
/// ```
/// use shardmeter::{Report, Value};
///
/// fn print_counters(report: &Report) {
///     for metric in report.metrics() {
///         for series in metric.series() {
///             if let Value::Counter(count) = series.value() {
///                 println!("{} {count}", metric.name());
///             }
///         }
///     }
/// }
/// ```
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Value<'a> {
    /// What was added to a counter.
    Counter(u64),
    /// What was added to a float counter.
    FloatCounter(f64),
    /// A gauge's current value.
    Gauge(f64),
    /// The samples of any histogram.
    Histogram(HistogramView<'a>),
    /// The samples of a summary.
    Summary(&'a SummarySnapshot),
    /// An up-down counter's current value.
    UpDownCounter(i64),
    /// An integer gauge's current value.
    IntGauge(i64),
}

/// A snapshot of any kind of histogram, with its values as `f64`. To get the snapshot with its own
/// type, use [`Series::get`](crate::Series::get).
///
/// ```
/// use shardmeter::{Histogram, Registry, Temporality, Value};
///
/// let registry = Registry::new();
/// registry.register("size", "Body size.", Histogram::new())?.record(100);
/// let report = registry.collector(Temporality::Cumulative).collect();
/// let series = report.metrics()[0].series().next().unwrap();
/// let Value::Histogram(sizes) = series.value() else { unreachable!() };
/// assert_eq!(sizes.quantile(0.5), Some(100.0));
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Debug, Clone, Copy)]
pub struct HistogramView<'a>(pub(crate) &'a dyn Distribution);

impl<'a> HistogramView<'a> {
    pub(crate) fn downcast<T: 'static>(&self) -> Option<&'a T> {
        (self.0 as &dyn Any).downcast_ref()
    }

    pub(crate) fn as_exponential(&self) -> Option<&'a ExponentialSnapshot> {
        self.downcast()
    }

    /// Returns the number of samples.
    pub fn count(&self) -> u64 {
        self.0.totals().count
    }

    /// Returns the sum of the samples.
    pub fn sum(&self) -> f64 {
        self.0.totals().sum
    }

    /// Returns the smallest sample.
    pub fn min(&self) -> Option<f64> {
        self.0.totals().range.map(|(min, _)| min)
    }

    /// Returns the largest sample.
    pub fn max(&self) -> Option<f64> {
        self.0.totals().range.map(|(_, max)| max)
    }

    /// Returns the number of samples that were [left out](Snapshot::rejected).
    pub fn rejected(&self) -> u64 {
        self.0.totals().rejected
    }

    /// Estimates a quantile, as [`Snapshot::quantile`] does.
    pub fn quantile(&self, q: f64) -> Option<f64> {
        self.0.quantile(q)
    }

    /// Returns the buckets that hold samples, in ascending order.
    pub fn buckets(&self) -> impl Iterator<Item = Bucket<f64>> + use<'a> {
        self.0.buckets()
    }
}

/// A histogram's snapshot whose kind is erased.
#[cfg_attr(
    not(any(feature = "prometheus", feature = "otlp")),
    allow(dead_code, reason = "exporters use the rest")
)]
pub(crate) trait Distribution: Any + Debug + Send + Sync {
    fn totals(&self) -> Stats<f64>;
    fn quantile(&self, q: f64) -> Option<f64>;
    fn buckets(&self) -> Box<dyn Iterator<Item = Bucket<f64>> + '_>;
    /// See [`Bins::count_under`](crate::snapshot::Bins::count_under).
    fn count_under(&self, bounds: &[f64], divisor: f64) -> Vec<u64>;
    /// See [`Grid::answers_for`](crate::layout::Grid::answers_for).
    fn answers_for(&self) -> (f64, f64);
    fn thresholds(&self) -> Vec<(f64, u64)>;
    /// See [`SignedBuckets::of_grid`].
    fn to_exponential(
        &self,
        finest: Scale,
        divisor: f64,
        known: &mut KnownIndexes,
    ) -> Option<SignedBuckets>;
}

#[cfg_attr(
    not(any(feature = "prometheus", feature = "otlp")),
    allow(dead_code, reason = "otherwise Rust 1.89 warns of what the unused methods call")
)]
impl<K: Bucketed> Distribution for Snapshot<K> {
    fn totals(&self) -> Stats<f64> {
        self.stats.divided(1.0)
    }

    fn quantile(&self, q: f64) -> Option<f64> {
        self.quantile(q).map(Arithmetic::to_f64)
    }

    fn buckets(&self) -> Box<dyn Iterator<Item = Bucket<f64>> + '_> {
        Box::new(self.buckets().map(Bucket::to_f64))
    }

    fn count_under(&self, bounds: &[f64], divisor: f64) -> Vec<u64> {
        K::count_under(&self.data, bounds, divisor)
    }

    fn answers_for(&self) -> (f64, f64) {
        K::answers_for(&self.data)
    }

    fn thresholds(&self) -> Vec<(f64, u64)> {
        self.thresholds().map(|(threshold, count)| (threshold.to_f64(), count)).collect()
    }

    fn to_exponential(
        &self,
        finest: Scale,
        divisor: f64,
        known: &mut KnownIndexes,
    ) -> Option<SignedBuckets> {
        SignedBuckets::of_grid::<K::Value, K>(&self.data, finest, divisor, known)
    }
}
