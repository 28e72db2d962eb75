use crate::common::*;
use shardmeter::{Histogram, HistogramSnapshot, Timer};
use std::time::Duration;

fn snapshot_of(sigbits: u32, values: &[u64]) -> HistogramSnapshot {
    let histogram = Histogram::with_sigbits(sigbits).unwrap();
    values.iter().for_each(|&value| histogram.record(value));
    histogram.collect()
}

fn triples(snapshot: &HistogramSnapshot) -> Vec<(u64, u64, u64)> {
    snapshot.buckets().map(|bucket| (bucket.lower(), bucket.upper(), bucket.count())).collect()
}

/// Every bucket, from the definition.
fn every_bucket(sigbits: u32) -> impl Iterator<Item = (u64, u64)> {
    let cut = (sigbits + 1..64).flat_map(move |power| {
        let width = 1u64 << (power - sigbits);
        (0..1u64 << sigbits)
            .map(move |step| (1 << power) + step * width)
            .map(move |at| (at, at + (width - 1)))
    });
    (0..2 << sigbits).map(|value| (value, value)).chain(cut)
}

#[test]
fn both_edges_of_every_bucket() {
    check_both_edges(1..=14);
}

#[test]
#[ignore = "slow without optimisation"]
fn both_edges_of_every_bucket_at_the_finest_precisions() {
    check_both_edges(15..=18);
}

/// Rising values take the slow path, and the second round, inside min and max, the fast one.
fn check_both_edges(precisions: std::ops::RangeInclusive<u32>) {
    for sigbits in precisions {
        let histogram = Histogram::with_sigbits(sigbits).unwrap();
        let mut buckets = every_bucket(sigbits).peekable();
        while buckets.peek().is_some() {
            let run: Vec<_> = buckets.by_ref().take(1 << 18).collect();
            let edges: Vec<u64> = run.iter().flat_map(|&(lower, upper)| [lower, upper]).collect();
            // The finest precisions have millions of buckets: there the slow path gets the ends.
            let slow = if sigbits <= 12 { &edges[..] } else { &[edges[0], edges[edges.len() - 1]] };
            histogram.record_slice(slow);
            histogram.record_slice(&edges);
            let snapshot = histogram.collect();
            let expected = run.iter().enumerate().map(|(at, &(lower, upper))| {
                let end = u64::from(at == 0) + u64::from(at + 1 == run.len());
                (lower, upper, if sigbits <= 12 { 4 } else { 2 + end })
            });
            assert!(
                snapshot.buckets().map(|b| (b.lower(), b.upper(), b.count())).eq(expected),
                "{sigbits}"
            );
        }
    }
    assert_eq!(every_bucket(7).last().unwrap().1, u64::MAX);
}

#[test]
fn queries_agree_with_a_sorted_copy() {
    for_seeds(200, |rng| {
        let (values, sigbits) = (integers(rng), rng.u32(1..=12));
        let (snapshot, sorted, n) = (snapshot_of(sigbits, &values), sorted(&values), values.len());
        assert_eq!(snapshot.sum(), values.iter().map(|&value| u128::from(value)).sum());
        assert_eq!((snapshot.min(), snapshot.max()), (Some(sorted[0]), Some(sorted[n - 1])));

        let mut parts = PARTS;
        rng.shuffle(&mut parts);
        for (parts, estimate) in parts.into_iter().zip(snapshot.quantiles(&parts.map(q))) {
            let (truth, bucket) =
                (exact(&sorted, parts), snapshot.quantile_bucket(q(parts)).unwrap());
            assert_eq!(estimate, snapshot.quantile(q(parts)));
            let inside = bucket.lower()..=bucket.upper();
            assert!(inside.contains(&truth) && inside.contains(&estimate.unwrap()));
            assert!(estimate.unwrap().abs_diff(truth) <= truth >> sigbits);
            let at_or_below = sorted.partition_point(|&value| value <= bucket.upper());
            assert_eq!(
                snapshot.fraction_at_or_below(bucket.upper()),
                Some(at_or_below as f64 / n as f64)
            );
        }

        let mean = values.iter().map(|&value| value as f64).sum::<f64>() / n as f64;
        let moment =
            |about: f64| values.iter().map(|&v| (v as f64 - about).powi(2)).sum::<f64>() / n as f64;
        assert_near(snapshot.mean().unwrap(), mean, 1e-12);
        // Moving each sample by a share of itself moves the deviation by that share of their RMS.
        let allowed = moment(0.0).sqrt() / f64::from(1 << sigbits);
        assert!((snapshot.std_dev().unwrap() - moment(mean).sqrt()).abs() <= allowed);
    });
}

#[test]
fn rank_is_guarded_against_rounding() {
    let snapshot = snapshot_of(7, &(1..=100).collect::<Vec<_>>());
    for percent in 1..=100u32 {
        assert_eq!(snapshot.quantile(f64::from(percent) / 100.0), Some(percent.into()));
        assert_eq!(snapshot.quantile(f64::from(percent) * 0.01), Some(percent.into()));
    }
    assert_eq!(snapshot.quantiles(&[0.070_001, 5e-324]), [Some(8), Some(1)]);
    assert_eq!(snapshot.std_dev().map(|sigma| (sigma * sigma * 12.0).round()), Some(9999.0));

    let histogram = Histogram::new();
    histogram.record_n(1, 1 << 60);
    histogram.record_n(9, 1 << 60);
    assert_eq!(histogram.snapshot().quantile(0.5), Some(1));
    histogram.record(9);
    assert_eq!(histogram.snapshot().quantile(0.5), Some(9));
}

#[test]
fn fraction_is_interpolated_inside_a_bucket() {
    let snapshot = snapshot_of(1, &[64, 70, 80, 95]);
    let fractions =
        [63, 71, 95, u64::MAX].map(|value| snapshot.fraction_at_or_below(value).unwrap());
    assert_eq!(fractions, [0.0, 0.25, 1.0, 1.0]);
    assert_eq!(snapshot_of(1, &[]).fraction_at_or_below(1), None);
}

#[test]
fn merging_equals_recording_at_the_coarser_precision() {
    for_seeds(100, |rng| {
        let (a, b, bits) = (integers(rng), integers(rng), [rng.u32(1..=12), rng.u32(1..=12)]);
        let mut merged = snapshot_of(1, &[]);
        for part in [snapshot_of(bits[0], &a), snapshot_of(1, &[]), snapshot_of(bits[1], &b)] {
            merged.merge(&part).unwrap();
        }
        assert_eq!(merged, snapshot_of(bits[0].min(bits[1]), &[a, b].concat()));
    });
}

#[test]
fn sums_carry_and_saturate() {
    let below_f64_limit = (1 << 53) - 1;
    assert_eq!(
        snapshot_of(7, &[below_f64_limit; 10_000]).sum(),
        u128::from(below_f64_limit) * 10_000
    );
    let histogram = Histogram::new();
    (0..2).for_each(|_| histogram.record_n(u64::MAX, u64::MAX));
    let mut snapshot = histogram.collect();
    snapshot.merge(&snapshot.clone()).unwrap();
    assert_eq!((snapshot.sum(), snapshot.quantile(0.5)), (u128::MAX, Some(u64::MAX)));
}

#[test]
fn precision_in_bits_and_digits() {
    let bits: Vec<_> =
        (1..=6).map(|digits| Histogram::with_digits(digits).unwrap().sigbits()).collect();
    assert_eq!(bits, [1, 5, 8, 11, 15, 18]);
    for bits in 1..=18 {
        let digits = (1.0 + f64::from(bits - 1) * 2f64.log10()) as u32;
        assert_eq!(Histogram::with_sigbits(bits).unwrap().digits(), digits);
    }
    assert_eq!(Histogram::default().collect().sigbits(), 7);
    assert_refused(Histogram::with_sigbits(0), &["sigbits 0", "1..=18"]);
    assert_refused(Histogram::with_sigbits(19), &["sigbits 19", "1..=18"]);
    assert_refused(Histogram::with_digits(0), &["digits 0", "1..=6"]);
    assert_refused(Histogram::with_digits(7), &["digits 7", "1..=6"]);
}

#[test]
fn imported_range_is_spread_in_proportion() {
    let histogram = Histogram::with_sigbits(1).unwrap();
    histogram.import_range(10, 23, 140).unwrap();
    let snapshot = histogram.collect();
    assert_eq!(triples(&snapshot), [(8, 11, 20), (12, 15, 40), (16, 23, 80)]);
    assert_eq!(
        (snapshot.min(), snapshot.max(), snapshot.sum()),
        (Some(10), Some(19), 200 + 520 + 1520)
    );
    assert_refused(histogram.import_range(2, 1, 1), &["2..=1"]);

    histogram.import_range(0, u64::MAX, u64::MAX).unwrap();
    assert_eq!(
        triples(&histogram.collect()).iter().map(|b| u128::from(b.2)).sum::<u128>(),
        u64::MAX.into()
    );
    for_seeds(100, |rng| {
        let ends = sorted(&[rng.u64(..) >> rng.u32(..64), rng.u64(..) >> rng.u32(..64)]);
        let (histogram, count) = (Histogram::with_sigbits(4).unwrap(), rng.u64(..1 << 30));
        histogram.import_range(ends[0], ends[1], count).unwrap();
        let snapshot = histogram.collect();
        assert_eq!(snapshot.count(), count);
        for (lower, upper, placed) in triples(&snapshot) {
            let overlap = (upper.min(ends[1]) - lower.max(ends[0])) as f64 + 1.0;
            let fair = count as f64 * overlap / ((ends[1] - ends[0]) as f64 + 1.0);
            assert!((placed as f64 - fair).abs() <= 1.0);
        }
    });
}

#[test]
fn durations_are_saturating_nanoseconds() {
    let histogram = Histogram::new();
    histogram.record_duration(Duration::from_micros(3));
    histogram.recorder().record_duration(Duration::MAX);
    let snapshot = histogram.collect();
    assert_eq!((snapshot.min(), snapshot.max()), (Some(3_000), Some(u64::MAX)));

    histogram.timer().discard();
    let timer = Timer::start(histogram.clone());
    std::thread::sleep(Duration::from_millis(2));
    let elapsed = std::thread::spawn(move || timer.stop()).join().unwrap();
    assert!(elapsed >= Duration::from_millis(2));
    assert_eq!(histogram.collect().sum(), elapsed.as_nanos());
    drop(histogram.recorder().timer());
    assert_eq!(histogram.collect().count(), 1);
}

#[test]
fn timer_agrees_with_the_system_clock() {
    let (histogram, outer) = (Histogram::new(), std::time::Instant::now());
    let timer = histogram.timer();
    let inner = std::time::Instant::now();
    std::thread::sleep(Duration::from_millis(20));
    let (least, timed, most) = (inner.elapsed(), timer.stop(), outer.elapsed());
    // A calibrated counter may run a little fast or slow.
    assert!((least.mul_f64(0.99)..=most.mul_f64(1.01)).contains(&timed), "{least:?} {timed:?}");
}

#[test]
fn conversion_to_exponential_keeps_its_stated_error() {
    for_seeds(100, |rng| {
        let (values, sigbits, scale) = (integers(rng), rng.u32(1..=10), rng.i8(-3..=10));
        let source = snapshot_of(sigbits, &values);
        let converted = source.to_exponential(scale).unwrap();
        assert_eq!((converted.scale(), converted.count()), (scale, source.count()));
        assert_eq!(
            (converted.sum(), converted.max()),
            (source.sum() as f64, source.max().map(|max| max as f64))
        );
        assert_eq!(converted.min(), source.min().map(|min| min as f64));
        let (own, added) = (0.5f64.powi(sigbits as i32), crate::exponential::relative_error(scale));
        for parts in PARTS {
            let truth = exact(&sorted(&values), parts) as f64;
            assert_near(converted.quantile(q(parts)).unwrap(), truth, own + added + own * added);
        }
    });
    assert_refused(snapshot_of(7, &[1, 1 << 40]).to_exponential(20), &["scale 20", "at most 14"]);
}
