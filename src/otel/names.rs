//! Prometheus's names for OpenTelemetry's, by the compatibility section of OpenTelemetry's specification.

use super::{OtelMetric, ucum};
use crate::reader::MetricType;
use std::collections::BTreeMap;

/// Turns each run of characters other than ASCII letters and digits into one underscore.
pub(crate) fn cleaned(name: &str) -> String {
    let mut cleaned = String::with_capacity(name.len());
    for c in name.chars() {
        if c.is_ascii_alphanumeric() {
            cleaned.push(c);
        } else if !cleaned.ends_with('_') {
            cleaned.push('_');
        }
    }
    cleaned
}

/// The name with its unit, and without a counter's `_total`.
pub(crate) fn family_name(name: &str, metric_type: MetricType, otel: &OtelMetric) -> String {
    let name = cleaned(name);
    let mut stem = name.trim_end_matches('_');
    if metric_type.is_counter() {
        stem = stem.strip_suffix("_total").unwrap_or(stem);
    }
    let unit = match &*otel.unit {
        "1" if metric_type.is_gauge() && !otel.is_up_down => "ratio".to_owned(),
        code => cleaned(&ucum::in_words(code)).trim_matches('_').to_owned(),
    };
    let has_unit = stem.strip_suffix(&unit).is_some_and(|rest| rest.ends_with('_'));
    if unit.is_empty() || has_unit { stem.to_owned() } else { format!("{stem}_{unit}") }
}

/// Labels sorted by name, without those that are empty. The values of equal names are joined with `;`, in
/// the order in which they are given.
pub(crate) fn joined<'a>(labels: impl Iterator<Item = (String, &'a str)>) -> Vec<(String, String)> {
    let mut values = BTreeMap::<_, Vec<_>>::new();
    for (name, value) in labels.filter(|(_, value)| !value.is_empty()) {
        values.entry(name).or_default().push(value);
    }
    values.into_iter().map(|(name, values)| (name, values.join(";"))).collect()
}
