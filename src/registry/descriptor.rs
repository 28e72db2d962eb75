//! A registered metric's description, and the names that it is exported under.

use super::dialect::{FacadeRules, Naming};
use super::names::exported;
use super::scope::Scope;
use super::unit::{Conversion, Unit};
use crate::error::Error;
use crate::family::Schema;
use crate::otel::{self, OtelMetric, OtelScope};
use crate::reader::MetricType;
use std::sync::{Arc, OnceLock};

/// A metric's full name, and its scope if it comes from the OpenTelemetry API.
pub(crate) type MetricId = (String, Option<Arc<OtelScope>>);

/// Everything that is known about a metric when it is registered.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Descriptor {
    /// Includes the registry's prefix.
    pub(crate) name: String,
    pub(crate) help: String,
    /// The unit of the recorded values.
    pub(crate) unit: Option<Unit>,
    pub(crate) schema: Schema,
    pub(crate) scope: Arc<Scope>,
    /// The Prometheus family name: with the unit, and without `_total`. On a verbatim registry
    /// nothing is added or removed.
    pub(crate) family_name: String,
    /// How values are converted for Prometheus.
    pub(crate) conversion: Conversion,
    /// The exported unit when the buckets were first exported. Descriptors that replace this one
    /// share it, so that a late description does not change the `le` labels.
    pub(super) bounds_unit: Arc<OnceLock<Option<Unit>>>,
}

/// The rules that give a metric its exported names and unit.
enum Convention<'a> {
    /// See [`Naming::Conventional`].
    Default,
    /// See [`Naming::Literal`].
    Literal,
    /// OpenTelemetry's specification gives the Prometheus name, and values are never converted. These rules
    /// apply on any registry.
    OpenTelemetry(&'a OtelMetric),
}

impl Descriptor {
    pub(crate) fn new(
        scope: &Arc<Scope>,
        name: &str,
        help: &str,
        unit: Option<Unit>,
        schema: Schema,
    ) -> Result<Self, Error> {
        scope.check_name("metric name", name)?;
        let name = scope.full_name(name);
        scope.check_name("metric name", &name)?;
        scope.check_help(help)?;
        unit.map(Unit::name).map_or(Ok(()), Unit::check_name)?;
        if let Some(unit) = unit.filter(|_| schema.info) {
            return Err(Error::invalid("unit", unit, "none, for an `Info`"));
        }
        let label_names = schema.fixed_label_names().iter().map(String::as_str);
        scope.check_labels(schema.metric_type, label_names)?;
        let help = help.to_owned();
        let scope = Arc::clone(scope);
        let family_name = String::new();
        let conversion = Conversion::none(None);
        let bounds_unit = Arc::default();
        let plain =
            Self { name, help, unit: None, schema, scope, family_name, conversion, bounds_unit };
        Ok(plain.with_unit(unit))
    }

    fn convention(&self) -> Convention<'_> {
        match (&self.schema.otel, self.scope.dialect.naming) {
            (Some(otel), _) => Convention::OpenTelemetry(otel),
            (None, Naming::Conventional) => Convention::Default,
            (None, Naming::Literal) => Convention::Literal,
        }
    }

    /// The same metric with another unit, and with the name and conversion that follow from it.
    pub(crate) fn with_unit(mut self, unit: Option<Unit>) -> Self {
        let converts = self.schema.scalable && !self.facade_rules().skips_conversion;
        self.conversion = match self.convention() {
            Convention::Default if converts => Conversion::to_seconds(unit),
            Convention::Literal if converts => Conversion::none(unit).or_as_named(&self.name, unit),
            _ => Conversion::none(unit),
        };
        self.unit = unit;
        self.bounds_unit = Arc::default();
        self.family_name = self.prometheus_name();
        self
    }

    /// Whether the series of the two metrics could belong to one metric.
    pub(crate) fn is_alike(&self, other: &Self) -> bool {
        (&self.schema, self.unit, &self.scope) == (&other.schema, other.unit, &other.scope)
    }

    /// Whether the metric's exported name is exactly the registered one.
    pub(crate) fn is_literal(&self) -> bool {
        matches!(self.convention(), Convention::Literal)
    }

    /// The family name that follows from the metric's name and unit.
    pub(crate) fn prometheus_name(&self) -> String {
        match self.convention() {
            Convention::Default => self.name_with_unit(),
            Convention::Literal => exported(&self.name),
            Convention::OpenTelemetry(otel) => {
                otel::names::family_name(&self.name, self.schema.metric_type, otel)
            }
        }
    }

    /// The family name on a default registry.
    fn name_with_unit(&self) -> String {
        let name = exported(&self.name);
        if self.schema.info {
            return format!("{}_info", name.strip_suffix("_info").unwrap_or(&name));
        }
        let mut stem = name.as_str();
        if self.schema.metric_type.is_counter() {
            stem = stem.strip_suffix("_total").unwrap_or(stem);
        }
        let Some((recorded, exported)) = self.unit.zip(self.prometheus_unit()) else {
            return stem.to_owned();
        };
        let without = |unit: Unit| stem.strip_suffix(unit.name())?.strip_suffix('_');
        format!("{}_{}", without(recorded).or(without(exported)).unwrap_or(stem), exported.name())
    }

    /// The family name in OpenMetrics, if the metric has the type `info` there.
    pub(crate) fn info_name(&self) -> Option<&str> {
        self.family_name.strip_suffix("_info").filter(|_| self.schema.info)
    }

    /// Whether the metric is an integer histogram whose name says seconds, but which has no unit. Durations are
    /// then recorded in nanoseconds.
    pub(super) fn may_hold_nanoseconds(&self) -> bool {
        self.unit.is_none()
            && !self.is_literal()
            && self.schema.integer
            && self.schema.metric_type == MetricType::Histogram
            && self.family_name.ends_with("_seconds")
    }

    /// The registry's rules for the `metrics` facade, if the metric comes from there.
    pub(crate) fn facade_rules(&self) -> &FacadeRules {
        if self.schema.from_facade { &self.scope.dialect.facade } else { &FacadeRules::NONE }
    }

    /// The suffix to write after the family name in the text formats. It is `suffix`, or nothing if the name
    /// already ends in `suffix` and the facade's rules leave a repeated suffix out.
    pub(crate) fn suffix(&self, suffix: &'static str) -> &'static str {
        let is_there = self.family_name.ends_with(suffix.trim_matches('_'));
        if is_there && self.facade_rules().omits_repeated_suffix { "" } else { suffix }
    }

    /// What follows the family name of a counter's samples.
    #[cfg(feature = "prometheus")]
    pub(crate) fn total_suffix(&self) -> &'static str {
        if self.schema.metric_type.is_counter() && !self.is_literal() { "_total" } else { "" }
    }

    pub(crate) fn otel_scope(&self) -> Option<&Arc<OtelScope>> {
        self.schema.otel.as_ref().map(|otel| &otel.scope)
    }

    pub(crate) fn id(&self) -> MetricId {
        (self.name.clone(), self.otel_scope().cloned())
    }

    /// The sort key among a registry's metrics. It includes the type, because
    /// `metrics-exporter-prometheus` lets metrics of different types share a name.
    pub(crate) fn order(&self) -> ((&str, Option<&Arc<OtelScope>>), &'static str) {
        ((&self.name, self.otel_scope()), self.schema.metric_type.name())
    }

    /// [`Self::order`], as an owned value.
    pub(super) fn key(&self) -> (MetricId, &'static str) {
        (self.id(), self.order().1)
    }

    /// Whether the two describe one metric, so that a report cannot have both.
    pub(crate) fn is_same_metric(&self, other: &Self) -> bool {
        let types_keep_apart = self.order().1 != other.order().1
            && self.facade_rules().types_share_names
            && other.facade_rules().types_share_names;
        self.order().0 == other.order().0 && !types_keep_apart
    }

    /// The same metric with only these constant labels, for series whose keys name all their other labels.
    pub(crate) fn with_named_labels(&self, constants: &[(String, String)]) -> Self {
        let scope = Arc::new(Scope { labels: constants.to_vec(), ..Scope::clone(&self.scope) });
        let schema =
            Schema { label_names: None, has_optional_labels: false, ..self.schema.clone() };
        Self { scope, schema, ..self.clone() }
    }

    /// The unit that the metric's default bucket bounds are chosen for. The first call fixes the unit.
    #[cfg(any(feature = "prometheus", feature = "otlp"))]
    pub(crate) fn bounds_unit(&self) -> Option<Unit> {
        *self.bounds_unit.get_or_init(|| self.conversion.unit)
    }

    /// How values are converted for OTLP. Names are sent as they were registered, so a time is sent in the unit
    /// that its name gives, unless the metric comes from the OpenTelemetry API.
    #[cfg(feature = "otlp")]
    pub(crate) fn otlp_conversion(&self) -> Conversion {
        match self.convention() {
            Convention::OpenTelemetry(_) => self.conversion,
            Convention::Default | Convention::Literal => {
                self.conversion.or_as_named(&self.name, self.unit)
            }
        }
    }

    /// The unit that was added to the metric's Prometheus name.
    pub(crate) fn prometheus_unit(&self) -> Option<Unit> {
        self.conversion.unit.filter(|unit| !self.is_literal() && !unit.is_annotation())
    }

    /// Every name that an exporter may write for this metric. OpenTelemetry ignores case, so the claim for the OTLP
    /// name is in lower case, and a leading space keeps that claim apart from the Prometheus names.
    ///
    /// On a verbatim registry a metric claims only its own name. A facade metric claims it for its
    /// own type, and any other metric claims it for all types.
    ///
    /// A metric from the OpenTelemetry API claims only its name within its scope. Its Prometheus name is settled at
    /// each scrape, so that a collision there does not keep the metric from other exporters.
    pub(super) fn claims(&self) -> Vec<String> {
        let mut claims = Vec::new();
        self.each_claim(&mut String::new(), &mut |claim| claims.push(claim.to_owned()));
        claims
    }

    /// Like [`Self::claims`], but writes each name into `buffer` to avoid allocating.
    pub(super) fn each_claim(&self, buffer: &mut String, visit: &mut dyn FnMut(&str)) {
        let mut claim = |parts: &[&str]| {
            buffer.clear();
            buffer.extend(parts.iter().copied());
            if let [" ", name, ..] = parts {
                buffer[1..=name.len()].make_ascii_lowercase();
            }
            visit(buffer);
        };
        match self.convention() {
            Convention::Default => {
                for suffix in self.schema.metric_type.suffixes() {
                    claim(&[&self.family_name, suffix]);
                }
                if let Some(name) = self.info_name() {
                    claim(&[name]);
                }
                claim(&[" ", &self.name]);
            }
            Convention::Literal => {
                for word in ["counter", "gauge", "histogram", "summary"] {
                    let is_own = word == self.schema.metric_type.name();
                    if is_own || !self.facade_rules().types_share_names {
                        claim(&[&self.name, " ", word]);
                        claim(&[&self.family_name, " ", word]);
                    }
                }
            }
            Convention::OpenTelemetry(otel) => {
                claim(&[" ", &self.name, &format!(" {:?}", otel.scope)]);
            }
        }
    }

    /// Every Prometheus name that a scrape may write for this metric: for the family, and for each kind of sample.
    #[cfg(feature = "prometheus")]
    pub(crate) fn prometheus_names(&self) -> impl Iterator<Item = [&str; 2]> {
        let is_written =
            |suffix: &&str| !self.is_literal() || !["_total", "_created"].contains(suffix);
        let suffixes = self.schema.metric_type.suffixes().iter().copied().filter(is_written);
        let names = suffixes.map(|suffix| [&*self.family_name, suffix]);
        names.chain(self.info_name().map(|name| [name, ""]))
    }

    pub(super) fn collision(&self, existing: &Self, claim: String) -> Error {
        let describe = |side: &Self| format!("{} `{}`", side.schema.metric_type.name(), side.name);
        let exported = claim.split_whitespace().take(1).collect();
        Error::Collision { new: describe(self), existing: describe(existing), exported }
    }
}
