//! What was recorded before a delta collector was made, for its first report.

use super::collector::Subscriber;
use super::{Entry, Registry, Report};
use crate::error::Error;
use crate::family::{Collection, Key, Point};
use crate::ledger::{ReaderId, Temporality};
use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::SystemTime;

#[derive(Default)]
pub(super) struct History(Vec<(Arc<Entry>, Vec<Point>)>);

impl History {
    /// All that `delta` will not get by itself. `cumulative` must be the older of the two.
    pub(super) fn of(registry: &Registry, cumulative: &Subscriber, delta: &Subscriber) -> Self {
        let mut entries = registry.entries();
        entries.retain(|entry| !entry.descriptor.schema.metric_type.is_level());
        let points = |entry: Arc<Entry>| {
            let collection = entry.group.collection();
            // No metric is unregistered between the two readings.
            let contents = registry.0.contents.lock();
            let points = totals(&*collection, entry.reader(cumulative), entry.reader(delta));
            drop((contents, collection));
            // The first samples may settle the unit.
            let points = entry.metric(points).0.points;
            (entry, points)
        };
        Self(entries.into_iter().map(points).collect())
    }

    pub(super) fn start(&self) -> Option<SystemTime> {
        self.0.iter().flat_map(|(_, points)| points).map(|point| point.began).min()
    }

    pub(super) fn add_to(self, mut report: Report, registry: &Registry) -> Report {
        for (then, points) in self.0 {
            // Its help and unit may have been replaced since.
            let now = registry.0.contents.lock().entries.get(&then.descriptor.key()).cloned();
            let entry = now.filter(|now| now.id == then.id).unwrap_or(then);
            let (metric, mut warnings) = entry.metric(points);
            warnings.retain(|warning| !report.warnings.contains(warning));
            report.warnings.extend(warnings);
            if let lost @ 1.. = report.absorb(metric) {
                let message = format!(
                    "the first samples of {lost} series are lost: a different metric has its name"
                );
                report
                    .errors
                    .push(Error::Collect { metric: entry.descriptor.name.clone(), message });
            }
        }
        report
    }
}

/// Other readers can credit samples at any time. A series' total is settled once the delta reader,
/// read after it, has nothing new: else it is unknown whether the total has that too.
fn totals(collection: &dyn Collection, cumulative: ReaderId, delta: ReaderId) -> Vec<Point> {
    let mut known: BTreeMap<Option<Key>, Point> = BTreeMap::new();
    let mut unsettled: Option<HashSet<Option<Key>>> = None;
    while unsettled.as_ref().is_none_or(|keys| !keys.is_empty()) {
        let open = |point: &Point| unsettled.as_ref().is_none_or(|keys| keys.contains(&point.key));
        let totals = collection.take(cumulative, false).into_iter().filter(open);
        known.extend(totals.map(|point| (point.key.clone(), point)));
        let (again, later): (Vec<_>, _) = collection.take(delta, true).into_iter().partition(open);
        for point in later {
            known
                .entry(point.key.clone())
                .and_modify(|total| _ = total.add(&point))
                .or_insert(point);
        }
        unsettled = Some(again.into_iter().map(|point| point.key).collect());
    }
    known.into_values().map(|point| Point { temporality: Temporality::Delta, ..point }).collect()
}
