//! Text 0.0.4 and OpenMetrics 1.0.

use crate::export::since_epoch;
use crate::registry::names::exported;
use crate::snapshot::Stats;
use crate::{HistogramView, Metric, Series, SummarySnapshot, Value};
use std::borrow::Cow;
use std::fmt::{self, Display, Write};

pub(super) fn encode<'a>(
    metrics: impl Iterator<Item = (&'a Metric, Cow<'a, [f64]>)>,
    open: bool,
) -> Vec<u8> {
    let mut out = String::new();
    for (metric, bounds) in metrics {
        let (name, divisor) = (&metric.descriptor.family_name, metric.descriptor.exported_unit().1);
        let mut family =
            Family { out: &mut out, open, name, divisor, labels: String::new(), le: Le::default() };
        // Writing to a `String` cannot fail.
        let _ = family.write(metric, &bounds);
    }
    if open {
        out.push_str("# EOF\n");
    }
    out.into_bytes()
}

/// Writes the lines of one metric.
struct Family<'a> {
    out: &'a mut String,
    /// OpenMetrics, rather than 0.0.4.
    open: bool,
    name: &'a str,
    divisor: f64,
    /// The current series' labels, without braces.
    labels: String,
    le: Le,
}

/// The last series' bounds and their labels. The next series nearly always has the same.
#[derive(Default)]
struct Le {
    bounds: Vec<f64>,
    labels: Vec<String>,
}

impl Family<'_> {
    fn write(&mut self, metric: &Metric, bounds: &[f64]) -> fmt::Result {
        let (name, counter) = (self.name, metric.metric_type().is_counter());
        let total = if counter && !self.open { "_total" } else { "" };
        writeln!(self.out, "# TYPE {name}{total} {}", metric.metric_type().name())?;
        if let Some(unit) = metric.descriptor.exported_unit().0.filter(|_| self.open) {
            writeln!(self.out, "# UNIT {name} {}", unit.name())?;
        }
        if !metric.help().is_empty() {
            write!(self.out, "# HELP {name}{total} ")?;
            escape(self.out, metric.help(), self.open);
            self.out.push('\n');
        }
        metric.series().try_for_each(|series| self.series(series, bounds))
    }

    fn series(&mut self, series: Series<'_>, bounds: &[f64]) -> fmt::Result {
        self.labels.clear();
        for (name, value) in series.labels() {
            let comma = if self.labels.is_empty() { "" } else { "," };
            write!(self.labels, "{comma}{}=\"", exported(name))?;
            escape(&mut self.labels, value, true);
            self.labels.push('"');
        }
        match series.value() {
            Value::Counter(count) if self.divisor == 1.0 => self.line("_total", "", count)?,
            Value::Counter(count) => self.line("_total", "", Float(count as f64 / self.divisor))?,
            Value::FloatCounter(sum) => self.line("_total", "", Float(sum / self.divisor))?,
            Value::Gauge(value) => return self.line("", "", Float(value / self.divisor)),
            Value::Histogram(histogram) => self.histogram(histogram, bounds)?,
            Value::Summary(summary) => self.summary(summary)?,
        }
        match series.start_time().filter(|_| self.open) {
            Some(start) => {
                self.line("_created", "", format_args!("{:.3}", since_epoch(start).as_secs_f64()))
            }
            None => Ok(()),
        }
    }

    fn histogram(&mut self, histogram: HistogramView<'_>, chosen: &[f64]) -> fmt::Result {
        let (bounds, counts) = histogram.classic(chosen, self.divisor);
        let mut le = std::mem::take(&mut self.le);
        if le.labels.is_empty() || le.bounds != *bounds {
            let all = bounds.iter().chain([&f64::INFINITY]);
            le.labels = all.map(|&bound| format!("le=\"{}\"", Float(bound))).collect();
            le.bounds = bounds.to_vec();
        }
        let mut total = 0u64;
        for (label, count) in le.labels.iter().zip(counts) {
            total = total.saturating_add(count);
            self.line("_bucket", label, total)?;
        }
        self.le = le;
        let stats = histogram.0.totals();
        // OpenMetrics wants a sum that cannot fall, and a histogram's count only beside its sum.
        if !self.open
            || !(has_negatives(&stats) || bounds.first().is_some_and(|&first| first < 0.0))
        {
            self.line("_sum", "", Float(stats.sum / self.divisor))?;
            self.line("_count", "", total)?;
        }
        Ok(())
    }

    fn summary(&mut self, summary: &SummarySnapshot) -> fmt::Result {
        for &(q, _) in summary.targets() {
            let value = summary.quantile(q).map_or(f64::NAN, |value| value / self.divisor);
            // OpenMetrics has no negative quantiles.
            let value = if self.open && value < 0.0 { f64::NAN } else { value };
            self.line("", &format!("quantile=\"{}\"", Float(q)), Float(value))?;
        }
        if !self.open || !has_negatives(&summary.stats) {
            self.line("_sum", "", Float(summary.sum() / self.divisor))?;
        }
        self.line("_count", "", summary.count())
    }

    fn line(&mut self, suffix: &str, own_label: &str, value: impl Display) -> fmt::Result {
        self.out.extend([self.name, suffix]);
        match (self.labels.as_str(), own_label) {
            ("", "") => {}
            (only, "") | ("", only) => self.out.extend(["{", only, "}"]),
            (labels, own) => self.out.extend(["{", labels, ",", own, "}"]),
        }
        writeln!(self.out, " {value}")
    }
}

fn has_negatives(stats: &Stats<f64>) -> bool {
    stats.range.is_some_and(|(min, _)| min < 0.0)
}

fn escape(out: &mut String, text: &str, quotes: bool) {
    for c in text.chars() {
        match c {
            '\\' => out.push_str("\\\\"),
            '\n' => out.push_str("\\n"),
            '"' if quotes => out.push_str("\\\""),
            other => out.push(other),
        }
    }
}

/// A float in OpenMetrics's canonical form, which every Prometheus version keeps as it is.
struct Float(f64);

impl Display for Float {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.abs() {
            0.0 | 1e-4..1e6 => write!(f, "{:?}", self.0),
            f64::INFINITY => f.write_str(if self.0 > 0.0 { "+Inf" } else { "-Inf" }),
            _ => match format!("{:e}", self.0).split_once('e') {
                Some((digits, exponent)) => {
                    let sign = if exponent.starts_with('-') { '-' } else { '+' };
                    write!(f, "{digits}e{sign}{:0>2}", exponent.trim_start_matches('-'))
                }
                None => f.write_str("NaN"),
            },
        }
    }
}
