//! The characters of names, and what they become when exported.

/// The only label of a family's overflow series.
pub(crate) const OVERFLOW_LABEL: &str = "otel.metric.overflow";
pub(super) const SEPARATORS: [char; 4] = ['_', '.', '-', '/'];

/// Converts a valid name to the characters that every Prometheus format accepts.
pub(crate) fn exported(name: &str) -> String {
    exported_chars(name).collect()
}

/// Appends what [`exported`] returns.
#[cfg(feature = "prometheus")]
#[inline]
pub(crate) fn push_exported(out: &mut String, name: &str) {
    let changes = |byte: u8| byte != b'_' && SEPARATORS.contains(&byte.into());
    if name.bytes().any(changes) {
        out.extend(exported_chars(name));
    } else {
        out.push_str(name);
    }
}

pub(crate) fn exported_chars(name: &str) -> impl Iterator<Item = char> {
    name.chars().map(|c| if SEPARATORS.contains(&c) { '_' } else { c })
}

/// Whether two checked names are the same once exported.
pub(crate) fn exported_alike(a: &str, b: &str) -> bool {
    let alike = |(a, b)| a == b || (SEPARATORS.contains(&a) && SEPARATORS.contains(&b));
    a.len() == b.len() && a.chars().zip(b.chars()).all(alike)
}
