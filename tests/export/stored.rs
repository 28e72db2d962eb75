use crate::common::*;
use serde::{Serialize, de::DeserializeOwned};
use shardmeter::kind::{self, Kind};
use shardmeter::*;
use std::time::Duration;

type Sizes = BoundedHistogram<128, 1024, 4>;

fn of<K: Kind>(instrument: Instrument<K>, values: &[K::Value]) -> Snapshot<K> {
    instrument.record_slice(values);
    instrument.collect()
}

fn survives<T: Serialize + DeserializeOwned + PartialEq + std::fmt::Debug>(value: &T) {
    assert_eq!(&serde_json::from_str::<T>(&serde_json::to_string(value).unwrap()).unwrap(), value);
    assert_eq!(&postcard::from_bytes::<T>(&postcard::to_allocvec(value).unwrap()).unwrap(), value);
}

#[test]
fn whatever_the_library_makes_comes_back_equal() {
    fn check<K: Kind>(instrument: Instrument<K>, values: &[K::Value]) -> Snapshot<K>
    where
        Snapshot<K>: Serialize + DeserializeOwned,
    {
        survives(&instrument.collect());
        let (whole, mut merged) = (of(instrument.clone(), values), instrument.collect());
        for part in values.chunks(300) {
            merged.merge(&of(instrument.clone(), part)).unwrap();
        }
        values.iter().take(3).for_each(|&value| instrument.record_n(value, u64::MAX));
        let mut saturated = instrument.collect();
        saturated.merge(&whole).unwrap();
        [&whole, &merged, &saturated].into_iter().for_each(survives);
        whole
    }
    for_seeds(60, |rng| {
        let (integers, mut floats) = (integers(rng), floats(rng));
        floats.extend(
            [f64::NAN, 5e-324, f64::MAX, f64::MAX, f64::MIN].iter().filter(|_| rng.u8(..4) == 0),
        );
        survives(&check(Histogram::new(), &integers).to_exponential(rng.i8(-10..8)).unwrap());
        survives(&check(FloatHistogram::new(), &floats).to_exponential(rng.i8(-10..4)).unwrap());
        check(ExplicitHistogram::new(&[0.1 + 0.2, 1e10]).unwrap(), &floats);
        check(Summary::new(&TARGETS).unwrap(), &floats);

        let mut exponential =
            check(ExponentialHistogram::with_limits(rng.usize(2..200), 20).unwrap(), &floats);
        exponential.downscale_to(rng.i8(-10..20)).unwrap();
        survives(&exponential);
        let mut bounded = check(Sizes::new(), &integers);
        survives(&bounded.to_exponential(3).unwrap());
        bounded.multiply(rng.f64() * 2.0).unwrap();
        survives(&bounded);
    });

    let clock = ManualClock::new();
    let window = Window::new(Duration::from_secs(3), 3).unwrap().with_clock(&clock);
    let summary = Summary::with_window(&TARGETS, window).unwrap();
    for value in 0..5 {
        summary.record_n(f64::from(value), 50);
        clock.advance(Duration::from_secs(1));
        survives(&summary.snapshot());
    }
}

/// Calls `$check(name, snapshot, json, postcard)` for each golden file of version 1.
macro_rules! each_golden {
    ($check:ident) => {{
        let (integers, floats) = ([0, 3, 3, 330, 1_000_000, u64::MAX], [-4.0, -0.1, 0.0, 0.3, 0.3, 1e10, f64::NAN]);
        each_golden!(@ $check, "integer", of(Histogram::new(), &integers));
        each_golden!(@ $check, "bounded", of(Sizes::new(), &integers));
        each_golden!(@ $check, "float", of(FloatHistogram::new(), &floats));
        each_golden!(@ $check, "exponential", of(ExponentialHistogram::with_limits(8, 20).unwrap(), &floats));
        each_golden!(@ $check, "explicit", of(ExplicitHistogram::new(&[0.0, 0.3]).unwrap(), &floats));
        each_golden!(@ $check, "summary", of(Summary::new(&TARGETS).unwrap(), &floats));
    }};
    (@ $check:ident, $name:literal, $snapshot:expr) => {
        $check(
            $snapshot,
            include_str!(concat!("../golden/v1-", $name, ".json")),
            include_bytes!(concat!("../golden/v1-", $name, ".postcard")),
        )
    };
}

/// These files are what users have stored. They are never regenerated.
#[test]
fn golden_files_are_read_and_written() {
    fn check<T: Serialize + DeserializeOwned + PartialEq + std::fmt::Debug>(
        snapshot: T,
        json: &str,
        binary: &[u8],
    ) {
        assert_eq!(serde_json::from_str::<T>(json).unwrap(), snapshot);
        assert_eq!(postcard::from_bytes::<T>(binary).unwrap(), snapshot);
        assert_eq!(serde_json::to_string(&snapshot).unwrap(), json.trim_end());
        assert_eq!(postcard::to_allocvec(&snapshot).unwrap(), binary);
    }
    each_golden!(check);
}

#[test]
fn damaged_input_is_refused_or_is_a_working_snapshot() {
    fn check<K: Kind>(original: Snapshot<K>, json: &str, binary: &[u8])
    where
        Snapshot<K>: Serialize + DeserializeOwned,
    {
        let (mut rng, mut refused) = (fastrand::Rng::with_seed(1), 0);
        for turn in 0..20_000 {
            let mut bytes = if turn % 2 == 0 { json.as_bytes() } else { binary }.to_vec();
            for _ in 0..rng.usize(1..4) {
                let (at, byte) = (
                    rng.usize(..bytes.len()),
                    if turn % 2 == 0 { b"0199-e."[rng.usize(..7)] } else { rng.u8(..) },
                );
                match rng.u8(..3) {
                    0 => bytes[at] = byte,
                    1 => drop(bytes.splice(at..at, vec![byte; rng.usize(1..10)])),
                    _ => drop(bytes.remove(at)),
                }
            }
            let read = if turn % 2 == 0 {
                serde_json::from_slice(&bytes).ok()
            } else {
                postcard::from_bytes(&bytes).ok()
            };
            let Some(mut snapshot): Option<Snapshot<K>> = read else {
                refused += 1;
                continue;
            };
            let _ = snapshot.merge(&original);
            // A summary whose window is empty has no answers.
            let answers = snapshot.quantiles(&PARTS.map(q)).into_iter().filter(Option::is_some);
            let with_ends = [snapshot.min()].into_iter().chain(answers).chain([snapshot.max()]);
            assert!(with_ends.is_sorted(), "{snapshot:?}");
        }
        assert!((15_000..20_000).contains(&refused), "{refused}");
    }
    each_golden!(check);
}

#[test]
fn each_broken_invariant_is_named() {
    fn refused<K: Kind>(json: &str, cases: &[(&str, &str, &str)])
    where
        Snapshot<K>: DeserializeOwned,
    {
        for (from, to, word) in cases {
            assert!(json.contains(from), "{from}");
            let error = serde_json::from_str::<Snapshot<K>>(&json.replacen(from, to, 1))
                .unwrap_err()
                .to_string();
            assert!(error.contains(word), "{from} to {to}: {error}");
        }
    }
    let integer = include_str!("../golden/v1-integer.json");
    refused::<kind::Float>(integer, &[("", "", "kind \"integer\"")]);
    refused::<kind::Integer>(
        integer,
        &[
            ("\"version\":1", "\"version\":2,\"new\":1", "version 2"),
            ("\"count\":6", "\"count\":7", "total"),
            ("\"count\":6", "\"count\":0", "min and max"),
            ("\"min\":\"0\"", "\"min\":\"1\"", "first and last key"),
            ("\"sum\":\"1", "\"sum\":\"2", "sum"),
            ("\"bits\":7", "\"bits\":64", "sigbits"),
            ("[3,2]", "[0,2]", "rising"),
            ("[3,2]", "[2,0],[3,2]", "above 0"),
        ],
    );
    let (bounded, float) =
        (include_str!("../golden/v1-bounded.json"), include_str!("../golden/v1-float.json"));
    refused::<kind::Bounded<128, 2048, 4>>(bounded, &[("", "", "PRECISION")]);
    refused::<kind::Float>(
        float,
        &[("\"-4.0\"", "\"NaN\"", "finite"), ("\"sum\":\"", "\"sum\":\"-", "sum")],
    );
    refused::<kind::Explicit>(
        include_str!("../golden/v1-explicit.json"),
        &[("\"0.3\"", "\"0.0\"", "bound")],
    );
    refused::<kind::Exponential>(
        include_str!("../golden/v1-exponential.json"),
        &[
            ("\"max_size\":8", "\"max_size\":4000000000", "max_size"),
            ("\"max_size\":8", "\"max_size\":2", "number of buckets"),
            ("\"max_size\":8", "\"max_size\":99", "highest"),
            ("\"offset\":-1", "\"offset\":2147483647", "offset"),
            ("\"counts\":[", "\"counts\":[0,", "above 0"),
            ("\"min\":\"-4.0\"", "\"min\":\"0.0\"", "reach"),
        ],
    );
    refused::<kind::Quantiles>(
        include_str!("../golden/v1-summary.json"),
        &[
            ("[\"0.0\",3,4]", "[\"0.0\",5,4]", "tuples"),
            ("[\"-0.1\",2,5],[\"0.0\",3,4],", "", "tuples"),
            ("\"min\":\"-4.0\"", "\"min\":\"-5.0\"", "min and max"),
            ("\"0.05\"", "\"0.0\"", "epsilon"),
        ],
    );
}

#[test]
fn oversized_lists_are_refused() {
    let bounds = format!("\"bounds\":[{}", "\"1.0\",".repeat(70_000));
    let json = include_str!("../golden/v1-explicit.json").replace("\"bounds\":[", &bounds);
    assert!(
        serde_json::from_str::<ExplicitSnapshot>(&json)
            .unwrap_err()
            .to_string()
            .contains("at most 65536")
    );

    // An empty snapshot ends with the length of its list, which here claims 2^56 buckets.
    let mut binary = postcard::to_allocvec(&Histogram::new().collect()).unwrap();
    binary.splice(binary.len() - 1.., [0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x7f]);
    assert!(postcard::from_bytes::<HistogramSnapshot>(&binary).is_err());
}
