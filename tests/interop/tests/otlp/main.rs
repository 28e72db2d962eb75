//! The OTLP exporter against a receiver that decodes with the official generated types.

mod delivery;
mod points;
mod receiver;
mod settings;
