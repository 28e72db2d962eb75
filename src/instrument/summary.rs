//! The summary's constructors.

use super::Instrument;
use crate::ckms::{Quantiles, Targets, Window};
use crate::error::Error;

/// Tracks quantiles of `f64` values that you choose in advance. Its error is in rank, not in value.
///
/// ```
/// let summary = shardmeter::Summary::new(&[(0.5, 0.05), (0.99, 0.001)])?;
/// (1..=10_000).for_each(|value| summary.record(f64::from(value)));
/// let p99 = summary.collect().quantile(0.99).unwrap();
/// assert!((9_890.0..=9_910.0).contains(&p99));
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// For a target `(q, epsilon)` and `n` samples, the answer is a recorded value whose rank is within
/// `ceil(epsilon * n)` of the rank of `q`. That holds for any order of input, any split over threads
/// and any number of merges. With up to 128 distinct values, ranks are exact.
///
/// Each thread buffers 1,024 samples and then merges them, so one call in 1,024 is slow and may
/// allocate. A histogram is usually the better choice. [Summaries](crate::docs::summary) explains when
/// it is not.
pub type Summary = Instrument<Quantiles>;

impl Summary {
    /// Creates a summary for these `(quantile, epsilon)` targets. If two have the same quantile, the
    /// smaller epsilon applies.
    ///
    /// # Errors
    /// Unless there are 1 to 64 targets, each with `0 <= quantile <= 1` and `0 < epsilon < 1`. The
    /// quantiles 0 and 1 are always exact, and may have an epsilon of 0.
    pub fn new(targets: &[(f64, f64)]) -> Result<Self, Error> {
        Ok(Self::of_kind(Quantiles { targets: Targets::new(targets)?, window: None }))
    }

    /// Creates a summary whose quantiles cover only the samples in a sliding [`Window`]. The count,
    /// sum, minimum and maximum still cover all samples.
    ///
    /// # Errors
    /// The same as for [`new`](Self::new).
    pub fn with_window(targets: &[(f64, f64)], window: Window) -> Result<Self, Error> {
        Ok(Self::of_kind(Quantiles { targets: Targets::new(targets)?, window: Some(window) }))
    }

    /// Returns the `(quantile, epsilon)` targets, in ascending order.
    pub fn targets(&self) -> &[(f64, f64)] {
        self.kind().targets.pairs()
    }
}
