//! The type parameters of [`Instrument`](crate::Instrument), [`Recorder`](crate::Recorder) and
//! [`Snapshot`].
//!
//! Aliases such as [`Histogram`](crate::Histogram) fill them in. Name them to write the type of
//! a recorder, or code that is generic over instruments.

pub use crate::ckms::Quantiles;
pub use crate::layout::{Bounded, Explicit, Exponential, Float, Integer};
pub use crate::sample::Sample;

use crate::layout::Raw;
use crate::shard::Storage;
use crate::snapshot::{Bins, Snapshot};
#[cfg(feature = "serde")]
use crate::{layout::AnyBounded, snapshot::Sparse};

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
pub trait Kind: Storage<<Self as Kind>::Value> + Identify {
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

/// A function that a later layer writes out for each kind, and that generic code can call for any kind.
///
/// The compiler generates generic code, and the code behind a `dyn`, in the crate that uses it. With a method
/// for each kind, that is this crate, and not every crate that depends on it.
pub(crate) trait PerKind {
    type Input<K: Kind>;
    type Output;

    fn integer(input: Self::Input<Integer>) -> Self::Output;
    fn float(input: Self::Input<Float>) -> Self::Output;
    fn exponential(input: Self::Input<Exponential>) -> Self::Output;
    fn explicit(input: Self::Input<Explicit>) -> Self::Output;
    fn quantiles(input: Self::Input<Quantiles>) -> Self::Output;
    /// Users choose the parameters of a bounded kind, so this one has to be generic.
    fn bounded<K: Bucketed>(input: Self::Input<K>) -> Self::Output;
}

/// What tells one kind from the others.
pub(crate) trait Identify: Sized {
    /// Calls this kind's method of `F`.
    fn call<F: PerKind>(input: F::Input<Self>) -> F::Output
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

macro_rules! kinds {
    ($(impl[$($generics:tt)*] $kind:ty: $sample:ty, $method:ident, $instrument:expr $(, { $($more:tt)* })?;)*) => {$(
        impl<$($generics)*> Kind for $kind {
            type Value = $sample;
        }

        impl<$($generics)*> Identify for $kind {
            #[inline(always)]
            fn call<F: PerKind>(input: F::Input<Self>) -> F::Output {
                F::$method(input)
            }

            fn instrument(_: &Snapshot<Self>) -> String {
                $instrument.into()
            }

            $($($more)*)?
        }
    )*};
}

kinds! {
    impl[] Integer: u64, integer, "Histogram";
    impl[] Float: f64, float, "FloatHistogram";
    impl[] Exponential: f64, exponential, "ExponentialHistogram";
    impl[] Explicit: f64, explicit, "ExplicitHistogram";
    impl[] Quantiles: f64, quantiles, "Summary";
    impl[const MIN: u64, const MAX: u64, const PRECISION: u64] Bounded<MIN, MAX, PRECISION>:
        u64, bounded, format!("{:?}", Self::ANY), {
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
impl Identify for AnyBounded {
    fn call<F: PerKind>(input: F::Input<Self>) -> F::Output {
        F::bounded(input)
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

/// The same samples as a snapshot of another kind, whose `grid` has the same buckets.
#[cfg(feature = "serde")]
fn on_equal_grid<A, B>(snapshot: &Snapshot<A>, grid: B) -> Snapshot<B>
where
    A: Kind<Value = u64, Data = Sparse<A>>,
    B: Kind<Value = u64, Data = Sparse<B>>,
{
    let data = Sparse { grid, counts: snapshot.data.counts.clone() };
    let thresholds = snapshot.thresholds.clone();
    Snapshot { thresholds, ..Snapshot::new(snapshot.stats.clone(), data) }
}
