//! Finding the mistakes that make a metric's data differ from what its user intended.

use super::names::exported;
use super::{Metric, Series, Unit};
use crate::error::Error;
use crate::family::LONGEST_VALUE;
use crate::notices::{Notices, WarningKind as Kind};
use crate::reader::{HistogramView, MetricType, Value};
use crate::sort::sort_by;
use std::collections::HashSet;

const REJECTED_SAMPLES: &str = "samples were rejected, and are in no count, sum or bucket. They \
    were NaN or infinite, or were recorded inside another record call. Check values before \
    recording them";
const REJECTED_AMOUNTS: &str = "amounts were rejected, and are not in the total. They were \
    negative, NaN or infinite. Check them before adding, or use a `Gauge` for a value that can fall";
const OVERFLOWED: &str = "it has reached its limit of series, so new label values share the \
    overflow series; raise the limit with `with_limit`, let idle series expire, or use fewer label \
    values";
const OVERFLOWED_GAUGE: &str = "it has reached its limit of series, so new label values share the \
    overflow series. Do not rely on that series: each `set` overwrites the last one, and a gauge's \
    rise stays there even if its fall later goes to a series of its own. Raise the limit with \
    `with_limit`, or use fewer label values";
const BAD_EXEMPLAR: &str = "an exemplar was dropped, though its sample was recorded. Give it \
    distinct label names made of letters, digits and `_`, values without a NUL character, and at \
    most 128 characters in all";
const UNAVAILABLE: &str =
    "this system does not give this figure, so the metric has no series. Unregister it";
const ABOVE_RANGE: &str = "samples reached its `MAX`, where its buckets end, so its highest \
    quantiles are unknown. Raise `MAX`, or use a `Histogram`";
const BELOW_RANGE: &str = "samples were below its `MIN`, where its buckets begin, so its lowest \
    quantiles are too high. Lower `MIN`, or use a `Histogram`";
const NEAR_ZERO: &str = "a sample that is nearly zero has made every bucket more than 17% wide. \
    Set a threshold with `with_zero_threshold`";

/// Whether the buckets had to widen, and the bucket nearest to zero is at least a billion times smaller than the
/// median.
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

/// The warnings about one metric of a report. `registered` is the unit that its user gave.
pub(super) fn of(metric: &Metric, registered: Option<Unit>, notices: Notices) -> Vec<Error> {
    let mut warnings = Vec::new();
    let mut warn = |kind, message: Option<String>| {
        warnings.extend(message.map(|message| Error::warning(metric.name(), kind, message)));
    };
    warn(Kind::MisleadingName, misleading_name(metric, registered));
    let noticed = [
        Kind::UnitlessDurations,
        Kind::RoundedDurations,
        Kind::SeriesLimit,
        Kind::LongLabelValue,
        Kind::InvalidExemplar,
        Kind::Unavailable,
        Kind::RejectedAmounts,
    ];
    for kind in noticed.into_iter().filter(|&kind| notices.has(kind)) {
        warn(kind, notice(kind, metric, registered));
    }
    let has_samples = matches!(metric.metric_type(), MetricType::Histogram | MetricType::Summary);
    let found = metric
        .series()
        .take_while(|_| has_samples)
        .map(in_samples)
        .fold(Notices::default(), Notices::and);
    for (kind, message) in [
        (Kind::AboveRange, ABOVE_RANGE),
        (Kind::BelowRange, BELOW_RANGE),
        (Kind::NearZeroSample, NEAR_ZERO),
        (Kind::RejectedSamples, REJECTED_SAMPLES),
    ] {
        warn(kind, found.has(kind).then(|| message.into()));
    }
    warnings
}

/// The problems that a series' samples show, such as values outside the histogram's range.
fn in_samples(series: Series<'_>) -> Notices {
    match series.value() {
        Value::Histogram(view) => {
            let stats = view.0.totals();
            let (least, end) = view.0.answers_for();
            Notices::of(Kind::AboveRange, stats.range.is_some_and(|(_, max)| max >= end))
                .and(Notices::of(Kind::BelowRange, stats.range.is_some_and(|(min, _)| min < least)))
                .and(Notices::of(Kind::NearZeroSample, is_blurred_by_near_zero(view)))
                .and(Notices::of(Kind::RejectedSamples, stats.rejected > 0))
        }
        Value::Summary(summary) => Notices::of(Kind::RejectedSamples, summary.rejected() > 0),
        _ => Notices::default(),
    }
}

/// The message for something that an instrument has noticed; `None` if this metric needs no warning about it.
fn notice(kind: Kind, metric: &Metric, registered: Option<Unit>) -> Option<String> {
    // The overflow series of a `FamilyFn` is a true sum, even of gauges.
    let is_overwritten = metric.metric_type().is_gauge() && !metric.descriptor.schema.observed;
    Some(match kind {
        Kind::UnitlessDurations => unitless_durations(metric, registered)?,
        Kind::RoundedDurations => format!(
            "it stores whole {}, so a duration was rounded by more than 10%. Register it with \
             `Unit::Nanoseconds`, or use a histogram of `f64` values",
            registered.map_or("units of its other registration", Unit::name)
        ),
        Kind::SeriesLimit if is_overwritten => OVERFLOWED_GAUGE.into(),
        Kind::SeriesLimit => OVERFLOWED.into(),
        Kind::LongLabelValue => format!(
            "a label value is longer than {LONGEST_VALUE} bytes, so its samples are in the \
             overflow series; shorten the value"
        ),
        Kind::InvalidExemplar => BAD_EXEMPLAR.into(),
        Kind::Unavailable => UNAVAILABLE.into(),
        Kind::RejectedAmounts => REJECTED_AMOUNTS.into(),
        _ => return None,
    })
}

/// Warns if a name that is exported unchanged promises a different unit than its values have.
fn misleading_name(metric: &Metric, registered: Option<Unit>) -> Option<String> {
    let descriptor = &metric.descriptor;
    let unit = registered.and(descriptor.conversion.unit).filter(|unit| unit.nanos().is_some())?;
    let name = &descriptor.family_name;
    // The usual case is settled without parsing the name in every collection.
    if !descriptor.is_literal()
        || name.strip_suffix(unit.name()).is_some_and(|it| it.ends_with('_'))
    {
        return None;
    }
    let named = Unit::suggested_by(name, unit).filter(|&named| named != unit)?;
    Some(format!(
        "its name says {named}, but its {unit} are exported as they are. Record {named}, as `f64` \
         values if they have fractions, or rename it"
    ))
}

/// The problem, if there is one, with durations that were recorded while no unit of time was set.
fn unitless_durations(metric: &Metric, registered: Option<Unit>) -> Option<String> {
    let integer = metric.descriptor.schema.integer;
    let actual = if integer { Unit::Nanoseconds } else { Unit::Seconds };
    let meant = registered.or_else(|| Unit::suggested_by(metric.name(), actual));
    let meant = meant.filter(|&meant| meant.nanos().is_some() && meant != actual)?;
    Some(match (registered, metric.unit()) {
        (Some(_), _) => format!(
            "durations that were recorded before it was registered are in {actual}, while later \
             values are in {meant}. To avoid that, register it first"
        ),
        (None, Some(_)) => "it has no unit and durations were recorded, so all its values are \
            treated as nanoseconds and exported as seconds. Register it with `Unit::Nanoseconds`, \
            and pass only nanoseconds to `record`"
            .into(),
        (None, None) if integer && meant == Unit::Seconds => "its name says seconds, but \
            durations were recorded in nanoseconds. Register it with `Unit::Nanoseconds`, so that \
            they are exported as seconds, or use a histogram of `f64` values"
            .into(),
        (None, None) => format!(
            "its name says {meant}, but durations were recorded in {actual}. Register it with \
             `Unit::{meant:?}`"
        ),
    })
}

/// A warning for each name under which two metrics of a verbatim registry export the same series, such as a gauge
/// `x_count` beside a histogram `x`.
pub(super) fn duplicates(metrics: &[Metric]) -> Vec<Error> {
    // Most registries have no name that could be another metric's too.
    let may_collide = |metric: &Metric| {
        let descriptor = &metric.descriptor;
        descriptor.facade_rules().types_share_names
            || ["_sum", "_count"].iter().any(|suffix| descriptor.family_name.ends_with(suffix))
    };
    if !metrics.iter().any(may_collide) {
        return Vec::new();
    }
    let mut writers = Vec::new();
    for metric in metrics.iter().filter(|metric| metric.descriptor.is_literal()) {
        let suffixes: &[&str] = match metric.metric_type() {
            MetricType::Histogram | MetricType::Summary => &["_sum", "_count"],
            _ => &[""],
        };
        for suffix in suffixes {
            let name = [&metric.descriptor.family_name, metric.descriptor.suffix(suffix)].concat();
            writers.push((name, metric));
        }
    }
    sort_by(&mut writers, |a, b| a.0.cmp(&b.0));
    let labels = |series: Series<'_>| {
        let mut labels: Vec<_> =
            series.labels().map(|(name, value)| (exported(name), value.to_owned())).collect();
        sort_by(&mut labels, Ord::cmp);
        labels
    };
    let shared = writers.chunk_by(|a, b| a.0 == b.0).filter(|writers| writers.len() > 1);
    let duplicate = |writers: &[(String, &Metric)]| {
        let mut seen = HashSet::new();
        let (name, second) =
            writers.iter().find(|(_, metric)| !metric.series().all(|s| seen.insert(labels(s))))?;
        let message = format!(
            "another metric exports a series `{name}` with the same labels, and Prometheus keeps \
             only one of them. Rename either metric"
        );
        Some(Error::warning(second.name(), Kind::NameCollision, message))
    };
    shared.filter_map(duplicate).collect()
}
