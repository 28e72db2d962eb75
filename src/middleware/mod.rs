//! Tower layers that measure the requests of an HTTP server, and the calls of a gRPC server or client.
//!
//! [HTTP services](crate::docs::http) and [gRPC services](crate::docs::grpc) list the metrics and their labels,
//! and have examples for axum, hyper and tonic.

mod body;
mod common;
mod grpc;
mod http;
mod measurement;
mod service;

pub use body::ResponseBody;
pub use grpc::GrpcMetricsLayer;
pub use http::HttpMetricsLayer;
pub use service::{GrpcMetrics, HttpMetrics, ResponseFuture};
