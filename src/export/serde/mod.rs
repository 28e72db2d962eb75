//! Storing snapshots. `docs/stored-snapshots.md` describes the form, and `tests/golden` pins it.
//!
//! What a release has written, every later one must read. To change the form, add a version with
//! types of its own, and keep reading this one.

mod kinds;
mod parts;

use crate::kind::Kind;
use crate::sample::Arithmetic;
use crate::snapshot::{Snapshot, Stats};
use crate::{Error, kind};
use parts::{Exact, Name, Scalar, Version};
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
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Snapshot", deny_unknown_fields, bound = "K::Value: Scalar, SumOf<K>: Scalar")]
struct Form<K: Stored> {
    version: Version,
    kind: Name<K>,
    count: u64,
    sum: Exact<SumOf<K>>,
    min: Option<Exact<K::Value>>,
    max: Option<Exact<K::Value>>,
    rejected: u64,
    partial: bool,
    data: K::Form,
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
    Form {
        version: Version,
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
    let (min, max) = (form.min.map(|min| min.0), form.max.map(|max| max.0));
    let fits_count =
        if form.count == 0 { min.or(max).is_none() } else { min.is_some() && min <= max };
    require(fits_count, "min and max", (min, max), "min <= max, and none if the count is 0")?;
    let (count, rejected, partial) = (form.count, form.rejected, form.partial);
    let stats = Stats { count, sum: form.sum.0, range: min.zip(max), rejected, partial };

    // The slack is for the rounding of a float sum. A saturated count says too little.
    let (min, max) = stats.divided(1.0).range.unwrap_or_default();
    let (sum, total) = (K::Value::sum_to_f64(stats.sum), |each: f64| each * count as f64);
    let slack = total(min.abs().max(max.abs())).min(f64::MAX) * 1e-3;
    let plausible =
        sum >= total(min).min(f64::MAX) - slack && sum <= total(max).max(f64::MIN) + slack;
    let expected = "one between count * min and count * max";
    require(plausible || count == u64::MAX, "sum", stats.sum, expected)?;

    Ok(Snapshot { data: K::load(form.data, &stats)?, stats })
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
                load(Form::deserialize(deserializer)?).map_err(de::Error::custom)
            }
        }
    )*};
}

serde_for! {
    [] kind::Integer;
    [] kind::Float;
    [] kind::Exponential;
    [const MIN: u64, const MAX: u64, const PRECISION: u64] kind::Bounded<MIN, MAX, PRECISION>;
    [] kind::Explicit;
    [] kind::Quantiles;
}
