//! A report as a table for people.

use super::amounts::{amount, grouped};
use crate::error::Error;
use crate::notices::WarningKind;
use crate::reader::{Temporality, Value};
use crate::registry::{Metric, Report, Series, Unit};
use crate::snapshot::{Rounded, Stats};
use std::fmt::{self, Display, Write};

const HEADER: [&str; 9] = ["metric", "value", "count", "mean", "min", "p50", "p90", "p99", "max"];
const QUANTILES: [f64; 3] = [0.5, 0.9, 0.99];

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.temporality {
            Temporality::Delta => {
                let length = self.end.duration_since(self.start).unwrap_or_default();
                write!(f, "last {}", amount(length.as_secs_f64(), Some(Unit::Seconds)))?;
            }
            Temporality::Cumulative => f.write_str("totals")?,
        }
        if self.partial {
            f.write_str(" (partial: a busy writer's samples follow later)")?;
        }
        let mut rows = vec![(HEADER.map(String::from), String::new())];
        for metric in &self.metrics {
            rows.extend(metric.series().map(|series| row(metric, series)));
        }
        // A column that no series fills is left out.
        let width = |column: usize| {
            let widths = rows.iter().map(|(cells, _)| cells[column].chars().count());
            widths.clone().skip(1).any(|width| width > 0).then(|| widths.max())?
        };
        let widths: [Option<usize>; HEADER.len()] = std::array::from_fn(width);
        for (cells, note) in rows.iter().filter(|_| rows.len() > 1) {
            let mut line = format!("{:1$}", cells[0], widths[0].unwrap_or(0).min(WIDEST));
            for (cell, width) in cells.iter().zip(widths).skip(1) {
                if let Some(width) = width {
                    write!(line, "  {cell:>width$}")?;
                }
            }
            write!(f, "\n{}{note}", line.trim_end())?;
        }
        for error in &self.errors {
            write!(f, "\nerror: {}", error.to_string().escape_debug())?;
        }
        for warning in &self.warnings {
            // Rejected samples are already shown in their rows, with their number.
            if !matches!(warning, Error::Warning { kind: WarningKind::RejectedSamples, .. }) {
                write!(f, "\nwarning: {}", warning.to_string().escape_debug())?;
            }
        }
        Ok(())
    }
}

/// The widest that the name column gets. A longer name shifts only its own row.
const WIDEST: usize = 72;

/// The cells of one series, and what to add after them.
fn row(metric: &Metric, series: Series<'_>) -> ([String; HEADER.len()], String) {
    let mut cells: [String; HEADER.len()] = Default::default();
    let labels: Vec<_> = series.labels().map(|(name, value)| format!("{name}={value:?}")).collect();
    cells[0] = match labels.is_empty() {
        true => metric.name().to_owned(),
        false => format!("{}{{{}}}", metric.name(), labels.join(", ")),
    };
    let show = |value: f64| amount(value, metric.unit());
    let mut samples = |stats: Stats<f64>, quantile: &dyn Fn(f64) -> Option<f64>| {
        let (min, max) = stats.range.unzip();
        let mean = stats.range.map(|_| stats.sum / stats.count as f64);
        cells[2] = grouped(stats.count);
        let [p50, p90, p99] = QUANTILES.map(quantile);
        for (cell, value) in cells[3..].iter_mut().zip([mean, min, p50, p90, p99, max]) {
            *cell = value.map_or("-".into(), show);
        }
        stats.rejected
    };
    let mut rejected = 0;
    let mut note = String::new();
    let mut window = String::new();
    match series.value() {
        Value::Counter(count) if metric.unit().is_none() => cells[1] = grouped(count),
        Value::Counter(count) => cells[1] = show(count as f64),
        Value::FloatCounter(value) | Value::Gauge(value) => cells[1] = show(value),
        Value::IntGauge(value) if metric.unit().is_none() => {
            cells[1] =
                format!("{}{}", if value < 0 { "-" } else { "" }, grouped(value.unsigned_abs()));
        }
        Value::IntGauge(level) | Value::UpDownCounter(level) => cells[1] = show(level as f64),
        Value::Histogram(view) => rejected = samples(view.0.totals(), &|q| view.quantile(q)),
        Value::Summary(summary) => {
            // Only the targets have a bound on their error.
            let targets = || summary.targets().iter().map(|&(q, _)| q);
            let answer = |q| summary.quantile(q).filter(|_| targets().any(|target| target == q));
            rejected = samples(summary.stats.clone(), &answer);
            if summary.window_count() < summary.count() {
                let [min, max] = [summary.window_min(), summary.window_max()]
                    .map(|it| it.map_or("-".into(), show));
                window = format!(
                    "  (quantiles are of the window: count={} min={min} max={max}; other columns are lifetime)",
                    grouped(summary.window_count())
                );
            }
            for q in targets().filter(|q| !QUANTILES.contains(q)) {
                let cell = |value| format!("  p{}={}", Rounded(q * 100.0), show(value));
                note.extend(answer(q).map(cell));
            }
        }
    }
    if rejected > 0 {
        note += &format!("  ({} rejected)", grouped(rejected));
    }
    (cells, note + &window)
}
