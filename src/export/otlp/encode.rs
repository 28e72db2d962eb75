//! A batch as an OTLP request.

use super::attributes;
use super::batch::Batch;
use super::exemplars;
use super::histograms::{self, Buckets, SentBuckets};
use super::proto::{self, Data, KeyValue, Scalar, add_point, attribute};
use super::rescale::SeriesId;
use crate::export::since_epoch;
use crate::otel::ucum::ucum;
use crate::sample::Arithmetic;
use crate::snapshot::ExponentialData;
use crate::sort::sort_by;
use crate::word::Word;
use crate::{
    Error, Exemplar, ExponentialBuckets, HistogramView, Metric, MetricType, Series,
    SummarySnapshot, Temporality, Value,
};
use prost::Message;
use std::collections::{BTreeMap, HashMap};
use std::time::SystemTime;

const UNSPECIFIED: i32 = 0;
const DELTA: i32 = 1;
const CUMULATIVE: i32 = 2;

/// The running totals of the series that go out as cumulative although their reports are deltas.
pub(super) type Totals = HashMap<SeriesId, Total>;

#[derive(Clone, Copy)]
pub(super) struct Total {
    /// Checked on each use, because a metric of another type may have taken the name.
    metric_type: MetricType,
    start: u64,
    count: u64,
    sum: f64,
}

pub(super) struct Encoder {
    pub(super) resource: BTreeMap<String, String>,
    pub(super) histograms: histograms::Settings,
    pub(super) exemplars: bool,
    pub(super) low_memory: bool,
}

/// Whether nothing was added. A gauge is never idle.
pub(super) fn is_idle(value: Value<'_>) -> bool {
    match value {
        Value::Counter(count) => count == 0,
        Value::FloatCounter(sum) => sum == 0.0,
        Value::Gauge(_) | Value::IntGauge(_) | Value::UpDownCounter(_) => false,
        Value::Histogram(histogram) => histogram.count() == 0,
        Value::Summary(summary) => summary.is_empty(),
    }
}

fn nanos(time: SystemTime) -> u64 {
    u64::from_duration(since_epoch(time))
}

/// A batch, ready to be sent.
pub(super) struct Encoded {
    pub(super) request: proto::Request,
    /// The totals that its series will have once this request is settled.
    pub(super) totals: Totals,
    pub(super) warnings: Vec<Error>,
}

impl Encoder {
    /// Whether a metric's points go out as deltas, which a backend adds up.
    pub(super) fn is_delta(&self, metric: &Metric, temporality: Temporality) -> bool {
        temporality == Temporality::Delta
            && !metric.metric_type().is_gauge()
            && !self.keeps_total(metric)
    }

    /// Whether a metric goes out as cumulative even from a delta report.
    pub(super) fn keeps_total(&self, metric: &Metric) -> bool {
        metric.metric_type() == MetricType::Summary
            || (self.low_memory && metric.descriptor.schema.is_callback_counter())
    }

    pub(super) fn encode(&self, batch: &Batch, before: &Totals, sent: &mut SentBuckets) -> Encoded {
        let mut run =
            Run { encoder: self, batch, before, after: Totals::new(), sent, warnings: Vec::new() };
        let mut scopes = BTreeMap::new();
        for metric in &batch.metrics {
            let Some(message) = run.metric(metric) else { continue };
            let scope = metric.descriptor.otel_scope().map(|scope| &**scope);
            let of_scope = scopes.entry(scope).or_insert_with(|| attributes::scope_metrics(scope));
            of_scope.metrics.push(message);
        }
        let attributes =
            self.resource.iter().map(|(key, value)| attribute(key, Scalar::Text(value.clone())));
        let resource_metrics = proto::ResourceMetrics {
            resource: proto::Resource { attributes: attributes.collect() },
            scope_metrics: scopes.into_values().collect(),
        };
        Encoded {
            request: proto::Request { resource_metrics },
            totals: run.after,
            warnings: run.warnings,
        }
    }
}

/// The encoding of one batch.
struct Run<'a> {
    encoder: &'a Encoder,
    batch: &'a Batch,
    before: &'a Totals,
    after: Totals,
    sent: &'a mut SentBuckets,
    warnings: Vec<Error>,
}

/// What every type of point has.
struct Head {
    attributes: Vec<KeyValue>,
    exemplars: Vec<proto::Exemplar>,
    start: u64,
    time: u64,
    divisor: f64,
}

impl Run<'_> {
    fn metric(&mut self, metric: &Metric) -> Option<Vec<u8>> {
        let schema = &metric.descriptor.schema;
        let conversion = metric.descriptor.otlp_conversion();
        let divisor = conversion.divisor;
        let (buckets, warning) = self.encoder.histograms.buckets(metric, self.sent);
        self.warnings.extend(warning);
        if metric.points.is_empty() {
            return None;
        }
        let mut data = Vec::new();
        self.add_points(&mut data, metric, &buckets, divisor);
        let is_delta = self.encoder.is_delta(metric, self.batch.temporality);
        let temporality = if is_delta { DELTA } else { CUMULATIVE };
        let (data_of, temporality): (fn(_) -> _, _) = match (metric.metric_type(), buckets) {
            (MetricType::Gauge, _) if schema.is_up_down() => (Data::Sum, temporality),
            (MetricType::Gauge | MetricType::IntGauge, _) => (Data::Gauge, UNSPECIFIED),
            (MetricType::Summary, _) => (Data::Summary, UNSPECIFIED),
            (MetricType::Histogram, Buckets::Explicit(_)) => (Data::Histogram, temporality),
            (MetricType::Histogram, Buckets::Exponential(_)) => (Data::Exponential, temporality),
            (MetricType::Counter | MetricType::FloatCounter | MetricType::UpDownCounter, _) => {
                (Data::Sum, temporality)
            }
        };
        let is_monotonic = metric.metric_type().is_counter();
        data.extend(proto::Aggregation { temporality, is_monotonic }.encode_to_vec());
        let message = proto::Metric {
            name: metric.name().to_owned(),
            description: metric.help().to_owned(),
            unit: match &schema.otel {
                Some(otel) => otel.unit.clone(),
                None => conversion.unit.map(|unit| ucum(unit.name())).unwrap_or_default(),
            },
            data: Some(data_of(data)),
        };
        Some(message.encode_to_vec())
    }

    fn add_points(&mut self, data: &mut Vec<u8>, metric: &Metric, buckets: &Buckets, divisor: f64) {
        let observed = self.encoder.keeps_total(metric);
        for (at, series) in metric.series().enumerate() {
            let mut head = self.head(series, divisor);
            let number = match series.value() {
                Value::Counter(count) if observed => {
                    count_value(self.total(series, &mut head, count, 0.0).count, divisor)
                }
                Value::Counter(count) => count_value(count, divisor),
                Value::FloatCounter(sum) if observed => {
                    proto::Number::Float(self.total(series, &mut head, 0, sum).sum / divisor)
                }
                Value::FloatCounter(value) | Value::Gauge(value) => {
                    proto::Number::Float(value / divisor)
                }
                Value::IntGauge(value) | Value::UpDownCounter(value) => {
                    signed_value(value, divisor)
                }
                Value::Summary(summary) => {
                    let total = self.total(series, &mut head, summary.count(), summary.sum());
                    add_point(data, summary_point(head, summary, total));
                    continue;
                }
                Value::Histogram(view) => {
                    match buckets {
                        Buckets::Exponential(all) => {
                            add_point(data, exponential_point(&all[at], view, head))
                        }
                        Buckets::Explicit(bounds) => {
                            add_point(data, explicit_point(bounds, view, head))
                        }
                    }
                    continue;
                }
            };
            add_point(data, number_point(number, head));
        }
    }

    fn head(&self, series: Series<'_>, divisor: f64) -> Head {
        let fresh = series.point.exemplars.iter().filter(|_| self.encoder.exemplars);
        let fresh = fresh.flat_map(|exemplars| &*exemplars.new);
        let time = |it: &Exemplar| nanos(it.time().min(self.batch.end));
        Head {
            exemplars: fresh.map(|it| exemplars::encode(it, time(it), divisor)).collect(),
            attributes: attributes::of_series(series),
            // A point that waited out an outage can be from before the clock was set back.
            start: nanos(series.point.began.time().min(self.batch.end)),
            time: nanos(self.batch.end),
            divisor,
        }
    }

    /// Makes a point cumulative, if it is not.
    fn total(&mut self, series: Series<'_>, head: &mut Head, count: u64, sum: f64) -> Total {
        let metric_type = series.descriptor.schema.metric_type;
        let mut total = Total { metric_type, start: head.start, count, sum };
        if self.batch.temporality == Temporality::Delta {
            let key = (series.descriptor.id(), series.point.key.clone());
            if let Some(before) = self.before.get(&key).filter(|it| it.metric_type == metric_type) {
                let count = before.count.plus(count);
                let sum = before.sum.plus(sum);
                total = Total { count, sum, start: before.start.min(head.time), metric_type };
            }
            self.after.insert(key, total);
            head.start = total.start;
        }
        total
    }
}

fn exponential_point(
    buckets: &ExponentialData,
    view: HistogramView<'_>,
    head: Head,
) -> proto::ExponentialPoint {
    let Head { attributes, exemplars, start, time, divisor } = head;
    let stats = view.0.totals().divided(divisor);
    let side = |side: &ExponentialBuckets| proto::Buckets {
        offset: side.offset(),
        counts: side.to_dense(),
    };
    let [positive, negative] = buckets.sides.each_ref().map(side);
    let (min, max) = stats.range.unzip();
    proto::ExponentialPoint {
        exemplars,
        attributes,
        start,
        time,
        count: stats.count,
        // Even with negative samples, because Prometheus drops a point that has no sum.
        sum: Some(stats.sum),
        scale: buckets.scale.get().into(),
        zero_count: buckets.zeros,
        zero_threshold: buckets.limits.zero_threshold(),
        positive,
        negative,
        min,
        max,
    }
}

fn explicit_point(chosen: &[f64], view: HistogramView<'_>, head: Head) -> proto::HistogramPoint {
    let Head { attributes, mut exemplars, start, time, divisor } = head;
    // Prometheus assigns them to the buckets in one pass, from the lowest bucket up.
    sort_by(&mut exemplars, |a, b| a.value.total_cmp(&b.value));
    let stats = view.0.totals().divided(divisor);
    let (bounds, counts) = view.classic(chosen, divisor);
    let (min, max) = stats.range.unzip();
    proto::HistogramPoint {
        exemplars,
        start,
        time,
        count: stats.count,
        sum: min.is_none_or(|min| min >= 0.0).then_some(stats.sum),
        counts,
        bounds: bounds.into_owned(),
        attributes,
        min,
        max,
    }
}

fn count_value(count: u64, divisor: f64) -> proto::Number {
    match i64::try_from(count) {
        Ok(count) if divisor == 1.0 => proto::Number::Integer(count),
        _ => proto::Number::Float(count as f64 / divisor),
    }
}

fn signed_value(value: i64, divisor: f64) -> proto::Number {
    match divisor {
        1.0 => proto::Number::Integer(value),
        _ => proto::Number::Float(value as f64 / divisor),
    }
}

fn number_point(value: proto::Number, head: Head) -> proto::NumberPoint {
    proto::NumberPoint {
        exemplars: head.exemplars,
        start: head.start,
        time: head.time,
        value: Some(value),
        attributes: head.attributes,
    }
}

fn summary_point(head: Head, summary: &SummarySnapshot, total: Total) -> proto::SummaryPoint {
    // OTLP has no negative quantiles.
    let quantiles = summary.targets().iter().filter_map(|&(quantile, _)| {
        let value = summary.quantile(quantile).filter(|&value| value >= 0.0)? / head.divisor;
        Some(proto::Quantile { quantile, value })
    });
    proto::SummaryPoint {
        start: head.start,
        time: head.time,
        count: total.count,
        sum: total.sum / head.divisor,
        quantiles: quantiles.collect(),
        attributes: head.attributes,
    }
}
