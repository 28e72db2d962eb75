//! The recorder and its settings.

use super::cache;
use super::catalogue::Catalogue;
use super::series::family;
use crate::bridge::recorders::complaints::{Cause, Complaints};
use crate::kind::Kind;
use crate::{
    Error, ExplicitHistogram, Instrument, Meter, MetricType, Registry, Summary, WarningKind, Window,
};
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

/// Sends what `counter!`, `gauge!` and `histogram!` record to a [`Registry`]. With the feature
/// `metrics-0-24`, it works for that version of the facade too.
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
///
/// [Migrating](crate::docs::migrating#replace-metrics-exporter-prometheus) translates the settings of
/// `metrics-exporter-prometheus`.
///
/// # Names and labels
/// Each name becomes a family on first use, up to 10,000 names of each type. Characters that are not
/// allowed in a name become `_`, and labels with empty values are left out. Two names that are equal
/// once exported are the same metric or label. You get a warning if they differed in more than the
/// separators `_ . - /`. A series' own label replaces a constant label.
///
/// A counter's `absolute` reports a [total that something else
/// keeps](crate::docs::outside_totals).
///
/// If the registry still refuses something, [`on_error`](Self::on_error) is told once. A refused metric
/// records nothing. A refused label is left out, and if it was the only one, the samples go to the
/// overflow series.
///
/// # Cost
/// Each thread caches its own handles in at most 8 MiB, which is enough for about 10,000 series with
/// two labels. Once a thread has seen a key, a macro call takes no lock and writes to no cache line
/// that another thread uses. The exceptions are a gauge, which is one shared value, a counter's
/// `absolute`, which takes a lock, and the first `increment(0)` after each collection.
///
/// Beyond that size, or beyond a few hundred keys that share an overflow series, some calls take locks
/// again. A handle that you keep skips the lookup, unless its series can expire.
pub struct MetricsRecorder {
    pub(super) catalogue: Catalogue,
    pub(super) cache: cache::Owner,
}

/// Creates a summary whose error in rank is at most 0.005, and at most 1/20 of each quantile's
/// distance from 0 or 1.
fn summary(quantiles: &[f64], window: Window) -> Result<Summary, Error> {
    let target = |&q: &f64| (q, (q.min(1.0 - q) / 20.0).min(0.005));
    Summary::with_window(&quantiles.iter().map(target).collect::<Vec<_>>(), window)
}

impl MetricsRecorder {
    /// The default quantiles of `metrics-exporter-prometheus`.
    pub const QUANTILES: &[f64] = &[0.0, 0.5, 0.9, 0.95, 0.99, 0.999, 1.0];

    /// Creates a recorder whose histograms are [`ExponentialHistogram`](crate::ExponentialHistogram)s,
    /// with at most 2,000 series for each name.
    ///
    /// For a [verbatim](crate::RegistryBuilder::verbatim) registry, it has the defaults of
    /// `metrics-exporter-prometheus` 0.19 instead. Histograms are then summaries of
    /// [`QUANTILES`](Self::QUANTILES) over three slices of 20 seconds, names are cleaned as in that
    /// crate, and there is no series limit.
    pub fn new(registry: &Registry) -> Self {
        let mut catalogue = Catalogue::new(registry);
        if registry.scope().dialect.facade.summaries_by_default {
            let summary = || summary(Self::QUANTILES, Window::new(Duration::from_secs(60), 3)?);
            catalogue.summary = Some(summary().expect("the defaults are valid"));
        }
        Self { catalogue, cache: cache::Owner::default() }
    }

    /// Uses `make` to create the histograms whose name matches `pattern`. It can return any instrument
    /// of `f64` values.
    ///
    /// In a pattern, `*` stands for any text. Separators are compared as they are exported, so
    /// `*_seconds` matches `http.duration.seconds`. A pattern matches a name with or without the
    /// registry's prefix. If several patterns match, the first one wins.
    ///
    /// At the first collection after any histogram has been used, [`on_error`](Self::on_error) gets a
    /// warning for each pattern that has matched nothing so far.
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
        self.catalogue.options.patterns.push(pattern, Box::new(maker));
        self
    }

    /// Like [`with_histogram`](Self::with_histogram), for [`ExplicitHistogram`]s with these bounds.
    ///
    /// ```
    /// use shardmeter::{Registry, export::metrics::MetricsRecorder};
    ///
    /// let recorder = MetricsRecorder::new(&Registry::new()).with_buckets("*_seconds", &[0.01, 0.25, 1.0])?;
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the bounds are not valid for [`ExplicitHistogram::new`].
    pub fn with_buckets(self, pattern: &str, bounds: &[f64]) -> Result<Self, Error> {
        let template = ExplicitHistogram::new(bounds)?;
        Ok(self.with_histogram(pattern, move || template.of_same_kind()))
    }

    /// Makes each histogram that matches no pattern a summary of these quantiles.
    ///
    /// A quantile's error in rank is at most 0.005, and at most 1/20 of its distance from 0 or 1. For
    /// 0.99, that is 0.0005.
    ///
    /// # Errors
    /// Unless there are 1 to 64 quantiles, each in `0..=1`.
    pub fn with_summaries(mut self, quantiles: &[f64], window: Window) -> Result<Self, Error> {
        self.catalogue.summary = Some(summary(quantiles, window)?);
        Ok(self)
    }

    /// Sets the most series for each name, as [`Family::with_limit`](crate::Family::with_limit) does.
    ///
    /// The overflow series has the total of all increments and samples beyond the limit. But of the
    /// values that are given to a counter's `absolute`, it can keep only the largest, so
    /// [`on_error`](Self::on_error) gets a warning.
    #[must_use]
    pub fn with_limit(mut self, limit: usize) -> Self {
        self.catalogue.options.limit = limit;
        self
    }

    /// Removes idle series of these types, as
    /// [`Family::with_idle_expiry`](crate::Family::with_idle_expiry) does. `Histogram` and `Summary`
    /// both mean everything that `histogram!` creates.
    ///
    /// A handle from the facade does not prevent expiry, but its next call brings the series back. Any
    /// call counts as activity, even `increment(0)`.
    #[must_use]
    pub fn with_idle_expiry(mut self, idle: Duration, types: &[MetricType]) -> Self {
        self.catalogue.options.set_idle_expiry(idle, types);
        self
    }

    /// In a verbatim registry, adds a metric's described unit to its exported name, without converting
    /// its values. A default registry always adds units.
    #[must_use]
    pub fn with_unit_suffixes(mut self) -> Self {
        self.catalogue.suffixes.unit = true;
        self
    }

    /// In a verbatim registry, makes the exported name of each counter end in `_total`. A default
    /// registry always does.
    #[must_use]
    pub fn with_total_suffix(mut self) -> Self {
        self.catalogue.suffixes.total = true;
        self
    }

    /// Sets the handler for refused names and labels, and for warnings about the recorder's settings.
    /// By default they are written to standard error.
    #[must_use]
    pub fn on_error(mut self, handler: impl Fn(Error) + Send + Sync + 'static) -> Self {
        self.catalogue.options.complaints = Arc::new(Complaints::to(handler));
        self
    }

    /// Installs this as the process's global recorder for `metrics` 0.25.
    ///
    /// It gets nothing from code that uses `metrics` 0.24. If any of yours or your dependencies' does,
    /// turn on the feature `metrics-0-24` and call `install_with_0_24` instead. With that feature,
    /// this method gives [`on_error`](Self::on_error) a warning. To avoid it when 0.24 has another
    /// recorder, call `metrics::set_global_recorder` yourself.
    ///
    /// # Errors
    /// If the process already has a recorder.
    pub fn install(self) -> Result<(), Error> {
        let complaints = Arc::clone(&self.catalogue.options.complaints);
        metrics::set_global_recorder(self).map_err(Error::export)?;
        if cfg!(feature = "metrics-0-24") {
            complaints.tell("*", Cause::Warning(WarningKind::OlderFacade), || {
                "`install` serves only `metrics` 0.25, so nothing that is recorded through 0.24 is \
                 exported. Call `MetricsRecorder::install_with_0_24` instead"
                    .to_owned()
            });
        }
        Ok(())
    }

    /// Installs this as the global recorder for both `metrics` 0.25 and 0.24, each of which has its
    /// own. The same name and labels are one series, whichever version records them.
    ///
    /// # Errors
    /// If either version already has a recorder. This one is still installed for the other.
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
        recorder
            .field("registry", &self.catalogue.options.registry)
            .field("limit", &self.catalogue.options.limit);
        recorder.finish_non_exhaustive()
    }
}
