//! Converting an exponential histogram's buckets to another unit of time.
//!
//! Dividing by 1,000 does not map buckets onto buckets, so all buckets are shifted by the nearest
//! whole number of steps. That number depends on the scale. If a whole total were shifted again
//! after its scale had fallen, old samples would change buckets. A backend would then see a count
//! fall, and mistake that for a restart. So each sample is shifted only once, when it is first
//! sent.

use crate::layout::Exponential;
use crate::reader::Key;
use crate::reader::Moment;
use crate::registry::MetricId;
use crate::snapshot::{Bins, ExponentialData, Shape};
use crate::{ExponentialBuckets, Series, Temporality};
use std::collections::HashMap;

/// A metric, and the labels of one of its series.
pub(super) type SeriesId = (MetricId, Option<Key>);

/// The cumulative series that need moving, as they were last sent.
#[derive(Default)]
pub(super) struct Rescaled(HashMap<SeriesId, Sent>);

struct Sent {
    began: Moment,
    divisor: f64,
    original: ExponentialData,
    moved: ExponentialData,
}

impl Rescaled {
    /// The buckets of `data` with all values divided by `divisor`. Asking again gives the same.
    pub(super) fn buckets(
        &mut self,
        series: Series<'_>,
        data: &ExponentialData,
        divisor: f64,
    ) -> ExponentialData {
        if divisor == 1.0 {
            return data.clone();
        }
        if series.point.temporality == Temporality::Delta {
            return moved(data, divisor);
        }
        let id = (series.descriptor.id(), series.point.key.clone());
        let began = series.point.began;
        let earlier =
            self.0.remove(&id).filter(|sent| (sent.began, sent.divisor) == (began, divisor));
        let continued = earlier.and_then(|mut sent| {
            let new = Exponential::without(data, &sent.original)?;
            Exponential::merge(&mut sent.moved, &moved(&new, divisor)).ok()?;
            Some(sent.moved)
        });
        let moved = continued.unwrap_or_else(|| moved(data, divisor));
        self.0.insert(id, Sent { began, divisor, original: data.clone(), moved: moved.clone() });
        moved
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn retain(&mut self, is_present: impl Fn(&SeriesId) -> bool) {
        self.0.retain(|id, _| is_present(id));
    }
}

fn moved(data: &ExponentialData, divisor: f64) -> ExponentialData {
    let steps = (divisor.log2() * f64::from(data.scale.get()).exp2()).round() as i32;
    let side = |side: &ExponentialBuckets| {
        ExponentialBuckets::new(side.in_use().map(|(index, count)| (index - steps, count)))
    };
    let zero_bits = (data.limits.zero_threshold() / divisor).to_bits();
    ExponentialData {
        limits: Exponential { zero_bits, ..data.limits },
        sides: data.sides.each_ref().map(side),
        places: Default::default(),
        ..*data
    }
}
