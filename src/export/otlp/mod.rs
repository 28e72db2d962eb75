//! Pushing reports to an OpenTelemetry backend, as protobuf over HTTP or HTTPS.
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

mod config;
mod encode;
mod env;
mod proto;
mod transport;

pub use config::OtlpBuilder;

use crate::{Error, Exporter, MetricType, Registry, Report, Reporter, Temporality};
use encode::{Encoder, Totals, is_idle};
use prost::Message;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;
use transport::{Failure, Transport};

/// Series that can be carried beside those of the newest report.
const CARRY_ROOM: usize = 10_000;

/// An [`Exporter`] that speaks OTLP/HTTP.
///
/// It retries failed connections and the statuses 429, 502, 503 and 504 until its timeout, obeying
/// `Retry-After`. A delta that is still undelivered then is merged into the next report. What the
/// receiver refuses for good is dropped, counted in [`losses`](Self::losses) and returned as an
/// error.
///
/// ```
/// use shardmeter::export::otlp::OtlpExporter;
/// use shardmeter::{Registry, Reporter, Temporality};
///
/// let exporter = OtlpExporter::builder()
///     .endpoint("http://127.0.0.1:4318/v1/metrics")
///     .temporality(Temporality::Delta)
///     .build()?;
/// let collector = Registry::new().collector(exporter.temporality());
/// let reporter = Reporter::builder(collector, exporter.interval())
///     .on_error(|error| eprintln!("metrics: {error}"))
///     .start(exporter)?;
/// # Ok::<(), shardmeter::Error>(())
/// ```
pub struct OtlpExporter {
    /// `None` if the environment turns exporting off.
    transport: Option<Transport>,
    encoder: Encoder,
    temporality: Temporality,
    interval: Duration,
    warnings: Vec<String>,
    carried: Option<Report>,
    totals: Totals,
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
pub struct Losses(Arc<AtomicU64>);

impl Losses {
    /// The points that the receiver refused, that found no room to be carried, or that were still
    /// undelivered at shutdown.
    pub fn points(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    /// Counts a loss, and describes it.
    fn add(&self, points: u64, why: impl fmt::Display) -> String {
        self.0.update(Ordering::Relaxed, Ordering::Relaxed, |lost| lost.saturating_add(points));
        format!("{points} data points are lost: {why}")
    }
}

impl OtlpExporter {
    /// Begins an exporter with the settings of the standard `OTEL_*` variables. What is set in code
    /// overrides them.
    pub fn builder() -> OtlpBuilder {
        OtlpBuilder::from_variables(|name| std::env::var(name).ok())
    }

    /// Starts a reporter for `registry`, with this exporter's temporality and interval. Errors and
    /// [`warnings`](Self::warnings) go to standard error.
    ///
    /// # Errors
    /// If the interval is zero, or the thread cannot be started.
    pub fn start(self, registry: &Registry) -> Result<Reporter, Error> {
        self.warnings.iter().for_each(|warning| eprintln!("shardmeter: {warning}"));
        Reporter::builder(registry.collector(self.temporality), self.interval).start(self)
    }

    /// The temporality that was asked for. Each report is sent with its own.
    pub fn temporality(&self) -> Temporality {
        self.temporality
    }

    /// The interval that was asked for.
    pub fn interval(&self) -> Duration {
        self.interval
    }

    /// The variables that were ignored because of a bad value, as the specification demands.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// A counter of lost data points, which stays readable once the exporter is in its reporter.
    pub fn losses(&self) -> Losses {
        self.losses.clone()
    }

    fn send(&mut self, mut report: Report, problems: &mut Vec<String>) {
        let Some(transport) = &mut self.transport else { return };
        let delta = report.temporality() == Temporality::Delta;
        if let Some(carried) = self.carried.take_if(|_| delta) {
            report.start = carried.start;
            let mut room = CARRY_ROOM;
            let lost: usize =
                carried.metrics.into_iter().map(|old| report.absorb(old, &mut room)).sum();
            if lost > 0 {
                problems.push(self.losses.add(lost as u64, "they could not be carried any longer"));
            }
        }
        let (request, points, totals) = self.encoder.encode(&report, &self.totals);
        let outcome =
            if points > 0 { transport.deliver(&request.encode_to_vec()) } else { Ok(None) };
        match outcome {
            Ok(None) => {}
            Ok(Some((0, warning))) => problems.push(format!("the receiver warns: {warning}")),
            Ok(Some((rejected, why))) => {
                problems
                    .push(self.losses.add(rejected, format!("the receiver rejected them: {why}")));
            }
            Err(Failure::Final(why)) => problems.push(self.losses.add(points, why)),
            Err(Failure::Passing(why)) => {
                problems.push(format!("{why}; the next report will include this one's samples"));
                // A later cumulative report makes up for this one, so it is kept only for its count.
                self.carried = Some(worth_carrying(report));
                return;
            }
        }
        self.carried.take_if(|carried| carried.temporality() == Temporality::Cumulative);
        self.totals = totals;
    }
}

/// Leaves out idle series, and gauges, which the next report replaces.
fn worth_carrying(mut report: Report) -> Report {
    report.metrics.retain_mut(|metric| {
        let metric_type = metric.metric_type();
        metric.points.retain(|point| !is_idle(point.reading.value(metric_type)));
        metric_type != MetricType::Gauge && !metric.points.is_empty()
    });
    report
}

impl Exporter for OtlpExporter {
    fn export(&mut self, report: &Report) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
        let mut problems = Vec::new();
        self.send(report.clone(), &mut problems);
        if problems.is_empty() { Ok(()) } else { Err(failure(problems.join("; "))) }
    }

    fn shutdown(&mut self) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
        let metrics = self.carried.take().into_iter().flat_map(|report| report.metrics);
        match metrics.map(|metric| metric.points.len() as u64).sum() {
            0 => Ok(()),
            points => Err(failure(self.losses.add(points, "they were undelivered at shutdown"))),
        }
    }
}

fn failure(message: String) -> Box<Error> {
    Box::new(Error::export(format!("OTLP export: {message}")))
}

impl fmt::Debug for OtlpExporter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut exporter = f.debug_struct("OtlpExporter");
        exporter.field("endpoint", &self.transport.as_ref().map(Transport::endpoint));
        exporter.field("temporality", &self.temporality).field("interval", &self.interval);
        exporter.finish_non_exhaustive()
    }
}
