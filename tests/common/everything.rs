//! A registry with every kind of instrument, and a way to compare its reports.

use fastrand::Rng;
use shardmeter::*;

pub type Sizes = BoundedHistogram<128, 1024, 4>;

/// It gets so few different values that its quantiles are exact.
fn summary() -> Result<Summary, Error> {
    Summary::new(&[(0.5, 0.05), (0.99, 0.001)])
}

declare! {
    pub struct Everything {
        /// Jobs.
        pub jobs: Family<Counter, 2> = Family::new(["op", "zone"], Counter::new).with_limit(5),
        /// Work.
        #[unit(Unit::Custom("joules"))]
        pub work: FloatCounter,
        /// Heat.
        pub heat: Family<Gauge, 1> = Family::new(["op"], Gauge::new),
        /// Offset.
        pub offset: IntGauge,
        /// Requests in flight.
        #[unit(Unit::Custom("{request}"))]
        pub active: UpDownCounter,
        /// Latency.
        #[unit(Unit::Nanoseconds)]
        pub latency: Family<Histogram, 1> = Family::try_new(["op"], || Histogram::new().with_thresholds(&[500]))?,
        /// Sizes.
        #[unit(Unit::Bytes)]
        pub sizes: Family<Sizes, 1> = Family::new(["op"], Sizes::new),
        /// Scores.
        pub scores: FloatHistogram,
        /// Drift.
        pub drift: ExponentialHistogram,
        /// Waits.
        pub waits: ExplicitHistogram = ExplicitHistogram::new(&[1.0, 50.0])?,
        /// Depths.
        pub depths: Summary = summary()?,
    }
}

impl Everything {
    /// Writes to a few of the instruments. All floats are whole numbers, so sums do not depend on their order.
    pub fn write(&self, rng: &mut Rng) {
        for _ in 0..rng.usize(..30) {
            let op = ["get", "put", "", "a \"b\"\né"][rng.usize(..4)];
            let value = rng.u64(..) >> rng.u32(44..64);
            let small = f64::from(rng.i8(-50..50));
            match rng.u8(..11) {
                0 => self.jobs.get([op, ["east", "west"][rng.usize(..2)]]).add(value),
                1 => self.work.add(small.abs()),
                2 => self.heat.get([op]).set([small, f64::INFINITY, f64::NAN][rng.usize(..3)]),
                3 => self.offset.set(rng.i64(..)),
                4 => self.active.add(small as i64),
                5 => self.latency.get([op]).record(value),
                6 => self.sizes.get([op]).record(value),
                7 => self.scores.record(if rng.u8(..9) == 0 { f64::NAN } else { small }),
                8 => self.drift.record(value as f64 * small),
                9 => self.waits.record(small),
                _ => self.depths.record(small),
            }
        }
    }
}

/// The labels and the value of each series, as text that is equal if they are.
pub fn contents(report: &Report) -> Vec<String> {
    let mut rows = Vec::new();
    for metric in report.metrics() {
        for series in metric.series() {
            let mut labels: Vec<_> = series.labels().collect();
            labels.sort();
            let value = match series.value() {
                Value::Histogram(view) => {
                    let buckets: Vec<_> = view.buckets().collect();
                    let thresholds =
                        series.get::<Histogram>().map(|it| Vec::from_iter(it.thresholds()));
                    let stats = (view.count(), view.sum(), view.min(), view.max(), view.rejected());
                    format!("{stats:?} {buckets:?} {thresholds:?}")
                }
                Value::Summary(summary) => format!("{summary} {}", summary.sum()),
                number => format!("{number:?}"),
            };
            rows.push(format!("{} {:?} {labels:?} {value}", metric.name(), metric.unit()));
        }
    }
    rows
}
