//! The metrics of the `prometheus` crate's registries, in our scrapes.

use super::model::{AnySeries, Body, Details, ExportedValue, Header, SUFFIXES, Sample, Type};
use crate::error::shortened;
use crate::instrument::panic_message;
use crate::{Error, Report, WarningKind};
use prometheus::proto::{self, MetricFamily, MetricType};
use std::collections::HashSet;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// Adds the metrics of `registries` to a `body` that already has those of `report`. Returns why
/// any were left out.
pub(super) fn write<B: Body>(
    registries: &[prometheus::Registry],
    report: &Report,
    body: &mut B,
) -> Vec<Error> {
    let mut problems = Vec::new();
    if registries.is_empty() {
        return problems;
    }
    // A dependency may build instruments of the OpenTelemetry API that it never uses.
    let is_ours =
        |it: &&crate::Metric| it.descriptor.otel_scope().is_none() || !it.points.is_empty();
    let ours = report
        .metrics()
        .iter()
        .filter(is_ours)
        .flat_map(|metric| metric.descriptor.prometheus_names());
    let mut taken: HashSet<_> = ours.map(|parts| parts.concat()).collect();
    let mut families = Vec::new();
    for registry in registries {
        let gathered =
            catch_unwind(AssertUnwindSafe(|| registry.gather())).unwrap_or_else(|panic| {
                problems.push(Error::export(format!(
                "a collector in a `prometheus` registry panicked, so this scrape has none of that \
                 registry's metrics: {}",
                panic_message(&*panic)
            )));
                Vec::new()
            });
        for family in gathered {
            match admit(&family, &mut taken) {
                Ok(metric_type) => families.push((family, metric_type)),
                Err(problem) => problems.push(problem),
            }
        }
    }
    for (family, metric_type) in &families {
        let series = family.get_metric().iter().map(|it| Foreign(it, *metric_type));
        body.add(&header(family, *metric_type, &mut taken), series);
    }
    problems
}

/// Checks that a family can be served, and claims its names.
fn admit(family: &MetricFamily, taken: &mut HashSet<String>) -> Result<Type, Error> {
    let left_out = |kind, why: &str| {
        let message = format!("this metric of a `prometheus` registry is left out, because {why}");
        Err(Error::warning(&shortened(family.name()), kind, message))
    };
    let (metric_type, suffixes, own_label) = match family.get_field_type() {
        MetricType::COUNTER => (Type::Counter, &[][..], ""),
        MetricType::GAUGE => (Type::Gauge, &[][..], ""),
        MetricType::HISTOGRAM => (Type::Histogram, &SUFFIXES[..], "le"),
        MetricType::SUMMARY => (Type::Summary, &SUFFIXES[1..], "quantile"),
        MetricType::UNTYPED => {
            return left_out(WarningKind::UnsupportedMetric, "it is untyped. Make it a gauge");
        }
    };
    let has_valid_labels = |metric: &proto::Metric| {
        labels(metric).enumerate().all(|(at, (name, _))| {
            is_name(name, "_")
                && ![own_label, "__name__"].contains(&name)
                && labels(metric).take(at).all(|(earlier, _)| earlier != name)
        })
    };
    if !is_name(family.name(), "_:") || !family.get_metric().iter().all(has_valid_labels) {
        let why = "its name is invalid, or a label name is invalid, reserved or repeated";
        return left_out(WarningKind::UnsupportedMetric, why);
    }
    let names = [""].iter().chain(suffixes).map(|suffix| [family.name(), suffix].concat());
    if let Some(name) = names.clone().find(|name| taken.contains(name)) {
        let why = format!(
            "another metric already uses the name `{name}`. Rename one of them, or if it is the same metric, \
             stop bridging this registry into that one"
        );
        return left_out(WarningKind::NameCollision, &why);
    }
    taken.extend(names);
    Ok(metric_type)
}

fn is_name(name: &str, marks: &str) -> bool {
    name.starts_with(|c: char| !c.is_ascii_digit())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || marks.contains(c))
}

fn header<'a>(
    family: &'a MetricFamily,
    metric_type: Type,
    taken: &mut HashSet<String>,
) -> Header<'a> {
    // OpenMetrics names a counter's family without `_total`, and allows only values from zero up.
    // Where either cannot be done, the family keeps its whole name and has the type `unknown`.
    let stem = family.name().strip_suffix("_total").filter(|stem| {
        metric_type == Type::Counter
            && !stem.is_empty()
            && family.get_metric().iter().all(|it| it.get_counter().value() >= 0.0)
            && !taken.contains(&format!("{stem}_created"))
            && taken.insert((*stem).to_owned())
    });
    let (name, total) = stem.map_or((family.name(), ""), |stem| (stem, "_total"));
    let help = family.help();
    Header {
        name,
        total,
        help,
        metric_type,
        unit: None,
        suffixes: SUFFIXES,
        canonical_floats: false,
    }
}

struct Foreign<'a>(&'a proto::Metric, Type);

impl<'a> AnySeries<'a> for Foreign<'a> {
    fn given_labels(&self) -> impl Iterator<Item = (&'a str, &'a str)> {
        labels(self.0)
    }

    fn sample(&self, _: Details) -> Sample<'a> {
        sample(self.0, self.1)
    }
}

fn labels(metric: &proto::Metric) -> impl Iterator<Item = (&str, &str)> {
    metric.get_label().iter().map(|label| (label.name(), label.value()))
}

fn sample(metric: &proto::Metric, metric_type: Type) -> Sample<'_> {
    let value = match metric_type {
        Type::Counter => ExportedValue::Float(metric.get_counter().value()),
        Type::Gauge | Type::Info => ExportedValue::Float(metric.get_gauge().value()),
        Type::Histogram => {
            let histogram = metric.get_histogram();
            let buckets =
                histogram.get_bucket().iter().map(|it| (it.upper_bound(), it.cumulative_count()));
            let buckets = buckets.filter(|&(bound, _)| bound < f64::INFINITY).collect();
            let count = histogram.get_sample_count();
            let sum = histogram.get_sample_sum();
            ExportedValue::Histogram { count, sum, buckets }
        }
        Type::Summary => {
            let summary = metric.get_summary();
            let quantiles =
                summary.get_quantile().iter().map(|it| (it.quantile(), it.value())).collect();
            ExportedValue::Summary {
                count: summary.sample_count(),
                sum: summary.sample_sum(),
                quantiles,
            }
        }
    };
    let has_negatives = matches!(value,
        ExportedValue::Histogram { sum, .. } | ExportedValue::Summary { sum, .. } if sum < 0.0 || sum.is_nan());
    let timestamp = Some(metric.timestamp_ms()).filter(|&millis| millis != 0);
    Sample { value, has_negatives, created: None, timestamp, exemplars: Vec::new(), native: None }
}

/// A counter or gauge has the method `value` if that crate's `protobuf` feature is on, and otherwise
/// `get_value`. A type's own method wins over a trait's, so this supplies whichever is missing.
#[allow(dead_code, reason = "with that feature, neither method is called")]
trait EitherGetter {
    fn value(&self) -> f64;
    fn get_value(&self) -> f64;
}

macro_rules! either_getter {
    ($($number:ty),*) => {$(
        impl EitherGetter for $number {
            fn value(&self) -> f64 {
                self.get_value()
            }

            fn get_value(&self) -> f64 {
                self.value()
            }
        }
    )*};
}

either_getter!(proto::Counter, proto::Gauge);
