//! Exporting to Prometheus, from any web framework or from the built-in server.
//!
//! ```
//! use shardmeter::export::prometheus::Endpoint;
//! use shardmeter::{Counter, Registry};
//!
//! let registry = Registry::new();
//! registry.register("jobs", "Jobs done.", Counter::new())?.add(3);
//!
//! // In a handler, pass the request's Accept header.
//! let (format, body) = Endpoint::new(&registry).scrape(None);
//! assert_eq!(format.content_type(), "text/plain; version=0.0.4; charset=utf-8");
//! assert!(body.ends_with(b"jobs_total 3\n"));
//! # Ok::<(), shardmeter::Error>(())
//! ```
//!
//! [Exporting to Prometheus](crate::docs::exporting) covers servers, SLO alerts and buckets.

mod encoder;
mod endpoint;
mod exemplars;
#[cfg(feature = "bridge-prometheus")]
mod foreign;
pub(crate) mod model;
pub(crate) mod native;
mod negotiate;
mod numbers;
mod protobuf;
#[cfg(feature = "prometheus-server")]
mod server;
mod text;
mod translate;
#[cfg(feature = "prometheus-server")]
mod unsent;
mod view;

pub use encoder::{Encoder, encode};
pub use endpoint::Endpoint;
pub use model::ExportedValue;
pub use negotiate::Format;
#[cfg(feature = "prometheus-server")]
pub use server::{Server, serve};
pub use view::{ExportedMetric, ExportedSeries};
