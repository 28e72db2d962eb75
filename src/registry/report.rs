//! The immutable result of one collection.

use super::Unit;
use super::descriptor::Descriptor;
use super::labels::{Labels, OwnLabels};
use crate::error::Error;
use crate::exemplars::Exemplar;
use crate::family::Meter;
use crate::reader::{FromReading, MetricType, Point, Temporality, Value};
use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

/// The result of one [`Collector::collect`](crate::Collector::collect), or of several that were
/// [merged](Self::merge). `Display` formats it as a table, and [`table`](Self::table) adds rates.
///
/// ```
/// use shardmeter::{Counter, Registry, Temporality};
///
/// let registry = Registry::new();
/// registry.register("jobs", "Jobs done.", Counter::new())?.add(1_200);
/// let report = registry.collector(Temporality::Cumulative).collect();
/// assert_eq!(report.get::<Counter>("jobs", &[]), Some(&1_200));
/// assert!(report.to_string().contains("1,200"));
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// Metrics are sorted by name, and series by their label values, with the overflow series last.
#[derive(Debug, Clone)]
pub struct Report {
    pub(crate) temporality: Temporality,
    pub(crate) start: SystemTime,
    pub(crate) end: SystemTime,
    pub(crate) partial: bool,
    /// Whether a reporter made this report while shutting down. A stored report does not keep this flag.
    #[cfg_attr(not(feature = "otlp"), allow(dead_code, reason = "that exporter uses it"))]
    pub(crate) is_last: bool,
    pub(crate) metrics: Vec<Metric>,
    pub(crate) errors: Vec<Error>,
    pub(crate) warnings: Vec<Error>,
}

impl Report {
    /// A report without metrics, which begins and ends at `time`.
    pub(crate) fn empty(temporality: Temporality, time: SystemTime) -> Self {
        let (metrics, errors, warnings) = Default::default();
        Self {
            temporality,
            start: time,
            end: time,
            partial: false,
            is_last: false,
            metrics,
            errors,
            warnings,
        }
    }

    /// Returns whether the report has totals or deltas.
    pub fn temporality(&self) -> Temporality {
        self.temporality
    }

    /// Returns when a delta report's interval began, which is where the previous one ended. For a
    /// cumulative report it is when the collector was created, and each series has its own
    /// [`start_time`](Series::start_time).
    pub fn start_time(&self) -> SystemTime {
        self.start
    }

    /// Returns when the collection ended.
    pub fn end_time(&self) -> SystemTime {
        self.end
    }

    /// Returns the time from [`start_time`](Self::start_time) to [`end_time`](Self::end_time).
    pub fn duration(&self) -> Duration {
        self.end.duration_since(self.start).unwrap_or_default()
    }

    /// Returns whether a writer was still inside a record call at the collection's deadline. Its
    /// samples will be in a later report. [`Snapshot::is_partial`](crate::Snapshot::is_partial) says
    /// which series it was.
    pub fn is_partial(&self) -> bool {
        self.partial
    }

    /// Returns what went wrong with individual metrics, such as a callback that panicked.
    pub fn errors(&self) -> &[Error] {
        &self.errors
    }

    /// Returns the cases where the data is there, but probably not as you intended, such as a family
    /// that has reached its series limit. Each is an [`Error::Warning`], with a
    /// [`WarningKind`](crate::WarningKind).
    ///
    /// Later reports repeat them. Endpoints and reporters pass each to their error handler only once.
    pub fn warnings(&self) -> &[Error] {
        &self.warnings
    }

    /// Returns all the metrics.
    pub fn metrics(&self) -> &[Metric] {
        &self.metrics
    }

    /// Returns the metric with this name. You can give the name with or without the registry's prefix,
    /// as for [`unregister`](crate::Registry::unregister).
    pub fn metric(&self, name: &str) -> Option<&Metric> {
        self.resolve(name)?.first()
    }

    pub(super) fn resolve(&self, name: &str) -> Option<&[Metric]> {
        let find = |name: &str| Some(self.named(name)).filter(|named| !named.is_empty());
        self.metrics.first()?.descriptor.scope.resolve(name, find).or_else(|| {
            // A merged report can have metrics of registries with different prefixes.
            let has_it =
                |it: &&Metric| it.name().strip_prefix(&it.descriptor.scope.prefix) == Some(name);
            find(self.metrics.iter().find(has_it)?.name())
        })
    }

    /// The metrics with this full name. There can be one for each OpenTelemetry scope, and on a verbatim
    /// registry one for each of the facade's types.
    pub(super) fn named(&self, name: &str) -> &[Metric] {
        let rest = &self.metrics[self.metrics.partition_point(|metric| metric.name() < name)..];
        &rest[..rest.partition_point(|metric| metric.name() == name)]
    }

    /// Returns the value of the series with exactly these labels, in any order. You may leave out
    /// constant labels. The result is `None` if there is no such series, or if its instrument is not of
    /// type `M`.
    ///
    /// ```
    /// use shardmeter::{Family, Histogram, Registry, Temporality};
    ///
    /// let registry = Registry::new();
    /// let sizes = registry.register("size", "Body size.", Family::new(["route"], Histogram::new))?;
    /// sizes.get(["/users"]).record(512);
    /// let report = registry.collector(Temporality::Cumulative).collect();
    /// assert_eq!(report.get::<Histogram>("size", &[("route", "/users")]).unwrap().count(), 1);
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    ///
    /// `name` is the registered name, not the one that Prometheus gets. This searches the metric's series
    /// one by one. To add up several series, use [`total`](Self::total).
    pub fn get<M: Meter>(&self, name: &str, labels: &[(&str, &str)]) -> Option<&M::Reading> {
        let metrics = self.resolve(name)?.iter().filter(|metric| metric.metric_type() == M::TYPE);
        let matches = |series: &Series<'_>| {
            series.own_labels().all(|label| labels.contains(&label)) && series.has_labels(labels)
        };
        metrics.flat_map(Metric::series).find(matches)?.get::<M>()
    }

    /// Adds metrics that are no longer registered, which are given newest first. A metric is
    /// skipped if another exports one of its names. Returns whether each was added.
    pub(crate) fn add_unregistered(&mut self, metrics: &[Metric]) -> Vec<bool> {
        if metrics.is_empty() {
            return Vec::new();
        }
        let claims: Vec<_> = metrics.iter().map(|metric| metric.descriptor.claims()).collect();
        let mut free: HashSet<&str> = claims.iter().flatten().map(String::as_str).collect();
        let mut buffer = String::new();
        for metric in &self.metrics {
            metric.descriptor.each_claim(&mut buffer, &mut |claim| {
                free.remove(claim);
            });
        }
        let mut added = Vec::with_capacity(metrics.len());
        for claims in &claims {
            let is_free = claims.iter().all(|claim| free.contains(claim.as_str()));
            if is_free {
                for claim in claims {
                    free.remove(claim.as_str());
                }
            }
            added.push(is_free);
        }
        self.metrics.reserve_exact(metrics.len());
        self.metrics.extend(metrics.iter().zip(&added).filter(|it| *it.1).map(|it| it.0.clone()));
        self.metrics.sort_unstable_by(|a, b| a.descriptor.order().cmp(&b.descriptor.order()));
        added
    }
}

/// One registered instrument or family in a [`Report`].
///
/// ```
/// use shardmeter::{Counter, Family, Registry, Temporality};
///
/// let registry = Registry::new();
/// let jobs = registry.register("jobs", "Jobs done.", Family::new(["queue"], Counter::new))?;
/// jobs.get(["mail"]).inc();
/// let report = registry.collector(Temporality::Cumulative).collect();
/// let metric = report.metric("jobs").unwrap();
/// assert_eq!((metric.help(), metric.series().len()), ("Jobs done.", 1));
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Metric {
    pub(crate) descriptor: Arc<Descriptor>,
    pub(crate) points: Vec<Point>,
}

impl Metric {
    pub(crate) fn new(descriptor: &Arc<Descriptor>, points: Vec<Point>) -> Self {
        Self { descriptor: Arc::clone(descriptor), points }
    }

    /// Returns the registered name, including the registry's prefix.
    pub fn name(&self) -> &str {
        &self.descriptor.name
    }

    /// The help text.
    pub fn help(&self) -> &str {
        &self.descriptor.help
    }

    /// The unit of the values in this report.
    pub fn unit(&self) -> Option<Unit> {
        self.descriptor.unit
    }

    /// The type of every series' value.
    pub fn metric_type(&self) -> MetricType {
        self.descriptor.schema.metric_type
    }

    /// Returns the series. A delta report includes idle series too, which are empty.
    pub fn series(&self) -> impl ExactSizeIterator<Item = Series<'_>> {
        self.points.iter().map(|point| Series { descriptor: &self.descriptor, point })
    }
}

/// One series of a [`Metric`]: its labels and its value.
///
/// ```
/// use shardmeter::{Counter, Family, Registry, Temporality};
///
/// let registry = Registry::new();
/// let jobs = registry.register("jobs", "Jobs done.", Family::new(["queue"], Counter::new))?;
/// jobs.get(["mail"]).inc();
/// let report = registry.collector(Temporality::Cumulative).collect();
/// let series = report.metrics()[0].series().next().unwrap();
/// assert_eq!(series.labels().collect::<Vec<_>>(), [("queue", "mail")]);
/// assert_eq!(series.get::<Counter>(), Some(&1));
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Debug, Clone, Copy)]
pub struct Series<'a> {
    pub(crate) descriptor: &'a Descriptor,
    pub(crate) point: &'a Point,
}

impl<'a> Series<'a> {
    /// Returns the names and values of the labels, first the constant ones and then the series' own. A
    /// constant label is left out if the series has its own with that name.
    #[inline]
    pub fn labels(&self) -> impl Iterator<Item = (&'a str, &'a str)> + use<'a> {
        Labels::new(&self.descriptor.scope.labels, self.own_labels())
    }

    /// The constant labels among the series' [`labels`](Self::labels).
    pub(crate) fn constant_labels(&self) -> impl Iterator<Item = (&'a str, &'a str)> + use<'a> {
        self.labels().take(self.labels().count() - self.own_labels().count())
    }

    #[inline]
    pub(crate) fn own_labels(&self) -> OwnLabels<'a> {
        OwnLabels::new(&self.descriptor.schema, self.point.key.as_ref())
    }

    /// Whether the series has each of these labels.
    pub(super) fn has_labels(&self, labels: &[(&str, &str)]) -> bool {
        labels.iter().all(|label| self.labels().any(|other| other == *label))
    }

    /// Returns whether this is a family's overflow series.
    pub fn is_overflow(&self) -> bool {
        self.point.key.is_none()
    }

    /// In a cumulative report, returns when this total started from zero. In a delta report it returns
    /// `None`, because every series starts at [`Report::start_time`].
    ///
    /// The true start of a [total that something else
    /// keeps](crate::docs::outside_totals) is unknown. It gets the time when
    /// its registry or its instrument was created, whichever is earlier.
    pub fn start_time(&self) -> Option<SystemTime> {
        (self.point.temporality == Temporality::Cumulative).then(|| self.point.began.time())
    }

    /// Returns the series' exemplars, oldest first. They may be older than this report's interval.
    pub fn exemplars(&self) -> &'a [Exemplar] {
        self.point.exemplars.as_ref().map_or(&[], |exemplars| &exemplars.all)
    }

    /// Returns the value, whatever its type.
    #[inline]
    pub fn value(&self) -> Value<'a> {
        self.point.reading.value(self.descriptor.schema.metric_type)
    }

    /// Returns the value, if the instrument is of type `M`.
    pub fn get<M: Meter>(&self) -> Option<&'a M::Reading> {
        let is_of_type = self.descriptor.schema.metric_type == M::TYPE;
        M::Reading::from_reading(&self.point.reading).filter(|_| is_of_type)
    }
}
