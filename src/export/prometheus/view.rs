//! A report's metrics with the names, units and buckets that they are exported with.

use super::exemplars;
use super::model::{AnySeries, Details, ExportedValue, Header, SUFFIXES, Sample, Type, to_float};
use super::native::Native;
use super::translate::Translated;
use crate::reader::Reading;
use crate::registry::Descriptor;
use crate::registry::names::{exported, exported_chars};
use crate::snapshot::KnownIndexes;
use crate::{HistogramView, Metric, MetricType, Series, SummarySnapshot, Unit, Value};
use std::borrow::Cow;
use std::sync::{Mutex, PoisonError};

/// A metric as Prometheus gets it. See [`Encoder::metrics`](super::Encoder::metrics).
#[derive(Debug)]
pub struct ExportedMetric<'a> {
    pub(super) metric: &'a Metric,
    /// For a family of metrics from the OpenTelemetry API, the series of them all. Otherwise it is empty.
    pub(super) translated: Vec<Translated>,
    /// For a histogram that has no bounds of its own.
    pub(super) bounds: Cow<'a, [f64]>,
    /// The most native buckets for each sign; `None` if the metric has none.
    pub(super) native_size: Option<usize>,
    /// Whether its series have creation times.
    pub(super) created: bool,
    pub(super) indexes: Mutex<KnownIndexes>,
}

impl<'a> ExportedMetric<'a> {
    /// The name on the metric's `# TYPE` line in the text format. It includes the registry's prefix,
    /// the unit and a counter's `_total`.
    pub fn name(&self) -> String {
        let descriptor = &self.metric.descriptor;
        [&descriptor.family_name, descriptor.total_suffix()].concat()
    }

    /// The help text.
    pub fn help(&self) -> &'a str {
        self.metric.help()
    }

    /// The unit of the exported values, if the metric has one.
    pub fn unit(&self) -> Option<Unit> {
        self.metric.descriptor.conversion.unit
    }

    /// The type of the instrument. To Prometheus, both counter types are counters, and `IntGauge` and
    /// `UpDownCounter` are gauges.
    pub fn metric_type(&self) -> MetricType {
        self.metric.metric_type()
    }

    /// The series. There is at least one.
    pub fn series(&self) -> impl ExactSizeIterator<Item = ExportedSeries<'_>> {
        let Metric { descriptor, points } = self.metric;
        let len = if self.translated.is_empty() { points.len() } else { self.translated.len() };
        (0..len).map(move |at| {
            let series = match self.translated.get(at) {
                Some((descriptor, point)) => Series { descriptor, point },
                None => Series { descriptor, point: &points[at] },
            };
            ExportedSeries { metric: self, series }
        })
    }

    pub(crate) fn header(&self) -> Header<'a> {
        Header::of(&self.metric.descriptor)
    }
}

impl<'a> Header<'a> {
    fn of(descriptor: &'a Descriptor) -> Self {
        let metric_type = match descriptor.schema.metric_type {
            MetricType::Histogram => Type::Histogram,
            MetricType::Summary => Type::Summary,
            MetricType::Counter | MetricType::FloatCounter => Type::Counter,
            _ if descriptor.info_name().is_some() => Type::Info,
            MetricType::Gauge | MetricType::IntGauge | MetricType::UpDownCounter => Type::Gauge,
        };
        Self {
            name: &descriptor.family_name,
            total: descriptor.total_suffix(),
            help: &descriptor.help,
            metric_type,
            unit: descriptor.prometheus_unit().map(Unit::name),
            suffixes: SUFFIXES.map(|suffix| descriptor.suffix(suffix)),
            canonical_floats: descriptor.scope.dialect.canonical_floats,
        }
    }
}

/// One series of an [`ExportedMetric`]. See [`Encoder::metrics`](super::Encoder::metrics).
#[derive(Debug, Clone, Copy)]
pub struct ExportedSeries<'a> {
    metric: &'a ExportedMetric<'a>,
    pub(super) series: Series<'a>,
}

impl<'a> ExportedSeries<'a> {
    /// The names and values of the labels, including the constant ones. The names are valid
    /// Prometheus label names. The values are not escaped.
    pub fn labels(&self) -> impl Iterator<Item = (Cow<'a, str>, &'a str)> + use<'a> {
        self.series.labels().map(|(name, value)| match exported_chars(name).eq(name.chars()) {
            true => (name.into(), value),
            false => (exported(name).into(), value),
        })
    }

    /// The value, converted to the exported unit.
    #[inline(always)]
    pub fn value(&self) -> ExportedValue {
        let divisor = self.series.descriptor.conversion.divisor;
        let integer = |value: i128| match divisor {
            1.0 => ExportedValue::Integer(value),
            _ => ExportedValue::Float(to_float(value) / divisor),
        };
        match self.series.value() {
            Value::Counter(count) => integer(count.into()),
            Value::IntGauge(value) | Value::UpDownCounter(value) => integer(value.into()),
            Value::FloatCounter(value) | Value::Gauge(value) => {
                ExportedValue::Float(value / divisor)
            }
            Value::Histogram(view) => histogram(view, &self.metric.bounds, divisor),
            Value::Summary(summary) => ExportedValue::Summary {
                count: summary.count(),
                sum: summary.sum() / divisor,
                quantiles: quantiles(summary, self.series.descriptor),
            },
        }
    }

    /// Adds what a plain number does not have.
    #[inline(never)]
    fn with_details(&self, mut sample: Sample<'a>, details: Details) -> Sample<'a> {
        let divisor = self.series.descriptor.conversion.divisor;
        let (least, buckets) = match (self.series.value(), &sample.value) {
            (Value::Histogram(view), ExportedValue::Histogram { buckets, .. }) => {
                if let Some(size) = self.metric.native_size.filter(|_| details == Details::All) {
                    let indexes =
                        &mut self.metric.indexes.lock().unwrap_or_else(PoisonError::into_inner);
                    sample.native = Native::of(view, size, divisor, indexes).map(Box::new);
                }
                (view.min(), &buckets[..])
            }
            (Value::Summary(summary), _) => (summary.min(), &[][..]),
            _ => (None, &[][..]),
        };
        sample.has_negatives = least.is_some_and(|least| least < 0.0);
        sample.exemplars = exemplars::placed(self.series.exemplars(), buckets, divisor);
        sample
    }
}

impl<'a> AnySeries<'a> for ExportedSeries<'a> {
    #[inline(always)]
    fn given_labels(&self) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.series.labels()
    }

    #[inline(always)]
    fn sample(&self, details: Details) -> Sample<'a> {
        let point = self.series.point;
        let has_details = details != Details::None;
        let has_start = has_details && self.metric.created && !point.is_outside;
        let sample = Sample {
            value: self.value(),
            has_negatives: false,
            created: has_start.then(|| point.began.since_epoch()),
            timestamp: None,
            exemplars: Vec::new(),
            native: None,
        };
        let is_plain = !matches!(point.reading, Reading::Snapshot(_)) && point.exemplars.is_none();
        if has_details && !is_plain { self.with_details(sample, details) } else { sample }
    }
}

fn histogram(view: HistogramView<'_>, chosen: &[f64], divisor: f64) -> ExportedValue {
    let (bounds, counts) = view.classic(chosen, divisor);
    let mut count = 0u64;
    let mut buckets = Vec::with_capacity(bounds.len());
    for (&bound, &more) in bounds.iter().zip(&counts) {
        count = count.saturating_add(more);
        buckets.push((bound, count));
    }
    let count = count.saturating_add(counts[bounds.len()]);
    ExportedValue::Histogram { count, sum: view.sum() / divisor, buckets }
}

/// Each target's quantile, and its value in the exported unit.
fn quantiles(summary: &SummarySnapshot, descriptor: &Descriptor) -> Vec<(f64, f64)> {
    let divisor = descriptor.conversion.divisor;
    let count = summary.window_count() as f64;
    let none = if descriptor.scope.dialect.empty_quantile_is_zero { 0.0 } else { f64::NAN };
    let quantile = |&(q, _): &(f64, f64)| {
        let rounds_down = descriptor.facade_rules().rounds_ranks_down && q > 0.0 && q < 1.0;
        let asked = if rounds_down { ((q * (count - 1.0)).floor() + 0.5) / count } else { q };
        (q, summary.quantile(asked).map_or(none, |value| value / divisor))
    };
    summary.targets().iter().map(quantile).collect()
}
