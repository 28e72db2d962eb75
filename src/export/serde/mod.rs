//! Storing snapshots and reports. `docs/stored-snapshots.md` describes the forms, and `tests/golden` pins them.
//!
//! What a release has written, every later one must read. To change the form, add a version,
//! keep reading the older ones, and write the oldest that can say everything.

mod form;
mod kinds;
mod parts;
mod report;
mod sums;

use crate::kind::Kind;
use crate::sample::Arithmetic;
use crate::snapshot::{Snapshot, Stats, SumErrors, Thresholds};
use crate::{Error, kind};
use form::{Form, Limits, Version};
use parts::{Exact, List, Name};
use serde::de::{self, DeserializeOwned};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::marker::PhantomData;

type SumOf<K> = <<K as Kind>::Value as kind::Sample>::Sum;

/// A kind's own part of the form.
trait Stored: Kind {
    const NAME: &'static str;
    type Form: Serialize + DeserializeOwned;

    fn store(data: &Self::Data) -> Self::Form;

    /// Checks the data, in itself and against `stats`.
    fn load(form: Self::Form, stats: &Stats<Self::Value>) -> Result<Self::Data, Error>;

    /// Checks that the minimum and maximum can be actual samples. In a difference of two snapshots
    /// they are only bounds, which version 1 does not allow.
    fn check_ends(_: &Self::Data, _: &Stats<Self::Value>) -> Result<(), Error> {
        Ok(())
    }

    fn zero_threshold(_: &Self::Data) -> f64 {
        0.0
    }

    /// As [`Self::load`], with a zero threshold above zero.
    fn load_with_zero(
        _: Self::Form,
        _: &Stats<Self::Value>,
        threshold: f64,
    ) -> Result<Self::Data, Error> {
        Err(Error::invalid("zero threshold", threshold, "0, as the kind is not exponential"))
    }

    /// The least and the most samples that can be at or below `value`; `None` without buckets.
    fn at_or_below(_: &Self::Data, _: Self::Value) -> Option<(u64, u64)> {
        None
    }
}

/// Fails with `expected` unless an invariant `holds`.
fn require(
    holds: bool,
    what: &'static str,
    value: impl std::fmt::Debug,
    expected: &str,
) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error::invalid(what, value, expected)) }
}

fn store<K: Stored>(snapshot: &Snapshot<K>) -> Form<K> {
    let zero_threshold = K::zero_threshold(&snapshot.data);
    let thresholds = snapshot.thresholds.iter().flat_map(|thresholds| thresholds.iter());
    let needs_2 = snapshot.thresholds.is_some()
        || zero_threshold > 0.0
        || K::check_ends(&snapshot.data, &snapshot.stats).is_err();
    let limits = needs_2.then(|| Limits {
        thresholds: thresholds.map(|(value, count)| (Exact(value), count)).collect(),
        zero_threshold: Exact(zero_threshold),
    });
    Form {
        version: Version(if limits.is_some() { 2 } else { 1 }),
        limits,
        kind: Name(PhantomData),
        count: snapshot.count(),
        sum: Exact(snapshot.sum()),
        min: snapshot.min().map(Exact),
        max: snapshot.max().map(Exact),
        rejected: snapshot.rejected(),
        partial: snapshot.is_partial(),
        data: K::store(&snapshot.data),
    }
}

fn load<K: Stored>(form: Form<K>) -> Result<Snapshot<K>, Error> {
    let min = form.min.map(|min| min.0);
    let max = form.max.map(|max| max.0);
    let fits_count =
        if form.count == 0 { min.or(max).is_none() } else { min.is_some() && min <= max };
    require(fits_count, "min and max", (min, max), "min <= max, and none if the count is 0")?;
    let count = form.count;
    let rejected = form.rejected;
    let partial = form.partial;
    let stats = Stats {
        count,
        sum: form.sum.0,
        range: min.zip(max),
        rejected,
        partial,
        sum_errors: SumErrors::Unknown,
    };

    // The slack allows for the rounding of a float sum. A saturated count cannot be checked.
    let (min, max) = stats.divided(1.0).range.unwrap_or_default();
    let sum = K::Value::sum_to_f64(stats.sum);
    let total = |each: f64| each * count as f64;
    let slack = total(min.abs().max(max.abs())).min(f64::MAX) * 1e-3;
    let plausible =
        sum >= total(min).min(f64::MAX) - slack && sum <= total(max).max(f64::MIN) + slack;
    let expected = "one between count * min and count * max";
    require(plausible || count == u64::MAX, "sum", stats.sum, expected)?;

    let expected = "2 exactly where the field `limits` is";
    require(
        form.limits.is_some() == (form.version.0 == 2),
        "snapshot version",
        form.version.0,
        expected,
    )?;
    let (List(thresholds), zero_threshold) =
        form.limits.map_or((List(Vec::new()), 0.0), |it| (it.thresholds, it.zero_threshold.0));
    let data = match zero_threshold {
        0.0 => K::load(form.data, &stats)?,
        _ => K::load_with_zero(form.data, &stats, zero_threshold)?,
    };
    if form.version.0 == 1 {
        K::check_ends(&data, &stats)?;
    }
    let thresholds = load_thresholds::<K>(&thresholds, &data, &stats)?;
    Ok(Snapshot { thresholds, ..Snapshot::new(stats, data) })
}

fn load_thresholds<K: Stored>(
    stored: &[(Exact<K::Value>, u64)],
    data: &K::Data,
    stats: &Stats<K::Value>,
) -> Result<Option<Box<Thresholds<K::Value>>>, Error> {
    let (values, counts): (Vec<_>, Vec<_>) = stored.iter().map(|&(value, n)| (value.0, n)).unzip();
    let Some(values) = Thresholds::checked(&values)? else { return Ok(None) };
    require(counts.is_sorted(), "counts at the thresholds", &counts, "that none falls")?;
    for (&value, &count) in values.iter().zip(&counts) {
        let in_buckets = K::at_or_below(data, value).is_some_and(|(a, b)| (a..=b).contains(&count));
        let in_range = stats.range.is_none_or(|(min, max)| {
            (count > 0) == (min <= value) && (value < max || count == stats.count)
        });
        let expected = "a count that the buckets, min and max allow";
        require(in_buckets && in_range, "threshold and count", (value, count), expected)?;
    }
    Ok(Some(Box::new(Thresholds { values, counts: counts.into() })))
}

macro_rules! serde_for {
    ($([$($generics:tt)*] $kind:ty;)*) => {$(
        /// The form carries a version, and every later release reads it.
        impl<$($generics)*> Serialize for Snapshot<$kind> {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                store(self).serialize(serializer)
            }
        }

        /// Input that breaks an invariant of the snapshot is an error.
        impl<'de, $($generics)*> Deserialize<'de> for Snapshot<$kind> {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                load(Form::read(deserializer)?).map_err(de::Error::custom)
            }
        }
    )*};
}

serde_for! {
    [] kind::Integer;
    [] kind::Float;
    [] kind::Exponential;
    [const MIN: u64, const MAX: u64, const PRECISION: u64] kind::Bounded<MIN, MAX, PRECISION>;
    [] crate::layout::AnyBounded;
    [] kind::Explicit;
    [] kind::Quantiles;
}
