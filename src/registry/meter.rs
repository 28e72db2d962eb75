//! What a registry and a family need from an instrument.

use super::MetricType;
use super::names::Schema;
use super::pass::{Group, Single};
use super::value::Reading;
use crate::instrument::{
    Counter, CounterFn, FloatCounter, Gauge, GaugeFn, Instrument, Level, ObservedLevel,
    ObservedTotal, Summary,
};
use crate::kind::{Bucketed, Exponential, Quantiles};
use crate::shard::{Core, Shards, Source, Sums};
use crate::snapshot::{Snapshot, SummarySnapshot};
use crate::sync::Counted;
use std::any::TypeId;
use std::sync::Arc;

/// Any one instrument: a counter, gauge, histogram or summary. Sealed.
///
/// To register an instrument of any kind `K`, generic code needs `where Instrument<K>: Meter`.
///
/// ```
/// use shardmeter::{Meter, Report};
///
/// fn unlabelled<'a, M: Meter>(report: &'a Report, name: &str) -> Option<&'a M::Reading> {
///     report.get::<M>(name, &[])
/// }
/// ```
#[expect(private_bounds, reason = "seals the trait")]
pub trait Meter: Clone + Send + Sync + 'static + Handle {
    /// What a report holds for it: `u64`, `f64` or a [`Snapshot`].
    type Reading: 'static;
}

pub(crate) trait Handle {
    type Source: Source<Reading: Reading>;
    type Sample: 'static;
    const TYPE: MetricType;

    fn core(&self) -> &Counted<Core<Self::Source>>;

    /// A new instrument with the same configuration, and none of the data.
    fn blank(&self) -> Self;
}

pub(crate) fn schema_of<M: Meter>(label_names: Option<Vec<String>>) -> Schema {
    Schema {
        metric_type: M::TYPE,
        scalable: TypeId::of::<M>() != TypeId::of::<Instrument<Exponential>>(),
        integer: TypeId::of::<M::Sample>() == TypeId::of::<u64>(),
        observed: TypeId::of::<M>() == TypeId::of::<CounterFn>(),
        label_names,
    }
}

macro_rules! meter {
    ($(impl[$($generics:tt)*] $handle:ty: $type:ident, $sample:ty, $source:ty => $reading:ty, $blank:expr;)*) => {$(
        impl<$($generics)*> Meter for $handle {
            type Reading = $reading;
        }

        impl<$($generics)*> Handle for $handle {
            type Source = $source;
            type Sample = $sample;
            const TYPE: MetricType = MetricType::$type;

            fn core(&self) -> &Counted<Core<$source>> {
                &self.core
            }

            fn blank(&self) -> Self {
                $blank(self)
            }
        }
    )*};
}

meter! {
    impl[] Counter: Counter, u64, Sums<u64> => u64, |_| Self::new();
    impl[] CounterFn: Counter, u64, ObservedTotal => u64, Self::with_same_callback;
    impl[] FloatCounter: FloatCounter, f64, Sums<f64> => f64, |_| Self::new();
    impl[] Gauge: Gauge, f64, Level => f64, |_| Self::new();
    impl[] GaugeFn: Gauge, f64, ObservedLevel => f64, Self::with_same_callback;
    impl[K: Bucketed] Instrument<K>: Histogram, K::Value, Shards<K> => Snapshot<K>, Self::of_same_kind;
    impl[] Summary: Summary, f64, Shards<Quantiles> => SummarySnapshot, Self::of_same_kind;
}

/// What a [`Registry`](crate::Registry) takes: a [`Meter`] or a [`Family`](crate::Family). Sealed.
///
/// ```
/// use shardmeter::{Error, Register, Registry};
///
/// fn register_http<R: Register>(registry: &Registry, name: &str, metric: R) -> Result<R, Error> {
///     registry.register(&format!("http_{name}"), "An HTTP metric.", metric)
/// }
/// ```
#[expect(private_bounds, reason = "seals the trait")]
pub trait Register: Registrable {}

pub(crate) trait Registrable {
    fn schema(&self) -> Schema;
    fn group(&self) -> Arc<dyn Group>;
}

impl<M: Meter> Register for M {}

impl<M: Meter> Registrable for M {
    fn schema(&self) -> Schema {
        schema_of::<M>(Some(Vec::new()))
    }

    fn group(&self) -> Arc<dyn Group> {
        Arc::new(Single::new(self.clone()))
    }
}
