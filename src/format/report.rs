//! A report as a table for people.

use super::amounts::{amount, grouped, rate};
use crate::compat::display_with;
use crate::error::Error;
use crate::notices::WarningKind;
use crate::reader::{Temporality, Value};
use crate::registry::{Metric, Report, Series, Unit};
use crate::snapshot::{Rounded, Stats};
use std::fmt::{self, Display, Write};

const HEADER: [&str; 10] =
    ["metric", "value", "count", "rate", "mean", "min", "p50", "p90", "p99", "max"];
const QUANTILES: [f64; 3] = [0.5, 0.9, 0.99];

/// How the two tables of a report differ.
#[derive(Clone, Copy)]
struct Style {
    has_rates: bool,
    /// The widest that the name column gets.
    widest_name: usize,
    /// Whether the figures of a longer name go on the next line. Otherwise it shifts its own row.
    wraps: bool,
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write_table(f, Style { has_rates: false, widest_name: 72, wraps: false })
    }
}

impl Report {
    /// Formats the report as a table with one row for each series. It has the columns of `Display`, and in a
    /// delta report also each series' [`rate`](Self::rate).
    ///
    /// ```
    /// use shardmeter::{Counter, Registry, Temporality};
    ///
    /// let registry = Registry::new();
    /// let jobs = registry.register("jobs", "Jobs done.", Counter::new())?;
    /// let mut collector = registry.collector(Temporality::Delta);
    /// jobs.add(1_200);
    /// assert!(collector.collect().table().to_string().ends_with("/s"));
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    ///
    /// The columns stay aligned whatever the labels are. If a name and its labels have more than 200
    /// characters, their figures are on the next line. The table is for people, and its layout can change.
    pub fn table(&self) -> impl Display {
        let style = Style { has_rates: true, widest_name: 200, wraps: true };
        display_with(move |f| self.write_table(f, style))
    }

    fn write_table(&self, f: &mut fmt::Formatter<'_>, style: Style) -> fmt::Result {
        match self.temporality {
            Temporality::Delta => {
                write!(f, "last {}", amount(self.duration().as_secs_f64(), Some(Unit::Seconds)))?;
            }
            Temporality::Cumulative => f.write_str("totals")?,
        }
        if self.partial {
            f.write_str(" (partial: a busy writer's samples follow later)")?;
        }
        let mut rows = vec![(HEADER.map(String::from), String::new())];
        for metric in &self.metrics {
            for series in metric.series() {
                let growth = series.growth().filter(|_| style.has_rates);
                rows.push(row(metric, series, growth.and_then(|it| self.per_second(it))));
            }
        }
        let lengths =
            |column: usize| rows.iter().map(move |(cells, _)| cells[column].chars().count());
        // A column that no series fills is left out.
        let width =
            |column| lengths(column).skip(1).any(|it| it > 0).then(|| lengths(column).max())?;
        let widths: [Option<usize>; HEADER.len()] = std::array::from_fn(width);
        let is_wrapped = |length: usize| style.wraps && length > style.widest_name;
        let name_width =
            lengths(0).filter(|&it| !is_wrapped(it)).max().unwrap_or(0).min(style.widest_name);
        for (cells, note) in rows.iter().filter(|_| rows.len() > 1) {
            let mut name = cells[0].as_str();
            if is_wrapped(name.chars().count()) {
                write!(f, "\n{}", std::mem::take(&mut name))?;
            }
            let mut line = format!("{name:name_width$}");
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

/// The cells of one series, and what to add after them.
fn row(
    metric: &Metric,
    series: Series<'_>,
    per_second: Option<f64>,
) -> ([String; HEADER.len()], String) {
    let mut cells: [String; HEADER.len()] = Default::default();
    let labels: Vec<_> =
        series.labels().map(|(name, value)| format!("{}={value:?}", name.escape_debug())).collect();
    cells[0] = match labels.is_empty() {
        true => metric.name().to_owned(),
        false => format!("{}{{{}}}", metric.name(), labels.join(", ")),
    };
    // The rate of a histogram counts its samples, which have no unit.
    let unit_of_rate = metric.unit().filter(|_| metric.metric_type().is_counter());
    cells[3].extend(per_second.map(|per_second| rate(per_second, unit_of_rate)));
    let show = |value: f64| amount(value, metric.unit());
    let mut samples = |stats: Stats<f64>, quantile: &dyn Fn(f64) -> Option<f64>| {
        let (min, max) = stats.range.unzip();
        let mean = stats.range.map(|_| stats.sum / stats.count as f64);
        cells[2] = grouped(stats.count);
        let [p50, p90, p99] = QUANTILES.map(quantile);
        for (cell, value) in cells[4..].iter_mut().zip([mean, min, p50, p90, p99, max]) {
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
