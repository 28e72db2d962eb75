//! Any histogram in the two shapes that backends take: counts at bounds, and exponential buckets.
//!
//! Both use only the buckets' own edges, never min or max. A sample therefore stays where it was
//! first exported, and a backend never sees a cumulative count fall.

use crate::layout::Exponential;
use crate::registry::names::Descriptor;
use crate::sample::Arithmetic;
use crate::{ExplicitSnapshot, ExponentialSnapshot, HistogramView, Unit};
use std::any::Any;
use std::borrow::Cow;

const SECONDS: &[f64] = &[
    1e-6, 1e-5, 1e-4, 2.5e-4, 5e-4, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0,
    2.5, 5.0, 10.0, 30.0, 60.0,
];
const RATIOS: &[f64] = &[0.0, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 1.0];
const FLOATS: &[f64] = &[
    0.0, 1e-4, 3e-4, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1e3,
    3e3, 1e4, 1e5, 1e6,
];

/// The bounds for a metric whose user chose none, in its exported unit.
pub(super) fn default_bounds(descriptor: &Descriptor) -> Vec<f64> {
    let unit = descriptor.exported_unit().0;
    match (unit, unit.and_then(Unit::per_second)) {
        (_, Some(per_second)) => {
            // By way of whole nanoseconds, so that the results are round numbers.
            SECONDS.iter().map(|bound| (bound * 1e9).round() / (1e9 / per_second)).collect()
        }
        (Some(Unit::Ratio), _) => RATIOS.to_vec(),
        _ if descriptor.schema.integer || unit == Some(Unit::Bytes) => {
            (0..18).map(|power| 4f64.powi(power)).collect()
        }
        _ => FLOATS.to_vec(),
    }
}

impl<'a> HistogramView<'a> {
    fn downcast<T: 'static>(&self) -> Option<&'a T> {
        (self.0 as &dyn Any).downcast_ref()
    }

    #[cfg(feature = "otlp")]
    pub(super) fn is_exponential(&self) -> bool {
        self.downcast::<ExponentialSnapshot>().is_some()
    }

    /// Finite bounds, and the samples in each bucket up to a bound and in the one after the last.
    ///
    /// An explicit histogram has its own bounds. The others get `chosen`, and each of their
    /// buckets is counted whole under the first bound that reaches its least value.
    pub(super) fn classic<'b>(&self, chosen: &'b [f64], divisor: f64) -> (Cow<'b, [f64]>, Vec<u64>)
    where
        'a: 'b,
    {
        if let Some(explicit) = self.downcast::<ExplicitSnapshot>() {
            let bounds = match divisor {
                1.0 => Cow::Borrowed(explicit.bounds()),
                _ => explicit.bounds().iter().map(|bound| bound / divisor).collect(),
            };
            return (bounds, explicit.bucket_counts());
        }
        let exponential = self.downcast::<ExponentialSnapshot>().is_some();
        let (mut counts, mut at) = (vec![0u64; chosen.len() + 1], 0);
        for bucket in self.buckets() {
            let open = exponential && bucket.upper() > 0.0;
            let least = if open { bucket.lower().next_up() } else { bucket.lower() } / divisor;
            at += chosen[at..].iter().take_while(|&&bound| bound < least).count();
            counts[at] = counts[at].saturating_add(bucket.count());
        }
        (Cow::Borrowed(chosen), counts)
    }

    /// An exponential histogram as it is, a log-linear one converted within `limits`, and `None`
    /// for an explicit one.
    pub(super) fn exponential(
        &self,
        limits: &Exponential,
        divisor: f64,
    ) -> Option<Cow<'a, ExponentialSnapshot>> {
        if self.downcast::<ExplicitSnapshot>().is_some() {
            return None;
        }
        Some(self.downcast().map(Cow::Borrowed).unwrap_or_else(|| {
            let points = self.buckets().map(|bucket| {
                // A bounded histogram's last bucket has no middle worth the name.
                let endless =
                    bucket.upper() == u64::MAX as f64 && bucket.upper() >= 2.0 * bucket.lower();
                let fraction = if endless { 0.0 } else { 0.5 };
                (f64::between(bucket.lower(), bucket.upper(), fraction) / divisor, bucket.count())
            });
            let stats = self.0.totals().divided(divisor);
            Cow::Owned(ExponentialSnapshot::from_points(limits.clone(), stats, points))
        }))
    }
}
