//! One registration, and what a report says of it.

use super::descriptor::Descriptor;
use super::{Metric, Series, Unit, warnings};
use crate::error::Error;
use crate::family::Listing;
use crate::notices::{Notices, WarningKind};
use crate::reader::{Point, Value};
use std::sync::{Arc, OnceLock};

pub(super) struct Entry {
    pub(super) id: u64,
    pub(super) descriptor: Arc<Descriptor>,
    pub(super) listing: Listing,
    /// Replaces `descriptor` in reports, once the first samples have shown what the unit is.
    settled: OnceLock<Arc<Descriptor>>,
}

impl Entry {
    pub(super) fn new(id: u64, descriptor: Arc<Descriptor>, listing: Listing) -> Arc<Self> {
        Arc::new(Self { id, descriptor, listing, settled: OnceLock::new() })
    }

    /// A copy without the instrument, to keep after the metric is unregistered.
    pub(super) fn vacated(&self) -> Arc<Self> {
        let listing = self.listing.vacated();
        let descriptor = Arc::clone(&self.descriptor);
        let settled = self.settled.clone();
        Arc::new(Self { id: self.id, descriptor, listing, settled })
    }

    /// Builds the metric for a report, with its warnings. `inherited` holds the warnings of an
    /// earlier metric with this name, whose last samples are among the points.
    pub(super) fn metric(&self, points: Vec<Point>, inherited: Notices) -> (Metric, Vec<Error>) {
        let mut metric = Metric::new(&self.descriptor, points);
        let notices = self.listing.notices().and(inherited);
        if self.descriptor.may_hold_nanoseconds() {
            // The first samples decide the unit permanently, because exported values must not
            // change scale.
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
