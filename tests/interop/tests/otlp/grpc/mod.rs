//! The exporter over gRPC, against tonic's service for the official types.

mod delivery;
#[path = "../outages.rs"]
#[expect(clippy::duplicate_mod, reason = "both protocols pass the same tests")]
mod outages;
pub mod service;
mod settings;

/// What the outage tests need of their protocol.
mod receiver {
    use crate::receiver::{Receiver, Reply};

    pub const UNAVAILABLE: &str = "UNAVAILABLE";
    pub const PROTOCOL: &str = "grpc";

    pub fn start(script: impl IntoIterator<Item = Reply>) -> Receiver {
        Receiver::of(shardmeter::export::otlp::Protocol::Grpc, script, None)
    }
}
