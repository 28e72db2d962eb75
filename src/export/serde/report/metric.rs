//! One metric of a stored report.

use super::otel::OtelForm;
use super::series::SeriesForm;
use super::units::{self, UnitForm};
use super::{Labels, List, MOST_ITEMS, MOST_LABELS, require, store_labels};
use crate::family::Schema;
use crate::reader::Point;
use crate::registry::names::exported;
use crate::registry::{Descriptor, Naming, Scope};
use crate::sort::sort_by;
use crate::{Error, Metric, MetricType, Temporality, Unit};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// The type of a metric's instrument, as far as all its series share it.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Type {
    Counter,
    FloatCounter,
    Gauge,
    IntGauge,
    UpDownCounter,
    Info,
    IntegerHistogram,
    FloatHistogram,
    ExponentialHistogram,
    Summary,
}

impl Type {
    fn of(schema: &Schema) -> Self {
        match schema.metric_type {
            MetricType::Counter => Self::Counter,
            MetricType::FloatCounter => Self::FloatCounter,
            MetricType::Gauge if schema.info => Self::Info,
            MetricType::Gauge => Self::Gauge,
            MetricType::IntGauge => Self::IntGauge,
            MetricType::UpDownCounter => Self::UpDownCounter,
            MetricType::Histogram if schema.integer => Self::IntegerHistogram,
            MetricType::Histogram if schema.scalable => Self::FloatHistogram,
            MetricType::Histogram => Self::ExponentialHistogram,
            MetricType::Summary => Self::Summary,
        }
    }

    fn metric_type(self) -> MetricType {
        match self {
            Self::Counter => MetricType::Counter,
            Self::FloatCounter => MetricType::FloatCounter,
            Self::Gauge | Self::Info => MetricType::Gauge,
            Self::IntGauge => MetricType::IntGauge,
            Self::UpDownCounter => MetricType::UpDownCounter,
            Self::IntegerHistogram | Self::FloatHistogram | Self::ExponentialHistogram => {
                MetricType::Histogram
            }
            Self::Summary => MetricType::Summary,
        }
    }
}

/// What only exporters need to know of a metric. Most metrics have none of these.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Detail {
    /// The registry's prefix, with which the name begins.
    Prefix(String),
    Verbatim,
    Facade,
    Callback,
    OptionalLabels,
    IntegerLabel(String),
    /// Only if it does not follow from the name and the unit.
    PrometheusName(String),
    #[serde(rename = "opentelemetry")]
    OpenTelemetry(Box<OtelForm>),
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct MetricForm<'a> {
    name: String,
    help: String,
    r#type: Type,
    unit: Option<UnitForm>,
    constant_labels: Labels,
    /// `None` if the series can differ in their label names.
    label_names: Option<List<String, MOST_LABELS>>,
    details: List<Detail, 16>,
    series: List<SeriesForm<'a>, MOST_ITEMS>,
}

/// A metric that has been checked, but does not have its unit yet.
pub(super) struct Unitless {
    pub(super) metric: Metric,
    unit: Option<UnitForm>,
    prometheus_name: Option<String>,
}

fn details(metric: &Metric) -> List<Detail, 16> {
    let descriptor = &*metric.descriptor;
    let Descriptor { scope, schema, family_name, .. } = descriptor;
    let details = [
        (!scope.prefix.is_empty()).then(|| Detail::Prefix(scope.prefix.clone())),
        (scope.dialect.naming == Naming::Literal).then_some(Detail::Verbatim),
        schema.from_facade.then_some(Detail::Facade),
        schema.observed.then_some(Detail::Callback),
        schema.has_optional_labels.then_some(Detail::OptionalLabels),
        schema.integer_label.as_deref().map(|name| Detail::IntegerLabel(name.to_owned())),
        (*family_name != descriptor.prometheus_name())
            .then(|| Detail::PrometheusName(family_name.clone())),
        OtelForm::of(metric).map(|form| Detail::OpenTelemetry(Box::new(form))),
    ];
    details.into_iter().flatten().collect()
}

impl<'a> MetricForm<'a> {
    /// Fails for a metric that could not be read back.
    pub(super) fn of(metric: &'a Metric) -> Result<Self, Error> {
        let Descriptor { scope, schema, .. } = &*metric.descriptor;
        let series: List<_, MOST_ITEMS> = metric.series().map(SeriesForm::of).collect();
        let counts = series.0.iter().map(SeriesForm::label_count);
        let most =
            counts.fold(scope.labels.len().max(schema.fixed_label_names().len()), usize::max);
        require(most <= MOST_LABELS, "number of labels", most, &format!("at most {MOST_LABELS}"))
            .map_err(|error| error.in_metric(metric.name()))?;
        Ok(Self {
            name: metric.name().to_owned(),
            help: metric.help().to_owned(),
            r#type: Type::of(schema),
            unit: metric.unit().map(UnitForm::of),
            constant_labels: store_labels(
                scope.labels.iter().map(|(name, value)| (&**name, &**value)),
            ),
            label_names: schema.label_names.as_deref().map(|names| List(names.to_vec())),
            details: details(metric),
            series,
        })
    }

    pub(super) fn load(self, temporality: Temporality) -> Result<Unitless, Error> {
        let name = self.name.clone();
        self.checked(temporality).map_err(|error| error.in_metric(&name))
    }

    fn checked(self, temporality: Temporality) -> Result<Unitless, Error> {
        let mut schema = Schema {
            metric_type: self.r#type.metric_type(),
            scalable: self.r#type != Type::ExponentialHistogram,
            integer: matches!(self.r#type, Type::Counter | Type::IntegerHistogram),
            observed: false,
            info: self.r#type == Type::Info,
            from_facade: false,
            otel: None,
            label_names: self.label_names.map(|names| names.0.into()),
            has_optional_labels: false,
            integer_label: None,
        };
        let mut is_verbatim = false;
        let mut label_types = Vec::new();
        let mut prefix = String::new();
        let mut prometheus_name = None;
        for detail in self.details.0 {
            match detail {
                Detail::Prefix(text) => prefix = text,
                Detail::IntegerLabel(name) => schema.integer_label = Some(name.into()),
                Detail::PrometheusName(name) => prometheus_name = Some(name),
                Detail::Verbatim => is_verbatim = true,
                Detail::Facade => schema.from_facade = true,
                Detail::Callback => schema.observed = true,
                Detail::OptionalLabels => schema.has_optional_labels = true,
                Detail::OpenTelemetry(form) => {
                    let names = &schema.label_names;
                    require(names.is_none(), "label names", names, "none, as it has attributes")?;
                    let (otel, types) = form.load(self.series.0.len())?;
                    let can_fall = matches!(self.r#type, Type::Gauge | Type::UpDownCounter);
                    require(
                        can_fall || !otel.is_up_down,
                        "type",
                        self.r#type,
                        "one that goes up and down",
                    )?;
                    schema.otel = Some(otel);
                    label_types = types;
                }
            }
        }
        let short_name = self.name.strip_prefix(&prefix);
        let short_name =
            short_name.ok_or_else(|| Error::invalid("prefix", &prefix, "the start of the name"))?;
        if let Some(otel) = &schema.otel {
            Scope::default().check_name("instrument name", short_name)?;
            let unit = Unit::from_ucum(&otel.unit).map(UnitForm::of);
            require(
                self.unit == unit,
                "unit",
                &otel.unit,
                "one that agrees with the metric's unit",
            )?;
        }
        let scope = Arc::new(Scope::restored(prefix, self.constant_labels.0, is_verbatim)?);
        if let Some(name) = &prometheus_name {
            scope.check_name("Prometheus name", name)?;
            require(*name == exported(name), "Prometheus name", name, "no separator but `_`")?;
        }
        self.unit.as_ref().and_then(UnitForm::custom_name).map_or(Ok(()), Unit::check_name)?;
        require(
            self.unit.is_none() || !schema.info,
            "type",
            self.r#type,
            "another, as it has a unit",
        )?;
        let descriptor = Arc::new(Descriptor::new(&scope, short_name, &self.help, None, schema)?);

        let mut label_types = label_types.iter().map(String::as_str);
        let load = |form: SeriesForm<'_>| {
            form.load(self.r#type, &descriptor.schema, label_types.next(), temporality)
        };
        let mut points = self.series.0.into_iter().map(load).collect::<Result<Vec<Point>, _>>()?;
        sort_by(&mut points, |a, b| a.order().cmp(&b.order()));
        if let Some(pair) = points.windows(2).find(|pair| pair[0].key == pair[1].key) {
            return Err(Error::invalid("series", &pair[0].key, "only one with those labels"));
        }
        Ok(Unitless { metric: Metric { descriptor, points }, unit: self.unit, prometheus_name })
    }
}

pub(super) fn with_units(mut metrics: Vec<Unitless>) -> Result<Vec<Metric>, Error> {
    let forms: Vec<_> = metrics.iter_mut().map(|it| it.unit.take()).collect();
    let finish = |(Unitless { metric, prometheus_name, .. }, unit)| {
        let mut descriptor = Descriptor::clone(&metric.descriptor).with_unit(unit);
        if let Some(name) = prometheus_name {
            descriptor.family_name = name;
        }
        Metric { descriptor: Arc::new(descriptor), ..metric }
    };
    Ok(metrics.into_iter().zip(units::load_all(&forms)?).map(finish).collect())
}
