//! What a metric from the OpenTelemetry API has that others lack: an instrumentation scope, a unit in
//! UCUM's notation, and attributes with types.
//!
//! Any build can read a stored report with such metrics, so this does not depend on the bridge's features.

#![cfg_attr(
    not(all(
        feature = "_opentelemetry",
        feature = "otlp",
        feature = "prometheus",
        feature = "serde"
    )),
    allow(dead_code, reason = "the bridge and the exporters each use a part")
)]

pub(crate) mod attributes;
pub(crate) mod names;
pub(crate) mod ucum;

use crate::reader::Key;
use std::sync::Arc;

/// What the name of each label that describes a scope begins with.
pub(crate) const SCOPE_LABEL_PREFIX: &str = "otel_scope_";

#[derive(Debug, PartialEq)]
pub(crate) struct OtelMetric {
    pub(crate) scope: Arc<OtelScope>,
    /// As the instrument gave it. It may be empty.
    pub(crate) unit: String,
    /// Whether it is an up-down counter. For one of `f64` values, the metric's type is only `Gauge`.
    pub(crate) is_up_down: bool,
}

/// The library that a metric comes from. A part that it did not give is empty.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct OtelScope {
    pub(crate) name: String,
    pub(crate) version: String,
    pub(crate) schema_url: String,
    /// See [`attributes`].
    pub(crate) attributes: Key,
}

impl OtelScope {
    /// The constant labels of its metrics, as OpenTelemetry specifies them for Prometheus.
    pub(crate) fn labels(&self) -> Vec<(String, String)> {
        let fixed =
            [("name", &*self.name), ("version", &self.version), ("schema_url", &self.schema_url)];
        let attributes =
            attributes::of(&self.attributes).map(|it| (names::cleaned(it.name), it.text));
        let attributes = attributes.filter(|(name, _)| fixed.iter().all(|(own, _)| own != name));
        let all = fixed.into_iter().map(|(name, text)| (name.to_owned(), text)).chain(attributes);
        names::joined(all.map(|(name, text)| (format!("{SCOPE_LABEL_PREFIX}{name}"), text)))
    }
}
