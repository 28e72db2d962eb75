//! Histograms and the summary, used alone.

#[path = "../common/mod.rs"]
mod common;

mod bounded;
mod data;
mod explicit;
mod exponential;
mod float;
mod integer;
mod load;
mod promises;
mod summary;
mod thresholds;
