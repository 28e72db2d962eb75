//! Whatever a chain of `merge` and `since` makes can be stored, and reads back equal.

use crate::common::for_seeds;
use crate::stored::survives;
use fastrand::Rng;
use serde::{Serialize, de::DeserializeOwned};
use shardmeter::kind::{Bucketed, Kind};
use shardmeter::*;

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

/// Mostly values that lie on an edge, or cancel one another.
fn float(rng: &mut Rng) -> f64 {
    let any = (rng.f64() * 40.0 - 20.0).exp2();
    let rare = pick(rng, &[5e-324, 1e-300, 1e300, f64::MAX, 1e17, 0.1]);
    pick(rng, &[0.0, 0.5, 1.0, 1.0, 1.75, 2.0, 3.0, any, any, rare]) * pick(rng, &[1.0, 1.0, -1.0])
}

fn integer(rng: &mut Rng) -> u64 {
    let any = rng.u64(..) >> rng.u32(..64);
    pick(rng, &[0, 1, 127, 128, 300, 1_024, any, any, u64::MAX])
}

/// Grows a pool of snapshots, each from one instrument or from earlier members.
fn chains<K: Bucketed>(
    make: impl Fn(&mut Rng) -> Instrument<K>,
    value: fn(&mut Rng) -> <K as Kind>::Value,
    more: impl Fn(&mut Rng) -> Option<Snapshot<K>>,
) where
    Snapshot<K>: Serialize + DeserializeOwned,
{
    let seeds = std::env::var("SHARDMETER_CHAINS").map_or(150, |seeds| seeds.parse().unwrap());
    let differences = std::cell::Cell::new(0);
    for_seeds(seeds, |rng| {
        let instruments = [make(rng), make(rng)];
        let mut pool = vec![instruments[0].snapshot()];
        for _ in 0..24 {
            let (a, b) = (&pool[rng.usize(..pool.len())], &pool[rng.usize(..pool.len())]);
            let next = match rng.u8(..7) {
                0..2 => {
                    let instrument = &instruments[rng.usize(..2)];
                    (0..rng.usize(1..4)).for_each(|_| {
                        instrument.record_n(value(rng), pick(rng, &[1, 1, 2, 1_000]))
                    });
                    Some(if rng.bool() { instrument.snapshot() } else { instrument.collect() })
                }
                2..4 => {
                    let mut merged = a.clone();
                    merged.merge(b).ok().map(|()| merged)
                }
                4..6 => {
                    pool.last().unwrap().since(b).ok().inspect(|_| differences.update(|n| n + 1))
                }
                _ => more(rng),
            };
            pool.extend(next.inspect(survives));
        }
    });
    assert!(differences.get() > seeds);
}

fn thresholds<T: Copy>(rng: &mut Rng, all: &[T]) -> Vec<T> {
    let wanted = rng.bool();
    all.iter().copied().filter(|_| wanted && rng.bool()).collect()
}

fn integers(rng: &mut Rng) -> Histogram {
    let histogram = Histogram::with_sigbits(pick(rng, &[1, 3, 7])).unwrap();
    histogram.with_thresholds(&thresholds(rng, &[0, 128, 299, 5_000])).unwrap()
}

fn floats(rng: &mut Rng) -> FloatHistogram {
    FloatHistogram::new().with_thresholds(&thresholds(rng, &[-1.0, 0.0, 1.0, 1.8])).unwrap()
}

#[test]
fn of_integers() {
    chains(integers, integer, |_| None);
    chains(|_| BoundedHistogram::<128, 1024, 4>::new(), integer, |_| None);
}

#[test]
fn of_floats() {
    chains(floats, float, |_| None);
    chains(|_| ExplicitHistogram::new(&[-1.0, 0.0, 1.0, 2.5]).unwrap(), float, |_| None);
}

#[test]
fn of_exponential_buckets() {
    let make = |rng: &mut Rng| {
        let histogram =
            ExponentialHistogram::with_limits(pick(rng, &[2, 5, 160]), pick(rng, &[-3, 0, 3, 20]));
        let histogram =
            histogram.unwrap().with_zero_threshold(pick(rng, &[0.0, 0.0, 1e-3, 1.0, 1.5, 1e3]));
        histogram.unwrap().with_thresholds(&thresholds(rng, &[-1.0, 0.0, 1.0, 1.8])).unwrap()
    };
    let converted = |rng: &mut Rng| {
        let (whole, real) = (integers(rng), floats(rng));
        (0..3).for_each(|_| _ = (whole.record(integer(rng)), real.record(float(rng))));
        let scale = rng.i8(-4..2);
        if rng.bool() {
            whole.collect().to_exponential(scale)
        } else {
            real.collect().to_exponential(scale)
        }
        .ok()
    };
    chains(make, float, converted);
}

#[test]
fn negative_samples_inside_a_wide_zero_bucket() {
    let histogram = ExponentialHistogram::new().with_zero_threshold(1.0).unwrap();
    histogram.record_slice(&[-1.0, -1.0, 1.75]);
    survives(&histogram.collect());
}

#[test]
fn the_rounded_sum_of_a_difference_narrows_no_later_difference() {
    for thresholds in [&[][..], &[0.0]] {
        let histogram = FloatHistogram::new().with_thresholds(thresholds).unwrap();
        (0..1_000).for_each(|at| histogram.record(717.0 + f64::from(at) / 7e3));
        let earlier = histogram.snapshot();
        histogram.record_slice(&[-3.75, 1e-18]);
        let difference = histogram.snapshot().since(&earlier).unwrap();
        let stored: FloatSnapshot =
            serde_json::from_str(&serde_json::to_string(&difference).unwrap()).unwrap();
        for difference in [difference, stored] {
            let mut twice = difference.clone();
            twice.merge(&difference).unwrap();
            let once = twice.since(&difference).unwrap();
            assert!(once.min() <= Some(-3.75) && once.max() >= Some(1e-18), "{once:?}");
            survives(&once);
        }
    }
}
