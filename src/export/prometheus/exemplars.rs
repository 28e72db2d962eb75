//! Which exemplar goes with a counter or a classic bucket, and the protobuf messages that one needs.

use crate::Exemplar;
use crate::export::buckets::shifted;
use crate::export::since_epoch;
use prost::Message;
use std::time::SystemTime;

pub(super) fn of_counter(exemplars: &[Exemplar]) -> Option<&Exemplar> {
    by_bucket(exemplars, &[], 1.0)(0)
}

/// For each of `bounds` and then the infinite one, the exemplar that its bucket shows.
pub(super) fn by_bucket<'a>(
    exemplars: &'a [Exemplar],
    bounds: &[f64],
    divisor: f64,
) -> impl Fn(usize) -> Option<&'a Exemplar> + use<'a> {
    let bucket = |it: &'a Exemplar| {
        // As a bound is converted, so that a sample at one stays at it.
        let value = shifted(it.value(), divisor);
        (bounds.partition_point(|&bound| bound < value), it)
    };
    let placed: Vec<_> = exemplars.iter().map(bucket).collect();
    let now = (!placed.is_empty()).then(SystemTime::now);
    move |at| Exemplar::foremost(placed.iter().filter(|it| it.0 == at).map(|it| it.1), now?)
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
            value: shifted(exemplar.value(), divisor),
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
