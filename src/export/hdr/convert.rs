//! Conversions to and from the `hdrhistogram` crate.

use crate::{Error, Histogram, HistogramSnapshot};

/// The significant bits for 0 to 5 of HdrHistogram's digits. Zero digits would be 0 bits, but we
/// need at least 1.
const SIGBITS: [u32; 6] = [1, 4, 7, 10, 14, 17];

/// Keeps the precision of the source, so each of its buckets becomes one of ours. Below the source's
/// lowest discernible value its buckets are wider, and their samples are spread as by
/// [`Histogram::import_range`].
///
/// HdrHistogram keeps no sum, minimum or maximum, so they are computed from the midpoints of its
/// buckets.
///
/// ```
/// use shardmeter::HistogramSnapshot;
///
/// let mut hdr = hdrhistogram::Histogram::<u64>::new(2).unwrap();
/// hdr.record_n(100, 3).unwrap();
/// let snapshot = HistogramSnapshot::try_from(&hdr)?;
/// assert_eq!((snapshot.sigbits(), snapshot.sum()), (7, 300));
/// assert_eq!(hdrhistogram::Histogram::<u64>::try_from(&snapshot)?, hdr);
/// # Ok::<(), shardmeter::Error>(())
/// ```
impl<T: hdrhistogram::Counter> TryFrom<&hdrhistogram::Histogram<T>> for HistogramSnapshot {
    type Error = Error;

    fn try_from(source: &hdrhistogram::Histogram<T>) -> Result<Self, Error> {
        let sigbits = SIGBITS.get(usize::from(source.sigfig()));
        let sigbits = sigbits.ok_or_else(|| Error::invalid("digits", source.sigfig(), "0..=5"))?;
        let histogram = Histogram::with_sigbits(*sigbits)?;
        for slot in source.iter_recorded() {
            let value = slot.value_iterated_to();
            let count = slot.count_at_value().as_u64();
            histogram.import_range(source.lowest_equivalent(value), value, count)?;
        }
        Ok(histogram.collect())
    }
}

/// Uses the fewest digits that are at least as precise, or 5 digits for 18 bits. With 4, 7, 10, 14 or
/// 17 bits, each of our buckets becomes exactly one of theirs.
///
/// The minimum and maximum are recorded as they are, and every other sample at the midpoint of its
/// bucket. The exact sum is lost.
impl TryFrom<&HistogramSnapshot> for hdrhistogram::Histogram<u64> {
    type Error = Error;

    fn try_from(source: &HistogramSnapshot) -> Result<Self, Error> {
        to_hdr(source, u64::MAX)
    }
}

/// Converts a snapshot, and records a sample above `highest` as that value.
pub(super) fn to_hdr(
    source: &HistogramSnapshot,
    highest: u64,
) -> Result<hdrhistogram::Histogram<u64>, Error> {
    let digits = (1..5).find(|&digits| SIGBITS[digits] >= source.sigbits()).unwrap_or(5);
    let (min, max) = source.stats.range.unwrap_or_default();
    let refused = |cause: &dyn std::error::Error| Error::export(format!("HdrHistogram: {cause}"));
    let mut target = hdrhistogram::Histogram::new_with_max(max.clamp(2, highest), digits as u8)
        .map_err(|e| refused(&e))?;
    target.auto(true);
    for bucket in source.buckets() {
        let lower = bucket.lower().max(min);
        let upper = bucket.upper().min(max);
        let at_min = u64::from(lower == min);
        let at_max = u64::from(upper == max && bucket.count() > at_min);
        let rest = (lower.midpoint(upper), bucket.count() - at_min - at_max);
        for (value, count) in
            [(min, at_min), rest, (max, at_max)].into_iter().filter(|part| part.1 > 0)
        {
            target.record_n(value.min(highest), count).map_err(|e| refused(&e))?;
        }
    }
    Ok(target)
}
