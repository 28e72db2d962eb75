//! Delimited protobuf, with the fields of `io.prometheus.client` that are written.

use super::exemplars::{ExemplarMessage, Label, Timestamp, of_counter};
use super::native::{Histogram, histogram, is_too_coarse};
use super::summary::quantiles;
use crate::registry::names::exported;
use crate::{MetricType, Series, Value};
use prost::Message;
use std::borrow::Cow;

pub(super) fn encode<'a>(
    metrics: impl Iterator<Item = (&'a crate::Metric, Cow<'a, [f64]>)>,
    native_size: usize,
    created: bool,
) -> Vec<u8> {
    let mut out = Vec::new();
    for (metric, bounds) in metrics {
        let family_type = match metric.metric_type() {
            MetricType::Counter | MetricType::FloatCounter => 0,
            MetricType::Gauge | MetricType::UpDownCounter => 1,
            MetricType::Summary => 2,
            MetricType::Histogram => 4,
        };
        let descriptor = &metric.descriptor;
        let created = created && !descriptor.scope.verbatim;
        let native = Some(native_size).filter(|_| !is_too_coarse(metric));
        let family = MetricFamily {
            name: format!("{}{}", descriptor.family_name, descriptor.total_suffix()),
            help: metric.help().to_owned(),
            family_type,
            metric: metric.series().map(|series| point(series, &bounds, native, created)).collect(),
            unit: descriptor.prometheus_unit().map(|unit| unit.name().to_owned()),
        };
        // A `Vec` always has room.
        let _ = family.encode_length_delimited(&mut out);
    }
    out
}

fn point(series: Series<'_>, bounds: &[f64], native: Option<usize>, created: bool) -> Metric {
    let divisor = series.descriptor.exported_unit().1;
    let created = series.start_time().filter(|_| created).map(Timestamp::from);
    let label =
        series.labels().map(|(name, value)| Label { name: exported(name), value: value.into() });
    let mut point = Metric { label: label.collect(), ..Metric::default() };
    let exemplar = || of_counter(series.exemplars()).map(|it| ExemplarMessage::of(it, divisor));
    let number = |value: f64, created| {
        Some(Number { value: value / divisor, exemplar: exemplar(), created })
    };
    match series.value() {
        Value::Counter(count) => point.counter = number(count as f64, created),
        Value::FloatCounter(sum) => point.counter = number(sum, created),
        Value::Gauge(value) => point.gauge = number(value, None),
        Value::UpDownCounter(level) => point.gauge = number(level as f64, None),
        Value::Histogram(view) => {
            point.histogram =
                Some(histogram(view, series.exemplars(), bounds, native, divisor, created));
        }
        Value::Summary(summary) => {
            let quantile = quantiles(summary, series.descriptor)
                .map(|(quantile, value)| Quantile { quantile, value });
            let (count, sum) = (summary.count(), summary.sum() / divisor);
            point.summary = Some(Summary { count, sum, quantile: quantile.collect(), created });
        }
    }
    point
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

/// A counter, or without `created` a gauge.
#[derive(Message)]
struct Number {
    #[prost(double, required, tag = "1")]
    value: f64,
    #[prost(message, optional, tag = "2")]
    exemplar: Option<ExemplarMessage>,
    #[prost(message, optional, tag = "3")]
    created: Option<Timestamp>,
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
