//! The five histograms: how each is made, and what only it offers.

use super::Instrument;
use crate::error::Error;
use crate::kind::Bucketed;
use crate::layout::{Bounded, Explicit, Exponential, Float, Grid, Integer};
use crate::shard::Config;
use crate::snapshot::Thresholds;

impl<K: Bucketed> Instrument<K> {
    /// Returns a new, empty histogram like this one, which also counts exactly how many samples are at
    /// or below each of `thresholds`.
    ///
    /// Use it when an SLO or a timeout is a round number, and samples may lie just above it. The
    /// thresholds are in the recorded unit. In Prometheus they become the histogram's `le` bounds.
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
    /// If the thresholds are not finite and strictly rising, or there are more than 128. Also if this
    /// histogram is already registered or belongs to a family, because the new one would not be.
    pub fn with_thresholds(self, thresholds: &[K::Value]) -> Result<Self, Error> {
        let thresholds = Thresholds::checked(thresholds)?;
        self.replaced(Config { thresholds, ..self.config().clone() })
    }

    /// Returns a new histogram with `config`. It refuses to replace a registered one, because the
    /// new one's samples would be in no report.
    fn replaced(&self, config: Config<K>) -> Result<Self, Error> {
        if self.core.erased().has_total() {
            let value = format_args!("that is registered or in a family");
            return Err(Error::invalid("histogram", value, "a new one, so configure it first"));
        }
        Ok(Self::of_config(config))
    }
}

/// A histogram for any `u64` value, such as nanoseconds or bytes. There is no range to configure.
///
/// ```
/// let histogram = shardmeter::Histogram::new();
/// histogram.record(3);
/// histogram.record(u64::MAX);
/// assert_eq!(histogram.collect().sum(), u128::from(u64::MAX) + 3);
/// ```
///
/// Quantiles have a relative error below `2^-sigbits`, which is 0.8% by default. Each value below `2 <<
/// sigbits` has its own bucket. Above that, each power of two is divided into `1 << sigbits` equal
/// buckets.
pub type Histogram = Instrument<Integer>;

impl Histogram {
    /// Creates a histogram with 7 significant bits, for a relative error below 0.8%.
    pub fn new() -> Self {
        Self::of_kind(Integer::DEFAULT)
    }

    /// Creates a histogram with a relative error below `2^-sigbits`. Each further bit doubles its
    /// memory.
    ///
    /// ```
    /// let coarse = shardmeter::Histogram::with_sigbits(4)?; // Within 6.25%.
    /// assert_eq!(coarse.sigbits(), 4);
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    ///
    /// # Errors
    /// If `sigbits` is outside `1..=18`.
    pub fn with_sigbits(sigbits: u32) -> Result<Self, Error> {
        Integer::new(sigbits).map(Self::of_kind)
    }

    /// Creates a histogram that keeps `digits` decimal digits. One to six digits are 1, 5, 8, 11, 15
    /// and 18 bits.
    ///
    /// Digits are counted as in BIND. HdrHistogram's digits are finer: its 2 and 3 digits are 7 and 10
    /// bits.
    ///
    /// # Errors
    /// If `digits` is outside `1..=6`.
    pub fn with_digits(digits: u32) -> Result<Self, Error> {
        Integer::with_digits(digits).map(Self::of_kind)
    }

    /// Returns the precision in significant bits.
    pub fn sigbits(&self) -> u32 {
        self.kind().sigbits()
    }

    /// Returns the precision in decimal digits, which is `floor(1 + (sigbits - 1) * log10(2))`.
    pub fn digits(&self) -> u32 {
        self.kind().digits()
    }

    /// Records `count` samples that are known only to lie in `min..=max`, such as a bucket of another
    /// histogram.
    ///
    /// The samples are spread in proportion over the buckets that the range covers. The count is exact.
    /// Each bucket's share is recorded at the midpoint of its overlap with the range, and the sum,
    /// minimum and maximum are those of these midpoints. A collection that runs during the call may
    /// take some of the shares, and leave the rest for the next one.
    ///
    /// # Errors
    /// If `min > max`.
    pub fn import_range(&self, min: u64, max: u64, count: u64) -> Result<(), Error> {
        if min > max {
            return Err(Error::invalid("range", min..=max, "a start at or below the end"));
        }
        let grid = self.kind();
        let width = u128::from(max - min) + 1;
        let mut placed = 0;
        for key in grid.key(min)..=grid.key(max) {
            let (lower, upper) = grid.bounds(key);
            let lower = lower.max(min);
            let upper = upper.min(max);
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

/// A histogram for `f64` values of either sign, with a fixed relative error.
///
/// ```
/// let histogram = shardmeter::FloatHistogram::with_relative_error(0.01)?;
/// histogram.record_slice(&[-7.5, 0.3, 1e200]);
/// let median = histogram.collect().quantile(0.5).unwrap();
/// assert!((median - 0.3).abs() <= 0.003);
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// A value's bucket is given by its sign, its exponent and the leading bits of its mantissa. Zero has
/// its own bucket. The relative error holds for all normal floats. For subnormal floats the error is
/// absolute: at most `relative_error * 2^-1022`.
pub type FloatHistogram = Instrument<Float>;

impl FloatHistogram {
    /// Creates a histogram with a relative error of at most 0.001.
    pub fn new() -> Self {
        Self::of_kind(Float::DEFAULT)
    }

    /// Creates a histogram with at most this relative error.
    ///
    /// # Errors
    /// If `relative_error` is outside `0.0001..1.0`.
    pub fn with_relative_error(relative_error: f64) -> Result<Self, Error> {
        Float::new(relative_error).map(Self::of_kind)
    }

    /// Returns the largest relative error. It is the power of two at or below the one that you asked
    /// for.
    pub fn relative_error(&self) -> f64 {
        self.kind().relative_error()
    }
}

impl Default for FloatHistogram {
    fn default() -> Self {
        Self::new()
    }
}

/// OpenTelemetry's base-2 exponential histogram, which is also Prometheus's native histogram.
///
/// ```
/// let histogram = shardmeter::ExponentialHistogram::new();
/// histogram.record_slice(&[0.001, 0.0, 10.0]);
/// let snapshot = histogram.collect();
/// assert_eq!((snapshot.scale(), snapshot.zero_count()), (3, 1));
/// ```
///
/// It has at most `max_size` buckets for each sign, and widens them as the range of the values grows.
/// It uses the highest [`Scale`](crate::Scale) at which they fit, and starts again from `max_scale`
/// after each collection. A quantile's relative error is at most `(base - 1) / (base + 1)`, where `base
/// = 2^(2^-scale)`.
pub type ExponentialHistogram = Instrument<Exponential>;

impl ExponentialHistogram {
    /// Creates a histogram with 160 buckets for each sign, and a scale of at most 20.
    pub fn new() -> Self {
        Self::of_kind(Exponential::DEFAULT)
    }

    /// Creates a histogram with at most `max_size` buckets for each sign, and a scale of at most
    /// `max_scale`.
    ///
    /// # Errors
    /// If `max_size` is outside `2..=1_048_576`, or `max_scale` is outside `-10..=20`.
    pub fn with_limits(max_size: usize, max_scale: i8) -> Result<Self, Error> {
        Exponential::new(max_size, max_scale).map(Self::of_kind)
    }

    /// Returns a new, empty histogram like this one, in which values within `threshold` of zero count
    /// as zero. The sum, minimum and maximum still use their true values.
    ///
    /// Without a threshold, a single value that is nearly zero widens the range, and so makes all
    /// buckets coarser.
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
    /// If `threshold` is negative, infinite or NaN. Also if this histogram is already registered or
    /// belongs to a family, because the new one would not be.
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

/// A histogram for `u64` values in a known range, with a fixed size.
///
/// It has `PRECISION` equal buckets for each power of two from `MIN` to `MAX`, and one more bucket for
/// values from `MAX` up. Values below `MIN` go into the first bucket.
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
/// All three parameters must be powers of two, with `PRECISION <= MIN < MAX` and `PRECISION <= 2^18`.
/// Anything else does not compile:
///
/// ```compile_fail,E0080
/// shardmeter::BoundedHistogram::<100, 1024, 4>::new();
/// ```
///
/// ```compile_fail,E0080
/// shardmeter::BoundedHistogram::<2, 1024, 4>::new();
/// ```
///
/// ```compile_fail,E0080
/// shardmeter::BoundedHistogram::<1024, 1024, 4>::new();
/// ```
pub type BoundedHistogram<const MIN: u64, const MAX: u64, const PRECISION: u64> =
    Instrument<Bounded<MIN, MAX, PRECISION>>;

impl<const MIN: u64, const MAX: u64, const PRECISION: u64> BoundedHistogram<MIN, MAX, PRECISION> {
    /// The number of buckets: `log2(MAX / MIN) * PRECISION + 1`.
    pub const BUCKET_COUNT: usize = Bounded::<MIN, MAX, PRECISION>::BUCKETS;

    /// The Prometheus schema that has as many buckets for each power of two: `log2(PRECISION)`.
    ///
    /// Native buckets grow by a constant factor, and these by a constant step, so their edges meet only
    /// at powers of two. The exporters therefore convert buckets by value, not by index.
    pub const SCHEMA: i8 = Bounded::<MIN, MAX, PRECISION>::SIGBITS as i8;

    /// The Prometheus index, at [`SCHEMA`](Self::SCHEMA), of the first native bucket above `MIN`.
    pub const FIRST_NATIVE_INDEX: i32 = ((MIN.ilog2() as i32) << Self::SCHEMA) + 1;

    /// Creates an empty histogram.
    pub fn new() -> Self {
        Self::of_kind(Bounded::new())
    }

    /// Returns the index of the bucket for `value`.
    pub const fn bucket_index(value: u64) -> usize {
        Bounded::<MIN, MAX, PRECISION>::index(value)
    }

    /// Returns the smallest and largest value of a bucket, or `None` if there is no such bucket. The
    /// first bucket starts at `MIN`, although it also takes smaller values.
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

/// A histogram for `f64` values with bucket bounds that you choose, like a classic Prometheus
/// histogram.
///
/// ```
/// let histogram = shardmeter::ExplicitHistogram::new(&[0.1, 0.25, 1.0])?;
/// histogram.record_slice(&[0.1, 0.2, 0.25, 5.0]);
/// let snapshot = histogram.collect();
/// assert_eq!(snapshot.bucket_counts(), [1, 2, 0, 1]);
/// assert_eq!(snapshot.fraction_at_or_below(0.25), Some(0.75));
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// Each bound is inclusive, and one more bucket takes the values above the last. Counts at the bounds
/// are exact. Quantiles are interpolated inside a bucket.
pub type ExplicitHistogram = Instrument<Explicit>;

impl ExplicitHistogram {
    /// The default bounds of Prometheus's client libraries, in seconds.
    pub const PROMETHEUS_BOUNDS: &'static [f64] =
        &[0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0];

    /// Creates a histogram with these upper bounds. You may end them with infinity, which is implied
    /// anyway.
    ///
    /// # Errors
    /// If the other bounds are not finite and strictly rising, or there are more than 65,536.
    pub fn new(bounds: &[f64]) -> Result<Self, Error> {
        Explicit::new(bounds).map(Self::of_kind)
    }

    /// Returns the finite upper bounds.
    pub fn bounds(&self) -> &[f64] {
        self.kind().upper_bounds()
    }

    /// Returns `count` bounds that begin at `start` and are `width` apart. They are rounded to 15
    /// digits, so three steps of 0.1 give 0.3.
    ///
    /// ```
    /// assert_eq!(shardmeter::ExplicitHistogram::linear_bounds(0.1, 0.1, 3)?, [0.1, 0.2, 0.3]);
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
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

    /// Returns `count` bounds that begin at `start`, each `factor` times the one before. They are
    /// rounded to 15 digits.
    ///
    /// ```
    /// assert_eq!(shardmeter::ExplicitHistogram::exponential_bounds(0.01, 10.0, 3)?, [0.01, 0.1, 1.0]);
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    ///
    /// # Errors
    /// If `start` is not positive, `factor` is not above 1, `count` is 0, or [`new`](Self::new) would
    /// refuse the result.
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
    // Add the implied bound explicitly, so that a last step that overflows to infinity is refused.
    Explicit::new(&[&bounds[..], &[f64::INFINITY]].concat())?;
    Ok(bounds)
}
