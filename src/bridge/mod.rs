//! Serving shardmeter's metrics through the library that your service already uses.
//!
//! A bridge puts a whole [`Registry`](crate::Registry) into the other library's scrapes, so you can
//! move one metric at a time. Each version of a library has its own module and feature.
//!
//! For the opposite direction, see `Endpoint::with_prometheus_registry`. The recorder for the `metrics`
//! facade is in `export::metrics`. To write a bridge of your own, start from `Encoder::metrics`.

// Each public module names its version of the other crate `host`, and compiles the source in `shared/`.
#![allow(clippy::duplicate_mod, reason = "the same source is compiled for each version")]

#[cfg(feature = "metrics")]
pub(crate) mod metrics;
#[cfg(feature = "bridge-prometheus")]
pub mod prometheus;
#[cfg(feature = "bridge-prometheus-0-13")]
pub mod prometheus_0_13;
#[cfg(feature = "bridge-prometheus-client")]
pub mod prometheus_client;
#[cfg(feature = "bridge-prometheus-client-0-24")]
pub mod prometheus_client_0_24;
#[cfg(feature = "bridge-prometheus-client-0-25")]
pub mod prometheus_client_0_25;
