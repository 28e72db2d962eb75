//! Any histogram in the two shapes that backends take: counts at bounds, and exponential buckets.
//!
//! Both use only the buckets' own edges, never min or max, and an exponential total remembers the
//! edges that its samples first had. A sample therefore stays where it was first exported, and a
//! backend never sees a cumulative count fall.

use crate::snapshot::{count_under, join_neighbours, place_of};
use crate::{ExplicitSnapshot, HistogramView};
use std::borrow::Cow;

impl<'a> HistogramView<'a> {
    /// Whether it has bounds of its own, at which its counts are exact.
    pub(super) fn has_own_bounds(&self) -> bool {
        self.downcast::<ExplicitSnapshot>().is_some() || !self.0.thresholds().is_empty()
    }

    /// The part of `chosen` for which this histogram's buckets can give a count.
    fn answerable<'b>(&self, chosen: &'b [f64], divisor: f64) -> &'b [f64] {
        let (least, end) = self.0.answers_for();
        let chosen = &chosen[chosen.partition_point(|&bound| bound < least / divisor)..];
        &chosen[..chosen.partition_point(|&bound| bound < end / divisor)]
    }

    /// Returns the finite classic bounds, and the number of samples in each bucket. There is one
    /// more count than bounds, for the samples above the last.
    ///
    /// The bounds are the histogram's thresholds if it has any, or else an explicit histogram's own
    /// bounds. Any other histogram uses `chosen`. Each of its buckets is then counted whole, under
    /// the first bound that is at or above the bucket's lower edge.
    pub(super) fn classic<'b>(&self, chosen: &'b [f64], divisor: f64) -> (Cow<'b, [f64]>, Vec<u64>)
    where
        'a: 'b,
    {
        let (thresholds, mut counts): (Vec<_>, Vec<_>) = self.0.thresholds().into_iter().unzip();
        if !thresholds.is_empty() {
            counts.push(self.count());
            for at in (1..counts.len()).rev() {
                counts[at] -= counts[at - 1];
            }
            return in_exported_unit(thresholds.into(), counts, divisor);
        }
        if let Some(explicit) = self.downcast::<ExplicitSnapshot>() {
            return in_exported_unit(explicit.bounds().into(), explicit.bucket_counts(), divisor);
        }
        let bounds = self.answerable(chosen, divisor);
        let counts = match self.as_exponential() {
            Some(exponential) => {
                let places: Vec<_> = bounds.iter().map(|bound| place_of(bound * divisor)).collect();
                count_under(&places, exponential.data.places().iter())
            }
            None => self.0.count_under(bounds, divisor),
        };
        (Cow::Borrowed(bounds), counts)
    }
}

/// Divides bounds by a power of ten. If two become the same float, their buckets are merged.
fn in_exported_unit(
    bounds: Cow<'_, [f64]>,
    counts: Vec<u64>,
    divisor: f64,
) -> (Cow<'_, [f64]>, Vec<u64>) {
    if divisor == 1.0 {
        return (bounds, counts);
    }
    let divided = bounds.iter().map(|&bound| shifted(bound, divisor)).chain([f64::INFINITY]);
    let mut buckets = divided.zip(counts).collect();
    join_neighbours(&mut buckets);
    let (mut bounds, counts): (Vec<_>, Vec<_>) = buckets.into_iter().unzip();
    bounds.pop();
    (bounds.into(), counts)
}

/// Moves the decimal point, so that 4.1 over 1,000 is 0.0041 and not the float next to it.
pub(super) fn shifted(bound: f64, divisor: f64) -> f64 {
    if divisor == 1.0 {
        return bound;
    }
    // Dividing two whole numbers rounds only once, so it gives the nearest float.
    if divisor > 1.0 && bound.fract() == 0.0 && bound.abs() < 1e15 {
        return bound / divisor;
    }
    let moved = format!("{bound:e}").split_once('e').and_then(|(digits, exponent)| {
        let exponent = exponent.parse::<i32>().ok()? - divisor.log10().round() as i32;
        format!("{digits}e{exponent}").parse().ok()
    });
    moved.unwrap_or(bound / divisor)
}
