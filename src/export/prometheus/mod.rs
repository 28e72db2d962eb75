//! Prometheus's exposition formats, for any web framework or for the built-in server.
//!
//! ```
//! use shardmeter::export::prometheus::Endpoint;
//! use shardmeter::{Counter, Registry};
//!
//! let registry = Registry::new();
//! registry.register("jobs", "Jobs done.", Counter::new())?.add(3);
//!
//! // In a handler, pass the request's Accept header.
//! let (format, body) = Endpoint::new(&registry).scrape(None);
//! assert_eq!(format.content_type(), "text/plain; version=0.0.4; charset=utf-8");
//! assert!(body.ends_with(b"jobs_total 3\n"));
//! # Ok::<(), shardmeter::Error>(())
//! ```

mod negotiate;
mod protobuf;
#[cfg(feature = "prometheus-server")]
mod server;
mod text;

pub use negotiate::Format;
#[cfg(feature = "prometheus-server")]
pub use server::{Server, serve};

use super::buckets::default_bounds;
use crate::layout::{Explicit, Exponential};
use crate::{Collector, Error, Metric, MetricType, Registry, Report, Scale, Temporality};
use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

/// Encodes a report with the default [`Encoder`].
///
/// # Errors
/// If it is a delta report: Prometheus takes only totals.
pub fn encode(report: &Report, format: Format) -> Result<Vec<u8>, Error> {
    Encoder::new().encode(report, format)
}

/// Turns reports into scrape bodies, with a choice of buckets.
///
/// An explicit histogram has its own `le` bounds. Any other gets a fixed set, by default one that
/// suits its unit, and each of its buckets counts under the first bound that reaches the bucket's
/// least value. So `le` counts every sample at or below it, and may count those above it that
/// share a bucket with it. It is exact where it is a bucket's upper end.
///
/// ```
/// use shardmeter::export::prometheus::{Encoder, Format};
/// use shardmeter::{Histogram, Registry, Temporality, Unit};
///
/// let registry = Registry::new();
/// let latency = Histogram::new();
/// registry.register_with_unit("latency", "Time to answer.", Unit::Nanoseconds, latency.clone())?;
/// latency.record(20_000_000);
///
/// let encoder = Encoder::new().with_bounds("latency", &[0.01, 0.1])?;
/// let report = registry.collector(Temporality::Cumulative).collect();
/// let text = String::from_utf8(encoder.encode(&report, Format::Text)?).unwrap();
/// assert!(text.contains("latency_seconds_bucket{le=\"0.1\"} 1\n"));
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Encoder {
    bounds: BTreeMap<String, Explicit>,
    default_bounds: Option<Explicit>,
    native: Exponential,
}

impl Encoder {
    /// An encoder with the default bounds, and native histograms of up to 160 buckets a sign.
    pub fn new() -> Self {
        let native = Exponential { max_scale: Scale::FINEST_NATIVE, ..Exponential::DEFAULT };
        Self { bounds: BTreeMap::new(), default_bounds: None, native }
    }

    /// Sets the `le` bounds of the histogram that is exported as `name`, or was registered so, with
    /// or without the registry's prefix. They are in the exported unit: seconds, for a time. An
    /// explicit histogram keeps its own bounds.
    ///
    /// # Errors
    /// As for [`ExplicitHistogram::new`](crate::ExplicitHistogram::new).
    pub fn with_bounds(mut self, name: &str, bounds: &[f64]) -> Result<Self, Error> {
        self.bounds.insert(name.to_owned(), Explicit::new(bounds)?);
        Ok(self)
    }

    /// Sets the `le` bounds of every histogram that has no others.
    ///
    /// # Errors
    /// As for [`ExplicitHistogram::new`](crate::ExplicitHistogram::new).
    pub fn with_default_bounds(self, bounds: &[f64]) -> Result<Self, Error> {
        Ok(Self { default_bounds: Some(Explicit::new(bounds)?), ..self })
    }

    /// Sets how many native buckets a sign of a log-linear histogram may span. More give a finer
    /// schema. An exponential histogram has a limit of its own.
    ///
    /// # Errors
    /// If `max_size` is outside `2..=1_048_576`.
    pub fn with_native_size(self, max_size: usize) -> Result<Self, Error> {
        Ok(Self { native: Exponential::new(max_size, Scale::FINEST_NATIVE.get())?, ..self })
    }

    /// The body of a scrape.
    ///
    /// # Errors
    /// If it is a delta report: Prometheus takes only totals.
    pub fn encode(&self, report: &Report, format: Format) -> Result<Vec<u8>, Error> {
        match report.temporality() {
            Temporality::Cumulative => Ok(self.encode_totals(report, format)),
            other => Err(Error::invalid("temporality", other, "Cumulative, for Prometheus")),
        }
    }

    fn encode_totals(&self, report: &Report, format: Format) -> Vec<u8> {
        let metrics = report.metrics().iter().filter(|metric| metric.series().len() > 0);
        let metrics = metrics.map(|metric| (metric, self.bounds_of(metric)));
        match format {
            Format::Text => text::encode(metrics, false),
            Format::OpenMetrics => text::encode(metrics, true),
            Format::Protobuf => protobuf::encode(metrics, &self.native),
        }
    }

    fn bounds_of(&self, metric: &Metric) -> Cow<'_, [f64]> {
        if metric.metric_type() != MetricType::Histogram {
            return Cow::Borrowed(&[]);
        }
        let bare = metric.name().strip_prefix(&metric.descriptor.scope.prefix);
        let names = [Some(metric.name()), bare, Some(&metric.descriptor.family_name)];
        let named = names.into_iter().find_map(|name| self.bounds.get(name?));
        match named.or(self.default_bounds.as_ref()) {
            Some(chosen) => chosen.upper_bounds().into(),
            None => default_bounds(&metric.descriptor).into(),
        }
    }
}

impl Default for Encoder {
    fn default() -> Self {
        Self::new()
    }
}

/// A cumulative collector and an encoder: all that a `/metrics` handler needs. Clones share the
/// collector, and any number of scrapes can run at once.
///
/// ```
/// use shardmeter::export::prometheus::{Endpoint, Format};
///
/// let endpoint = Endpoint::new(&shardmeter::Registry::new());
/// let (format, body) = endpoint.scrape(Some("application/openmetrics-text"));
/// assert_eq!((format, &body[..]), (Format::OpenMetrics, &b"# EOF\n"[..]));
/// ```
#[derive(Clone)]
pub struct Endpoint {
    collector: Arc<Collector>,
    encoder: Arc<Encoder>,
    on_error: Arc<dyn Fn(Error) + Send + Sync>,
}

impl Endpoint {
    /// An endpoint for `registry`, with the default encoder.
    pub fn new(registry: &Registry) -> Self {
        let collector = Arc::new(registry.collector(Temporality::Cumulative));
        let on_error = Arc::new(Error::print);
        Self { collector, encoder: Arc::default(), on_error }
    }

    /// Uses `encoder` instead.
    #[must_use]
    pub fn with_encoder(self, encoder: Encoder) -> Self {
        Self { encoder: Arc::new(encoder), ..self }
    }

    /// Sets what gets each of [`Report::errors`]. By default they are written to standard error.
    #[must_use]
    pub fn on_error(self, handler: impl Fn(Error) + Send + Sync + 'static) -> Self {
        Self { on_error: Arc::new(handler), ..self }
    }

    /// Collects, and encodes in the format that the request's `Accept` header prefers. A metric
    /// whose callback panics is left out, and [`on_error`](Self::on_error) is told.
    ///
    /// It blocks while it works, so from async code call it on a thread that may block.
    pub fn scrape(&self, accept: Option<&str>) -> (Format, Vec<u8>) {
        let (format, report) = (Format::negotiate(accept), self.collector.report());
        report.errors().iter().cloned().for_each(&*self.on_error);
        (format, self.encoder.encode_totals(&report, format))
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut endpoint = f.debug_struct("Endpoint");
        endpoint.field("collector", &self.collector).field("encoder", &self.encoder);
        endpoint.finish_non_exhaustive()
    }
}
