use crate::{bounds, label_value, pick, scrape, some, value};
use fastrand::Rng;
use prometheus::core::{MetricVec, MetricVecBuilder};
use prometheus::{
    CounterVec, GaugeVec, HistogramOpts, HistogramVec, IntCounterVec, IntGaugeVec, Opts,
};
use shardmeter::export::prometheus::Endpoint;
use shardmeter::*;
use shardmeter_interop::common::for_seeds;
use std::cell::RefCell;

/// Pairs of these collide on a default registry.
const NAMES: &[&str] = &[
    "jobs",
    "Jobs",
    "jobs_total",
    "jobs_created",
    "db:rate5m",
    ":x",
    "_hidden",
    "timeout_ms",
    "wait",
    "wait_seconds",
    "retry_count",
    "checksum",
];
const UNITS: &[Unit] = &[Unit::Milliseconds, Unit::Seconds, Unit::Bytes, Unit::Ratio];
const HELP: &str = "Help with \"quotes\", \\ and\na line feed.";

struct Both {
    theirs: prometheus::Registry,
    ours: Registry,
}

/// Does the same in both to the series with given labels: mostly it records one random value.
/// Returns whether it removed a series.
type Step = Box<dyn Fn([&str; 2], &mut Rng) -> bool>;

impl Both {
    fn add<B: MetricVecBuilder + 'static, M: Meter>(
        &self,
        (name, labels, unit): (&str, [&str; 2], Option<Unit>),
        theirs: prometheus::Result<MetricVec<B>>,
        make: impl Fn() -> M + Send + Sync + 'static,
        record: fn(&B::M, &M, &mut Rng),
    ) -> Step {
        let (theirs, ours) = (theirs.unwrap(), Family::new(labels, make));
        self.theirs.register(Box::new(theirs.clone())).unwrap();
        let ours = match unit {
            Some(unit) => self.ours.register_with_unit(name, HELP, unit, ours).unwrap(),
            None => self.ours.register(name, HELP, ours).unwrap(),
        };
        let kept = RefCell::new(None);
        Box::new(move |values, rng| {
            match rng.u8(..30) {
                0 => {
                    theirs.reset();
                    ours.clear();
                    return true;
                }
                1..6 => {
                    let removed = ours.remove(values);
                    assert_eq!(theirs.remove_label_values(&values).is_ok(), removed);
                    return removed;
                }
                // These handles may outlive their series.
                6..9 => {
                    _ = kept.replace(Some((
                        theirs.with_label_values(&values),
                        ours.get(values).clone(),
                    )))
                }
                9..14 => kept.borrow().iter().for_each(|(a, b)| record(a, b, rng)),
                _ => record(&theirs.with_label_values(&values), &ours.get(values), rng),
            }
            false
        })
    }

    fn metric(&self, name: &str, rng: &mut Rng) -> Step {
        let labels = pick(rng, &[["method", "Method"], ["_a", "quantile"], ["z9", "__b"]]);
        // A time whose name gives another unit is converted, which that crate cannot do.
        let is_converted = |unit: &Unit| match unit {
            Unit::Milliseconds => name.ends_with("_seconds"),
            Unit::Seconds => name.ends_with("_ms"),
            _ => false,
        };
        let about =
            (name, labels, rng.bool().then(|| pick(rng, UNITS)).filter(|it| !is_converted(it)));
        let opts = Opts::new(name, HELP);
        match rng.u8(..5) {
            0 => self.add(about, IntCounterVec::new(opts, &labels), Counter::new, |a, b, rng| {
                let amount = rng.u64(..1 << 40);
                a.inc_by(amount);
                b.add(amount);
            }),
            1 => self.add(about, CounterVec::new(opts, &labels), FloatCounter::new, |a, b, rng| {
                let amount = value(rng).abs();
                a.inc_by(amount);
                b.add(amount);
            }),
            2 => self.add(about, GaugeVec::new(opts, &labels), Gauge::new, |a, b, rng| {
                let odd = pick(rng, &[1e-300, 1e300, f64::NEG_INFINITY]);
                let level = if rng.u8(..8) == 0 { odd } else { value(rng) };
                a.set(level);
                b.set(level);
            }),
            3 => self.add(about, IntGaugeVec::new(opts, &labels), Gauge::new, |a, b, rng| {
                let change = rng.i32(..);
                a.add(change.into());
                b.add(change.into());
            }),
            _ => {
                let (mut opts, mut ours) =
                    (HistogramOpts::from(opts), ExplicitHistogram::PROMETHEUS_BOUNDS.to_vec());
                if rng.bool() {
                    ours = bounds(rng);
                    opts = opts.buckets(ours.clone());
                }
                let make = move || ExplicitHistogram::new(&ours).unwrap();
                self.add(about, HistogramVec::new(opts, &labels), make, |a, b, rng| {
                    let sample = value(rng);
                    a.observe(sample);
                    b.record(sample);
                })
            }
        }
    }
}

#[test]
fn random_programs_give_equal_scrapes() {
    for_seeds(300, |rng| {
        let mut compared = 0;
        let prefix = pick(rng, &[None, None, Some("app"), Some("app_")]);
        let constants: Vec<_> = some(rng, &["region", "_host"], 2)
            .into_iter()
            .map(|name| (name.to_owned(), label_value(rng)))
            .collect();
        let builder = Registry::builder().verbatim().prefix(prefix.unwrap_or_default());
        let builder =
            constants.iter().fold(builder, |builder, (name, value)| builder.label(name, value));
        let theirs = prometheus::Registry::new_custom(
            prefix.map(String::from),
            Some(constants.into_iter().collect()),
        );
        let both = Both { theirs: theirs.unwrap(), ours: builder.build().unwrap() };

        let names = some(rng, NAMES, 8).into_iter().chain(["always"]);
        let steps: Vec<_> = names.map(|name| both.metric(name, rng)).collect();
        let endpoint = Endpoint::new(&both.ours).on_error(drop);
        let standing = || scrape::parse(&String::from_utf8(endpoint.scrape(None).1).unwrap());
        for _ in 0..6 {
            let mut removed = false;
            for _ in 0..rng.usize(1..120) {
                // That crate takes values that are the same once joined for one series.
                let values = [label_value(rng), format!("|{}", label_value(rng))];
                removed |= steps[rng.usize(..steps.len())]([&values[0], &values[1]], rng);
            }
            let text = prometheus::TextEncoder::new().encode_to_string(&both.theirs.gather());
            let theirs = scrape::parse(&text.unwrap());
            compared += theirs.samples.len();
            assert_eq!(scrape::ours(&both.ours), theirs);

            // The one difference: a removed total with unscraped samples appears once more.
            let mut first = standing();
            for (name, _) in first.samples.keys().filter(|it| !theirs.samples.contains_key(it)) {
                assert!(removed && first.types.get(name).is_none_or(|it| it != "gauge"), "{name}");
            }
            first.samples.retain(|series, _| theirs.samples.contains_key(series));
            assert_eq!(first.samples, theirs.samples);
            assert_eq!(standing(), theirs);
        }
        assert!(compared > 0);
    });
}

#[test]
fn bucket_helpers_differ_only_by_rounding() {
    let theirs = prometheus::linear_buckets(0.1, 0.1, 3).unwrap();
    assert_eq!(theirs[2].to_string(), "0.30000000000000004");
    assert_eq!(ExplicitHistogram::linear_bounds(0.1, 0.1, 3).unwrap()[2], 0.3);
    assert_eq!(ExplicitHistogram::new(&theirs).unwrap().bounds(), theirs);
}
