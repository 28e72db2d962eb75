//! Facts that do not change, as labels.

use super::meter::Schema;
use super::register::{Register, Registrable};
use crate::family::series::Group;
use crate::instrument::GaugeFn;

/// Facts that do not change, such as a version. It is exported as one series with these labels and the
/// value 1.
///
/// ```
/// use shardmeter::{Gauge, Info, Registry, Temporality};
///
/// let registry = Registry::new();
/// registry.register("build_info", "What is running.", Info::new([("version", "1.4.2")]))?;
/// let report = registry.collector(Temporality::Delta).collect();
/// assert_eq!(report.get::<Gauge>("build_info", &[("version", "1.4.2")]), Some(&1.0));
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// Its Prometheus name ends in `_info`, which is added if it is missing, except in a verbatim registry.
/// OpenMetrics gives it the type `info`. In reports and in every other format it is a gauge.
#[derive(Debug, Clone)]
pub struct Info {
    labels: Vec<(String, String)>,
}

impl Info {
    /// Creates it from the names and values of its labels, which are checked when you register it.
    pub fn new(labels: impl IntoIterator<Item = (impl Into<String>, impl Into<String>)>) -> Self {
        Self {
            labels: labels.into_iter().map(|(name, value)| (name.into(), value.into())).collect(),
        }
    }
}

fn one() -> GaugeFn {
    GaugeFn::new(|| 1.0)
}

impl Register for Info {}

impl Registrable for Info {
    fn schema(&self) -> Schema {
        Schema { info: true, ..one().schema() }
    }

    fn group(&self) -> Group {
        one().group()
    }

    fn constant_labels(&self) -> &[(String, String)] {
        &self.labels
    }
}
