//! A collector for registries of the `prometheus` crate, version 0.13.
//!
//! ```
//! # use prometheus_0_13 as prometheus;
//! use shardmeter::{Counter, Registry};
//!
//! // A verbatim registry keeps the names that your dashboards use.
//! let registry = Registry::builder().verbatim().build()?;
//! registry.register("jobs", "Jobs done.", Counter::new())?.add(3);
//! prometheus::register(Box::new(shardmeter::bridge::prometheus_0_13::collector(&registry)))?;
//!
//! let text = prometheus::TextEncoder::new().encode_to_string(&prometheus::gather())?;
//! assert!(text.ends_with("jobs 3\n"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#[path = "shared/prometheus.rs"]
mod shared;

pub use shared::{Collector, collector};

use ::prometheus_0_13 as host;
