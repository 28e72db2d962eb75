//! The delimited protobuf format: the messages of `io.prometheus.client`, field by field.
//!
//! Building a struct for each message would take several times the memory and the time of the body.

use super::model::{
    AnySeries, Body, Details, ExportedExemplar, ExportedValue, Header, LabelNames, Sample, Type,
    to_float,
};
use super::native::Side;
use crate::export::since_epoch;
use crate::registry::names::exported;
use std::time::Duration;

pub(super) struct Protobuf(Vec<u8>);

impl Body for Protobuf {
    fn add<'a>(&mut self, header: &Header<'_>, series: impl Iterator<Item = impl AnySeries<'a>>) {
        let mut names = LabelNames::new(exported);
        self.delimited(|family| {
            family.string(1, &[header.name, header.total].concat());
            family.string(2, header.help);
            let family_type = match header.metric_type {
                Type::Counter => 0,
                Type::Gauge | Type::Info => 1,
                Type::Summary => 2,
                Type::Histogram => 4,
            };
            family.unsigned(3, family_type);
            for series in series {
                family.message(4, |metric| {
                    for (at, (name, value)) in series.given_labels().enumerate() {
                        metric.label(names.prepared(at, name), value);
                    }
                    metric.sample(header, &series.sample(Details::All));
                });
            }
            if let Some(unit) = header.unit {
                family.string(5, unit);
            }
        });
    }

    fn finish(self) -> Vec<u8> {
        self.0
    }
}

/// The fields of each message.
impl Protobuf {
    /// `room` is the expected length of the body.
    pub(super) fn new(room: usize) -> Self {
        Self(Vec::with_capacity(room))
    }

    #[inline]
    fn label(&mut self, name: &str, value: &str) {
        self.message(1, |pair| {
            pair.string(1, name);
            pair.string(2, value);
        });
    }

    /// The rest of a `Metric`.
    #[inline]
    fn sample(&mut self, header: &Header<'_>, sample: &Sample<'_>) {
        match sample.value {
            ExportedValue::Integer(value) => self.number(header, sample, to_float(value)),
            ExportedValue::Float(value) => self.number(header, sample, value),
            ExportedValue::Histogram { count, sum, ref buckets } => self.message(7, |histogram| {
                histogram.unsigned(1, count);
                histogram.double(2, sum);
                histogram.classic_buckets(sample, count, buckets);
                histogram.native_buckets(sample);
                histogram.timestamp(15, sample.created);
            }),
            ExportedValue::Summary { count, sum, ref quantiles } => self.message(4, |summary| {
                summary.unsigned(1, count);
                summary.double(2, sum);
                for &(q, value) in quantiles {
                    summary.message(3, |quantile| {
                        quantile.double(1, q);
                        quantile.double(2, value);
                    });
                }
                summary.timestamp(4, sample.created);
            }),
        }
        if let Some(millis) = sample.timestamp {
            self.unsigned(6, millis.cast_unsigned());
        }
    }

    /// A `Counter`, or a `Gauge`, which has only the value.
    #[inline]
    fn number(&mut self, header: &Header<'_>, sample: &Sample<'_>, value: f64) {
        self.message(if header.metric_type == Type::Counter { 3 } else { 2 }, |number| {
            number.double(1, value);
            if let Some(exemplar) = sample.exemplar(0) {
                number.exemplar(2, exemplar);
            }
            number.timestamp(3, sample.created);
        });
    }

    fn classic_buckets(&mut self, sample: &Sample<'_>, count: u64, buckets: &[(f64, u64)]) {
        // The `+Inf` bucket is implied, unless it has an exemplar to carry.
        let infinite = sample.exemplar(buckets.len()).map(|_| (f64::INFINITY, count));
        for (at, (upper_bound, count)) in buckets.iter().copied().chain(infinite).enumerate() {
            self.message(3, |bucket| {
                bucket.unsigned(1, count);
                bucket.double(2, upper_bound);
                if let Some(exemplar) = sample.exemplar(at) {
                    bucket.exemplar(3, exemplar);
                }
            });
        }
    }

    /// They stand beside the classic ones, and the server takes the kind that it is configured for.
    fn native_buckets(&mut self, sample: &Sample<'_>) {
        let Some(native) = &sample.native else { return };
        self.unsigned(5, zigzag(native.schema.into()));
        self.double(6, native.zero_threshold);
        self.unsigned(7, native.zero_count);
        self.side(9, 10, &native.negative);
        self.side(12, 13, &native.positive);
        for exemplar in &sample.exemplars {
            self.exemplar(16, exemplar);
        }
    }

    fn side(&mut self, span_field: u32, delta_field: u32, side: &Side) {
        for &(offset, length) in &side.spans {
            self.message(span_field, |span| {
                span.unsigned(1, zigzag(offset.into()));
                span.unsigned(2, length.into());
            });
        }
        if !side.deltas.is_empty() {
            self.message(delta_field, |packed| {
                for &delta in &side.deltas {
                    packed.varint(zigzag(delta));
                }
            });
        }
    }

    #[inline(never)]
    fn exemplar(&mut self, field: u32, exemplar: &ExportedExemplar<'_>) {
        self.message(field, |message| {
            for (name, value) in exemplar.source.labels() {
                message.label(name, value);
            }
            message.double(2, exemplar.value);
            message.timestamp(3, Some(since_epoch(exemplar.source.time())));
        });
    }

    #[inline]
    fn timestamp(&mut self, field: u32, time: Option<Duration>) {
        let Some(time) = time else { return };
        self.message(field, |timestamp| {
            timestamp.unsigned(1, time.as_secs());
            timestamp.unsigned(2, time.subsec_nanos().into());
        });
    }
}

/// The wire types.
const VARINT: u32 = 0;
const EIGHT_BYTES: u32 = 1;
const DELIMITED: u32 = 2;

fn zigzag(value: i64) -> u64 {
    (value << 1 ^ value >> 63).cast_unsigned()
}

/// The wire format.
impl Protobuf {
    #[inline(always)]
    fn varint(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.0.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.0.push(value as u8);
    }

    #[inline(always)]
    fn key(&mut self, field: u32, wire_type: u32) {
        self.varint((field << 3 | wire_type).into());
    }

    #[inline(always)]
    fn unsigned(&mut self, field: u32, value: u64) {
        self.key(field, VARINT);
        self.varint(value);
    }

    #[inline(always)]
    fn double(&mut self, field: u32, value: f64) {
        self.key(field, EIGHT_BYTES);
        self.0.extend_from_slice(&value.to_le_bytes());
    }

    #[inline(always)]
    fn string(&mut self, field: u32, text: &str) {
        self.key(field, DELIMITED);
        self.varint(text.len() as u64);
        self.0.extend_from_slice(text.as_bytes());
    }

    #[inline(always)]
    fn message(&mut self, field: u32, write: impl FnOnce(&mut Self)) {
        self.key(field, DELIMITED);
        self.delimited(write);
    }

    /// Puts the length of what `write` writes before it. Nearly always that takes one byte.
    #[inline(always)]
    fn delimited(&mut self, write: impl FnOnce(&mut Self)) {
        self.0.push(0);
        let start = self.0.len();
        write(self);
        match self.0.len() - start {
            len @ ..0x80 => self.0[start - 1] = len as u8,
            _ => self.insert_length(start),
        }
    }

    /// Replaces the byte before `start` with the length of all that follows.
    #[inline(never)]
    fn insert_length(&mut self, start: usize) {
        let end = self.0.len();
        self.varint((end - start) as u64);
        self.0[start - 1] = self.0.remove(end);
        let more = self.0.len() - end;
        self.0[start..].rotate_right(more);
    }
}
