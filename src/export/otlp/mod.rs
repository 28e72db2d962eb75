//! Pushing metrics to an OpenTelemetry backend, over HTTP or, with the feature `otlp-grpc`, over gRPC.
//!
//! ```no_run
//! use shardmeter::{Registry, export::otlp::OtlpExporter};
//!
//! let registry = Registry::new();
//! let reporter = OtlpExporter::builder().service_name("shop").build()?.start(&registry)?;
//! // Serve requests.
//! reporter.shutdown()?;
//! # Ok::<(), shardmeter::Error>(())
//! ```
//!
//! [Exporting to OpenTelemetry](crate::docs::otlp) covers the settings, retries and environment
//! variables.

mod answer;
mod attempt;
mod attributes;
mod batch;
mod config;
mod delivery;
mod encode;
mod env;
mod exemplars;
#[cfg(feature = "otlp-grpc")]
mod grpc;
mod histograms;
mod http;
mod instance;
mod proto;
mod protocol;
mod rescale;
mod route;
mod secrets;
mod tls;
mod transport;

pub use config::OtlpBuilder;
pub use protocol::Protocol;

use crate::registry::Scope;
use crate::registry::Start;
use crate::{
    Collector, Error, Exporter, Metric, Registry, Report, Reporter, Temporality, Value, WarningKind,
};
use batch::Batch;
use encode::{Encoder, Totals};
use parking_lot::{Mutex, const_mutex};
use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;
use transport::Transport;

/// An [`Exporter`] that sends reports over OTLP. Usually you just call [`start`](Self::start). For
/// your own error handler, build the reporter yourself:
///
/// ```
/// use shardmeter::export::otlp::OtlpExporter;
/// use shardmeter::{Registry, Reporter, Temporality};
///
/// let exporter = OtlpExporter::builder()
///     .endpoint("http://127.0.0.1:4318/v1/metrics")
///     .temporality(Temporality::Delta)
///     .build()?;
/// let collector = exporter.collector(&Registry::new());
/// let reporter = Reporter::builder(collector, exporter.interval())
///     .on_error(|error| eprintln!("metrics: {error}"))
///     .start(exporter)?;
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// It retries failed connections and the statuses 429, 502, 503 and 504, or their counterparts in gRPC, until its
/// timeout, and obeys a request to pause. Points that are still undelivered are sent with the next report. Deltas that may have
/// arrived, and points that the receiver refuses for good, are dropped instead. They are counted in
/// [`losses`](Self::losses), and the export returns an error.
pub struct OtlpExporter {
    /// `None` if the environment turns exporting off.
    transport: Option<Transport>,
    encoder: Encoder,
    /// `None` if the user has set the instance's id.
    instance: Option<instance::Instance>,
    temporality: Temporality,
    interval: Duration,
    warnings: Vec<String>,
    /// What is undelivered, oldest first.
    carried: Vec<Batch>,
    /// If the last report was partial, the number of its series that were.
    stalled: Option<u64>,
    totals: Totals,
    histograms: histograms::SentBuckets,
    /// The warnings of the last export.
    unread_warnings: Vec<Error>,
    losses: Losses,
}

/// Counts the data points that an [`OtlpExporter`] has lost. Clones share the count.
///
/// ```
/// let losses = shardmeter::export::otlp::OtlpExporter::builder().build()?.losses();
/// assert_eq!(losses.points(), 0);
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Losses(Arc<Counts>);

#[derive(Debug, Default)]
struct Counts {
    lost: AtomicU64,
    resent: AtomicU64,
}

impl Losses {
    /// Returns the number of points that were lost. Those are the points that the receiver refused,
    /// that did not fit among those kept during an outage, or that were still undelivered at shutdown.
    /// It also counts deltas whose arrival was never confirmed.
    pub fn points(&self) -> u64 {
        self.0.lost.load(Ordering::Relaxed)
    }

    /// Returns the number of deltas that may have arrived more than once, with the same timestamps. See
    /// [`OtlpBuilder::resend_deltas`].
    pub fn resent_points(&self) -> u64 {
        self.0.resent.load(Ordering::Relaxed)
    }

    /// Counts lost points, and returns a message about them.
    fn add(&self, points: u64, why: impl fmt::Display) -> String {
        let add = |lost: u64| Some(lost.saturating_add(points));
        let _ = self.0.lost.fetch_update(Ordering::Relaxed, Ordering::Relaxed, add);
        format!("{points} data points are lost: {why}")
    }

    /// Counts resent points, and warns if there are any. It is not an error, because they were
    /// delivered.
    fn add_resent(&self, points: u64) -> Option<Error> {
        self.0.resent.fetch_add(points, Ordering::Relaxed);
        let message = "the OTLP exporter sent delta points again after an attempt that may have \
                       arrived. If your backend counts the same point twice, set `resend_deltas(false)`";
        (points > 0).then(|| Error::warning("*", WarningKind::ResentDeltas, message))
    }
}

impl OtlpExporter {
    /// Returns a builder with the settings from the standard `OTEL_*` environment variables. Anything
    /// that you set in code overrides them.
    pub fn builder() -> OtlpBuilder {
        OtlpBuilder::from_variables(|name| std::env::var(name).ok())
    }

    /// Starts a background thread that exports `registry`, with this exporter's temporality and
    /// interval. Errors and warnings are written to standard error.
    ///
    /// # Errors
    /// If the interval is zero, or the thread cannot be started.
    pub fn start(self, registry: &Registry) -> Result<Reporter, Error> {
        for warning in &self.warnings {
            eprintln!("shardmeter: {warning}");
        }
        Reporter::builder(self.collector(registry), self.interval).start(self)
    }

    /// Returns the collector that [`start`](Self::start) would use, so that you can build your own
    /// reporter.
    ///
    /// Its first report has everything that was recorded until now, even with delta temporality. But if
    /// the registry has had a delta collector for this endpoint before, the new one starts from now, so
    /// that nothing is sent twice.
    pub fn collector(&self, registry: &Registry) -> Collector {
        match &self.transport {
            Some(transport)
                if self.temporality == Temporality::Delta
                    && is_first(registry, transport.endpoint()) =>
            {
                Collector::new(registry.clone(), Temporality::Delta, Start::Beginning)
            }
            _ => registry.collector(self.temporality),
        }
    }

    /// Returns the configured temporality. If you pass reports to the exporter yourself, each is sent
    /// with its own temporality.
    pub fn temporality(&self) -> Temporality {
        self.temporality
    }

    /// Returns the configured time between reports.
    pub fn interval(&self) -> Duration {
        self.interval
    }

    /// Returns a message for each setting or root certificate that was ignored, and for a port that is usually
    /// the other protocol's.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Returns a counter of lost data points, which you can still read after the exporter has moved
    /// into its reporter.
    pub fn losses(&self) -> Losses {
        self.losses.clone()
    }
}

impl Exporter for OtlpExporter {
    fn export(&mut self, report: &Report) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
        if self.transport.is_none() {
            return Ok(());
        }
        self.stalled = report.is_partial().then(|| partial_series(report));
        self.histograms.keep_to(report);
        self.unread_warnings = self.encoder.histograms.warnings(report);
        self.unread_warnings.extend(report.metrics().iter().filter_map(reserved_label));
        self.unread_warnings
            .extend(report.metrics().iter().filter_map(attributes::repeated_constant));
        let identified = match &mut self.instance {
            Some(instance) => instance.identify(&mut self.encoder.resource),
            None => Ok(()),
        };
        outcome(self.send(Batch::of(report), report.is_last))?;
        Ok(identified?)
    }

    fn take_warnings(&mut self) -> Vec<Error> {
        std::mem::take(&mut self.unread_warnings)
    }

    fn shutdown(&mut self) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
        let mut problems = Vec::new();
        if let points @ 1.. = self.carried.drain(..).map(|batch| batch.len() as u64).sum() {
            problems.push(self.losses.add(points, "they were undelivered at shutdown"));
        }
        if let Some(points) = self.stalled.take() {
            let why = "the last report was partial, as a writer was stalled in a record call";
            problems.push(self.losses.add(points, why));
        }
        Ok(outcome(problems)?)
    }
}

/// Whether this is the first delta collector of `registry` for `endpoint`. A later one must not
/// send the registry's past again.
fn is_first(registry: &Registry, endpoint: String) -> bool {
    // A registry is identified by its scope, which lives exactly as long as it does.
    static SERVED: Mutex<Vec<(Weak<Scope>, String)>> = const_mutex(Vec::new());
    let scope = Arc::downgrade(registry.scope());
    let mut served = SERVED.lock();
    served.retain(|(scope, _)| scope.strong_count() > 0);
    let first = !served.iter().any(|(other, to)| other.ptr_eq(&scope) && *to == endpoint);
    if first {
        served.push((scope, endpoint));
    }
    first
}

/// Warns of a label that Prometheus replaces with an attribute of the resource.
fn reserved_label(metric: &Metric) -> Option<Error> {
    // With fixed label names, the first series shows them all.
    let differing = if metric.descriptor.schema.label_names.is_some() { 1 } else { usize::MAX };
    let mut labels = metric.series().take(differing).flat_map(|series| series.labels());
    let (name, _) = labels.find(|(name, _)| ["instance", "job"].contains(name))?;
    let message = format!(
        "Prometheus overwrites the label `{name}` of an OTLP point, and so merges the series that \
         differ only in it. Rename the label"
    );
    Some(Error::warning(metric.name(), WarningKind::ReservedLabel, message))
}

/// The number of partial series. It is at least one, because a series that has only stalled samples
/// may be missing from the report.
fn partial_series(report: &Report) -> u64 {
    let series = report.metrics().iter().flat_map(Metric::series);
    let partial = series.filter(|series| match series.value() {
        Value::Histogram(histogram) => histogram.0.totals().partial,
        Value::Summary(summary) => summary.is_partial(),
        _ => false,
    });
    partial.count().max(1) as u64
}

fn outcome(problems: Vec<String>) -> Result<(), Error> {
    if problems.is_empty() { Ok(()) } else { Err(failure(problems.join("; "))) }
}

fn failure(message: String) -> Error {
    Error::export(format!("OTLP export: {message}"))
}

impl fmt::Debug for OtlpExporter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut exporter = f.debug_struct("OtlpExporter");
        exporter.field("endpoint", &self.transport.as_ref().map(Transport::endpoint));
        exporter.field("temporality", &self.temporality).field("interval", &self.interval);
        exporter.finish_non_exhaustive()
    }
}
