//! The sum of some of a metric's series, and its rate.

use super::{Report, Series};
use crate::family::Meter;
use crate::instrument::Gauge;
use crate::reader::{FromReading, Reading, Temporality, Value};

impl Report {
    /// Returns the sum of every series that has these labels, whatever its other labels are. Without any
    /// labels that is the whole metric, including its overflow series.
    ///
    /// ```
    /// use shardmeter::{Family, Histogram, Registry, Temporality};
    ///
    /// let registry = Registry::new();
    /// let sizes = registry.register("size", "Body size.", Family::new(["op", "zone"], Histogram::new))?;
    /// sizes.get(["get", "east"]).record(10);
    /// sizes.get(["get", "west"]).record(30);
    /// sizes.get(["put", "west"]).record(500);
    ///
    /// let report = registry.collector(Temporality::Cumulative).collect();
    /// assert_eq!(report.total::<Histogram>("size", &[("op", "get")]).unwrap().mean(), Some(20.0));
    /// assert_eq!(report.total::<Histogram>("size", &[]).unwrap().count(), 3);
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    ///
    /// The result is `None` if no series has the labels, or if the instrument is not of type `M`. If a
    /// family's series have different explicit bounds or summary targets, the samples that do not fit the
    /// first series count as [rejected](crate::Snapshot::rejected).
    pub fn total<M: Meter>(&self, name: &str, labels: &[(&str, &str)]) -> Option<M::Reading> {
        let is_of_type = |series: &Series<'_>| series.get::<M>().is_some();
        M::Reading::from_reading(&self.sum(name, labels, &is_of_type)?).cloned()
    }

    /// Returns how fast the [`total`](Self::total) of these series grew: a counter's amount for each
    /// second, or the samples of a histogram or summary for each second.
    ///
    /// ```
    /// use shardmeter::{Counter, Registry, Temporality};
    ///
    /// let registry = Registry::new();
    /// let jobs = registry.register("jobs", "Jobs done.", Counter::new())?;
    /// let mut collector = registry.collector(Temporality::Delta);
    /// jobs.add(50);
    /// let report = collector.collect();
    /// assert_eq!(report.rate("jobs", &[]), Some(50.0 / report.duration().as_secs_f64()));
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    ///
    /// The result is `None` if no series has the labels, for a gauge or an up-down counter, and in a
    /// cumulative report, whose series began at different times.
    pub fn rate(&self, name: &str, labels: &[(&str, &str)]) -> Option<f64> {
        let growths = self.having(name, labels).filter_map(|series| series.growth());
        self.per_second(growths.reduce(|sum, growth| sum + growth)?)
    }

    /// Divides `growth` by the report's length in seconds. `None` if the report is cumulative, or has no length.
    pub(crate) fn per_second(&self, growth: f64) -> Option<f64> {
        let seconds = self.duration().as_secs_f64();
        (self.temporality == Temporality::Delta && seconds > 0.0).then(|| growth / seconds)
    }

    fn having(&self, name: &str, labels: &[(&str, &str)]) -> impl Iterator<Item = Series<'_>> {
        let metrics = self.resolve(name).unwrap_or_default();
        metrics.iter().flat_map(|metric| metric.series()).filter(|it| it.has_labels(labels))
    }

    fn sum(
        &self,
        name: &str,
        labels: &[(&str, &str)],
        is_of_type: &dyn Fn(&Series<'_>) -> bool,
    ) -> Option<Reading> {
        let all: Vec<_> = self.having(name, labels).filter(is_of_type).collect();
        let (first, others) = all.split_first()?;
        if let Value::Gauge(_) = first.value() {
            // Gauges are added up here because their sum, unlike a sum of counters, may be infinite.
            return Some(Reading::Float(all.iter().filter_map(|it| it.get::<Gauge>()).sum()));
        }
        let mut sum = first.point.reading.clone();
        sum.accumulate_all(&Vec::from_iter(others.iter().map(|series| &series.point.reading)));
        Some(sum)
    }
}

impl Series<'_> {
    /// A counter's amount, or the number of samples. `None` for a gauge.
    pub(crate) fn growth(&self) -> Option<f64> {
        match self.value() {
            Value::Counter(count) => Some(count as f64),
            Value::FloatCounter(sum) => Some(sum),
            Value::Histogram(histogram) => Some(histogram.count() as f64),
            Value::Summary(summary) => Some(summary.count() as f64),
            Value::Gauge(_) | Value::IntGauge(_) | Value::UpDownCounter(_) => None,
        }
    }
}
