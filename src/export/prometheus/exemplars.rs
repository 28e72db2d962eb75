//! Which exemplar each counter and each classic bucket shows.

use super::model::ExportedExemplar;
use crate::Exemplar;
use crate::export::buckets::shifted;
use std::time::SystemTime;

/// Converts `exemplars`, and chooses at most one for each of `buckets` and for the `+Inf` bucket.
pub(super) fn placed<'a>(
    exemplars: &'a [Exemplar],
    buckets: &[(f64, u64)],
    divisor: f64,
) -> Vec<ExportedExemplar<'a>> {
    if exemplars.is_empty() {
        return Vec::new();
    }
    // A value is converted the way a bound is, so that a sample on a bound stays on it.
    let bucket_of = |value: f64| {
        let value = shifted(value, divisor);
        buckets.partition_point(|&(bound, _)| bound < value)
    };
    let now = SystemTime::now();
    // Prometheus logs an error if a bucket's exemplar is older than the one that it showed before.
    let candidates = exemplars.iter().map(|exemplar| (bucket_of(exemplar.value()), exemplar));
    let candidates: Vec<_> = candidates
        .filter(|(bucket, exemplar)| exemplar.successors().all(|it| bucket_of(it) != *bucket))
        .collect();
    let place = |source: &'a Exemplar| {
        let bucket = bucket_of(source.value());
        let rivals = candidates.iter().filter(|it| it.0 == bucket).map(|it| it.1);
        let is_shown = Exemplar::foremost(rivals, now).is_some_and(|it| std::ptr::eq(it, source));
        let value = shifted(source.value(), divisor);
        ExportedExemplar { source, value, shown_in: is_shown.then_some(bucket) }
    };
    exemplars.iter().map(place).collect()
}
