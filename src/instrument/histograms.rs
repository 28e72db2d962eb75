//! The five histograms: how each is made, and what only it offers.

use super::Instrument;
use crate::error::Error;
use crate::kind::Bucketed;
use crate::layout::{Bounded, Explicit, Exponential, Float, Grid, Integer};
use crate::shard::Config;
use crate::snapshot::Thresholds;

impl<K: Bucketed> Instrument<K> {
    /// An empty histogram like this one that also counts, exactly, the samples at or below each of
    /// `thresholds`. They are in the recorded unit, and become its `le` bounds in Prometheus.
    ///
    /// Use it where an objective or a timeout is a round number, and samples gather just past it.
    ///
    /// ```
    /// let latency = shardmeter::Histogram::new().with_thresholds(&[250, 5_000])?;
    /// latency.record_slice(&[1, 5_000, 5_002]);
    /// let counts: Vec<_> = latency.collect().thresholds().collect();
    /// assert_eq!(counts, [(250, 1), (5_000, 2)]);
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    ///
    /// # Errors
    /// Unless they are finite, strictly rising, and at most 128; or if this histogram has been
    /// registered or is a family's, as the new one would be neither.
    pub fn with_thresholds(self, thresholds: &[K::Value]) -> Result<Self, Error> {
        let thresholds = Thresholds::checked(thresholds)?;
        self.replaced(Config { thresholds, ..self.config().clone() })
    }

    /// Samples of a histogram that took the place of a registered one would be in no report.
    fn replaced(&self, config: Config<K>) -> Result<Self, Error> {
        if self.core.has_total() {
            let value = format_args!("that is registered or in a family");
            return Err(Error::invalid("histogram", value, "a new one, so configure it first"));
        }
        Ok(Self::of_config(config))
    }
}

/// A histogram of all of `u64`, with no range to configure.
///
/// Values below `2 << sigbits` get a bucket each. Above that, each power of two is cut into
/// `1 << sigbits` equal buckets, so the relative error is below `2^-sigbits`.
///
/// ```
/// let histogram = shardmeter::Histogram::new();
/// histogram.record(3);
/// histogram.record(u64::MAX);
/// assert_eq!(histogram.collect().sum(), u128::from(u64::MAX) + 3);
/// ```
pub type Histogram = Instrument<Integer>;

impl Histogram {
    /// A histogram with 7 significant bits: a relative error below 0.8%.
    pub fn new() -> Self {
        Self::of_kind(Integer::DEFAULT)
    }

    /// A histogram with a relative error below `2^-sigbits`.
    ///
    /// # Errors
    /// If `sigbits` is outside `1..=18`.
    pub fn with_sigbits(sigbits: u32) -> Result<Self, Error> {
        Integer::new(sigbits).map(Self::of_kind)
    }

    /// A histogram that keeps `digits` decimal digits: 1, 5, 8, 11, 15 or 18 bits.
    ///
    /// This is BIND's reckoning. HdrHistogram's digits are finer: its 2 and 3 are 7 and 10 bits.
    ///
    /// # Errors
    /// If `digits` is outside `1..=6`.
    pub fn with_digits(digits: u32) -> Result<Self, Error> {
        Integer::with_digits(digits).map(Self::of_kind)
    }

    /// The precision in significant bits.
    pub fn sigbits(&self) -> u32 {
        self.kind().sigbits()
    }

    /// The precision in decimal digits: `floor(1 + (sigbits - 1) * log10(2))`.
    pub fn digits(&self) -> u32 {
        self.kind().digits()
    }

    /// Records `count` samples known only to lie in `min..=max`, such as another histogram's
    /// bucket. They are spread over the buckets that the range covers, in proportion.
    ///
    /// The count is exact. Each bucket's share is recorded at the middle of its overlap with the
    /// range, and sum, min and max are those of these middles. A collection that runs meanwhile
    /// may take some of the shares and leave the rest to the next.
    ///
    /// # Errors
    /// If `min > max`.
    pub fn import_range(&self, min: u64, max: u64, count: u64) -> Result<(), Error> {
        if min > max {
            return Err(Error::invalid("range", min..=max, "a start at or below the end"));
        }
        let (grid, width) = (self.kind(), u128::from(max - min) + 1);
        let mut placed = 0;
        for key in grid.key(min)..=grid.key(max) {
            let (lower, upper) = grid.bounds(key);
            let (lower, upper) = (lower.max(min), upper.min(max));
            let covered = u128::from(upper - min) + 1;
            let due = ((covered * u128::from(count) + width / 2) / width) as u64;
            self.record_n(lower.midpoint(upper), due - placed);
            placed = due;
        }
        Ok(())
    }
}

impl Default for Histogram {
    fn default() -> Self {
        Self::new()
    }
}

/// A histogram of `f64` values of either sign, with a fixed relative error.
///
/// Buckets go by sign, exponent and leading mantissa bits, and zero has its own. Every quantile
/// of normal floats is within the relative error. Among subnormals buckets are all as wide as
/// those just above 2^-1022, so there the error is absolute: at most `relative_error * 2^-1022`.
///
/// ```
/// let histogram = shardmeter::FloatHistogram::with_relative_error(0.01)?;
/// histogram.record_slice(&[-7.5, 0.3, 1e200]);
/// let median = histogram.collect().quantile(0.5).unwrap();
/// assert!((median - 0.3).abs() <= 0.003);
/// # Ok::<(), shardmeter::Error>(())
/// ```
pub type FloatHistogram = Instrument<Float>;

impl FloatHistogram {
    /// A histogram with a relative error of at most 0.001.
    pub fn new() -> Self {
        Self::of_kind(Float::DEFAULT)
    }

    /// A histogram with at most this relative error.
    ///
    /// # Errors
    /// Unless `0.0001 <= relative_error < 1`.
    pub fn with_relative_error(relative_error: f64) -> Result<Self, Error> {
        Float::new(relative_error).map(Self::of_kind)
    }

    /// The greatest relative error: the power of two at or below the one asked for.
    pub fn relative_error(&self) -> f64 {
        self.kind().relative_error()
    }
}

impl Default for FloatHistogram {
    fn default() -> Self {
        Self::new()
    }
}

/// OpenTelemetry's base-2 exponential histogram, which is also Prometheus's native one.
///
/// It keeps the highest [`Scale`](crate::Scale) at which each sign spans at most `max_size`
/// buckets, and starts each interval at `max_scale` again. A quantile's relative error is at most
/// `(base - 1) / (base + 1)`.
///
/// ```
/// let histogram = shardmeter::ExponentialHistogram::new();
/// histogram.record_slice(&[0.001, 0.0, 10.0]);
/// let snapshot = histogram.collect();
/// assert_eq!((snapshot.scale(), snapshot.zero_count()), (3, 1));
/// ```
pub type ExponentialHistogram = Instrument<Exponential>;

impl ExponentialHistogram {
    /// A histogram with 160 buckets a sign and a scale of at most 20.
    pub fn new() -> Self {
        Self::of_kind(Exponential::DEFAULT)
    }

    /// A histogram with at most `max_size` buckets a sign and a scale of at most `max_scale`.
    ///
    /// # Errors
    /// If `max_size` is outside `2..=1_048_576` or `max_scale` outside `-10..=20`.
    pub fn with_limits(max_size: usize, max_scale: i8) -> Result<Self, Error> {
        Exponential::new(max_size, max_scale).map(Self::of_kind)
    }

    /// An empty histogram like this one, in which magnitudes up to `threshold` count as zero. Sum,
    /// min and max still have their true values.
    ///
    /// Without it, one value that is nearly zero widens the range, and so coarsens all buckets.
    ///
    /// ```
    /// let seconds = shardmeter::ExponentialHistogram::new().with_zero_threshold(1e-9)?;
    /// seconds.record_slice(&[0.001, 1.0, 0.1 + 0.2 - 0.3]);
    /// let snapshot = seconds.collect();
    /// assert_eq!((snapshot.scale(), snapshot.zero_count()), (4, 1));
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    ///
    /// # Errors
    /// If `threshold` is negative, infinite or NaN; or if this histogram has been registered or is
    /// a family's, as the new one would be neither.
    pub fn with_zero_threshold(self, threshold: f64) -> Result<Self, Error> {
        let kind = self.kind().with_zero_threshold(threshold)?;
        self.replaced(Config { kind, ..self.config().clone() })
    }
}

impl Default for ExponentialHistogram {
    fn default() -> Self {
        Self::new()
    }
}

/// A histogram of `u64` values with a fixed size: `PRECISION` equal buckets for each power of two
/// from `MIN` to `MAX`, and one more for `MAX` and above. Values below `MIN` join the first.
///
/// ```
/// type Sizes = shardmeter::BoundedHistogram<128, 1024, 4>;
/// assert_eq!(Sizes::BUCKET_COUNT, 13);
/// assert_eq!(Sizes::bucket_limits(5), Some((320, 383)));
///
/// let sizes = Sizes::new();
/// sizes.record(330);
/// assert_eq!(sizes.collect().count_at(Sizes::bucket_index(330)), Some(1));
/// ```
///
/// All three must be powers of two, with `PRECISION <= MIN < MAX` and `PRECISION <= 2^18`.
/// Anything else does not compile:
///
/// ```compile_fail,E0080
/// shardmeter::BoundedHistogram::<100, 1024, 4>::new();
/// ```
/// ```compile_fail,E0080
/// shardmeter::BoundedHistogram::<2, 1024, 4>::new();
/// ```
/// ```compile_fail,E0080
/// shardmeter::BoundedHistogram::<1024, 1024, 4>::new();
/// ```
pub type BoundedHistogram<const MIN: u64, const MAX: u64, const PRECISION: u64> =
    Instrument<Bounded<MIN, MAX, PRECISION>>;

impl<const MIN: u64, const MAX: u64, const PRECISION: u64> BoundedHistogram<MIN, MAX, PRECISION> {
    /// The number of buckets: `log2(MAX / MIN) * PRECISION + 1`.
    pub const BUCKET_COUNT: usize = Bounded::<MIN, MAX, PRECISION>::BUCKETS;

    /// The Prometheus schema with as many buckets for each power of two: `log2(PRECISION)`.
    ///
    /// Native buckets grow by a constant factor and these by a constant step, so their edges meet
    /// only at powers of two. The exporters convert by value, not by index.
    pub const SCHEMA: i8 = Bounded::<MIN, MAX, PRECISION>::SIGBITS as i8;

    /// The Prometheus index, at [`SCHEMA`](Self::SCHEMA), of the first native bucket above `MIN`.
    pub const FIRST_NATIVE_INDEX: i32 = ((MIN.ilog2() as i32) << Self::SCHEMA) + 1;

    /// An empty histogram.
    pub fn new() -> Self {
        Self::of_kind(Bounded::new())
    }

    /// The index of the bucket that `value` goes to.
    pub const fn bucket_index(value: u64) -> usize {
        Bounded::<MIN, MAX, PRECISION>::index(value)
    }

    /// A bucket's inclusive ends; `None` past the last. The first starts at `MIN`, although it
    /// also takes smaller values.
    pub const fn bucket_limits(index: usize) -> Option<(u64, u64)> {
        if index < Self::BUCKET_COUNT {
            Some(Bounded::<MIN, MAX, PRECISION>::limits(index))
        } else {
            None
        }
    }
}

impl<const MIN: u64, const MAX: u64, const PRECISION: u64> Default
    for BoundedHistogram<MIN, MAX, PRECISION>
{
    fn default() -> Self {
        Self::new()
    }
}

/// A histogram of `f64` values with your own inclusive upper bounds, and an infinite one after
/// them. Counts at the bounds are exact; quantiles are interpolated inside a bucket.
///
/// ```
/// let histogram = shardmeter::ExplicitHistogram::new(&[0.1, 0.25, 1.0])?;
/// histogram.record_slice(&[0.1, 0.2, 0.25, 5.0]);
/// let snapshot = histogram.collect();
/// assert_eq!(snapshot.bucket_counts(), [1, 2, 0, 1]);
/// assert_eq!(snapshot.fraction_at_or_below(0.25), Some(0.75));
/// # Ok::<(), shardmeter::Error>(())
/// ```
pub type ExplicitHistogram = Instrument<Explicit>;

impl ExplicitHistogram {
    /// The default bounds of Prometheus's clients, in seconds.
    pub const PROMETHEUS_BOUNDS: &'static [f64] =
        &[0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0];

    /// A histogram with these bounds. A last bound of infinity is taken for the implied one.
    ///
    /// # Errors
    /// Unless the bounds are finite, strictly rising, and at most 65,536.
    pub fn new(bounds: &[f64]) -> Result<Self, Error> {
        Explicit::new(bounds).map(Self::of_kind)
    }

    /// The finite upper bounds.
    pub fn bounds(&self) -> &[f64] {
        self.kind().upper_bounds()
    }

    /// `count` bounds from `start` on, `width` apart. They are rounded to 15 digits, so that three
    /// steps of 0.1 give 0.3.
    ///
    /// # Errors
    /// If `width` is not positive, `count` is 0, or [`new`](Self::new) would refuse the result.
    pub fn linear_bounds(start: f64, width: f64, count: usize) -> Result<Vec<f64>, Error> {
        if width.is_nan() || width <= 0.0 {
            return Err(Error::invalid("bucket width", width, "a number above 0"));
        }
        series(count, |step| {
            let offset = width * f64::from(step);
            // Steps that cancel a negative start leave only rounding error.
            let cancelled = (start + offset).abs() < offset * 4.0 * f64::EPSILON;
            if cancelled { 0.0 } else { start + offset }
        })
    }

    /// `count` bounds from `start` on, each `factor` times the last, rounded to 15 digits.
    ///
    /// # Errors
    /// If `start` is not positive, `factor` is not above 1, `count` is 0, or [`new`](Self::new)
    /// would refuse the result.
    pub fn exponential_bounds(start: f64, factor: f64, count: usize) -> Result<Vec<f64>, Error> {
        if start.is_nan() || start <= 0.0 {
            return Err(Error::invalid("first bound", start, "a number above 0"));
        }
        if factor.is_nan() || factor <= 1.0 {
            return Err(Error::invalid("growth factor", factor, "a number above 1"));
        }
        series(count, |step| start * factor.powi(step))
    }
}

fn series(count: usize, bound: impl Fn(i32) -> f64) -> Result<Vec<f64>, Error> {
    Explicit::check_len(count)?;
    if count == 0 {
        return Err(Error::invalid("number of bucket bounds", count, "at least 1"));
    }
    let round = |bound: f64| match bound.fract() {
        0.0 => bound,
        _ => format!("{bound:.14e}").parse().unwrap_or(bound),
    };
    let bounds: Vec<f64> = (0..count as i32).map(|step| round(bound(step))).collect();
    // With the implied bound spelt out, an overflow in the last step is refused too.
    Explicit::new(&[&bounds[..], &[f64::INFINITY]].concat())?;
    Ok(bounds)
}
