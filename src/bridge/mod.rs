//! Serving shardmeter's metrics through the library that your service already uses.
//!
//! A bridge puts a whole [`Registry`](crate::Registry) into the other library's scrapes, so you can
//! move one metric at a time. For the opposite direction, see `Endpoint::with_prometheus_registry`.
//! To write a bridge of your own, start from
//! [`Encoder::metrics`](crate::export::prometheus::Encoder::metrics).

#[cfg(feature = "bridge-prometheus")]
pub mod prometheus;
#[cfg(feature = "bridge-prometheus-client")]
pub mod prometheus_client;
