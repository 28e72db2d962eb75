//! Interval logs, as the `hdrhistogram` crate reads them.

use crate::common::{for_seeds, integers};
use hdrhistogram::serialization::Deserializer;
use hdrhistogram::serialization::interval_log::{IntervalLogIterator, LogEntry};
use shardmeter::Temporality::{Cumulative, Delta};
use shardmeter::export::hdr::IntervalLog;
use shardmeter::*;
use std::collections::HashSet;
use std::io::{self, Write};
use std::time::{Duration, UNIX_EPOCH};

struct Line {
    tag: String,
    start: Duration,
    length: Duration,
    max: f64,
    histogram: hdrhistogram::Histogram<u64>,
}

fn read(log: &[u8]) -> Vec<Line> {
    use base64::prelude::{BASE64_STANDARD, Engine};
    let mut lines = Vec::new();
    let mut base = None;
    for entry in IntervalLogIterator::new(log) {
        match entry.unwrap() {
            LogEntry::BaseTime(time) => base = Some(time),
            LogEntry::StartTime(_) => {}
            LogEntry::Interval(line) => {
                let bytes = BASE64_STANDARD.decode(line.encoded_histogram()).unwrap();
                lines.push(Line {
                    tag: line.tag().unwrap().to_string(),
                    start: base.unwrap() + line.start_timestamp(),
                    length: line.duration(),
                    max: line.max(),
                    histogram: Deserializer::new().deserialize(&mut &bytes[..]).unwrap(),
                });
            }
        }
    }
    lines
}

#[test]
fn each_interval_has_its_time_and_the_buckets_that_the_crate_itself_would_count() {
    for_seeds(10, |rng| {
        let registry = Registry::builder().label("env", "test").build().unwrap();
        let family = Family::new(["route"], Histogram::new);
        let latency =
            registry.register_with_unit("latency", "", Unit::Nanoseconds, family).unwrap();
        let mut collector = registry.collector(Delta);
        let mut log = IntervalLog::new(Vec::new());
        let mut expected = Vec::new();
        for step in 0..4 {
            let mut oracle = hdrhistogram::Histogram::<u64>::new(2).unwrap();
            for value in integers(rng).into_iter().filter(|_| step != 2) {
                latency.get(["/a b"]).record(value / 2);
                oracle.record(value / 2).unwrap();
            }
            let report = collector.collect();
            log.export(&report).unwrap();
            expected.push((report, oracle));
        }
        assert_eq!(log.take_warnings(), []);
        let lines = read(&log.into_inner());
        assert_eq!(lines.len(), 4);
        for (line, (report, oracle)) in lines.iter().zip(expected) {
            assert_eq!((&*line.tag, &line.histogram), ("latency;env=test;route=/a%20b", &oracle));
            let start = report.start_time().duration_since(UNIX_EPOCH).unwrap();
            assert!(
                line.start.abs_diff(start).max(line.length.abs_diff(report.duration())).as_micros()
                    <= 501
            );
            assert!((line.max - oracle.max() as f64 / 1e6).abs() <= 0.001 + line.max * 1e-12);
        }
    });
}

#[test]
fn no_two_series_share_a_tag() {
    let registry = Registry::new();
    let family = Family::new(["a", "b"], Histogram::new).with_limit(168);
    let family = registry.register("latency", "", family).unwrap();
    let mut collector = registry.collector(Delta);
    let texts =
        ["", " ", "%20", ",", "\n", "\r", ";b=", "x;b=", "x", "é", "\0", "\u{2028}", "Tag=,"];
    for (a, b) in texts.iter().flat_map(|a| texts.map(|b| (a, b))) {
        family.get([a, b]).record(1);
    }
    let mut log = IntervalLog::new(Vec::new());
    log.export(&collector.collect()).unwrap();
    let tags: HashSet<_> = read(&log.into_inner()).into_iter().map(|line| line.tag).collect();
    assert_eq!(tags.len(), texts.len() * texts.len());
    assert!(tags.contains("latency;otel.metric.overflow=true"));
    assert!(tags.iter().all(|tag| tag.bytes().all(|byte| byte.is_ascii_graphic())));
}

#[test]
fn what_the_format_cannot_hold_gets_one_warning() {
    let registry = Registry::new();
    let mut collector = registry.collector(Delta);
    registry.register("bounded", "", BoundedHistogram::<8, 64, 4>::new()).unwrap();
    registry.register("counter", "", Counter::new()).unwrap();
    registry.register("floats", "", Family::new(["op"], FloatHistogram::new)).unwrap();
    registry.register("high", "", Histogram::new()).unwrap().record_slice(&[1, u64::MAX]);
    registry.register("many", "", Histogram::new()).unwrap().record_n(1, u64::MAX);
    let mut log = IntervalLog::new(Vec::new());
    let mut warned = Vec::new();
    for _ in 0..3 {
        log.export(&collector.collect()).unwrap();
        for warning in log.take_warnings() {
            let Error::Warning { metric, kind: WarningKind::UnsupportedMetric, .. } = warning
            else {
                panic!()
            };
            warned.push(metric);
        }
    }
    assert_eq!(warned, ["bounded", "counter", "floats", "high", "many"]);
    let refusal = log.export(&registry.collector(Cumulative).collect()).unwrap_err();
    assert!(refusal.to_string().contains("delta"), "{refusal}");
    let lines = read(&log.into_inner());
    assert_eq!(
        (lines.len(), lines[0].histogram.len(), lines[0].histogram.max()),
        (5, 2, i64::MAX as u64)
    );
}

/// A disk that is full once, after `room` bytes.
struct Disk {
    bytes: Vec<u8>,
    room: Option<usize>,
}

impl Write for Disk {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.room.take_if(|room| *room == self.bytes.len()).is_some() {
            return Err(io::ErrorKind::StorageFull.into());
        }
        self.bytes.write(&bytes[..1])
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn the_log_stays_readable_wherever_a_write_fails() {
    let registry = Registry::new();
    registry.register("a", "", Histogram::new()).unwrap();
    registry.register("b", "", Histogram::new()).unwrap();
    let report = registry.collector(Delta).collect();
    let mut whole = IntervalLog::new(Vec::new());
    whole.export(&report).unwrap();
    for room in 0..whole.into_inner().len() {
        let mut log = IntervalLog::new(Disk { bytes: Vec::new(), room: Some(room) });
        assert!(log.export(&report).unwrap_err().to_string().contains("interval log"));
        log.export(&report).unwrap();
        let tags: String = read(&log.into_inner().bytes).into_iter().map(|line| line.tag).collect();
        assert!(["ab", "aab", "abab"].contains(&&*tags), "{tags}");
    }
}
