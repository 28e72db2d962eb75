//! Histograms, summaries and counters for hot server loops.
//!
//! Many threads record without waiting for each other or for a reader. Every snapshot still has a
//! count, sum, minimum and maximum that agree with its buckets.
//!
//! # Record a histogram
//!
//! A [`Histogram`] takes any `u64`, and needs no configuration. Share it between threads by
//! reference, or by cloning it.
//!
//! ```
//! let latency = shardmeter::Histogram::new();
//! latency.record(1_200);
//! {
//!     let _timer = latency.timer(); // Records nanoseconds when it is dropped.
//! }
//! let interval = latency.collect(); // Takes the samples, and resets the histogram.
//! assert_eq!(interval.count(), 2);
//! println!("p99 is {:?}", interval.quantile(0.99));
//! ```
//!
//! # Add a name and labels
//!
//! A [`Family`] has one histogram for each combination of label values, and a [`Registry`] gives it
//! a name.
//!
//! ```
//! use shardmeter::{Family, Histogram, Registry, Unit};
//!
//! let registry = Registry::new();
//! let family = Family::new(["route", "status"], Histogram::new);
//! let latency = registry.register_with_unit("latency", "Time to answer.", Unit::Nanoseconds, family)?;
//! latency.with(("/users", 200)).record(5_000_000);
//! # Ok::<(), shardmeter::Error>(())
//! ```
//!
//! # Let Prometheus scrape it
//!
//! With the feature `prometheus`, an `Endpoint` returns the body for your `/metrics` handler. With
//! `prometheus-server`, `serve(&registry, address)` runs a server for you.
//!
//! ```
//! # #[cfg(feature = "prometheus")] {
//! # use shardmeter::{Family, Histogram, Registry, Unit};
//! # let registry = Registry::new();
//! # let family = Family::new(["route", "status"], Histogram::new);
//! # let latency = registry.register_with_unit("latency", "Time to answer.", Unit::Nanoseconds, family)?;
//! # latency.with(("/users", 200)).record(5_000_000);
//! let endpoint = shardmeter::export::prometheus::Endpoint::new(&registry);
//! let (_format, body) = endpoint.scrape(None);
//! let text = String::from_utf8_lossy(&body);
//! assert!(text.contains(r#"latency_seconds_sum{route="/users",status="200"} 0.005"#));
//! # }
//! # Ok::<(), shardmeter::Error>(())
//! ```
//!
//! # Where to go next
//!
//! [The manual](docs) starts with [a guide](docs::guide) to a complete service. No
//! [Cargo feature](docs::features) is on by default.
//!
//! | To | See |
//! |---|---|
//! | Record a distribution | [`Instrument`] for the methods, and [Choosing a histogram](docs::instruments) |
//! | Get quantiles | [`Snapshot`] |
//! | Get rates, or ask about the last minute | [`Report`], [`History`], and [Rates and recent history](docs::intervals) |
//! | Count events | [`Counter`], [`FloatCounter`] |
//! | Track a value that goes up and down | [`Gauge`], [`IntGauge`], [`UpDownCounter`] |
//! | Read a value at each scrape | [`GaugeFn`], [`CounterFn`], [`FloatCounterFn`], [`FamilyFn`] |
//! | Add labels | [`Family`], [`EnumFamily`], [`Info`], and [Labels](docs::labels) |
//! | Define many metrics | [`declare!`] |
//! | Measure requests | [HTTP services](docs::http), [gRPC services](docs::grpc) |
//! | Export | [Prometheus](docs::exporting), [OpenTelemetry](docs::otlp), or your own [`Exporter`] |
//! | Keep your current metrics library | [Migrating](docs::migrating) |

#![deny(unsafe_code)]
#![cfg_attr(docsrs, feature(doc_cfg))]

// First, so that rustdoc lists its queries before the printing methods in `format`.
mod snapshot;

#[cfg(any(
    feature = "bridge-prometheus",
    feature = "bridge-prometheus-0-13",
    feature = "bridge-prometheus-client",
    feature = "bridge-prometheus-client-0-24",
    feature = "bridge-prometheus-client-0-25",
    feature = "_recorders"
))]
pub mod bridge;
mod ckms;
mod compat;
#[expect(unsafe_code, reason = "a reference count that a series shares with its instrument")]
mod counted;
mod declare;
#[cfg(all(doc, not(doctest)))]
pub mod docs;
mod error;
mod exemplars;
#[cfg(any(
    feature = "prometheus",
    feature = "otlp",
    feature = "metrics",
    feature = "hdrhistogram",
    feature = "serde"
))]
pub mod export;
mod family;
mod format;
#[cfg(any(feature = "tower", feature = "otlp-grpc"))]
mod grpc_status;
mod instrument;
pub mod kind;
mod layout;
#[cfg(feature = "tower")]
pub mod middleware;
mod notices;
mod otel;
#[cfg(feature = "process")]
pub mod process;
mod reader;
mod registry;
mod sample;
mod shard;
mod sort;
mod sync;
#[cfg(feature = "tokio")]
pub mod tokio_runtime;
mod word;

pub use ckms::{ManualClock, RankedValue, Sketch, Window};
pub use error::Error;
pub use exemplars::Exemplar;
pub use family::{
    DisplayLabel, EnumFamily, EnumLabels, Family, FamilyFn, Info, LabelValue, LabelValues, Meter,
    Observable, Readings, Register, SeriesRef,
};
pub use instrument::{
    BoundedHistogram, Counter, CounterFn, ExplicitHistogram, ExponentialHistogram, FloatCounter,
    FloatCounterFn, FloatHistogram, Gauge, GaugeFn, Histogram, Instrument, IntGauge, Recorder,
    Summary, Timed, Timer, Tracked, UpDownCounter, UpDownGuard,
};
pub use layout::Scale;
pub use notices::WarningKind;
pub use reader::{HistogramView, MetricType, Temporality, Value};
pub use registry::{
    Collector, Exporter, History, Metric, Registration, Registry, RegistryBuilder, Report,
    Reporter, ReporterBuilder, Series, Unit,
};
pub use snapshot::{
    BoundedSnapshot, Bucket, ExplicitSnapshot, ExponentialBuckets, ExponentialSnapshot,
    FloatSnapshot, HistogramSnapshot, Snapshot, SummarySnapshot,
};

/// What [`declare!`] and [`label_enum!`] expand to. It is not part of the API.
#[doc(hidden)]
pub mod __private {
    pub use crate::declare::{make, registration};
    pub use crate::family::{LabelEnum, checked_label};
}

/// Does nothing, and always succeeds.
#[cfg(feature = "membarrier")]
#[deprecated(since = "0.1.1", note = "it does nothing, so remove the call")]
#[doc(hidden)]
pub fn enable_membarrier() -> Result<(), Error> {
    Ok(())
}

// Declared here, as the loom models compile `shard` with atomics that work only inside a model.
#[cfg(test)]
#[path = "shard/kernel_tests.rs"]
mod kernel_tests;

// The other pages with Rust code need further crates, so `tests/interop` compiles them.
#[cfg(doctest)]
#[cfg_attr(feature = "prometheus", doc = include_str!("../README.md"))]
#[doc = include_str!("../docs/declaring.md")]
#[doc = include_str!("../docs/exemplars.md")]
#[doc = include_str!("../docs/instruments.md")]
#[doc = include_str!("../docs/labels.md")]
#[doc = include_str!("../docs/load-testing.md")]
#[doc = include_str!("../docs/registry.md")]
#[doc = include_str!("../docs/summary.md")]
#[cfg_attr(feature = "serde", doc = include_str!("../docs/intervals.md"))]
#[cfg_attr(feature = "serde", doc = include_str!("../docs/stored-snapshots.md"))]
struct Pages;
