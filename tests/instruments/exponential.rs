use crate::common::*;
use num_bigint::BigUint;
use shardmeter::{ExponentialBuckets, ExponentialHistogram, ExponentialSnapshot, Scale};

pub fn relative_error(scale: i8) -> f64 {
    let base = (-f64::from(scale)).exp2().exp2();
    (base - 1.0) / (base + 1.0) * (1.0 + 1e-9)
}

fn index(scale: i8, value: f64) -> i32 {
    Scale::new(scale).unwrap().index_of(value).unwrap()
}

/// The index by its definition: the `i` with `2^i < value^(2^scale) <= 2^(i + 1)`. `precision`
/// is how many leading bits of the power to keep, where all would be too many.
fn true_index(scale: i8, value: f64, precision: u64) -> i32 {
    let mut power = BigUint::from(value.to_bits() & ((1 << 52) - 1) | 1 << 52);
    let mut exponent = (value.to_bits() >> 52) as i64 - 1075;
    for _ in 0..scale.max(0) {
        power = &power * &power;
        let cut = power.bits().saturating_sub(precision);
        (power, exponent) = (power >> cut, exponent * 2 + cut as i64);
    }
    (((power - 1u8).bits() as i64 - 1 + exponent) >> -scale.min(0)) as i32
}

#[test]
fn mapping_is_exact_on_both_sides_of_every_edge() {
    // The edges of lower scales are among those of scale 10, and other octaves differ only in
    // their exponent.
    for step in 0..=1024 {
        let edge = Scale::new(10).unwrap().lower_boundary(step);
        for (value, expected) in [(edge, step - 1), (edge.next_up(), step)] {
            assert_eq!(true_index(10, value, u64::MAX), expected);
            for octave in [-1021, -3, 0, 1, 1021] {
                for scale in -10..=10 {
                    let expected = (expected + octave * 1024) >> (10 - scale);
                    assert_eq!(index(scale, value * 2f64.powi(octave)), expected);
                }
            }
        }
    }
}

#[test]
fn high_scales_are_monotonic_and_exact_away_from_edges() {
    for_seeds(3000, |rng| {
        let (scale, value) = (rng.i8(-10..=20), f64::from_bits(rng.u64(2 << 52..2046 << 52)));
        let at = index(scale, value);
        assert_eq!(at, true_index(scale, value, 256));
        let edge = Scale::new(scale).unwrap().lower_boundary(at);
        assert!(edge < value && value <= Scale::new(scale).unwrap().lower_boundary(at + 1));
        for ulps in (-4..=4).filter(|_| edge > 4.0 * f64::MIN_POSITIVE) {
            let near = f64::from_bits(edge.to_bits().wrapping_add_signed(ulps));
            assert_eq!(index(scale, near), if ulps > 0 { at } else { at - 1 });
            let off = (index(scale, near) - true_index(scale, near, 256)).abs();
            assert!(off <= i32::from(scale > 10 && ulps.abs() <= 2));
        }
    });
}

#[test]
fn powers_of_two_and_the_ends_of_the_range() {
    for scale in 0..=20 {
        for power in -1022..=1023 {
            let value = 2f64.powi(power);
            assert_eq!(
                [index(scale, value), index(scale, value.next_up())],
                [(power << scale) - 1, power << scale]
            );
        }
        assert_eq!(index(scale, -5e-324), index(scale, f64::MIN_POSITIVE));
        assert_eq!(index(scale, f64::MAX), (1024 << scale) - 1);
    }
    assert_eq!([0.0, f64::NAN, f64::INFINITY].map(|value| Scale::MAX.index_of(value)), [None; 3]);
    assert_eq!([i32::MIN, i32::MAX].map(|index| Scale::MIN.lower_boundary(index)), [0.0, f64::MAX]);

    let edge = snapshot_of(160, 3, &[2f64.powi(100), 2f64.powi(100).next_up()]);
    assert_eq!((edge.positive().offset(), edge.positive().counts()), (799, &[1, 1][..]));
    let all = snapshot_of(2, 20, &[5e-324, 1e-320, f64::MAX, -1.0, f64::MIN]);
    assert_eq!(
        (all.scale(), all.positive().counts(), all.negative().counts()),
        (-10, &[2, 1][..], &[1, 1][..])
    );
}

fn snapshot_of(max_size: usize, max_scale: i8, values: &[f64]) -> ExponentialSnapshot {
    let histogram = ExponentialHistogram::with_limits(max_size, max_scale).unwrap();
    histogram.record_slice(values);
    histogram.collect()
}

fn side(buckets: &ExponentialBuckets) -> (i32, Vec<u64>) {
    (buckets.offset(), buckets.counts().to_vec())
}

type Shape = (i8, u64, [(i32, Vec<u64>); 2]);

fn shape(snapshot: &ExponentialSnapshot) -> Shape {
    (
        snapshot.scale(),
        snapshot.zero_count(),
        [side(snapshot.positive()), side(snapshot.negative())],
    )
}

/// Tries each scale from the top.
fn expected_shape(max_size: usize, max_scale: i8, values: &[f64]) -> Shape {
    let side = |scale: i8, sign: f64| {
        let indexes: Vec<_> =
            values.iter().filter(|&v| v * sign > 0.0).map(|&v| index(scale, v)).collect();
        let Some((&first, &last)) = indexes.iter().min().zip(indexes.iter().max()) else {
            return Some((0, vec![]));
        };
        (((last - first) as usize) < max_size).then(|| {
            let mut counts = vec![0; (last - first) as usize + 1];
            indexes.iter().for_each(|index| counts[(index - first) as usize] += 1);
            (first, counts)
        })
    };
    let zeros = values.iter().filter(|&&value| value == 0.0).count() as u64;
    (-10..=max_scale).rev().find_map(|s| Some((s, zeros, [side(s, 1.0)?, side(s, -1.0)?]))).unwrap()
}

#[test]
fn any_split_and_order_gives_the_highest_scale_that_fits() {
    for_seeds(200, |rng| {
        let (max_size, max_scale) = ([2, 3, 16, 17, 160, 5000][rng.usize(..6)], rng.i8(-2..=20));
        let (values, histogram) =
            (floats(rng), ExponentialHistogram::with_limits(max_size, max_scale).unwrap());
        let mut shards: Vec<_> = (0..rng.usize(1..5)).map(|_| histogram.recorder()).collect();
        let mut intervals = Vec::new();
        for run in values.chunks(rng.usize(1..600)) {
            run.iter().for_each(|&value| rng.choice(&mut shards).unwrap().record(value));
            intervals.push(histogram.collect());
            assert_eq!(shape(intervals.last().unwrap()), expected_shape(max_size, max_scale, run));
        }
        rng.shuffle(&mut intervals);
        let mut merged = histogram.collect();
        intervals.iter().for_each(|interval| merged.merge(interval).unwrap());
        assert_eq!(shape(&merged), expected_shape(max_size, max_scale, &values));

        let sorted = sorted(&values);
        for parts in PARTS {
            assert_near(
                merged.quantile(q(parts)).unwrap(),
                exact(&sorted, parts),
                relative_error(merged.scale()),
            );
        }
        let lower = rng.i8(-10..=20);
        merged.downscale_to(lower).unwrap();
        assert_eq!(shape(&merged), expected_shape(max_size, max_scale.min(lower), &values));
    });
}

#[test]
fn scale_when_empty_single_and_after_a_collection() {
    let histogram = ExponentialHistogram::new();
    assert_eq!(histogram.collect().scale(), 0);
    for _ in 0..3 {
        histogram.record_slice(&[1e-9, 1e9]);
        assert_eq!(histogram.collect().scale(), 1);
        histogram.record_slice(&[1.5, -1.5, 1.5, -1.5]);
        assert_eq!(shape(&histogram.collect()), expected_shape(160, 20, &[1.5, -1.5, 1.5, -1.5]));
        histogram.record(1.5);
        assert_eq!(histogram.collect().scale(), 20);
    }
    let signs = snapshot_of(160, 0, &[-4.0, -1.0, 0.0, -0.0, 2.0]);
    assert_eq!(shape(&signs), (0, 2, [(0, vec![1]), (-1, vec![1, 0, 1])]));
    let buckets: Vec<_> = signs.buckets().map(|b| (b.lower(), b.upper())).collect();
    assert_eq!(buckets, [(-4.0, -2.0), (-1.0, -0.5), (0.0, 0.0), (1.0, 2.0)]);
}

#[test]
fn merging_takes_the_stricter_limits() {
    let (mut wide, narrow) = (snapshot_of(160, 20, &[1.0, 9.0]), snapshot_of(4, 5, &[3.0]));
    wide.merge(&narrow).unwrap();
    assert_eq!(wide, snapshot_of(4, 5, &[1.0, 9.0, 3.0]));
}

#[test]
fn configuration() {
    assert_refused(ExponentialHistogram::with_limits(1, 0), &["max_size 1", "2..="]);
    assert_refused(ExponentialHistogram::with_limits(usize::MAX, 0), &["max_size"]);
    assert_refused(ExponentialHistogram::with_limits(2, 21), &["21", "-10..=20"]);
    assert_refused(snapshot_of(2, 0, &[1.0]).downscale_to(-11), &["-11", "-10..=20"]);
}
