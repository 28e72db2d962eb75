//! Getting samples out of the process, and in from other libraries. Each part has its feature.

#[cfg(any(feature = "prometheus", feature = "otlp"))]
mod bounds;
#[cfg(any(feature = "prometheus", feature = "otlp"))]
mod buckets;
#[cfg(feature = "hdrhistogram")]
pub mod hdr;
#[cfg(feature = "metrics")]
pub mod metrics;
#[cfg(feature = "otlp")]
pub mod otlp;
#[cfg(feature = "prometheus")]
pub mod prometheus;
#[cfg(feature = "serde")]
mod serde;

#[cfg(any(feature = "prometheus-server", feature = "otlp"))]
fn gzip(body: &[u8]) -> std::io::Result<Vec<u8>> {
    use std::io::Write;
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(body)?;
    encoder.finish()
}

#[cfg(any(feature = "prometheus", feature = "otlp", feature = "hdrhistogram"))]
fn since_epoch(time: std::time::SystemTime) -> std::time::Duration {
    time.duration_since(std::time::UNIX_EPOCH).unwrap_or_default()
}
