//! The queries that all histograms share, written once over their buckets.

use super::shape::Shape;
use super::stats::Stats;
use super::types::Snapshot;
use crate::kind::Bucketed;
use crate::layout::rank;
use crate::sample::{Arithmetic, Sample};

/// A [`Shape`] whose data is counts in buckets.
pub(crate) trait Bins<V: Sample>: Shape<V> {
    /// As [`Grid::answers_for`](crate::layout::Grid::answers_for).
    fn answers_for(_: &Self::Data) -> (f64, f64) {
        (f64::NEG_INFINITY, f64::INFINITY)
    }

    /// As [`Grid::log_linear_bits`](crate::layout::Grid::log_linear_bits).
    fn log_linear_bits(_: &Self::Data) -> Option<u32> {
        None
    }

    /// [`count_under`] for the buckets' lower ends, each divided by `divisor`.
    fn count_under(data: &Self::Data, bounds: &[f64], divisor: f64) -> Vec<u64> {
        let lower = |(key, count)| (Self::bounds(data, key).0.to_f64() / divisor, count);
        count_under(bounds, Self::counts(data).map(lower))
    }

    /// The keys and counts of the buckets that hold samples, in ascending order of value.
    fn counts(data: &Self::Data) -> impl Iterator<Item = (i64, u64)>;

    fn bounds(data: &Self::Data, key: i64) -> (V, V);

    /// The least and greatest value that a bucket can hold, of samples that all lie in `range`.
    fn values(data: &Self::Data, key: i64, (min, max): (V, V)) -> (V, V) {
        let (lower, upper) = Self::bounds(data, key);
        (lower.greatest(min).least(max), upper.greatest(min).least(max))
    }

    /// Subtracts the counts of `earlier` from `later`. Returns `None` if a count would be negative.
    fn without(later: &Self::Data, earlier: &Self::Data) -> Option<Self::Data>;

    /// The best guess at the sample `fraction` of the way through those in `lower..=upper`.
    fn estimate(lower: V, upper: V, fraction: f64) -> V;
}

/// A range of values, and the number of samples in it.
///
/// ```
/// let histogram = shardmeter::Histogram::new();
/// histogram.record(1_001);
/// let bucket = histogram.collect().buckets().next().unwrap();
/// assert_eq!((bucket.lower(), bucket.upper(), bucket.count()), (1_000, 1_003, 1));
/// ```
///
/// Both ends are inclusive, with two exceptions. An explicit bucket excludes its lower end, and an
/// exponential bucket excludes the end that is nearer to zero.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Bucket<V> {
    lower: V,
    upper: V,
    count: u64,
}

impl<V: Sample> Bucket<V> {
    fn new((lower, upper): (V, V), count: u64) -> Self {
        Self { lower, upper, count }
    }

    /// The lower end.
    pub fn lower(&self) -> V {
        self.lower
    }

    /// The upper end.
    pub fn upper(&self) -> V {
        self.upper
    }

    /// The number of samples.
    pub fn count(&self) -> u64 {
        self.count
    }

    pub(crate) fn to_f64(self) -> Bucket<f64> {
        Bucket::new((self.lower.to_f64(), self.upper.to_f64()), self.count)
    }

    /// The bucket's ends, clamped to the exact minimum and maximum.
    fn within(&self, (min, max): (V, V)) -> (V, V) {
        (self.lower.greatest(min).least(max), self.upper.greatest(min).least(max))
    }
}

/// Counts each of the sorted `samples` under the first bound that is at or above it. The last count
/// is for the samples above all bounds.
#[inline]
pub(crate) fn count_under<T: PartialOrd>(
    bounds: &[T],
    samples: impl Iterator<Item = (T, u64)>,
) -> Vec<u64> {
    let mut counts = vec![0; bounds.len() + 1];
    let mut at = 0;
    let mut sum = 0u64;
    for (least, count) in samples {
        while bounds.get(at).is_some_and(|bound| *bound < least) {
            counts[at] = sum;
            at += 1;
            sum = 0;
        }
        sum = sum.saturating_add(count);
    }
    counts[at] = sum;
    counts
}

/// A function from ascending ranks to the bucket of each, and the rank within that bucket.
fn seeker<V: Sample, K: Bins<V>>(data: &K::Data) -> impl FnMut(u64) -> Option<(Bucket<V>, u64)> {
    let mut counts = K::counts(data);
    let mut key = 0;
    let mut count = 0;
    let mut before = 0u64;
    move |rank| {
        while rank - before > count {
            before += count;
            let next = counts.next()?;
            key = next.0;
            count = next.1;
        }
        Some((Bucket::new(K::bounds(data, key), count), rank - before))
    }
}

/// [`Shape::answers`] for any histogram.
pub(super) fn answers<V: Sample, K: Bins<V>>(
    data: &K::Data,
    stats: &Stats<V>,
) -> impl FnMut(f64) -> Option<V> {
    let mut seek = seeker::<V, K>(data);
    move |q| {
        let range = stats.range?;
        let rank = rank(q, stats.count)?;
        if rank == 1 || rank == stats.count {
            return Some(if rank == 1 { range.0 } else { range.1 });
        }
        let (bucket, rank) = seek(rank)?;
        let (lower, upper) = bucket.within(range);
        Some(K::estimate(lower, upper, (rank as f64 - 0.5) / bucket.count as f64))
    }
}

impl<K: Bucketed> Snapshot<K> {
    /// Returns the buckets that hold samples, in ascending order.
    ///
    /// ```
    /// let sizes = shardmeter::Histogram::new();
    /// sizes.record_slice(&[3, 3, 1_000]);
    /// let buckets: Vec<_> = sizes.snapshot().buckets().map(|it| (it.lower(), it.upper(), it.count())).collect();
    /// assert_eq!(buckets, [(3, 3, 2), (1_000, 1_003, 1)]);
    /// ```
    pub fn buckets(&self) -> impl Iterator<Item = Bucket<K::Value>> {
        K::counts(&self.data).map(|(key, count)| Bucket::new(K::bounds(&self.data, key), count))
    }

    /// Returns each of the histogram's [thresholds](crate::Instrument::with_thresholds), with the exact
    /// number of samples at or below it.
    pub fn thresholds(&self) -> impl Iterator<Item = (K::Value, u64)> {
        self.thresholds.iter().flat_map(|thresholds| thresholds.iter())
    }

    /// Returns the bucket that holds the quantile `q`, so you can see how far
    /// [`quantile`](Self::quantile) may be off.
    pub fn quantile_bucket(&self, q: f64) -> Option<Bucket<K::Value>> {
        seeker::<K::Value, K>(&self.data)(rank(q, self.count())?).map(|(bucket, _)| bucket)
    }

    /// Returns the share of samples that are at or below `value`. It is `None` if there are no samples,
    /// or `value` is NaN.
    ///
    /// ```
    /// let millis = shardmeter::Histogram::new();
    /// millis.record_slice(&[10, 20, 250, 900]);
    /// assert_eq!(millis.snapshot().fraction_at_or_below(250), Some(0.75));
    /// ```
    ///
    /// The result is exact at a [threshold](Self::thresholds), and at a bucket's inclusive upper end.
    /// Inside a bucket, it assumes that the samples are spread evenly.
    pub fn fraction_at_or_below(&self, value: K::Value) -> Option<f64> {
        let range = self.stats.range.filter(|_| !value.to_f64().is_nan())?;
        if let Some(count) = self.thresholds.as_ref().and_then(|exact| exact.count_at(value)) {
            return Some(count as f64 / self.count() as f64);
        }
        let mut inside = 0.0;
        let mut total = 0.0;
        for bucket in self.buckets() {
            let (lower, upper) = bucket.within(range);
            let count = bucket.count as f64;
            total += count;
            if upper <= value {
                inside += count;
            } else if lower <= value {
                inside += count * value.share_of(lower, upper);
            }
        }
        // An estimate between two thresholds stays between their exact shares.
        let mut share = inside / total;
        let count = self.count() as f64;
        for (threshold, below) in self.thresholds() {
            let exact = below as f64 / count;
            share = if threshold < value { share.max(exact) } else { share.min(exact) };
        }
        Some(share)
    }

    /// Returns the population standard deviation. Each sample is treated as if it were at the midpoint
    /// of its bucket.
    pub fn std_dev(&self) -> Option<f64> {
        let ((min, max), mean) = self.stats.range.zip(self.mean())?;
        // Dividing by the greatest magnitude keeps the squares finite.
        let unit = min.to_f64().abs().max(max.to_f64().abs()).max(f64::MIN_POSITIVE);
        let mut squares = 0.0;
        let mut total = 0.0;
        for (middle, count) in self.middles() {
            squares += count as f64 * (middle / unit - mean / unit).powi(2);
            total += count as f64;
        }
        Some((squares / total).sqrt() * unit)
    }

    /// Each bucket's midpoint and count.
    pub(crate) fn middles(&self) -> impl Iterator<Item = (f64, u64)> {
        self.buckets().filter_map(|bucket| {
            let (lower, upper) = bucket.within(self.stats.range?);
            Some((f64::between(lower.to_f64(), upper.to_f64(), 0.5), bucket.count))
        })
    }
}
