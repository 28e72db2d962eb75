//! The gRPC layer, its metrics and its settings.

use super::methods::{Methods, is_method, method_of};
use crate::middleware::GrpcMetrics;
use crate::middleware::common::{Durations, Hooks, per_service};
use crate::{Error, Registration, Registry, Unit, UpDownCounter};
use http::request::Parts;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

/// The bucket bounds that gRPC advises for the duration of a call.
const BOUNDS_IN_MICROSECONDS: [u64; 41] = [
    0,
    10,
    50,
    100,
    300,
    600,
    800,
    1_000,
    2_000,
    3_000,
    4_000,
    5_000,
    6_000,
    8_000,
    10_000,
    13_000,
    16_000,
    20_000,
    25_000,
    30_000,
    40_000,
    50_000,
    65_000,
    80_000,
    100_000,
    130_000,
    160_000,
    200_000,
    250_000,
    300_000,
    400_000,
    500_000,
    650_000,
    800_000,
    1_000_000,
    2_000_000,
    5_000_000,
    10_000_000,
    20_000_000,
    50_000_000,
    100_000_000,
];

/// A tower layer that measures the calls of a gRPC server or client, with the names and bounds that gRPC's own
/// libraries use. It works with tonic, but does not depend on it.
///
/// ```
/// use shardmeter::{Registry, middleware::GrpcMetricsLayer};
///
/// let registry = Registry::new();
/// let for_the_server = GrpcMetricsLayer::server(&registry)?; // For `Server::builder().layer(..)`.
/// let clients = GrpcMetricsLayer::client(&registry)?;
/// # let channel = ();
/// let channel = clients.clone().with_target("dns:///users:443").layer(channel);
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// A call lasts until its status, and is recorded once. [gRPC services](crate::docs::grpc) has the details.
///
/// Clones record to the same metrics. To measure several servers or channels in one registry, give each a clone.
#[derive(Clone)]
pub struct GrpcMetricsLayer(Arc<Settings>);

#[derive(Clone)]
pub(in crate::middleware) struct Settings {
    /// By method, status and target. A server's series have no target.
    pub(super) durations: Durations<3>,
    pub(super) methods: Arc<Methods>,
    pub(super) side: Side,
    pub(super) hooks: Hooks,
}

#[derive(Clone)]
pub(super) enum Side {
    Server { active: UpDownCounter },
    Client { target: Box<str> },
}

impl GrpcMetricsLayer {
    /// Creates a layer for servers. It adds `grpc.server.call.duration` and `grpc.server.active_calls` to
    /// `registry`, either both or neither.
    ///
    /// A method gets its own label from the first call of it that ends with `OK`, and is `other` until then. At
    /// most 1,000 methods do, besides [those that you list](Self::with_methods).
    ///
    /// # Errors
    /// If one of the names is taken, for example by an earlier call.
    pub fn server(registry: &Registry) -> Result<Self, Error> {
        let active = UpDownCounter::new();
        let layer = Self::of(Side::Server { active: active.clone() })?;
        let help = "Duration of the calls that a gRPC server has received.";
        registry.register_all([
            layer.0.durations.registration(registry, "grpc.server.call.duration", help),
            Registration::new(
                "grpc.server.active_calls",
                "Number of active gRPC server calls.",
                &active,
            )
            .with_unit(Unit::Custom("{call}")),
        ])?;
        Ok(layer)
    }

    /// Creates a layer for the channels of clients. It adds `grpc.client.call.duration` to `registry`.
    ///
    /// A method gets its own label from its first call. For each target, at most 1,000 methods do.
    ///
    /// # Errors
    /// If the name is taken, for example by an earlier call. For several channels, clone the layer.
    pub fn client(registry: &Registry) -> Result<Self, Error> {
        let layer = Self::of(Side::Client { target: Box::default() })?;
        let help = "Duration of the calls that a gRPC client has made.";
        registry.register_all([layer.0.durations.registration(
            registry,
            "grpc.client.call.duration",
            help,
        )])?;
        Ok(layer)
    }

    fn of(side: Side) -> Result<Self, Error> {
        let labels = ["grpc.method", "grpc.status", "grpc.target"];
        let durations = Durations::new(labels, &BOUNDS_IN_MICROSECONDS.map(Duration::from_micros))?;
        let methods = Arc::new(Methods::new(Vec::new()));
        Ok(Self(Arc::new(Settings { durations, methods, side, hooks: Hooks::default() })))
    }

    /// Sets a client's label `grpc.target`, such as `dns:///users:443`. Without it, the label is absent. It has
    /// no effect on a server's layer.
    #[must_use]
    pub fn with_target(mut self, target: impl Into<String>) -> Self {
        let settings = Arc::make_mut(&mut self.0);
        if let Side::Client { target: old } = &mut settings.side {
            *old = target.into().into();
            settings.methods = Arc::new(Methods::new(settings.methods.listed()));
        }
        self
    }

    /// Gives these methods their own labels from the start, so that you see one that has never succeeded. They
    /// do not count towards the limit. A name is `package.Service/Method`, with or without a leading slash.
    ///
    /// # Errors
    /// If a name has another form, or more than 256 bytes.
    pub fn with_methods(
        self,
        methods: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<Self, Error> {
        for path in methods {
            let name = method_of(path.as_ref());
            if !is_method(name) {
                return Err(Error::invalid(
                    "gRPC method",
                    name,
                    "`package.Service/Method`, in at most 256 bytes",
                ));
            }
            self.0.methods.list(name);
        }
        Ok(self)
    }

    /// Replaces the durations at which the histogram has exact counts, and which are its `le` bounds. By default
    /// they are gRPC's 41 bounds, from zero to 100 s. This applies to all clones of the layer.
    ///
    /// # Errors
    /// If the bounds do not rise, if there are more than 128, or if a call has already been recorded.
    pub fn with_bounds(self, bounds: &[Duration]) -> Result<Self, Error> {
        self.0.durations.set_bounds(bounds).map(|()| self)
    }

    /// Measures only the calls for which `filter` returns true.
    ///
    /// ```
    /// use shardmeter::{Registry, middleware::GrpcMetricsLayer};
    ///
    /// let layer = GrpcMetricsLayer::server(&Registry::new())?
    ///     .with_filter(|call| !call.uri.path().starts_with("/grpc.health.v1.Health/"));
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    #[must_use]
    pub fn with_filter(mut self, filter: impl Fn(&Parts) -> bool + Send + Sync + 'static) -> Self {
        Arc::make_mut(&mut self.0).hooks.filter = Some(Arc::new(filter));
        self
    }

    /// Offers each call's duration as an exemplar, as
    /// [`HttpMetricsLayer::with_trace_id`](crate::middleware::HttpMetricsLayer::with_trace_id) does.
    #[must_use]
    pub fn with_trace_id(
        mut self,
        trace_id: impl Fn(&Parts) -> Option<u128> + Send + Sync + 'static,
    ) -> Self {
        Arc::make_mut(&mut self.0).hooks.trace_id = Some(Arc::new(trace_id));
        self
    }

    /// Puts the layer around a service, such as a client's channel. It is tower's `Layer::layer`, without the
    /// need to import that trait.
    pub fn layer<S>(&self, inner: S) -> GrpcMetrics<S> {
        GrpcMetrics::new(inner, per_service(&self.0))
    }
}

impl<S> tower_layer::Layer<S> for GrpcMetricsLayer {
    type Service = GrpcMetrics<S>;

    fn layer(&self, inner: S) -> GrpcMetrics<S> {
        Self::layer(self, inner)
    }
}

impl fmt::Debug for GrpcMetricsLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut layer = f.debug_struct("GrpcMetricsLayer");
        if let Side::Client { target } = &self.0.side {
            layer.field("target", target);
        }
        layer.finish_non_exhaustive()
    }
}
