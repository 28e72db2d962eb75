//! Exact counts at a few values, beside a histogram's buckets.

use crate::error::Error;
use crate::sample::Sample;
use std::sync::Arc;

/// The limit is low because each sample is compared with every threshold.
pub(crate) const MOST_THRESHOLDS: usize = 128;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Thresholds<V> {
    /// Finite, rising, and at least one.
    pub(crate) values: Arc<[V]>,
    /// The samples at or below each value.
    pub(crate) counts: Box<[u64]>,
}

impl<V: Sample> Thresholds<V> {
    /// `None` if there are no values.
    pub(crate) fn checked(values: &[V]) -> Result<Option<Arc<[V]>>, Error> {
        if values.len() > MOST_THRESHOLDS {
            let expected = format!("at most {MOST_THRESHOLDS}");
            return Err(Error::invalid("number of thresholds", values.len(), expected));
        }
        let finite = |value: &V| {
            value.accepted().ok_or_else(|| Error::invalid("threshold", value, "a finite number"))
        };
        let values = values.iter().map(finite).collect::<Result<Arc<[V]>, _>>()?;
        // Thresholds are exported as floats, so they must still differ after that conversion.
        if let Some(pair) = values.windows(2).find(|pair| pair[0].to_f64() >= pair[1].to_f64()) {
            let expected = format!("more than the threshold before it, {:?}", pair[0]);
            return Err(Error::invalid("threshold", pair[1], expected));
        }
        Ok(Some(values).filter(|values| !values.is_empty()))
    }

    pub(crate) fn empty(values: &Arc<[V]>) -> Box<Self> {
        Box::new(Self { values: Arc::clone(values), counts: vec![0; values.len()].into() })
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (V, u64)> {
        self.values.iter().copied().zip(self.counts.iter().copied())
    }

    pub(crate) fn count_at(&self, value: V) -> Option<u64> {
        self.iter().find(|&(threshold, _)| threshold == value).map(|(_, count)| count)
    }

    /// The thresholds that both have, with their two counts joined.
    pub(super) fn joined(&self, other: &Self, join: impl Fn(u64, u64) -> u64) -> Option<Box<Self>> {
        if self.values == other.values {
            let counts = self.counts.iter().zip(&other.counts).map(|(&a, &b)| join(a, b)).collect();
            return Some(Box::new(Self { values: Arc::clone(&self.values), counts }));
        }
        let common = self
            .iter()
            .filter_map(|(value, ours)| Some((value, join(ours, other.count_at(value)?))));
        let (values, counts): (Vec<_>, Vec<_>) = common.unzip();
        (!values.is_empty())
            .then(|| Box::new(Self { values: values.into(), counts: counts.into() }))
    }
}
