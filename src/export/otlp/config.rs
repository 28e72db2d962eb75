//! The exporter's settings.

use super::encode::{Encoder, Totals};
use super::histograms::{self, Explicit};
use super::instance::{self, Instance};
use super::protocol::{Endpoint, Protocol};
use super::route::Proxies;
use super::secrets::{header_name, without_secrets};
use super::transport::Transport;
use super::{Losses, OtlpExporter};
use crate::layout::Exponential;
use crate::{Error, Scale, Temporality};
use std::collections::BTreeMap;
use std::fmt;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

/// The settings of an [`OtlpExporter`]. Its `Debug` output hides the values of headers.
///
/// ```
/// use shardmeter::export::otlp::OtlpExporter;
///
/// let builder = OtlpExporter::builder()
///     .endpoint("https://collector.example/v1/metrics")
///     .header("authorization", "Bearer secret")
///     .resource("deployment.environment.name", "staging")
///     .gzip(true);
/// assert!(!format!("{builder:?}").contains("secret"));
/// ```
#[derive(Clone)]
#[must_use]
pub struct OtlpBuilder {
    pub(super) endpoint: Endpoint,
    /// `None` leaves the choice to the environment.
    pub(super) protocol: Option<Protocol>,
    /// The variable that names a protocol, and that name.
    pub(super) protocol_variable: Option<(String, &'static str)>,
    /// Whether a gRPC endpoint without a scheme is reached without TLS.
    #[cfg(feature = "otlp-grpc")]
    pub(super) insecure: bool,
    /// By lower-case name.
    pub(super) headers: BTreeMap<String, String>,
    pub(super) resource: BTreeMap<String, String>,
    /// Zero means no timeout.
    pub(super) timeout: Duration,
    pub(super) interval: Duration,
    pub(super) temporality: Temporality,
    pub(super) gzip: bool,
    pub(super) certificate: Option<PathBuf>,
    pub(super) client_certificate: Option<PathBuf>,
    pub(super) client_key: Option<PathBuf>,
    /// `SSL_CERT_FILE` and `SSL_CERT_DIR`.
    pub(super) root_file: Option<PathBuf>,
    pub(super) root_folders: Option<String>,
    pub(super) proxies: Proxies,
    pub(super) resend: bool,
    pub(super) max_request_bytes: usize,
    pub(super) histograms: histograms::Settings,
    pub(super) exemplars: bool,
    /// Whether callback counters stay cumulative when everything else is sent as deltas.
    pub(super) low_memory: bool,
    pub(super) disabled: bool,
    pub(super) warnings: Vec<String>,
}

impl OtlpBuilder {
    pub(super) fn defaults() -> Self {
        let program = std::env::current_exe().unwrap_or_default();
        let service = match program.file_name() {
            Some(name) => format!("unknown_service:{}", name.display()),
            None => "unknown_service".into(),
        };
        let resource = [
            ("service.name", &*service),
            ("telemetry.sdk.language", "rust"),
            ("telemetry.sdk.name", env!("CARGO_PKG_NAME")),
            ("telemetry.sdk.version", env!("CARGO_PKG_VERSION")),
        ];
        Self {
            endpoint: Endpoint::Default,
            protocol: None,
            protocol_variable: None,
            #[cfg(feature = "otlp-grpc")]
            insecure: false,
            headers: BTreeMap::new(),
            resource: resource.map(|(key, value)| (key.into(), value.into())).into(),
            timeout: Duration::from_secs(10),
            interval: Duration::from_secs(60),
            temporality: Temporality::Cumulative,
            gzip: false,
            certificate: None,
            client_certificate: None,
            client_key: None,
            root_file: None,
            root_folders: None,
            proxies: Proxies::default(),
            resend: true,
            max_request_bytes: 64 << 20,
            histograms: histograms::Settings::default(),
            exemplars: true,
            low_memory: false,
            disabled: false,
            warnings: Vec::new(),
        }
    }

    /// Sets the whole URL. For HTTP that includes the path, and the default is
    /// `http://localhost:4318/v1/metrics`. For gRPC a path is ignored, and the default is `http://localhost:4317`.
    pub fn endpoint(self, url: impl Into<String>) -> Self {
        Self { endpoint: Endpoint::InCode(url.into()), ..self }
    }

    /// Sets the protocol. By default `OTEL_EXPORTER_OTLP_PROTOCOL` chooses it, and without that it is HTTP. If
    /// you give [`endpoint`](Self::endpoint) a URL with a path, that variable is ignored.
    pub fn protocol(self, protocol: Protocol) -> Self {
        Self { protocol: Some(protocol), ..self }
    }

    /// Adds a header to every request. Its value never appears in an error.
    pub fn header(mut self, name: &str, value: impl Into<String>) -> Self {
        self.headers.insert(name.to_ascii_lowercase(), value.into());
        self
    }

    /// Adds an attribute to the resource, which describes this process.
    ///
    /// `service.instance.id` keeps the series of replicas apart. It defaults to a random UUID of the
    /// process that exports, which changes with each restart. Set it here if you have a stable name, such as the pod's.
    ///
    /// An empty `service.name` or `service.instance.id` is ignored, with a [warning](OtlpExporter::warnings).
    pub fn resource(mut self, key: impl Into<String>, value: impl Into<String>) -> Self {
        let key = key.into();
        let value = value.into();
        if ["service.name", instance::KEY].contains(&&*key) && value.trim().is_empty() {
            let why = "it would give every replica the same identity";
            self.warnings.push(format!("an empty resource attribute `{key}` is ignored: {why}"));
        } else {
            self.resource.insert(key, value);
        }
        self
    }

    /// Sets the resource's `service.name`. The default is `unknown_service:` and the name of the
    /// executable.
    pub fn service_name(self, name: impl Into<String>) -> Self {
        self.resource("service.name", name)
    }

    /// Sets how long one request may take, retries included. The default is 10 seconds, and zero
    /// means no limit.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Sets the time between reports. The default is a minute.
    pub fn interval(self, interval: Duration) -> Self {
        Self { interval, ..self }
    }

    /// Sets whether to send totals or deltas. The default is cumulative totals.
    pub fn temporality(self, temporality: Temporality) -> Self {
        Self { temporality, low_memory: false, ..self }
    }

    /// Sets whether a request with deltas is retried after an attempt that may have arrived. By default
    /// it is, as the specification requires. Turn this off if your backend would count the same point
    /// twice.
    pub fn resend_deltas(self, resend: bool) -> Self {
        Self { resend, ..self }
    }

    /// Sets whether requests are compressed. By default they are not.
    pub fn gzip(self, gzip: bool) -> Self {
        Self { gzip, ..self }
    }

    /// Trusts the certificates in this PEM file, instead of the system's and Mozilla's roots.
    pub fn certificate(self, path: impl Into<PathBuf>) -> Self {
        Self { certificate: Some(path.into()), ..self }
    }

    /// Authenticates with the client certificate chain and private key in these PEM files.
    pub fn client_identity(self, certificate: impl Into<PathBuf>, key: impl Into<PathBuf>) -> Self {
        Self { client_certificate: Some(certificate.into()), client_key: Some(key.into()), ..self }
    }

    /// Sets the most exponential buckets for each sign that a `Histogram`, `FloatHistogram` or
    /// `BoundedHistogram` is converted to. The default is 160. More buckets give a finer scale. An
    /// `ExponentialHistogram` has its own limit.
    pub fn max_size(mut self, max_size: usize) -> Self {
        self.histograms.max_size = max_size;
        self
    }

    /// Sets the scales that exponential buckets may be sent with. The default is `-4..=8`, which is
    /// what Prometheus supports. For a backend that takes them all, pass `Scale::MIN..=Scale::MAX`.
    ///
    /// Finer buckets are merged to fit. If an [`ExponentialHistogram`](crate::ExponentialHistogram)
    /// has coarser ones, its metric is sent with explicit buckets instead, with a warning.
    pub fn scale_range(mut self, scales: RangeInclusive<Scale>) -> Self {
        self.histograms.scales = scales;
        self
    }

    /// Sets whether all histograms are sent with explicit buckets, for a backend that has no
    /// exponential histograms. By default only an [`ExplicitHistogram`](crate::ExplicitHistogram) is.
    ///
    /// A histogram's [thresholds](crate::Instrument::with_thresholds) are then its bounds. Without
    /// them it gets [the bounds that you set](Self::with_bounds), or a default set for its unit.
    pub fn explicit_buckets(mut self, explicit: bool) -> Self {
        self.histograms.explicit = if explicit { Explicit::All } else { Explicit::None };
        self
    }

    /// Sends the histogram `name` with explicit buckets that have these bounds. The bounds are in
    /// the [unit that it is sent in](crate::Unit). A histogram with bounds or thresholds of its own
    /// keeps them.
    ///
    /// ```
    /// use shardmeter::export::otlp::OtlpExporter;
    ///
    /// let exporter = OtlpExporter::builder().with_bounds("latency", &[0.05, 0.25, 1.0])?.build()?;
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the bounds are not valid for [`ExplicitHistogram::new`](crate::ExplicitHistogram::new).
    pub fn with_bounds(mut self, name: &str, bounds: &[f64]) -> Result<Self, Error> {
        self.histograms.bounds.set(Some(name), bounds).map(|()| self)
    }

    /// Turns on [`explicit_buckets`](Self::explicit_buckets), and sets the bounds of every histogram
    /// that has no others.
    ///
    /// # Errors
    /// If the bounds are not valid for [`ExplicitHistogram::new`](crate::ExplicitHistogram::new).
    pub fn with_default_bounds(mut self, bounds: &[f64]) -> Result<Self, Error> {
        self.histograms.bounds.set(None, bounds).map(|()| self.explicit_buckets(true))
    }

    /// Sets whether exemplars are sent. They are, unless `OTEL_METRICS_EXEMPLAR_FILTER` is
    /// `always_off`.
    pub fn exemplars(self, exemplars: bool) -> Self {
        Self { exemplars, ..self }
    }

    /// Sets the largest size of a request before compression. The default is 64 MiB.
    ///
    /// Reports are split into requests of at most 4 MB anyway, or of this size if it is smaller. A single
    /// point that is larger than this size is dropped.
    pub fn max_request_bytes(self, max_request_bytes: usize) -> Self {
        Self { max_request_bytes, ..self }
    }

    /// Checks the settings and reads the certificates. It does not connect yet.
    ///
    /// # Errors
    ///
    /// - If the endpoint or its proxy is not an HTTP or HTTPS URL.
    /// - If a header, `max_size` or `scale_range` is invalid.
    /// - If a PEM file cannot be used.
    /// - If the environment asks for `http/json`, or for `grpc` without the feature `otlp-grpc`, and neither an
    ///   endpoint nor a protocol is set in code.
    pub fn build(self) -> Result<OtlpExporter, Error> {
        Exponential::new(self.histograms.max_size, Scale::MAX.get())?;
        let scales = &self.histograms.scales;
        if scales.is_empty() {
            let range = scales.start().get()..=scales.end().get();
            return Err(Error::invalid("scale range", range, "the lower scale first"));
        }
        let mut warnings = self.warnings.clone();
        Ok(OtlpExporter {
            transport: (!self.disabled)
                .then(|| Transport::new(&self, &mut warnings))
                .transpose()?,
            instance: (!self.resource.contains_key(instance::KEY)).then(Instance::default),
            encoder: Encoder {
                resource: self.resource,
                histograms: self.histograms,
                exemplars: self.exemplars,
                low_memory: self.low_memory,
            },
            temporality: self.temporality,
            interval: self.interval,
            warnings,
            carried: Vec::new(),
            stalled: None,
            totals: Totals::new(),
            histograms: histograms::SentBuckets::default(),
            unread_warnings: Vec::new(),
            losses: Losses(Arc::default()),
        })
    }
}

impl fmt::Debug for OtlpBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut builder = f.debug_struct("OtlpBuilder");
        let destination = self.destination().ok();
        builder.field(
            "endpoint",
            &destination.as_ref().map(|(_, url)| without_secrets(url)).unwrap_or_default(),
        );
        builder.field("protocol", &destination.map(|(protocol, _)| protocol));
        let headers: Vec<_> = self.headers.keys().map(|name| header_name(name)).collect();
        builder.field("headers", &headers).field("resource", &self.resource);
        builder.field("temporality", &self.temporality).field("interval", &self.interval);
        builder.field("timeout", &self.timeout).field("gzip", &self.gzip).finish_non_exhaustive()
    }
}
