//! What a registry and a family need from an instrument.

use super::erased::{AnyHandle, AnyMeter};
use crate::instrument::{
    Counter, CounterFn, FloatCounter, FloatCounterFn, Gauge, GaugeFn, Instrument, IntGauge, State,
    Summary, UpDownCounter,
};
use crate::kind::{Bucketed, Exponential, Kind};
use crate::reader::{Core, MetricType, Source};
use crate::shard::Shards;
use crate::snapshot::{Snapshot, SummarySnapshot};
use crate::sync::Counted;
use std::any::TypeId;
use std::sync::Arc;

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

pub(crate) trait Handle: AnyHandle + Sized {
    type Sample: 'static;
    const TYPE: MetricType;
    /// Whether its value comes from a function of the user's.
    const HAS_CALLBACK: bool;

    /// A new instrument with the same configuration, and none of the data.
    fn blank(&self) -> Self;
}

/// What the code for all types of instrument has to know of a particular one.
#[derive(Clone, Copy)]
pub(crate) struct Traits {
    pub(crate) is_gauge: bool,
    pub(crate) has_callback: bool,
    /// The type of the handles.
    #[cfg(feature = "metrics")]
    pub(super) handle: TypeId,
}

impl Traits {
    pub(crate) fn of<M: Meter>() -> Self {
        Self {
            is_gauge: M::TYPE.is_gauge(),
            has_callback: M::HAS_CALLBACK,
            #[cfg(feature = "metrics")]
            handle: TypeId::of::<M>(),
        }
    }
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
    pub(crate) label_names: Option<Arc<[String]>>,
    /// Whether a series lacks the labels whose values are empty.
    pub(crate) has_optional_labels: bool,
    /// A label whose values OTLP gets as integers.
    pub(crate) integer_label: Option<&'static str>,
}

impl Schema {
    /// The label names that all series have.
    pub(crate) fn fixed_label_names(&self) -> &[String] {
        self.label_names.as_deref().unwrap_or_default()
    }

    #[cfg(feature = "otlp")]
    pub(crate) fn is_callback_counter(&self) -> bool {
        self.observed && self.metric_type.is_counter()
    }
}

pub(super) fn owned_names(names: &[&str]) -> Arc<[String]> {
    names.iter().map(|&name| name.to_owned()).collect()
}

pub(crate) fn schema_of<M: Meter>(label_names: Option<&Arc<[String]>>) -> Schema {
    Schema {
        metric_type: M::TYPE,
        scalable: TypeId::of::<M>() != TypeId::of::<Instrument<Exponential>>(),
        integer: TypeId::of::<M::Sample>() == TypeId::of::<u64>(),
        observed: M::HAS_CALLBACK && M::TYPE.is_counter(),
        info: false,
        label_names: label_names.cloned(),
        has_optional_labels: false,
        integer_label: None,
    }
}

macro_rules! meter {
    ($(impl[$($generics:tt)*] $handle:ty: $type:ident, $sample:ty => $reading:ty, $state:expr, $blank:expr, $callback:literal;)*) => {$(
        impl<$($generics)*> Meter for $handle {
            type Reading = $reading;
        }

        impl<$($generics)*> Handle for $handle {
            type Sample = $sample;
            const TYPE: MetricType = MetricType::$type;
            const HAS_CALLBACK: bool = $callback;

            fn blank(&self) -> Self {
                $blank(self)
            }
        }

        impl<$($generics)*> AnyHandle for $handle {
            fn state(&self) -> State<'_> {
                $state(&*self.core)
            }

            fn handles(&self) -> usize {
                Counted::strong_count(&self.core)
            }

            fn another(&self) -> AnyMeter {
                AnyMeter::new(self.clone())
            }
        }
    )*};
}

fn samples<S: Source>(core: &Core<S>) -> State<'_> {
    State::Samples(core)
}

fn shards<K: Kind>(core: &Core<Shards<K>>) -> State<'_> {
    State::Samples(K::erased(core))
}

meter! {
    impl[] Counter: Counter, u64 => u64, samples, |_| Self::new(), false;
    impl[] CounterFn: Counter, u64 => u64, State::Callback, Self::with_same_callback, true;
    impl[] FloatCounter: FloatCounter, f64 => f64, samples, |_| Self::new(), false;
    impl[] FloatCounterFn: FloatCounter, f64 => f64, State::Callback, Self::with_same_callback, true;
    impl[] Gauge: Gauge, f64 => f64, State::Level, |_| Self::new(), false;
    impl[] IntGauge: IntGauge, i64 => i64, State::Level, |_| Self::new(), false;
    impl[] GaugeFn: Gauge, f64 => f64, State::Callback, Self::with_same_callback, true;
    impl[] UpDownCounter: UpDownCounter, i64 => i64, State::Level, |_| Self::new(), false;
    impl[K: Bucketed] Instrument<K>: Histogram, K::Value => Snapshot<K>, shards, Self::of_same_kind, false;
    impl[] Summary: Summary, f64 => SummarySnapshot, shards, Self::of_same_kind, false;
}
