//! The type parameters of [`Instrument`](crate::Instrument), [`Recorder`](crate::Recorder) and
//! [`Snapshot`](crate::Snapshot).
//!
//! Aliases such as [`Histogram`](crate::Histogram) fill them in. Name them to write the type of
//! a recorder, or code that is generic over instruments.

pub use crate::ckms::Quantiles;
pub use crate::layout::{Bounded, Explicit, Exponential, Float, Integer};
pub use crate::sample::Sample;

use crate::layout::Raw;
use crate::shard::Storage;
use crate::snapshot::Bins;

/// How an instrument stores its samples. You cannot implement this trait.
///
/// ```
/// use shardmeter::{Histogram, Instrument, kind::Kind};
///
/// fn take_p99<K: Kind>(instrument: &Instrument<K>) -> Option<K::Value> {
///     instrument.collect().quantile(0.99)
/// }
/// assert_eq!(take_p99(&Histogram::new()), None);
/// ```
#[expect(private_bounds, reason = "seals the trait")]
pub trait Kind: Storage<<Self as Kind>::Value> {
    /// The type of the samples.
    type Value: Sample + Raw;
}

/// A [`Kind`] that counts samples in buckets, which is every kind but the summary's. You cannot
/// implement this trait.
///
/// ```
/// use shardmeter::{Histogram, Snapshot, kind::Bucketed};
///
/// fn buckets_in_use<K: Bucketed>(snapshot: &Snapshot<K>) -> usize {
///     snapshot.buckets().count()
/// }
/// assert_eq!(buckets_in_use(&Histogram::new().collect()), 0);
/// ```
#[expect(private_bounds, reason = "seals the trait")]
pub trait Bucketed: Kind + Bins<<Self as Kind>::Value> {}

/// A [`Bucketed`] kind that divides each power of two into equal buckets: [`Integer`], [`Float`] or
/// [`Bounded`]. You cannot implement this trait.
///
/// ```
/// use shardmeter::{Error, Histogram, Snapshot, kind::LogLinear};
///
/// fn zeros<K: LogLinear>(snapshot: &Snapshot<K>) -> Result<u64, Error> {
///     Ok(snapshot.to_exponential(3)?.zero_count())
/// }
/// assert_eq!(zeros(&Histogram::new().collect()), Ok(0));
/// ```
pub trait LogLinear: Bucketed {}

impl Kind for Integer {
    type Value = u64;
}
impl Kind for Float {
    type Value = f64;
}
impl Kind for Exponential {
    type Value = f64;
}
impl<const MIN: u64, const MAX: u64, const PRECISION: u64> Kind for Bounded<MIN, MAX, PRECISION> {
    type Value = u64;
}
impl Kind for Explicit {
    type Value = f64;
}
impl Kind for Quantiles {
    type Value = f64;
}

impl<K: Kind + Bins<K::Value>> Bucketed for K {}

impl LogLinear for Integer {}
impl LogLinear for Float {}
impl<const MIN: u64, const MAX: u64, const PRECISION: u64> LogLinear
    for Bounded<MIN, MAX, PRECISION>
{
}
