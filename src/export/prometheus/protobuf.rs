//! Delimited protobuf, with the fields of `io.prometheus.client` that are written.

use crate::export::since_epoch;
use crate::layout::Exponential;
use crate::registry::names::exported;
use crate::{ExponentialBuckets, HistogramView, MetricType, Scale, Series, Value};
use prost::Message;
use std::borrow::Cow;

/// The coarsest schema of a native histogram. Coarser data goes out as classic buckets alone.
const COARSEST_NATIVE: i8 = -4;

pub(super) fn encode<'a>(
    metrics: impl Iterator<Item = (&'a crate::Metric, Cow<'a, [f64]>)>,
    native: &Exponential,
) -> Vec<u8> {
    let mut out = Vec::new();
    for (metric, bounds) in metrics {
        let (family_type, suffix) = match metric.metric_type() {
            MetricType::Counter | MetricType::FloatCounter => (0, "_total"),
            MetricType::Gauge => (1, ""),
            MetricType::Summary => (2, ""),
            MetricType::Histogram => (4, ""),
        };
        let family = MetricFamily {
            name: format!("{}{suffix}", metric.descriptor.family_name),
            help: metric.help().to_owned(),
            family_type,
            metric: metric.series().map(|series| point(series, &bounds, native)).collect(),
            unit: metric.descriptor.exported_unit().0.map(|unit| unit.name().to_owned()),
        };
        // A `Vec` always has room.
        let _ = family.encode_length_delimited(&mut out);
    }
    out
}

fn point(series: Series<'_>, bounds: &[f64], native: &Exponential) -> Metric {
    let divisor = series.descriptor.exported_unit().1;
    let created = series.start_time().map(since_epoch).map(|start| Timestamp {
        seconds: start.as_secs() as i64,
        nanos: start.subsec_nanos() as i32,
    });
    let label =
        series.labels().map(|(name, value)| Label { name: exported(name), value: value.into() });
    let mut point = Metric { label: label.collect(), ..Metric::default() };
    let number = |value: f64, created| Some(Number { value: value / divisor, created });
    match series.value() {
        Value::Counter(count) => point.counter = number(count as f64, created),
        Value::FloatCounter(sum) => point.counter = number(sum, created),
        Value::Gauge(value) => point.gauge = number(value, None),
        Value::Histogram(view) => {
            point.histogram =
                Some(Histogram { created, ..histogram(view, bounds, native, divisor) });
        }
        Value::Summary(summary) => {
            let quantile = summary.targets().iter().map(|&(quantile, _)| Quantile {
                quantile,
                value: summary.quantile(quantile).map_or(f64::NAN, |value| value / divisor),
            });
            let (count, sum) = (summary.count(), summary.sum() / divisor);
            point.summary = Some(Summary { count, sum, quantile: quantile.collect(), created });
        }
    }
    point
}

/// Classic and native buckets together. The server takes the kind that it is set up for.
fn histogram(
    view: HistogramView<'_>,
    chosen: &[f64],
    limits: &Exponential,
    divisor: f64,
) -> Histogram {
    let ((bounds, counts), mut total) = (view.classic(chosen, divisor), 0u64);
    let bucket = bounds.iter().zip(counts).map(|(&upper_bound, count)| {
        total = total.saturating_add(count);
        Bucket { cumulative_count: total, upper_bound }
    });
    let (count, sum) = (view.count(), view.sum() / divisor);
    let mut out = Histogram { count, sum, bucket: bucket.collect(), ..Histogram::default() };

    let native = view.exponential(limits, divisor);
    if let Some(mut native) = native.filter(|native| native.data.scale.get() >= COARSEST_NATIVE) {
        if native.data.scale > Scale::FINEST_NATIVE {
            native.to_mut().data.downscale(Scale::FINEST_NATIVE);
        }
        // Without samples the schema is the one that the first will have. A schema that rose
        // would pass for a restart.
        out.schema = Some(native.data.scale.get().into());
        // Older servers know an empty histogram for native only by a threshold above zero. This
        // one is below every bucket.
        out.zero_threshold = Some(0f64.next_up());
        out.zero_count = Some(native.zero_count());
        (out.negative_span, out.negative_delta) = spans(native.negative());
        (out.positive_span, out.positive_delta) = spans(native.positive());
        if out.positive_span.is_empty() && out.negative_span.is_empty() {
            // For newer servers, this marks it as native.
            out.positive_span.push(Span { offset: 0, length: 0 });
        }
    }
    out
}

fn spans(buckets: &ExponentialBuckets) -> (Vec<Span>, Vec<i64>) {
    let (mut spans, mut deltas) = (Vec::<Span>::new(), Vec::new());
    let (mut next, mut last_count) = (0, 0);
    // Prometheus's indexes are OpenTelemetry's plus one.
    for (index, count) in buckets.in_use().map(|(index, count)| (index + 1, count)) {
        match spans.last_mut() {
            Some(span) if index == next => span.length += 1,
            _ => spans.push(Span { offset: index - next, length: 1 }),
        }
        deltas.push(count.wrapping_sub(last_count) as i64);
        (next, last_count) = (index + 1, count);
    }
    (spans, deltas)
}

#[derive(Message)]
struct MetricFamily {
    #[prost(string, required, tag = "1")]
    name: String,
    #[prost(string, required, tag = "2")]
    help: String,
    #[prost(int32, required, tag = "3")]
    family_type: i32,
    #[prost(message, repeated, tag = "4")]
    metric: Vec<Metric>,
    #[prost(string, optional, tag = "5")]
    unit: Option<String>,
}

#[derive(Message)]
struct Metric {
    #[prost(message, repeated, tag = "1")]
    label: Vec<Label>,
    #[prost(message, optional, tag = "2")]
    gauge: Option<Number>,
    #[prost(message, optional, tag = "3")]
    counter: Option<Number>,
    #[prost(message, optional, tag = "4")]
    summary: Option<Summary>,
    #[prost(message, optional, tag = "7")]
    histogram: Option<Histogram>,
}

#[derive(Message)]
struct Label {
    #[prost(string, required, tag = "1")]
    name: String,
    #[prost(string, required, tag = "2")]
    value: String,
}

/// A counter, or without `created` a gauge.
#[derive(Message)]
struct Number {
    #[prost(double, required, tag = "1")]
    value: f64,
    #[prost(message, optional, tag = "3")]
    created: Option<Timestamp>,
}

#[derive(Message)]
struct Timestamp {
    #[prost(int64, tag = "1")]
    seconds: i64,
    #[prost(int32, tag = "2")]
    nanos: i32,
}

#[derive(Message)]
struct Summary {
    #[prost(uint64, required, tag = "1")]
    count: u64,
    #[prost(double, required, tag = "2")]
    sum: f64,
    #[prost(message, repeated, tag = "3")]
    quantile: Vec<Quantile>,
    #[prost(message, optional, tag = "4")]
    created: Option<Timestamp>,
}

#[derive(Message)]
struct Quantile {
    #[prost(double, required, tag = "1")]
    quantile: f64,
    #[prost(double, required, tag = "2")]
    value: f64,
}

#[derive(Message)]
struct Histogram {
    #[prost(uint64, required, tag = "1")]
    count: u64,
    #[prost(double, required, tag = "2")]
    sum: f64,
    #[prost(message, repeated, tag = "3")]
    bucket: Vec<Bucket>,
    #[prost(sint32, optional, tag = "5")]
    schema: Option<i32>,
    #[prost(double, optional, tag = "6")]
    zero_threshold: Option<f64>,
    #[prost(uint64, optional, tag = "7")]
    zero_count: Option<u64>,
    #[prost(message, repeated, tag = "9")]
    negative_span: Vec<Span>,
    #[prost(sint64, repeated, tag = "10")]
    negative_delta: Vec<i64>,
    #[prost(message, repeated, tag = "12")]
    positive_span: Vec<Span>,
    #[prost(sint64, repeated, tag = "13")]
    positive_delta: Vec<i64>,
    #[prost(message, optional, tag = "15")]
    created: Option<Timestamp>,
}

#[derive(Message)]
struct Bucket {
    #[prost(uint64, required, tag = "1")]
    cumulative_count: u64,
    #[prost(double, required, tag = "2")]
    upper_bound: f64,
}

#[derive(Message)]
struct Span {
    #[prost(sint32, required, tag = "1")]
    offset: i32,
    #[prost(uint32, required, tag = "2")]
    length: u32,
}
