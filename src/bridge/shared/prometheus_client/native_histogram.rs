//! Handing a histogram to `prometheus-client` 0.25.2 or later.

use super::host::encoding::{
    EncodeLabelSet, MetricEncoder, NativeHistogram, NativeHistogramBuckets,
};
use super::shared::ClassicBuckets;
use crate::export::prometheus::model::{Details, Sample};
use std::fmt;

/// The bound that the host writes as `+Inf`.
pub(super) const LAST_BOUND: f64 = f64::INFINITY;
/// What the host's protobuf formats have a place for.
pub(super) const PROTOBUF_DETAILS: Details = Details::All;

pub(super) fn encode(
    encoder: &mut MetricEncoder<'_>,
    classic: ClassicBuckets<'_, impl EncodeLabelSet>,
    sample: &Sample<'_>,
) -> fmt::Result {
    let ClassicBuckets { sum, count, buckets, exemplars } = classic;
    let Some(native) = &sample.native else {
        return encoder.encode_histogram(sum, count, buckets, exemplars);
    };
    let [negative, positive] = [&native.negative, &native.positive]
        .map(|side| NativeHistogramBuckets { spans: &side.spans, deltas: &side.deltas });
    let native = NativeHistogram {
        schema: native.schema,
        zero_threshold: native.zero_threshold,
        zero_count: native.zero_count,
        negative,
        positive,
        created: sample.created.map(|since| std::time::UNIX_EPOCH + since),
    };
    encoder.encode_histogram_with_native(sum, count, buckets, exemplars, native)
}
