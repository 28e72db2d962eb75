//! One registration, and what a report says of it.

use super::collector::Subscriber;
use super::names::Descriptor;
use super::{Metric, Series, Unit, warnings};
use crate::error::Error;
use crate::family::{Group, Point, Value};
use crate::ledger::ReaderId;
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

    /// The metric for a report, and its warnings.
    pub(super) fn metric(&self, points: Vec<Point>) -> (Metric, Vec<Error>) {
        let (mut metric, notices) = (Metric::new(&self.descriptor, points), self.group.notices());
        if self.descriptor.may_hold_nanoseconds() {
            // The first samples decide for good, as what was exported must keep its scale.
            let used = |series: Series<'_>| matches!(series.value(), Value::Histogram(histogram) if histogram.count() > 0);
            if metric.series().any(used) {
                let unit = notices.default_durations.then_some(Unit::Nanoseconds);
                let settle = || Descriptor {
                    unit,
                    bounds_unit: Arc::default(),
                    ..(*self.descriptor).clone()
                };
                self.settled.get_or_init(|| settle().into());
            }
            metric.descriptor = Arc::clone(self.settled.get().unwrap_or(&self.descriptor));
        }
        let warnings = warnings::of(&metric, self.descriptor.unit, notices);
        (metric, warnings)
    }

    pub(super) fn reader(&self, subscriber: &Subscriber) -> ReaderId {
        ReaderId {
            collector: subscriber.id,
            registration: self.id,
            temporality: subscriber.temporality,
            repeats: subscriber.repeats,
        }
    }
}
