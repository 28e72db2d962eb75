//! A scrape as data: what every format and every bridge is written from.

use super::native::Native;
use crate::{Error, Exemplar};
use std::time::SystemTime;

/// The value of an [`ExportedSeries`](super::ExportedSeries), in the exported unit.
///
/// See [`Encoder::metrics`](super::Encoder::metrics) for an example.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum ExportedValue {
    /// The exact value of an integer counter or gauge that needed no conversion.
    Integer(i128),
    /// The value of any other counter or gauge.
    Float(f64),
    /// A histogram's classic buckets.
    #[non_exhaustive]
    Histogram {
        /// The number of samples.
        count: u64,
        /// The sum of the samples.
        sum: f64,
        /// Each `le` bound, in rising order, with the number of samples at or below it. The `+Inf`
        /// bucket is not listed, because its count is `count`.
        buckets: Vec<(f64, u64)>,
    },
    /// A summary.
    #[non_exhaustive]
    Summary {
        /// The number of samples.
        count: u64,
        /// The sum of the samples.
        sum: f64,
        /// Each quantile, in rising order, with its value.
        quantiles: Vec<(f64, f64)>,
    },
}

/// Prometheus's types of metric.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Type {
    Counter,
    Gauge,
    /// A gauge whose name ends in `_info`. Only OpenMetrics has a type for it.
    Info,
    Histogram,
    Summary,
}

/// What the series of one metric share.
#[derive(Debug)]
pub(crate) struct Header<'a> {
    /// The name of a counter's or gauge's samples is `name` followed by `total`.
    pub(crate) name: &'a str,
    pub(crate) total: &'static str,
    pub(crate) help: &'a str,
    pub(crate) metric_type: Type,
    /// The unit that ends `name`.
    pub(crate) unit: Option<&'static str>,
    /// What the text formats add to `name` for the buckets, the sum and the count.
    pub(super) suffixes: [&'static str; 3],
    /// Whether the text formats write `1.0` rather than `1`.
    pub(super) canonical_floats: bool,
}

pub(super) const SUFFIXES: [&str; 3] = ["_bucket", "_sum", "_count"];

/// One series, apart from its labels.
pub(crate) struct Sample<'a> {
    pub(crate) value: ExportedValue,
    /// Whether the sum of a histogram or summary can fall.
    pub(super) has_negatives: bool,
    pub(crate) created: Option<SystemTime>,
    /// Only metrics of other libraries have one. It is in milliseconds since the Unix epoch.
    pub(super) timestamp: Option<i64>,
    /// All that the series keeps, oldest first.
    pub(crate) exemplars: Vec<ExportedExemplar<'a>>,
    pub(crate) native: Option<Native>,
}

impl<'a> Sample<'a> {
    pub(super) fn of(value: ExportedValue) -> Self {
        Self {
            value,
            has_negatives: false,
            created: None,
            timestamp: None,
            exemplars: Vec::new(),
            native: None,
        }
    }

    /// The exemplar of the bucket with this index. A counter has only bucket 0.
    pub(crate) fn exemplar(&self, bucket: usize) -> Option<&ExportedExemplar<'a>> {
        self.exemplars.iter().find(|exemplar| exemplar.shown_in == Some(bucket))
    }
}

pub(crate) struct ExportedExemplar<'a> {
    pub(crate) source: &'a Exemplar,
    /// In the exported unit.
    pub(crate) value: f64,
    /// The index of the classic bucket that shows it, if one does.
    pub(crate) shown_in: Option<usize>,
}

/// The names and values of a series' labels. The writer turns a name's separators into underscores.
pub(super) trait Labels<'a>: Iterator<Item = (&'a str, &'a str)> {}

impl<'a, T: Iterator<Item = (&'a str, &'a str)>> Labels<'a> for T {}

/// The body of a scrape in one format.
pub(super) trait Body {
    /// The parts of a [`Sample`] that the format has a place for.
    fn details(&self) -> Details;

    fn add<'a>(
        &mut self,
        header: &Header<'_>,
        series: impl Iterator<Item = (impl Labels<'a>, Sample<'a>)>,
    );

    /// What the format could not carry.
    fn take_warnings(&mut self) -> Vec<Error> {
        Vec::new()
    }

    fn finish(self) -> Vec<u8>;
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(crate) enum Details {
    None,
    /// Exemplars and creation times.
    OpenMetrics,
    /// Those and native buckets.
    All,
}
