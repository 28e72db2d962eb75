//! The count, sum, minimum and maximum.

use crate::sample::Sample;

/// What every kind keeps beside its buckets or tuples.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Stats<V: Sample> {
    pub(crate) count: u64,
    pub(crate) sum: V::Sum,
    /// Min and max, present exactly when `count > 0`.
    pub(crate) range: Option<(V, V)>,
    pub(crate) rejected: u64,
    pub(crate) partial: bool,
    pub(crate) sum_errors: SumErrors,
}

/// Whether a float sum's rounding errors all come from the samples that are counted with it.
///
/// It is not stored, and does not affect equality.
#[derive(Debug, Clone, Copy)]
pub(crate) enum SumErrors {
    OfOwnSamples,
    /// It includes a difference, or it was stored and so may include one. Its errors may then come
    /// from samples that were subtracted, however large those were.
    Unknown,
}

impl PartialEq for SumErrors {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl<V: Sample> Stats<V> {
    pub(crate) fn empty() -> Self {
        Self {
            count: 0,
            sum: V::Sum::default(),
            range: None,
            rejected: 0,
            partial: false,
            sum_errors: SumErrors::OfOwnSamples,
        }
    }

    /// As floats, with all values divided by `divisor`.
    pub(crate) fn divided(&self, divisor: f64) -> Stats<f64> {
        Stats {
            count: self.count,
            sum: V::sum_to_f64(self.sum) / divisor,
            range: self.range.map(|(min, max)| (min.to_f64() / divisor, max.to_f64() / divisor)),
            rejected: self.rejected,
            partial: self.partial,
            sum_errors: self.sum_errors,
        }
    }

    /// Adds `count > 0` samples.
    #[inline(always)]
    pub(crate) fn add(&mut self, count: u64, sum: V::Sum, (min, max): (V, V)) {
        self.count = self.count.saturating_add(count);
        self.sum = V::add_sums(self.sum, sum);
        self.range = Some(self.range.map_or((min, max), |(a, b)| (a.least(min), b.greatest(max))));
    }

    pub(super) fn merge(&mut self, other: &Self) {
        if let Some(range) = other.range {
            self.add(other.count, other.sum, range);
        }
        self.rejected = self.rejected.saturating_add(other.rejected);
        self.partial |= other.partial;
        if let SumErrors::Unknown = other.sum_errors {
            self.sum_errors = SumErrors::Unknown;
        }
    }
}
