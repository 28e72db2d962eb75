//! Which exemplar goes with which classic bucket, and the protobuf messages that one needs.

use crate::Exemplar;
use crate::export::since_epoch;
use prost::Message;
use std::time::SystemTime;

/// The greatest exemplar in the bucket with this index, among `bounds` and the infinite one.
pub(super) fn in_bucket<'a>(
    exemplars: &'a [Exemplar],
    bounds: &[f64],
    at: usize,
    divisor: f64,
) -> Option<&'a Exemplar> {
    let inside =
        |it: &&Exemplar| bounds.partition_point(|&bound| bound < it.value() / divisor) == at;
    exemplars.iter().filter(inside).max_by(|a, b| a.value().total_cmp(&b.value()))
}

#[derive(Message)]
pub(super) struct Label {
    #[prost(string, required, tag = "1")]
    pub(super) name: String,
    #[prost(string, required, tag = "2")]
    pub(super) value: String,
}

#[derive(Message)]
pub(super) struct ExemplarMessage {
    #[prost(message, repeated, tag = "1")]
    label: Vec<Label>,
    #[prost(double, required, tag = "2")]
    value: f64,
    #[prost(message, required, tag = "3")]
    timestamp: Timestamp,
}

impl ExemplarMessage {
    pub(super) fn of(exemplar: &Exemplar, divisor: f64) -> Self {
        let label =
            exemplar.labels().map(|(name, value)| Label { name: name.into(), value: value.into() });
        Self {
            label: label.collect(),
            value: exemplar.value() / divisor,
            timestamp: exemplar.time().into(),
        }
    }
}

#[derive(Message)]
pub(super) struct Timestamp {
    #[prost(int64, tag = "1")]
    seconds: i64,
    #[prost(int32, tag = "2")]
    nanos: i32,
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        let time = since_epoch(time);
        Self { seconds: time.as_secs() as i64, nanos: time.subsec_nanos() as i32 }
    }
}
