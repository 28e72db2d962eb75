//! The summary's constructors.

use super::Instrument;
use crate::ckms::{Quantiles, Targets, Window};
use crate::error::Error;

/// Targeted quantiles of `f64` values, with a bound on rank instead of on value.
///
/// For a target `(q, epsilon)` the answer is a recorded value whose rank is within
/// `ceil(epsilon * n)` of the rank of `q`: for any order of input, any split over threads and any
/// number of merges. Up to 128 distinct values, ranks are exact.
///
/// Each writer buffers 1,024 samples and then merges them into its sketch. That call is the one
/// pause on this path, and allocates when the sketch outgrows its storage.
///
/// ```
/// let summary = shardmeter::Summary::new(&[(0.5, 0.05), (0.99, 0.001)])?;
/// (1..=10_000).for_each(|value| summary.record(f64::from(value)));
/// let p99 = summary.collect().quantile(0.99).unwrap();
/// assert!((9_890.0..=9_910.0).contains(&p99));
/// # Ok::<(), shardmeter::Error>(())
/// ```
pub type Summary = Instrument<Quantiles>;

impl Summary {
    /// A summary for `(quantile, epsilon)` targets. Of two for one quantile the stricter counts.
    ///
    /// # Errors
    /// Unless there are 1 to 64 targets, each with `0 <= quantile <= 1` and `0 < epsilon < 1`.
    /// The quantiles 0 and 1 are always exact, and may have an epsilon of 0.
    pub fn new(targets: &[(f64, f64)]) -> Result<Self, Error> {
        Ok(Self::of_kind(Quantiles { targets: Targets::new(targets)?, window: None }))
    }

    /// A summary whose quantiles leave out the samples that have aged out of `window`. Count, sum,
    /// min and max still cover all samples.
    ///
    /// # Errors
    /// As for [`new`](Self::new).
    pub fn with_window(targets: &[(f64, f64)], window: Window) -> Result<Self, Error> {
        Ok(Self::of_kind(Quantiles { targets: Targets::new(targets)?, window: Some(window) }))
    }

    /// The `(quantile, epsilon)` targets, in ascending order.
    pub fn targets(&self) -> &[(f64, f64)] {
        self.kind().targets.pairs()
    }
}
