//! The settings of a registry.

use super::Registry;
use super::dialect::Dialect;
use super::scope::Scope;
use crate::error::Error;

/// Makes a [`Registry`] whose metrics share a prefix or labels, or keep their names verbatim.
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
    /// Puts `prefix` before every name, with an underscore unless it ends in `_ . - /`.
    pub fn prefix(mut self, prefix: impl Into<String>) -> Self {
        self.scope.prefix = prefix.into();
        self
    }

    /// Adds a label to every series.
    pub fn label(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.scope.labels.push((name.into(), value.into()));
        self
    }

    /// Exports what the `prometheus` crate and `metrics-exporter-prometheus` would, so that
    /// dashboards and alerts need no change.
    ///
    /// - No suffix is added, no value is rescaled, and a prefix is always followed by an underscore.
    /// - Bounds and quantiles are spelt `le="1"`, and a summary without samples has quantiles of 0.
    /// - Names may be of any length and start with `_`, and a metric's may have colons. Only a name
    ///   that is taken already collides.
    /// - A series' own label wins over a constant one.
    /// - Prometheus is offered text 0.0.4 and protobuf, without creation times. OpenMetrics cannot
    ///   say all this.
    /// - The recorder for the `metrics` facade has that exporter's defaults.
    ///
    /// ```
    /// use shardmeter::{Counter, Gauge, Registry};
    ///
    /// let registry = Registry::builder().verbatim().build()?;
    /// registry.register("db:connections", "Open now.", Gauge::new())?;
    /// registry.register("db:connections_total", "Ever opened.", Counter::new())?;
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    pub fn verbatim(mut self) -> Self {
        self.scope.dialect = &Dialect::VERBATIM;
        self
    }

    /// Makes the registry.
    ///
    /// # Errors
    /// If the prefix or a label is invalid, or two labels would be the same once exported.
    pub fn build(self) -> Result<Registry, Error> {
        self.scope.checked().map(Registry::with_scope)
    }
}
