//! The labels and the layer for HTTP servers.

mod active;
mod layer;
mod request;

pub use layer::HttpMetricsLayer;
pub(super) use layer::Settings;
pub(super) use request::Request;
