use crate::scrape::{self, Scrape};
use crate::{bounds, label_value, pick, some, value};
use fastrand::Rng;
use metrics::{Label, Recorder, Unit, counter, gauge, histogram, with_local_recorder};
use metrics_exporter_prometheus::{Matcher, PrometheusBuilder};
use shardmeter::export::metrics::MetricsRecorder;
use shardmeter::{MetricType, Registry, Window};
use shardmeter_interop::common::{assert_near, for_seeds, sorted};
use std::time::Duration;

/// No two are the same once cleaned, or with suffixes: the old exporter loses one of such a pair.
const NAMES: &[&str] = &[
    "jobs",
    "Jobs",
    "sent_total",
    "subtotal",
    "http.duration.seconds",
    "http.size",
    "db:rate5m",
    "_hidden",
    "2xx",
    "naïve name",
    "timeout_ms",
    "app::wait",
    "retry_count",
    "checksum",
    "a-b/c",
    "leaky_bucket",
];
const LABELS: &[&str] = &["method", "http.route", "_a", "9th", "a:b", "service", "é"];
const UNITS: &[Unit] = &[
    Unit::Count,
    Unit::Percent,
    Unit::Seconds,
    Unit::Milliseconds,
    Unit::Bytes,
    Unit::Kibibytes,
    Unit::BitsPerSecond,
];

/// The same random settings for both.
fn recorders(rng: &mut Rng) -> (PrometheusBuilder, Registry, MetricsRecorder) {
    let (mut theirs, mut registry) = (PrometheusBuilder::new(), Registry::builder().verbatim());
    for name in some(rng, &["service", "region"], 2) {
        (theirs, registry) = (theirs.add_global_label(name, "GET"), registry.label(name, "GET"));
    }
    let registry = registry.build().unwrap();
    let mut ours = MetricsRecorder::new(&registry).on_error(|error| {
        // A program need not use a histogram for every pattern.
        let kind = shardmeter::WarningKind::UnmatchedName;
        assert!(
            matches!(error, shardmeter::Error::Warning { kind: it, .. } if it == kind),
            "{error}"
        );
    });
    let overrides = [
        (Matcher::Full("http.size".into()), "http.size"),
        (Matcher::Prefix("http_".into()), "http_*"),
        (Matcher::Suffix("_count".into()), "*_count"),
        (Matcher::Suffix("_seconds".into()), "*_seconds"),
        (Matcher::Suffix("bucket".into()), "*bucket"),
    ];
    for (matcher, pattern) in overrides {
        if rng.u8(..3) == 0 {
            let bounds = bounds(rng);
            theirs = theirs.set_buckets_for_metric(matcher, &bounds).unwrap();
            ours = ours.with_buckets(pattern, &bounds).unwrap();
        }
    }
    match rng.u8(..6) {
        0 => {
            let bounds = bounds(rng);
            theirs = theirs.set_buckets(&bounds).unwrap();
            ours = ours.with_buckets("*", &bounds).unwrap();
        }
        1 => {
            let (quantiles, window) =
                ([0.00001, 0.25, 0.75], Window::new(Duration::from_secs(60), 3));
            theirs = theirs.set_quantiles(&quantiles).unwrap();
            ours = ours.with_summaries(&quantiles, window.unwrap()).unwrap();
        }
        _ => {}
    }
    #[expect(deprecated, reason = "programs still use it")]
    match rng.u8(..4) {
        0 => (
            theirs.with_recommended_naming(true),
            registry,
            ours.with_unit_suffixes().with_total_suffix(),
        ),
        1 => (theirs.set_enable_unit_suffix(true), registry, ours.with_unit_suffixes()),
        _ => (theirs, registry, ours),
    }
}

#[derive(Clone)]
struct Metric {
    name: &'static str,
    sort: u8,
    series: Vec<Vec<Label>>,
    described: bool,
}

fn metric(name: &'static str, rng: &mut Rng) -> Metric {
    let series = |id: usize| {
        let labels =
            some(rng, LABELS, 3).into_iter().map(|name| Label::new(name, label_value(rng)));
        // It keeps apart series that only the old exporter would write twice.
        let id = (id > 0).then(|| Label::new("id", id.to_string()));
        labels.chain(id).collect()
    };
    let series = (0..3).map(series).collect();
    Metric { name, sort: rng.u8(..3), series, described: false }
}

/// Of either sign, and within the factor of 700 that the old exporter's quantiles can span.
fn sample(rng: &mut Rng) -> f64 {
    f64::from(rng.i32(-50..600)) / 128.0
}

fn step(metrics: &mut [Metric], rng: &mut Rng) {
    let metric = &mut metrics[rng.usize(..metrics.len())];
    let (name, labels) = (metric.name, metric.series[rng.usize(..3)].clone());
    match (metric.sort, rng.u8(..10)) {
        (sort, 0) if !std::mem::replace(&mut metric.described, true) => {
            let (unit, help) = (pick(rng, UNITS), "Help with \"quotes\" and\na line feed.");
            match sort {
                0 => metrics::describe_counter!(name, unit, help),
                1 => metrics::describe_gauge!(name, unit, help),
                _ => metrics::describe_histogram!(name, unit, help),
            }
        }
        (0, 1..3) => counter!(name, labels).absolute(rng.u64(..1 << 41)),
        (0, _) => counter!(name, labels).increment(rng.u64(..1 << 40)),
        (1, 1..4) => gauge!(name, labels).set(value(rng)),
        (1, 4..7) => gauge!(name, labels).increment(value(rng)),
        (1, _) => gauge!(name, labels).decrement(value(rng)),
        (_, 1) => drop(histogram!(name, labels)),
        (_, 2) => histogram!(name, labels).record_many(sample(rng), rng.usize(1..4)),
        _ => histogram!(name, labels).record(sample(rng)),
    }
}

/// The old exporter's quantiles are within 0.01% in value.
fn is_near(theirs: f64, exact: f64) -> bool {
    (theirs - exact).abs() <= 1.001e-4 * exact.abs()
}

#[test]
fn random_programs_give_equal_scrapes() {
    for_seeds(200, |rng| {
        let (theirs, registry, ours) = recorders(rng);
        let theirs = theirs.build_recorder();
        let names = some(rng, NAMES, 8).into_iter().chain(["always"]);
        let metrics: Vec<_> = names.map(|name| metric(name, rng)).collect();
        let mut sides = [(&theirs as &dyn Recorder, metrics.clone()), (&ours, metrics)];
        for _ in 0..3 {
            // Few enough that our ranks are exact.
            let (seed, steps) = (rng.u64(..), rng.usize(10..60));
            for (recorder, metrics) in &mut sides {
                let mut rng = Rng::with_seed(seed);
                for _ in 0..steps {
                    with_local_recorder(*recorder, || step(metrics, &mut rng));
                    // Its window starts with the newest samples that its first upkeep finds.
                    theirs.handle().run_upkeep();
                }
            }
            let (mut theirs, ours) =
                (scrape::parse(&theirs.handle().render()), scrape::ours(&registry));
            for (series, value) in &mut theirs.samples {
                let near =
                    |&&ours: &&f64| series.1.contains_key("quantile") && is_near(*value, ours);
                *value = *ours.samples.get(series).filter(near).unwrap_or(value);
            }
            assert!(!theirs.samples.is_empty());
            assert_eq!(ours, theirs);
        }
    });
}

#[test]
fn quantiles_of_long_streams_agree_within_the_stated_error() {
    for_seeds(5, |rng| {
        let values: Vec<f64> = (0..50_000).map(|_| 1e-3 * (5.0 * rng.f64()).exp()).collect();
        let registry = Registry::builder().verbatim().build().unwrap();
        let (theirs, ours) =
            (PrometheusBuilder::new().build_recorder(), MetricsRecorder::new(&registry));
        for part in [&values[..1], &values[1..]] {
            for recorder in [&theirs as &dyn Recorder, &ours] {
                with_local_recorder(recorder, || {
                    part.iter().for_each(|&v| histogram!("wait").record(v))
                });
            }
            theirs.handle().run_upkeep();
        }
        let (theirs, ours) = (scrape::parse(&theirs.handle().render()), scrape::ours(&registry));
        assert!(ours.samples.keys().eq(theirs.samples.keys()));
        let (values, mut quantiles) = (sorted(&values), 0);
        for (series, &ours) in &ours.samples {
            let theirs = theirs.samples[series];
            let Some(q) = series.1.get("quantile").map(|q| q.parse::<f64>().unwrap()) else {
                assert!((ours / theirs - 1.0).abs() < 1e-12, "{series:?}");
                continue;
            };
            let rank = (q * (values.len() - 1) as f64) as usize;
            let slack = ((q.min(1.0 - q) / 20.0).min(0.005) * values.len() as f64).ceil() as usize;
            assert!(is_near(theirs, values[rank]), "{q}");
            assert!((values[rank - slack]..=values[rank + slack]).contains(&ours), "{q}");
            quantiles += 1;
        }
        assert_eq!(quantiles, 7);
    });
}

#[test]
fn a_far_outlier_spoils_only_the_old_exporters_median() {
    let registry = Registry::builder().verbatim().build().unwrap();
    let (theirs, ours) =
        (PrometheusBuilder::new().build_recorder(), MetricsRecorder::new(&registry));
    for recorder in [&theirs as &dyn Recorder, &ours] {
        with_local_recorder(recorder, || {
            [0.001, 0.001, 0.001, 70.0].map(|v| histogram!("wait").record(v))
        });
    }
    let median = ("wait".to_owned(), [("quantile".to_owned(), "0.5".to_owned())].into());
    assert_eq!(scrape::ours(&registry).samples[&median], 0.001);
    assert_near(scrape::parse(&theirs.handle().render()).samples[&median], 70.0 / 700.0, 0.05);
}

#[test]
fn old_samples_leave_the_quantiles_and_idle_gauges_the_scrape() {
    let (slice, registry) =
        (Duration::from_millis(20), Registry::builder().verbatim().build().unwrap());
    let theirs = PrometheusBuilder::new().set_bucket_duration(slice).unwrap();
    let theirs =
        theirs.idle_timeout(metrics_util::MetricKindMask::GAUGE, Some(slice)).build_recorder();
    let ours = MetricsRecorder::new(&registry).with_idle_expiry(slice, &[MetricType::Gauge]);
    let ours = ours
        .with_summaries(MetricsRecorder::QUANTILES, Window::new(3 * slice, 3).unwrap())
        .unwrap();
    for recorder in [&theirs as &dyn Recorder, &ours] {
        with_local_recorder(recorder, || {
            counter!("jobs").increment(1);
            gauge!("depth").set(2.0);
            histogram!("wait").record(3.0);
        });
    }
    let scrapes = || [scrape::parse(&theirs.handle().render()), scrape::ours(&registry)];
    let has_gauge = |scrape: &Scrape| scrape.types.contains_key("depth");
    assert!(scrapes().iter().all(has_gauge));
    std::thread::sleep(5 * slice);
    // Ours gives an expiring series once more.
    scrapes();
    let [theirs, ours] = scrapes();
    assert!(!has_gauge(&ours) && ours.samples.values().sum::<f64>() == 5.0);
    assert_eq!(ours, theirs);
}
