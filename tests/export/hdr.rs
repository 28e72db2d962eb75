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

#[test]
fn correction_and_percentile_text_are_hdrhistograms() {
    for_seeds(30, |rng| {
        let (ours, mut theirs) =
            (Histogram::new(), hdrhistogram::Histogram::<u64>::new(2).unwrap());
        // With a count that neither 2 nor 5 divides, no bucket ends exactly at a percentile, where
        // rounding would decide.
        let least = rng.u64(1..5_000);
        while theirs.len() < least || theirs.len() % 2 == 0 || theirs.len() % 5 == 0 {
            let value = rng.u64(..1 << 30) >> rng.u32(..20);
            ours.record_corrected(value, 1 << 22);
            theirs.record_correct(value, 1 << 22).unwrap();
        }
        let snapshot = ours.collect();
        assert_eq!(hdrhistogram::Histogram::<u64>::try_from(&snapshot).unwrap(), theirs);

        let text = snapshot.hdr_percentiles(1e3).to_string();
        let lines: Vec<_> = text.lines().collect();
        assert_eq!(lines[..2], ["       Value     Percentile TotalCount 1/(1-Percentile)", ""]);
        let (rows, footer) = lines[2..].split_at(lines.len() - 5);
        assert!(footer.iter().all(|line| line.starts_with("#[")));
        assert_eq!(rows.len(), theirs.iter_quantiles(5).count());
        let mut seen = 0;
        for (row, step) in rows.iter().zip(theirs.iter_quantiles(5)) {
            seen += step.count_since_last_iteration();
            let value = step.value_iterated_to().min(snapshot.max().unwrap()) as f64 / 1e3;
            let cells: Vec<f64> =
                row.split_whitespace().map(|cell| cell.parse().unwrap()).collect();
            assert!((cells[1] - step.quantile_iterated_to()).abs() < 1e-12, "{row}");
            assert_eq!((cells[0], cells[2]), (value, seen as f64));
        }
    });
}
