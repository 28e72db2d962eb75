//! Each vector kernel against the scalar path, and whole histograms against a sorted copy.

use crate::ckms::{Quantiles, Targets};
use crate::kind::Kind;
use crate::layout::{Bounded, Explicit, Exponential, Float, Integer, Scale, portably, vectorised};
use crate::sample::Arithmetic;
use crate::shard::Config;
use crate::shard::bank::{AddBatch, Bank};
use crate::shard::storage::Store;
use crate::sync::LOG;
use crate::{ExponentialHistogram, Histogram};
use fastrand::Rng;

fn check_store<K: Kind, S: Store<K, K::Value>>(kind: &Config<K>, values: &[K::Value]) {
    let [mut scalar, mut portable, mut widest] = [(); 3].map(|()| Bank::<K, S>::new(kind));
    for batch in values.as_chunks::<LOG>().0 {
        scalar.add_each(kind, batch);
        portably(AddBatch { bank: &mut portable, kind, batch });
        vectorised(AddBatch { bank: &mut widest, kind, batch });
    }
    let expected = scalar.drain(kind).expect("there are samples");
    for mut actual in [portable, widest].map(|mut bank| bank.drain(kind).expect("as above")) {
        // Floats are added in another order, so their sums differ by rounding, or by saturating.
        let (min, max) = expected.stats.divided(1.0).range.unwrap_or_default();
        let most = min.abs().max(max.abs()) * values.len() as f64;
        let [ours, theirs] = [actual.sum(), expected.sum()].map(K::Value::sum_to_f64);
        if size_of_val(&actual.sum()) == size_of::<f64>() && (ours - theirs).abs() <= most * 1e-14 {
            actual.stats.sum = expected.sum();
        }
        assert_eq!(actual, expected, "{kind:?} of {values:?}");
    }
}

fn check<K: Kind>(kind: K, values: &[K::Value]) {
    let mut thresholds: Vec<_> =
        values.iter().filter_map(|value| value.accepted()).take(5).collect();
    thresholds.sort_by(|a, b| a.to_f64().total_cmp(&b.to_f64()));
    thresholds.dedup_by_key(|value| value.to_f64());
    let kind = Config { kind, thresholds: Some(thresholds.into()) };
    check_store::<K, K::Own>(&kind, values);
    check_store::<K, K::Compact>(&kind, values);
}

/// A few batches of `usual` values, with some of the `odd` ones mixed in.
fn batches<V: Copy>(rng: &mut Rng, usual: impl Fn(&mut Rng) -> V, odd: &[V]) -> Vec<V> {
    let mut values: Vec<V> = (0..LOG * rng.usize(1..8)).map(|_| usual(rng)).collect();
    for _ in 0..rng.usize(..4) {
        let at = rng.usize(..values.len());
        values[at] = odd[rng.usize(..odd.len())];
    }
    values
}

#[test]
fn integer_kernels() {
    let odd = [0, 1, (1 << 52) - 1, 1 << 52, (1 << 53) + 1, 1 << 63, u64::MAX];
    for mut rng in (0..300).map(Rng::with_seed) {
        let least = rng.u32(10..64);
        let most = rng.u32(least..64);
        // Half of the values are one less than a power of two.
        let usual = |rng: &mut Rng| {
            (rng.u64(..) | 0u64.wrapping_sub(rng.u64(..2))) >> rng.u32(least..=most)
        };
        let values = batches(&mut rng, usual, &odd);
        check(Integer::DEFAULT, &values);
        check(Integer::new(rng.u32(1..=11)).unwrap(), &values);
        check(Bounded::<4, 1024, 4>::new(), &values);
        check(Bounded::<{ 1 << 40 }, { 1 << 60 }, 16>::new(), &values);
    }
}

#[test]
fn float_kernels() {
    let odd =
        [0.0, -0.0, 5e-324, -1.0, f64::MAX, f64::MIN, f64::INFINITY, -f64::INFINITY, f64::NAN];
    for mut rng in (0..400).map(Rng::with_seed) {
        let centre = rng.f64() * 200.0 - 100.0;
        let spread = 2f64.powi(rng.i32(-18..6));
        let negatives = [0.0, 0.0, 0.3, 1.0][rng.usize(..4)];
        let usual = |rng: &mut Rng| {
            let value = (centre + spread * rng.f64()).exp2();
            let edge = Scale::MAX.lower_boundary(Scale::MAX.index_of(value).unwrap());
            let value = [value, edge, edge.next_up()][rng.usize(..3)];
            if rng.f64() < negatives { -value } else { value }
        };
        let values = batches(&mut rng, usual, &odd);
        check(Float::new([0.5, 0.01, 0.001][rng.usize(..3)]).unwrap(), &values);
        check(Exponential::DEFAULT, &values);
        check(Exponential::DEFAULT.with_zero_threshold(usual(&mut rng).abs()).unwrap(), &values);
        check(Exponential::new(rng.usize(2..3000), rng.i8(-10..=20)).unwrap(), &values);
        let mut bounds: Vec<_> =
            values.iter().copied().filter(|v| v.is_finite()).take(rng.usize(..50)).collect();
        bounds.sort_by(f64::total_cmp);
        bounds.dedup();
        check(Explicit::new(&bounds).unwrap(), &values);
        check(Quantiles { targets: Targets::new(&[(0.5, 0.01)]).unwrap(), window: None }, &values);
    }
}

/// This is the one test of whole histograms that also runs on emulated processors.
#[test]
fn histograms_agree_with_a_sorted_copy() {
    let mut rng = Rng::with_seed(1);
    let mut values: Vec<u64> = (0..10_000).map(|_| rng.u64(1..1 << 20) << rng.u32(..10)).collect();
    let integers = Histogram::new();
    let floats = ExponentialHistogram::new();
    for &value in &values {
        integers.record(value);
        floats.record(value as f64);
    }
    values.sort_unstable();
    let integers = integers.collect();
    let floats = floats.collect();
    let sum: u64 = values.iter().sum();
    assert_eq!((integers.sum(), floats.sum()), (sum.into(), sum as f64));
    assert_eq!((integers.min(), integers.max()), (values.first().copied(), values.last().copied()));
    let count = |within: &dyn Fn(u64) -> bool| values.iter().filter(|&&it| within(it)).count();
    for bucket in integers.buckets().step_by(50) {
        let expected = count(&|value| (bucket.lower()..=bucket.upper()).contains(&value));
        assert_eq!(bucket.count(), expected as u64, "{bucket:?}");
    }
    for bucket in floats.buckets() {
        let expected =
            count(&|value| bucket.lower() < value as f64 && value as f64 <= bucket.upper());
        assert_eq!(bucket.count(), expected as u64, "{bucket:?}");
    }
    assert_eq!((integers.count(), floats.count()), (10_000, 10_000));
}
