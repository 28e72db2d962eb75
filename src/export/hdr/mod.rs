//! HdrHistogram's interval logs.
//!
//! The same feature adds `TryFrom` between a [`HistogramSnapshot`](crate::HistogramSnapshot) and the
//! histograms of the `hdrhistogram` crate.

mod convert;
mod log;

pub use log::IntervalLog;
