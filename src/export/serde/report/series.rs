//! One series of a stored report.

use super::metric::Type;
use super::otel::load_attributes;
use super::{Exact, Labels, List, Time, require, store_labels};
use crate::exemplars::{Reported, in_order};
use crate::export::serde::parts::AnyFloat;
use crate::family::Schema;
use crate::kind::{self, Kind};
use crate::layout::AnyBounded;
use crate::reader::{FromReading, Key, Point, Reading, StoredBounded};
use crate::registry::Scope;
use crate::{Error, Exemplar, Series, Snapshot, Temporality, Value};
use serde::{Deserialize, Serialize};
use std::borrow::Cow;
use std::sync::Arc;

/// More than a series ever has.
const MOST_EXEMPLARS: usize = 256;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct SeriesForm<'a> {
    /// `None` for the overflow series.
    labels: Option<Labels>,
    start: Start,
    value: ValueForm<'a>,
    exemplars: List<ExemplarForm, MOST_EXEMPLARS>,
}

/// When a series began.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Start {
    At(Time),
    /// Something else keeps the total, so it may have begun earlier.
    By(Time),
}

/// A gauge's value, and how many nanoseconds before the report's end it had that value.
type Level<T> = (Exact<T>, Exact<u64>);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum ValueForm<'a> {
    Count(Exact<u64>),
    Sum(Exact<f64>),
    Level(Level<AnyFloat>),
    IntegerLevel(Level<i64>),
    Integer(Cow<'a, Snapshot<kind::Integer>>),
    Bounded(Cow<'a, Snapshot<AnyBounded>>),
    Float(Cow<'a, Snapshot<kind::Float>>),
    Explicit(Cow<'a, Snapshot<kind::Explicit>>),
    Exponential(Cow<'a, Snapshot<kind::Exponential>>),
    Summary(Cow<'a, Snapshot<kind::Quantiles>>),
}

impl<'a> ValueForm<'a> {
    fn of(series: Series<'a>) -> Self {
        fn snapshot<K: Kind>(reading: &Reading) -> Option<Cow<'_, Snapshot<K>>> {
            Snapshot::from_reading(reading).map(Cow::Borrowed)
        }
        let Point { reading, age, .. } = series.point;
        match series.value() {
            Value::Counter(count) => Self::Count(Exact(count)),
            Value::FloatCounter(sum) => Self::Sum(Exact(sum)),
            Value::Gauge(level) => Self::Level((Exact(AnyFloat(level)), Exact(*age))),
            Value::IntGauge(level) | Value::UpDownCounter(level) => {
                Self::IntegerLevel((Exact(level), Exact(*age)))
            }
            Value::Summary(summary) => Self::Summary(Cow::Borrowed(summary)),
            Value::Histogram(_) => (snapshot(reading).map(Self::Integer))
                .or_else(|| snapshot(reading).map(Self::Float))
                .or_else(|| snapshot(reading).map(Self::Explicit))
                .or_else(|| snapshot(reading).map(Self::Exponential))
                .or_else(|| reading.to_any_bounded().map(Self::Bounded))
                .expect("there are five kinds of histogram"),
        }
    }

    /// The reading and its age. `None` if a metric of this type cannot have such a value.
    fn load(self, r#type: Type) -> Option<(Reading, u64)> {
        fn shared<K: Kind>(snapshot: Cow<'_, Snapshot<K>>) -> (Reading, u64) {
            (Reading::Snapshot(Arc::new(snapshot.into_owned())), 0)
        }
        Some(match (r#type, self) {
            (Type::Counter, Self::Count(count)) => (count.0.into(), 0),
            (Type::FloatCounter, Self::Sum(sum)) if sum.0 >= 0.0 => (sum.0.into(), 0),
            (Type::Gauge | Type::Info, Self::Level((level, age))) => (level.0.0.into(), age.0),
            (Type::IntGauge | Type::UpDownCounter, Self::IntegerLevel((level, age))) => {
                (level.0.into(), age.0)
            }
            (Type::IntegerHistogram, Self::Integer(snapshot)) => shared(snapshot),
            (Type::IntegerHistogram, Self::Bounded(snapshot)) => {
                (Reading::Snapshot(StoredBounded::shared(snapshot.into_owned())), 0)
            }
            (Type::FloatHistogram, Self::Float(snapshot)) => shared(snapshot),
            (Type::FloatHistogram, Self::Explicit(snapshot)) => shared(snapshot),
            (Type::ExponentialHistogram, Self::Exponential(snapshot)) => shared(snapshot),
            (Type::Summary, Self::Summary(snapshot)) => shared(snapshot),
            _ => return None,
        })
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct ExemplarForm {
    value: Exact<AnyFloat>,
    time: Time,
    labels: Labels,
    /// Whether it is among [`Reported::all`].
    shown: bool,
    /// Whether it is among [`Reported::new`].
    new: bool,
}

fn store_exemplars(Reported { all, new }: &Reported) -> impl Iterator<Item = ExemplarForm> {
    all.iter().chain(new.iter().filter(|it| !all.contains(it))).map(|exemplar| ExemplarForm {
        value: Exact(AnyFloat(exemplar.value())),
        time: Time::of(exemplar.time()),
        labels: store_labels(exemplar.labels()),
        shown: all.contains(exemplar),
        new: new.contains(exemplar),
    })
}

fn load_exemplars(forms: &[ExemplarForm]) -> Result<Option<Arc<Reported>>, Error> {
    let mut all = Vec::new();
    let mut new = Vec::new();
    for form in forms {
        let labels: Vec<_> =
            form.labels.0.iter().map(|(name, value)| (&**name, &**value)).collect();
        let exemplar = Exemplar::restored(form.value.0.0, form.time.system_time(), &labels);
        let expected =
            "distinct names of letters, digits and `_`, no NUL, and at most 128 characters";
        let exemplar =
            exemplar.ok_or_else(|| Error::invalid("exemplar labels", &labels, expected))?;
        all.extend(form.shown.then(|| exemplar.clone()));
        new.extend(form.new.then_some(exemplar));
    }
    Ok((!forms.is_empty()).then(|| Arc::new(Reported { all: in_order(all), new: in_order(new) })))
}

fn store_key(key: &Key, schema: &Schema) -> Labels {
    match &schema.label_names {
        Some(names) => store_labels(names.iter().map(String::as_str).zip(key.values())),
        None => store_labels(key.values().step_by(2).zip(key.values().skip(1).step_by(2))),
    }
}

fn load_key(List(labels): &Labels, schema: &Schema) -> Result<Key, Error> {
    let names = labels.iter().map(|(name, _)| name.as_str());
    let texts: Vec<&str> = if let Some(fixed) = &schema.label_names {
        let found = Vec::from_iter(names);
        require(found == **fixed, "label names", &found, &format!("the metric's, {fixed:?}"))?;
        labels.iter().map(|(_, value)| value.as_str()).collect()
    } else {
        // In a merged report they can come from any registry, and a verbatim one accepts the most.
        Scope::restored(String::new(), Vec::new(), true)?
            .check_labels(schema.metric_type, names)?;
        labels.iter().flat_map(|(name, value)| [name.as_str(), value]).collect()
    };
    Ok(Key::new(&texts))
}

impl<'a> SeriesForm<'a> {
    pub(super) fn of(series: Series<'a>) -> Self {
        let point = series.point;
        let began = Time::of(point.began);
        Self {
            labels: point.key.as_ref().map(|key| store_key(key, &series.descriptor.schema)),
            start: if point.is_outside { Start::By(began) } else { Start::At(began) },
            value: ValueForm::of(series),
            exemplars: point.exemplars.iter().flat_map(|it| store_exemplars(it)).collect(),
        }
    }

    pub(super) fn label_count(&self) -> usize {
        self.labels.as_ref().map_or(0, |labels| labels.0.len())
    }

    /// Only the series of a metric from the OpenTelemetry API have `label_types`.
    pub(super) fn load(
        self,
        r#type: Type,
        schema: &Schema,
        label_types: Option<&str>,
        temporality: Temporality,
    ) -> Result<Point, Error> {
        let key = self.labels.map(|labels| match label_types {
            Some(letters) => load_attributes(&labels, letters),
            None => load_key(&labels, schema),
        });
        let key = key.transpose()?;
        let misfit =
            || Error::invalid("value of the series", &key, format!("one that a {type:?} can have"));
        let (reading, age) = self.value.load(r#type).ok_or_else(misfit)?;
        let (Start::At(began) | Start::By(began)) = self.start;
        Ok(Point {
            is_outside: matches!(self.start, Start::By(_)),
            exemplars: load_exemplars(&self.exemplars.0)?,
            age,
            ..Point::level(key, reading, began.moment(), temporality)
        })
    }
}
