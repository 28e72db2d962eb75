#![doc = include_str!("../README.md")]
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
