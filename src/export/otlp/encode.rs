//! A report as an OTLP request.

use super::proto::{self, AnyValue, KeyValue, Scalar};
use crate::export::buckets::default_bounds;
use crate::export::since_epoch;
use crate::layout::Exponential;
use crate::registry::names::OVERFLOW_LABEL;
use crate::registry::report::Key;
use crate::sample::Arithmetic;
use crate::{
    ExponentialBuckets, HistogramView, Metric, Report, Series, SummarySnapshot, Temporality, Unit,
    Value,
};
use std::collections::{BTreeMap, HashMap};
use std::time::SystemTime;

const DELTA: i32 = 1;
const CUMULATIVE: i32 = 2;

/// The running totals of the series that go out as cumulative although their reports are deltas.
/// It has only the series of the last report.
pub(super) type Totals = HashMap<(String, Option<Key>), Total>;

#[derive(Clone, Copy)]
pub(super) struct Total {
    start: u64,
    count: u64,
    sum: f64,
}

pub(super) struct Encoder {
    pub(super) resource: BTreeMap<String, String>,
    pub(super) limits: Exponential,
    pub(super) explicit: bool,
    pub(super) low_memory: bool,
}

/// Whether nothing was added. A gauge is never idle.
pub(super) fn is_idle(value: Value<'_>) -> bool {
    match value {
        Value::Counter(count) => count == 0,
        Value::FloatCounter(sum) => sum == 0.0,
        Value::Gauge(_) => false,
        Value::Histogram(histogram) => histogram.count() == 0,
        Value::Summary(summary) => summary.is_empty(),
    }
}

fn nanos(time: SystemTime) -> u64 {
    u64::from_duration(since_epoch(time))
}

fn attribute(key: &str, value: Scalar) -> KeyValue {
    KeyValue { key: key.to_owned(), value: Some(AnyValue { value: Some(value) }) }
}

fn ucum(unit: Unit) -> &'static str {
    match unit {
        Unit::Nanoseconds => "ns",
        Unit::Microseconds => "us",
        Unit::Milliseconds => "ms",
        Unit::Seconds => "s",
        Unit::Bytes => "By",
        Unit::Ratio => "1",
        Unit::Custom(name) => name,
    }
}

impl Encoder {
    /// The request, its number of points, and the totals once it has been dealt with.
    pub(super) fn encode(&self, report: &Report, before: &Totals) -> (proto::Request, u64, Totals) {
        let mut run = Run { encoder: self, report, before, after: Totals::new(), points: 0 };
        let metrics = report.metrics().iter().filter_map(|metric| run.metric(metric)).collect();
        let attributes =
            self.resource.iter().map(|(key, value)| attribute(key, Scalar::Text(value.clone())));
        let scope = proto::Scope {
            name: env!("CARGO_PKG_NAME").into(),
            version: env!("CARGO_PKG_VERSION").into(),
        };
        let resource_metrics = proto::ResourceMetrics {
            resource: proto::Resource { attributes: attributes.collect() },
            scope_metrics: proto::ScopeMetrics { scope, metrics },
        };
        (proto::Request { resource_metrics }, run.points, run.after)
    }
}

/// The encoding of one report.
struct Run<'a> {
    encoder: &'a Encoder,
    report: &'a Report,
    before: &'a Totals,
    after: Totals,
    points: u64,
}

/// What every type of point has.
struct Head {
    attributes: Vec<KeyValue>,
    start: u64,
    time: u64,
    temporality: i32,
    divisor: f64,
}

impl Run<'_> {
    fn metric(&mut self, metric: &Metric) -> Option<proto::Metric> {
        let (unit, divisor) = metric.descriptor.exported_unit();
        let mut out = proto::Metric {
            name: metric.name().to_owned(),
            description: metric.help().to_owned(),
            unit: unit.map_or("", ucum).to_owned(),
            ..proto::Metric::default()
        };
        let (points_before, delta) = (self.points, self.report.temporality() == Temporality::Delta);
        let observed = self.encoder.low_memory && metric.descriptor.schema.observed;
        for series in metric.series() {
            let mut head = self.head(series, divisor);
            match series.value() {
                Value::Summary(summary) => {
                    let total = self.total(series, &mut head, summary.count(), summary.sum());
                    out.summary
                        .get_or_insert_default()
                        .points
                        .push(summary_point(head, summary, total));
                }
                Value::Counter(count) if observed => {
                    let total = self.total(series, &mut head, count, 0.0);
                    add_to_sum(&mut out, count_value(total.count, divisor), head);
                }
                value if delta && is_idle(value) => continue,
                Value::Counter(count) => add_to_sum(&mut out, count_value(count, divisor), head),
                Value::FloatCounter(sum) => {
                    add_to_sum(&mut out, proto::Number::Float(sum / divisor), head)
                }
                Value::Gauge(value) => {
                    let point = number_point(proto::Number::Float(value / divisor), head);
                    out.gauge.get_or_insert_default().points.push(point);
                }
                Value::Histogram(view) => self.histogram(&mut out, series, view, head),
            }
            self.points += 1;
        }
        (self.points > points_before).then_some(out)
    }

    fn head(&self, series: Series<'_>, divisor: f64) -> Head {
        let attributes = series.labels().map(|(key, value)| match key {
            OVERFLOW_LABEL => attribute(key, Scalar::Flag(true)),
            _ => attribute(key, Scalar::Text(value.to_owned())),
        });
        Head {
            attributes: attributes.collect(),
            start: nanos(series.start_time().unwrap_or(self.report.start_time())),
            time: nanos(self.report.end_time()),
            temporality: if self.report.temporality() == Temporality::Delta {
                DELTA
            } else {
                CUMULATIVE
            },
            divisor,
        }
    }

    /// Makes a point cumulative, if it is not.
    fn total(&mut self, series: Series<'_>, head: &mut Head, count: u64, sum: f64) -> Total {
        let mut total = Total { start: head.start, count, sum };
        if head.temporality == DELTA {
            let key = (series.descriptor.name.clone(), series.point.key.clone());
            if let Some(before) = self.before.get(&key) {
                let (count, sum) =
                    (before.count.saturating_add(count), f64::add_sums(before.sum, sum));
                total = Total { start: before.start, count, sum };
            }
            self.after.insert(key, total);
            (head.start, head.temporality) = (total.start, CUMULATIVE);
        }
        total
    }

    fn histogram(
        &self,
        out: &mut proto::Metric,
        series: Series<'_>,
        view: HistogramView<'_>,
        head: Head,
    ) {
        let Head { attributes, start, time, temporality, divisor } = head;
        let stats = view.0.totals().divided(divisor);
        let (count, sum, (min, max)) = (stats.count, stats.sum, stats.range.unzip());
        // A metric has one type of point, so the series of a family all take this branch or none.
        let wanted = view.is_exponential() || !self.encoder.explicit;
        if let Some(buckets) =
            wanted.then(|| view.exponential(&self.encoder.limits, divisor)).flatten()
        {
            let side = |side: &ExponentialBuckets| proto::Buckets {
                offset: side.offset,
                counts: side.counts.clone(),
            };
            let container = out.exponential.get_or_insert_default();
            container.temporality = temporality;
            container.points.push(proto::ExponentialPoint {
                attributes,
                start,
                time,
                count,
                // Also with negative samples: Prometheus drops a point that has no sum.
                sum: Some(sum),
                scale: buckets.scale().into(),
                zero_count: buckets.zero_count(),
                positive: side(buckets.positive()),
                negative: side(buckets.negative()),
                min,
                max,
            });
        } else {
            let chosen = default_bounds(series.descriptor);
            let (bounds, counts) = view.classic(&chosen, divisor);
            let (bounds, sum) =
                (bounds.into_owned(), min.is_none_or(|min| min >= 0.0).then_some(sum));
            let container = out.histogram.get_or_insert_default();
            container.temporality = temporality;
            container.points.push(proto::HistogramPoint {
                start,
                time,
                count,
                sum,
                counts,
                bounds,
                attributes,
                min,
                max,
            });
        }
    }
}

fn count_value(count: u64, divisor: f64) -> proto::Number {
    match i64::try_from(count) {
        Ok(count) if divisor == 1.0 => proto::Number::Integer(count),
        _ => proto::Number::Float(count as f64 / divisor),
    }
}

fn number_point(value: proto::Number, head: Head) -> proto::NumberPoint {
    proto::NumberPoint {
        start: head.start,
        time: head.time,
        value: Some(value),
        attributes: head.attributes,
    }
}

fn add_to_sum(out: &mut proto::Metric, value: proto::Number, head: Head) {
    let sum = out.sum.get_or_insert_default();
    (sum.temporality, sum.is_monotonic) = (head.temporality, true);
    sum.points.push(number_point(value, head));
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
