//! One registration, and what a report says of it.

use super::descriptor::Descriptor;
use super::{Metric, Series, Unit, warnings};
use crate::error::Error;
use crate::family::{Group, Vacant};
use crate::notices::{Notices, WarningKind};
use crate::reader::{Point, Value};
use std::sync::{Arc, OnceLock};

pub(super) struct Entry {
    pub(super) id: u64,
    pub(super) descriptor: Arc<Descriptor>,
    pub(super) group: Arc<dyn Group>,
    /// What reports have instead of `descriptor`, once samples have shown the unit.
    settled: OnceLock<Arc<Descriptor>>,
}

impl Entry {
    pub(super) fn new(id: u64, descriptor: Arc<Descriptor>, group: Arc<dyn Group>) -> Arc<Self> {
        Arc::new(Self { id, descriptor, group, settled: OnceLock::new() })
    }

    /// What is left once the metric is unregistered. It does not keep the instrument alive.
    pub(super) fn vacated(&self) -> Arc<Self> {
        let group = Arc::new(Vacant(self.group.notices()));
        let (descriptor, settled) = (Arc::clone(&self.descriptor), self.settled.clone());
        Arc::new(Self { id: self.id, descriptor, group, settled })
    }

    /// The metric for a report, and its warnings. `inherited` is what happened to an earlier metric
    /// whose last samples are among the points.
    pub(super) fn metric(&self, points: Vec<Point>, inherited: Notices) -> (Metric, Vec<Error>) {
        let mut metric = Metric::new(&self.descriptor, points);
        let notices = self.group.notices().and(inherited);
        if self.descriptor.may_hold_nanoseconds() {
            // The first samples decide for good, as what was exported must keep its scale.
            let used = |series: Series<'_>| matches!(series.value(), Value::Histogram(histogram) if histogram.count() > 0);
            if metric.series().any(used) {
                let unit = notices.has(WarningKind::UnitlessDurations).then_some(Unit::Nanoseconds);
                self.settled.get_or_init(|| (*self.descriptor).clone().with_unit(unit).into());
            }
            metric.descriptor = Arc::clone(self.settled.get().unwrap_or(&self.descriptor));
        }
        let warnings = warnings::of(&metric, self.descriptor.unit, notices);
        (metric, warnings)
    }
}
