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

mod encoder;
mod exemplars;
mod last_values;
mod native;
mod negotiate;
mod protobuf;
#[cfg(feature = "prometheus-server")]
mod server;
mod summary;
mod text;

pub use encoder::{Encoder, encode};
pub use negotiate::Format;
#[cfg(feature = "prometheus-server")]
pub use server::{Server, serve};

use crate::registry::warnings::Told;
use crate::{Collector, Error, Registry, Temporality};
use last_values::LastValues;
use parking_lot::Mutex;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

/// Twice Prometheus's default scrape interval.
const LAST_VALUES: Duration = Duration::from_secs(120);

/// A cumulative collector and an encoder: all that a `/metrics` handler needs. Clones share the
/// collector, and any number of threads can scrape at once.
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
    registry: Registry,
    /// Scrapes take turns at the collector by locking the last values.
    source: Arc<(Collector, Mutex<LastValues>)>,
    encoder: Arc<Encoder>,
    formats: Arc<[Format]>,
    on_error: Arc<dyn Fn(Error) + Send + Sync>,
    told: Arc<Told>,
    #[cfg(feature = "prometheus-server")]
    any_path: bool,
}

fn source(registry: &Registry, last_values: Duration) -> Arc<(Collector, Mutex<LastValues>)> {
    Arc::new((
        registry.collector(Temporality::Cumulative),
        Mutex::new(LastValues::new(last_values)),
    ))
}

impl Endpoint {
    /// An endpoint for `registry`, with the default encoder.
    pub fn new(registry: &Registry) -> Self {
        let scope = registry.scope();
        let last_values = if scope.verbatim { Duration::ZERO } else { LAST_VALUES };
        Self {
            registry: registry.clone(),
            source: source(registry, last_values),
            encoder: Arc::default(),
            formats: Format::ALL.iter().copied().filter(|f| f.check(scope).is_ok()).collect(),
            on_error: Arc::new(Error::print),
            told: Arc::new(Told::new()),
            #[cfg(feature = "prometheus-server")]
            any_path: scope.verbatim,
        }
    }

    /// Uses `encoder` instead.
    #[must_use]
    pub fn with_encoder(self, encoder: Encoder) -> Self {
        Self { encoder: Arc::new(encoder), ..self }
    }

    /// Sets how long the last value of a counter, histogram or summary stays in scrapes after its
    /// series has ended. The time runs from the first scrape that had that value, so every server
    /// that scrapes at a shorter interval sees it. A gauge is never repeated.
    ///
    /// The default is two minutes. On a [verbatim](crate::RegistryBuilder::verbatim) registry it is
    /// zero, so only one scrape has the value. For each family the endpoint keeps 2,000 last values,
    /// or as many as the family has had series in one scrape if that is more. It also keeps those
    /// of 1,024 unregistered metrics. The oldest go first.
    #[must_use]
    pub fn with_last_values_for(self, time: Duration) -> Self {
        Self { source: source(&self.registry, time), ..self }
    }

    /// Offers only these formats. A request that accepts none of them gets the first.
    ///
    /// Leave out OpenMetrics if histograms or summaries take negative samples: that format has no
    /// place for their sums.
    ///
    /// # Errors
    /// If there are none, or OpenMetrics is among them and the registry is verbatim.
    pub fn with_formats(self, formats: &[Format]) -> Result<Self, Error> {
        if formats.is_empty() {
            return Err(Error::invalid("formats", formats, "at least one"));
        }
        let scope = self.registry.scope();
        formats.iter().try_for_each(|format| format.check(scope))?;
        Ok(Self { formats: formats.into(), ..self })
    }

    /// Sets what gets each of a report's [errors](crate::Report::errors), and once each of
    /// [its warnings](crate::Report::warnings) and [the encoder's](Encoder::warnings). By default
    /// they are written to standard error.
    #[must_use]
    pub fn on_error(self, handler: impl Fn(Error) + Send + Sync + 'static) -> Self {
        Self { on_error: Arc::new(handler), told: Arc::new(Told::new()), ..self }
    }

    /// Collects, and encodes in the format that the request's `Accept` header prefers. A metric
    /// whose callback panics is left out, and [`on_error`](Self::on_error) is told.
    ///
    /// It blocks while it works, so from async code call it on a thread that may block.
    pub fn scrape(&self, accept: Option<&str>) -> (Format, Vec<u8>) {
        let (format, (collector, last_values)) =
            (Format::choose(accept, &self.formats), &*self.source);
        let report =
            collector.report(|| last_values.lock(), |mut last, report| last.repeat(report));
        let warnings = self.told.news(&report, &self.encoder.warnings(&report));
        report.errors().iter().cloned().chain(warnings).for_each(&*self.on_error);
        (format, self.encoder.encode_totals(&report, format))
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut endpoint = f.debug_struct("Endpoint");
        endpoint.field("collector", &self.source.0).field("encoder", &self.encoder);
        endpoint.field("formats", &self.formats).finish_non_exhaustive()
    }
}
