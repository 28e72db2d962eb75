//! Serving shardmeter's metrics through the library that your service already uses.
//!
//! A bridge puts a whole [`Registry`](crate::Registry) into the other library's scrapes, so you can
//! move one metric at a time. Each version of a library has its own module and feature.
//!
//! The `opentelemetry` modules go the other way: they put what is recorded through that API into a
//! registry. So do `Endpoint::with_prometheus_registry`, and the recorder for the `metrics` facade in
//! `export::metrics`. To write a bridge of your own, start from `Encoder::metrics`.

// Each public module names its version of the other crate `host`, and compiles the source in `shared/`.
#![allow(clippy::duplicate_mod, reason = "the same source is compiled for each version")]

#[cfg(feature = "metrics")]
pub(crate) mod metrics;
#[cfg(feature = "bridge-opentelemetry-0-32")]
pub mod opentelemetry_0_32;
#[cfg(feature = "bridge-opentelemetry-0-33")]
pub mod opentelemetry_0_33;
#[cfg(feature = "_opentelemetry")]
mod otel;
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
#[cfg(feature = "_recorders")]
mod recorders;
