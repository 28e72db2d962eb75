//! A tower layer that measures the requests of an HTTP server, such as one built on axum, tonic or
//! hyper.
//!
//! [HTTP services](crate::docs::http) lists the metrics and their labels, and has an example for each
//! framework.

mod active;
mod body;
mod layer;
mod measurement;
mod service;

pub use body::ResponseBody;
pub use layer::HttpMetricsLayer;
pub use service::{HttpMetrics, ResponseFuture};
