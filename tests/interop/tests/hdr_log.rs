//! JVM pauses from HdrHistogram's `jHiccup-2.0.7S.logV2.hlog` (CC0 or BSD-2-Clause).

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
