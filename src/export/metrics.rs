//! A recorder for the [`metrics`] facade.
//!
//! Versions 0.24 and 0.25 of the facade each have their own global recorder, and silently drop what is
//! recorded without one. With the feature `metrics-0-24`, this serves both:
//!
//! ```
//! # #[cfg(feature = "metrics-0-24")] {
//! use shardmeter::export::metrics::MetricsRecorder;
//! use shardmeter::{Counter, Registry, Temporality};
//!
//! let registry = Registry::new();
//! MetricsRecorder::new(&registry).install_with_0_24()?;
//!
//! metrics::counter!("jobs", "queue" => "mail").increment(2);
//! let report = registry.collector(Temporality::Cumulative).collect();
//! assert_eq!(report.get::<Counter>("jobs", &[("queue", "mail")]), Some(&2));
//! # }
//! # Ok::<(), shardmeter::Error>(())
//! ```
//!
//! If nothing in your program uses 0.24, the feature `metrics` and [`install`] are enough.

pub use crate::bridge::metrics::MetricsRecorder;

use crate::{Error, Registry};

/// Installs a default [`MetricsRecorder`] for `registry` as the process's global recorder, for `metrics`
/// 0.25 only. See [`MetricsRecorder::install`].
///
/// # Errors
/// If the process already has a recorder.
pub fn install(registry: &Registry) -> Result<(), Error> {
    MetricsRecorder::new(registry).install()
}
