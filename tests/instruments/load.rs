//! What load generators need: corrected samples, differences, and readable output.

use crate::common::*;
use fastrand::Rng;
use shardmeter::kind::Bucketed;
use shardmeter::*;

#[test]
fn corrected_sample_is_the_samples_one_by_one() {
    for_seeds(300, |rng| {
        let value = rng.u64(..) >> rng.u32(..64);
        let interval = (value / rng.u64(1..3_000)).saturating_add(rng.u64(..2));
        let (sigbits, thresholds) = (rng.u32(1..10), [value / 3, value / 2 + 1]);
        let [ours, recorded, oracle] = [(); 3].map(|()| {
            Histogram::with_sigbits(sigbits).unwrap().with_thresholds(&thresholds).unwrap()
        });
        ours.record_corrected(value, interval);
        recorded.recorder().record_corrected(value, interval);
        let missed = |last: &u64| {
            Some(last.checked_sub(interval)?).filter(|&next| next >= interval && interval > 0)
        };
        std::iter::successors(Some(value), missed).for_each(|sample| oracle.record(sample));
        let expected = oracle.collect();
        assert_eq!([ours.collect(), recorded.collect()], [expected.clone(), expected]);
    });
}

#[test]
fn stall_dominates_the_corrected_tail() {
    let nanos = Histogram::new();
    (0..10_000).for_each(|_| nanos.record_corrected(1_000_000, 10_000_000));
    nanos.record_corrected(100_000_000_000, 10_000_000);
    let snapshot = nanos.collect();
    assert_eq!(snapshot.count(), 20_000);
    assert_near(snapshot.quantile(0.99).unwrap() as f64, 98e9, 1.0 / 256.0);

    // One by one, this would take centuries.
    nanos.record_corrected(u64::MAX - 1, 1);
    let (snapshot, last) = (nanos.collect(), u128::from(u64::MAX - 1));
    assert_eq!((snapshot.count(), snapshot.sum()), (u64::MAX - 1, last / 2 * (last + 1)));
}

/// Returns the difference, once it agrees with a histogram of the later values alone.
fn difference<K: Bucketed>(
    rng: &mut Rng,
    histogram: Instrument<K>,
    values: &[K::Value],
) -> [Snapshot<K>; 2] {
    let histogram = histogram.with_thresholds(&[*rng.choice(values).unwrap()]).unwrap();
    let from =
        [rng.usize(..=values.len()), values.len().saturating_sub(rng.usize(..4))][rng.usize(..2)];
    histogram.record_slice(&values[..from]);
    let earlier = histogram.snapshot();
    histogram.record_slice(&values[from..]);
    let later = histogram.collect();
    histogram.record_slice(&values[from..]);
    let (ours, expected) = (later.since(&earlier).unwrap(), histogram.collect());

    assert_eq!(ours.count(), expected.count());
    assert!(ours.thresholds().eq(expected.thresholds()));
    assert_eq!(ours.is_empty(), ours.min().is_none());
    assert!(later.min() == earlier.min() || ours.min() == expected.min());
    assert!(later.max() == earlier.max() || ours.max() == expected.max());
    assert_eq!(earlier.since(&later).is_ok(), expected.is_empty());
    [ours, expected]
}

#[test]
fn difference_is_the_later_samples() {
    fn integer<K: Bucketed<Value = u64>>([ours, expected]: [Snapshot<K>; 2]) {
        assert!(ours.buckets().eq(expected.buckets()));
        assert!(
            ours.sum() == expected.sum()
                && ours.min() <= expected.min()
                && ours.max() >= expected.max()
        );
        assert!(ours.count() > 1 || (ours.min(), ours.max()) == (expected.min(), expected.max()));
    }
    fn float<K: Bucketed<Value = f64>>([ours, expected]: &[Snapshot<K>; 2], all: &[f64]) {
        let rounding = all.iter().map(|value| value.abs()).sum::<f64>() * 1e-12;
        assert!((ours.sum() - expected.sum()).abs() <= rounding, "{ours:?} is not {expected:?}");
        assert!(
            ours.min() <= expected.min() && ours.max() >= expected.max(),
            "{ours:?} does not cover {expected:?}"
        );
    }
    for_seeds(150, |rng| {
        let (integers, floats) = (integers(rng), floats(rng));
        integer(difference(rng, Histogram::new(), &integers));
        integer(difference(rng, BoundedHistogram::<128, { 1 << 40 }, 4>::new(), &integers));
        let pair = difference(rng, FloatHistogram::new(), &floats);
        float(&pair, &floats);
        assert!(pair[0].buckets().eq(pair[1].buckets()));
        let pair = difference(rng, ExplicitHistogram::new(&[0.0, 1.0]).unwrap(), &floats);
        float(&pair, &floats);
        assert_eq!(pair[0].bucket_counts(), pair[1].bucket_counts());
        let mut pair = difference(rng, ExponentialHistogram::new(), &floats);
        float(&pair, &floats);
        pair[1].downscale_to(pair[0].scale()).unwrap();
        assert!(pair[0].buckets().eq(pair[1].buckets()));
    });
}

#[test]
fn sum_that_a_long_history_has_rounded_makes_no_false_bound() {
    for (history, value) in [([1e-4, 1e3], 0.3), ([0.0, 1e18], 0.5), ([0.0, f64::MAX], 0.5)] {
        let histogram = ExplicitHistogram::new(&[1.0]).unwrap();
        histogram.record_slice(&history);
        let earlier = histogram.snapshot();
        histogram.record(value);
        let recent = histogram.snapshot().since(&earlier).unwrap();
        assert!(recent.min() <= Some(value) && recent.max() >= Some(value), "{recent:?}");
        assert!(recent.max() <= Some(if history[1] == 1e3 { value + 1e-9 } else { 1.0 }));
    }
}

#[test]
fn difference_of_differences_covers_its_sample() {
    fn twice<K: Bucketed>([warm, a, b]: [&Snapshot<K>; 3]) -> Snapshot<K> {
        b.since(warm).unwrap().since(&a.since(warm).unwrap()).unwrap()
    }
    for_seeds(500, |rng| {
        let (integers, floats) = (Histogram::new(), ExplicitHistogram::new(&[1.0, 2e3]).unwrap());
        let mut after = |samples: usize| {
            let values: Vec<_> = (0..samples).map(|_| rng.u64(1_000..3_000)).collect();
            integers.record_slice(&values);
            values.iter().for_each(|&value| floats.record(value as f64));
            (values[0], integers.snapshot(), floats.snapshot())
        };
        let (warm, a, b) = (after(2), after(2), after(1));
        let last = twice([&warm.1, &a.1, &b.1]);
        assert_eq!((last.min(), last.max(), last.sum()), (Some(b.0), Some(b.0), b.0.into()));
        let (last, value) = (twice([&warm.2, &a.2, &b.2]), b.0 as f64);
        assert!(last.sum() == value && last.min() <= Some(value) && last.max() >= Some(value));
    });
}

#[test]
fn pair_that_is_not_earlier_and_later_is_refused() {
    let of = |values: &[u64]| {
        let histogram = Histogram::new();
        histogram.record_slice(values);
        histogram.collect()
    };
    let pairs: [(&[u64], &[u64]); 5] = [
        (&[], &[1]),
        (&[1, 9, 9], &[1, 5]),
        (&[1, 9, 9], &[1, 1]),
        // The same buckets, and another sum or range.
        (&[1, 1001, 5000], &[1, 1002, 5000]),
        (&[1000, 1002], &[1001, 1001]),
    ];
    for (later, earlier) in pairs {
        assert_refused(of(later).since(&of(earlier)), &["earlier snapshot", "later one"]);
    }
    let full = Histogram::new();
    full.record_n(1, u64::MAX);
    assert_refused(full.collect().since(&of(&[1])), &["saturated"]);
}

#[test]
fn a_collect_between_two_snapshots_is_refused_whatever_the_samples() {
    for registered in [false, true] {
        let histogram = Histogram::new();
        if registered {
            Registry::new().register("latency", "", histogram.clone()).unwrap();
        }
        histogram.record_n(100, 10);
        let earlier = histogram.snapshot();
        histogram.record_n(100, 5);
        let mut all = histogram.clone().collect();
        assert_eq!(all.since(&earlier).unwrap().count(), 5);

        let after_reset = histogram.snapshot();
        // This one takes nothing out.
        histogram.collect();
        histogram.record_n(100, 50);
        let later = histogram.snapshot();
        assert_refused(later.since(&earlier), &["earlier snapshot", "`collect`"]);
        assert_refused(later.since(&all), &["`collect`"]);
        assert_refused(later.since(&after_reset).unwrap().since(&earlier), &["`collect`"]);

        all.merge(&later).unwrap();
        assert_eq!([&earlier, &later].map(|part| all.since(part).unwrap().count()), [55, 15]);
        let other = Histogram::new();
        other.record_n(100, 20);
        assert_eq!(later.since(&other.snapshot()).unwrap().count(), 30);
    }
}

#[test]
fn snapshot_prints_as_a_line_a_table_and_a_chart() {
    let millis = Histogram::with_sigbits(18).unwrap();
    (1..=100_000).for_each(|value| millis.record(value));
    let (snapshot, unit) = (millis.collect(), Unit::Milliseconds);
    let line = "count=100000 min=1ms p50=50s p90=90s p99=99s p99.9=99.9s max=100s mean=50s";
    assert_eq!(snapshot.display(unit).to_string(), line);
    let table = "\
percentile      value  ranks above
       min          1       99,999
       p50     50,000       50,000
       p75     75,000       25,000
       p90     90,000       10,000
       p99     99,000        1,000
     p99.9     99,900          100
    p99.99     99,990           10
   p99.999     99,999            1
       max    100,000            0";
    assert_eq!(snapshot.percentile_table(None).to_string(), table);
    let chart = snapshot.bar_chart(Some(unit)).to_string();
    assert_eq!(chart.lines().nth(2), Some("      4 ms to       7 ms            4 #"));

    let summary = Summary::new(&[(0.95, 0.01)]).unwrap();
    let table = summary.collect().percentile_table(None).to_string();
    assert_eq!(table.lines().nth(2), Some("       p95          -            0"));
    assert_eq!(millis.collect().bar_chart(None).to_string(), "no samples");
}

#[test]
fn the_bars_of_a_narrow_range_have_labels_that_differ() {
    let cases = [(0.1, Some(Unit::Seconds)), (1_000.0, None), (5e6, Some(Unit::Bytes))];
    for (least, unit) in cases {
        let histogram = ExponentialHistogram::new();
        for step in 0..1_000 {
            histogram.record(least * (1.0 + f64::from(step) * 2e-5));
        }
        let chart = histogram.collect().bar_chart(unit).to_string();
        let number = |text: &str| -> f64 {
            text.split_whitespace().next().unwrap().replace(',', "").parse().unwrap()
        };
        let ends = chart.lines().map(|line| line.split_once(" to ").unwrap());
        let ends: Vec<_> = ends.map(|(from, to)| (number(from), number(to))).collect();
        assert!(ends.len() > 8 && ends.is_sorted_by(|a, b| a < b), "{chart}");
        assert!(ends[1..ends.len() - 1].iter().all(|(from, to)| from < to), "{chart}");
    }
}

#[test]
fn bars_are_few_and_hold_every_sample() {
    fn check<K: Bucketed>(histogram: Instrument<K>, values: &[K::Value]) {
        histogram.record_slice(values);
        let chart = histogram.collect().bar_chart(None).to_string();
        let count = |line: &str| {
            line.split_whitespace().nth(3).unwrap().replace(',', "").parse::<usize>().unwrap()
        };
        assert_eq!(chart.lines().map(count).sum::<usize>(), values.len(), "{chart}");
        assert!(chart.lines().count() <= 32 && chart.contains(&"#".repeat(40)), "{chart}");
    }
    for_seeds(50, |rng| {
        let mut floats = floats(rng);
        floats.extend([f64::MAX, f64::MIN, 5e-324].into_iter().filter(|_| rng.bool()));
        check(Histogram::new(), &integers(rng));
        check(FloatHistogram::new(), &floats);
        check(ExponentialHistogram::new(), &floats);
        check(ExplicitHistogram::new(&[0.0, 1.0]).unwrap(), &floats);
    });
}
