//! The settings of a registry.

use super::Registry;
use super::dialect::Dialect;
use super::scope::Scope;
use crate::error::Error;

/// Creates a [`Registry`] with a prefix, constant labels or verbatim names.
///
/// ```
/// use shardmeter::{Gauge, Registry, Temporality};
///
/// let registry = Registry::builder().prefix("shop").label("region", "eu").build()?;
/// registry.register("carts", "Open carts.", Gauge::new())?;
/// let report = registry.collector(Temporality::Cumulative).collect();
/// assert_eq!(report.metrics()[0].name(), "shop_carts");
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct RegistryBuilder {
    scope: Scope,
}

impl RegistryBuilder {
    /// Puts `prefix` before every metric's name. An underscore is added after it, unless it already
    /// ends in one of `_ . - /`.
    pub fn prefix(mut self, prefix: impl Into<String>) -> Self {
        self.scope.prefix = prefix.into();
        self
    }

    /// Adds a label to every series.
    pub fn label(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.scope.labels.push((name.into(), value.into()));
        self
    }

    /// Makes the registry export what `prometheus` and `metrics-exporter-prometheus` would, so that
    /// your dashboards and alerts need no change. See
    /// [Migrating](crate::docs::migrating#verbatim-registries).
    ///
    /// ```
    /// use shardmeter::{Counter, Gauge, Registry};
    ///
    /// let registry = Registry::builder().verbatim().build()?;
    /// registry.register("db:connections", "Open now.", Gauge::new())?;
    /// registry.register("db:connections_total", "Ever opened.", Counter::new())?;
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    ///
    /// Compared with a default registry:
    ///
    /// - No unit and no `_total` is added to a name, and a prefix is always followed by an underscore.
    /// - A time is converted only if [its name gives another unit](crate::Unit) than the registered
    ///   one.
    /// - Bounds and quantiles are spelt `le="1"`, and a summary without samples has quantiles of 0.
    /// - Names may have any length and start with `_`, and metric names may contain colons. A name
    ///   collides only with the same name.
    /// - A series' own label replaces a constant label of the same name.
    /// - A family has no series limit unless you set one, and a handle does not keep a removed series
    ///   in scrapes.
    /// - Prometheus is offered the text and protobuf formats, without creation times. OpenMetrics
    ///   cannot express such names.
    /// - The recorder for the `metrics` facade has the defaults of `metrics-exporter-prometheus`.
    pub fn verbatim(mut self) -> Self {
        self.scope.dialect = &Dialect::VERBATIM;
        self
    }

    /// Creates the registry.
    ///
    /// # Errors
    /// If the prefix or a label is invalid, or two labels would have the same name once exported.
    pub fn build(self) -> Result<Registry, Error> {
        self.scope.checked().map(Registry::with_scope)
    }
}
