//! Metrics from the OpenTelemetry API as Prometheus families.
//!
//! OpenTelemetry keeps apart what Prometheus cannot: equal names in two scopes, attribute names that
//! differ only in punctuation, and values that differ only in their type. A report keeps them apart too,
//! so this is settled for each scrape.

use crate::otel::{SCOPE_LABEL_PREFIX, names};
use crate::reader::{Key, Point};
use crate::registry::Descriptor;
use crate::registry::names::{OVERFLOW_LABEL, exported};
use crate::sort::sort_by;
use crate::{Error, Metric, MetricType, Report, Series, WarningKind};
use std::collections::HashMap;
use std::sync::Arc;

/// A series with the labels that Prometheus gets.
pub(super) type Translated = (Arc<Descriptor>, Point);

/// Which of a report's OpenTelemetry metrics share a family, and which have none.
#[derive(Default)]
pub(super) struct Families<'a> {
    /// The metrics of each family, by its name. No two of them have the same constant labels.
    members: HashMap<&'a str, Vec<&'a Metric>>,
    /// Each metric that is left out, with the one that has its name.
    left_out: Vec<(&'a Metric, &'a Metric)>,
}

fn is_from_otel(metric: &&Metric) -> bool {
    metric.descriptor.schema.otel.is_some()
}

fn written_names(metric: &Metric) -> impl Iterator<Item = String> {
    metric.descriptor.prometheus_names().map(|parts| parts.concat())
}

fn can_share_family(a: &Metric, b: &Metric) -> bool {
    let [a, b] = [a, b].map(|it| &*it.descriptor);
    a.family_name == b.family_name
        && a.schema.metric_type.name() == b.schema.metric_type.name()
        && a.scope.labels != b.scope.labels
}

impl<'a> Families<'a> {
    /// A metric that was registered directly keeps its name. Among the others, the first in the report does.
    pub(super) fn of(report: &'a Report) -> Self {
        let mut families = Self::default();
        let metrics = || report.metrics().iter();
        if !metrics().any(|it| is_from_otel(&it)) {
            return families;
        }
        let mut owners = HashMap::new();
        for metric in metrics().filter(|it| !is_from_otel(it)) {
            owners.extend(written_names(metric).map(|name| (name, metric)));
        }
        for metric in metrics().filter(is_from_otel).filter(|it| !it.points.is_empty()) {
            let name = &*metric.descriptor.family_name;
            let rival = match families.members.get(name) {
                Some(members) => members.iter().copied().find(|it| !can_share_family(it, metric)),
                None => written_names(metric).find_map(|name| owners.get(&name).copied()),
            };
            if let Some(rival) = rival {
                families.left_out.push((metric, rival));
            } else {
                owners.extend(written_names(metric).map(|name| (name, metric)));
                families.members.entry(name).or_default().push(metric);
            }
        }
        families
    }

    /// The metrics of the family that begins with this one, if there is such a family.
    pub(super) fn led_by(&self, metric: &Metric) -> Option<&[&'a Metric]> {
        let members = self.members.get(&*metric.descriptor.family_name)?;
        std::ptr::eq(members[0], metric).then_some(members)
    }

    pub(super) fn warnings(&self) -> impl Iterator<Item = Error> {
        self.left_out.iter().map(|(metric, rival)| {
            let message = format!(
                "it is left out of scrapes, because its Prometheus name `{}` collides with that of \
                 the {} `{}`. Rename either metric, or export over OTLP",
                metric.descriptor.family_name,
                rival.metric_type().name(),
                rival.name()
            );
            Error::warning(metric.name(), WarningKind::NameCollision, message)
        })
    }
}

/// The series of a metric. Those whose labels become equal are added up.
pub(super) fn series_of(metric: &Metric) -> Vec<Translated> {
    let mut points = Vec::with_capacity(metric.points.len());
    let mut label_names = HashMap::new();
    for series in metric.series() {
        let key = Some(key_of(series, &mut label_names));
        points.push(Point { key, ..series.point.clone() });
    }
    sort_by(&mut points, |a, b| a.key.cmp(&b.key));
    points.dedup_by(|next, kept| {
        let is_same = next.key == kept.key;
        if is_same {
            kept.reading.accumulate_all(&[&next.reading]);
            kept.began = kept.began.min(next.began);
        }
        is_same
    });
    let descriptor = Arc::new(metric.descriptor.with_named_labels(&[]));
    points.into_iter().map(|point| (Arc::clone(&descriptor), point)).collect()
}

/// All of a series' labels, sorted by name, with names and values in turn. An attribute replaces a
/// constant label of the same name. `known` remembers the label for each attribute.
fn key_of<'a>(series: Series<'a>, known: &mut HashMap<&'a str, String>) -> Key {
    let metric_type = series.descriptor.schema.metric_type;
    let own = series.own_labels().map(|(name, value)| {
        let label = known.entry(name).or_insert_with(|| label_name(name, metric_type));
        (if series.is_overflow() { exported(name) } else { label.clone() }, value)
    });
    let mut all = names::joined(own);
    for (name, value) in &series.descriptor.scope.labels {
        let name = exported(name);
        if let Err(place) = all.binary_search_by(|(known, _)| known.cmp(&name)) {
            all.insert(place, (name, value.clone()));
        }
    }
    Key::new(&Vec::from_iter(all.iter().flat_map(|(name, value)| [name.as_str(), value])))
}

/// A name that is not valid, or that an exporter writes itself, gets `key_` in front.
fn label_name(attribute: &str, metric_type: MetricType) -> String {
    let name = names::cleaned(attribute);
    let is_reserved = name.starts_with(SCOPE_LABEL_PREFIX)
        || name == exported(OVERFLOW_LABEL)
        || matches!(
            (&*name, metric_type),
            ("le", MetricType::Histogram) | ("quantile", MetricType::Summary)
        );
    match name.chars().next() {
        Some('_') => format!("key{name}"),
        Some('a'..='z' | 'A'..='Z') if !is_reserved => name,
        _ => format!("key_{name}"),
    }
}
