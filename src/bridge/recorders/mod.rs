//! What the recorder for the `metrics` facade and the provider for the OpenTelemetry API share. Both create
//! a family when a library first uses a name, and in both each series names its own labels.

pub(crate) mod cleaning;
pub(crate) mod complaints;
pub(crate) mod options;
pub(crate) mod patterns;
