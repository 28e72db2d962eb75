//! Labels and scopes as OTLP's attributes, each with its type.

use super::proto::{self, AnyValue, KeyValue, Scalar, attribute};
use crate::family::Schema;
use crate::otel::attributes::{self, AttributeType};
use crate::otel::{OtelScope, SCOPE_LABEL_PREFIX};
use crate::reader::Key;
use crate::registry::Descriptor;
use crate::registry::names::OVERFLOW_LABEL;
use crate::{Error, Metric, Series, WarningKind};

pub(super) fn of_series(series: Series<'_>) -> Vec<KeyValue> {
    let schema = &series.descriptor.schema;
    let label = |(name, value)| attribute(name, of_label(schema, name, value));
    if schema.otel.is_none() {
        return series.labels().map(label).collect();
    }
    let is_replaced = |name| series.own_labels().any(|(own, _)| own == name);
    let constants = registry_labels(series.descriptor).filter(|&(name, _)| !is_replaced(name));
    match &series.point.key {
        Some(key) => constants.map(label).chain(of_key(key)).collect(),
        None => constants.chain(series.own_labels()).map(label).collect(),
    }
}

/// The constant labels of a metric, without those for its scope, which a request has elsewhere.
fn registry_labels(descriptor: &Descriptor) -> impl Iterator<Item = (&str, &str)> {
    let labels = descriptor.scope.labels.iter().map(|(name, value)| (&**name, &**value));
    labels.filter(|(name, _)| !name.starts_with(SCOPE_LABEL_PREFIX))
}

/// Warns of an attribute that only repeats a constant label. Its series looks like one without it.
pub(super) fn repeated_constant(metric: &Metric) -> Option<Error> {
    metric.descriptor.otel_scope()?;
    let is_repeated = |label: &(&str, &str)| {
        metric.series().any(|series| series.own_labels().any(|own| own == *label))
    };
    let (name, _) = registry_labels(&metric.descriptor).find(is_repeated)?;
    let message = format!(
        "its attribute `{name}` has the same value as the registry's constant label, so two of its \
         points may have the same attributes. Move the constant label to the exporter's resource"
    );
    Some(Error::warning(metric.name(), WarningKind::NameCollision, message))
}

/// The message for a scope, still without metrics. `None` stands for this crate's own scope.
pub(super) fn scope_metrics(scope: Option<&OtelScope>) -> proto::ScopeMetrics {
    let own = (env!("CARGO_PKG_NAME"), env!("CARGO_PKG_VERSION"), "");
    let (name, version, schema_url) =
        scope.map_or(own, |it| (&it.name, &it.version, &it.schema_url));
    let attributes = scope.iter().flat_map(|it| of_key(&it.attributes)).collect();
    proto::ScopeMetrics {
        scope: proto::Scope { name: name.into(), version: version.into(), attributes },
        metrics: Vec::new(),
        schema_url: schema_url.into(),
    }
}

/// The value of a label, in the type that OpenTelemetry's conventions give it.
fn of_label(schema: &Schema, name: &str, value: &str) -> Scalar {
    if name == OVERFLOW_LABEL {
        Scalar::Flag(true)
    } else if schema.integer_label.as_deref() == Some(name) {
        typed(value, AttributeType::Integer)
    } else {
        Scalar::Text(value.to_owned())
    }
}

fn of_key(key: &Key) -> impl Iterator<Item = KeyValue> {
    attributes::of(key).map(|it| attribute(it.name, typed(it.text, it.r#type)))
}

/// Text that is not a value of this type stays text.
fn typed(text: &str, r#type: AttributeType) -> Scalar {
    let array = |item_type| {
        let value = |item: &String| AnyValue { value: Some(typed(item, item_type)) };
        let values = attributes::items(text)?.iter().map(value).collect();
        Some(Scalar::Array(proto::ArrayValue { values }))
    };
    let parsed = match r#type {
        AttributeType::String => None,
        AttributeType::Bool => text.parse().ok().map(Scalar::Flag),
        AttributeType::Integer => text.parse().ok().map(Scalar::Integer),
        AttributeType::Double => text.parse().ok().map(Scalar::Double),
        _ => r#type.of_items().and_then(array),
    };
    parsed.unwrap_or_else(|| Scalar::Text(text.to_owned()))
}
