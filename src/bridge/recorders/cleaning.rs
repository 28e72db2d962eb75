//! Turning any text into a name that a registry accepts.

use crate::registry::Scope;

/// Whether names and label values are cleaned as `metrics-exporter-prometheus` cleans them.
pub(crate) fn is_legacy(scope: &Scope) -> bool {
    scope.dialect.facade.legacy_cleaning
}

pub(crate) fn metric_name(scope: &Scope, name: &str) -> String {
    if is_legacy(scope) { legacy(name, "_:") } else { lettered(name, "metric") }
}

#[cfg(feature = "metrics")]
pub(crate) fn label_name(scope: &Scope, name: &str) -> String {
    if is_legacy(scope) { legacy(name, "_") } else { lettered(name, "key") }
}

pub(super) fn keeping(name: &str, marks: &str) -> String {
    name.replace(|c: char| !c.is_ascii_alphanumeric() && !marks.contains(c), "_")
}

/// Cleans a name as `metrics-exporter-prometheus` does, which also turns a leading digit into `_`.
fn legacy(name: &str, marks: &str) -> String {
    match name.strip_prefix(|c: char| c.is_ascii_digit()).or(name.is_empty().then_some("")) {
        Some(rest) => format!("_{}", keeping(rest, marks)),
        None => keeping(name, marks),
    }
}

/// Cleans a name, and puts `word` before it if it does not start with a letter. That keeps `2xx`
/// and `5xx` apart.
fn lettered(name: &str, word: &str) -> String {
    let name = keeping(name, "_.-/");
    match name.chars().next() {
        Some('a'..='z' | 'A'..='Z') => name,
        Some('0'..='9') => format!("{word}_{name}"),
        _ => format!("{word}{name}"),
    }
}
