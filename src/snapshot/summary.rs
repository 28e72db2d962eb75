//! The data of a summary.

use super::{Shape, Snapshot, Stats};
use crate::ckms::{Quantiles, RankedValue, Slices, Targets};
use crate::error::Error;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct SummaryData {
    pub(crate) targets: Targets,
    /// One for each slice while a reader's samples accumulate; flattened before a user sees them.
    pub(crate) slices: Slices,
}

impl Shape<f64> for Quantiles {
    type Data = SummaryData;

    fn no_data(&self) -> SummaryData {
        SummaryData { targets: self.targets.clone(), slices: self.no_slices() }
    }

    fn merge(into: &mut SummaryData, other: &SummaryData) -> Result<(), Error> {
        into.targets.check_same(&other.targets)?;
        into.slices.absorb(&other.slices, &into.targets);
        Ok(())
    }

    fn answers(data: &SummaryData, _: &Stats<f64>) -> impl FnMut(f64) -> Option<f64> {
        |q| data.slices.only().query(q).map(|answer| answer.value())
    }

    fn targets(data: &SummaryData) -> Option<(Vec<f64>, u64)> {
        Some((data.targets.pairs().iter().map(|&(q, _)| q).collect(), data.slices.only().count()))
    }
}

impl Snapshot<Quantiles> {
    /// The `(quantile, epsilon)` targets, in ascending order.
    pub fn targets(&self) -> &[(f64, f64)] {
        self.data.targets.pairs()
    }

    /// As [`quantile`](Self::quantile), with bounds on the answer's rank among the
    /// [`window_count`](Self::window_count) samples. Useful where `q` is not a target.
    pub fn ranked_quantile(&self, q: f64) -> Option<RankedValue> {
        self.data.slices.only().query(q)
    }

    /// The number of samples that the quantiles describe: all, unless some have left the window.
    pub fn window_count(&self) -> u64 {
        self.data.slices.only().count()
    }

    /// The number of values that the snapshot keeps.
    pub fn tuple_count(&self) -> usize {
        self.data.slices.only().0.len()
    }
}
