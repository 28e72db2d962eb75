//! The recorder for the `metrics` facade. Users reach it through [`crate::export::metrics`].

mod cache;
mod catalogue;
mod names;
mod recorder;
mod series;
mod versions;

pub use recorder::MetricsRecorder;
