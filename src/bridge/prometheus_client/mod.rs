//! A collector for registries of the `prometheus-client` crate, version 0.26.
//!
//! ```
//! use shardmeter::{Histogram, Registry, Unit};
//!
//! let registry = Registry::new();
//! let read = Histogram::new().with_thresholds(&[10_000_000, 250_000_000])?;
//! let read = registry.register_with_unit("read", "Time to read", Unit::Nanoseconds, read)?;
//! let mut theirs = prometheus_client::registry::Registry::default();
//! theirs.register_collector(Box::new(shardmeter::bridge::prometheus_client::collector(&registry)));
//!
//! read.record(5_000_000);
//! let mut text = String::new();
//! prometheus_client::encoding::text::encode(&mut text, &theirs)?;
//! assert!(text.contains("read_seconds_bucket{le=\"0.01\"} 1\n"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#[expect(unsafe_code, reason = "that crate has no constructor for an exemplar")]
mod exemplars;
mod format;

use crate::export::prometheus::model::{Header, Sample, Type};
use crate::export::prometheus::native::Side;
use crate::export::prometheus::{Encoder, Endpoint, ExportedMetric, ExportedValue};
use crate::{Error, Registry, WarningKind};
use format::Format;
use prometheus_client::encoding::{
    DescriptorEncoder, MetricEncoder, NativeHistogram, NativeHistogramBuckets,
};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Unit;
use std::collections::HashSet;
use std::fmt;

/// Creates a collector that adds all of `registry` to the scrapes of a `prometheus-client` registry.
/// See [the module](self) for an example.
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

impl prometheus_client::collector::Collector for Collector {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let (report, mut problems) = (self.endpoint.collect(), Vec::new());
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
            encode_metric(&mut encoder, &metric, &header, format)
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
) -> fmt::Result {
    let mut help = header.help.replace('\n', " ");
    if format == Format::OpenMetricsText {
        // That encoder does not escape help text.
        help = help.replace('\\', r"\\");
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
    for series in metric.series() {
        let (labels, sample) =
            (series.labels().collect::<Vec<_>>(), series.sample(format.details()));
        match sample.value {
            _ if header.metric_type == Type::Info => family.encode_info(&labels)?,
            ExportedValue::Summary { count, sum, ref quantiles } => {
                for &(q, value) in quantiles {
                    let labels = (&labels[..], [("quantile", q)]);
                    family.encode_family(&labels)?.encode_gauge(&value)?;
                }
                totals.push((labels, [sum, count as f64]));
            }
            _ => encode_sample(family.encode_family(&labels)?, header.metric_type, &sample)?,
        }
    }
    for (at, suffix) in ["_sum", "_count"].into_iter().enumerate().filter(|_| !totals.is_empty()) {
        let name = [name, suffix].concat();
        let mut family = encoder.encode_descriptor(&name, &help, None, MetricType::Gauge)?;
        for (labels, values) in &totals {
            family.encode_family(labels)?.encode_gauge(&values[at])?;
        }
    }
    Ok(())
}

fn encode_sample(
    mut encoder: MetricEncoder<'_>,
    metric_type: Type,
    sample: &Sample<'_>,
) -> fmt::Result {
    let is_counter = metric_type == Type::Counter;
    match sample.value {
        // A counter is a `u64` and a gauge is an `i64`, so the casts are exact.
        ExportedValue::Integer(value) if is_counter => {
            exemplars::lend(sample.exemplar(0), |it| encoder.encode_counter(&(value as u64), it))
        }
        ExportedValue::Float(value) if is_counter => {
            exemplars::lend(sample.exemplar(0), |it| encoder.encode_counter(&value, it))
        }
        ExportedValue::Integer(value) => encoder.encode_gauge(&(value as i64)),
        ExportedValue::Float(value) => encoder.encode_gauge(&value),
        ExportedValue::Histogram { count, sum, ref buckets } => {
            let mut below = 0;
            let buckets = buckets.iter().copied().chain([(f64::INFINITY, count)]);
            let buckets: Vec<_> = buckets
                .map(|(bound, total)| (bound, total - std::mem::replace(&mut below, total)))
                .collect();
            let exemplars = exemplars::by_bucket(sample);
            let exemplars = Some(&exemplars).filter(|exemplars| !exemplars.is_empty());
            let Some(native) = &sample.native else {
                return encoder.encode_histogram(sum, count, &buckets, exemplars);
            };
            let native = NativeHistogram {
                schema: native.schema,
                zero_threshold: native.zero_threshold,
                zero_count: native.zero_count,
                negative: side(&native.negative),
                positive: side(&native.positive),
                created: sample.created,
            };
            encoder.encode_histogram_with_native(sum, count, &buckets, exemplars, native)
        }
        ExportedValue::Summary { .. } => Err(fmt::Error),
    }
}

fn side(side: &Side) -> NativeHistogramBuckets<'_> {
    NativeHistogramBuckets { spans: &side.spans, deltas: &side.deltas }
}
