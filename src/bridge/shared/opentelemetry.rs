//! The traits of the `opentelemetry` crate, for whichever version the parent module calls `host`.

use super::host::metrics::{
    self as api, AsyncInstrument, AsyncInstrumentBuilder, BoundSyncInstrument, HistogramBuilder,
    InstrumentBuilder, InstrumentProvider, SyncInstrument,
};
use super::host::{self, Array, InstrumentationScope, KeyValue};
use crate::bridge::otel::{
    Attribute, Callback, Description, Kind, Listed, MeterProvider, Observer, ScopedMeter, Spelled,
    Synchronous, Value,
};
use crate::compat::cold_path;
use crate::otel::attributes::{AttributeType, write_array, write_quoted};
use crate::reader::Number;
use std::fmt::{self, Write};
use std::sync::Arc;

impl api::MeterProvider for MeterProvider {
    fn meter_with_scope(&self, scope: InstrumentationScope) -> api::Meter {
        let [version, schema_url] =
            [scope.version(), scope.schema_url()].map(Option::unwrap_or_default);
        let attributes: Vec<_> = scope.attributes().collect();
        let meter =
            ScopedMeter::new(self, [scope.name(), version, schema_url], &Listed(&attributes));
        api::Meter::new(Arc::new(meter))
    }
}

impl Attribute for KeyValue {
    #[inline(always)]
    fn name(&self) -> &str {
        self.key.as_str()
    }

    #[inline(always)]
    fn value(&self) -> Value<'_> {
        // The usual types come first, because testing for them is quicker than a jump table.
        if let host::Value::String(text) = &self.value {
            return Value::String(text.as_str());
        }
        if let host::Value::I64(integer) = self.value {
            return Value::Integer(integer);
        }
        cold_path();
        match &self.value {
            host::Value::Bool(flag) => Value::Bool(*flag),
            host::Value::F64(double) => Value::Double(*double),
            other => Value::Other(other),
        }
    }
}

impl Spelled for host::Value {
    fn attribute_type(&self) -> AttributeType {
        match self {
            Self::Array(Array::String(_)) => AttributeType::Strings,
            Self::Array(Array::Bool(_)) => AttributeType::Bools,
            Self::Array(Array::I64(_)) => AttributeType::Integers,
            Self::Array(Array::F64(_)) => AttributeType::Doubles,
            _ => AttributeType::String,
        }
    }

    fn write(&self, out: &mut dyn Write) -> fmt::Result {
        fn plain(out: &mut dyn Write, item: &impl fmt::Display) -> fmt::Result {
            write!(out, "{item}")
        }
        match self {
            Self::Array(Array::String(items)) => {
                write_array(out, items, |out, item| write_quoted(out, item.as_str()))
            }
            Self::Array(Array::Bool(items)) => write_array(out, items, plain),
            Self::Array(Array::I64(items)) => write_array(out, items, plain),
            Self::Array(Array::F64(items)) => write_array(out, items, plain),
            other => plain(out, other),
        }
    }
}

/// An instrument, with the function that converts its numbers. One that was refused records nothing.
#[derive(Clone)]
struct Recording<F>(Option<Arc<dyn Synchronous>>, F);

impl<T: 'static, F> SyncInstrument<T> for Recording<F>
where
    F: Fn(T) -> Number + Clone + Send + Sync + 'static,
{
    fn measure(&self, value: T, pairs: &[KeyValue]) {
        if let Some(instrument) = &self.0 {
            instrument.record(self.1(value), &Listed(pairs));
        }
    }

    fn bind(&self, pairs: &[KeyValue]) -> Box<dyn BoundSyncInstrument<T> + Send + Sync> {
        Box::new(Bound(self.clone(), pairs.to_vec()))
    }
}

/// It finds its series at each call, so that the series can expire and come back.
struct Bound<I>(I, Vec<KeyValue>);

impl<T, I: SyncInstrument<T>> BoundSyncInstrument<T> for Bound<I> {
    fn measure(&self, value: T) {
        self.0.measure(value, &self.1);
    }
}

struct Observing<'a, T>(&'a Observer<'a>, fn(T) -> Number);

impl<T> AsyncInstrument<T> for Observing<'_, T> {
    fn observe(&self, value: T, pairs: &[KeyValue]) {
        self.0.observe(self.1(value), &Listed(pairs));
    }
}

fn callbacks<T: 'static>(given: Vec<api::Callback<T>>, number: fn(T) -> Number) -> Vec<Callback> {
    let wrap = |callback: api::Callback<T>| -> Callback {
        Arc::new(move |observer| callback(&Observing(observer, number)))
    };
    given.into_iter().map(wrap).collect()
}

/// OTLP has no unsigned gauges.
fn saturating(value: u64) -> Number {
    Number::Signed(value.try_into().unwrap_or(i64::MAX))
}

macro_rules! description {
    ($builder:ident, $kind:ident) => {
        Description {
            kind: Kind::$kind,
            name: &$builder.name,
            help: $builder.description.as_deref().unwrap_or_default(),
            unit: $builder.unit.as_deref().unwrap_or_default(),
        }
    };
}

macro_rules! synchronous {
    ($($method:ident: $api:ident<$value:ty>, $kind:ident, $number:expr;)*) => {$(
        fn $method(&self, builder: InstrumentBuilder<'_, api::$api<$value>>) -> api::$api<$value> {
            let instrument = self.synchronous(&description!(builder, $kind), None);
            api::$api::new(Arc::new(Recording(instrument, $number)))
        }
    )*};
}

macro_rules! histograms {
    ($($method:ident: $value:ty, $kind:ident, $number:expr;)*) => {$(
        fn $method(&self, builder: HistogramBuilder<'_, api::Histogram<$value>>) -> api::Histogram<$value> {
            let instrument = self.synchronous(&description!(builder, $kind), builder.boundaries.as_deref());
            api::Histogram::new(Arc::new(Recording(instrument, $number)))
        }
    )*};
}

macro_rules! observable {
    ($($method:ident: $api:ident<$value:ty>, $kind:ident, $number:expr;)*) => {$(
        fn $method(&self, builder: AsyncInstrumentBuilder<'_, api::$api<$value>, $value>) -> api::$api<$value> {
            self.observable(&description!(builder, $kind), callbacks(builder.callbacks, $number));
            api::$api::new()
        }
    )*};
}

impl InstrumentProvider for ScopedMeter {
    synchronous! {
        u64_counter: Counter<u64>, U64Counter, Number::Integer;
        f64_counter: Counter<f64>, F64Counter, Number::Float;
        i64_up_down_counter: UpDownCounter<i64>, I64UpDownCounter, Number::Signed;
        f64_up_down_counter: UpDownCounter<f64>, F64UpDownCounter, Number::Float;
        u64_gauge: Gauge<u64>, U64Gauge, saturating;
        i64_gauge: Gauge<i64>, I64Gauge, Number::Signed;
        f64_gauge: Gauge<f64>, F64Gauge, Number::Float;
    }

    histograms! {
        u64_histogram: u64, U64Histogram, Number::Integer;
        f64_histogram: f64, F64Histogram, Number::Float;
    }

    observable! {
        u64_observable_counter: ObservableCounter<u64>, U64Counter, Number::Integer;
        f64_observable_counter: ObservableCounter<f64>, F64Counter, Number::Float;
        i64_observable_up_down_counter: ObservableUpDownCounter<i64>, I64UpDownCounter, Number::Signed;
        f64_observable_up_down_counter: ObservableUpDownCounter<f64>, F64UpDownCounter, Number::Float;
        u64_observable_gauge: ObservableGauge<u64>, U64Gauge, saturating;
        i64_observable_gauge: ObservableGauge<i64>, I64Gauge, Number::Signed;
        f64_observable_gauge: ObservableGauge<f64>, F64Gauge, Number::Float;
    }
}
