//! The delimited protobuf format.

use super::messages as proto;
use super::model::{Body, Details, ExportedExemplar, ExportedValue, Header, Labels, Sample, Type};
use super::native::Side;
use crate::export::since_epoch;
use crate::registry::names::exported;
use prost::Message;
use std::time::SystemTime;

#[derive(Default)]
pub(super) struct Protobuf(Vec<u8>);

impl Body for Protobuf {
    fn details(&self) -> Details {
        Details::All
    }

    fn add<'a>(
        &mut self,
        header: &Header<'_>,
        series: impl Iterator<Item = (impl Labels<'a>, Sample<'a>)>,
    ) {
        let family = proto::MetricFamily {
            name: [header.name, header.total].concat(),
            help: header.help.to_owned(),
            family_type: match header.metric_type {
                Type::Counter => 0,
                Type::Gauge | Type::Info => 1,
                Type::Summary => 2,
                Type::Histogram => 4,
            },
            metric: series.map(|(labels, sample)| metric(header, labels, &sample)).collect(),
            unit: header.unit.map(String::from),
        };
        // A `Vec` always has room.
        let _ = family.encode_length_delimited(&mut self.0);
    }

    fn finish(self) -> Vec<u8> {
        self.0
    }
}

fn metric<'a>(header: &Header<'_>, labels: impl Labels<'a>, sample: &Sample<'_>) -> proto::Metric {
    let label = label_pairs(labels);
    let timestamp_ms = sample.timestamp;
    let mut out = proto::Metric { label, timestamp_ms, ..proto::Metric::default() };
    let created = sample.created.map(timestamp);
    let mut number = |value| {
        let field =
            if header.metric_type == Type::Counter { &mut out.counter } else { &mut out.gauge };
        let exemplar = sample.exemplar(0).map(exemplar);
        let created = sample.created.map(timestamp);
        *field = Some(proto::Number { value, exemplar, created });
    };
    match sample.value {
        ExportedValue::Integer(value) => number(value as f64),
        ExportedValue::Float(value) => number(value),
        ExportedValue::Histogram { count, sum, ref buckets } => {
            out.histogram =
                Some(proto::Histogram { sum, created, ..histogram(sample, count, buckets) });
        }
        ExportedValue::Summary { count, sum, ref quantiles } => {
            let quantile =
                quantiles.iter().map(|&(quantile, value)| proto::Quantile { quantile, value });
            out.summary =
                Some(proto::Summary { count, sum, quantile: quantile.collect(), created });
        }
    }
    out
}

/// Classic buckets, and native ones too if it has them. The server takes the kind that it is
/// configured for.
fn histogram(sample: &Sample<'_>, count: u64, buckets: &[(f64, u64)]) -> proto::Histogram {
    // The `+Inf` bucket is implied, unless it has an exemplar to carry.
    let infinite = sample.exemplar(buckets.len()).map(|_| (f64::INFINITY, count));
    let bucket = |(at, (upper_bound, cumulative_count))| {
        let exemplar = sample.exemplar(at).map(exemplar);
        proto::Bucket { cumulative_count, upper_bound, exemplar }
    };
    let bucket = buckets.iter().copied().chain(infinite).enumerate().map(bucket).collect();
    let mut out = proto::Histogram { count, bucket, ..proto::Histogram::default() };
    if let Some(native) = &sample.native {
        out.schema = Some(native.schema);
        out.zero_threshold = Some(native.zero_threshold);
        out.zero_count = Some(native.zero_count);
        out.negative_span = spans(&native.negative);
        out.negative_delta = native.negative.deltas.clone();
        out.positive_span = spans(&native.positive);
        out.positive_delta = native.positive.deltas.clone();
        out.exemplars = sample.exemplars.iter().map(exemplar).collect();
    }
    out
}

fn spans(side: &Side) -> Vec<proto::Span> {
    side.spans.iter().map(|&(offset, length)| proto::Span { offset, length }).collect()
}

fn label_pairs<'a>(labels: impl Labels<'a>) -> Vec<proto::Label> {
    labels.map(|(name, value)| proto::Label { name: exported(name), value: value.into() }).collect()
}

fn exemplar(exemplar: &ExportedExemplar<'_>) -> proto::Exemplar {
    let ExportedExemplar { source, value, .. } = *exemplar;
    proto::Exemplar {
        label: label_pairs(source.labels()),
        value,
        timestamp: timestamp(source.time()),
    }
}

fn timestamp(time: SystemTime) -> proto::Timestamp {
    let time = since_epoch(time);
    proto::Timestamp { seconds: time.as_secs() as i64, nanos: time.subsec_nanos() as i32 }
}
