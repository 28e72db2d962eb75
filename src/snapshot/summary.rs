//! The data of a summary.

use super::shape::Shape;
use super::stats::Stats;
use super::types::Snapshot;
use crate::ckms::{Quantiles, RankedValue, Slices, Targets, Window};
use crate::error::Error;

#[derive(Debug, Clone)]
pub(crate) struct SummaryData {
    pub(crate) targets: Targets,
    /// One sketch for each slice of the window. They are merged into one before a user sees them.
    pub(crate) slices: Slices,
    /// The window that numbers the slices. It is `None` once they are merged.
    pub(crate) window: Option<Window>,
}

impl PartialEq for SummaryData {
    fn eq(&self, other: &Self) -> bool {
        (&self.targets, &self.slices) == (&other.targets, &other.slices)
    }
}

impl Shape<f64> for Quantiles {
    type Data = SummaryData;

    fn no_data(&self) -> SummaryData {
        let targets = self.targets.clone();
        let window = self.window.clone();
        SummaryData { targets, slices: self.no_slices(), window }
    }

    fn check_merge(into: &SummaryData, other: &SummaryData) -> Result<(), Error> {
        into.targets.check_same(&other.targets)
    }

    fn merge(into: &mut SummaryData, other: &SummaryData) -> Result<(), Error> {
        Self::check_merge(into, other)?;
        let from = into.window.as_ref();
        let to = other.window.as_ref();
        if !Window::are_same(from, to) {
            into.slices = into.slices.renumbered(from, to, &into.targets);
            into.window.clone_from(&other.window);
        }
        into.slices.absorb(&other.slices, &into.targets);
        Ok(())
    }

    fn is_alike(a: &SummaryData, b: &SummaryData) -> bool {
        a.targets == b.targets
    }

    fn present(data: &SummaryData) -> Option<SummaryData> {
        let slices = data.slices.flatten(data.window.as_ref()?.current_slice(), &data.targets);
        Some(SummaryData { targets: data.targets.clone(), slices, window: None })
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

    /// Like [`quantile`](Self::quantile), but also returns bounds on the answer's rank among the
    /// [`window_count`](Self::window_count) samples. This is useful if `q` is not a target.
    pub fn ranked_quantile(&self, q: f64) -> Option<RankedValue> {
        self.data.slices.only().query(q)
    }

    /// Returns the number of samples that the quantiles cover. That is all of them, unless some have
    /// left the window.
    pub fn window_count(&self) -> u64 {
        self.data.slices.only().count()
    }

    /// The smallest sample in the window, or `None` if the window is empty. In contrast,
    /// [`min`](Self::min) also covers the samples that have left the window.
    pub fn window_min(&self) -> Option<f64> {
        self.quantile(0.0)
    }

    /// The largest sample in the window, or `None` if the window is empty. In contrast,
    /// [`max`](Self::max) also covers the samples that have left the window.
    ///
    /// ```
    /// use shardmeter::{ManualClock, Summary, Window};
    /// use std::time::Duration;
    ///
    /// let (clock, minute) = (ManualClock::new(), Duration::from_secs(60));
    /// let summary = Summary::with_window(&[(0.5, 0.05)], Window::new(minute, 3)?.with_clock(&clock))?;
    /// summary.record(200.0);
    /// clock.advance(2 * minute);
    /// summary.record(1.0);
    ///
    /// let snapshot = summary.snapshot();
    /// assert_eq!((snapshot.max(), snapshot.window_max()), (Some(200.0), Some(1.0)));
    /// assert_eq!(
    ///     snapshot.to_string(),
    ///     "lifetime: count=2 min=1 max=200 mean=100.5; window: count=1 min=1 p50=1 max=1"
    /// );
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    pub fn window_max(&self) -> Option<f64> {
        self.quantile(1.0)
    }

    /// Returns the number of values that the snapshot stores.
    pub fn tuple_count(&self) -> usize {
        self.data.slices.only().0.len()
    }
}
