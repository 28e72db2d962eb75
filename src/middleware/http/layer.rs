//! The HTTP layer, its metrics and its settings.

use super::active::ActiveRequests;
use crate::middleware::HttpMetrics;
use crate::middleware::common::{Durations, Extract, Hooks, per_service};
use crate::{Error, Family, Registration, Registry, Unit, UpDownCounter};
use http::request::Parts;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

/// The bucket bounds that OpenTelemetry advises for the duration of a request.
const BOUNDS_IN_MILLISECONDS: [u64; 14] =
    [5, 10, 25, 50, 75, 100, 250, 500, 750, 1_000, 2_500, 5_000, 7_500, 10_000];

/// The methods that OpenTelemetry lists, with the most common ones first.
const METHODS: [&str; 10] =
    ["GET", "POST", "PUT", "DELETE", "PATCH", "HEAD", "OPTIONS", "CONNECT", "TRACE", "QUERY"];

const METHOD: &str = "http.request.method";
const SCHEME: &str = "url.scheme";
const STATUS: &str = "http.response.status_code";

/// A tower layer that records `http.server.request.duration` and `http.server.active_requests`, as
/// OpenTelemetry's conventions define them.
///
/// ```
/// # #[cfg(feature = "axum")] {
/// use axum::{Router, routing::get};
/// use shardmeter::{Registry, middleware::HttpMetricsLayer};
///
/// let registry = Registry::new();
/// let app: Router = Router::new()
///     .route("/users/{id}", get(async || "Ada"))
///     .layer(HttpMetricsLayer::new(&registry)?);
/// # }
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// A request lasts until its response body has ended or is dropped. Every label value comes from a
/// fixed list, so no client can create series without bound. [HTTP services](crate::docs::http) has
/// the details.
///
/// Clones record to the same metrics. To measure several servers in one registry, give each a clone.
#[derive(Clone)]
pub struct HttpMetricsLayer(Arc<Settings>);

#[derive(Clone)]
pub(in crate::middleware) struct Settings {
    /// By route, method, status, type of error, scheme and protocol version.
    pub(super) durations: Durations<6>,
    pub(super) active: ActiveRequests,
    pub(super) route: Option<Extract<Option<&'static str>>>,
    pub(super) hooks: Hooks,
}

impl HttpMetricsLayer {
    /// Adds the two metrics to `registry`, either both or neither. Like any metric, they get the
    /// registry's prefix and labels. They have no series until the first request.
    ///
    /// # Errors
    /// If one of the names is taken, for example by an earlier call.
    pub fn new(registry: &Registry) -> Result<Self, Error> {
        let labels =
            ["http.route", METHOD, STATUS, "error.type", SCHEME, "network.protocol.version"];
        let durations = Durations::new(labels, &BOUNDS_IN_MILLISECONDS.map(Duration::from_millis))?;
        let active = Family::new([METHOD, SCHEME], UpDownCounter::new).with_limit(usize::MAX);
        let help = "Duration of HTTP server requests.";
        registry.register_all([
            durations
                .registration(registry, "http.server.request.duration", help)
                .with_integer_label(STATUS),
            Registration::new(
                "http.server.active_requests",
                "Number of active HTTP server requests.",
                &active,
            )
            .with_unit(Unit::Custom("{request}")),
        ])?;
        let settings = Settings {
            durations,
            active: ActiveRequests::new(active, &METHODS, None),
            route: None,
            hooks: Hooks::default(),
        };
        Ok(Self(Arc::new(settings)))
    }

    /// Takes the label `http.route` from `route`. If that returns `None`, the label is the route that
    /// axum has matched, if the feature `axum` is on and there is one. Otherwise it is absent.
    ///
    /// ```
    /// use shardmeter::{Registry, middleware::HttpMetricsLayer};
    ///
    /// let layer = HttpMetricsLayer::new(&Registry::new())?.with_route(|request| {
    ///     request.uri.path().starts_with("/users/").then_some("/users/{id}")
    /// });
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    ///
    /// The result is `'static` so that it cannot be the client's own path. If your routes come from a
    /// configuration file, leak each once with `String::leak`.
    #[must_use]
    pub fn with_route(
        mut self,
        route: impl Fn(&Parts) -> Option<&'static str> + Send + Sync + 'static,
    ) -> Self {
        Arc::make_mut(&mut self.0).route = Some(Arc::new(route));
        self
    }

    /// Offers each request's duration as an [exemplar](crate::docs::exemplars), with the id that
    /// `trace_id` returns when the request begins. The label `trace_id` has it as 32 hexadecimal digits.
    /// `None` and zero, which OpenTelemetry uses for no trace, give no exemplar.
    ///
    /// ```
    /// use shardmeter::{Registry, middleware::HttpMetricsLayer};
    ///
    /// let layer = HttpMetricsLayer::new(&Registry::new())?.with_trace_id(|request| {
    ///     let parent = request.headers.get("traceparent")?.to_str().ok()?;
    ///     u128::from_str_radix(parent.split('-').nth(1)?, 16).ok()
    /// });
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    #[must_use]
    pub fn with_trace_id(
        mut self,
        trace_id: impl Fn(&Parts) -> Option<u128> + Send + Sync + 'static,
    ) -> Self {
        Arc::make_mut(&mut self.0).hooks.trace_id = Some(Arc::new(trace_id));
        self
    }

    /// Replaces the durations at which the histogram has exact counts, and which are its `le` bounds. By default
    /// they are OpenTelemetry's 14 bounds, from 5 ms to 10 s. This applies to all clones of the layer.
    ///
    /// ```
    /// use shardmeter::{Registry, middleware::HttpMetricsLayer};
    /// use std::time::Duration;
    ///
    /// let bounds = [50, 300, 2_000, 30_000].map(Duration::from_millis);
    /// let layer = HttpMetricsLayer::new(&Registry::new())?.with_bounds(&bounds)?;
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the bounds do not rise, if there are more than 128, or if a request has already been recorded.
    pub fn with_bounds(self, bounds: &[Duration]) -> Result<Self, Error> {
        self.0.durations.set_bounds(bounds).map(|()| self)
    }

    /// Measures only the requests for which `filter` returns true.
    ///
    /// ```
    /// use shardmeter::{Registry, middleware::HttpMetricsLayer};
    ///
    /// let layer = HttpMetricsLayer::new(&Registry::new())?.with_filter(|request| request.uri.path() != "/health");
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    #[must_use]
    pub fn with_filter(mut self, filter: impl Fn(&Parts) -> bool + Send + Sync + 'static) -> Self {
        Arc::make_mut(&mut self.0).hooks.filter = Some(Arc::new(filter));
        self
    }

    /// Sets the label `url.scheme` of every request. Pass `"https"` if clients reach the server over TLS.
    ///
    /// By default it is `https` if the request says so, and otherwise `http`. An HTTP/2 request has its
    /// scheme, but an HTTP/1 request usually does not.
    #[must_use]
    pub fn with_scheme(mut self, scheme: &'static str) -> Self {
        let active = &mut Arc::make_mut(&mut self.0).active;
        *active = ActiveRequests::new(active.family.clone(), active.methods, Some(scheme));
        self
    }

    /// Replaces the list of methods that are recorded under their own name. Any other is `_OTHER`.
    ///
    /// By default they are `GET`, `POST`, `PUT`, `DELETE`, `PATCH`, `HEAD`, `OPTIONS`, `CONNECT`,
    /// `TRACE` and `QUERY`. Case matters.
    #[must_use]
    pub fn with_methods(mut self, methods: &'static [&'static str]) -> Self {
        let active = &mut Arc::make_mut(&mut self.0).active;
        *active = ActiveRequests::new(active.family.clone(), methods, active.scheme);
        self
    }
}

impl<S> tower_layer::Layer<S> for HttpMetricsLayer {
    type Service = HttpMetrics<S>;

    fn layer(&self, inner: S) -> HttpMetrics<S> {
        HttpMetrics::new(inner, per_service(&self.0))
    }
}

impl fmt::Debug for HttpMetricsLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut layer = f.debug_struct("HttpMetricsLayer");
        layer.field("methods", &self.0.active.methods).field("scheme", &self.0.active.scheme);
        layer.finish_non_exhaustive()
    }
}
