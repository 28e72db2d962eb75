//! Adding up delta reports.

use super::descriptor::Descriptor;
use super::{Metric, Report, Series, Unit};
use crate::error::Error;
use crate::exemplars::Reported;
use crate::layout::order_key;
use crate::otel::attributes::{self, StoredAttribute};
use crate::reader::{Key, Point, Reading, Temporality};
use crate::sample::Arithmetic;
use crate::sort::sort_by;
use std::borrow::Cow;
use std::cmp::{Ordering, Reverse};
use std::collections::HashMap;
use std::sync::Arc;

/// The most errors, and the most warnings, that a merged report keeps for one metric.
const MOST_MESSAGES: usize = 16;

impl Report {
    /// Adds another delta report to this one. They can be intervals of one collector or of several
    /// processes, and you can merge them in any order.
    ///
    /// ```
    /// use shardmeter::{Counter, Registry, Temporality};
    ///
    /// let registry = Registry::new();
    /// let jobs = registry.register("jobs", "Jobs done.", Counter::new())?;
    /// let mut collector = registry.collector(Temporality::Delta);
    /// jobs.add(2);
    /// let mut run = collector.collect();
    /// jobs.add(3);
    /// run.merge(&collector.collect())?;
    /// assert_eq!(run.get::<Counter>("jobs", &[]), Some(&5));
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    ///
    /// The result lasts from the earlier start to the later end, so a gap between the two counts as time in
    /// which nothing happened. It has every series that either report has:
    ///
    /// - Counters and samples with the same labels are added up, as [`Snapshot::merge`](crate::Snapshot::merge)
    ///   does it.
    /// - A gauge or up-down counter has the latest value that either report has for it.
    /// - Series stay apart if any label differs, even a constant one. So give each process a constant label if
    ///   you want the [`total`](Self::total) of its gauges.
    /// - A series keeps its 32 largest exemplars, and a metric 16 different errors and 16 warnings.
    ///
    /// # Errors
    /// If either report is cumulative, or if a metric differs in its instrument, unit, explicit bounds or
    /// summary targets. In that case nothing changes.
    pub fn merge(&mut self, other: &Self) -> Result<(), Error> {
        self.require_deltas()?;
        other.require_deltas()?;
        let (sum, misfits) = add_up(self, &[other]);
        if let Some(Misfit { metric, cause }) = misfits.into_iter().next() {
            return Err(cause.in_metric(&metric));
        }
        *self = sum;
        Ok(())
    }

    pub(crate) fn require_deltas(&self) -> Result<(), Error> {
        if self.temporality == Temporality::Delta {
            return Ok(());
        }
        let expected = "a delta report, because each cumulative one repeats the samples before it";
        Err(Error::invalid("temporality", self.temporality, expected))
    }

    /// Merges this report with older ones, which are given newest first. What does not fit the newer reports
    /// is left out, with an error in the result.
    pub(super) fn with_older(&self, older: &[&Self]) -> Self {
        let (mut sum, misfits) = add_up(self, older);
        let errors = misfits.into_iter().map(|Misfit { metric, cause }| {
            let message = format!("it has changed, so its earlier samples are left out: {cause}");
            Error::Collect { metric, message }
        });
        sum.errors = distinct(Vec::from_iter(errors).iter().chain(&sum.errors));
        sum
    }
}

/// Samples that were left out of a sum, because they cannot be added to the samples of a report that is earlier in
/// the list.
struct Misfit {
    metric: String,
    cause: Error,
}

/// One report's share of a metric.
struct Part<'a> {
    metric: Cow<'a, Metric>,
    /// The report's position among those that are added.
    position: usize,
    /// How many nanoseconds before the end of the merged report this part's report ended.
    age: u64,
}

fn add_up(first: &Report, others: &[&Report]) -> (Report, Vec<Misfit>) {
    let reports = || [first].into_iter().chain(others.iter().copied());
    let end = reports().fold(first.end, |end, report| end.max(report.end));
    let mut parts = Vec::new();
    for (position, report) in reports().enumerate() {
        let age = u64::from_duration(end.duration_since(report.end).unwrap_or_default());
        parts.extend(report.metrics.iter().map(|it| Part {
            metric: Cow::Borrowed(it),
            position,
            age,
        }));
    }
    sort_by(&mut parts, |a, b| a.metric.descriptor.order().cmp(&b.metric.descriptor.order()));
    let mut metrics = Vec::new();
    let mut misfits = Vec::new();
    for parts in parts.chunk_by_mut(|a, b| a.metric.descriptor.is_same_metric(&b.metric.descriptor))
    {
        sort_by(parts, |a, b| a.position.cmp(&b.position));
        let mut causes = Vec::new();
        let metric = add_parts(parts, &mut causes);
        misfits.extend(
            causes.into_iter().map(|cause| Misfit { metric: metric.name().to_owned(), cause }),
        );
        metrics.push(metric);
    }
    let sum = Report {
        temporality: Temporality::Delta,
        start: reports().fold(first.start, |start, report| start.min(report.start)),
        end,
        is_last: false,
        partial: reports().any(Report::is_partial),
        metrics,
        errors: distinct(reports().flat_map(Report::errors)),
        warnings: distinct(reports().flat_map(Report::warnings)),
    };
    (sum, misfits)
}

fn distinct<'a>(messages: impl Iterator<Item = &'a Error>) -> Vec<Error> {
    let mut by_metric = HashMap::<_, Vec<&Error>>::new();
    let mut kept = Vec::new();
    for message in messages {
        let known = by_metric.entry(message.metric()).or_default();
        if known.len() < MOST_MESSAGES && !known.contains(&message) {
            known.push(message);
            kept.push(message.clone());
        }
    }
    kept
}

/// Adds up the parts of one metric, of which there is at least one.
fn add_parts(parts: &mut [Part<'_>], misfits: &mut Vec<Error>) -> Metric {
    give_common_labels(parts);
    // The description of the newest part is kept, unless that part lacks the unit.
    let precedence = |part: &Part<'_>| (part.metric.unit().is_some(), Reverse(part.age));
    let mut lead = &parts[0];
    let mut points = Vec::new();
    for part in &*parts {
        if let Err(cause) = check_fit(&lead.metric, &part.metric) {
            misfits.push(cause);
            continue;
        }
        if precedence(part) > precedence(lead) {
            lead = part;
        }
        points.extend(part.metric.points.iter().map(|point| (point, part.age)));
    }
    sort_by(&mut points, |a, b| {
        if a.0.key == b.0.key { Ordering::Equal } else { a.0.order().cmp(&b.0.order()) }
    });
    let is_gauge = lead.metric.metric_type().is_gauge();
    let series = points.chunk_by(|a, b| a.0.key == b.0.key);
    let points = series.map(|same| if is_gauge { latest(same) } else { sum_of(same, misfits) });
    Metric::new(&lead.metric.descriptor, points.collect())
}

fn check_fit(ours: &Metric, theirs: &Metric) -> Result<(), Error> {
    let [a, b] = [ours, theirs].map(|it| it.descriptor.schema.instrument());
    if a != b {
        return Err(Error::incompatible("instrument", format_args!("{a}"), format_args!("{b}")));
    }
    if let [Some(a), Some(b)] = [ours, theirs].map(|it| it.descriptor.schema.otel.as_deref()) {
        if a.is_up_down != b.is_up_down {
            let [a, b] = [a, b].map(|it| if it.is_up_down { "up-down counter" } else { "gauge" });
            return Err(Error::incompatible("instrument", a, b));
        }
        if a.unit != b.unit {
            return Err(Error::incompatible("unit", &a.unit, &b.unit));
        }
    }
    if ours.unit() != theirs.unit() && !may_get_a_unit(ours) && !may_get_a_unit(theirs) {
        let [a, b] = [ours, theirs].map(|it| it.unit().map_or("none", Unit::name));
        return Err(Error::incompatible("unit", a, b));
    }
    let Some((a, b)) = ours.points.first().zip(theirs.points.first()) else { return Ok(()) };
    // A family can give each series its own bounds, so one pair of series that agree is enough.
    let has_like = |metric: &Metric, point: &Point| {
        metric.points.iter().any(|other| other.reading.check_addition(&point.reading).is_ok())
    };
    if has_like(ours, b) || has_like(theirs, a) {
        Ok(())
    } else {
        a.reading.check_addition(&b.reading)
    }
}

/// Whether a later report of the same metric can have a unit that this one lacks.
fn may_get_a_unit(metric: &Metric) -> bool {
    let is_undescribed = metric.descriptor.schema.from_facade && metric.unit().is_none();
    let awaits_samples = || metric.points.iter().all(|point| point.reading.is_empty());
    is_undescribed || (metric.descriptor.may_hold_nanoseconds() && awaits_samples())
}

/// The sum of one series' points. Each point comes with the age of its report.
fn sum_of(same: &[(&Point, u64)], misfits: &mut Vec<Error>) -> Point {
    let mut sum = same[0].0.clone();
    let mut readings = Vec::new();
    for &(point, _) in &same[1..] {
        if let Err(cause) = sum.reading.check_addition(&point.reading) {
            misfits.push(cause);
            continue;
        }
        readings.push(&point.reading);
        sum.began = sum.began.min(point.began);
        sum.is_outside |= point.is_outside;
    }
    sum.reading.accumulate_all(&readings);
    if same.len() > 1 {
        sum.exemplars =
            Reported::merged(same.iter().filter_map(|it| it.0.exemplars.as_deref()).collect());
    }
    sum
}

/// The latest of one gauge's points. Between equal times the greatest value wins, so that the order of
/// merging never matters.
fn latest(same: &[(&Point, u64)]) -> Point {
    let age = |&(point, of_report): &(&Point, u64)| point.age.saturating_add(of_report);
    let level = |point: &Point| match point.reading {
        Reading::Float(level) => order_key(level),
        Reading::Signed(level) => level,
        Reading::Count(_) | Reading::Snapshot(_) => 0,
    };
    let latest = same.iter().min_by_key(|it| (age(it), Reverse(level(it.0)))).unwrap_or(&same[0]);
    Point { age: age(latest), ..latest.0.clone() }
}

/// Rewrites the series of the parts, if necessary, so that equal labels mean equal keys.
fn give_common_labels(parts: &mut [Part<'_>]) {
    fn layout(part: &Part<'_>) -> impl PartialEq {
        let Descriptor { scope, schema, .. } = &*part.metric.descriptor;
        (&scope.labels, &schema.label_names, schema.has_optional_labels, schema.from_facade)
    }
    if parts.windows(2).all(|pair| layout(&pair[0]) == layout(&pair[1])) {
        return;
    }
    let mut constants = parts[0].metric.descriptor.scope.labels.clone();
    constants
        .retain(|label| parts.iter().all(|it| it.metric.descriptor.scope.labels.contains(label)));
    for part in parts {
        part.metric = Cow::Owned(with_named_labels(&part.metric, &constants));
    }
}

/// The same series with only these constant labels, and with keys that name all their other labels. The resulting
/// series are not sorted.
fn with_named_labels(metric: &Metric, constants: &[(String, String)]) -> Metric {
    let point = |series: Series<'_>| {
        let key = series.point.key.as_ref().map(|key| named_key(series, key, constants));
        Point { key, ..series.point.clone() }
    };
    let points = metric.series().map(point).collect();
    Metric { descriptor: Arc::new(metric.descriptor.with_named_labels(constants)), points }
}

/// A key with all the labels of a series except `constants`, sorted by name, as in the keys of series from the
/// `metrics` facade and the OpenTelemetry API.
fn named_key(series: Series<'_>, key: &Key, constants: &[(String, String)]) -> Key {
    let is_own = |label: &(&str, &str)| constants.iter().all(|it| (&*it.0, &*it.1) != *label);
    if series.descriptor.schema.otel.is_some() {
        let added = series.constant_labels().filter(is_own).map(StoredAttribute::string);
        let mut all: Vec<_> = added.chain(attributes::of(key)).collect();
        sort_by(&mut all, |a, b| a.name.cmp(b.name));
        return attributes::key(&all);
    }
    let mut own: Vec<_> = series.labels().filter(is_own).collect();
    sort_by(&mut own, |a, b| a.0.cmp(b.0));
    Key::new(&Vec::from_iter(own.into_iter().flat_map(<[&str; 2]>::from)))
}
