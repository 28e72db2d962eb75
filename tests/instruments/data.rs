//! Public measurements: message latencies from eProsima/benchmarking, and spam scores from
//! beorn7/histogram_experiments (both Apache-2.0). `docs/testing.md` says where to get them.

use crate::common::*;
use shardmeter::kind::Kind;
use shardmeter::*;

fn last_column(file: &str, skip: usize) -> Vec<f64> {
    data(file)
        .lines()
        .skip(skip)
        .map(|line| line.rsplit([',', ' ']).next().unwrap().parse().unwrap())
        .collect()
}

/// Records from four threads while another collects.
fn recorded<K: Kind>(instrument: Instrument<K>, values: &[K::Value]) -> Snapshot<K> {
    let mut all = instrument.collect();
    let write = |id| values.iter().skip(id).step_by(4).for_each(|&value| instrument.record(value));
    race(4, write, || all.merge(&instrument.collect()).unwrap());
    all.merge(&instrument.collect()).unwrap();
    assert_eq!(all.count(), values.len() as u64);
    all
}

/// `published` is the data set's min, median, p99 and max.
fn check_float_instruments(values: &[f64], published: [f64; 4]) -> ExponentialSnapshot {
    let sorted = sorted(values);
    assert_eq!([0, 5000, 9900, 10_000].map(|parts| exact(&sorted, parts)), published);
    let (float, exponential) =
        (recorded(FloatHistogram::new(), values), recorded(ExponentialHistogram::new(), values));
    assert_near(float.sum(), values.iter().sum(), 1e-9);
    for parts in PARTS {
        let (truth, error) =
            (exact(&sorted, parts), crate::exponential::relative_error(exponential.scale()));
        assert_near(float.quantile(q(parts)).unwrap(), truth, 0.001);
        assert_near(exponential.quantile(q(parts)).unwrap(), truth, error);
    }
    let bounds = [-1.5, 0.0, 8.0, 25.0];
    let explicit = recorded(ExplicitHistogram::new(&bounds).unwrap(), values);
    for bound in bounds {
        let share = sorted.partition_point(|&value| value <= bound) as f64 / values.len() as f64;
        assert_eq!(explicit.fraction_at_or_below(bound), Some(share));
    }
    let summary = recorded(Summary::new(&TARGETS).unwrap(), values);
    crate::summary::check("data", &TARGETS, &sorted, |q| summary.ranked_quantile(q));
    exponential
}

#[test]
#[ignore = "needs SHARDMETER_DATA"]
fn message_latencies() {
    let micros = last_column("rtps-latency.csv", 1);
    check_float_instruments(&micros, [7.22735, 8.10185, 59.6623, 148.186]);

    let nanos: Vec<u64> = micros.iter().map(|micros| (micros * 1e3).round() as u64).collect();
    let (integer, sorted) = (recorded(Histogram::new(), &nanos), sorted(&nanos));
    let bounded = recorded(BoundedHistogram::<1024, { 1 << 20 }, 16>::new(), &nanos);
    assert_eq!((integer.min(), integer.max()), (Some(7_227), Some(148_186)));
    assert_eq!(integer.sum(), nanos.iter().sum::<u64>().into());
    for parts in PARTS {
        assert_near(
            integer.quantile(q(parts)).unwrap() as f64,
            exact(&sorted, parts) as f64,
            1.0 / 128.0,
        );
        assert_near(
            bounded.quantile(q(parts)).unwrap() as f64,
            exact(&sorted, parts) as f64,
            1.0 / 16.0,
        );
    }

    // The publisher's own mean and deviation, for each payload size.
    for (row, nanos) in
        data("rtps-published-statistics.csv").lines().skip(1).zip(nanos.chunks(10_000))
    {
        let row: Vec<f64> = row.split(',').map(|cell| cell.parse().unwrap()).collect();
        let snapshot = recorded(Histogram::new(), nanos);
        assert_near(snapshot.mean().unwrap(), row[4] * 1e3, 1e-3);
        assert_near(snapshot.std_dev().unwrap(), row[6] * 1e3, 1e-2);
    }
}

#[test]
#[ignore = "needs SHARDMETER_DATA"]
fn spam_scores() {
    let snapshot =
        check_float_instruments(&last_column("spam-scores.txt", 0), [-2.5, -1.5, 25.2, 62.7]);
    assert_eq!(
        (snapshot.negative().counts().iter().sum::<u64>(), snapshot.zero_count()),
        (15_356, 754)
    );
}
