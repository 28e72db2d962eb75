//! The type parameters of [`Instrument`](crate::Instrument), [`Recorder`](crate::Recorder) and
//! [`Snapshot`].
//!
//! Aliases such as [`Histogram`](crate::Histogram) fill them in. Name them to write the type of
//! a recorder, or code that is generic over instruments.

pub use crate::ckms::Quantiles;
pub use crate::layout::{Bounded, Explicit, Exponential, Float, Integer};
pub use crate::sample::Sample;

use crate::layout::Raw;
use crate::reader::{Core, HistogramView, Value};
use crate::shard::{Shards, Storage};
use crate::snapshot::{Bins, Snapshot};
#[cfg(feature = "serde")]
use crate::{layout::AnyBounded, reader::on_equal_grid};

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
pub trait Kind: Storage<<Self as Kind>::Value> + Erase {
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

/// The steps from a kind's own types to the ones that all kinds share.
///
/// They are written out for each kind, because the compiler generates the code behind a `dyn` in the
/// crate that converts to it. This way that is this crate, and not every crate that uses it.
pub(crate) trait Erase: Sized {
    fn erased(core: &Core<Shards<Self>>) -> &Core
    where
        Self: Kind;

    fn value(snapshot: &Snapshot<Self>) -> Value<'_>
    where
        Self: Kind;

    /// The type of the instrument, as its user writes it.
    fn instrument(snapshot: &Snapshot<Self>) -> String
    where
        Self: Kind;

    /// A bounded histogram's snapshot, without the parameters in its type.
    #[cfg(feature = "serde")]
    fn to_any_bounded(_: &Snapshot<Self>) -> Option<Snapshot<AnyBounded>>
    where
        Self: Kind,
    {
        None
    }

    /// The inverse of [`Self::to_any_bounded`], if the parameters are this type's.
    #[cfg(feature = "serde")]
    fn from_any_bounded(_: &Snapshot<AnyBounded>) -> Option<Snapshot<Self>>
    where
        Self: Kind,
    {
        None
    }
}

fn histogram<K: Bucketed>(snapshot: &Snapshot<K>) -> Value<'_> {
    Value::Histogram(HistogramView(snapshot))
}

macro_rules! kinds {
    ($(impl[$($generics:tt)*] $kind:ty: $sample:ty, $value:expr, $instrument:expr $(, { $($more:tt)* })?;)*) => {$(
        impl<$($generics)*> Kind for $kind {
            type Value = $sample;
        }

        impl<$($generics)*> Erase for $kind {
            #[inline(never)]
            fn erased(core: &Core<Shards<Self>>) -> &Core {
                core
            }

            #[inline(never)]
            fn value(snapshot: &Snapshot<Self>) -> Value<'_> {
                $value(snapshot)
            }

            fn instrument(_: &Snapshot<Self>) -> String {
                $instrument.into()
            }

            $($($more)*)?
        }
    )*};
}

kinds! {
    impl[] Integer: u64, histogram, "Histogram";
    impl[] Float: f64, histogram, "FloatHistogram";
    impl[] Exponential: f64, histogram, "ExponentialHistogram";
    impl[] Explicit: f64, histogram, "ExplicitHistogram";
    impl[] Quantiles: f64, Value::Summary, "Summary";
    impl[const MIN: u64, const MAX: u64, const PRECISION: u64] Bounded<MIN, MAX, PRECISION>:
        u64, histogram, format!("{:?}", Self::ANY), {
        #[cfg(feature = "serde")]
        fn to_any_bounded(snapshot: &Snapshot<Self>) -> Option<Snapshot<AnyBounded>> {
            Some(on_equal_grid(snapshot, Self::ANY))
        }

        #[cfg(feature = "serde")]
        fn from_any_bounded(snapshot: &Snapshot<AnyBounded>) -> Option<Snapshot<Self>> {
            (snapshot.data.grid == Self::ANY).then(|| on_equal_grid(snapshot, Self::new()))
        }
    };
}

#[cfg(feature = "serde")]
impl Kind for AnyBounded {
    type Value = u64;
}

#[cfg(feature = "serde")]
impl Erase for AnyBounded {
    /// No instrument has this kind, and `inline` keeps its recording code from being compiled.
    #[inline]
    fn erased(core: &Core<Shards<Self>>) -> &Core {
        core
    }

    fn value(snapshot: &Snapshot<Self>) -> Value<'_> {
        histogram(snapshot)
    }

    fn instrument(snapshot: &Snapshot<Self>) -> String {
        format!("{:?}", snapshot.data.grid)
    }
}

impl<K: Kind + Bins<K::Value>> Bucketed for K {}

impl LogLinear for Integer {}
impl LogLinear for Float {}
impl<const MIN: u64, const MAX: u64, const PRECISION: u64> LogLinear
    for Bounded<MIN, MAX, PRECISION>
{
}
