//! The difference of two snapshots.

use super::stats::{Stats, SumErrors};
use super::types::Snapshot;
use crate::error::Error;
use crate::kind::Bucketed;
use crate::layout::Raw;
use crate::sample::{Arithmetic, Sample};

/// The least and greatest value of a bucket's samples.
type Span<V> = (V, V);

/// The sum that the samples would have if each were at the given `end` of its span.
fn total<V: Raw>(spans: &[(Span<V>, u64)], end: fn(Span<V>) -> V) -> V::Sum {
    spans.iter().map(|&(span, count)| end(span).times(count)).fold(V::Sum::default(), V::add_sums)
}

impl<K: Bucketed> Snapshot<K> {
    /// Returns the samples that were added between `earlier` and this snapshot. The two are
    /// [`snapshot`](crate::Instrument::snapshot)s of the same histogram, or cumulative values of the
    /// same series.
    ///
    /// ```
    /// let histogram = shardmeter::Histogram::new();
    /// histogram.record(5);
    /// let earlier = histogram.snapshot();
    /// histogram.record_slice(&[20, 30]);
    /// let recent = histogram.snapshot().since(&earlier)?;
    /// assert_eq!((recent.count(), recent.sum(), recent.min()), (2, 50, Some(20)));
    /// assert!(earlier.since(&recent).is_err());
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    ///
    /// The count, the buckets, the thresholds and an integer sum are exact. An exponential histogram's
    /// buckets have the later snapshot's scale.
    ///
    /// The minimum and maximum are exact if they are new records. Otherwise they are bounds that no
    /// sample lies outside of: the edges of the outermost buckets, narrowed as far as the sum allows.
    /// A float sum narrows nothing if either snapshot was deserialised or includes a difference,
    /// because its rounding error is then unknown.
    ///
    /// # Errors
    /// If the count has saturated, if a [`collect`](crate::Instrument::collect) took samples out between
    /// the two, or if `earlier` has a sample that this snapshot lacks, as when they are swapped. A
    /// snapshot that was merged or stored no longer knows its histogram, so only its samples are checked.
    pub fn since(&self, earlier: &Self) -> Result<Self, Error> {
        if self.count() == u64::MAX {
            return Err(Error::invalid("later count", self.count(), "one that has not saturated"));
        }
        let refusal =
            |expected| Error::invalid("earlier snapshot", format_args!("with {earlier}"), expected);
        if let Some((ours, theirs)) = self.origin.zip(earlier.origin)
            && ours.instrument == theirs.instrument
            && ours.resets != theirs.resets
        {
            return Err(refusal("no `collect` between it and the later one".to_owned()));
        }
        let difference = self.difference(earlier).ok_or_else(|| {
            refusal(format!("some of the samples of the later one, which has {self}"))
        })?;
        Ok(Self { origin: self.origin, ..difference })
    }

    fn difference(&self, earlier: &Self) -> Option<Self> {
        let ours = &self.stats;
        let theirs = &earlier.stats;
        let rejected = ours.rejected.checked_sub(theirs.rejected)?;
        let stats = Stats { rejected, partial: ours.partial || theirs.partial, ..ours.clone() };
        let Some(old) = theirs.range else { return Some(Self { stats, ..self.clone() }) };
        let range = ours.range.filter(|(min, max)| *min <= old.0 && old.1 <= *max)?;
        let count = ours.count.checked_sub(theirs.count)?;

        let mut left = Self::new(
            Stats { count, sum_errors: SumErrors::Unknown, ..stats },
            K::without(&self.data, &earlier.data)?,
        );
        if let Some((ours, theirs)) = self.thresholds.as_ref().zip(earlier.thresholds.as_ref()) {
            left.thresholds = ours.joined(theirs, u64::wrapping_sub);
            let counts = left.thresholds().map(|(_, count)| count);
            if !counts.chain([count]).is_sorted() {
                return None;
            }
        }
        let sum = K::Value::sum_less(ours.sum, theirs.sum)?;
        let is_whole =
            [ours, theirs].iter().all(|it| matches!(it.sum_errors, SumErrors::OfOwnSamples));
        left.fit_sum_and_range(sum, K::Value::rounding(ours.count, range, is_whole), range, old)?;
        Some(left)
    }

    fn spans(&self, range: (K::Value, K::Value)) -> Vec<(Span<K::Value>, u64)> {
        K::counts(&self.data)
            .map(|(key, count)| (K::values(&self.data, key, range), count))
            .collect()
    }

    /// Sets the sum, minimum and maximum of a difference, as tightly as its buckets allow. Returns
    /// `None` if the sum contradicts the buckets.
    ///
    /// `range` is that of the later snapshot, and `old` that of the earlier. `sum` may be wrong by
    /// up to `rounding`, or by any amount if that is `None`.
    ///
    /// The later snapshot may itself be a difference, whose range is only a bound. So this does not
    /// assume that a sample lies at either end of `range`. A new minimum or maximum still comes out
    /// exact, because it is the end of its bucket's span.
    fn fit_sum_and_range(
        &mut self,
        sum: <K::Value as Sample>::Sum,
        rounding: Option<<K::Value as Sample>::Sum>,
        range: (K::Value, K::Value),
        old: (K::Value, K::Value),
    ) -> Option<()> {
        let mut narrowed = range;
        for (threshold, below) in self.thresholds().filter(|_| !self.is_empty()) {
            match below {
                0 => narrowed.0 = narrowed.0.greatest(threshold.next()),
                all if all == self.count() => narrowed.1 = narrowed.1.least(threshold),
                _ => {}
            }
        }
        let spans = self.spans(narrowed);
        let least = total(&spans, |span| span.0);
        let most = total(&spans, |span| span.1);
        self.stats.sum = K::Value::sum_within(sum, least, most)?;
        let Some((&(first, _), &(last, _))) = spans.first().zip(spans.last()) else {
            self.stats.range = None;
            return (range == old).then_some(());
        };
        let mut min = first.0;
        let mut max = last.1;
        let sum = self.stats.sum;
        if let Some(rounding) = rounding {
            // No sample can be further from the end of its span than all samples are together.
            min = first.1.moved(K::Value::add_sums(most, rounding), sum).greatest(min);
            max = last.0.moved(least, K::Value::add_sums(sum, rounding)).least(max);
        }
        self.stats.range = Some((min.least(max), max.greatest(min)));
        Some(())
    }
}
