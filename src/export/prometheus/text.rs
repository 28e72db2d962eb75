//! Text 0.0.4 and OpenMetrics 1.0.

use super::exemplars::{by_bucket, of_counter};
use super::summary::quantiles;
use crate::export::buckets::shifted;
use crate::export::since_epoch;
use crate::registry::names::{Descriptor, exported_chars};
use crate::snapshot::Stats;
use crate::{Exemplar, HistogramView, Metric, Series, SummarySnapshot, Value};
use std::borrow::Cow;
use std::fmt::{self, Display, Write};

pub(super) fn encode<'a>(
    metrics: impl Iterator<Item = (&'a Metric, Cow<'a, [f64]>)>,
    open: bool,
    created: bool,
) -> Vec<u8> {
    let mut out = String::new();
    for (metric, bounds) in metrics {
        let (descriptor, divisor) = (&*metric.descriptor, metric.descriptor.exported_unit().1);
        let mut family = Family {
            out: &mut out,
            open,
            created,
            descriptor,
            divisor,
            labels: String::new(),
            le: Le::default(),
        };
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
    created: bool,
    descriptor: &'a Descriptor,
    divisor: f64,
    /// The current series' labels, without braces.
    labels: String,
    le: Le,
}

/// The last series' bounds and their labels. The next series nearly always has the same.
#[derive(Default)]
struct Le {
    bounds: Vec<f64>,
    /// Each bucket's line from `le` to its count.
    labels: Vec<String>,
    /// The current series' bucket lines up to `le`.
    start: String,
}

impl Family<'_> {
    fn write(&mut self, metric: &Metric, bounds: &[f64]) -> fmt::Result {
        let (name, kind) = match self.descriptor.info_name().filter(|_| self.open) {
            Some(name) => (name, "info"),
            None => (&*self.descriptor.family_name, metric.metric_type().name()),
        };
        let total = if self.open { "" } else { self.descriptor.total_suffix() };
        self.out.extend(["# TYPE ", name, total, " ", kind, "\n"]);
        if let Some(unit) = metric.descriptor.prometheus_unit().filter(|_| self.open) {
            writeln!(self.out, "# UNIT {name} {}", unit.name())?;
        }
        if !metric.help().is_empty() {
            self.out.extend(["# HELP ", name, total, " "]);
            escape(self.out, metric.help(), self.open);
            self.out.push('\n');
        }
        metric.series().try_for_each(|series| self.series(series, bounds))
    }

    fn series(&mut self, series: Series<'_>, bounds: &[f64]) -> fmt::Result {
        self.labels.clear();
        for (name, value) in series.labels() {
            let comma = if self.labels.is_empty() { "" } else { "," };
            self.labels.push_str(comma);
            self.labels.extend(exported_chars(name));
            self.labels.push_str("=\"");
            escape(&mut self.labels, value, true);
            self.labels.push('"');
        }
        let total = self.descriptor.total_suffix();
        let exemplars = if self.open { series.exemplars() } else { &[] };
        match series.value() {
            Value::Counter(count) if self.divisor == 1.0 => self.line(total, "", count)?,
            Value::Counter(count) => {
                self.line(total, "", self.float(count as f64 / self.divisor))?
            }
            Value::FloatCounter(sum) => self.line(total, "", self.float(sum / self.divisor))?,
            Value::Gauge(value) => return self.line("", "", self.float(value / self.divisor)),
            Value::UpDownCounter(level) if self.divisor == 1.0 => return self.line("", "", level),
            Value::UpDownCounter(level) => {
                return self.line("", "", self.float(level as f64 / self.divisor));
            }
            Value::Histogram(histogram) => self.histogram(histogram, exemplars, bounds)?,
            Value::Summary(summary) => self.summary(summary)?,
        }
        if self.descriptor.schema.metric_type.is_counter() {
            self.exemplar(of_counter(exemplars))?;
        }
        match series.start_time().filter(|_| self.created) {
            Some(start) => {
                self.line("_created", "", format_args!("{:.3}", since_epoch(start).as_secs_f64()))
            }
            None => Ok(()),
        }
    }

    fn histogram(
        &mut self,
        histogram: HistogramView<'_>,
        exemplars: &[Exemplar],
        chosen: &[f64],
    ) -> fmt::Result {
        let (bounds, counts) = histogram.classic(chosen, self.divisor);
        let mut le = std::mem::take(&mut self.le);
        if le.labels.is_empty() || le.bounds != *bounds {
            let all = bounds.iter().chain([&f64::INFINITY]);
            le.labels = all.map(|&bound| format!("le=\"{}\"}} ", self.float(bound))).collect();
            le.bounds = bounds.to_vec();
        }
        // Most lines of a scrape are buckets, so what they share is put together once.
        le.start.clear();
        le.start.extend(self.descriptor.sample_name("_bucket"));
        le.start.extend(["{", &self.labels, if self.labels.is_empty() { "" } else { "," }]);
        let shown = by_bucket(exemplars, &bounds, self.divisor);
        let (mut total, mut digits) = (0u64, itoa::Buffer::new());
        for (at, (label, count)) in le.labels.iter().zip(counts).enumerate() {
            total = total.saturating_add(count);
            self.out.push_str(&le.start);
            self.out.push_str(label);
            self.out.push_str(digits.format(total));
            self.out.push('\n');
            if !exemplars.is_empty() {
                self.exemplar(shown(at))?;
            }
        }
        self.le = le;
        let stats = histogram.0.totals();
        // OpenMetrics wants a sum that cannot fall, and a histogram's count only beside its sum.
        if !self.open
            || !(has_negatives(&stats) || bounds.first().is_some_and(|&first| first < 0.0))
        {
            self.line("_sum", "", self.float(stats.sum / self.divisor))?;
            self.line("_count", "", total)?;
        }
        Ok(())
    }

    fn summary(&mut self, summary: &SummarySnapshot) -> fmt::Result {
        for (q, value) in quantiles(summary, self.descriptor) {
            // OpenMetrics has no negative quantiles.
            let value = if self.open && value < 0.0 { f64::NAN } else { value };
            self.line("", &format!("quantile=\"{}\"", self.float(q)), self.float(value))?;
        }
        if !self.open || !has_negatives(&summary.stats) {
            self.line("_sum", "", self.float(summary.sum() / self.divisor))?;
        }
        self.line("_count", "", summary.count())
    }

    /// Adds an exemplar to the line that was just written.
    fn exemplar(&mut self, exemplar: Option<&Exemplar>) -> fmt::Result {
        let Some(exemplar) = exemplar else { return Ok(()) };
        self.out.pop();
        for (at, (name, value)) in exemplar.labels().enumerate() {
            self.out.extend([if at == 0 { " # {" } else { "," }, name, "=\""]);
            escape(self.out, value, true);
            self.out.push('"');
        }
        let (value, time) =
            (self.float(shifted(exemplar.value(), self.divisor)), since_epoch(exemplar.time()));
        writeln!(self.out, "}} {value} {}.{:03}", time.as_secs(), time.subsec_millis())
    }

    fn float(&self, value: f64) -> Float {
        Float { value, verbatim: self.descriptor.scope.verbatim }
    }

    fn line(&mut self, suffix: &str, own_label: &str, value: impl Display) -> fmt::Result {
        self.out.extend(self.descriptor.sample_name(suffix));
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

/// A float in OpenMetrics's canonical form, which every Prometheus version keeps as it is; or, if
/// `verbatim`, as Rust writes it.
struct Float {
    value: f64,
    verbatim: bool,
}

impl Display for Float {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.value.abs() {
            ..f64::INFINITY if self.verbatim => write!(f, "{}", self.value),
            0.0 | 1e-4..1e6 => write!(f, "{:?}", self.value),
            f64::INFINITY => f.write_str(if self.value > 0.0 { "+Inf" } else { "-Inf" }),
            _ => match format!("{:e}", self.value).split_once('e') {
                Some((digits, exponent)) => {
                    let sign = if exponent.starts_with('-') { '-' } else { '+' };
                    write!(f, "{digits}e{sign}{:0>2}", exponent.trim_start_matches('-'))
                }
                None => f.write_str("NaN"),
            },
        }
    }
}
