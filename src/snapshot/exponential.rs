//! The data of an exponential histogram: dense counts for each sign at one scale.

use super::{Bins, Shape, Snapshot, Stats, bins};
use crate::error::Error;
use crate::kind::LogLinear;
use crate::layout::{Exponential, Scale};
use crate::sample::Arithmetic;

/// The buckets of one sign in an exponential snapshot, with OpenTelemetry's indexes.
///
/// ```
/// let histogram = shardmeter::ExponentialHistogram::with_limits(160, 0)?;
/// histogram.record_slice(&[1.0, 3.0, 4.0]);
/// let snapshot = histogram.collect();
/// assert_eq!(snapshot.positive().offset(), -1);
/// assert_eq!(snapshot.positive().counts(), [1, 0, 2]);
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct ExponentialBuckets {
    pub(crate) offset: i32,
    pub(crate) counts: Vec<u64>,
}

impl ExponentialBuckets {
    /// The index of the first count; 0 if there are none.
    pub fn offset(&self) -> i32 {
        self.offset
    }

    /// The counts by rising magnitude, with no zeros at either end.
    pub fn counts(&self) -> &[u64] {
        &self.counts
    }

    /// The indexes and counts of the buckets that hold samples.
    pub(crate) fn in_use(&self) -> impl DoubleEndedIterator<Item = (i32, u64)> + Clone {
        let indexed = self.counts.iter().enumerate();
        indexed.map(|(at, &count)| (self.offset + at as i32, count)).filter(|&(_, count)| count > 0)
    }
}

/// The first and last of some indexes.
fn extent(buckets: impl Iterator<Item = (i32, u64)>) -> Option<(i32, i32)> {
    buckets.map(|(index, _)| (index, index)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ExponentialData {
    pub(crate) limits: Exponential,
    /// The highest scale within the limits at which both sides fit.
    pub(crate) scale: Scale,
    pub(crate) zeros: u64,
    /// Positive, then negative.
    pub(crate) sides: [ExponentialBuckets; 2],
}

impl ExponentialData {
    /// Gathers `(index, count)` pairs at scale `from`, in any order, lowering the scale as the
    /// limits demand.
    fn gather<I>(limits: Exponential, from: Scale, zeros: u64, sides: [I; 2]) -> Self
    where
        I: Iterator<Item = (i32, u64)> + Clone,
    {
        let sides = sides.map(|buckets| (extent(buckets.clone()), buckets));
        let scale = (sides.iter().filter_map(|(extent, _)| *extent))
            .map(|(first, last)| from.fitting(first, last, limits.max_size))
            .fold(limits.max_scale.min(from), Scale::min);
        let shift = from.steps_to(scale);
        let sides = sides.map(|(extent, buckets)| {
            let Some((first, last)) = extent else { return ExponentialBuckets::default() };
            let offset = first >> shift;
            let mut counts = vec![0u64; ((last >> shift) - offset) as usize + 1];
            for (index, count) in buckets {
                let total = &mut counts[((index >> shift) - offset) as usize];
                *total = total.saturating_add(count);
            }
            ExponentialBuckets { offset, counts }
        });
        Self { limits, scale, zeros, sides }
    }

    pub(crate) fn downscale(&mut self, scale: Scale) {
        let limits = Exponential { max_scale: scale.min(self.limits.max_scale), ..self.limits };
        *self =
            Self::gather(limits, self.scale, self.zeros, [0, 1].map(|at| self.sides[at].in_use()));
    }

    /// One side's buckets at `scale`, which is ours or lower.
    fn side_at(&self, side: usize, scale: Scale) -> impl Iterator<Item = (i32, u64)> + Clone {
        let shift = self.scale.steps_to(scale);
        self.sides[side].in_use().map(move |(index, count)| (index >> shift, count))
    }

    pub(crate) fn count(&self) -> u64 {
        let counts = self.sides.iter().flat_map(|side| &side.counts);
        counts.fold(self.zeros, |total, &count| total.saturating_add(count))
    }

    fn is_empty(&self) -> bool {
        self.zeros == 0 && self.sides.iter().all(|side| side.counts.is_empty())
    }
}

impl Shape<f64> for Exponential {
    type Data = ExponentialData;

    fn no_data(&self) -> ExponentialData {
        let sides = Default::default();
        ExponentialData { limits: self.clone(), scale: self.max_scale, zeros: 0, sides }
    }

    fn merge(into: &mut ExponentialData, other: &ExponentialData) -> Result<(), Error> {
        if other.is_empty() {
            return Ok(());
        }
        *into = if into.is_empty() {
            other.clone()
        } else {
            let limits = Exponential {
                max_size: into.limits.max_size.min(other.limits.max_size),
                max_scale: into.limits.max_scale.min(other.limits.max_scale),
            };
            let scale = into.scale.min(other.scale);
            let sides = [0, 1].map(|at| into.side_at(at, scale).chain(other.side_at(at, scale)));
            ExponentialData::gather(limits, scale, into.zeros.saturating_add(other.zeros), sides)
        };
        Ok(())
    }

    fn answers(data: &ExponentialData, stats: &Stats<f64>) -> impl FnMut(f64) -> Option<f64> {
        bins::answers::<f64, Self>(data, stats)
    }
}

/// Added to an index to make it positive, so that a key's sign can be the bucket's.
const KEY_BIAS: i64 = 1 << 32;

impl Bins<f64> for Exponential {
    fn counts(data: &ExponentialData) -> impl Iterator<Item = (i64, u64)> {
        let keyed = |sign: i64| move |(index, count)| (sign * (i64::from(index) + KEY_BIAS), count);
        let [positive, negative] = &data.sides;
        (negative.in_use().rev().map(keyed(-1)))
            .chain((data.zeros > 0).then_some((0, data.zeros)))
            .chain(positive.in_use().map(keyed(1)))
    }

    fn bounds(data: &ExponentialData, key: i64) -> (f64, f64) {
        if key == 0 {
            return (0.0, 0.0);
        }
        let index = (key.abs() - KEY_BIAS) as i32;
        let (near, far) = (data.scale.lower_boundary(index), data.scale.lower_boundary(index + 1));
        // The bucket of the least normal value takes all the subnormal ones too.
        let near = if near < f64::MIN_POSITIVE { 0.0 } else { near };
        if key > 0 { (near, far) } else { (-far, -near) }
    }

    /// The harmonic mean, which is equally far from both ends in relative terms.
    fn estimate(lower: f64, upper: f64, _: f64) -> f64 {
        let ratio = lower.abs().min(upper.abs()) / lower.abs().max(upper.abs());
        if ratio > 0.0 {
            let near = if lower > 0.0 { lower } else { upper };
            (near * (2.0 / (1.0 + ratio))).clamp(lower, upper)
        } else {
            f64::between(lower, upper, 0.5)
        }
    }
}

impl Snapshot<Exponential> {
    /// Buckets the finite `(value, count)` points that stand for the samples of `stats`.
    pub(crate) fn from_points(
        limits: Exponential,
        stats: Stats<f64>,
        points: impl Iterator<Item = (f64, u64)>,
    ) -> Self {
        let (scale, mut zeros, mut sides) = (limits.max_scale, 0u64, [Vec::new(), Vec::new()]);
        for (value, count) in points {
            match scale.index_of(value) {
                Some(index) => sides[usize::from(value < 0.0)].push((index, count)),
                None => zeros = zeros.saturating_add(count),
            }
        }
        let sides = [0, 1].map(|at| sides[at].iter().copied());
        Self { stats, data: ExponentialData::gather(limits, scale, zeros, sides) }
    }

    /// The scale of both signs' buckets; 0 if the snapshot is empty.
    pub fn scale(&self) -> i8 {
        if self.is_empty() { 0 } else { self.data.scale.get() }
    }

    /// The number of samples that are 0.0 or -0.0.
    pub fn zero_count(&self) -> u64 {
        self.data.zeros
    }

    /// The buckets of the positive samples.
    pub fn positive(&self) -> &ExponentialBuckets {
        &self.data.sides[0]
    }

    /// The buckets of the negative samples, by magnitude.
    pub fn negative(&self) -> &ExponentialBuckets {
        &self.data.sides[1]
    }

    /// Lowers the scale to `scale` if it is higher, joining neighbouring buckets.
    ///
    /// # Errors
    /// If `scale` is outside `-10..=20`. Nothing changes then.
    pub fn downscale_to(&mut self, scale: i8) -> Result<(), Error> {
        self.data.downscale(Scale::new(scale)?);
        Ok(())
    }
}

impl<K: LogLinear> Snapshot<K> {
    /// The same samples in exponential buckets at `scale`, with the same count, sum, min and max.
    ///
    /// Each bucket's samples go where its middle goes. If quantiles were within a relative error
    /// `e`, they are now within `e + c + e * c`, where `c = (base - 1) / (base + 1)` and
    /// `base = 2^(2^-scale)`. An integer sum is rounded to `f64`, and so are min and max.
    ///
    /// # Errors
    /// If `scale` is outside `-10..=20`, or a sign would span more than 2^20 buckets at it.
    pub fn to_exponential(&self, scale: i8) -> Result<Snapshot<Exponential>, Error> {
        let limits = Exponential::new(Exponential::LARGEST_SIZE, scale)?;
        let converted = Snapshot::from_points(limits, self.stats.divided(1.0), self.middles());
        match converted.data.scale.get() {
            fits if fits == scale => Ok(converted),
            fits => {
                Err(Error::invalid("scale", scale, format!("at most {fits} for these samples")))
            }
        }
    }
}
