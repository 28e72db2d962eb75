//! The recorder and its settings.

use super::cache;
use super::catalogue::{Catalogue, Sort};
use super::complaints::Complaints;
use super::series::family;
use crate::kind::Kind;
use crate::{Error, ExplicitHistogram, Instrument, Meter, MetricType, Registry, Summary, Window};
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

/// Sends what `counter!`, `gauge!` and `histogram!` record to a [`Registry`]. With the feature
/// `metrics-0-24` it is a recorder for that version of the facade too.
///
/// Each name becomes a family, on first use. Characters that a name cannot have become `_`, and
/// labels with empty values are left out. Names that are the same once exported are one metric, or
/// one label, and a series' own label wins over a constant one. There are at most 10,000 names of
/// each type.
///
/// What the registry still refuses is reported once to [`on_error`](Self::on_error). A metric then
/// records nothing. A label is left out, and a series that had no other goes to the overflow series.
///
/// Each thread keeps its own handles, in at most 8 MiB. Once it has met a key, a macro call takes no
/// lock and writes to no cache line of another thread's. The exceptions are a gauge, which is one
/// shared value, a counter's `absolute`, and an interval's first `increment(0)`.
///
/// ```
/// use shardmeter::export::metrics::MetricsRecorder;
/// use shardmeter::{Registry, Summary, Temporality};
///
/// let registry = Registry::new();
/// let recorder = MetricsRecorder::new(&registry)
///     .with_histogram("*_size", || Summary::new(&[(0.5, 0.05)]).expect("valid targets"));
/// metrics::with_local_recorder(&recorder, || metrics::histogram!("body_size").record(512.0));
///
/// let report = registry.collector(Temporality::Cumulative).collect();
/// assert_eq!(report.get::<Summary>("body_size", &[]).unwrap().max(), Some(512.0));
/// ```
pub struct MetricsRecorder {
    pub(super) catalogue: Catalogue,
    pub(super) cache: cache::Owner,
}

/// A summary whose error in rank is at most 0.5%, and a twentieth of the way to the nearer end.
fn summary(quantiles: &[f64], window: Window) -> Result<Summary, Error> {
    let target = |&q: &f64| (q, (q.min(1.0 - q) / 20.0).min(0.005));
    Summary::with_window(&quantiles.iter().map(target).collect::<Vec<_>>(), window)
}

impl MetricsRecorder {
    /// The quantiles that `metrics-exporter-prometheus` has by default.
    pub const QUANTILES: &[f64] = &[0.0, 0.5, 0.9, 0.95, 0.99, 0.999, 1.0];

    /// A recorder whose histograms are [`ExponentialHistogram`](crate::ExponentialHistogram)s, with
    /// 2,000 series a name.
    ///
    /// On a [verbatim](crate::RegistryBuilder::verbatim) registry it has the defaults of
    /// `metrics-exporter-prometheus` 0.19 instead: histograms are summaries of
    /// [`QUANTILES`](Self::QUANTILES) over three slices of 20 seconds, names are cleaned that
    /// crate's way, and the number of series has no limit.
    pub fn new(registry: &Registry) -> Self {
        let mut catalogue = Catalogue::new(registry);
        if registry.scope().dialect.like_metrics_exporter {
            let summary = || summary(Self::QUANTILES, Window::new(Duration::from_secs(60), 3)?);
            catalogue.summary = Some(summary().expect("the defaults are valid"));
        }
        Self { catalogue, cache: cache::Owner::default() }
    }

    /// Has `make` make the histograms whose name fits `pattern`: a name in which `*` stands for
    /// any text. Both are compared as exported, so `*_seconds` fits `http.duration.seconds`. The
    /// first pattern that fits counts. Any instrument of `f64` values will do.
    #[must_use]
    pub fn with_histogram<K: Kind<Value = f64>>(
        mut self,
        pattern: &str,
        make: impl Fn() -> Instrument<K> + Send + Sync + 'static,
    ) -> Self
    where
        Instrument<K>: Meter,
    {
        let make = Arc::new(make);
        let maker = move |settings| {
            let make = Arc::clone(&make);
            family(settings, move || make())
        };
        self.catalogue.patterns.push(pattern, Box::new(maker));
        self
    }

    /// As [`with_histogram`](Self::with_histogram), for [`ExplicitHistogram`]s with these bounds.
    ///
    /// # Errors
    /// As for [`ExplicitHistogram::new`].
    pub fn with_buckets(self, pattern: &str, bounds: &[f64]) -> Result<Self, Error> {
        let template = ExplicitHistogram::new(bounds)?;
        Ok(self.with_histogram(pattern, move || template.of_same_kind()))
    }

    /// Makes the histograms that no pattern fits summaries of these quantiles.
    ///
    /// A quantile's error in rank is at most 0.005 of the samples, and at most a twentieth of its
    /// distance from 0 or 1: 0.0005 for 0.99.
    ///
    /// # Errors
    /// Unless there are 1 to 64 quantiles, each in `0..=1`.
    pub fn with_summaries(mut self, quantiles: &[f64], window: Window) -> Result<Self, Error> {
        self.catalogue.summary = Some(summary(quantiles, window)?);
        Ok(self)
    }

    /// Sets how many series each name can have, as [`Family::with_limit`](crate::Family::with_limit).
    ///
    /// The overflow series keeps the total of increments and samples. Of the values given to a
    /// counter's `absolute` it keeps the greatest, and [`on_error`](Self::on_error) is told.
    #[must_use]
    pub fn with_limit(mut self, limit: usize) -> Self {
        self.catalogue.limit = limit;
        self
    }

    /// Lets the series of these types expire, as
    /// [`Family::with_idle_expiry`](crate::Family::with_idle_expiry). `Histogram` and `Summary` both
    /// stand for all that `histogram!` makes.
    ///
    /// A handle of the facade does not keep its series. Its next call brings the series back. A
    /// call keeps a counter even if it adds nothing.
    #[must_use]
    pub fn with_idle_expiry(mut self, idle: Duration, types: &[MetricType]) -> Self {
        for metric_type in types {
            let sort = match metric_type {
                MetricType::Counter | MetricType::FloatCounter => Sort::Counter,
                MetricType::Gauge | MetricType::IntGauge | MetricType::UpDownCounter => Sort::Gauge,
                MetricType::Histogram | MetricType::Summary => Sort::Histogram,
            };
            self.catalogue.expiry[sort as usize] = Some(idle);
        }
        self
    }

    /// On a verbatim registry, adds a described unit to the exported name, and leaves the values as
    /// they are. Any other registry adds units by itself.
    #[must_use]
    pub fn with_unit_suffixes(mut self) -> Self {
        self.catalogue.suffixes.unit = true;
        self
    }

    /// On a verbatim registry, ends the exported name of a counter in `_total`. Any other registry
    /// does so by itself.
    #[must_use]
    pub fn with_total_suffix(mut self) -> Self {
        self.catalogue.suffixes.total = true;
        self
    }

    /// Sets what is told of refused names and labels. By default they go to standard error.
    #[must_use]
    pub fn on_error(mut self, handler: impl Fn(Error) + Send + Sync + 'static) -> Self {
        self.catalogue.complaints = Arc::new(Complaints::to(handler));
        self
    }

    /// Makes this the process's recorder for `metrics` 0.25.
    ///
    /// # Errors
    /// If the process has a recorder already.
    pub fn install(self) -> Result<(), Error> {
        metrics::set_global_recorder(self).map_err(Error::export)
    }

    /// Makes this the process's recorder for `metrics` 0.25 and for 0.24, which has one of its own.
    /// The same name and labels are then one series, through whichever they come.
    ///
    /// # Errors
    /// If either version has a recorder already. The other then has this one all the same.
    #[cfg(feature = "metrics-0-24")]
    pub fn install_with_0_24(self) -> Result<(), Error> {
        let taken = |version| Error::export(format!("`metrics` {version} has a recorder already"));
        let shared = Arc::new(self);
        let older = metrics_0_24::set_global_recorder(Arc::clone(&shared));
        metrics::set_global_recorder(shared).map_err(|_| taken("0.25"))?;
        older.map_err(|_| taken("0.24"))
    }
}

impl fmt::Debug for MetricsRecorder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut recorder = f.debug_struct("MetricsRecorder");
        recorder.field("registry", &self.catalogue.registry).field("limit", &self.catalogue.limit);
        recorder.finish_non_exhaustive()
    }
}
