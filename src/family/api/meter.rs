//! Any single instrument, and what its type fixes about a metric.

use crate::family::series::Handle;
use crate::instrument::{
    Counter, CounterFn, FloatCounter, FloatCounterFn, Gauge, GaugeFn, Instrument, IntGauge,
    Summary, UpDownCounter,
};
use crate::kind::{Bucketed, Exponential};
use crate::otel::OtelMetric;
use crate::reader::{FromReading, MetricType};
use crate::snapshot::{Snapshot, SummarySnapshot};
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
    note = "to read from a report, name the instrument, such as `Histogram`, not its snapshot or value",
    note = "if a family's constructor returns a `Result`, use `Family::try_new`"
)]
pub trait Meter: Clone + Send + Sync + 'static + Handle {
    /// What a report holds for the instrument: `u64`, `i64`, `f64` or a [`Snapshot`].
    type Reading: Clone + 'static + FromReading;
}

/// What an instrument's type and labels fix about its metric.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Schema {
    pub(crate) metric_type: MetricType,
    /// Whether values can be divided on export.
    pub(crate) scalable: bool,
    /// Whether the samples are `u64`.
    pub(crate) integer: bool,
    /// Whether the metric is a callback counter or a [`FamilyFn`](super::FamilyFn).
    pub(crate) observed: bool,
    /// Whether the metric is an [`Info`](super::Info).
    pub(crate) info: bool,
    /// Whether the metric comes from the `metrics` facade.
    pub(crate) from_facade: bool,
    /// Set if the metric comes from the OpenTelemetry API. Its keys then hold
    /// [attributes](crate::otel::attributes).
    pub(crate) otel: Option<Arc<OtelMetric>>,
    /// `None` if each series names its own labels.
    pub(crate) label_names: Option<Arc<[String]>>,
    /// Whether a series lacks the labels whose values are empty.
    pub(crate) has_optional_labels: bool,
    /// A label whose values OTLP gets as integers.
    pub(crate) integer_label: Option<Arc<str>>,
}

impl Schema {
    /// The label names that all series have.
    pub(crate) fn fixed_label_names(&self) -> &[String] {
        self.label_names.as_deref().unwrap_or_default()
    }

    /// The type of the instrument, as far as the schema determines it.
    pub(crate) fn instrument(&self) -> &'static str {
        match self.metric_type {
            MetricType::Counter => "Counter",
            MetricType::FloatCounter => "FloatCounter",
            MetricType::Gauge if self.info => "Info",
            MetricType::Gauge => "Gauge",
            MetricType::IntGauge => "IntGauge",
            MetricType::UpDownCounter => "UpDownCounter",
            MetricType::Summary => "Summary",
            MetricType::Histogram if self.integer => "Histogram or BoundedHistogram",
            MetricType::Histogram if self.scalable => "FloatHistogram or ExplicitHistogram",
            MetricType::Histogram => "ExponentialHistogram",
        }
    }

    /// Whether the metric is an up-down counter, either of integers or, from the OpenTelemetry API, of floats.
    #[cfg(feature = "otlp")]
    pub(crate) fn is_up_down(&self) -> bool {
        self.metric_type == MetricType::UpDownCounter
            || self.otel.as_ref().is_some_and(|otel| otel.is_up_down)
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
        from_facade: false,
        otel: None,
        label_names: label_names.cloned(),
        has_optional_labels: false,
        integer_label: None,
    }
}

macro_rules! meters {
    ($($reading:ty: $($handle:ty),*;)*) => {$($(
        impl Meter for $handle {
            type Reading = $reading;
        }
    )*)*};
}

meters! {
    u64: Counter, CounterFn;
    f64: FloatCounter, FloatCounterFn, Gauge, GaugeFn;
    i64: IntGauge, UpDownCounter;
    SummarySnapshot: Summary;
}

impl<K: Bucketed> Meter for Instrument<K> {
    type Reading = Snapshot<K>;
}
