//! The buckets of a native histogram.

use crate::snapshot::{KnownIndexes, SignedBuckets};
use crate::{HistogramView, Metric, Scale, Value};

/// Whether a metric has a series whose buckets are wider than any native ones.
///
/// If so, all its series are exported with only classic buckets. Some servers decide the format
/// from a metric's first series, and would otherwise read the coarse one as a native histogram
/// without buckets.
pub(super) fn is_too_coarse(metric: &Metric) -> bool {
    metric.series().any(|series| match series.value() {
        Value::Histogram(view) => {
            view.as_exponential().is_some_and(|it| it.data.scale < Scale::COARSEST_NATIVE)
        }
        _ => false,
    })
}

/// A native histogram's buckets, as Prometheus's protobuf format has them.
pub(crate) struct Native {
    pub(crate) schema: i32,
    pub(crate) zero_threshold: f64,
    pub(crate) zero_count: u64,
    pub(crate) positive: Side,
    pub(crate) negative: Side,
}

pub(crate) struct Side {
    /// The offset and length of each run of buckets.
    pub(crate) spans: Vec<(i32, u32)>,
    /// Each bucket's count, minus that of the bucket before it.
    pub(crate) deltas: Vec<i64>,
}

impl Native {
    /// `None` for an explicit histogram.
    pub(super) fn of(
        view: HistogramView<'_>,
        max_size: usize,
        divisor: f64,
        known: &mut KnownIndexes,
    ) -> Option<Self> {
        let buckets = buckets(view, max_size, divisor, known)?;
        let zero_threshold = view.as_exponential().map_or(0.0, |it| it.zero_threshold());
        let [mut positive, negative] = buckets.sides.each_ref().map(|side| Side::of(side));
        if positive.spans.is_empty() && negative.spans.is_empty() {
            // An empty span tells newer servers that an empty histogram is native.
            positive.spans.push((0, 0));
        }
        Some(Self {
            // A histogram without samples has the schema that its first sample will have, because
            // a schema that rises looks like a restart.
            schema: buckets.scale.get().into(),
            // Older servers recognise an empty native histogram only by a threshold above zero.
            // The smallest positive float is below every bucket.
            zero_threshold: zero_threshold.max(0f64.next_up()),
            zero_count: buckets.zeros,
            positive,
            negative,
        })
    }
}

impl Side {
    fn of(buckets: &[(i32, u64)]) -> Self {
        let room = buckets.len();
        let mut side = Self { spans: Vec::with_capacity(room), deltas: Vec::with_capacity(room) };
        let mut next = 0;
        let mut last_count = 0;
        // Prometheus's indexes are OpenTelemetry's plus one.
        for (index, count) in buckets.iter().map(|&(index, count)| (index + 1, count)) {
            match side.spans.last_mut() {
                Some((_, length)) if index == next => *length += 1,
                _ => side.spans.push((index - next, 1)),
            }
            side.deltas.push(count.wrapping_sub(last_count) as i64);
            next = index + 1;
            last_count = count;
        }
        side
    }
}

/// The buckets at the finest scale that Prometheus and `max_size` allow; `None` for an explicit histogram.
fn buckets(
    view: HistogramView<'_>,
    max_size: usize,
    divisor: f64,
    known: &mut KnownIndexes,
) -> Option<SignedBuckets> {
    if let Some(exponential) = view.as_exponential() {
        return Some(exponential.data.buckets_at(Scale::FINEST_NATIVE));
    }
    let mut buckets = view.0.to_exponential(Scale::FINEST_NATIVE, divisor, known)?;
    // Gaps cost nothing in this format, so only the buckets in use count.
    for scale in (Scale::COARSEST_NATIVE.get()..=buckets.scale.get()).rev() {
        buckets.lower_to(Scale::new(scale).ok()?);
        if buckets.sides.iter().all(|side| side.len() <= max_size) {
            break;
        }
    }
    Some(buckets)
}
