//! Writing reports as an interval log.

use super::convert::to_hdr;
use crate::export::since_epoch;
use crate::registry::told::Told;
use crate::{Error, Exporter, Histogram, Metric, MetricType, Report, Series, Unit, WarningKind};
use hdrhistogram::serialization::V2DeflateSerializer;
use hdrhistogram::serialization::interval_log::{IntervalLogWriterBuilder, Tag};
use std::fmt::{self, Write as _};
use std::io::{self, Write};
use std::time::UNIX_EPOCH;

/// The format's values and counts are signed.
const HIGHEST: u64 = i64::MAX as u64;

const NOT_A_HISTOGRAM: &str = "an HdrHistogram interval log can hold only a `Histogram`, so this metric is \
    left out. To save every kind of metric, store the report with serde";
const TOO_HIGH: &str = "an HdrHistogram interval log cannot hold values above `i64::MAX`, so those samples \
    are written as that value";
const TOO_MANY: &str = "an HdrHistogram interval log cannot hold more than `i64::MAX` samples, so an \
    interval with more is left out";

/// An [`Exporter`] that writes delta reports as an HdrHistogram interval log, which that library's readers
/// and plotters understand. Each series of each [`Histogram`] gets one line for each report.
///
/// ```
/// use shardmeter::{Histogram, Registry, Reporter, Temporality, export::hdr::IntervalLog};
/// use std::{fs::File, time::Duration};
///
/// let registry = Registry::new();
/// let latency = registry.register("latency", "Time to answer.", Histogram::new())?;
/// # let path = std::env::temp_dir().join(format!("shardmeter-{}.hlog", std::process::id()));
/// let reporter = Reporter::builder(registry.collector(Temporality::Delta), Duration::from_secs(1))
///     .start(IntervalLog::new(File::create(&path)?))?;
/// latency.record(1_200);
/// reporter.shutdown()?;
/// assert!(std::fs::read_to_string(&path)?.contains("Tag=latency,"));
/// # std::fs::remove_file(path)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// A line's tag is the metric's name and the series' labels, as in `latency;route=/users;status=200`. In a
/// label's value, `%`, `;`, `=`, commas, spaces and all bytes that are not printable ASCII are percent-encoded.
///
/// Values are written in the unit that they were recorded in, which the format does not store. As in Java,
/// the column `Interval_Max` has a time in milliseconds. The format keeps no exact sum, minimum or maximum.
/// Any other kind of metric is left out, with one [warning](Exporter::take_warnings).
pub struct IntervalLog<W> {
    writer: W,
    has_header: bool,
    /// What the writer has not accepted yet of the header, or of a line that it has accepted in part.
    unfinished: Vec<u8>,
    serializer: V2DeflateSerializer,
    told: Told,
    warnings: Vec<Error>,
}

impl<W: Write> IntervalLog<W> {
    /// Creates a log that writes to `writer`, and flushes it after each report. It needs no buffering.
    pub fn new(writer: W) -> Self {
        Self {
            writer,
            has_header: false,
            unfinished: Vec::new(),
            serializer: V2DeflateSerializer::new(),
            told: Told::new(),
            warnings: Vec::new(),
        }
    }

    /// Returns the writer.
    pub fn into_inner(self) -> W {
        self.writer
    }

    fn write(&mut self, report: &Report) -> io::Result<()> {
        if !self.has_header {
            self.has_header = true;
            self.unfinished = header(report, &mut self.serializer)?;
        }
        let mut lines = Vec::new();
        let mut warnings = Vec::new();
        for metric in report.metrics() {
            warnings.extend(add_lines(&mut lines, report, metric, &mut self.serializer)?);
        }
        self.warnings
            .extend(self.told.news_among(warnings.iter(), |name| report.metric(name).is_some()));

        let (written, outcome) = write_counted(&mut self.writer, &self.unfinished);
        self.unfinished.drain(..written);
        outcome?;
        let (written, outcome) = write_counted(&mut self.writer, &lines);
        // Half a line would make all that follows unreadable, so the next report completes it.
        if lines[..written].last().is_some_and(|&last| last != b'\n') {
            let rest = lines[written..].split_inclusive(|&byte| byte == b'\n').next();
            self.unfinished = rest.unwrap_or_default().to_vec();
        }
        outcome?;
        self.writer.flush()
    }
}

/// Like `write_all`, but also says how many bytes were written before an error.
fn write_counted(writer: &mut dyn Write, bytes: &[u8]) -> (usize, io::Result<()>) {
    let mut written = 0;
    while written < bytes.len() {
        match writer.write(&bytes[written..]) {
            Ok(0) => return (written, Err(io::ErrorKind::WriteZero.into())),
            Ok(more) => written += more,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return (written, Err(error)),
        }
    }
    (written, Ok(()))
}

/// The base time is the Unix epoch, so that times stay valid if the clock is set back.
fn header(first: &Report, serializer: &mut V2DeflateSerializer) -> io::Result<Vec<u8>> {
    let mut header = Vec::new();
    IntervalLogWriterBuilder::new()
        .add_comment("[Histogram log format version 1.3]")
        .with_start_time(first.start_time())
        .with_base_time(UNIX_EPOCH)
        .begin_log_with(&mut header, serializer)?;
    writeln!(
        header,
        r#""StartTimestamp","Interval_Length","Interval_Max","Interval_Compressed_Histogram""#
    )?;
    Ok(header)
}

/// Appends the lines of one metric. Returns a warning if the format cannot hold all of it.
fn add_lines(
    lines: &mut Vec<u8>,
    report: &Report,
    metric: &Metric,
    serializer: &mut V2DeflateSerializer,
) -> io::Result<Option<Error>> {
    let warn =
        |message| Some(Error::warning(metric.name(), WarningKind::UnsupportedMetric, message));
    if metric.metric_type() != MetricType::Histogram || !metric.descriptor.schema.integer {
        return Ok(warn(NOT_A_HISTOGRAM));
    }
    let per_millisecond = metric.unit().and_then(Unit::per_second).map_or(1.0, |it| it / 1e3);
    let mut log = IntervalLogWriterBuilder::new()
        .with_max_value_divisor(per_millisecond)
        .begin_log_with(lines, serializer)?;
    let mut warning = None;
    for series in metric.series() {
        let Some(snapshot) = series.get::<Histogram>() else {
            warning = warn(NOT_A_HISTOGRAM);
            continue;
        };
        if snapshot.count() > HIGHEST {
            warning = warn(TOO_MANY);
            continue;
        }
        if snapshot.max() > Some(HIGHEST) {
            warning = warn(TOO_HIGH);
        }
        let histogram = to_hdr(snapshot, HIGHEST).map_err(io::Error::other)?;
        let start = since_epoch(report.start_time());
        log.write_histogram(&histogram, start, report.duration(), Tag::new(&tag(metric, series)))
            .map_err(io::Error::other)?;
    }
    Ok(warning)
}

/// Names have none of the characters that are encoded, so different series have different tags.
fn tag(metric: &Metric, series: Series<'_>) -> String {
    let mut tag = metric.name().to_owned();
    for (name, value) in series.labels() {
        tag.extend([";", name, "="]);
        for byte in value.bytes() {
            if byte.is_ascii_graphic() && !b"%;=,".contains(&byte) {
                tag.push(byte.into());
            } else {
                let _ = write!(tag, "%{byte:02X}");
            }
        }
    }
    tag
}

impl<W: Write + Send + 'static> Exporter for IntervalLog<W> {
    /// Fails for a cumulative report. If writing fails, the rest of that report is lost, and the log stays valid.
    fn export(&mut self, report: &Report) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
        report.require_deltas()?;
        Ok(self.write(report).map_err(|cause| Error::io("write the interval log", &cause))?)
    }

    fn take_warnings(&mut self) -> Vec<Error> {
        std::mem::take(&mut self.warnings)
    }
}

impl<W> fmt::Debug for IntervalLog<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IntervalLog").finish_non_exhaustive()
    }
}
