//! The optional features. `tests/interop` proves the exporters against real peers.

#[path = "../common/mod.rs"]
mod common;
#[cfg(any(feature = "metrics", feature = "bridge-opentelemetry-0-33"))]
#[path = "../common/counting.rs"]
mod counting;
#[cfg(feature = "serde")]
#[path = "../common/everything.rs"]
mod everything;
#[cfg(feature = "serde")]
#[path = "../common/retimed.rs"]
mod retimed;

#[cfg(feature = "bridge-prometheus")]
mod bridges;
#[cfg(feature = "prometheus")]
mod buckets;
#[cfg(feature = "prometheus")]
mod exemplars;
#[cfg(feature = "metrics")]
mod facade;
#[cfg(feature = "metrics")]
mod facade_cache;
#[cfg(all(feature = "metrics", feature = "prometheus"))]
mod facade_scrapes;
#[cfg(feature = "hdrhistogram")]
mod hdr;
#[cfg(feature = "serde")]
mod history;
#[cfg(feature = "hdrhistogram")]
mod interval_log;
#[cfg(feature = "prometheus")]
mod last_values;
#[cfg(feature = "bridge-opentelemetry-0-33")]
mod opentelemetry;
#[cfg(all(feature = "otlp", not(feature = "otlp-grpc")))]
mod otlp_alone;
#[cfg(feature = "prometheus")]
mod prometheus;
#[cfg(feature = "prometheus-server")]
mod server;
#[cfg(feature = "serde")]
mod stored;
#[cfg(feature = "serde")]
mod stored_chains;
#[cfg(feature = "serde")]
mod stored_reports;
#[cfg(feature = "prometheus")]
mod verbatim;

#[cfg(any(feature = "metrics", feature = "bridge-opentelemetry-0-33"))]
#[global_allocator]
static ALLOCATOR: counting::Counting = counting::Counting;
