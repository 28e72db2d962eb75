//! Making up for coordinated omission.

use super::{Histogram, Recorder};
use crate::kind::Integer;
use crate::layout::Grid;
use crate::shard::Config;

impl Histogram {
    /// Records `value`, and corrects for coordinated omission.
    ///
    /// A load generator that waited `value` for a response did not send the requests that were due in
    /// the meantime. This also records those: `value - expected_interval`, `value - 2 *
    /// expected_interval`, and so on down to `expected_interval`. With an interval of zero, it records
    /// only `value`.
    ///
    /// ```
    /// let millis = shardmeter::Histogram::new();
    /// millis.record_corrected(45, 10); // 45, 35, 25 and 15.
    /// let snapshot = millis.collect();
    /// assert_eq!((snapshot.count(), snapshot.sum()), (4, 120));
    /// ```
    ///
    /// The counts are the same as HdrHistogram's, and the sum, minimum and maximum are exact. The cost
    /// depends on the number of buckets that are covered, not on the number of samples. A collection
    /// that runs during the call may take some of the samples, and leave the rest for the next one.
    #[inline]
    pub fn record_corrected(&self, value: u64, expected_interval: u64) {
        self.record(value);
        if value / 2 >= expected_interval {
            for_missed(self.config(), value, expected_interval, &mut |value, n| {
                self.record_n(value, n)
            });
        }
    }
}

impl Recorder<Integer> {
    /// The same as [`Histogram::record_corrected`].
    #[inline]
    pub fn record_corrected(&mut self, value: u64, expected_interval: u64) {
        self.record(value);
        if value / 2 >= expected_interval {
            let config = self.config().clone();
            for_missed(&config, value, expected_interval, &mut |value, n| self.record_n(value, n));
        }
    }
}

/// Records the samples that a stall has hidden, as a few weighted values for each bucket. These
/// values have the same count, sum, minimum and maximum as the hidden samples, and the same number
/// at or below every threshold.
fn for_missed(
    config: &Config<Integer>,
    value: u64,
    interval: u64,
    record: &mut dyn FnMut(u64, u64),
) {
    let thresholds = config.thresholds.as_deref().unwrap_or_default();
    let mut greatest = value - interval;
    while interval > 0 && greatest >= interval {
        let passed = thresholds[..thresholds.partition_point(|&at| at < greatest)].last();
        let floor = config.bounds(config.key(greatest)).0.max(passed.map_or(0, |at| at + 1));
        let steps = (greatest - floor.max(interval)) / interval;
        let least = greatest - steps * interval;
        record(greatest, 1);
        if steps > 0 {
            // If the midpoint is not a whole number, an even number of values lies between the
            // ends. Half of them are then rounded up.
            let between = steps - 1;
            let middle = least.midpoint(greatest);
            let above = between / 2 * ((greatest - least) % 2);
            for (value, weight) in [(middle + 1, above), (middle, between - above), (least, 1)] {
                record(value, weight);
            }
        }
        greatest = least - interval;
    }
}
