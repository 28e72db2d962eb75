//! The characters of names, and what they become when exported.

/// The only label of a family's overflow series.
pub(crate) const OVERFLOW_LABEL: &str = "otel.metric.overflow";
pub(super) const SEPARATORS: [char; 4] = ['_', '.', '-', '/'];

/// Converts a valid name to the characters that every Prometheus format accepts.
pub(crate) fn exported(name: &str) -> String {
    exported_chars(name).collect()
}

pub(crate) fn exported_chars(name: &str) -> impl Iterator<Item = char> {
    name.chars().map(|c| if SEPARATORS.contains(&c) { '_' } else { c })
}

/// Whether two checked names are the same once exported.
pub(crate) fn exported_alike(a: &str, b: &str) -> bool {
    let alike = |(a, b)| a == b || (SEPARATORS.contains(&a) && SEPARATORS.contains(&b));
    a.len() == b.len() && a.chars().zip(b.chars()).all(alike)
}
