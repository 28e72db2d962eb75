use crate::common::*;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use shardmeter::kind::{self, Kind};
use shardmeter::*;
use std::time::Duration;

type Sizes = BoundedHistogram<128, 1024, 4>;

fn of<K: Kind>(instrument: Instrument<K>, values: &[K::Value]) -> Snapshot<K> {
    instrument.record_slice(values);
    instrument.collect()
}

pub fn survives<T: Serialize + DeserializeOwned + PartialEq + std::fmt::Debug>(value: &T) {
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
        survives(&bounded.to_exponential(3).unwrap());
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

fn is_golden<T: Serialize + DeserializeOwned + PartialEq + std::fmt::Debug>(
    snapshot: T,
    json: &str,
    binary: &[u8],
) {
    assert_eq!(serde_json::from_str::<T>(json).unwrap(), snapshot);
    assert_eq!(postcard::from_bytes::<T>(binary).unwrap(), snapshot);
    assert_eq!(serde_json::to_string(&snapshot).unwrap(), json.trim_end());
    assert_eq!(postcard::to_allocvec(&snapshot).unwrap(), binary);
}

/// These files are what users have stored. They are never regenerated.
#[test]
fn golden_files_are_read_and_written() {
    each_golden!(is_golden);
}

fn with_thresholds() -> HistogramSnapshot {
    of(Histogram::new().with_thresholds(&[3, 5_000]).unwrap(), &[0, 3, 5_000, 5_002])
}

fn with_a_zero_threshold() -> ExponentialSnapshot {
    let histogram = ExponentialHistogram::with_limits(8, 20).unwrap().with_thresholds(&[0.3]);
    of(histogram.unwrap().with_zero_threshold(1e-9).unwrap(), &[-4.0, -1e-12, 0.3, 0.31])
}

#[test]
fn golden_files_of_version_2_are_read_and_written() {
    let (json, binary) = (
        include_str!("../golden/v2-integer.json"),
        include_bytes!("../golden/v2-integer.postcard"),
    );
    is_golden(with_thresholds(), json, binary);
    let json = include_str!("../golden/v2-exponential.json");
    is_golden(with_a_zero_threshold(), json, include_bytes!("../golden/v2-exponential.postcard"));
}

#[test]
fn both_versions_come_back_side_by_side() {
    for_seeds(100, |rng| {
        let floats = floats(rng);
        let mut pick = || [rng.choice(&floats).copied().unwrap()];
        let mut merged = ExponentialHistogram::new().collect();
        let thresholds = pick();
        for part in floats.chunks(700) {
            let histogram = ExponentialHistogram::new().with_zero_threshold(pick()[0].abs());
            merged
                .merge(&of(histogram.unwrap().with_thresholds(&thresholds).unwrap(), part))
                .unwrap();
        }
        let exact = FloatHistogram::new().with_thresholds(&pick()).unwrap();
        let all = (exact.collect(), of(FloatHistogram::new(), &floats), merged, of(exact, &floats));
        survives(&all);
        assert_eq!(ciborium::from_reader(&*cbor(&all)).ok(), Some(all));
    });
}

#[test]
fn impossible_thresholds_are_refused() {
    fn refused<T: Serialize + DeserializeOwned>(snapshot: T, cases: &[(&str, &str, &str)]) {
        let json = serde_json::to_string(&snapshot).unwrap();
        for (old, new, words) in cases {
            let error = serde_json::from_str::<T>(&json.replace(old, new)).err().expect(new);
            assert!(error.to_string().contains(words), "{new}: {error}");
        }
    }
    let cases = [
        (r#"["3",2]"#, r#"["3",3]"#, "threshold and count"),
        (r#"["5000",3]"#, r#"["5000",5]"#, "threshold and count"),
        (r#"["5000",3]"#, r#"["5000",1]"#, "none falls"),
        (r#"["5000",3]"#, r#"["3",3]"#, "before it"),
        (r#""version":2"#, r#""version":1"#, "limits"),
        (r#""zero_threshold":"0.0""#, r#""zero_threshold":"1.0""#, "not exponential"),
    ];
    refused(with_thresholds(), &cases);
    refused(
        with_a_zero_threshold(),
        &[("1e-9", "1.0", "zero threshold"), ("1e-9", "-1.0", "zero threshold")],
    );
}

fn cbor(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::new();
    ciborium::into_writer(value, &mut bytes).unwrap();
    bytes
}

#[test]
fn snapshots_come_back_from_inside_types_that_serde_buffers() {
    #[derive(Serialize, Deserialize, PartialEq, Debug)]
    #[serde(tag = "type")]
    enum Tagged<T> {
        Whole(T),
        Field { snapshot: T },
    }
    #[derive(Serialize, Deserialize, PartialEq, Debug)]
    #[serde(untagged)]
    enum Untagged<T> {
        Other(String),
        Snapshot(T),
    }
    #[derive(Serialize, Deserialize, PartialEq, Debug)]
    enum Plain<T> {
        Field { snapshot: T },
    }
    #[derive(Serialize, Deserialize, PartialEq, Debug)]
    struct Flat<T> {
        host: u8,
        #[serde(flatten)]
        rest: T,
    }
    fn both<T: Serialize + DeserializeOwned + PartialEq + std::fmt::Debug>(value: T) {
        assert_eq!(ciborium::from_reader::<T, _>(&*cbor(&value)).unwrap(), value);
        assert_eq!(
            serde_json::from_slice::<T>(&serde_json::to_vec(&value).unwrap()).unwrap(),
            value
        );
    }
    fn check<K: Kind>(snapshot: Snapshot<K>, _: &str, _: &[u8])
    where
        Snapshot<K>: Serialize + DeserializeOwned,
    {
        let copy = || snapshot.clone();
        both(copy());
        both([Tagged::Whole(copy()), Tagged::Field { snapshot: copy() }]);
        both([Untagged::Snapshot(copy()), Untagged::Other("none".into())]);
        both(Flat { host: 1, rest: copy() });
        both(Flat { host: 1, rest: Tagged::Whole(copy()) });
        both(Flat { host: 1, rest: Plain::Field { snapshot: copy() } });
    }
    each_golden!(check);
    check(Histogram::new().collect(), "", &[]);

    // Version 1 in CBOR, byte by byte: the sum is two integers, and min and max are one each.
    let stored = b"\xaa\x64type\x65Whole\x67version\x01\x64kind\x67integer\x65count\x02\
        \x63sum\x82\x00\x06\x63min\x03\x63max\x03\x68rejected\x00\x67partial\xf4\
        \x64data\xa2\x64bits\x07\x67buckets\x81\x82\x03\x02";
    let expected = Tagged::Whole(of(Histogram::new(), &[3, 3]));
    assert_eq!(cbor(&expected), stored);
    assert_eq!(ciborium::from_reader::<Tagged<_>, _>(&stored[..]).unwrap(), expected);
}

#[test]
fn sum_must_be_one_that_the_buckets_can_have() {
    fn check<K: Kind>(snapshot: Snapshot<K>, possible: &[&str], impossible: &[&str])
    where
        Snapshot<K>: Serialize + DeserializeOwned,
    {
        let with_sum = |sum: &str| {
            let mut json = serde_json::to_value(&snapshot).unwrap();
            json["sum"] = sum.into();
            serde_json::from_value::<Snapshot<K>>(json).map_err(|error| error.to_string())
        };
        possible.iter().for_each(|sum| drop(with_sum(sum).expect(sum)));
        impossible.iter().for_each(|sum| assert!(with_sum(sum).expect_err(sum).contains("sum")));
    }
    let skewed = |many: f64, one: f64| [vec![many; 99], vec![one]].concat();
    let values = skewed(1.0, 1000.0);
    // 99 samples lie in 1..1 + 1/512, and one of them is 1.
    check(of(FloatHistogram::new(), &values), &["1099", "1099.19"], &["1098.99", "1099.2", "5e4"]);
    check(of(FloatHistogram::new(), &[-5.0, 1.0, 5.0]), &["1.001"], &["0", "0.999", "1.01"]);
    let explicit = || ExplicitHistogram::new(&[2.0, 10.0]).unwrap();
    check(of(explicit(), &values), &["1099", "1197"], &["1098", "1198"]);
    check(of(explicit(), &[20.0, 90.0]), &["110"], &["109", "111"]);
    check(of(Summary::new(&TARGETS).unwrap(), &values), &["1099"], &["1098", "1100"]);
    check(of(Sizes::new(), &[5000, 5001]), &["10000", "10002"], &["9999", "10003"]);
    let exponential = |values: &[f64]| of(ExponentialHistogram::new(), values);
    check(exponential(&values), &["1099"], &["1500", "5e4"]);
    check(exponential(&skewed(0.001, 0.5)), &["0.599"], &["0.3", "0.7"]);
    check(exponential(&skewed(-1000.0, -1.0)), &["-99001"], &["-5e4"]);
}

/// These have the sums that are furthest from what their buckets suggest.
#[test]
fn coarse_decayed_and_converted_snapshots_open() {
    fn converted<K: kind::LogLinear>(snapshot: &Snapshot<K>) {
        let all = [-10, 0, 5, 19, 20].into_iter().flat_map(|to| snapshot.to_exponential(to));
        for mut snapshot in
            all.filter(|it| it.positive().counts().len() + it.negative().counts().len() < 999)
        {
            survives(&snapshot);
            snapshot.merge(&of(ExponentialHistogram::new(), &[0.25, -3.0])).unwrap();
            survives(&snapshot);
        }
    }
    for_seeds(150, |rng| {
        let (coarse, few) = (FloatHistogram::with_relative_error(0.5).unwrap(), rng.usize(1..5));
        let (fixed, whole) =
            (BoundedHistogram::<4, 64, 1>::new(), Histogram::with_sigbits(1).unwrap());
        let size = [1e-310, 1e-3, 0.3, 1.0, -1.0, 1e300, -4e307][rng.usize(..7)];
        for _ in 0..few {
            let mut weight = || rng.u64(..) >> [0, 20, 60, 62, 63][rng.usize(..5)];
            let weights = [weight(), weight(), weight()];
            coarse.record_n(size * [1.0, 1.999, 2.0, 3.999, -1.0][rng.usize(..5)], weights[0]);
            fixed.record_n([0, 1, 4, 7, 63, 64, 1 << 40][rng.usize(..7)], weights[1]);
            whole.record_n(rng.u64(..8), weights[2]);
        }
        let (coarse, mut fixed) = (coarse.collect(), fixed.collect());
        survives(&coarse);
        converted(&coarse);
        converted(&whole.collect());
        for factor in [1.0, 0.4, 1e-9, 1e12] {
            fixed.multiply(factor).unwrap();
            survives(&fixed);
            converted(&fixed);
        }
    });

    // Every addition rounds the same way.
    let drifting = FloatHistogram::new();
    drifting.record(2f64.powi(53));
    (0..100_000).for_each(|_| drifting.record(1.0));
    survives(&drifting.collect());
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
            ("\"version\":1", "\"version\":3,\"new\":1", "version 3"),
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

#[test]
fn differences_can_be_stored() {
    fn check<K: kind::Bucketed>(
        rng: &mut fastrand::Rng,
        histogram: Instrument<K>,
        values: &[K::Value],
    ) where
        Snapshot<K>: Serialize + DeserializeOwned,
    {
        let histogram = histogram.with_thresholds(&values[..rng.usize(..2)]).unwrap();
        let (early, late) = values.split_at(values.len().saturating_sub(1 << rng.u32(..11)));
        histogram.record_slice(early);
        let earlier = histogram.snapshot();
        survives(&of(histogram, late).since(&earlier).unwrap());
    }
    for_seeds(200, |rng| {
        let (integers, floats) = (integers(rng), floats(rng));
        let few: Vec<_> = (0..rng.usize(2..5)).map(|_| 10f64.powf(rng.f64() * 8.0 - 4.0)).collect();
        for late in 1..few.len() {
            let (early, late) = few.split_at(late);
            let earlier = of(FloatHistogram::new(), early);
            let mut later = earlier.clone();
            later.merge(&of(FloatHistogram::new(), late)).unwrap();
            survives(&later.since(&earlier).unwrap());
        }
        check(rng, Histogram::new(), &integers);
        check(rng, Sizes::new(), &integers);
        check(rng, FloatHistogram::new(), &floats);
        check(rng, ExponentialHistogram::new(), &floats);
        check(rng, ExplicitHistogram::new(&[0.0, 1.0]).unwrap(), &floats);
    });
}
