//! Which names are allowed, what they become when exported, and when two collide.

use super::{MetricType, Unit};
use crate::error::Error;
use std::sync::Arc;

/// The one label of the series that takes what a family has no room for.
pub(crate) const OVERFLOW_LABEL: &str = "otel.metric.overflow";
/// The longest label value, in bytes.
pub(super) const LONGEST_VALUE: usize = 1024;
const LONGEST_NAME: usize = 255;
const LONGEST_HELP: usize = 4096;
const SEPARATORS: [char; 4] = ['_', '.', '-', '/'];

fn check_name(what: &'static str, name: &str) -> Result<(), Error> {
    let valid = name.len() <= LONGEST_NAME
        && name.starts_with(|c: char| c.is_ascii_alphabetic())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || SEPARATORS.contains(&c));
    let expected = "an ASCII letter, then letters, digits or `_ . - /`, at most 255 in all";
    if valid { Ok(()) } else { Err(Error::invalid(what, name, expected)) }
}

/// A checked name in the characters that every Prometheus format takes.
pub(crate) fn exported(name: &str) -> String {
    name.replace(SEPARATORS, "_")
}

/// What a registry adds to each of its metrics.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Scope {
    pub(crate) prefix: String,
    pub(crate) labels: Vec<(String, String)>,
}

impl Scope {
    pub(super) fn checked(mut self) -> Result<Self, Error> {
        if !self.prefix.is_empty() {
            check_name("prefix", &self.prefix)?;
            if !self.prefix.ends_with(SEPARATORS) {
                self.prefix.push('_');
            }
        }
        if let Some((_, value)) = self.labels.iter().find(|(_, value)| value.len() > LONGEST_VALUE)
        {
            return Err(Error::invalid(
                "label value",
                value,
                format!("at most {LONGEST_VALUE} bytes"),
            ));
        }
        self.check_labels(MetricType::Gauge, [])?;
        Ok(self)
    }

    pub(super) fn full_name(&self, name: &str) -> String {
        format!("{}{name}", self.prefix)
    }

    /// Checks the labels of one series, together with the constant ones.
    pub(crate) fn check_labels<'a>(
        &'a self,
        metric_type: MetricType,
        names: impl IntoIterator<Item = &'a str>,
    ) -> Result<(), Error> {
        let reserved = match metric_type {
            MetricType::Histogram => Some(("a histogram's own label", "le")),
            MetricType::Summary => Some(("a summary's own label", "quantile")),
            _ => None,
        };
        let mut seen: Vec<_> =
            ([("the overflow label", OVERFLOW_LABEL)].into_iter().chain(reserved))
                .map(|(role, name)| (role, name, exported(name)))
                .collect();
        let constants = self.labels.iter().map(|(name, _)| ("constant label", name.as_str()));
        for (role, name) in constants.chain(names.into_iter().map(|name| ("label", name))) {
            check_name("label name", name)?;
            let exported = exported(name);
            if let Some((other_role, other, _)) = seen.iter().find(|other| other.2 == exported) {
                let (new, existing) =
                    (format!("{role} `{name}`"), format!("{other_role} `{other}`"));
                return Err(Error::Collision { new, existing, exported });
            }
            seen.push((role, name, exported));
        }
        Ok(())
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
    /// Whether it is a counter that is read from a callback.
    pub(crate) observed: bool,
    /// `None` if each series names its own labels.
    pub(crate) label_names: Option<Vec<String>>,
}

/// All that is known about a metric at registration.
#[derive(Debug, PartialEq)]
pub(crate) struct Descriptor {
    /// With the prefix.
    pub(crate) name: String,
    pub(crate) help: String,
    pub(crate) unit: Option<Unit>,
    pub(crate) schema: Schema,
    pub(crate) scope: Arc<Scope>,
    /// The Prometheus family name: with the unit, and without `_total`.
    pub(crate) family_name: String,
}

impl Descriptor {
    pub(super) fn new(
        scope: &Arc<Scope>,
        name: &str,
        help: &str,
        unit: Option<Unit>,
        schema: Schema,
    ) -> Result<Self, Error> {
        check_name("metric name", name)?;
        let name = scope.full_name(name);
        check_name("metric name", &name)?;
        if help.len() > LONGEST_HELP {
            return Err(Error::invalid("help text", help, format!("at most {LONGEST_HELP} bytes")));
        }
        unit.map_or(Ok(()), Unit::check)?;
        let label_names = schema.label_names.iter().flatten().map(String::as_str);
        scope.check_labels(schema.metric_type, label_names)?;
        let (help, scope, family_name) = (help.to_owned(), Arc::clone(scope), String::new());
        let mut descriptor = Self { name, help, unit, schema, scope, family_name };
        descriptor.family_name = descriptor.prometheus_name();
        Ok(descriptor)
    }

    fn prometheus_name(&self) -> String {
        let name = exported(&self.name);
        let mut stem = name.as_str();
        if self.schema.metric_type.is_counter() {
            stem = stem.strip_suffix("_total").unwrap_or(stem);
        }
        let Some((recorded, exported)) = self.unit.zip(self.exported_unit().0) else {
            return stem.to_owned();
        };
        let without = |unit: Unit| stem.strip_suffix(unit.name())?.strip_suffix('_');
        format!("{}_{}", without(recorded).or(without(exported)).unwrap_or(stem), exported.name())
    }

    /// The unit that exporters use, and what they divide values by.
    pub(crate) fn exported_unit(&self) -> (Option<Unit>, f64) {
        match self.unit.and_then(Unit::per_second) {
            Some(divisor) if self.schema.scalable => (Some(Unit::Seconds), divisor),
            _ => (self.unit, 1.0),
        }
    }

    /// Every name that an exporter may write for this metric. OpenTelemetry ignores case, and its
    /// names are kept apart from Prometheus's by a leading space.
    pub(super) fn claims(&self) -> impl Iterator<Item = String> {
        let suffixes: &[&str] = match self.schema.metric_type {
            MetricType::Counter | MetricType::FloatCounter => &["", "_total", "_created"],
            MetricType::Gauge => &[""],
            MetricType::Histogram => &["", "_bucket", "_sum", "_count", "_created"],
            MetricType::Summary => &["", "_sum", "_count", "_created"],
        };
        let prometheus = suffixes.iter().map(|suffix| format!("{}{suffix}", self.family_name));
        prometheus.chain([format!(" {}", self.name.to_ascii_lowercase())])
    }

    pub(super) fn collision(&self, existing: &Self, claim: String) -> Error {
        let describe = |side: &Self| format!("{} `{}`", side.schema.metric_type.name(), side.name);
        let exported = claim.trim_start().to_owned();
        Error::Collision { new: describe(self), existing: describe(existing), exported }
    }
}
