//! Mistakes that leave a metric's data other than its user meant it.

use super::names::exported;
use super::{Metric, Report, Series, Unit};
use crate::error::Error;
use crate::family::LONGEST_VALUE;
use crate::notices::Notices;
use crate::reader::{HistogramView, MetricType, Value};
use crate::shard::Lock;
use std::collections::{BTreeMap, BTreeSet, HashSet};

/// No message has a count in it, so a warning is the same in every report.
pub(super) const REJECTED_SAMPLES: &str = "samples were rejected, and are in no count, sum or \
    bucket: they were NaN or infinite, or were recorded inside another record call; check values \
    before recording them";
const REJECTED_AMOUNTS: &str = "amounts were rejected, and are not in the total: they were \
    negative, NaN or infinite; check them before adding, or use a `Gauge` for what can fall";
const OVERFLOWED: &str = "it has reached its limit of series, and further labels share the \
    overflow series; raise `with_limit`, let idle series expire, or use fewer label values";
const OVERFLOWED_LEVEL: &str = "it has reached its limit of series, and further labels share the \
    overflow series, where one `set` replaces another, and a rise stays while its fall may go to a \
    series that has got a place; raise `with_limit`, or use fewer label values";
const BAD_EXEMPLAR: &str = "an exemplar was dropped, though its sample was recorded; give it \
    distinct label names of letters, digits and `_`, and at most 128 characters in all";
const UNAVAILABLE: &str = "this system does not give it, so it has no series; unregister it";
const PAST_RANGE: &str = "samples reached its `MAX`, where its buckets end, so its highest \
    quantiles are unknown; raise `MAX`, or use a `Histogram`";
const BELOW_RANGE: &str = "samples lay below its `MIN`, where its buckets begin, so its lowest \
    quantiles are too high; lower `MIN`, or use a `Histogram`";
const NEAR_ZERO: &str = "a value that is nearly zero has made all its buckets wider than a sixth; \
    give it a threshold by `with_zero_threshold`";

fn any_histogram(metric: &Metric, test: fn(HistogramView<'_>) -> bool) -> bool {
    metric.metric_type() == MetricType::Histogram
        && metric
            .series()
            .any(|series| matches!(series.value(), Value::Histogram(view) if test(view)))
}

fn is_past_its_range(view: HistogramView<'_>) -> bool {
    view.max().is_some_and(|max| max >= view.0.answers_for().1)
}

fn is_below_its_range(view: HistogramView<'_>) -> bool {
    view.min().is_some_and(|min| min < view.0.answers_for().0)
}

/// Its buckets had to widen, and the least is a billion times smaller than the median.
fn is_blurred_by_near_zero(view: HistogramView<'_>) -> bool {
    view.as_exponential().is_some_and(|snapshot| {
        let data = &snapshot.data;
        let first = data.sides.iter().filter_map(|side| side.in_use().next()).min();
        let is_tiny = |(index, _)| {
            Some(data.scale.lower_boundary(index + 1) * 1e9) < snapshot.quantile(0.5).map(f64::abs)
        };
        data.scale.get() < 3 && data.scale < data.limits.max_scale && first.is_some_and(is_tiny)
    })
}

/// What is wrong with one metric of a report. `registered` is the unit that its user gave.
pub(super) fn of(metric: &Metric, registered: Option<Unit>, notices: Notices) -> Vec<Error> {
    let rejected = metric.series().any(|series| match series.value() {
        Value::Histogram(histogram) => histogram.rejected() > 0,
        Value::Summary(summary) => summary.rejected() > 0,
        _ => false,
    });
    let long_value = || {
        format!(
            "a label value is longer than {LONGEST_VALUE} bytes, so its samples are in the \
             overflow series; shorten it"
        )
    };
    let coarse = || {
        let unit = registered.map_or("units of its other registration", Unit::name);
        format!(
            "it keeps whole {unit}, and rounded a duration by more than a tenth; register it with \
             `Unit::Nanoseconds`, or use a histogram of `f64` values"
        )
    };
    let is_changed_level = metric.metric_type().is_level() && !notices.adds_up;
    let overflowed = if is_changed_level { OVERFLOWED_LEVEL } else { OVERFLOWED };
    let messages = [
        misnamed(metric, registered),
        notices.default_durations.then(|| unitless_durations(metric, registered)).flatten(),
        notices.coarse_durations.then(coarse),
        notices.overflowed.then(|| overflowed.into()),
        notices.long_value.then(long_value),
        any_histogram(metric, is_past_its_range).then(|| PAST_RANGE.into()),
        any_histogram(metric, is_below_its_range).then(|| BELOW_RANGE.into()),
        any_histogram(metric, is_blurred_by_near_zero).then(|| NEAR_ZERO.into()),
        notices.bad_exemplar.then(|| BAD_EXEMPLAR.into()),
        notices.unavailable.then(|| UNAVAILABLE.into()),
        rejected.then(|| REJECTED_SAMPLES.into()),
        notices.rejected.then(|| REJECTED_AMOUNTS.into()),
    ];
    messages.into_iter().flatten().map(|message| Error::warning(metric.name(), message)).collect()
}

/// A verbatim registry converts nothing, so there a name and a unit of time must agree.
fn misnamed(metric: &Metric, registered: Option<Unit>) -> Option<String> {
    let unit =
        registered.filter(|unit| metric.descriptor.scope.verbatim && unit.nanos().is_some())?;
    let name = &metric.descriptor.family_name;
    let named = Unit::ending(name.strip_suffix("_total").unwrap_or(name))?;
    (named != unit).then(|| {
        let (named, unit) = (named.name(), unit.name());
        format!(
            "its name says {named}, but a verbatim registry exports its {unit} as they are; \
             record {named}, as `f64` values if they have fractions, or rename it"
        )
    })
}

/// The trouble, if any, with durations that were recorded while no unit of time was set.
fn unitless_durations(metric: &Metric, registered: Option<Unit>) -> Option<String> {
    let integer = metric.descriptor.schema.integer;
    let actual = if integer { Unit::Nanoseconds } else { Unit::Seconds };
    let meant = registered.or_else(|| Unit::ending(metric.name()));
    let meant = meant.filter(|&meant| meant.nanos().is_some() && meant != actual)?;
    let (actual, word) = (actual.name(), meant.name());
    Some(match (registered, metric.unit()) {
        (Some(_), _) => format!(
            "durations that were recorded before it was registered are in {actual}, among values \
             in {word}; register it first"
        ),
        (None, Some(_)) => "it has no unit and durations were recorded, so all its values are \
            taken for nanoseconds and exported as seconds; register it with `Unit::Nanoseconds`, \
            and give `record` nothing else"
            .into(),
        (None, None) if integer && meant == Unit::Seconds => "its name says seconds, but \
            durations were recorded in nanoseconds; use a histogram of `f64` values"
            .into(),
        (None, None) => format!(
            "its name says {word}, but durations were recorded in {actual}; register it with \
             `Unit::{meant:?}`"
        ),
    })
}

/// The metrics of a verbatim registry that export a series which another exports too, such as a
/// gauge `x_count` beside a histogram `x`.
pub(super) fn duplicates(metrics: &[Metric]) -> Vec<Error> {
    let mut writers = BTreeMap::<String, Vec<&Metric>>::new();
    for metric in metrics.iter().filter(|metric| metric.descriptor.scope.verbatim) {
        let suffixes: &[&str] = match metric.metric_type() {
            MetricType::Histogram | MetricType::Summary => &["_sum", "_count"],
            _ => &[""],
        };
        for suffix in suffixes {
            let name = metric.descriptor.sample_name(suffix).concat();
            writers.entry(name).or_default().push(metric);
        }
    }
    let labels = |series: Series<'_>| -> BTreeSet<_> {
        series.labels().map(|(name, value)| (exported(name), value.to_owned())).collect()
    };
    let shared = writers.into_iter().filter(|(_, metrics)| metrics.len() > 1);
    let duplicate = |(name, metrics): (String, Vec<&Metric>)| {
        let mut seen = HashSet::new();
        let second =
            metrics.iter().find(|metric| !metric.series().all(|s| seen.insert(labels(s))))?;
        let message = format!(
            "another metric exports a series `{name}` with the same labels, and Prometheus keeps \
             only one; rename either"
        );
        Some(Error::warning(second.name(), message))
    };
    shared.filter_map(duplicate).collect()
}

/// The warnings that an error handler has had. It keeps those of metrics that are still
/// reported, so its size follows the registry's.
pub(crate) struct Told(Lock<Memory>);

#[derive(Default)]
struct Memory {
    /// Each metric's name and message.
    told: HashSet<(String, String)>,
    prune_at: usize,
}

impl Told {
    /// Up to this many, a metric that leaves and returns is not warned of again.
    const ALWAYS_KEPT: usize = 1024;

    pub(crate) fn new() -> Self {
        Self(Lock::new(Memory::default()))
    }

    /// Those of the report's warnings, and of `more` about it, that no earlier call returned.
    pub(crate) fn news(&self, report: &Report, more: &[Error]) -> Vec<Error> {
        let is_reported = |metric: &str| !report.named(metric).is_empty();
        self.0.lock().news(report.warnings().iter().chain(more), is_reported)
    }
}

impl Memory {
    fn news<'a>(
        &mut self,
        warnings: impl Iterator<Item = &'a Error> + Clone,
        is_reported: impl Fn(&str) -> bool,
    ) -> Vec<Error> {
        let current = warnings.filter_map(|warning| match warning {
            Error::Warning { metric, message } => Some((warning, metric, message)),
            _ => None,
        });
        let Self { told, prune_at } = self;
        let news = (current.clone())
            .filter(|&(_, metric, message)| told.insert((metric.clone(), message.clone())));
        let news = news.map(|(warning, ..)| warning.clone()).collect();
        if told.len() > Told::ALWAYS_KEPT.max(*prune_at) {
            let named: HashSet<_> = current.map(|(_, metric, _)| metric).collect();
            told.retain(|(metric, _)| named.contains(metric) || is_reported(metric));
            *prune_at = 2 * told.len();
        }
        news
    }
}

#[cfg(test)]
mod tests {
    use super::{Error, Memory, Told};

    #[test]
    fn only_the_warnings_of_departed_metrics_are_forgotten() {
        let mut memory = Memory::default();
        let mut news = |name: &str| {
            memory.news([Error::warning(name, "a mistake")].iter(), |name| name == "stays").len()
        };
        assert_eq!(news("stays"), 1);
        assert!((0..5_000).all(|id| news(&format!("gone{id}")) == 1));
        assert_eq!(news("stays"), 0);
        assert!(memory.told.len() <= Told::ALWAYS_KEPT);
    }
}
