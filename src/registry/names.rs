//! Which names are allowed, what they become when exported, and when two collide.

use super::Unit;
use crate::error::Error;
use crate::family::{LONGEST_VALUE, Schema};
use crate::reader::MetricType;
use std::sync::{Arc, OnceLock};

/// The one label of the series that takes what a family has no room for.
pub(crate) const OVERFLOW_LABEL: &str = "otel.metric.overflow";
const LONGEST_NAME: usize = 255;
const LONGEST_HELP: usize = 4096;
const SEPARATORS: [char; 4] = ['_', '.', '-', '/'];

/// A checked name in the characters that every Prometheus format takes.
pub(crate) fn exported(name: &str) -> String {
    exported_chars(name).collect()
}

pub(crate) fn exported_chars(name: &str) -> impl Iterator<Item = char> {
    name.chars().map(|c| if SEPARATORS.contains(&c) { '_' } else { c })
}

/// Whether two checked names are the same once exported.
pub(crate) fn exported_alike(a: &str, b: &str) -> bool {
    let alike = |(a, b)| a == b || (SEPARATORS.contains(&a) && SEPARATORS.contains(&b));
    a.len() == b.len() && a.chars().zip(b.chars()).all(alike)
}

/// What a registry adds to each of its metrics. One with constant labels has a copy, with those.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Scope {
    pub(crate) prefix: String,
    pub(crate) labels: Vec<(String, String)>,
    /// Whether it exports what `prometheus` and `metrics-exporter-prometheus` would.
    pub(crate) verbatim: bool,
}

impl Scope {
    pub(super) fn checked(mut self) -> Result<Self, Error> {
        if !self.prefix.is_empty() {
            self.check_name("prefix", &self.prefix)?;
            if self.verbatim || !self.prefix.ends_with(SEPARATORS) {
                self.prefix.push('_');
            }
        }
        self.check_constants()?;
        Ok(self)
    }

    /// The scope of a metric that has constant labels of its own.
    pub(super) fn with_labels(
        self: &Arc<Self>,
        own: Vec<(String, String)>,
    ) -> Result<Arc<Self>, Error> {
        if own.is_empty() {
            return Ok(Arc::clone(self));
        }
        let mut scope = Self::clone(self);
        let is_replaced =
            |name| self.verbatim && own.iter().any(|(own, _)| exported_alike(own, name));
        let kept = self.labels.iter().filter(|(name, _)| !is_replaced(name));
        scope.labels = kept.chain(&own).cloned().collect();
        scope.check_constants().map(|()| Arc::new(scope))
    }

    fn check_constants(&self) -> Result<(), Error> {
        if let Some((_, value)) = self.labels.iter().find(|(_, value)| value.len() > LONGEST_VALUE)
            && !self.verbatim
        {
            return Err(Error::invalid(
                "label value",
                value,
                format!("at most {LONGEST_VALUE} bytes"),
            ));
        }
        self.check_labels(MetricType::Gauge, [])
    }

    fn check_name(&self, what: &'static str, name: &str) -> Result<(), Error> {
        let plain = |c: char| c.is_ascii_alphanumeric() || SEPARATORS.contains(&c);
        let letter = name.starts_with(|c: char| c.is_ascii_alphabetic());
        let (valid, expected) = match self.verbatim {
            false => (
                letter && name.len() <= LONGEST_NAME && name.chars().all(plain),
                "an ASCII letter, then letters, digits or `_ . - /`, at most 255 in all",
            ),
            true => (
                (letter || name.starts_with(['_', ':']))
                    && name.chars().all(|c| plain(c) || c == ':'),
                "an ASCII letter, `_` or `:`, then those, digits or `. - /`",
            ),
        };
        if valid { Ok(()) } else { Err(Error::invalid(what, name, expected)) }
    }

    pub(super) fn full_name(&self, name: &str) -> String {
        format!("{}{name}", self.prefix)
    }

    /// Looks a metric up by the name that it was registered as, and failing that by its full name.
    pub(super) fn resolve<T>(&self, name: &str, find: impl Fn(&str) -> Option<T>) -> Option<T> {
        find(&self.full_name(name)).or_else(|| find(name))
    }

    /// Checks the labels of one series, together with the constant ones. On a verbatim registry a
    /// series' own label may stand in for a constant one.
    fn check_labels<'a>(
        &'a self,
        metric_type: MetricType,
        names: impl IntoIterator<Item = &'a str>,
    ) -> Result<(), Error> {
        let mut seen: Vec<(&str, &str)> = Vec::new();
        let constants = self.labels.iter().map(|(name, _)| ("constant label", name.as_str()));
        for (role, name) in constants.chain(names.into_iter().map(|name| ("label", name))) {
            self.check_label(metric_type, role, name)?;
            let rivals = seen.iter().filter(|other| !self.verbatim || other.0 == role);
            check_apart((role, name), rivals.copied())?;
            seen.push((role, name));
        }
        Ok(())
    }

    /// Checks one label's name by itself. `role` is what an error calls the label.
    pub(crate) fn check_label(
        &self,
        metric_type: MetricType,
        role: &str,
        name: &str,
    ) -> Result<(), Error> {
        if self.verbatim && (name.contains(':') || exported_alike(name, "__name__")) {
            return Err(Error::invalid("label name", name, "no colon, and not `__name__`"));
        }
        self.check_name("label name", name)?;
        let reserved = match metric_type {
            MetricType::Histogram => Some(("a histogram's own label", "le")),
            MetricType::Summary => Some(("a summary's own label", "quantile")),
            _ => None,
        };
        check_apart(
            (role, name),
            reserved.into_iter().chain([("the overflow label", OVERFLOW_LABEL)]),
        )
    }
}

/// Each label is its role and its name.
fn check_apart<'a>(
    (role, name): (&str, &str),
    mut others: impl Iterator<Item = (&'a str, &'a str)>,
) -> Result<(), Error> {
    others.find(|(_, other)| exported_alike(name, other)).map_or(Ok(()), |(other_role, other)| {
        let (new, existing) = (format!("{role} `{name}`"), format!("{other_role} `{other}`"));
        Err(Error::Collision { new, existing, exported: exported(name) })
    })
}

/// All that is known about a metric at registration.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Descriptor {
    /// With the prefix.
    pub(crate) name: String,
    pub(crate) help: String,
    pub(crate) unit: Option<Unit>,
    pub(crate) schema: Schema,
    pub(crate) scope: Arc<Scope>,
    /// The Prometheus family name: with the unit, and without `_total`. On a verbatim registry
    /// nothing is added to it or taken from it.
    pub(crate) family_name: String,
    /// The unit when its buckets were first exported. It passes to the descriptors that replace
    /// this one, so that a late description leaves the `le` labels as they are.
    pub(crate) bounds_unit: Arc<OnceLock<Option<Unit>>>,
}

impl Descriptor {
    pub(super) fn new(
        scope: &Arc<Scope>,
        name: &str,
        help: &str,
        unit: Option<Unit>,
        schema: Schema,
    ) -> Result<Self, Error> {
        scope.check_name("metric name", name)?;
        let name = scope.full_name(name);
        scope.check_name("metric name", &name)?;
        if help.len() > LONGEST_HELP && !scope.verbatim {
            return Err(Error::invalid("help text", help, format!("at most {LONGEST_HELP} bytes")));
        }
        unit.map_or(Ok(()), Unit::check)?;
        if let Some(unit) = unit.filter(|_| schema.info) {
            return Err(Error::invalid("unit", unit, "none, for an `Info`"));
        }
        let label_names = schema.label_names.iter().flatten().map(String::as_str);
        scope.check_labels(schema.metric_type, label_names)?;
        let (help, scope, family_name) = (help.to_owned(), Arc::clone(scope), String::new());
        let bounds_unit = Arc::default();
        let mut descriptor = Self { name, help, unit, schema, scope, family_name, bounds_unit };
        descriptor.family_name = descriptor.prometheus_name();
        Ok(descriptor)
    }

    /// Whether the series of the two can be in one metric.
    pub(crate) fn is_alike(&self, other: &Self) -> bool {
        (&self.schema, self.unit, &self.scope) == (&other.schema, other.unit, &other.scope)
    }

    fn prometheus_name(&self) -> String {
        let name = exported(&self.name);
        if self.scope.verbatim {
            return name;
        }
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

    /// The family name in OpenMetrics, if it has the type `info` there.
    pub(crate) fn info_name(&self) -> Option<&str> {
        self.family_name.strip_suffix("_info").filter(|_| self.schema.info)
    }

    /// Whether only the name says seconds, of a histogram that records durations in nanoseconds.
    pub(super) fn may_hold_nanoseconds(&self) -> bool {
        self.unit.is_none()
            && !self.scope.verbatim
            && self.schema.integer
            && self.schema.metric_type == MetricType::Histogram
            && self.family_name.ends_with("_seconds")
    }

    /// Whether it stands in for a metric of `metrics-exporter-prometheus`.
    pub(crate) fn is_verbatim_facade(&self) -> bool {
        self.scope.verbatim && self.schema.label_names.is_none()
    }

    /// The two parts of the name of its samples that have `suffix`, in the text formats. That
    /// exporter adds no suffix whose word the name ends in: the count of `retry_count` is so named.
    pub(crate) fn sample_name<'a>(&'a self, suffix: &'a str) -> [&'a str; 2] {
        let spared =
            self.is_verbatim_facade() && self.family_name.ends_with(suffix.trim_matches('_'));
        [&self.family_name, if spared { "" } else { suffix }]
    }

    /// What follows the family name of a counter's samples.
    #[cfg(feature = "prometheus")]
    pub(crate) fn total_suffix(&self) -> &'static str {
        if self.schema.metric_type.is_counter() && !self.scope.verbatim { "_total" } else { "" }
    }

    /// Its place among a registry's metrics, in order of name. That exporter lets metrics of
    /// different types have one name.
    pub(crate) fn order(&self) -> (&str, &'static str) {
        (&self.name, self.schema.metric_type.name())
    }

    pub(super) fn key(&self) -> (String, &'static str) {
        (self.name.clone(), self.order().1)
    }

    /// With the unit that its default bounds follow, which the first call fixes.
    #[cfg(any(feature = "prometheus", feature = "otlp"))]
    pub(crate) fn for_bounds(&self) -> Self {
        Self { unit: *self.bounds_unit.get_or_init(|| self.unit), ..self.clone() }
    }

    /// The unit that ends its Prometheus name.
    pub(crate) fn prometheus_unit(&self) -> Option<Unit> {
        self.exported_unit().0.filter(|unit| !self.scope.verbatim && !unit.name().starts_with('{'))
    }

    /// The unit that exporters use, and what they divide values by.
    pub(crate) fn exported_unit(&self) -> (Option<Unit>, f64) {
        match self.unit.and_then(Unit::per_second) {
            Some(divisor) if self.schema.scalable && !self.scope.verbatim => {
                (Some(Unit::Seconds), divisor)
            }
            _ => (self.unit, 1.0),
        }
    }

    /// Every name that an exporter may write for this metric. OpenTelemetry ignores case, and its
    /// names are kept apart from Prometheus's by a leading space.
    ///
    /// On a verbatim registry a metric claims only its own name: the facade's for its type, and
    /// any other for all types.
    pub(super) fn claims(&self) -> Vec<String> {
        let mut claims = Vec::new();
        self.each_claim(&mut String::new(), &mut |claim| claims.push(claim.to_owned()));
        claims
    }

    /// As [`Self::claims`], with each written into `buffer` in turn.
    pub(super) fn each_claim(&self, buffer: &mut String, visit: &mut dyn FnMut(&str)) {
        let mut claim = |parts: &[&str]| {
            buffer.clear();
            buffer.extend(parts.iter().copied());
            if parts[0] == " " {
                buffer.make_ascii_lowercase();
            }
            visit(buffer);
        };
        if self.scope.verbatim {
            let own = self.schema.metric_type.name();
            let types = ["counter", "gauge", "histogram", "summary"].into_iter();
            for word in types.filter(|&word| word == own || !self.is_verbatim_facade()) {
                [&self.name, &self.family_name].iter().for_each(|name| claim(&[name, " ", word]));
            }
            return;
        }
        let suffixes: &[&str] = match self.schema.metric_type {
            MetricType::Counter | MetricType::FloatCounter => &["", "_total", "_created"],
            MetricType::Gauge | MetricType::UpDownCounter => &[""],
            MetricType::Histogram => &["", "_bucket", "_sum", "_count", "_created"],
            MetricType::Summary => &["", "_sum", "_count", "_created"],
        };
        suffixes.iter().for_each(|suffix| claim(&[&self.family_name, suffix]));
        self.info_name().inspect(|name| claim(&[name]));
        claim(&[" ", &self.name]);
    }

    pub(super) fn collision(&self, existing: &Self, claim: String) -> Error {
        let describe = |side: &Self| format!("{} `{}`", side.schema.metric_type.name(), side.name);
        let exported = claim.split_whitespace().take(1).collect();
        Error::Collision { new: describe(self), existing: describe(existing), exported }
    }
}
