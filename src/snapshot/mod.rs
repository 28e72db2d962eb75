//! Immutable results. Only these answer queries.

// Rustdoc lists methods in the order of their modules, so `basics` must come first.
mod basics;
mod bins;
mod bounded;
mod counts;
mod exponential;
mod line;
mod places;
mod shape;
mod signed;
mod since;
mod sparse;
mod stats;
mod summary;
mod thresholds;
mod types;

pub(crate) use bins::Bins;
pub use bins::Bucket;
#[cfg(any(feature = "prometheus", feature = "otlp"))]
pub(crate) use bins::count_under;
pub(crate) use counts::join_neighbours;
pub use exponential::ExponentialBuckets;
pub(crate) use exponential::ExponentialData;
pub(crate) use line::Rounded;
#[cfg(any(feature = "prometheus", feature = "otlp"))]
pub(crate) use places::place_of;
pub(crate) use shape::Shape;
pub(crate) use signed::{KnownIndexes, SignedBuckets};
pub(crate) use sparse::Sparse;
pub(crate) use stats::Stats;
#[cfg(feature = "serde")]
pub(crate) use stats::SumErrors;
pub(crate) use summary::SummaryData;
#[cfg(feature = "serde")]
pub(crate) use thresholds::MOST_THRESHOLDS;
pub(crate) use thresholds::Thresholds;
pub(crate) use types::{Addition, Origin};
pub use types::{
    BoundedSnapshot, ExplicitSnapshot, ExponentialSnapshot, FloatSnapshot, HistogramSnapshot,
    Snapshot, SummarySnapshot,
};
