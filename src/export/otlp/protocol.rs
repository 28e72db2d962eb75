//! The two protocols, and which of them an exporter's settings choose.

use super::OtlpBuilder;
use crate::Error;
use ureq::http::Uri;

/// How an [`OtlpExporter`](super::OtlpExporter) sends its requests. See [`OtlpBuilder::protocol`].
///
/// ```
/// use shardmeter::export::otlp::{OtlpExporter, Protocol};
/// let exporter = OtlpExporter::builder().protocol(Protocol::HttpProtobuf).build()?;
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Protocol {
    /// Protobuf over HTTP, usually on port 4318.
    HttpProtobuf,
    /// gRPC, usually on port 4317.
    #[cfg(feature = "otlp-grpc")]
    Grpc,
}

impl Protocol {
    /// A warning, if the URL's port is usually the other protocol's.
    pub(super) fn doubt_about(self, url: &Uri) -> Option<&'static str> {
        match (self, url.port_u16()?) {
            (Self::HttpProtobuf, 4317) => Some(
                "port 4317 is usually gRPC's, and this exporter uses HTTP. Use port 4318, or the protocol `grpc` \
                 with the feature `otlp-grpc`",
            ),
            #[cfg(feature = "otlp-grpc")]
            (Self::Grpc, 4318) => Some(
                "port 4318 is usually HTTP's, and this exporter uses gRPC. Use port 4317, or the protocol \
                 `http/protobuf`",
            ),
            _ => None,
        }
    }
}

/// An endpoint, by where it was given.
#[derive(Clone)]
pub(super) enum Endpoint {
    Default,
    /// In the variable for all signals.
    Base(String),
    /// In the variable for metrics.
    ForMetrics(String),
    InCode(String),
}

impl Endpoint {
    pub(super) fn text(&self) -> Option<&str> {
        match self {
            Self::Default => None,
            Self::Base(text) | Self::ForMetrics(text) | Self::InCode(text) => Some(text),
        }
    }

    fn for_http(&self) -> String {
        let Self::Base(base) = self else {
            return self.text().unwrap_or("http://localhost:4318/v1/metrics").to_owned();
        };
        // The signal's path goes before any query.
        let (path, rest) = base.split_at(base.find(['?', '#']).unwrap_or(base.len()));
        format!("{}/v1/metrics{rest}", path.trim_end_matches('/'))
    }

    #[cfg(feature = "otlp-grpc")]
    fn for_grpc(&self, insecure: bool) -> String {
        match self.text().unwrap_or("http://localhost:4317") {
            url if url.contains("://") => url.to_owned(),
            address if insecure => format!("http://{address}"),
            address => format!("https://{address}"),
        }
    }
}

#[cfg(feature = "otlp-grpc")]
fn has_path(endpoint: &str) -> bool {
    endpoint
        .split_once("://")
        .map_or(endpoint, |(_, rest)| rest)
        .trim_end_matches('/')
        .contains('/')
}

impl OtlpBuilder {
    /// The protocol, and the whole URL.
    pub(super) fn destination(&self) -> Result<(Protocol, String), Error> {
        let protocol = self.protocol.map_or_else(|| self.protocol_of_environment(), Ok)?;
        let url = match protocol {
            Protocol::HttpProtobuf => self.endpoint.for_http(),
            #[cfg(feature = "otlp-grpc")]
            Protocol::Grpc => self.endpoint.for_grpc(self.insecure),
        };
        Ok((protocol, url))
    }

    fn protocol_of_environment(&self) -> Result<Protocol, Error> {
        let Some((variable, name)) = &self.protocol_variable else {
            return Ok(Protocol::HttpProtobuf);
        };
        let expected = match (*name, &self.endpoint) {
            // A URL with a path is for HTTP. The variable may be meant for the process's other exporters.
            #[cfg(feature = "otlp-grpc")]
            ("grpc", endpoint) if !matches!(endpoint, Endpoint::InCode(url) if has_path(url)) => {
                return Ok(Protocol::Grpc);
            }
            ("http/protobuf", _) | (_, Endpoint::InCode(_)) => return Ok(Protocol::HttpProtobuf),
            ("grpc", _) => {
                format!("http/protobuf in {variable}, or shardmeter's feature `otlp-grpc`")
            }
            _ => format!("http/protobuf or grpc in {variable}"),
        };
        Err(Error::invalid("OTLP protocol", name, expected))
    }
}
