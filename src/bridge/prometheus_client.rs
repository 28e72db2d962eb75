//! A collector for registries of the `prometheus-client` crate, version 0.26.
//!
//! ```
//! use shardmeter::{Histogram, Registry, Unit};
//!
//! let registry = Registry::new();
//! let read = Histogram::new().with_thresholds(&[10_000_000, 250_000_000])?;
//! let read = registry.register_with_unit("read", "Time to read", Unit::Nanoseconds, read)?;
//! let mut theirs = prometheus_client::registry::Registry::default();
//! theirs.register_collector(Box::new(shardmeter::bridge::prometheus_client::collector(&registry)));
//!
//! read.record(5_000_000);
//! let mut text = String::new();
//! prometheus_client::encoding::text::encode(&mut text, &theirs)?;
//! assert!(text.contains("read_seconds_bucket{le=\"0.01\"} 1\n"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#[path = "shared/prometheus_client/native_histogram.rs"]
mod histogram;
#[path = "shared/prometheus_client/mod.rs"]
mod shared;

pub use shared::{Collector, collector};

use ::prometheus_client as host;

/// Whether this version's text encoder escapes label values.
const ESCAPES_LABELS: bool = true;
