//! The text format 0.0.4, and OpenMetrics 1.0.

use super::model::{Body, Details, ExportedExemplar, ExportedValue, Header, Labels, Sample, Type};
use crate::export::since_epoch;
use crate::registry::names::push_exported;
use crate::{Error, WarningKind};
use std::fmt::{self, Display, Write};

const SUM_LEFT_OUT: &str = "it has a negative bound or sample, or a sum that is NaN. OpenMetrics allows no \
    `_sum` then, and for a histogram no `_count`, so they are left out. To keep them, offer only the \
    other formats with `with_formats`";

#[derive(Default)]
pub(super) struct Text {
    out: String,
    /// Whether it is OpenMetrics, rather than 0.0.4.
    open: bool,
    /// The current series' labels, without braces.
    labels: String,
    /// What ends each of the current series' lines: its timestamp, if it has one.
    timestamp: String,
    le: Le,
    /// Whether a series of the current metric has had its sum left out.
    lacks_sum: bool,
    warnings: Vec<Error>,
}

/// The previous series' bounds and their `le` labels. The next series nearly always has the same.
#[derive(Default)]
struct Le {
    bounds: Vec<f64>,
    canonical: bool,
    /// Each bucket's line from `le` to its count.
    labels: Vec<String>,
    /// The current series' bucket lines up to `le`.
    start: String,
}

impl Body for Text {
    fn details(&self) -> Details {
        if self.open { Details::OpenMetrics } else { Details::None }
    }

    fn add<'a>(
        &mut self,
        header: &Header<'_>,
        series: impl Iterator<Item = (impl Labels<'a>, Sample<'a>)>,
    ) {
        self.header(header);
        for (labels, sample) in series {
            self.labels.clear();
            write_labels(&mut self.labels, labels);
            // Writing to a `String` cannot fail.
            let _ = self.series(header, &sample);
        }
        if std::mem::take(&mut self.lacks_sum) {
            self.warnings.push(Error::warning(header.name, WarningKind::SumLeftOut, SUM_LEFT_OUT));
        }
    }

    fn take_warnings(&mut self) -> Vec<Error> {
        std::mem::take(&mut self.warnings)
    }

    fn finish(mut self) -> Vec<u8> {
        if self.open {
            self.out.push_str("# EOF\n");
        }
        self.out.into_bytes()
    }
}

impl Text {
    pub(super) fn new(open: bool) -> Self {
        Self { open, ..Self::default() }
    }

    fn header(&mut self, header: &Header<'_>) {
        let mut name = header.name;
        let total = if self.open { "" } else { header.total };
        let word = match header.metric_type {
            // The samples of an OpenMetrics counter must end in `_total`.
            Type::Counter if self.open && header.total.is_empty() => "unknown",
            Type::Counter => "counter",
            Type::Info if self.open => {
                name = name.strip_suffix("_info").unwrap_or(name);
                "info"
            }
            Type::Gauge | Type::Info => "gauge",
            Type::Histogram => "histogram",
            Type::Summary => "summary",
        };
        self.out.extend(["# TYPE ", name, total, " ", word, "\n"]);
        if let Some(unit) = header.unit.filter(|_| self.open) {
            self.out.extend(["# UNIT ", name, " ", unit, "\n"]);
        }
        if !header.help.is_empty() {
            self.out.extend(["# HELP ", name, total, " "]);
            escape(&mut self.out, header.help, self.open);
            self.out.push('\n');
        }
    }

    fn series(&mut self, header: &Header<'_>, sample: &Sample<'_>) -> fmt::Result {
        self.timestamp.clear();
        match sample.timestamp {
            Some(millis) if self.open => write!(self.timestamp, " {:.3}", millis as f64 / 1e3)?,
            Some(millis) => write!(self.timestamp, " {millis}")?,
            None => {}
        }
        let [_, sum_suffix, count_suffix] = header.suffixes;
        match sample.value {
            ExportedValue::Integer(value) => {
                self.begin_line(header, header.total, "");
                // Digits of 128 bits take much longer.
                match i64::try_from(value) {
                    Ok(value) => self.out.push_str(itoa::Buffer::new().format(value)),
                    Err(_) => self.out.push_str(itoa::Buffer::new().format(value)),
                }
                self.end_line();
            }
            ExportedValue::Float(value) => {
                self.line(header, header.total, "", header.float(value))?
            }
            ExportedValue::Histogram { count, sum, ref buckets } => {
                self.buckets(header, sample, buckets, count)?;
                // OpenMetrics allows only a sum that cannot fall, and no count without the sum.
                let can_fall = sample.has_negatives || buckets.first().is_some_and(|it| it.0 < 0.0);
                if self.open && can_fall {
                    self.lacks_sum = true;
                } else {
                    self.line(header, sum_suffix, "", header.float(sum))?;
                    self.line(header, count_suffix, "", count)?;
                }
            }
            ExportedValue::Summary { count, sum, ref quantiles } => {
                for &(q, value) in quantiles {
                    // OpenMetrics has no negative quantiles.
                    let value = if self.open && value < 0.0 { f64::NAN } else { value };
                    let label = format!("quantile=\"{}\"", header.float(q));
                    self.line(header, "", &label, header.float(value))?;
                }
                if self.open && sample.has_negatives {
                    self.lacks_sum = true;
                } else {
                    self.line(header, sum_suffix, "", header.float(sum))?;
                }
                self.line(header, count_suffix, "", count)?;
            }
        }
        if header.metric_type == Type::Counter
            && let Some(exemplar) = sample.exemplar(0)
        {
            self.exemplar(header, exemplar)?;
        }
        sample.created.map_or(Ok(()), |start| {
            self.line(
                header,
                "_created",
                "",
                format_args!("{:.3}", since_epoch(start).as_secs_f64()),
            )
        })
    }

    fn buckets(
        &mut self,
        header: &Header<'_>,
        sample: &Sample<'_>,
        buckets: &[(f64, u64)],
        count: u64,
    ) -> fmt::Result {
        let mut le = std::mem::take(&mut self.le);
        let bounds = buckets.iter().map(|it| it.0);
        let bits = |bound: f64| bound.to_bits();
        if le.labels.is_empty()
            || le.canonical != header.canonical_floats
            || !le.bounds.iter().copied().map(bits).eq(bounds.clone().map(bits))
        {
            le.bounds = bounds.collect();
            le.canonical = header.canonical_floats;
            let all = le.bounds.iter().chain([&f64::INFINITY]);
            le.labels = all.map(|&bound| format!("le=\"{}\"}} ", header.float(bound))).collect();
        }
        // Most lines of a scrape are buckets, so what they share is put together only once.
        le.start.clear();
        le.start.extend([header.name, header.suffixes[0], "{", &self.labels]);
        le.start.push_str(if self.labels.is_empty() { "" } else { "," });
        let counts = buckets.iter().map(|it| it.1);
        let mut digits = itoa::Buffer::new();
        for (at, (label, count)) in le.labels.iter().zip(counts.chain([count])).enumerate() {
            self.out.push_str(&le.start);
            self.out.push_str(label);
            self.out.push_str(digits.format(count));
            self.end_line();
            if let Some(exemplar) = sample.exemplar(at) {
                self.exemplar(header, exemplar)?;
            }
        }
        self.le = le;
        Ok(())
    }

    /// Adds an exemplar to the line that was just written.
    fn exemplar(&mut self, header: &Header<'_>, exemplar: &ExportedExemplar<'_>) -> fmt::Result {
        self.out.pop();
        self.out.push_str(" # {");
        write_labels(&mut self.out, exemplar.source.labels());
        let value = header.float(exemplar.value);
        let time = since_epoch(exemplar.source.time());
        writeln!(self.out, "}} {value} {}.{:03}", time.as_secs(), time.subsec_millis())
    }

    fn line(
        &mut self,
        header: &Header<'_>,
        suffix: &str,
        own_label: &str,
        value: impl Display,
    ) -> fmt::Result {
        self.begin_line(header, suffix, own_label);
        write!(self.out, "{value}").map(|()| self.end_line())
    }

    /// Writes all that comes before the value.
    #[inline]
    fn begin_line(&mut self, header: &Header<'_>, suffix: &str, own_label: &str) {
        self.out.push_str(header.name);
        self.out.push_str(suffix);
        if !self.labels.is_empty() || !own_label.is_empty() {
            self.out.push('{');
            self.out.push_str(&self.labels);
            if !self.labels.is_empty() && !own_label.is_empty() {
                self.out.push(',');
            }
            self.out.push_str(own_label);
            self.out.push('}');
        }
        self.out.push(' ');
    }

    #[inline]
    fn end_line(&mut self) {
        if !self.timestamp.is_empty() {
            self.out.push_str(&self.timestamp);
        }
        self.out.push('\n');
    }
}

fn write_labels<'a>(out: &mut String, labels: impl Labels<'a>) {
    for (at, (name, value)) in labels.enumerate() {
        if at > 0 {
            out.push(',');
        }
        push_exported(out, name);
        out.push_str("=\"");
        escape(out, value, true);
        out.push('"');
    }
}

#[inline]
fn escape(out: &mut String, text: &str, quotes: bool) {
    if !text.bytes().any(|byte| matches!(byte, b'\\' | b'\n' | b'"')) {
        return out.push_str(text);
    }
    for c in text.chars() {
        match c {
            '\\' => out.push_str("\\\\"),
            '\n' => out.push_str("\\n"),
            '"' if quotes => out.push_str("\\\""),
            other => out.push(other),
        }
    }
}

impl Header<'_> {
    fn float(&self, value: f64) -> Float {
        Float { value, canonical: self.canonical_floats }
    }
}

/// Formats a float. With `canonical`, it uses OpenMetrics's canonical form, which every Prometheus
/// version leaves unchanged. Otherwise it uses Rust's form.
struct Float {
    value: f64,
    canonical: bool,
}

impl Display for Float {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.value.abs() {
            ..f64::INFINITY if !self.canonical => write!(f, "{}", self.value),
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
