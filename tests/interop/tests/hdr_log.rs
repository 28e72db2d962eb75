//! Interval logs. The one that is read has JVM pauses from HdrHistogram's `jHiccup-2.0.7S.logV2.hlog` (CC0 or BSD-2-Clause).

use base64::prelude::{BASE64_STANDARD, Engine};
use hdrhistogram::serialization::interval_log::{IntervalLogIterator, LogEntry};
use hdrhistogram::serialization::{Deserializer, Serializer, V2DeflateSerializer};
use shardmeter::{Histogram, HistogramSnapshot};

type Hdr = hdrhistogram::Histogram<u64>;

fn decode(mut bytes: &[u8]) -> HistogramSnapshot {
    HistogramSnapshot::try_from(&Deserializer::new().deserialize::<u64, _>(&mut bytes).unwrap())
        .unwrap()
}

#[test]
#[ignore = "needs SHARDMETER_DATA"]
fn interval_log_is_read_merged_and_encoded_again() {
    let (log, mut all, mut intervals) =
        (shardmeter_interop::common::data("jhiccup.hlog"), Histogram::new().collect(), 0);
    for entry in IntervalLogIterator::new(log.as_bytes()) {
        if let LogEntry::Interval(interval) = entry.unwrap() {
            all.merge(&decode(&BASE64_STANDARD.decode(interval.encoded_histogram()).unwrap()))
                .unwrap();
            intervals += 1;
        }
    }
    assert_eq!((intervals, all.count()), (62, 48_761));
    assert_eq!(
        [0.999, 1.0].map(|q| all.quantile_bucket(q).unwrap().upper()),
        [1_753_219_071, 1_803_550_719]
    );

    let mut bytes = Vec::new();
    V2DeflateSerializer::new().serialize(&Hdr::try_from(&all).unwrap(), &mut bytes).unwrap();
    assert!(decode(&bytes).buckets().eq(all.buckets()));
}

#[test]
#[ignore = "needs SHARDMETER_PYTHON"]
fn python_reads_our_interval_log() {
    use shardmeter::{Exporter, Family, Registry, Temporality, export::hdr::IntervalLog};
    let registry = Registry::new();
    let latency = registry.register("latency", "", Family::new(["case"], Histogram::new)).unwrap();
    let latency = latency.get([shardmeter_interop::AWKWARD]);
    let mut collector = registry.collector(Temporality::Delta);
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut log = IntervalLog::new(file.reopen().unwrap());
    let reports = [&shardmeter_interop::load(1, 0)[..], &[], &[0, 1 << 60]].map(|values| {
        latency.record_slice(values);
        let report = collector.collect();
        log.export(&report).unwrap();
        report
    });

    let json =
        shardmeter_interop::tools::script("read_log.py", &[file.path().to_str().unwrap()], &[])
            .unwrap();
    type Interval = (String, f64, f64, Vec<(u64, u64)>);
    let intervals: Vec<Interval> = serde_json::from_slice(&json).unwrap();
    assert_eq!(intervals.len(), reports.len());
    for ((tag, start, end, buckets), report) in intervals.into_iter().zip(reports) {
        assert!(
            tag.starts_with("latency;case=quote\"%20backslash") && tag.ends_with("%20x"),
            "{tag}"
        );
        let millis = |time: std::time::SystemTime| {
            time.duration_since(std::time::UNIX_EPOCH).unwrap().as_secs_f64() * 1e3
        };
        assert!(
            (start - millis(report.start_time())).abs() < 1.0
                && (end - millis(report.end_time())).abs() < 1.1
        );
        let ours = report.total::<Histogram>("latency", &[]).unwrap();
        assert_eq!(buckets, Vec::from_iter(ours.buckets().map(|it| (it.upper(), it.count()))));
    }
}
