//! The labels and the layer for gRPC servers and clients.

mod call;
mod layer;
mod methods;

pub(super) use call::Call;
pub use layer::GrpcMetricsLayer;
pub(super) use layer::Settings;
