//! A family's series give the same answers whether they are cold, hot, or turning.

use crate::common::{TARGETS, floats, for_seeds, integers, race};
use fastrand::Rng;
use shardmeter::kind::Bucketed;
use shardmeter::*;

/// The oracle takes every sample by the scalar path of a shard of its own.
fn agrees_with_a_recorder<K: Bucketed>(
    rng: &mut Rng,
    make: fn() -> Instrument<K>,
    values: &[K::Value],
) {
    let (series, oracle) = (Family::new(["id"], make).get(["a"]).clone(), make());
    let mut recorder = oracle.recorder();
    for _ in 0..3 {
        for _ in 0..rng.usize(..60) {
            let from = rng.usize(..values.len());
            let run = &values[from..values.len().min(from + rng.usize(1..200))];
            let weight = [1, 1, 1, 3, 70_000, 1 << 40][rng.usize(..6)];
            match (weight, rng.bool()) {
                (1, true) => series.record_slice(run),
                _ => run.iter().for_each(|&value| series.record_n(value, weight)),
            }
            run.iter().for_each(|&value| recorder.record_n(value, 2 * weight));
        }
        let (mut ours, theirs) = (series.collect(), oracle.collect());
        ours.merge(&ours.clone()).unwrap();
        assert!(ours.buckets().eq(theirs.buckets()), "{ours} is not {theirs}");
        assert_eq!(
            (ours.count(), ours.min(), ours.max()),
            (theirs.count(), theirs.min(), theirs.max())
        );
        (0..rng.usize(..2) * 10).for_each(|_| assert!(series.collect().is_empty()));
    }
}

#[test]
fn every_histogram_counts_alike_in_the_commons() {
    for_seeds(40, |rng| {
        let (integers, floats) = (integers(rng), floats(rng));
        agrees_with_a_recorder(rng, Histogram::new, &integers);
        agrees_with_a_recorder(rng, BoundedHistogram::<128, { 1 << 40 }, 4>::new, &integers);
        agrees_with_a_recorder(rng, FloatHistogram::new, &floats);
        agrees_with_a_recorder(rng, ExponentialHistogram::new, &floats);
        agrees_with_a_recorder(rng, || ExplicitHistogram::new(&[-1.0, 0.0, 1e9]).unwrap(), &floats);
    });
}

#[test]
fn cold_summary_keeps_its_bound() {
    let family = Family::new(["id"], || Summary::new(&TARGETS).unwrap());
    let mut values: Vec<f64> = (1..=4_000).map(f64::from).collect();
    Rng::with_seed(1).shuffle(&mut values);
    race(
        8,
        |at| values[at * 500..][..500].iter().for_each(|&v| family.get(["a"]).record(v)),
        || {},
    );
    let snapshot = family.get(["a"]).collect();
    assert_eq!((snapshot.window_count(), snapshot.sum()), (4_000, 8_002_000.0));
    for (q, epsilon) in TARGETS {
        assert!((snapshot.quantile(q).unwrap() - q * 4_000.0).abs() <= epsilon * 4_000.0);
    }
}

#[test]
fn snapshots_are_coherent_while_series_turn_hot_and_cold() {
    let (sizes, jobs) = (Family::new(["id"], Histogram::new), Family::new(["id"], Counter::new));
    let write = |thread: usize| {
        let mut rng = Rng::with_seed(thread as u64);
        for _ in 0..20 {
            let id = rng.u8(..4).to_string();
            let (size, job) = (sizes.get([&id]), jobs.get([&id]));
            (0..10_000).for_each(|_| (size.record(2), job.inc()).0);
            std::thread::yield_now();
        }
    };
    let mut totals = [0, 0];
    let mut read = || {
        for (_, series) in sizes.series() {
            let snapshot = series.collect();
            let in_buckets: u64 = snapshot.buckets().map(|bucket| bucket.count()).sum();
            assert_eq!(
                [snapshot.sum(), 2 * u128::from(in_buckets)],
                [2 * u128::from(snapshot.count()); 2]
            );
            totals[0] += snapshot.count();
        }
        totals[1] += jobs.series().iter().map(|(_, series)| series.collect()).sum::<u64>();
    };
    race(8, write, &mut read);
    read();
    assert_eq!(totals, [1_600_000; 2]);
}
