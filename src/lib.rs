//! Histograms, summaries and counters that many threads record to without waiting, with snapshots
//! whose count, sum, min, max and buckets always agree.
//!
//! ```
//! let latency = shardmeter::Histogram::new();
//! latency.record(1_200);
//! {
//!     let _timer = latency.timer(); // Records nanoseconds when it is dropped.
//! }
//! let interval = latency.collect();
//! assert_eq!(interval.count(), 2);
//! println!("p99 {:?}", interval.quantile(0.99));
//! ```
//!
//! | To | See |
//! |---|---|
//! | Record a distribution | [`Instrument`] for the common methods; [`Histogram`], [`FloatHistogram`], [`ExponentialHistogram`], [`BoundedHistogram`], [`ExplicitHistogram`] and [`Summary`] to make one |
//! | Query it | [`Snapshot`] |
//! | Count, or track a level | [`Counter`], [`FloatCounter`], [`UpDownCounter`], [`Gauge`], [`Info`] |
//! | Read a value at each collection | [`CounterFn`], [`FloatCounterFn`], [`GaugeFn`], [`FamilyFn`] |
//! | Name and label instruments | [`declare!`], [`Registry`], [`Family`], [`EnumFamily`] |
//! | Read them all | [`Collector`], [`Report`], [`Reporter`] |
//!
//! | Feature | Adds |
//! |---|---|
//! | `prometheus`, `prometheus-server` | `export::prometheus`: the encoders, and a server |
//! | `otlp` | `export::otlp` |
//! | `metrics`, `metrics-0-24` | `export::metrics`, a recorder for that facade: version 0.25, and 0.24 too |
//! | `hdrhistogram` | `TryFrom` between [`HistogramSnapshot`] and that crate's histograms |
//! | `serde` | `Serialize` and `Deserialize` for every [`Snapshot`] |
//! | `process` | `process::register`: the standard `process_*` metrics |
//! | `quanta` | A cheaper clock for every [`Timer`] |
//!
//! The `docs` folder of the source has the guides, and the argument for the protocol.

#![deny(unsafe_code)]
#![cfg_attr(docsrs, feature(doc_cfg))]

#[cfg(any(feature = "bridge-prometheus", feature = "bridge-prometheus-client"))]
pub mod bridge;
mod ckms;
mod declare;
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
mod instrument;
pub mod kind;
mod layout;
mod ledger;
mod notices;
#[cfg(feature = "process")]
pub mod process;
mod reader;
mod registry;
mod sample;
mod shard;
mod snapshot;
mod sync;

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
    Collector, Exporter, Metric, Registration, Registry, RegistryBuilder, Report, Reporter,
    ReporterBuilder, Series, Unit,
};
pub use snapshot::{
    BoundedSnapshot, Bucket, ExplicitSnapshot, ExponentialBuckets, ExponentialSnapshot,
    FloatSnapshot, HistogramSnapshot, Snapshot, SummarySnapshot,
};

/// What [`declare!`] and [`label_enum!`] expand to. No part of the API.
#[doc(hidden)]
pub mod __private {
    pub use crate::declare::{make, registration};
    pub use crate::family::{LabelEnum, checked_label};
}

/// Does nothing, and succeeds. Recording runs one locked instruction for a whole batch of samples,
/// so there is too little for the `membarrier` system call to save.
///
/// ```
/// assert_eq!(shardmeter::enable_membarrier(), Ok(()));
/// ```
///
/// # Errors
/// None.
#[cfg(feature = "membarrier")]
pub fn enable_membarrier() -> Result<(), Error> {
    Ok(())
}

// Declared here, as the loom models compile `shard` with atomics that work only inside a model.
#[cfg(test)]
#[path = "shard/kernel_tests.rs"]
mod kernel_tests;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/declaring.md")]
#[doc = include_str!("../docs/exemplars.md")]
#[doc = include_str!("../docs/instruments.md")]
#[doc = include_str!("../docs/labels.md")]
#[doc = include_str!("../docs/load-testing.md")]
#[doc = include_str!("../docs/registry.md")]
#[cfg_attr(feature = "serde", doc = include_str!("../docs/stored-snapshots.md"))]
struct Pages;
