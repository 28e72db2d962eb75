//! What a registry and a family need from an instrument.

use crate::instrument::{
    Counter, CounterFn, FloatCounter, FloatCounterFn, Gauge, GaugeFn, Instrument, IntGauge, Level,
    ObservedLevel, ObservedTotal, Summary, UpDown, UpDownCounter,
};
use crate::kind::{Bucketed, Exponential, Quantiles};
use crate::ledger::{Core, Source};
use crate::reader::{MetricType, Reading};
use crate::shard::{Shards, Sums};
use crate::snapshot::{Snapshot, SummarySnapshot};
use crate::sync::Counted;
use std::any::TypeId;

/// Any single instrument: a counter, gauge, histogram or summary. You cannot implement this trait.
///
/// ```
/// use shardmeter::{Meter, Report};
///
/// fn unlabelled<'a, M: Meter>(report: &'a Report, name: &str) -> Option<&'a M::Reading> {
///     report.get::<M>(name, &[])
/// }
/// ```
///
/// Generic code that registers an instrument of any kind `K` needs the bound `Instrument<K>: Meter`.
#[expect(private_bounds, reason = "seals the trait")]
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not an instrument",
    note = "if a family's constructor returns a `Result`, use `Family::try_new`"
)]
pub trait Meter: Clone + Send + Sync + 'static + Handle {
    /// What a report holds for it: `u64`, `i64`, `f64` or a [`Snapshot`].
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

/// What an instrument's type and labels fix about its metric.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Schema {
    pub(crate) metric_type: MetricType,
    /// Whether values can be divided on export.
    pub(crate) scalable: bool,
    /// Whether the samples are `u64`.
    pub(crate) integer: bool,
    /// Whether it is a callback counter or a [`FamilyFn`](super::FamilyFn).
    pub(crate) observed: bool,
    /// Whether it is an [`Info`](super::Info).
    pub(crate) info: bool,
    /// `None` if each series names its own labels.
    pub(crate) label_names: Option<Vec<String>>,
}

#[cfg(any(feature = "prometheus", feature = "otlp"))]
impl Schema {
    pub(crate) fn is_callback_counter(&self) -> bool {
        self.observed && self.metric_type.is_counter()
    }
}

pub(crate) fn schema_of<M: Meter>(label_names: Option<Vec<String>>) -> Schema {
    Schema {
        metric_type: M::TYPE,
        scalable: TypeId::of::<M>() != TypeId::of::<Instrument<Exponential>>(),
        integer: TypeId::of::<M::Sample>() == TypeId::of::<u64>(),
        observed: [TypeId::of::<CounterFn>(), TypeId::of::<FloatCounterFn>()]
            .contains(&TypeId::of::<M>()),
        info: false,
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
    impl[] CounterFn: Counter, u64, ObservedTotal<u64> => u64, Self::with_same_callback;
    impl[] FloatCounter: FloatCounter, f64, Sums<f64> => f64, |_| Self::new();
    impl[] FloatCounterFn: FloatCounter, f64, ObservedTotal<f64> => f64, Self::with_same_callback;
    impl[] Gauge: Gauge, f64, Level => f64, |_| Self::new();
    impl[] IntGauge: IntGauge, i64, Level<i64> => i64, |_| Self::new();
    impl[] GaugeFn: Gauge, f64, ObservedLevel => f64, Self::with_same_callback;
    impl[] UpDownCounter: UpDownCounter, i64, UpDown => i64, |_| Self::new();
    impl[K: Bucketed] Instrument<K>: Histogram, K::Value, Shards<K> => Snapshot<K>, Self::of_same_kind;
    impl[] Summary: Summary, f64, Shards<Quantiles> => SummarySnapshot, Self::of_same_kind;
}
