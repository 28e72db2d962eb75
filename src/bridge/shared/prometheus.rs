//! The bridge into the `prometheus` crate, for whichever version the parent module calls `host`.

use super::host::core::Desc;
use super::host::{self, proto};
use crate::export::prometheus::model::Type;
use crate::export::prometheus::{Encoder, Endpoint, ExportedMetric, ExportedSeries, ExportedValue};
use crate::registry::Descriptor;
use crate::registry::names::exported;
use crate::{Error, Registry, WarningKind};
use smallvec::SmallVec;
use std::collections::{HashMap, HashSet};
use std::sync::{Arc, OnceLock};

/// Creates a collector that adds all of `registry` to the `gather()` of a `prometheus::Registry`.
/// The documentation of this module has an example.
pub fn collector(registry: &Registry) -> Collector {
    Collector {
        registry: registry.clone(),
        endpoint: Endpoint::new(registry),
        descs: Arc::default(),
    }
}

/// A [`Registry`] as a collector of the `prometheus` crate. It works with or without that crate's
/// `protobuf` feature.
///
/// `gather()` gets the same names, units and bucket counts as an [`Endpoint`] would serve. That crate
/// has no exemplars, native histograms or creation times, so those are left out.
///
/// You can register the collectors of several registries side by side. To unregister one, pass a
/// clone of it to `unregister`.
///
/// # Name collisions
///
/// Remove a metric from the old library when you move it. `prometheus` catches only some collisions,
/// and does not let a collector see its names:
///
/// - It checks once, when you register the collector. Metrics that you add to our registry later appear
///   in `gather()` unchecked, so register metrics first where you can.
/// - It accepts a name that is taken, if the help text and the label names are equal and a constant
///   label has another value. It then merges the two under one type. With its gauge `jobs{pool="a"}`
///   and our counter `jobs{pool="b"}`, one of the two reads 0.
/// - It adds the labels of `Registry::new_custom` to every series, even to one that has such a label
///   already. Prometheus refuses a scrape that has a label twice, so set each label in only one of the
///   two registries.
///
/// # Deadlock on lazily registered metrics
///
/// `gather()` holds the `prometheus` registry's lock while it runs our callbacks and
/// [`on_error`](Self::on_error). If one of those is the first to use a metric in a lazy static, that
/// metric's registration waits for the lock for ever. Call `LazyLock::force` or
/// `lazy_static::initialize` on the static before the first scrape.
#[derive(Debug, Clone)]
pub struct Collector {
    registry: Registry,
    endpoint: Endpoint,
    /// Fixed when first asked for, because `prometheus` identifies a collector by them.
    descs: Arc<OnceLock<Vec<Desc>>>,
}

impl Collector {
    /// Sets the encoder, which chooses the `le` bounds of histograms that have none of their own.
    #[must_use]
    pub fn with_encoder(self, encoder: Encoder) -> Self {
        Self { endpoint: self.endpoint.with_encoder(encoder), ..self }
    }

    /// Sets the handler for errors and warnings, as [`Endpoint::on_error`] does. By default they are
    /// written to standard error.
    ///
    /// It must not register a metric with `prometheus`, not even [through a lazy
    /// static](Self#deadlock-on-lazily-registered-metrics).
    #[must_use]
    pub fn on_error(self, handler: impl Fn(Error) + Send + Sync + 'static) -> Self {
        Self { endpoint: self.endpoint.on_error(handler), ..self }
    }

    fn describe(&self) -> Vec<Desc> {
        // Without this entry, `prometheus` would take any two empty registries for one collector.
        let identity = format!("shardmeter_registry_{:p}", Arc::as_ptr(self.registry.scope()));
        let identity = Desc::new(identity, "Never exported.".into(), Vec::new(), HashMap::new());
        let descriptors = self.registry.descriptors();
        let mut seen = HashSet::new();
        let descs = descriptors.iter().map(|it| desc(it)).chain([identity]);
        // Our rules for names are stricter than that crate's, so none of these is an error.
        descs.flatten().filter(|desc| seen.insert(desc.fq_name.clone())).collect()
    }
}

fn desc(descriptor: &Descriptor) -> host::Result<Desc> {
    let name = [&descriptor.family_name, descriptor.total_suffix()].concat();
    let help = if descriptor.help.is_empty() { &name } else { &descriptor.help };
    let own: Vec<_> = descriptor.schema.fixed_label_names().iter().map(|it| exported(it)).collect();
    let constants =
        descriptor.scope.labels.iter().map(|(name, value)| (exported(name), value.clone()));
    let constants = constants.filter(|(name, _)| !own.contains(name)).collect();
    Desc::new(name.clone(), help.clone(), own, constants)
}

impl host::core::Collector for Collector {
    fn desc(&self) -> Vec<&Desc> {
        self.descs.get_or_init(|| self.describe()).iter().collect()
    }

    fn collect(&self) -> Vec<proto::MetricFamily> {
        let report = self.endpoint.collect();
        let mut families = Vec::with_capacity(report.metrics().len());
        let mut names = HashSet::with_capacity(report.metrics().len());
        let mut problems = Vec::new();
        for metric in self.endpoint.encoder.totals(&report) {
            let name = metric.name();
            // The facade can use one name for metrics of several types, which `gather()` would mix up.
            if names.insert(name.clone()) {
                families.push(family(name, &metric));
            } else {
                let message = "a metric of another type has the same name, and `prometheus` takes \
                               only one of them. Rename either metric";
                problems.push(Error::warning(&name, WarningKind::NameCollision, message));
            }
        }
        self.endpoint.tell(&report, problems);
        families
    }
}

fn family(name: String, metric: &ExportedMetric<'_>) -> proto::MetricFamily {
    let metric_type = metric.header().metric_type;
    let mut family = proto::MetricFamily::default();
    family.set_name(name);
    family.set_help(metric.help().to_owned());
    family.set_field_type(match metric_type {
        Type::Counter => proto::MetricType::COUNTER,
        Type::Gauge | Type::Info => proto::MetricType::GAUGE,
        Type::Histogram => proto::MetricType::HISTOGRAM,
        Type::Summary => proto::MetricType::SUMMARY,
    });
    family.set_metric(metric.series().map(|it| series(it, metric_type)).collect());
    family
}

/// A message of that crate. Only its setters are the same in each version, both with and without its
/// `protobuf` feature.
macro_rules! message {
    ($message:ident { $($setter:ident: $value:expr),* $(,)? }) => {{
        let mut message = proto::$message::default();
        $(message.$setter($value);)*
        message
    }};
}

fn series(series: ExportedSeries<'_>, metric_type: Type) -> proto::Metric {
    let mut labels: SmallVec<[_; 8]> = series.labels().collect();
    labels.sort_unstable_by(|a, b| a.0.cmp(&b.0));
    let labels = labels.into_iter().map(|(name, value)| {
        message!(LabelPair { set_name: name.into(), set_value: value.into() })
    });
    let mut out = message!(Metric { set_label: labels.collect() });
    let mut number = |value| match metric_type {
        Type::Counter => out.set_counter(message!(Counter { set_value: value })),
        _ => out.set_gauge(message!(Gauge { set_value: value })),
    };
    match series.value() {
        ExportedValue::Integer(value) => number(value as f64),
        ExportedValue::Float(value) => number(value),
        ExportedValue::Histogram { count, sum, buckets } => {
            let bucket = |(bound, count)| {
                message!(Bucket { set_upper_bound: bound, set_cumulative_count: count })
            };
            out.set_histogram(message!(Histogram {
                set_sample_count: count,
                set_sample_sum: sum,
                set_bucket: buckets.into_iter().map(bucket).collect(),
            }));
        }
        ExportedValue::Summary { count, sum, quantiles } => {
            let quantile = |(q, value)| message!(Quantile { set_quantile: q, set_value: value });
            out.set_summary(message!(Summary {
                set_sample_count: count,
                set_sample_sum: sum,
                set_quantile: quantiles.into_iter().map(quantile).collect(),
            }));
        }
    }
    out
}
