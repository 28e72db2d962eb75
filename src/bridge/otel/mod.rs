//! The provider for the OpenTelemetry API, apart from the types of any one version of it.

mod attributes;
mod catalogue;
mod instruments;
mod observable;
mod provider;

pub(super) use attributes::{Attribute, Listed, Spelled, Value};
pub(super) use catalogue::{Description, Kind, ScopedMeter};
pub(super) use instruments::Synchronous;
pub(super) use observable::{Callback, Observer};
pub use provider::{MeterProvider, meter_provider};
