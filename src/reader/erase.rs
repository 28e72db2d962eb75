//! Conversions from the types of one [`Kind`] of histogram or summary to the types that all kinds share.

use super::core::Core;
use super::value::{HistogramView, Value};
use crate::kind::{Bucketed, Explicit, Exponential, Float, Integer, Kind, PerKind, Quantiles};
use crate::shard::Shards;
use crate::snapshot::Snapshot;
use std::marker::PhantomData;

impl<K: Kind> Core<Shards<K>> {
    /// The instrument, for code that does not know its kind.
    pub(crate) fn erased(&self) -> &Core {
        K::call::<ToCore<'_>>(self)
    }
}

pub(super) fn value_of<K: Kind>(snapshot: &Snapshot<K>) -> Value<'_> {
    K::call::<ToValue<'_>>(snapshot)
}

/// Writes the same conversion as a method for each of the listed kinds. The methods are never inlined, because they
/// would then be compiled again in the user's crate.
macro_rules! each {
    ($convert:expr; $($method:ident: $kind:ty),*) => {$(
        #[inline(never)]
        fn $method(input: Self::Input<$kind>) -> Self::Output {
            $convert(input)
        }
    )*};
}

struct ToCore<'a>(PhantomData<&'a ()>);

impl<'a> PerKind for ToCore<'a> {
    type Input<K: Kind> = &'a Core<Shards<K>>;
    type Output = &'a Core;

    each!(core; integer: Integer, float: Float, exponential: Exponential, explicit: Explicit, quantiles: Quantiles);

    fn bounded<K: Bucketed>(input: Self::Input<K>) -> &'a Core {
        core(input)
    }
}

fn core<K: Kind>(core: &Core<Shards<K>>) -> &Core {
    core
}

struct ToValue<'a>(PhantomData<&'a ()>);

impl<'a> PerKind for ToValue<'a> {
    type Input<K: Kind> = &'a Snapshot<K>;
    type Output = Value<'a>;

    each!(histogram; integer: Integer, float: Float, exponential: Exponential, explicit: Explicit);
    each!(Value::Summary; quantiles: Quantiles);

    fn bounded<K: Bucketed>(input: Self::Input<K>) -> Value<'a> {
        histogram(input)
    }
}

fn histogram<K: Bucketed>(snapshot: &Snapshot<K>) -> Value<'_> {
    Value::Histogram(HistogramView(snapshot))
}
