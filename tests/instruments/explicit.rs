use crate::common::*;
use shardmeter::ExplicitHistogram;

#[test]
fn counts_at_the_bounds_are_exact() {
    for_seeds(200, |rng| {
        let values = floats(rng);
        let mut bounds: Vec<f64> =
            (0..rng.usize(0..70)).map(|_| values[rng.usize(..values.len())]).collect();
        bounds = sorted(&bounds);
        bounds.dedup();
        let histogram = ExplicitHistogram::new(&bounds).unwrap();
        histogram.record_slice(&values);
        let (snapshot, sorted) = (histogram.collect(), sorted(&values));

        let mut total = 0;
        for (&bound, count) in bounds.iter().chain([&f64::INFINITY]).zip(snapshot.bucket_counts()) {
            total += count as usize;
            assert_eq!(total, sorted.partition_point(|&value| value <= bound));
            assert_eq!(
                snapshot.fraction_at_or_below(bound),
                Some(total as f64 / values.len() as f64)
            );
        }
        assert_eq!(total, values.len());
        for parts in PARTS {
            let (bucket, truth) =
                (snapshot.quantile_bucket(q(parts)).unwrap(), exact(&sorted, parts));
            assert!(bucket.lower() < truth && truth <= bucket.upper());
            assert!(
                (bucket.lower()..=bucket.upper()).contains(&snapshot.quantile(q(parts)).unwrap())
            );
        }
    });
}

#[test]
fn last_bucket_is_infinite_and_quantiles_are_interpolated() {
    let histogram = ExplicitHistogram::new(&[1.0, f64::INFINITY]).unwrap();
    (2..=102).for_each(|value| histogram.record(f64::from(value)));
    let snapshot = histogram.collect();
    let buckets: Vec<_> = snapshot.buckets().map(|b| (b.lower(), b.upper(), b.count())).collect();
    assert_eq!((snapshot.bounds(), &buckets[..]), (&[1.0][..], &[(1.0, f64::INFINITY, 101)][..]));
    assert_near(snapshot.quantile(0.9).unwrap(), 92.0, 0.01);
    assert_eq!(snapshot.fraction_at_or_below(f64::NAN), None);
}

#[test]
fn bad_bounds_are_refused() {
    assert_refused(ExplicitHistogram::new(&[2.0, 1.0]), &["1.0", "2.0"]);
    assert_refused(ExplicitHistogram::new(&[1.0, 1.0]), &["1.0"]);
    assert_refused(ExplicitHistogram::new(&[-0.0, 0.0]), &["0.0"]);
    assert_refused(ExplicitHistogram::new(&[f64::NAN]), &["NaN"]);
    assert_refused(ExplicitHistogram::new(&[f64::NEG_INFINITY, 1.0]), &["-inf"]);
    assert_refused(ExplicitHistogram::new(&vec![0.0; 65_537]), &["65537", "65536"]);
}

#[test]
fn merging_different_bounds_changes_nothing() {
    let [ours, theirs] = [[1.0], [2.0]].map(|bounds| ExplicitHistogram::new(&bounds).unwrap());
    [&ours, &theirs].into_iter().for_each(|histogram| histogram.record(1.5));
    let mut snapshot = ours.snapshot();
    assert_refused(snapshot.merge(&theirs.collect()), &["[1.0]", "[2.0]"]);
    assert_refused(snapshot.merge(&theirs.collect()), &["bounds"]);
    assert_eq!(snapshot, ours.snapshot());
}

#[test]
fn series_of_bounds() {
    assert_eq!(
        ExplicitHistogram::linear_bounds(-0.3, 0.1, 7).unwrap(),
        [-0.3, -0.2, -0.1, 0.0, 0.1, 0.2, 0.3]
    );
    assert_eq!(
        ExplicitHistogram::exponential_bounds(0.001, 3.0, 4).unwrap(),
        [0.001, 0.003, 0.009, 0.027]
    );
    assert_eq!(
        ExplicitHistogram::new(ExplicitHistogram::PROMETHEUS_BOUNDS).unwrap().bounds().len(),
        11
    );
    assert_refused(ExplicitHistogram::linear_bounds(0.0, 0.0, 3), &["width"]);
    assert_refused(ExplicitHistogram::linear_bounds(0.0, 1.0, 0), &["at least 1"]);
    assert_refused(ExplicitHistogram::linear_bounds(0.0, 1.0, usize::MAX), &["65536"]);
    assert_refused(ExplicitHistogram::exponential_bounds(0.0, 2.0, 3), &["first bound"]);
    assert_refused(ExplicitHistogram::exponential_bounds(1.0, 1.0, 3), &["factor"]);
    assert_refused(ExplicitHistogram::exponential_bounds(1e300, 1e10, 2), &["inf"]);
}
