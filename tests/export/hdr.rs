use crate::common::*;
use shardmeter::{Histogram, HistogramSnapshot};

type Hdr = hdrhistogram::Histogram<u64>;

#[test]
fn matching_precisions_convert_slot_for_bucket() {
    for_seeds(30, |rng| {
        let (digits, sigbits) = [(1, 4), (2, 7), (3, 10)][rng.usize(..3)];
        let (values, ours) = (
            [integers(rng), vec![0, u64::MAX]].concat(),
            Histogram::with_sigbits(sigbits).unwrap(),
        );
        let mut theirs = Hdr::new(digits).unwrap();
        ours.record_slice(&values);
        values.iter().for_each(|&value| theirs.record(value).unwrap());
        let ours = ours.collect();
        assert_eq!(Hdr::try_from(&ours).unwrap(), theirs);
        assert!(HistogramSnapshot::try_from(&theirs).unwrap().buckets().eq(ours.buckets()));
    });
}

#[test]
fn other_precisions_keep_the_count_and_their_error() {
    for sigbits in [1, 5, 18] {
        let histogram = Histogram::with_sigbits(sigbits).unwrap();
        assert!(Hdr::try_from(&histogram.collect()).unwrap().is_empty());
        (1..=1000).for_each(|step| histogram.record(step * 1000));
        let hdr = Hdr::try_from(&histogram.collect()).unwrap();
        assert_eq!(hdr.len(), 1000);
        assert_near(
            hdr.value_at_quantile(0.5) as f64,
            500_000.0,
            0.5f64.powi(sigbits.min(17) as i32),
        );
    }
    let mut coarse = hdrhistogram::Histogram::<u16>::new_with_bounds(64, 1 << 20, 0).unwrap();
    coarse.record_n(70, 9).unwrap();
    let snapshot = HistogramSnapshot::try_from(&coarse).unwrap();
    assert!(
        snapshot.count() == 9 && snapshot.buckets().all(|b| b.lower() >= 64 && b.upper() < 128)
    );
}
