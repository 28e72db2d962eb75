//! The data of an exponential histogram: the counts of each sign at one scale.

use super::bins::{self, Bins};
use super::counts::{Counts, join_neighbours, without};
use super::places::{Places, least, rounded_down};
use super::shape::Shape;
use super::signed::SignedBuckets;
use super::stats::Stats;
use super::types::Snapshot;
use crate::error::Error;
use crate::kind::LogLinear;
use crate::layout::{Exponential, Scale};
use crate::sample::Arithmetic;
use crate::sort::sort_counts;
use std::borrow::Cow;
use std::fmt;
use std::sync::OnceLock;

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
#[derive(Default)]
pub struct ExponentialBuckets {
    in_use: Counts,
    /// The same counts with the empty buckets between them. It is built when a user first asks.
    dense: OnceLock<Box<[u64]>>,
}

impl ExponentialBuckets {
    /// From rising indexes. Those with a count of zero are left out.
    pub(crate) fn new(counts: impl Iterator<Item = (i32, u64)>) -> Self {
        let mut in_use = Vec::with_capacity(counts.size_hint().0);
        in_use.extend(counts.filter(|&(_, count)| count > 0));
        Self { in_use: in_use.into(), dense: OnceLock::new() }
    }

    /// Returns the bucket index of the first count, or 0 if there are none.
    pub fn offset(&self) -> i32 {
        self.in_use.ends().map_or(0, |(first, _)| first)
    }

    /// Returns the counts in order of rising magnitude. There are no zeros at either end.
    pub fn counts(&self) -> &[u64] {
        self.dense.get_or_init(|| self.to_dense().into())
    }

    /// Like [`Self::counts`], but does not cache the result.
    pub(crate) fn to_dense(&self) -> Vec<u64> {
        let offset = self.offset();
        let mut dense = vec![0; self.span()];
        for (index, count) in self.in_use() {
            dense[index.abs_diff(offset) as usize] = count;
        }
        dense
    }

    /// The length of [`Self::counts`].
    pub(crate) fn span(&self) -> usize {
        self.in_use.ends().map_or(0, |(first, last)| last.abs_diff(first) as usize + 1)
    }

    /// The indexes and counts of the buckets that hold samples.
    pub(crate) fn in_use(&self) -> impl DoubleEndedIterator<Item = (i32, u64)> + Clone {
        self.in_use.iter()
    }
}

impl Clone for ExponentialBuckets {
    fn clone(&self) -> Self {
        Self { in_use: self.in_use.clone(), dense: OnceLock::new() }
    }
}

impl PartialEq for ExponentialBuckets {
    fn eq(&self, other: &Self) -> bool {
        self.in_use == other.in_use
    }
}

impl Eq for ExponentialBuckets {}

impl fmt::Debug for ExponentialBuckets {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut buckets = f.debug_struct("ExponentialBuckets");
        buckets.field("offset", &self.offset()).field("counts", &self.to_dense()).finish()
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ExponentialData {
    pub(crate) limits: Exponential,
    /// The highest scale within the limits at which both sides fit.
    pub(crate) scale: Scale,
    pub(crate) zeros: u64,
    /// Positive, then negative.
    pub(crate) sides: [ExponentialBuckets; 2],
    /// Empty unless this is a total of several intervals.
    pub(crate) places: Places,
}

impl ExponentialData {
    /// Lowers the scale of `buckets` as far as the limits demand.
    pub(crate) fn fitted(limits: Exponential, mut buckets: SignedBuckets) -> Self {
        let ends = buckets.sides.iter().filter_map(|side| Some((side.first()?.0, side.last()?.0)));
        let scale = ends
            .map(|(first, last)| buckets.scale.fitting(first, last, limits.max_size))
            .fold(limits.max_scale, Scale::min);
        buckets.lower_to(scale);
        let SignedBuckets { scale, zeros, sides } = buckets;
        let sides = sides.map(|side| ExponentialBuckets::new(side.into_iter()));
        Self { limits, scale, zeros, sides, places: Places::default() }
    }

    pub(crate) fn downscale(&mut self, scale: Scale) {
        let limits = Exponential { max_scale: scale.min(self.limits.max_scale), ..self.limits };
        *self = Self::fitted(limits, self.buckets_at(self.scale));
    }

    /// A copy of the buckets, lowered to `scale` if theirs is higher.
    pub(crate) fn buckets_at(&self, scale: Scale) -> SignedBuckets {
        let sides = self.sides.each_ref().map(|side| side.in_use().collect());
        let mut buckets = SignedBuckets { scale: self.scale, zeros: self.zeros, sides };
        buckets.lower_to(scale);
        buckets
    }

    #[cfg(feature = "serde")]
    pub(crate) fn count(&self) -> u64 {
        self.sides.iter().map(|side| side.in_use.total()).fold(self.zeros, u64::saturating_add)
    }

    /// If raising the zero threshold to `threshold` would split a bucket that holds samples,
    /// returns that bucket's upper edge.
    fn edge_past(&self, threshold: f64) -> Option<f64> {
        let index =
            self.scale.index_of(threshold).filter(|_| threshold > self.limits.zero_threshold())?;
        let in_use = self.sides.iter().any(|side| side.in_use().any(|(other, _)| other == index));
        Some(self.scale.lower_boundary(index + 1)).filter(|&edge| in_use && edge > threshold)
    }

    /// Raises the zero threshold. The new one must not split a bucket that holds samples.
    fn with_zero_threshold(&self, threshold: f64) -> Cow<'_, Self> {
        let last =
            self.scale.index_of(threshold).filter(|_| threshold > self.limits.zero_threshold());
        let Some(last) = last else { return Cow::Borrowed(self) };
        let mut buckets = self.buckets_at(self.scale);
        for side in &mut buckets.sides {
            let inside = side.partition_point(|&(index, _)| index <= last);
            for (_, count) in side.drain(..inside) {
                buckets.zeros = buckets.zeros.saturating_add(count);
            }
        }
        let limits = Exponential { zero_bits: threshold.to_bits(), ..self.limits };
        Cow::Owned(Self::fitted(limits, buckets))
    }

    /// Both must have samples.
    fn merged(&self, other: &Self) -> Self {
        let mut threshold = self.limits.zero_threshold().max(other.limits.zero_threshold());
        while let Some(edge) = self.edge_past(threshold).or_else(|| other.edge_past(threshold)) {
            threshold = edge;
        }
        let ours = self.with_zero_threshold(threshold);
        let theirs = other.with_zero_threshold(threshold);
        let limits = Exponential {
            max_size: ours.limits.max_size.min(theirs.limits.max_size),
            max_scale: ours.limits.max_scale.min(theirs.limits.max_scale),
            zero_bits: threshold.to_bits(),
        };
        let scale = ours.scale.min(theirs.scale);
        let mut buckets = ours.buckets_at(scale);
        buckets.add(theirs.buckets_at(scale));
        Self::fitted(limits, buckets)
    }

    fn is_empty(&self) -> bool {
        self.zeros == 0 && self.sides.iter().all(|side| side.in_use.is_empty())
    }

    /// Whether the samples of `later` can be added without lowering the scale.
    fn has_room_for(&self, later: &Self) -> bool {
        let fits = |at: usize| {
            let Some((first, last)) = later.sides[at].in_use.ends() else { return true };
            let shift = later.scale.steps_to(self.scale);
            let first = first >> shift;
            let last = last >> shift;
            let (low, high) = self.sides[at].in_use.ends().unwrap_or((first, last));
            self.scale.fitting(first.min(low), last.max(high), self.limits.max_size) == self.scale
        };
        self.limits == later.limits && self.scale <= later.scale && fits(0) && fits(1)
    }
}

impl ExponentialData {
    /// The places that this total has kept. A single interval has none, and gives its buckets'
    /// places.
    pub(crate) fn places(&self) -> Cow<'_, Counts<i64>> {
        if !self.places.0.is_empty() {
            return Cow::Borrowed(&self.places.0);
        }
        let [positive, negative] = &self.sides;
        let placed = |negative| move |(index, count)| (least(negative, index, self.scale), count);
        let places = (negative.in_use().rev().map(placed(true)))
            .chain((self.zeros > 0).then_some((0, self.zeros)))
            .chain(positive.in_use().map(placed(false)));
        Cow::Owned(places.collect())
    }

    /// Takes this total's places, and adds those of `later`, rounded for a total at `scale`.
    fn take_places_with(&mut self, later: &Self, scale: Scale) -> Places {
        let mut theirs = Vec::from_iter(later.places().iter());
        let scale = scale.max(Scale::PLACES);
        if later.scale > scale || !later.places.0.is_empty() {
            for (place, _) in &mut theirs {
                *place = rounded_down(*place, scale);
            }
            sort_counts(&mut theirs);
            join_neighbours(&mut theirs);
        }
        let mut places = std::mem::take(&mut self.places.0);
        if places.is_empty() {
            places = self.places().into_owned();
        }
        places.add(theirs.into_iter());
        Places(places)
    }
}

impl Shape<f64> for Exponential {
    type Data = ExponentialData;

    fn no_data(&self) -> ExponentialData {
        ExponentialData {
            limits: self.clone(),
            scale: self.max_scale,
            zeros: 0,
            sides: Default::default(),
            places: Places::default(),
        }
    }

    fn merge(into: &mut ExponentialData, other: &ExponentialData) -> Result<(), Error> {
        if !other.is_empty() {
            *into = if into.is_empty() { other.clone() } else { into.merged(other) };
        }
        Ok(())
    }

    fn extend(total: &mut ExponentialData, later: &ExponentialData) -> Result<(), Error> {
        if total.is_empty() || later.is_empty() {
            return Self::merge(total, later);
        }
        if !total.has_room_for(later) {
            let merged = total.merged(later);
            *total =
                ExponentialData { places: total.take_places_with(later, merged.scale), ..merged };
            Self::pack(total);
            return Ok(());
        }
        total.places = total.take_places_with(later, total.scale);
        total.zeros = total.zeros.saturating_add(later.zeros);
        for (side, more) in total.sides.iter_mut().zip(later.buckets_at(total.scale).sides) {
            side.in_use.add(more.into_iter());
            side.dense = OnceLock::new();
        }
        Ok(())
    }

    fn pack(data: &mut ExponentialData) {
        for side in &mut data.sides {
            side.in_use.pack();
        }
    }

    fn is_alike(a: &ExponentialData, b: &ExponentialData) -> bool {
        a.limits == b.limits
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
        let zero = data.limits.zero_threshold();
        if key == 0 {
            return (0.0 - zero, zero);
        }
        let index = (key.abs() - KEY_BIAS) as i32;
        let near = data.scale.lower_boundary(index);
        let far = data.scale.lower_boundary(index + 1);
        // The bucket of the least normal value takes all the subnormal ones too.
        let near = if near < f64::MIN_POSITIVE { zero } else { near.max(zero) };
        if key > 0 { (near, far) } else { (-far, -near) }
    }

    fn without(later: &ExponentialData, earlier: &ExponentialData) -> Option<ExponentialData> {
        if later.limits.zero_bits != earlier.limits.zero_bits {
            return None;
        }
        let scale = later.scale.min(earlier.scale);
        let mut left = later.buckets_at(scale);
        left.zeros = later.zeros.checked_sub(earlier.zeros)?;
        for (side, before) in left.sides.iter_mut().zip(earlier.buckets_at(scale).sides) {
            *side = without(side.iter().copied(), before.into_iter())?;
        }
        Some(ExponentialData::fitted(Exponential { max_scale: scale, ..later.limits }, left))
    }

    /// The harmonic mean, which is equally far from both ends in relative terms.
    fn estimate(lower: f64, upper: f64, _: f64) -> f64 {
        let ratio = lower.abs().min(upper.abs()) / lower.abs().max(upper.abs());
        if lower < 0.0 && upper > 0.0 {
            0.0
        } else if ratio > 0.0 {
            let near = if lower > 0.0 { lower } else { upper };
            (near * (2.0 / (1.0 + ratio))).clamp(lower, upper)
        } else {
            f64::between(lower, upper, 0.5)
        }
    }
}

impl Snapshot<Exponential> {
    /// Builds a snapshot from finite `(value, count)` points, which approximate the samples of
    /// `stats`.
    pub(crate) fn from_points(
        limits: Exponential,
        stats: Stats<f64>,
        points: impl Iterator<Item = (f64, u64)>,
    ) -> Self {
        let buckets = SignedBuckets::of_points(limits.max_scale, points);
        Self::new(stats, ExponentialData::fitted(limits, buckets))
    }

    /// Returns the scale of the buckets, or 0 if the snapshot is empty.
    pub fn scale(&self) -> i8 {
        if self.is_empty() { 0 } else { self.data.scale.get() }
    }

    /// Returns the largest magnitude that counts as zero.
    ///
    /// Merging two snapshots gives the larger of their thresholds. If that would cut through a bucket
    /// that holds samples, it is raised to the bucket's edge.
    pub fn zero_threshold(&self) -> f64 {
        self.data.limits.zero_threshold()
    }

    /// The number of samples whose magnitude is at most the [zero threshold](Self::zero_threshold).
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

    /// Lowers the scale to `scale` if it is higher, by merging neighbouring buckets.
    ///
    /// # Errors
    /// If `scale` is outside `-10..=20`. In that case nothing changes.
    pub fn downscale_to(&mut self, scale: i8) -> Result<(), Error> {
        self.data.downscale(Scale::new(scale)?);
        Ok(())
    }
}

impl<K: LogLinear> Snapshot<K> {
    /// Converts the snapshot to exponential buckets at `scale`.
    ///
    /// The count, sum, minimum and maximum stay the same, but integers are rounded to `f64`. Thresholds
    /// are dropped. The samples of each bucket go to the new bucket that holds its midpoint. If
    /// quantiles had a relative error of at most `e`, it is now at most `e + c + e * c`, where `c =
    /// (base - 1) / (base + 1)` and `base = 2^(2^-scale)`.
    ///
    /// # Errors
    /// If `scale` is outside `-10..=20`, or one sign would need more than 2^20 buckets.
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
