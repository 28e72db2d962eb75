//! Choosing a format from an `Accept` header.

use crate::Error;
use crate::registry::Scope;

/// A header longer than this is treated as absent.
const LONGEST_HEADER: usize = 8192;

/// One of Prometheus's exposition formats.
///
/// ```
/// use shardmeter::export::prometheus::Format;
///
/// let accept = "text/plain;q=0.3, application/openmetrics-text;version=1.0.0;q=0.6";
/// assert_eq!(Format::negotiate(Some(accept)), Format::OpenMetrics);
/// assert_eq!(Format::negotiate(None), Format::Text);
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// The text format, version 0.0.4.
    Text,
    /// OpenMetrics 1.0.
    OpenMetrics,
    /// Delimited protobuf: the only one that carries native histograms.
    Protobuf,
}

impl Format {
    pub(super) const ALL: &[Self] = &[Self::Text, Self::OpenMetrics, Self::Protobuf];

    /// Chooses the format that an `Accept` header prefers. Among formats with the same `q`, the first
    /// wins. The result is [`Text`](Self::Text) if the header is absent, names no known format, or is
    /// longer than 8,192 bytes.
    pub fn negotiate(accept: Option<&str>) -> Self {
        Self::choose(accept, Self::ALL)
    }

    /// As [`negotiate`](Self::negotiate), among `offered`, whose first is the default.
    pub(super) fn choose(accept: Option<&str>, offered: &[Self]) -> Self {
        let wishes = entries(accept.unwrap_or_default())
            .filter_map(|entry| Some((entry.format()?, entry.q)))
            .filter(|(format, _)| offered.contains(format));
        wishes.fold((offered[0], 0.0), |best, wish| if wish.1 > best.1 { wish } else { best }).0
    }

    /// Whether it can carry the metrics of a registry with this scope.
    pub(super) fn check(self, scope: &Scope) -> Result<(), Error> {
        match self {
            Self::OpenMetrics if !scope.dialect.open_metrics => {
                Err(Error::invalid("format", self, "Text or Protobuf, for a verbatim registry"))
            }
            _ => Ok(()),
        }
    }

    /// The value of the response's `Content-Type` header.
    pub fn content_type(self) -> &'static str {
        match self {
            Self::Text => "text/plain; version=0.0.4; charset=utf-8",
            Self::OpenMetrics => {
                "application/openmetrics-text; version=1.0.0; charset=utf-8; escaping=underscores"
            }
            Self::Protobuf => {
                "application/vnd.google.protobuf; proto=io.prometheus.client.MetricFamily; \
                 encoding=delimited"
            }
        }
    }
}

/// Whether an `Accept-Encoding` header offers gzip.
#[cfg(feature = "prometheus-server")]
pub(super) fn accepts_gzip(header: &str) -> bool {
    let named = |name: &str| entries(header).find(|entry| entry.name.eq_ignore_ascii_case(name));
    named("gzip").or_else(|| named("*")).is_some_and(|entry| entry.q > 0.0)
}

/// One element of a list such as `a;x=1;q=0.5, b`.
struct Entry<'a> {
    name: &'a str,
    text: &'a str,
    /// The entry's weight. It is zero, which means a refusal, if it is malformed.
    q: f32,
}

/// Splits at each `separator` that is outside quotes.
fn split(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let mut quoted = false;
    let mut escaped = false;
    let is_separator = move |c: char| {
        quoted ^= c == '"' && !escaped;
        escaped = quoted && c == '\\' && !escaped;
        c == separator && !quoted
    };
    text.split(is_separator).map(str::trim)
}

fn entries(header: &str) -> impl Iterator<Item = Entry<'_>> {
    split(if header.len() > LONGEST_HEADER { "" } else { header }, ',').map(|text| {
        let mut entry = Entry { name: split(text, ';').next().unwrap_or_default(), text, q: 1.0 };
        if let Some(q) = entry.parameter("q") {
            entry.q = q.parse().ok().filter(|q| (0.0..=1.0).contains(q)).unwrap_or(0.0);
        }
        entry
    })
}

impl<'a> Entry<'a> {
    fn parameter(&self, wanted: &str) -> Option<&'a str> {
        let mut parameters = split(self.text, ';').skip(1).filter_map(|text| text.split_once('='));
        let (_, value) = parameters.find(|(name, _)| name.trim().eq_ignore_ascii_case(wanted))?;
        Some(value.trim().trim_matches('"'))
    }

    fn format(&self) -> Option<Format> {
        match (self.name.to_ascii_lowercase().as_str(), self.parameter("version")) {
            ("text/plain", None | Some("0.0.4")) | ("text/*" | "*/*", _) => Some(Format::Text),
            ("application/openmetrics-text", None | Some("1.0.0")) => Some(Format::OpenMetrics),
            ("application/vnd.google.protobuf", _) => {
                let proto = self.parameter("proto")? == "io.prometheus.client.MetricFamily";
                (proto && self.parameter("encoding")? == "delimited").then_some(Format::Protobuf)
            }
            _ => None,
        }
    }
}
