use crate::common::*;
use shardmeter::{FloatHistogram, FloatSnapshot};

fn snapshot_of(error: f64, values: &[f64]) -> FloatSnapshot {
    let histogram = FloatHistogram::with_relative_error(error).unwrap();
    histogram.record_slice(values);
    histogram.collect()
}

#[test]
fn quantiles_are_within_the_relative_error() {
    for_seeds(200, |rng| {
        let (values, error) = (floats(rng), [0.001, 0.01, 0.07, 0.25, 0.9][rng.usize(..5)]);
        let (snapshot, sorted) = (snapshot_of(error, &values), sorted(&values));
        let converted = snapshot.to_exponential(4).unwrap();
        let added = crate::exponential::relative_error(4);
        for parts in PARTS {
            let truth = exact(&sorted, parts);
            assert_near(snapshot.quantile(q(parts)).unwrap(), truth, error);
            assert_near(
                converted.quantile(q(parts)).unwrap(),
                truth,
                error + added + error * added,
            );
        }
        for bucket in snapshot.buckets() {
            let inside =
                values.iter().filter(|&value| (bucket.lower()..=bucket.upper()).contains(value));
            assert_eq!(inside.count() as u64, bucket.count());
        }
    });
}

/// An answer from a bucket's edge would be off by nearly twice the error here.
#[test]
fn worst_case_at_both_edges_of_a_bucket() {
    for error in [0.0001, 0.001, 0.001_953_125, 0.003_9, 0.5] {
        for power in [f64::MIN_POSITIVE * 2.0, 1.0, 2f64.powi(1022)] {
            let first = snapshot_of(error, &[power]).buckets().next().unwrap();
            for value in [first.lower(), first.upper(), -first.lower(), -first.upper()] {
                let median = snapshot_of(error, &[f64::MIN, value, f64::MAX]).quantile(0.5);
                assert_near(median.unwrap(), value, error);
            }
        }
    }
}

#[test]
fn subnormals_have_an_absolute_error() {
    for value in [5e-324, 1e-315, -1e-310, f64::MIN_POSITIVE.next_down()] {
        let median = snapshot_of(0.001, &[-1.0, value, 1.0]).quantile(0.5).unwrap();
        assert!(
            (median - value).abs() <= 0.001 * f64::MIN_POSITIVE
                && median.signum() == value.signum()
        );
    }
}

#[test]
fn signs_and_zeros_from_two_shards() {
    let histogram = FloatHistogram::new();
    let (mut one, mut other) = (histogram.recorder(), histogram.recorder());
    one.record_slice(&[-4.0, -1.0]);
    other.record_slice(&[0.0, -0.0, 2.0]);
    let ends = |b: shardmeter::Bucket<f64>| {
        (if b.upper() < 0.0 { b.upper() } else { b.lower() }, b.count())
    };
    let buckets: Vec<_> = histogram.collect().buckets().map(ends).collect();
    assert_eq!(buckets, [(-4.0, 1), (-1.0, 1), (0.0, 2), (2.0, 1)]);
}

#[test]
fn merging_equals_recording_at_the_coarser_precision() {
    for_seeds(50, |rng| {
        let (a, b) = (floats(rng), floats(rng));
        let mut merged = snapshot_of(0.001, &a);
        merged.merge(&snapshot_of(0.05, &b)).unwrap();
        assert!(merged.buckets().eq(snapshot_of(0.05, &[a, b].concat()).buckets()));
        assert_eq!(merged.relative_error(), 0.03125);
    });
}

#[test]
fn configuration() {
    assert_eq!(FloatHistogram::new().relative_error(), 1.0 / 1024.0);
    for bad in [0.000_099, 0.0, -0.1, 1.0, f64::INFINITY, f64::NAN] {
        assert_refused(FloatHistogram::with_relative_error(bad), &[&format!("{bad:?}"), "0.0001"]);
    }
}
