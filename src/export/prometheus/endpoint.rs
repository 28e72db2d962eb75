//! From a request to the body of its response.

use super::model::Body;
use super::protobuf::Protobuf;
use super::text::Text;
use super::{Encoder, Format};
use crate::registry::told::Told;
use crate::{Collector, Error, Registry, Report};
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

/// Everything that a `/metrics` handler needs: it collects a registry, and encodes the result in the
/// format that the request asks for.
///
/// ```
/// use shardmeter::export::prometheus::{Endpoint, Format};
///
/// let endpoint = Endpoint::new(&shardmeter::Registry::new());
/// let (format, body) = endpoint.scrape(Some("application/openmetrics-text"));
/// assert_eq!((format, &body[..]), (Format::OpenMetrics, &b"# EOF\n"[..]));
/// ```
///
/// Create one endpoint and keep it, because it remembers removed series and which warnings it has
/// given. Clones share that state, and any number of threads can scrape at once.
#[derive(Clone)]
pub struct Endpoint {
    registry: Registry,
    collector: Arc<Collector>,
    /// The length of the last body, which the next is likely to have too.
    last_len: Arc<AtomicUsize>,
    pub(crate) encoder: Arc<Encoder>,
    formats: Arc<[Format]>,
    pub(super) on_error: Arc<dyn Fn(Error) + Send + Sync>,
    told: Arc<Told>,
    #[cfg(feature = "prometheus-server")]
    pub(super) any_path: bool,
    #[cfg(feature = "bridge-prometheus")]
    foreign: Vec<prometheus::Registry>,
}

impl Endpoint {
    /// Creates an endpoint for `registry`, with the default encoder.
    pub fn new(registry: &Registry) -> Self {
        let scope = registry.scope();
        Self {
            registry: registry.clone(),
            collector: Arc::new(Collector::repeating(registry, scope.dialect.last_values)),
            last_len: Arc::default(),
            encoder: Arc::default(),
            formats: Format::ALL.iter().copied().filter(|f| f.check(scope).is_ok()).collect(),
            on_error: Arc::new(Error::print),
            told: Arc::new(Told::new()),
            #[cfg(feature = "prometheus-server")]
            any_path: scope.dialect.serves_any_path,
            #[cfg(feature = "bridge-prometheus")]
            foreign: Vec::new(),
        }
    }

    /// Uses `encoder` instead of the default one.
    #[must_use]
    pub fn with_encoder(self, encoder: Encoder) -> Self {
        Self { encoder: Arc::new(encoder), ..self }
    }

    /// Sets how long scrapes repeat the last value of a counter, histogram or summary whose series has
    /// ended, so that [several scrapers](crate::docs::exporting#several-scrapers) all see it.
    ///
    /// The default is two minutes. For a [verbatim](crate::RegistryBuilder::verbatim) registry it is
    /// zero, so only one scrape has the value.
    ///
    /// The endpoint keeps 2,000 last values for each family, or as many as the family has ever had
    /// series in one scrape if that is more. It also keeps those of 1,024 unregistered metrics. It
    /// forgets the oldest first.
    #[must_use]
    pub fn with_last_values_for(self, time: Duration) -> Self {
        Self { collector: Arc::new(Collector::repeating(&self.registry, time)), ..self }
    }

    /// Also serves the metrics of a registry of the `prometheus` crate, in every format that this
    /// endpoint offers. Call it once for each such registry.
    ///
    /// Use it when you have moved your own metrics, but your dependencies still register theirs in
    /// `prometheus::default_registry()`.
    ///
    /// ```
    /// use shardmeter::{Registry, export::prometheus::Endpoint};
    ///
    /// prometheus::register_int_counter!("pool_checkouts", "Connections taken.")?.inc();
    ///
    /// let endpoint = Endpoint::new(&Registry::new())
    ///     .with_prometheus_registry(prometheus::default_registry().clone());
    /// assert!(String::from_utf8(endpoint.scrape(None).1)?.contains("pool_checkouts 1\n"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// Their metrics keep their names and their spelling of `le`, and do not get your registry's
    /// prefix or constant labels. In OpenMetrics, a counter whose name does not end in `_total` has
    /// the type `unknown`.
    ///
    /// [`on_error`](Self::on_error) is told when any of their metrics is left out:
    ///
    /// - If one of them would share a name with one of yours, yours is served. Between two of these
    ///   registries, the one that was added first wins.
    /// - An untyped metric is left out, and so is one with an invalid name or label name.
    /// - If one of their collectors panics, that scrape has none of that registry's metrics.
    #[cfg(feature = "bridge-prometheus")]
    #[must_use]
    pub fn with_prometheus_registry(mut self, registry: prometheus::Registry) -> Self {
        self.foreign.push(registry);
        self
    }

    /// Offers only these formats. A request that accepts none of them gets the first.
    ///
    /// Leave out OpenMetrics if you record negative samples, because that format cannot carry their
    /// sums. [`on_error`](Self::on_error) is told when a sum is left out.
    ///
    /// # Errors
    /// If `formats` is empty, or includes OpenMetrics for a verbatim registry.
    pub fn with_formats(self, formats: &[Format]) -> Result<Self, Error> {
        if formats.is_empty() {
            return Err(Error::invalid("formats", formats, "at least one"));
        }
        let scope = self.registry.scope();
        formats.iter().try_for_each(|format| format.check(scope))?;
        Ok(Self { formats: formats.into(), ..self })
    }

    /// Sets the handler for errors and warnings. By default they are written to standard error.
    ///
    /// It gets every [error](crate::Report::errors) of every scrape. It gets each
    /// [warning](crate::WarningKind) only once.
    #[must_use]
    pub fn on_error(self, handler: impl Fn(Error) + Send + Sync + 'static) -> Self {
        Self { on_error: Arc::new(handler), told: Arc::new(Told::new()), ..self }
    }

    /// Collects the registry, and returns the format and the body of the response. `accept` is the
    /// request's `Accept` header.
    ///
    /// ```
    /// use shardmeter::{Counter, Registry, export::prometheus::Endpoint};
    ///
    /// let registry = Registry::new();
    /// registry.register("jobs", "Jobs done.", Counter::new())?.add(3);
    /// let (format, body) = Endpoint::new(&registry).scrape(None);
    /// assert!(format.content_type().starts_with("text/plain") && body.ends_with(b"jobs_total 3\n"));
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    ///
    /// This call blocks while it works, so async code should run it on a blocking thread. If a metric's
    /// callback panics, that metric is left out and [`on_error`](Self::on_error) is told.
    pub fn scrape(&self, accept: Option<&str>) -> (Format, Vec<u8>) {
        let format = Format::choose(accept, &self.formats);
        let report = self.collect();
        let last_len = self.last_len.load(Ordering::Relaxed);
        let room = last_len + last_len / 16;
        let body = match format {
            Format::Protobuf => self.write(&report, Protobuf::new(room)),
            _ => self.write(&report, Text::new(format == Format::OpenMetrics, room)),
        };
        self.last_len.store(body.len(), Ordering::Relaxed);
        (format, body)
    }

    fn write(&self, report: &Report, body: impl Body) -> Vec<u8> {
        let mut body = self.encoder.write(report, body);
        let mut problems = Vec::new();
        #[cfg(feature = "bridge-prometheus")]
        problems.extend(super::foreign::write(&self.foreign, report, &mut body));
        problems.extend(body.take_warnings());
        self.tell(report, problems);
        body.finish()
    }

    /// A cumulative report, which includes the last values of series that have ended.
    pub(crate) fn collect(&self) -> Report {
        self.collector.report()
    }

    /// Tells the handler that a scrape has not ended within `patience`, and what it was waiting for.
    #[cfg(feature = "prometheus-server")]
    pub(super) fn tell_of_timeout(&self, patience: Duration) {
        let timeout = format!("a scrape timed out after {patience:?}");
        let awaited = self.collector.awaited();
        if awaited.is_empty() {
            (self.on_error)(Error::export(format!(
                "{timeout}, while no metric's callback was running"
            )));
        }
        for metric in awaited {
            let message = format!("{timeout}, while its callback was still running");
            (self.on_error)(Error::Collect { metric, message });
        }
    }

    /// Gives the handler every error in `report` and in `more`, and each warning once.
    pub(crate) fn tell(&self, report: &Report, mut more: Vec<Error>) {
        more.extend(self.encoder.warnings(report));
        let warnings = self.told.news(report, &more);
        more.retain(|problem| !matches!(problem, Error::Warning { .. }));
        for problem in report.errors().iter().cloned().chain(more).chain(warnings) {
            (self.on_error)(problem);
        }
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut endpoint = f.debug_struct("Endpoint");
        endpoint.field("collector", &self.collector).field("encoder", &self.encoder);
        endpoint.field("formats", &self.formats).finish_non_exhaustive()
    }
}
