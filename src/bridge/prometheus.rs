//! A collector for registries of the `prometheus` crate, version 0.14.
//!
//! ```
//! use shardmeter::{Histogram, Registry, Unit};
//!
//! // A verbatim registry keeps the names that your dashboards use.
//! let registry = Registry::builder().verbatim().build()?;
//! let read = Histogram::new().with_thresholds(&[10_000_000, 250_000_000])?;
//! let read = registry.register_with_unit("read_seconds", "Time to read.", Unit::Nanoseconds, read)?;
//! prometheus::register(Box::new(shardmeter::bridge::prometheus::collector(&registry)))?;
//!
//! read.record(5_000_000);
//! let text = prometheus::TextEncoder::new().encode_to_string(&prometheus::gather())?;
//! assert!(text.contains("read_seconds_bucket{le=\"0.01\"} 1\n"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! An error handler that counts in a lazily registered metric has to
//! [avoid a deadlock](Collector#deadlock-on-lazily-registered-metrics):
//!
//! ```
//! use prometheus::{IntCounter, register_int_counter};
//! use shardmeter::{GaugeFn, Registry, bridge};
//! use std::sync::LazyLock;
//!
//! static ERRORS: LazyLock<IntCounter> =
//!     LazyLock::new(|| register_int_counter!("scrape_errors", "Errors in scrapes.").unwrap());
//!
//! let registry = Registry::new();
//! registry.register("heat", "The sensor's reading.", GaugeFn::new(|| panic!("no sensor")))?;
//! LazyLock::force(&ERRORS); // Without this line, `gather()` would never return.
//! let collector = bridge::prometheus::collector(&registry).on_error(|_| ERRORS.inc());
//! prometheus::register(Box::new(collector))?;
//!
//! prometheus::gather();
//! assert_eq!(ERRORS.get(), 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#[path = "shared/prometheus.rs"]
mod shared;

pub use shared::{Collector, collector};

use ::prometheus as host;
