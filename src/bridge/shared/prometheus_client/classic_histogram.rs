//! Handing a histogram to `prometheus-client` 0.24, which has only classic buckets.

use super::host::encoding::{EncodeLabelSet, MetricEncoder};
use super::shared::ClassicBuckets;
use crate::export::prometheus::model::{Details, Sample};
use std::fmt;

/// The bound that the host writes as `+Inf`.
pub(super) const LAST_BOUND: f64 = f64::MAX;
/// What the host's protobuf format has a place for.
pub(super) const PROTOBUF_DETAILS: Details = Details::OpenMetrics;

pub(super) fn encode(
    encoder: &mut MetricEncoder<'_>,
    classic: ClassicBuckets<'_, impl EncodeLabelSet>,
    _: &Sample<'_>,
) -> fmt::Result {
    encoder.encode_histogram(classic.sum, classic.count, classic.buckets, classic.exemplars)
}
