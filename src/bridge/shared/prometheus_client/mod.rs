//! The bridge into `prometheus-client`, for whichever version the parent module calls `host`.
//!
//! The parent also has `ESCAPES_LABELS`, and a module `histogram` that hands a histogram to the host.

#[expect(unsafe_code, reason = "that crate has no constructor for an exemplar")]
mod exemplars;
mod format;
mod labels;

use super::{ESCAPES_LABELS, histogram, host};
use crate::export::prometheus::model::{AnySeries, Header, Sample, Type};
use crate::export::prometheus::{Encoder, Endpoint, ExportedMetric, ExportedValue};
use crate::{Error, Registry, WarningKind};
use format::Format;
use host::encoding::{DescriptorEncoder, EncodeLabelSet, MetricEncoder};
use host::metrics::MetricType;
use host::metrics::exemplar::Exemplar;
use host::registry::Unit;
use labels::LabelText;
use std::collections::{HashMap, HashSet};
use std::fmt;

const FORBIDDEN_SUM: &str = "it has a negative bound or sample, so OpenMetrics forbids its sum, but \
    `prometheus-client` always writes that. Prometheus accepts the scrape, and strict parsers reject all of it. For \
    those, serve the metric from shardmeter's own `Endpoint`";

/// Creates a collector that adds all of `registry` to the scrapes of a `prometheus-client` registry.
/// The documentation of this module has an example.
pub fn collector(registry: &Registry) -> Collector {
    Collector { endpoint: Endpoint::new(registry) }
}

/// A [`Registry`] as a collector of the `prometheus-client` crate.
///
/// Scrapes get the same names, units and bucket counts as an [`Endpoint`] would serve, including
/// those of metrics that you register later. Exemplars and native histograms appear in the formats
/// that have a place for them. The output follows that crate's conventions:
///
/// - The prefix and labels of its registry or sub-registry are added. A label that one of our series
///   has too is then written twice, and Prometheus refuses the whole scrape. A collector cannot see
///   those labels, so set each label in only one of the two registries.
/// - A counter's name ends in `_total`, even on a verbatim registry, and bounds are spelt `le="1.0"`.
/// - Help text ends in a full stop. A line feed in it becomes a space.
/// - A histogram's sum is written even where OpenMetrics forbids it, which is after a negative bound or
///   sample. You then get a warning.
/// - That crate has no summaries. A [`Summary`](crate::Summary) `x` is exported as the gauges `x`,
///   `x_sum` and `x_count`, which have the same series and so answer the same queries.
///
/// `prometheus-client` never checks for duplicate names, and does not show its names to a collector.
/// Remove a metric from the old library when you move it.
#[derive(Debug, Clone)]
pub struct Collector {
    endpoint: Endpoint,
}

impl Collector {
    /// Sets the encoder, which chooses the `le` bounds of histograms that have none of their own.
    #[must_use]
    pub fn with_encoder(self, encoder: Encoder) -> Self {
        Self { endpoint: self.endpoint.with_encoder(encoder) }
    }

    /// Sets the handler for errors and warnings, as [`Endpoint::on_error`] does. By default they are
    /// written to standard error.
    #[must_use]
    pub fn on_error(self, handler: impl Fn(Error) + Send + Sync + 'static) -> Self {
        Self { endpoint: self.endpoint.on_error(handler) }
    }
}

impl host::collector::Collector for Collector {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let report = self.endpoint.collect();
        let mut problems = Vec::new();
        let mut names = HashSet::with_capacity(report.metrics().len());
        let mut families = HashSet::new();
        let format = Format::of(&encoder);
        let outcome = self.endpoint.encoder.totals(&report).try_for_each(|metric| {
            let header = metric.header();
            // Only a verbatim registry can have both a counter `x` and a counter `x_total`.
            if !names.insert(sample_name(&header)) {
                let message = "it is left out, because `prometheus-client` would give it the same \
                               name as another metric. Rename either metric";
                problems.push(Error::warning(&metric.name(), WarningKind::NameCollision, message));
                return Ok(());
            }
            if format.is_open_metrics() && !families.insert(family_name(&header)) {
                let message = format!(
                    "in OpenMetrics, its family has the name `{}`, as another metric's does. Strict \
                     parsers reject such a scrape. Rename either metric",
                    family_name(&header)
                );
                problems.push(Error::warning(&metric.name(), WarningKind::NameCollision, message));
            }
            encode_metric(&mut encoder, &metric, &header, format, &mut problems)
        });
        self.endpoint.tell(&report, problems);
        outcome
    }
}

/// The name without the suffix that the encoder adds for the type.
fn family_name<'a>(header: &Header<'a>) -> &'a str {
    let stem = match header.metric_type {
        Type::Counter if header.total.is_empty() => header.name.strip_suffix("_total"),
        Type::Info => header.name.strip_suffix("_info"),
        _ => None,
    };
    stem.filter(|stem| !stem.is_empty()).unwrap_or(header.name)
}

/// The name of its samples, as a stem and whether `_total` follows.
fn sample_name<'a>(header: &Header<'a>) -> (&'a str, bool) {
    match header.metric_type {
        Type::Counter => (family_name(header), true),
        _ => header.name.strip_suffix("_total").map_or((header.name, false), |stem| (stem, true)),
    }
}

fn encode_metric(
    encoder: &mut DescriptorEncoder<'_>,
    metric: &ExportedMetric<'_>,
    header: &Header<'_>,
    format: Format,
    problems: &mut Vec<Error>,
) -> fmt::Result {
    let mut help = header.help.replace('\n', " ");
    if format == Format::OpenMetricsText {
        // That encoder does not escape help text.
        help = help.replace('\\', r"\\").replace('"', r#"\""#);
    }
    if !help.ends_with('.') {
        help.push('.');
    }
    let name = family_name(header);
    // The encoder adds the unit back.
    let split = metric
        .unit()
        .map(crate::Unit::name)
        .and_then(|unit| Some((name.strip_suffix(unit)?.strip_suffix('_')?, unit)));
    let (stem, unit) =
        split.map_or((name, None), |(stem, unit)| (stem, Some(Unit::Other(unit.into()))));
    let metric_type = match header.metric_type {
        Type::Counter => MetricType::Counter,
        Type::Gauge | Type::Summary => MetricType::Gauge,
        Type::Info => MetricType::Info,
        Type::Histogram => MetricType::Histogram,
    };
    let mut family = encoder.encode_descriptor(stem, &help, unit.as_ref(), metric_type)?;
    let mut totals = Vec::new();
    let mut has_forbidden_sum = false;
    for series in metric.series() {
        let labels = series.labels().map(|(name, text)| (name, LabelText { text, format }));
        let labels: Vec<_> = labels.collect();
        let sample = series.sample(format.details());
        has_forbidden_sum |= header.metric_type == Type::Histogram && sample.sum_can_fall();
        match sample.value {
            _ if header.metric_type == Type::Info => family.encode_info(&labels)?,
            ExportedValue::Summary { count, sum, ref quantiles } => {
                for &(q, value) in quantiles {
                    let labels = (&labels[..], [("quantile", q)]);
                    family.encode_family(&labels)?.encode_gauge(&value)?;
                }
                totals.push((labels, [sum, count as f64]));
            }
            _ => with_labels(&mut family, &labels, |series| {
                encode_sample(series, header.metric_type, &sample, format)
            })?,
        }
    }
    if has_forbidden_sum && format.is_open_metrics() {
        problems.push(Error::warning(&metric.name(), WarningKind::ForbiddenSum, FORBIDDEN_SUM));
    }
    for (at, suffix) in ["_sum", "_count"].into_iter().enumerate().filter(|_| !totals.is_empty()) {
        let name = [name, suffix].concat();
        let mut family = encoder.encode_descriptor(&name, &help, None, MetricType::Gauge)?;
        for (labels, values) in &totals {
            with_labels(&mut family, labels, |series| series.encode_gauge(&values[at]))?;
        }
    }
    Ok(())
}

/// Calls `encode` with the encoder of one series. Before version 0.26, the host would write an empty
/// set of labels with a stray comma.
fn with_labels<L>(
    family: &mut MetricEncoder<'_>,
    labels: &[L],
    encode: impl FnOnce(&mut MetricEncoder<'_>) -> fmt::Result,
) -> fmt::Result
where
    for<'a> &'a [L]: EncodeLabelSet,
{
    if labels.is_empty() { encode(family) } else { encode(&mut family.encode_family(&labels)?) }
}

/// A histogram in the form that every version of the host takes.
pub(super) struct ClassicBuckets<'a, L> {
    pub(super) sum: f64,
    pub(super) count: u64,
    /// Each upper bound, with the number of samples between it and the one before.
    pub(super) buckets: &'a [(f64, u64)],
    pub(super) exemplars: Option<&'a HashMap<usize, Exemplar<L, f64>>>,
}

fn encode_sample(
    encoder: &mut MetricEncoder<'_>,
    metric_type: Type,
    sample: &Sample<'_>,
    format: Format,
) -> fmt::Result {
    let is_counter = metric_type == Type::Counter;
    match sample.value {
        // A counter is a `u64` and a gauge is an `i64`, so the casts are exact.
        ExportedValue::Integer(value) if is_counter => {
            exemplars::lend(sample.exemplar(0), format, |it| {
                encoder.encode_counter(&(value as u64), it)
            })
        }
        ExportedValue::Float(value) if is_counter => {
            exemplars::lend(sample.exemplar(0), format, |it| encoder.encode_counter(&value, it))
        }
        ExportedValue::Integer(value) => encoder.encode_gauge(&(value as i64)),
        ExportedValue::Float(value) => encoder.encode_gauge(&value),
        ExportedValue::Histogram { count, sum, buckets: ref totals } => {
            let mut buckets = Vec::with_capacity(totals.len() + 1);
            let mut below = 0;
            for &(bound, total) in totals.iter().filter(|(bound, _)| *bound < histogram::LAST_BOUND)
            {
                buckets.push((bound, total - below));
                below = total;
            }
            buckets.push((histogram::LAST_BOUND, count - below));
            let exemplars = exemplars::by_bucket(sample, format);
            let exemplars = Some(&exemplars).filter(|exemplars| !exemplars.is_empty());
            let classic = ClassicBuckets { sum, count, buckets: &buckets, exemplars };
            histogram::encode(encoder, classic, sample)
        }
        ExportedValue::Summary { .. } => Err(fmt::Error),
    }
}
