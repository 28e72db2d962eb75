//! The stored fields that differ between kinds, and the checks on them.

use super::parts::{Exact, List};
use super::{Stored, require, sums};
use crate::ckms::{Slices, Targets, Tuple, Tuples};
use crate::kind::{Bounded, Explicit, Exponential, Float, Integer, Kind, Quantiles};
use crate::layout::{AnyBounded, Grid, HasBounds};
use crate::snapshot::{Bins, ExponentialData, Sparse, Stats, SummaryData};
use crate::{Error, ExponentialBuckets, Scale};
use serde::{Deserialize, Serialize};

/// More than the finest histogram has buckets.
pub(super) const MOST_ITEMS: usize = 1 << 26;

/// Keys and counts.
type Buckets = List<(i32, u64), MOST_ITEMS>;

fn require_count(count: u64, stats_count: u64) -> Result<(), Error> {
    require(count == stats_count, "count", stats_count, &format!("the buckets' total, {count}"))
}

/// [`Stored::at_or_below`], from the keys and counts of the buckets and the key of the value.
fn around<T: Ord>(counts: impl Iterator<Item = (T, u64)>, key: T) -> Option<(u64, u64)> {
    Some(counts.fold((0u64, 0u64), |(least, most), (other, count)| {
        let [below, reached] = [other < key, other <= key].map(|holds| u64::from(holds) * count);
        (least.saturating_add(below), most.saturating_add(reached))
    }))
}

/// Checks the buckets of a fixed grid. The first and last key must be those of the minimum and
/// maximum, which also ensures that every key is valid.
fn sparse<G: Grid>(
    grid: G,
    List(counts): Buckets,
    stats: &Stats<G::Value>,
) -> Result<Sparse<G>, Error> {
    let disorder = counts.windows(2).find(|pair| pair[0].0 >= pair[1].0);
    require(disorder.is_none(), "buckets", disorder, "rising keys")?;
    let empty = counts.iter().find(|(_, count)| *count == 0);
    require(empty.is_none(), "bucket", empty, "a count above 0")?;
    let ends = counts.first().zip(counts.last()).map(|(first, last)| (first.0, last.0));
    let expected = stats.range.map(|(min, max)| (grid.key(min), grid.key(max)));
    require(ends == expected, "first and last key", ends, "those of min and max")?;
    let data = Sparse { grid, counts: counts.into() };
    require_count(data.count(), stats.count).map(|()| data)
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct LogLinearForm {
    bits: u32,
    buckets: Buckets,
}

impl Stored for Integer {
    const NAME: &'static str = "integer";
    type Form = LogLinearForm;

    fn at_or_below(data: &Sparse<Self>, value: u64) -> Option<(u64, u64)> {
        around(data.counts.iter(), data.grid.key(value))
    }

    fn store(data: &Sparse<Self>) -> LogLinearForm {
        LogLinearForm { bits: data.grid.sigbits(), buckets: List(data.counts.iter().collect()) }
    }

    fn load(form: LogLinearForm, stats: &Stats<u64>) -> Result<Sparse<Self>, Error> {
        let data = sparse(Self::new(form.bits)?, form.buckets, stats)?;
        let (min, max) = stats.range.unwrap_or_default();
        let mut least = 0u128;
        let mut most = 0u128;
        for (key, count) in data.counts.iter() {
            let (lower, upper) = data.grid.bounds(key);
            least = least.saturating_add(u128::from(lower.max(min)) * u128::from(count));
            most = most.saturating_add(u128::from(upper.min(max)) * u128::from(count));
        }
        let possible = stats.sum >= least && (stats.sum <= most || stats.count == u64::MAX);
        require(possible, "sum", stats.sum, "one that these buckets can have").map(|()| data)
    }
}

impl Stored for Float {
    const NAME: &'static str = "float";
    type Form = LogLinearForm;

    fn at_or_below(data: &Sparse<Self>, value: f64) -> Option<(u64, u64)> {
        around(data.counts.iter(), data.grid.key(value))
    }

    fn store(data: &Sparse<Self>) -> LogLinearForm {
        LogLinearForm { bits: data.grid.bits(), buckets: List(data.counts.iter().collect()) }
    }

    fn load(form: LogLinearForm, stats: &Stats<f64>) -> Result<Sparse<Self>, Error> {
        let grid = Self::all().find(|grid| grid.bits() == form.bits);
        let grid = grid.ok_or_else(|| Error::invalid("bits", form.bits, "0..=13"))?;
        let data = sparse(grid, form.buckets, stats)?;
        sums::of_floats(&data, stats).map(|()| data)
    }

    fn check_ends(data: &Sparse<Self>, stats: &Stats<f64>) -> Result<(), Error> {
        sums::of_floats_with_ends(data, stats)
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct BoundedForm {
    /// `MIN`, `MAX` and `PRECISION`.
    parameters: [Exact<u64>; 3],
    buckets: Buckets,
}

/// A kind that stores a bounded histogram.
pub(super) trait StoredBounds: HasBounds + Kind<Value = u64, Data = Sparse<Self>> {
    fn with_parameters(parameters: [u64; 3]) -> Result<Self, Error>;
}

impl<const MIN: u64, const MAX: u64, const PRECISION: u64> StoredBounds
    for Bounded<MIN, MAX, PRECISION>
{
    fn with_parameters(theirs: [u64; 3]) -> Result<Self, Error> {
        let ours = [MIN, MAX, PRECISION];
        require(theirs == ours, PARAMETERS, theirs, &format!("{ours:?}")).map(|()| Self::new())
    }
}

impl StoredBounds for AnyBounded {
    fn with_parameters(parameters: [u64; 3]) -> Result<Self, Error> {
        Self::new(parameters)
            .map_err(|rule| Error::invalid(PARAMETERS, parameters, format!("others: {rule}")))
    }
}

const PARAMETERS: &str = "MIN, MAX and PRECISION";

impl<G: StoredBounds> Stored for G {
    const NAME: &'static str = "bounded";
    type Form = BoundedForm;

    fn at_or_below(data: &Sparse<Self>, value: u64) -> Option<(u64, u64)> {
        around(data.counts.iter(), data.grid.key(value))
    }

    fn store(data: &Sparse<Self>) -> BoundedForm {
        BoundedForm {
            parameters: data.grid.any().parameters().map(Exact),
            buckets: List(data.counts.iter().collect()),
        }
    }

    fn load(form: BoundedForm, stats: &Stats<u64>) -> Result<Sparse<Self>, Error> {
        let grid = Self::with_parameters(form.parameters.map(|parameter| parameter.0))?;
        let data = sparse(grid, form.buckets, stats)?;
        sums::of_bounded(stats).map(|()| data)
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ExplicitForm {
    bounds: List<Exact<f64>, { Explicit::MAX_BOUNDS }>,
    buckets: Buckets,
}

impl Stored for Explicit {
    const NAME: &'static str = "explicit";
    type Form = ExplicitForm;

    fn at_or_below(data: &Sparse<Self>, value: f64) -> Option<(u64, u64)> {
        around(data.counts.iter(), data.grid.key(value))
    }

    fn store(data: &Sparse<Self>) -> ExplicitForm {
        let bounds = data.grid.upper_bounds().iter().copied().map(Exact).collect();
        ExplicitForm { bounds, buckets: List(data.counts.iter().collect()) }
    }

    fn load(form: ExplicitForm, stats: &Stats<f64>) -> Result<Sparse<Self>, Error> {
        let bounds: Vec<f64> = form.bounds.0.iter().map(|bound| bound.0).collect();
        let data = sparse(Self::new(&bounds)?, form.buckets, stats)?;
        sums::of_floats(&data, stats).map(|()| data)
    }

    fn check_ends(data: &Sparse<Self>, stats: &Stats<f64>) -> Result<(), Error> {
        sums::of_floats_with_ends(data, stats)
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ExponentialForm {
    max_size: u32,
    max_scale: i8,
    scale: i8,
    zero_count: u64,
    positive: SideForm,
    negative: SideForm,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct SideForm {
    offset: i32,
    counts: List<u64, { Exponential::LARGEST_SIZE }>,
}

impl SideForm {
    fn load(self, scale: Scale, max_size: usize) -> Result<ExponentialBuckets, Error> {
        let Self { offset, counts: List(counts) } = self;
        require(counts.len() <= max_size, "number of buckets", counts.len(), "at most max_size")?;
        let ends = [counts.first(), counts.last()];
        require(!ends.contains(&Some(&0)), "first and last count", ends, "counts above 0")?;
        let last = offset.checked_add(counts.len() as i32 - 1);
        let in_range = Some(offset) >= scale.index_of(f64::MIN_POSITIVE)
            && last.is_some_and(|last| Some(last) <= scale.index_of(f64::MAX));
        let valid = if counts.is_empty() { offset == 0 } else { in_range };
        require(valid, "offset", offset, "the index of a finite value, or 0 without counts")?;
        Ok(ExponentialBuckets::new((offset..=i32::MAX).zip(counts)))
    }
}

impl Stored for Exponential {
    const NAME: &'static str = "exponential";
    type Form = ExponentialForm;

    fn store(data: &ExponentialData) -> ExponentialForm {
        let side = |side: &ExponentialBuckets| SideForm {
            offset: side.offset(),
            counts: List(side.to_dense()),
        };
        let [positive, negative] = data.sides.each_ref().map(side);
        let max_size = data.limits.max_size as u32;
        let max_scale = data.limits.max_scale.get();
        let scale = data.scale.get();
        let zero_count = data.zeros;
        ExponentialForm { max_size, max_scale, scale, zero_count, positive, negative }
    }

    fn zero_threshold(data: &ExponentialData) -> f64 {
        data.limits.zero_threshold()
    }

    fn at_or_below(data: &ExponentialData, value: f64) -> Option<(u64, u64)> {
        let side = |(key, count)| {
            let (lower, upper) = Self::bounds(data, key);
            (i8::from(lower > value) - i8::from(upper < value), count)
        };
        around(Self::counts(data).map(side), 0)
    }

    fn load(form: ExponentialForm, stats: &Stats<f64>) -> Result<ExponentialData, Error> {
        Self::load_with_zero(form, stats, 0.0)
    }

    fn load_with_zero(
        form: ExponentialForm,
        stats: &Stats<f64>,
        threshold: f64,
    ) -> Result<ExponentialData, Error> {
        let limits = Self::new(form.max_size as usize, form.max_scale)?;
        let scale = Scale::new(form.scale)?;
        let limits = limits.with_zero_threshold(threshold)?;
        let sides = [
            form.positive.load(scale, limits.max_size)?,
            form.negative.load(scale, limits.max_size)?,
        ];
        let first = sides.iter().filter(|side| side.span() > 0).map(|side| side.offset()).min();
        let apart = first.is_none_or(|first| scale.index_of(threshold) <= Some(first));
        require(apart, "zero threshold", threshold, "one below the end of every bucket")?;
        // With a zero threshold, a merge may have absorbed the buckets that once lowered the scale.
        let crowded = threshold > 0.0 || sides.iter().any(|side| 2 * side.span() > limits.max_size);
        let highest = scale == limits.max_scale || (scale < limits.max_scale && crowded);
        require(highest, "scale", form.scale, "the highest that fits, up to max_scale")?;
        let data = ExponentialData {
            limits,
            scale,
            zeros: form.zero_count,
            sides,
            places: Default::default(),
        };
        require_count(data.count(), stats.count)?;

        // After a conversion, min and max can lie beyond the outer buckets, but not short of them.
        let ends = Self::counts(&data).map(|(key, _)| (key, key)).reduce(|a, b| (a.0, b.1));
        if let Some(((min, max), (first, last))) = stats.range.zip(ends) {
            let reached = min <= Self::bounds(&data, first).1 && max >= Self::bounds(&data, last).0;
            require(reached, "min and max", (min, max), "values that reach the outer buckets")?;
        }
        sums::of_exponential(&data, stats).map(|()| data)
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct SummaryForm {
    targets: List<(Exact<f64>, Exact<f64>), { Targets::MOST }>,
    /// A value, the samples surely at or below it, and those surely at or above it.
    tuples: List<(Exact<f64>, u64, u64), MOST_ITEMS>,
}

impl Stored for Quantiles {
    const NAME: &'static str = "summary";
    type Form = SummaryForm;

    fn store(data: &SummaryData) -> SummaryForm {
        SummaryForm {
            targets: data
                .targets
                .pairs()
                .iter()
                .map(|&(q, epsilon)| (Exact(q), Exact(epsilon)))
                .collect(),
            tuples: data
                .slices
                .only()
                .0
                .iter()
                .map(|t| (Exact(t.value), t.below, t.above))
                .collect(),
        }
    }

    fn load(form: SummaryForm, stats: &Stats<f64>) -> Result<SummaryData, Error> {
        let pairs: Vec<_> = form.targets.0.iter().map(|(q, epsilon)| (q.0, epsilon.0)).collect();
        let targets = Targets::new(&pairs)?;
        let tuple = |(Exact(value), below, above)| Tuple { value, below, above };
        let tuples = Tuples(form.tuples.0.into_iter().map(tuple).collect());
        let expected = "rising values with ranks that agree and keep the targets' bounds";
        require(tuples.is_valid(&targets), "list of tuples, of length", tuples.0.len(), expected)?;

        // A window leaves samples out of the tuples.
        require(tuples.count() <= stats.count, "count", stats.count, "at least the tuples' count")?;
        let ends =
            tuples.0.first().zip(tuples.0.last()).map(|(first, last)| (first.value, last.value));
        let agree = match ends.zip(stats.range) {
            Some((ends, range)) if tuples.count() == stats.count && stats.count < u64::MAX => {
                ends == range
            }
            Some((ends, (min, max))) => min <= ends.0 && ends.1 <= max,
            None => true,
        };
        require(agree, "min and max", stats.range, "those of the tuples")?;
        sums::of_summary(&tuples, stats)?;
        Ok(SummaryData { targets, slices: Slices::single(tuples), window: None })
    }
}
