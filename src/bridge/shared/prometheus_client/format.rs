//! Finding out which format the host's encoder writes.

use super::histogram::PROTOBUF_DETAILS;
use super::host::encoding::DescriptorEncoder;
use crate::export::prometheus::model::Details;
use std::fmt::{self, Write};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Format {
    Text,
    OpenMetricsText,
    OpenMetricsProtobuf,
    /// Prometheus's protobuf format, or one that is unknown.
    Other,
}

impl Format {
    /// Only the encoder's `Debug` output tells, by the name of a variant at its start.
    pub(super) fn of(encoder: &DescriptorEncoder<'_>) -> Self {
        let mut start = Start(String::new());
        let _ = write!(start, "{encoder:?}");
        match start.0.split('(').nth(1) {
            Some("PrometheusText") => Self::Text,
            Some("Text") => Self::OpenMetricsText,
            Some("Protobuf") => Self::OpenMetricsProtobuf,
            _ => Self::Other,
        }
    }

    /// What the format has a place for. Native buckets take far longer to compute than all the rest,
    /// and text has no use for them.
    pub(super) fn details(self) -> Details {
        match self {
            Self::Text => Details::None,
            Self::OpenMetricsText => Details::OpenMetrics,
            Self::OpenMetricsProtobuf | Self::Other => PROTOBUF_DETAILS,
        }
    }

    pub(super) fn is_open_metrics(self) -> bool {
        matches!(self, Self::OpenMetricsText | Self::OpenMetricsProtobuf)
    }
}

/// Stops the formatting after its first bytes. A protobuf encoder would go on to print all that it has
/// encoded so far.
struct Start(String);

impl Write for Start {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.0.push_str(text);
        if self.0.len() < 48 { Ok(()) } else { Err(fmt::Error) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn formatting_stops_after_the_first_bytes() {
        let mut start = Start(String::new());
        assert!(write!(start, "{:?}", vec![0; 100_000]).is_err());
        assert!(start.0.len() < 64);
    }
}
