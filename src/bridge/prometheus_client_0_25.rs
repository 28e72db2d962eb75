//! A collector for registries of the `prometheus-client` crate, version 0.25.
//!
//! ```
//! # use prometheus_client_0_25 as prometheus_client;
//! use shardmeter::{Counter, Registry, bridge};
//!
//! let registry = Registry::new();
//! registry.register("jobs", "Jobs done", Counter::new())?.add(3);
//! let mut theirs = prometheus_client::registry::Registry::default();
//! theirs.register_collector(Box::new(bridge::prometheus_client_0_25::collector(&registry)));
//!
//! let mut text = String::new();
//! prometheus_client::encoding::text::encode(&mut text, &theirs)?;
//! assert!(text.contains("jobs_total 3\n"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#[path = "shared/prometheus_client/native_histogram.rs"]
mod histogram;
#[path = "shared/prometheus_client/mod.rs"]
mod shared;

pub use shared::{Collector, collector};

use ::prometheus_client_0_25 as host;

/// Whether this version's text encoder escapes label values.
const ESCAPES_LABELS: bool = true;
