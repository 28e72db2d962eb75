//! A scrape as data: what every format and every bridge is written from.

use super::native::Native;
use crate::{Error, Exemplar};
use std::time::Duration;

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

/// The same as a cast, which takes much longer for all 128 bits.
#[inline]
pub(super) fn to_float(value: i128) -> f64 {
    #[cold]
    #[inline(never)]
    fn wide(value: i128) -> f64 {
        value as f64
    }
    i64::try_from(value).map_or_else(|_| wide(value), |narrow| narrow as f64)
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
    /// Since the Unix epoch.
    pub(crate) created: Option<Duration>,
    /// Only metrics of other libraries have one. It is in milliseconds since the Unix epoch.
    pub(super) timestamp: Option<i64>,
    /// All that the series keeps, oldest first.
    pub(crate) exemplars: Vec<ExportedExemplar<'a>>,
    pub(crate) native: Option<Box<Native>>,
}

impl<'a> Sample<'a> {
    /// Whether OpenMetrics forbids its sum.
    pub(crate) fn sum_can_fall(&self) -> bool {
        let ExportedValue::Histogram { buckets, .. } = &self.value else {
            return self.has_negatives;
        };
        self.has_negatives || buckets.first().is_some_and(|&(bound, _)| bound < 0.0)
    }

    /// The exemplar of the bucket with this index. A counter has only bucket 0.
    #[inline]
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

/// One series of a metric. A format asks for its parts, so that each is made where it is used.
pub(crate) trait AnySeries<'a> {
    /// Their names and values. The format turns a name's separators into underscores.
    fn given_labels(&self) -> impl Iterator<Item = (&'a str, &'a str)>;
    /// It may lack the parts that `details` leaves out.
    fn sample(&self, details: Details) -> Sample<'a>;
}

/// A metric's label names in the form that a format writes. Its series nearly always have the very same
/// names in the same order, so each is prepared once.
pub(super) struct LabelNames<'a> {
    prepare: fn(&str) -> String,
    last: Vec<(&'a str, String)>,
}

impl<'a> LabelNames<'a> {
    pub(super) fn new(prepare: fn(&str) -> String) -> Self {
        Self { prepare, last: Vec::new() }
    }

    /// `name` is that of a series' label number `at`. They must be asked for in order.
    #[inline(always)]
    pub(super) fn prepared(&mut self, at: usize, name: &'a str) -> &str {
        if self.last.get(at).is_none_or(|(last, _)| !std::ptr::eq(*last, name) && *last != name) {
            self.replace_from(at, name);
        }
        &self.last[at].1
    }

    #[cold]
    fn replace_from(&mut self, at: usize, name: &'a str) {
        self.last.truncate(at);
        self.last.push((name, (self.prepare)(name)));
    }
}

/// The body of a scrape in one format.
pub(super) trait Body {
    fn add<'a>(&mut self, header: &Header<'_>, series: impl Iterator<Item = impl AnySeries<'a>>);

    /// What the format could not carry.
    fn take_warnings(&mut self) -> Vec<Error> {
        Vec::new()
    }

    fn finish(self) -> Vec<u8>;
}

/// The parts of a [`Sample`] that a format has a place for.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(crate) enum Details {
    None,
    /// Exemplars and creation times.
    OpenMetrics,
    /// Those and native buckets.
    All,
}
