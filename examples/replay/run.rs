//! A run of any length, as a fixed number of columns.

use shardmeter::{
    ExplicitHistogram, ExponentialHistogram, FloatHistogram, Histogram, Report, Series, Summary,
    Temporality, Value,
};
use std::time::Duration;

pub const MOST_COLUMNS: usize = 64;

#[derive(Default)]
pub struct Run {
    /// All its reports, merged.
    pub whole: Option<Report>,
    /// The reports of each step of time, merged.
    pub columns: Vec<Option<Report>>,
    /// It starts as the length of the first report, and doubles whenever there are too many columns.
    pub step: Duration,
}

fn merge(into: &mut Option<Report>, report: &Report) -> Result<(), String> {
    match into {
        Some(merged) => merged.merge(report).map_err(|cause| cause.to_string())?,
        None => *into = Some(report.clone()),
    }
    Ok(())
}

impl Run {
    pub fn add(&mut self, report: Report) -> Result<(), String> {
        if report.temporality() != Temporality::Delta {
            return Err("the report is cumulative. Save the reports of a delta collector".into());
        }
        let start = self.whole.as_ref().unwrap_or(&report).start_time();
        let middle = report.start_time() + report.duration() / 2;
        let offset =
            middle.duration_since(start).map_err(|_| "the report is older than the first one")?;
        merge(&mut self.whole, &report)?;
        if self.columns.is_empty() {
            self.step = report.duration().max(Duration::from_micros(1));
        }
        while offset.div_duration_f64(self.step) >= MOST_COLUMNS as f64 {
            self.widen()?;
        }
        let at = offset.div_duration_f64(self.step) as usize;
        self.columns.resize(self.columns.len().max(at + 1), None);
        merge(&mut self.columns[at], &report)
    }

    fn widen(&mut self) -> Result<(), String> {
        self.step *= 2;
        for pair in std::mem::take(&mut self.columns).chunks(2) {
            let mut both = None;
            for report in pair.iter().flatten() {
                merge(&mut both, report)?;
            }
            self.columns.push(both);
        }
        Ok(())
    }
}

pub const FIGURES: [&str; 4] = ["rate", "p50", "p99", "max"];

/// The [`FIGURES`] of the series that have these labels.
pub fn figures(report: &Report, name: &str, labels: &[(&str, &str)]) -> [Option<f64>; 4] {
    let quantile = |q| {
        let of_integers = || Some(report.total::<Histogram>(name, labels)?.quantile(q)? as f64);
        of_integers()
            .or_else(|| report.total::<FloatHistogram>(name, labels)?.quantile(q))
            .or_else(|| report.total::<ExponentialHistogram>(name, labels)?.quantile(q))
            .or_else(|| report.total::<ExplicitHistogram>(name, labels)?.quantile(q))
            .or_else(|| report.total::<Summary>(name, labels)?.quantile(q))
            .or_else(|| of_one_series(report, name, labels, q))
    };
    [report.rate(name, labels), quantile(0.5), quantile(0.99), quantile(1.0)]
}

/// Adding up the series of a `BoundedHistogram` needs its type, but one series can be read without.
fn of_one_series(report: &Report, name: &str, labels: &[(&str, &str)], q: f64) -> Option<f64> {
    let has_labels =
        |series: &Series<'_>| labels.iter().all(|it| series.labels().any(|own| own == *it));
    let mut matching = report.metric(name)?.series().filter(has_labels);
    match (matching.next()?.value(), matching.next()) {
        (Value::Histogram(histogram), None) => histogram.quantile(q),
        _ => None,
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;
    use shardmeter::{Registry, Unit};

    /// A run in which each second has one sample, of this many milliseconds.
    pub fn run_of(millis: impl Iterator<Item = u64>) -> Run {
        let registry = Registry::new();
        let latency = Histogram::new();
        registry.register_with_unit("latency", "", Unit::Milliseconds, latency.clone()).unwrap();
        let mut collector = registry.collector(Temporality::Delta);
        let mut run = Run::default();
        for (second, sample) in (0u64..).zip(millis) {
            latency.record(sample);
            let mut stored = serde_json::to_value(collector.collect()).unwrap();
            stored["start"] = (second * 1_000_000_000).into();
            stored["end"] = ((second + 1) * 1_000_000_000).into();
            run.add(serde_json::from_value(stored).unwrap()).unwrap();
        }
        run
    }

    #[test]
    fn a_long_run_has_few_columns_and_each_has_the_samples_of_its_time() {
        let run = run_of(0..200);
        assert_eq!((run.columns.len(), run.step.as_secs()), (50, 4));
        for (at, column) in (0..).zip(&run.columns) {
            let first = 4.0 * f64::from(at);
            let expected = [1.0, first + 1.0, first + 3.0, first + 3.0].map(Some);
            assert_eq!(figures(column.as_ref().unwrap(), "latency", &[]), expected);
        }
    }
}
