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
//! | Count, or track a level | [`Counter`], [`FloatCounter`], [`Gauge`], [`CounterFn`], [`GaugeFn`] |
//! | Name and label instruments | [`Registry`], [`Family`] |
//! | Read them all | [`Collector`], [`Report`], [`Reporter`] |
//!
//! | Feature | Adds |
//! |---|---|
//! | `prometheus`, `prometheus-server` | `export::prometheus`: the encoders, and a server |
//! | `otlp` | `export::otlp` |
//! | `metrics` | `export::metrics`, a recorder for that facade |
//! | `hdrhistogram` | `TryFrom` between [`HistogramSnapshot`] and that crate's histograms |
//! | `serde` | `Serialize` and `Deserialize` for every [`Snapshot`] |
//! | `membarrier` | `enable_membarrier`, for recording without a locked instruction on Linux |
//! | `quanta` | A cheaper clock for every [`Timer`] |
//!
//! The `docs` folder of the source has the guides, and the argument for the protocol.

#![deny(unsafe_code)]
#![cfg_attr(docsrs, feature(doc_cfg))]

mod ckms;
mod error;
#[cfg(any(
    feature = "prometheus",
    feature = "otlp",
    feature = "metrics",
    feature = "hdrhistogram",
    feature = "serde"
))]
pub mod export;
mod instrument;
pub mod kind;
mod layout;
mod registry;
mod sample;
#[expect(unsafe_code, reason = "the protocols live here")]
mod shard;
mod snapshot;
mod sync;

pub use ckms::{ManualClock, RankedValue, Sketch, Window};
pub use error::Error;
pub use instrument::{
    BoundedHistogram, Counter, CounterFn, ExplicitHistogram, ExponentialHistogram, FloatCounter,
    FloatHistogram, Gauge, GaugeFn, Histogram, Instrument, Recorder, Summary, Timed, Timer,
};
pub use layout::Scale;
pub use registry::{
    Collector, Exporter, Family, HistogramView, Meter, Metric, MetricType, Register, Registry,
    RegistryBuilder, Report, Reporter, ReporterBuilder, Series, SeriesRef, Unit, Value,
};
pub use shard::Temporality;
pub use snapshot::{
    BoundedSnapshot, Bucket, ExplicitSnapshot, ExponentialBuckets, ExponentialSnapshot,
    FloatSnapshot, HistogramSnapshot, Snapshot, SummarySnapshot,
};
#[cfg(feature = "membarrier")]
pub use sync::asymmetric::enable_membarrier;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/registry.md")]
#[cfg_attr(feature = "serde", doc = include_str!("../docs/stored-snapshots.md"))]
struct Pages;
