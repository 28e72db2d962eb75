//! A recorder for the [`metrics`] facade.
//!
//! ```
//! use shardmeter::{Counter, Registry, Temporality};
//!
//! let registry = Registry::new();
//! shardmeter::export::metrics::install(&registry)?;
//!
//! metrics::counter!("jobs", "queue" => "mail").increment(2);
//! let report = registry.collector(Temporality::Cumulative).collect();
//! assert_eq!(report.get::<Counter>("jobs", &[("queue", "mail")]), Some(&2));
//! # Ok::<(), shardmeter::Error>(())
//! ```

mod cache;
mod catalogue;
mod complaints;
mod names;
mod patterns;
mod recorder;
mod series;
mod versions;

pub use recorder::MetricsRecorder;

use crate::{Error, Registry};

/// Installs a default [`MetricsRecorder`] for `registry` as the process's global recorder.
///
/// # Errors
/// If the process already has a recorder.
pub fn install(registry: &Registry) -> Result<(), Error> {
    MetricsRecorder::new(registry).install()
}
