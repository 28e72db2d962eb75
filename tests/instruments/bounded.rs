use crate::common::*;
use shardmeter::BoundedHistogram;

type Small = BoundedHistogram<128, 1024, 4>;

#[test]
fn layout_of_the_reference_example() {
    const STARTS: [u64; 13] = [128, 160, 192, 224, 256, 320, 384, 448, 512, 640, 768, 896, 1024];
    const FIFTH: usize = Small::bucket_index(330);
    const SIXTH: Option<(u64, u64)> = Small::bucket_limits(6);
    assert_eq!((Small::BUCKET_COUNT, FIFTH, SIXTH), (13, 5, Some((384, 447))));
    assert_eq!((Small::SCHEMA, Small::FIRST_NATIVE_INDEX), (2, 29));
    assert_eq!(
        (Small::bucket_limits(12), Small::bucket_limits(13)),
        (Some((1024, u64::MAX)), None)
    );

    let histogram = Small::new();
    for value in (0..2000).chain([u64::MAX]) {
        let index = STARTS.iter().rposition(|&start| start <= value).unwrap_or(0);
        assert_eq!(
            (Small::bucket_index(value), Small::bucket_limits(index).unwrap().0),
            (index, STARTS[index])
        );
        histogram.record(value);
    }
    let snapshot = histogram.collect();
    let counts = [0, 1, 11, 12, 13].map(|index| snapshot.count_at(index));
    assert_eq!(counts, [Some(160), Some(32), Some(128), Some(977), None]);
    assert_eq!((snapshot.min(), snapshot.max()), (Some(0), Some(u64::MAX)));
}

#[test]
fn extreme_parameters_have_adjoining_buckets() {
    fn check<const MIN: u64, const MAX: u64, const PRECISION: u64>() {
        let mut next = Some(MIN);
        for index in 0..(MAX / MIN).ilog2() as usize * PRECISION as usize + 1 {
            let (lower, upper) =
                BoundedHistogram::<MIN, MAX, PRECISION>::bucket_limits(index).unwrap();
            assert_eq!(Some(lower), next);
            assert_eq!(
                [lower, upper].map(BoundedHistogram::<MIN, MAX, PRECISION>::bucket_index),
                [index; 2]
            );
            next = upper.checked_add(1);
        }
        assert_eq!(next, None);
    }
    check::<1, 2, 1>();
    check::<1, { 1 << 63 }, 1>();
    check::<256, { 1 << 63 }, 256>();
}

#[test]
fn quantiles_lie_in_the_right_bucket() {
    type Wide = BoundedHistogram<16, { 1 << 40 }, 8>;
    for_seeds(100, |rng| {
        let (values, histogram) = (integers(rng), Wide::new());
        histogram.record_slice(&values);
        let (snapshot, sorted) = (histogram.collect(), sorted(&values));
        for parts in PARTS {
            let estimate = snapshot.quantile(q(parts)).unwrap();
            assert_eq!(Wide::bucket_index(estimate), Wide::bucket_index(exact(&sorted, parts)));
            assert!((sorted[0]..=sorted[sorted.len() - 1]).contains(&estimate));
        }
    });
}

#[test]
fn decay_keeps_the_snapshot_coherent() {
    let histogram = Small::new();
    [(5, 1), (200, 100), (330, 100), (5000, 1)]
        .into_iter()
        .for_each(|(v, n)| histogram.record_n(v, n));
    let mut snapshot = histogram.collect();
    let before = snapshot.clone();
    for bad in [-1.0, f64::NAN, f64::INFINITY] {
        assert_refused(snapshot.multiply(bad), &["factor"]);
    }
    assert_eq!(snapshot, before);

    snapshot.multiply(0.29).unwrap();
    assert_eq!(
        (snapshot.count(), snapshot.count_at(2), snapshot.count_at(0)),
        (58, Some(29), Some(0))
    );
    assert_eq!(
        (snapshot.min(), snapshot.max(), snapshot.sum()),
        (Some(192), Some(383), 58_005 * 58 / 202)
    );
    let mut huge = snapshot.clone();
    huge.multiply(1e300).unwrap();
    assert_eq!(huge.count(), u64::MAX);
    (0..5).for_each(|_| snapshot.multiply(0.5).unwrap());
    assert_eq!(snapshot, histogram.collect());
}
