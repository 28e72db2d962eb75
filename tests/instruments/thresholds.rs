//! Exact counts beside the buckets, and the exponential histogram's wider zero.

use crate::common::*;
use fastrand::Rng;
use shardmeter::kind::Bucketed;
use shardmeter::*;

fn exact_on_every_path<K: Bucketed>(rng: &mut Rng, histogram: Instrument<K>, values: &[K::Value]) {
    let mut thresholds = sorted(&values[..values.len().min(rng.usize(1..40))]);
    thresholds.dedup();
    let histogram = histogram.with_thresholds(&thresholds).unwrap();
    let template = histogram.clone();
    let series = Family::new(["id"], move || template.clone()).get(["a"]).clone();
    let mut all = histogram.collect();
    for run in values.chunks(rng.usize(1..300)) {
        let target = [&histogram, &series][rng.usize(..2)];
        match rng.u8(..4) {
            0 => run.iter().for_each(|&value| target.record_n(value, 2)),
            1 => [run, run].into_iter().for_each(|run| target.record_slice(run)),
            _ => run.iter().chain(run).for_each(|&value| target.record(value)),
        }
        if rng.bool() {
            all.merge(&target.collect()).unwrap();
        }
    }
    [histogram, series].iter().for_each(|target| all.merge(&target.collect()).unwrap());
    let up_to = |threshold| values.iter().filter(|&&value| value <= threshold).count();
    assert!(all.thresholds().eq(thresholds.iter().map(|&at| (at, 2 * up_to(at) as u64))));
    for threshold in thresholds {
        assert_eq!(
            all.fraction_at_or_below(threshold),
            Some(up_to(threshold) as f64 / values.len() as f64)
        );
    }
}

#[test]
fn counts_at_thresholds_are_exact() {
    for_seeds(40, |rng| {
        // Thresholds must differ as floats too.
        let integers: Vec<u64> =
            integers(rng).into_iter().map(|value| value as f64 as u64).collect();
        let floats = floats(rng);
        exact_on_every_path(rng, Histogram::new(), &integers);
        exact_on_every_path(rng, BoundedHistogram::<128, 1024, 4>::new(), &integers);
        exact_on_every_path(rng, FloatHistogram::new(), &floats);
        exact_on_every_path(rng, ExponentialHistogram::new(), &floats);
        exact_on_every_path(rng, ExplicitHistogram::new(&[0.0]).unwrap(), &floats);
    });
}

#[test]
fn merging_keeps_the_thresholds_that_both_have() {
    let of = |thresholds: &[u64], values: &[u64]| {
        let histogram = Histogram::new().with_thresholds(thresholds).unwrap();
        histogram.record_slice(values);
        histogram.collect()
    };
    let mut all = of(&[], &[]);
    let steps = [
        (of(&[1, 5, 9], &[1, 6]), vec![(1, 1), (5, 1), (9, 2)]),
        (of(&[7], &[]), vec![(1, 1), (5, 1), (9, 2)]),
        (of(&[5, 7, 9], &[5]), vec![(5, 2), (9, 3)]),
        (of(&[], &[5]), vec![]),
    ];
    for (other, expected) in steps {
        all.merge(&other).unwrap();
        assert_eq!(all.thresholds().collect::<Vec<_>>(), expected);
    }
}

#[test]
fn bad_thresholds_are_refused() {
    assert_refused(Histogram::new().with_thresholds(&[5, 5]), &["threshold 5", "before it"]);
    assert_refused(
        FloatHistogram::new().with_thresholds(&[f64::NAN]),
        &["threshold NaN", "finite"],
    );
    assert_refused(Histogram::new().with_thresholds(&Vec::from_iter(0..129)), &["129", "128"]);
    for bad in [-1.0, f64::NAN, f64::INFINITY] {
        assert_refused(ExponentialHistogram::new().with_zero_threshold(bad), &["zero threshold"]);
    }
}

#[test]
fn histogram_that_is_reported_cannot_be_replaced() {
    let registered = Registry::new().register("m", "", Histogram::new()).unwrap();
    assert_refused(registered.with_thresholds(&[1]), &["registered", "first"]);
    let series = Family::new(["k"], ExponentialHistogram::new).get(["a"]).clone();
    assert_refused(series.with_zero_threshold(1e-9), &["family", "first"]);
}

#[test]
fn merged_zero_thresholds_cut_no_bucket() {
    for_seeds(200, |rng| {
        let (values, mut all, mut greatest) =
            (floats(rng), ExponentialHistogram::new().collect(), 0.0);
        for part in values.chunks(values.len().div_ceil(3)) {
            let threshold = rng.choice(&values).unwrap().abs() * f64::from(rng.u8(..2));
            let histogram = ExponentialHistogram::new().with_zero_threshold(threshold).unwrap();
            histogram.record_slice(part);
            all.merge(&histogram.collect()).unwrap();
            greatest = threshold.max(greatest);
        }
        let (zero, scale) = (all.zero_threshold(), Scale::new(all.scale()).unwrap());
        let width = (-f64::from(all.scale())).exp2().exp2();
        assert!((greatest..=greatest * width * width).contains(&zero), "{zero} from {greatest}");
        assert_eq!(
            all.zero_count(),
            values.iter().filter(|value| value.abs() <= zero).count() as u64
        );
        for (sign, side) in [(1.0, all.positive()), (-1.0, all.negative())] {
            for (index, &count) in (side.offset()..).zip(side.counts()) {
                let inside =
                    |&&value: &&f64| sign * value > zero && scale.index_of(value) == Some(index);
                assert_eq!(count, values.iter().filter(inside).count() as u64);
            }
        }
        let values = sorted(&values);
        for parts in PARTS {
            let (bucket, value) = (all.quantile_bucket(q(parts)).unwrap(), exact(&values, parts));
            assert!((bucket.lower()..=bucket.upper()).contains(&value));
        }
    });
}
