//! Checking that a stored sum is possible for a snapshot's buckets.

use super::require;
use crate::Error;
use crate::ckms::Tuples;
use crate::kind::Exponential;
use crate::layout::Grid;
use crate::sample::relative_rounding;
use crate::snapshot::{Bins, ExponentialData, Sparse, Stats};

/// The least and the greatest sum of some samples.
#[derive(Default)]
struct Span {
    least: f64,
    most: f64,
    /// At least the sum of the samples' magnitudes, on which rounding errors depend.
    magnitude: f64,
}

impl Span {
    fn add(&mut self, (lower, upper): (f64, f64), count: u64) {
        self.least += lower * count as f64;
        self.most += upper * count as f64;
        self.magnitude += lower.abs().max(upper.abs()) * count as f64;
    }

    fn check(self, stats: &Stats<f64>) -> Result<(), Error> {
        // The sum cannot be checked if the count has saturated, or if the sum may have saturated
        // and then fallen.
        let signs = stats.range.is_some_and(|(min, max)| min < 0.0 && max > 0.0);
        let unknown = stats.count == u64::MAX || (signs && self.magnitude > f64::MAX / 2.0);
        // Each addition may have rounded, but no program has time for more than 10^12 of them.
        let rounding = relative_rounding(stats.count).min(1e-3);
        let slack = self.magnitude.min(f64::MAX) * rounding;
        let allowed = self.least.min(f64::MAX) - slack..=self.most.max(f64::MIN) + slack;
        require(
            unknown || allowed.contains(&stats.sum),
            "sum",
            stats.sum,
            "one that the samples' buckets or ranks allow",
        )
    }
}

fn within((lower, upper): (f64, f64), (min, max): (f64, f64)) -> (f64, f64) {
    (lower.max(min).min(max), upper.max(min).min(max))
}

/// Every sample is in its bucket, and between min and max.
pub(super) fn of_floats<G: Grid<Value = f64>>(
    data: &Sparse<G>,
    stats: &Stats<f64>,
) -> Result<(), Error> {
    let mut span = Span::default();
    let range = stats.range.unwrap_or_default();
    for (key, count) in data.counts.iter() {
        span.add(within(data.grid.bounds(key), range), count);
    }
    span.check(stats)
}

/// As [`of_floats`], and one sample is the min, and one the max.
pub(super) fn of_floats_with_ends<G: Grid<Value = f64>>(
    data: &Sparse<G>,
    stats: &Stats<f64>,
) -> Result<(), Error> {
    let mut span = Span::default();
    let range = stats.range.unwrap_or_default();
    for (at, (key, count)) in data.counts.iter().enumerate() {
        let (lower, upper) = within(data.grid.bounds(key), range);
        let least = if at + 1 == data.counts.len() { range.1 } else { lower };
        let most = if at == 0 { range.0 } else { upper };
        span.add((least, most), 1);
        span.add((lower, upper), count - 1);
    }
    span.check(stats)
}

/// Decay keeps the mean while it empties buckets, so only the minimum and maximum limit the sum.
pub(super) fn of_bounded(stats: &Stats<u64>) -> Result<(), Error> {
    let (min, max) = stats.range.unwrap_or_default();
    let total = |each: u64| u128::from(each) * u128::from(stats.count);
    let possible = stats.sum >= total(min) && (stats.sum <= total(max) || stats.count == u64::MAX);
    require(possible, "sum", stats.sum, "one between count * min and count * max")
}

/// Some of the samples may come from `to_exponential`, which keeps their sum but places them by the
/// midpoints of their old buckets. So the limits are wider here.
pub(super) fn of_exponential(data: &ExponentialData, stats: &Stats<f64>) -> Result<(), Error> {
    // The midpoints in one conversion span at most this many octaves. A bounded histogram's mean
    // can be up to twice the largest of them, and all of them except zero are at least 1.
    let octaves = Exponential::LARGEST_SIZE as f64 / f64::from(data.limits.max_scale.get()).exp2();
    let mut span = Span::default();
    let range = stats.range.unwrap_or_default();
    for (key, count) in Exponential::counts(data) {
        let (lower, upper) = Exponential::bounds(data, key);
        // The widest of the other old buckets is an octave.
        let near = 2.0 / 3.0;
        let far = 4.0 / 3.0;
        let ends = match upper {
            1.0.. if range.1 >= 1.0 => ((lower * far).min(0.0), upper * (octaves + 1.0).exp2()),
            _ if key == 0 => (lower * far, upper * far),
            _ if key > 0 => (lower * near, upper * far),
            _ => (lower * far, upper * near),
        };
        span.add(within(ends, range), count);
    }
    span.check(stats)
}

/// The ranks limit the samples in the window. The minimum and maximum limit those that have left
/// it.
pub(super) fn of_summary(tuples: &Tuples, stats: &Stats<f64>) -> Result<(), Error> {
    let mut span = Span::default();
    let mut below = 0;
    for (at, tuple) in tuples.0.iter().enumerate() {
        let above = tuples.0.get(at + 1).map_or(0, |next| next.above);
        span.add((tuple.value, 0.0), tuple.above - above);
        span.add((0.0, tuple.value), tuple.below - below);
        below = tuple.below;
    }
    span.add(stats.range.unwrap_or_default(), stats.count - tuples.count());
    span.check(stats)
}
