//! The choice of buckets, and a report as the body of a scrape.

use super::native::is_too_coarse;
use super::{Format, protobuf, text};
use crate::export::buckets::default_bounds;
use crate::layout::{Explicit, Exponential};
use crate::{Error, Metric, MetricType, Report, Scale, Series, Temporality, Unit, Value};
use std::borrow::Cow;
use std::collections::{BTreeMap, HashSet};

/// Encodes a report with the default [`Encoder`].
///
/// # Errors
/// As for [`Encoder::encode`].
pub fn encode(report: &Report, format: Format) -> Result<Vec<u8>, Error> {
    Encoder::new().encode(report, format)
}

/// Turns reports into scrape bodies, with a choice of buckets.
///
/// A histogram's [thresholds](crate::Instrument::with_thresholds) are its `le` bounds, and an
/// explicit histogram has its own. Their counts are exact. Any other gets a fixed set, by default one that
/// suits its unit, and each of its buckets counts under the first bound that reaches the bucket's
/// least value. So `le` counts every sample at or below it, and may count those above it that
/// share a bucket with it. It is exact where it is a bucket's upper end.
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
#[derive(Debug, Clone)]
pub struct Encoder {
    bounds: BTreeMap<String, Explicit>,
    default_bounds: Option<Explicit>,
    native_size: usize,
    created: bool,
}

impl Encoder {
    /// An encoder with the default bounds, and native histograms of up to 160 buckets a sign.
    pub fn new() -> Self {
        let native_size = Exponential::DEFAULT.max_size;
        Self { bounds: BTreeMap::new(), default_bounds: None, native_size, created: true }
    }

    /// Sets the `le` bounds of the histogram that is exported as `name`, or was registered so, with
    /// or without the registry's prefix. An explicit histogram, or one with thresholds, keeps its
    /// own bounds.
    ///
    /// Bounds are always in the exported unit: that of the `le` labels and of `_sum`, which ends
    /// the exported name. So they are seconds for `wait_seconds`, whatever it was recorded in, and
    /// milliseconds for an [`ExponentialHistogram`](crate::ExponentialHistogram) that is exported
    /// as `wait_milliseconds`.
    ///
    /// # Errors
    /// As for [`ExplicitHistogram::new`](crate::ExplicitHistogram::new).
    pub fn with_bounds(mut self, name: &str, bounds: &[f64]) -> Result<Self, Error> {
        self.bounds.insert(name.to_owned(), Explicit::new(bounds)?);
        Ok(self)
    }

    /// Sets the `le` bounds of every histogram that has no others, each in its exported unit.
    ///
    /// # Errors
    /// As for [`ExplicitHistogram::new`](crate::ExplicitHistogram::new).
    pub fn with_default_bounds(self, bounds: &[f64]) -> Result<Self, Error> {
        Ok(Self { default_bounds: Some(Explicit::new(bounds)?), ..self })
    }

    /// Sets how many native buckets a sign of a log-linear histogram may use. More give a finer
    /// schema. An exponential histogram has a limit of its own.
    ///
    /// # Errors
    /// If `max_size` is outside `2..=1_048_576`.
    pub fn with_native_size(self, max_size: usize) -> Result<Self, Error> {
        Ok(Self {
            native_size: Exponential::new(max_size, Scale::FINEST_NATIVE.get())?.max_size,
            ..self
        })
    }

    /// Sets whether counters, histograms and summaries tell when they began, as they do by default.
    /// In OpenMetrics that is a further series, `_created`, which counts against a `sample_limit`.
    #[must_use]
    pub fn with_created(self, created: bool) -> Self {
        Self { created, ..self }
    }

    /// Where the settings do not fit `report`: bounds that no histogram takes or that seem to be in
    /// the wrong unit, and buckets too wide to be native. An [`Endpoint`](super::Endpoint) passes them on itself.
    pub fn warnings(&self, report: &Report) -> Vec<Error> {
        let histograms =
            report.metrics().iter().filter(|metric| metric.metric_type() == MetricType::Histogram);
        let known: HashSet<_> = histograms.clone().flat_map(names).collect();
        let unmatched = self.bounds.keys().filter(|name| !known.contains(name.as_str()));
        let message = "`with_bounds` names it, but no such histogram is registered so far; give \
                       the name that it is registered or exported under";
        let unmatched = unmatched.map(|name| Error::warning(name, message));
        let too_coarse = |metric: &Metric| {
            let message = "a series has a scale below -4, so the metric has no native buckets; \
                           raise its `max_size` or `max_scale`, or set a zero threshold";
            is_too_coarse(metric).then(|| Error::warning(metric.name(), message))
        };
        let each = |metric| {
            let unit = self.mistaken_unit(metric).or_else(|| mistaken_thresholds(metric));
            [unit, self.unused_bounds(metric), too_coarse(metric)]
        };
        unmatched.chain(histograms.flat_map(each).flatten()).collect()
    }

    /// Bounds that were chosen for this very metric, and are not all exported.
    fn unused_bounds(&self, metric: &Metric) -> Option<Error> {
        let chosen = names(metric).find_map(|name| self.bounds.get(name))?.upper_bounds();
        let Value::Histogram(view) = metric.series().next()?.value() else { return None };
        let message = match view.has_own_bounds() {
            true => {
                "it has bounds or thresholds of its own, so those of `with_bounds` are left out; give it one set"
            }
            false => {
                "bounds of `with_bounds` are left out, as it can count only from `MIN` to below `MAX`; widen its range"
            }
        };
        let exported = view.classic(chosen, metric.descriptor.exported_unit().1).0;
        (*exported != *chosen).then(|| Error::warning(metric.name(), message))
    }

    /// Bounds that were meant as seconds leave most samples of a finer unit above the last.
    fn mistaken_unit(&self, metric: &Metric) -> Option<Error> {
        let unit = metric.descriptor.exported_unit().0.filter(is_below_a_second)?.name();
        let chosen = self.chosen(metric)?.upper_bounds();
        let (mut above, mut all) = (0.0, 0.0);
        for series in metric.series() {
            let Value::Histogram(view) = series.value() else { continue };
            let (bounds, counts) = view.classic(chosen, 1.0);
            if *bounds == *chosen {
                above += *counts.last()? as f64;
                all += view.count() as f64;
            }
        }
        let message = format!(
            "it is exported in {unit}, and most samples are above its last bound; give the bounds \
             in {unit}, or record in seconds"
        );
        (above > all / 2.0).then(|| Error::warning(metric.name(), message))
    }

    /// The body of a scrape.
    ///
    /// # Errors
    /// If it is a delta report: Prometheus takes only totals. If it is a verbatim registry's, and
    /// the format is OpenMetrics.
    pub fn encode(&self, report: &Report, format: Format) -> Result<Vec<u8>, Error> {
        report.metrics().first().map_or(Ok(()), |metric| format.check(&metric.descriptor.scope))?;
        match report.temporality() {
            Temporality::Cumulative => Ok(self.encode_totals(report, format)),
            other => Err(Error::invalid("temporality", other, "Cumulative, for Prometheus")),
        }
    }

    pub(super) fn encode_totals(&self, report: &Report, format: Format) -> Vec<u8> {
        let metrics = report.metrics().iter().filter(|metric| metric.series().len() > 0);
        let metrics = metrics.map(|metric| (metric, self.bounds_of(metric)));
        match format {
            Format::Text => text::encode(metrics, false, false),
            Format::OpenMetrics => text::encode(metrics, true, self.created),
            Format::Protobuf => protobuf::encode(metrics, self.native_size, self.created),
        }
    }

    fn bounds_of(&self, metric: &Metric) -> Cow<'_, [f64]> {
        if metric.metric_type() != MetricType::Histogram {
            return Cow::Borrowed(&[]);
        }
        let first = metric.descriptor.for_bounds();
        match self.chosen(metric) {
            Some(chosen) => chosen.upper_bounds().into(),
            None => default_bounds(&first).into(),
        }
    }

    fn chosen(&self, metric: &Metric) -> Option<&Explicit> {
        names(metric).find_map(|name| self.bounds.get(name)).or(self.default_bounds.as_ref())
    }
}

fn is_below_a_second(unit: &Unit) -> bool {
    unit.per_second() > Some(1.0)
}

/// Thresholds that were meant in a coarser unit lie far below every sample.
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
        "every sample is over {FAR} times its last threshold; give the thresholds in {unit}, as it records"
    );
    (last > 0.0 && used.all(|(min, _)| min > FAR * last))
        .then(|| Error::warning(metric.name(), message))
}

/// The names that [`Encoder::with_bounds`] knows a metric by.
fn names(metric: &Metric) -> impl Iterator<Item = &str> {
    let bare = metric.name().strip_prefix(&metric.descriptor.scope.prefix);
    [Some(metric.name()), bare, Some(&metric.descriptor.family_name)].into_iter().flatten()
}

impl Default for Encoder {
    fn default() -> Self {
        Self::new()
    }
}
