//! The protobuf message of a histogram, with its classic and native buckets.

use super::exemplars::{ExemplarMessage, Timestamp, by_bucket};
use crate::snapshot::join_neighbours;
use crate::{Exemplar, HistogramView, Metric, Scale, Value};
use prost::Message;

/// Whether a metric has a series whose buckets are wider than any native ones.
///
/// Some servers go by a metric's first series, and would then read that one as a native histogram
/// without buckets. So all its series must go out with classic buckets alone.
pub(super) fn is_too_coarse(metric: &Metric) -> bool {
    metric.series().any(|series| match series.value() {
        Value::Histogram(view) => {
            view.as_exponential().is_some_and(|it| it.data.scale < Scale::COARSEST_NATIVE)
        }
        _ => false,
    })
}

/// Native buckets, with OpenTelemetry's indexes.
struct Native {
    scale: Scale,
    zero_threshold: f64,
    zeros: u64,
    /// Positive, then negative: the buckets in use, by rising magnitude.
    sides: [Vec<(i32, u64)>; 2],
}

impl Native {
    /// `None` for an explicit histogram.
    fn of(view: HistogramView<'_>, max_size: usize, divisor: f64) -> Option<Self> {
        if let Some(exponential) = view.as_exponential() {
            let mut native = Self {
                scale: exponential.data.scale,
                zero_threshold: exponential.zero_threshold(),
                zeros: exponential.zero_count(),
                sides: exponential.data.sides.each_ref().map(|side| side.in_use().collect()),
            };
            native.lower_to(native.scale.min(Scale::FINEST_NATIVE));
            return Some(native);
        }
        let (finest, middles) = view.middles(divisor)?;
        let scale = finest.min(Scale::FINEST_NATIVE);
        let mut native = Self { scale, zero_threshold: 0.0, zeros: 0, sides: Default::default() };
        for (value, count) in middles {
            match scale.index_of(value) {
                Some(index) => native.sides[usize::from(value < 0.0)].push((index, count)),
                None => native.zeros = native.zeros.saturating_add(count),
            }
        }
        native.sides[1].reverse();
        // Gaps cost nothing in this format, so only the buckets in use count.
        for scale in (Scale::COARSEST_NATIVE.get()..=scale.get()).rev() {
            native.lower_to(Scale::new(scale).ok()?);
            if native.sides.iter().all(|side| side.len() <= max_size) {
                break;
            }
        }
        Some(native)
    }

    fn lower_to(&mut self, scale: Scale) {
        let steps = std::mem::replace(&mut self.scale, scale).steps_to(scale);
        for side in &mut self.sides {
            side.iter_mut().for_each(|(index, _)| *index >>= steps);
            join_neighbours(side);
        }
    }
}

/// Classic buckets, and with a `native_size` native ones too. The server takes the kind that it is
/// set up for.
pub(super) fn histogram(
    view: HistogramView<'_>,
    exemplars: &[Exemplar],
    chosen: &[f64],
    native_size: Option<usize>,
    divisor: f64,
    created: Option<Timestamp>,
) -> Histogram {
    let ((bounds, counts), mut total) = (view.classic(chosen, divisor), 0u64);
    let shown = by_bucket(exemplars, &bounds, divisor);
    let all = bounds.iter().chain([&f64::INFINITY]).zip(counts).enumerate();
    let bucket = all.filter_map(|(at, (&upper_bound, count))| {
        total = total.saturating_add(count);
        let exemplar = shown(at).map(|it| ExemplarMessage::of(it, divisor));
        // The infinite bucket is implied, unless it has an exemplar to carry.
        (at < bounds.len() || exemplar.is_some()).then_some(Bucket {
            cumulative_count: total,
            upper_bound,
            exemplar,
        })
    });
    let (count, sum) = (view.count(), view.sum() / divisor);
    let mut out =
        Histogram { count, sum, bucket: bucket.collect(), created, ..Histogram::default() };

    if let Some(native) = native_size.and_then(|size| Native::of(view, size, divisor)) {
        // Without samples the schema is the one that the first will have. A schema that rose
        // would pass for a restart.
        out.schema = Some(native.scale.get().into());
        // Older servers know an empty histogram for native only by a threshold above zero. The
        // least is below every bucket.
        out.zero_threshold = Some(native.zero_threshold.max(0f64.next_up()));
        out.exemplars = exemplars.iter().map(|it| ExemplarMessage::of(it, divisor)).collect();
        out.zero_count = Some(native.zeros);
        (out.negative_span, out.negative_delta) = spans(&native.sides[1]);
        (out.positive_span, out.positive_delta) = spans(&native.sides[0]);
        if out.positive_span.is_empty() && out.negative_span.is_empty() {
            // For newer servers, this marks it as native.
            out.positive_span.push(Span { offset: 0, length: 0 });
        }
    }
    out
}

fn spans(buckets: &[(i32, u64)]) -> (Vec<Span>, Vec<i64>) {
    let (mut spans, mut deltas) = (Vec::<Span>::new(), Vec::new());
    let (mut next, mut last_count) = (0, 0);
    // Prometheus's indexes are OpenTelemetry's plus one.
    for (index, count) in buckets.iter().map(|&(index, count)| (index + 1, count)) {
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
pub(super) struct Histogram {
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
    #[prost(message, repeated, tag = "16")]
    exemplars: Vec<ExemplarMessage>,
}

#[derive(Message)]
struct Bucket {
    #[prost(uint64, required, tag = "1")]
    cumulative_count: u64,
    #[prost(double, required, tag = "2")]
    upper_bound: f64,
    #[prost(message, optional, tag = "3")]
    exemplar: Option<ExemplarMessage>,
}

#[derive(Message)]
struct Span {
    #[prost(sint32, required, tag = "1")]
    offset: i32,
    #[prost(uint32, required, tag = "2")]
    length: u32,
}
