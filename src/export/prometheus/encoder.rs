//! The choice of buckets, and a report as the body of a scrape.

use super::Format;
use super::model::Body;
use super::native::is_too_coarse;
use super::protobuf::Protobuf;
use super::text::Text;
use super::translate::{self, Families};
use super::view::ExportedMetric;
use crate::export::bounds::{ChosenBounds, default_bounds};
use crate::layout::Exponential;
use crate::snapshot::KnownIndexes;
use crate::{
    Error, Metric, MetricType, Report, Scale, Series, Temporality, Unit, Value, WarningKind,
};
use std::borrow::Cow;

/// Encodes a report with the default [`Encoder`].
///
/// # Errors
/// The same as for [`Encoder::encode`].
pub fn encode(report: &Report, format: Format) -> Result<Vec<u8>, Error> {
    Encoder::new().encode(report, format)
}

/// Turns a report into the body of a scrape, and holds the settings for its buckets. Give it to an
/// [`Endpoint`](super::Endpoint), or call [`encode`](Self::encode) yourself.
///
/// ```
/// use shardmeter::export::prometheus::{Encoder, Format};
/// use shardmeter::{Histogram, Registry, Temporality, Unit};
///
/// let registry = Registry::new();
/// let latency = Histogram::new();
/// registry.register_with_unit("latency", "Time to answer.", Unit::Nanoseconds, latency.clone())?;
/// latency.record(20_000_000);
///
/// let encoder = Encoder::new().with_bounds("latency", &[0.01, 0.1])?;
/// let report = registry.collector(Temporality::Cumulative).collect();
/// let text = String::from_utf8(encoder.encode(&report, Format::Text)?).unwrap();
/// assert!(text.contains("latency_seconds_bucket{le=\"0.1\"} 1\n"));
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// [Classic buckets](crate::docs::exporting#classic-buckets) explains which `le` bounds a histogram
/// gets, and how accurate their counts are.
#[derive(Debug, Clone)]
pub struct Encoder {
    bounds: ChosenBounds,
    native_size: usize,
    created: bool,
}

impl Encoder {
    /// Creates an encoder with the default bounds, and native histograms of up to 160 buckets for each
    /// sign.
    pub fn new() -> Self {
        let native_size = Exponential::DEFAULT.max_size;
        Self { bounds: ChosenBounds::default(), native_size, created: true }
    }

    /// Sets the `le` bounds of one histogram. `name` is its exported name, or its registered name with
    /// or without the registry's prefix. A histogram with explicit bounds or thresholds keeps those.
    ///
    /// The bounds are in the exported unit. So they are seconds for `wait_seconds`, whatever it was
    /// recorded in. They are milliseconds for an [`ExponentialHistogram`](crate::ExponentialHistogram)
    /// that is exported as `wait_milliseconds`.
    ///
    /// # Errors
    /// If the bounds are not valid for [`ExplicitHistogram::new`](crate::ExplicitHistogram::new).
    pub fn with_bounds(mut self, name: &str, bounds: &[f64]) -> Result<Self, Error> {
        self.bounds.set(Some(name), bounds).map(|()| self)
    }

    /// Sets the `le` bounds of every histogram that has no others. They are in each histogram's
    /// exported unit.
    ///
    /// # Errors
    /// If the bounds are not valid for [`ExplicitHistogram::new`](crate::ExplicitHistogram::new).
    pub fn with_default_bounds(mut self, bounds: &[f64]) -> Result<Self, Error> {
        self.bounds.set(None, bounds).map(|()| self)
    }

    /// Sets the most native buckets for each sign that a `Histogram`, `FloatHistogram` or
    /// `BoundedHistogram` is converted to. More buckets give a finer schema. An `ExponentialHistogram`
    /// has its own limit.
    ///
    /// # Errors
    /// If `max_size` is outside `2..=1_048_576`.
    pub fn with_native_size(self, max_size: usize) -> Result<Self, Error> {
        Ok(Self {
            native_size: Exponential::new(max_size, Scale::FINEST_NATIVE.get())?.max_size,
            ..self
        })
    }

    /// Sets whether counters, histograms and summaries are exported with their creation time. By
    /// default they are. In OpenMetrics that is one more series, `_created`, which counts against a
    /// `sample_limit`.
    #[must_use]
    pub fn with_created(self, created: bool) -> Self {
        Self { created, ..self }
    }

    /// Returns warnings about settings that do not fit `report`: bounds that no histogram uses or that
    /// seem to be in the wrong unit, and buckets that are too wide to be native. It also warns of metrics
    /// from the OpenTelemetry API whose Prometheus names are taken. An [`Endpoint`](super::Endpoint)
    /// passes these to its error handler for you.
    pub fn warnings(&self, report: &Report) -> Vec<Error> {
        let histograms =
            report.metrics().iter().filter(|metric| metric.metric_type() == MetricType::Histogram);
        let too_coarse = |metric: &Metric| {
            let message = "a series has a scale below -4, so the metric has no native buckets. \
                           Raise its `max_size` or `max_scale`, or set a zero threshold";
            let warning = || Error::warning(metric.name(), WarningKind::ScaleTooLow, message);
            is_too_coarse(metric).then(warning)
        };
        let each = |metric| {
            [self.mistaken_unit(metric).or_else(|| mistaken_thresholds(metric)), too_coarse(metric)]
        };
        let mut warnings = self.bounds.warnings(report, |it| it.descriptor.conversion.divisor);
        warnings.extend(histograms.flat_map(each).flatten());
        warnings.extend(Families::of(report).warnings());
        warnings
    }

    /// Warns if most samples are above the last bound, which suggests that the bounds were meant as
    /// seconds.
    fn mistaken_unit(&self, metric: &Metric) -> Option<Error> {
        let unit = metric.descriptor.conversion.unit.filter(is_below_a_second)?.name();
        let chosen = self.bounds.of(metric)?;
        let mut above = 0.0;
        let mut all = 0.0;
        for series in metric.series() {
            let Value::Histogram(view) = series.value() else { continue };
            let (bounds, counts) = view.classic(chosen, metric.descriptor.conversion.divisor);
            if *bounds == *chosen {
                above += *counts.last()? as f64;
                all += view.count() as f64;
            }
        }
        let message = format!(
            "it is exported in {unit}, and most samples are above its last bound. Give the bounds \
             in {unit}, or record in seconds"
        );
        (above > all / 2.0)
            .then(|| Error::warning(metric.name(), WarningKind::BoundsInWrongUnit, message))
    }

    /// Returns the body of a scrape.
    ///
    /// # Errors
    /// If `report` is a delta report, because Prometheus takes only totals. Also if it comes from a
    /// verbatim registry and the format is OpenMetrics.
    pub fn encode(&self, report: &Report, format: Format) -> Result<Vec<u8>, Error> {
        report.metrics().first().map_or(Ok(()), |metric| format.check(&metric.descriptor.scope))?;
        check_cumulative(report)?;
        Ok(match format {
            Format::Protobuf => self.write(report, Protobuf::new(0)).finish(),
            _ => self.write(report, Text::new(format == Format::OpenMetrics, 0)).finish(),
        })
    }

    /// The metrics of `report` with the names, units and bucket counts that a scrape has. Use this
    /// to write a bridge to another metrics library, or an exporter for another format.
    ///
    /// Metrics without any series are left out.
    ///
    /// ```
    /// use shardmeter::export::prometheus::{Encoder, ExportedValue};
    /// use shardmeter::{Histogram, Registry, Temporality, Unit};
    ///
    /// let registry = Registry::new();
    /// let latency = Histogram::new().with_thresholds(&[250_000_000])?;
    /// registry.register_with_unit("latency", "Time to answer.", Unit::Nanoseconds, latency)?.record(5_000_000);
    ///
    /// let report = registry.collector(Temporality::Cumulative).collect();
    /// let mut lines = Vec::new();
    /// for metric in Encoder::new().metrics(&report)? {
    ///     for series in metric.series() {
    ///         if let ExportedValue::Histogram { sum, buckets, .. } = series.value() {
    ///             lines.push(format!("{} {sum} {buckets:?}", metric.name()));
    ///         }
    ///     }
    /// }
    /// assert_eq!(lines, ["latency_seconds 0.005 [(0.25, 1)]"]);
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    ///
    /// # Errors
    /// If `report` is a delta report, because Prometheus takes only totals.
    pub fn metrics<'a>(
        &'a self,
        report: &'a Report,
    ) -> Result<impl Iterator<Item = ExportedMetric<'a>>, Error> {
        check_cumulative(report).map(|()| self.totals(report))
    }

    /// As [`Self::metrics`], for a report that is known to be cumulative.
    pub(crate) fn totals<'a>(
        &'a self,
        report: &'a Report,
    ) -> impl Iterator<Item = ExportedMetric<'a>> {
        let families = Families::of(report);
        report.metrics().iter().filter(|metric| metric.series().len() > 0).filter_map(
            move |metric| {
                let members = match metric.descriptor.schema.otel {
                    Some(_) => families.led_by(metric)?,
                    None => &[],
                };
                let is_histogram = metric.metric_type() == MetricType::Histogram;
                let family = if members.is_empty() { &[metric] } else { members };
                let is_native = is_histogram && !family.iter().any(|it| is_too_coarse(it));
                Some(ExportedMetric {
                    metric,
                    translated: members.iter().flat_map(|it| translate::series_of(it)).collect(),
                    bounds: if is_histogram { self.bounds_of(metric) } else { Cow::default() },
                    native_size: is_native.then_some(self.native_size),
                    created: self.created
                        && metric.descriptor.scope.dialect.open_metrics
                        && !metric.metric_type().is_gauge(),
                    indexes: KnownIndexes::for_series(metric.series().len()).into(),
                })
            },
        )
    }

    pub(super) fn write<B: Body>(&self, report: &Report, mut body: B) -> B {
        for metric in self.totals(report) {
            body.add(&metric.header(), metric.series());
        }
        body
    }

    fn bounds_of(&self, metric: &Metric) -> Cow<'_, [f64]> {
        // From now on, a late description must not change the unit of the `le` labels.
        metric.descriptor.bounds_unit();
        self.bounds.of(metric).map_or_else(|| default_bounds(&metric.descriptor), Cow::from)
    }
}

fn check_cumulative(report: &Report) -> Result<(), Error> {
    match report.temporality() {
        Temporality::Cumulative => Ok(()),
        other => Err(Error::invalid("temporality", other, "Cumulative, for Prometheus")),
    }
}

fn is_below_a_second(unit: &Unit) -> bool {
    unit.per_second() > Some(1.0)
}

/// Warns if every sample is far above the last threshold, which suggests that the thresholds were
/// meant in a coarser unit.
fn mistaken_thresholds(metric: &Metric) -> Option<Error> {
    const FAR: f64 = 100.0;
    let unit = metric.descriptor.unit.filter(is_below_a_second)?.name();
    let least = |series: Series<'_>| match series.value() {
        Value::Histogram(view) => view.min().map(|min| (min, view.0.thresholds())),
        _ => None,
    };
    let mut used = metric.series().filter_map(least).peekable();
    let last = used.peek()?.1.last()?.0;
    let message = format!(
        "every sample is over {FAR} times its last threshold. Give the thresholds in {unit}, \
         the unit that it records in"
    );
    (last > 0.0 && used.all(|(min, _)| min > FAR * last))
        .then(|| Error::warning(metric.name(), WarningKind::BoundsInWrongUnit, message))
}

impl Default for Encoder {
    fn default() -> Self {
        Self::new()
    }
}
