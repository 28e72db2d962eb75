//! The text format 0.0.4, and OpenMetrics 1.0.

use super::model::{
    AnySeries, Body, Details, ExportedExemplar, ExportedValue, Header, LabelNames, Sample, Type,
};
use super::numbers::{push_float, push_integer, push_seconds};
use crate::export::since_epoch;
use crate::registry::names::exported;
use crate::{Error, WarningKind};
use std::fmt::Write;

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
    fn add<'a>(&mut self, header: &Header<'_>, series: impl Iterator<Item = impl AnySeries<'a>>) {
        self.header(header);
        let mut names = LabelNames::new(before_value);
        let details = if self.open { Details::OpenMetrics } else { Details::None };
        for series in series {
            self.labels.clear();
            write_labels(&mut self.labels, &mut names, series.given_labels());
            self.series(header, &series.sample(details));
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
    /// `room` is the expected length of the body.
    pub(super) fn new(open: bool, room: usize) -> Self {
        Self { out: String::with_capacity(room), open, ..Self::default() }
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

    #[inline]
    fn series(&mut self, header: &Header<'_>, sample: &Sample<'_>) {
        self.timestamp.clear();
        // Writing to a `String` cannot fail.
        let _ = match sample.timestamp {
            Some(millis) if self.open => write!(self.timestamp, " {:.3}", millis as f64 / 1e3),
            Some(millis) => write!(self.timestamp, " {millis}"),
            None => Ok(()),
        };
        let [_, sum_suffix, count_suffix] = header.suffixes;
        match sample.value {
            // Digits of 128 bits take much longer.
            ExportedValue::Integer(value) => match i64::try_from(value) {
                Ok(value) => self.integer_line(header, header.total, value),
                Err(_) => self.integer_line(header, header.total, value),
            },
            ExportedValue::Float(value) => self.float_line(header, header.total, "", value),
            ExportedValue::Histogram { count, sum, ref buckets } => {
                self.buckets(header, sample, buckets, count);
                // OpenMetrics allows only a sum that cannot fall, and no count without the sum.
                if self.open && sample.sum_can_fall() {
                    self.lacks_sum = true;
                } else {
                    self.float_line(header, sum_suffix, "", sum);
                    self.integer_line(header, count_suffix, count);
                }
            }
            ExportedValue::Summary { count, sum, ref quantiles } => {
                for &(q, value) in quantiles {
                    // OpenMetrics has no negative quantiles.
                    let value = if self.open && value < 0.0 { f64::NAN } else { value };
                    self.float_line(header, "", &header.label("quantile", q), value);
                }
                if self.open && sample.sum_can_fall() {
                    self.lacks_sum = true;
                } else {
                    self.float_line(header, sum_suffix, "", sum);
                }
                self.integer_line(header, count_suffix, count);
            }
        }
        if header.metric_type == Type::Counter
            && let Some(exemplar) = sample.exemplar(0)
        {
            self.exemplar(header, exemplar);
        }
        if let Some(start) = sample.created {
            self.begin_line(header, "_created", "");
            push_seconds(&mut self.out, start);
            self.end_line();
        }
    }

    fn buckets(
        &mut self,
        header: &Header<'_>,
        sample: &Sample<'_>,
        buckets: &[(f64, u64)],
        count: u64,
    ) {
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
            le.labels = all.map(|&bound| header.label("le", bound) + "} ").collect();
        }
        // Most lines of a scrape are buckets, so what they share is put together only once.
        le.start.clear();
        le.start.extend([header.name, header.suffixes[0], "{", &self.labels]);
        le.start.push_str(if self.labels.is_empty() { "" } else { "," });
        let counts = buckets.iter().map(|it| it.1);
        for (at, (label, count)) in le.labels.iter().zip(counts.chain([count])).enumerate() {
            self.out.push_str(&le.start);
            self.out.push_str(label);
            push_integer(&mut self.out, count);
            self.end_line();
            if let Some(exemplar) = sample.exemplar(at) {
                self.exemplar(header, exemplar);
            }
        }
        self.le = le;
    }

    /// Adds an exemplar to the line that was just written.
    #[inline(never)]
    fn exemplar(&mut self, header: &Header<'_>, exemplar: &ExportedExemplar<'_>) {
        self.out.pop();
        self.out.push_str(" # {");
        write_labels(&mut self.out, &mut LabelNames::new(before_value), exemplar.source.labels());
        self.out.push_str("} ");
        push_float(&mut self.out, exemplar.value, header.canonical_floats);
        let time = since_epoch(exemplar.source.time());
        let _ = writeln!(self.out, " {}.{:03}", time.as_secs(), time.subsec_millis());
    }

    #[inline]
    fn integer_line(&mut self, header: &Header<'_>, suffix: &str, value: impl itoa::Integer) {
        self.begin_line(header, suffix, "");
        push_integer(&mut self.out, value);
        self.end_line();
    }

    fn float_line(&mut self, header: &Header<'_>, suffix: &str, own_label: &str, value: f64) {
        self.begin_line(header, suffix, own_label);
        push_float(&mut self.out, value, header.canonical_floats);
        self.end_line();
    }

    /// Writes all that comes before the value.
    #[inline(always)]
    fn begin_line(&mut self, header: &Header<'_>, suffix: &str, own_label: &str) {
        self.out.push_str(header.name);
        // Copying nothing still costs a call.
        if !suffix.is_empty() {
            self.out.push_str(suffix);
        }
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

    #[inline(always)]
    fn end_line(&mut self) {
        if !self.timestamp.is_empty() {
            self.out.push_str(&self.timestamp);
        }
        self.out.push('\n');
    }
}

/// What stands before a label's value.
fn before_value(name: &str) -> String {
    exported(name) + "=\""
}

#[inline]
fn write_labels<'a>(
    out: &mut String,
    names: &mut LabelNames<'a>,
    labels: impl Iterator<Item = (&'a str, &'a str)>,
) {
    for (at, (name, value)) in labels.enumerate() {
        if at > 0 {
            out.push(',');
        }
        out.push_str(names.prepared(at, name));
        escape(out, value, true);
        out.push('"');
    }
}

#[inline(always)]
fn escape(out: &mut String, text: &str, quotes: bool) {
    const IS_SPECIAL: [bool; 256] = {
        let mut is_special = [false; 256];
        is_special[b'\\' as usize] = true;
        is_special[b'\n' as usize] = true;
        is_special[b'"' as usize] = true;
        is_special
    };
    // Without a branch for each byte, the loop is unrolled.
    if text.bytes().fold(false, |found, byte| found | IS_SPECIAL[usize::from(byte)]) {
        escape_each(out, text, quotes);
    } else {
        out.push_str(text);
    }
}

#[cold]
fn escape_each(out: &mut String, text: &str, quotes: bool) {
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
    /// A label whose value is a number.
    fn label(&self, name: &str, value: f64) -> String {
        let mut label = String::with_capacity(32);
        label.extend([name, "=\""]);
        push_float(&mut label, value, self.canonical_floats);
        label + "\""
    }
}
