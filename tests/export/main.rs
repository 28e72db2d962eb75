//! The optional features. `tests/interop` proves the exporters against real peers.

#[path = "../common/mod.rs"]
mod common;

#[cfg(feature = "metrics")]
mod facade;
#[cfg(feature = "hdrhistogram")]
mod hdr;
#[cfg(feature = "prometheus")]
mod prometheus;
#[cfg(feature = "prometheus-server")]
mod server;
#[cfg(feature = "serde")]
mod stored;
