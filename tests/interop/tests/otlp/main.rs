//! The OTLP exporter against a receiver that decodes with the official generated types.

mod api;
mod backends;
mod declared;
mod delivery;
mod grpc;
mod history;
mod http;
mod outages;
mod points;
mod receiver;
mod settings;
mod sizes;
mod units;
