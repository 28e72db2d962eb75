//! A `MeterProvider` for version 0.33 of the `opentelemetry` crate.
//!
//! ```
//! # use opentelemetry_0_33 as opentelemetry;
//! use opentelemetry::{KeyValue, global};
//! use shardmeter::{Counter, Registry, Temporality, bridge};
//!
//! let registry = Registry::new();
//! global::set_meter_provider(bridge::opentelemetry_0_33::meter_provider(&registry));
//!
//! let jobs = global::meter("mailer").u64_counter("jobs").build();
//! jobs.add(3, &[KeyValue::new("queue", "mail")]);
//! let report = registry.collector(Temporality::Cumulative).collect();
//! assert_eq!(report.get::<Counter>("jobs", &[("queue", "mail")]), Some(&3));
//! ```
//!
//! See [The OpenTelemetry API](crate::docs::opentelemetry).

#[path = "shared/opentelemetry.rs"]
mod shared;

pub use super::otel::{MeterProvider, meter_provider};

use ::opentelemetry_0_33 as host;
