//! The ratios that shardmeter sets itself.

use crate::common::{PASS, bounds, time_writers};
use crate::contenders::{self, NANOS, NARROW, SECONDS, TARGETS, ours};
use crate::race::{Outcome, alternate, mean_nanos, race, time};
use crate::server::Amid;
use shardmeter::export::prometheus::{Encoder, Endpoint};
use shardmeter::kind::Kind;
use shardmeter::*;
use std::hint::black_box;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// A row that has no target is given infinity.
pub fn print(name: &str, against: &str, threads: usize, run: impl Fn() -> Outcome, target: f64) {
    if !crate::is_wanted(name) {
        return;
    }
    let Outcome { nanos, baseline_nanos, ratio } = run();
    let verdict = if ratio <= target { "met" } else { "MISSED" };
    let goal = if target.is_finite() { format!("{target} | {verdict}") } else { "|".into() };
    let (ours, theirs) = (time(nanos), time(baseline_nanos));
    println!("| {name} | {against} | {threads} | {ours} | {theirs} | {ratio:.2} | {goal} |");
}

pub fn print_head() {
    println!("| Path | Against | Threads | Ours | Theirs | Ratio | Target | |");
    println!("|---|---|--:|--:|--:|--:|--:|---|");
}

pub fn run() {
    print_head();
    let bounded = BoundedHistogram::<512, { 1 << 25 }, 4>::new();
    let explicit = ExplicitHistogram::new(&bounds()).unwrap();
    let window = Window::new(Duration::from_secs(60), 3).unwrap();
    let windowed = Summary::with_window(&TARGETS, window).unwrap();
    let (floor, histogram) = (contenders::floor::<()>, contenders::histogram::<()>);
    let narrow = ours(&NARROW, ExponentialHistogram::new());
    let rows = [
        ("Recorder", contenders::recorder::<()>(), "floor", floor(), [1.0; 2]),
        ("Histogram", histogram(), "floor", floor(), [1.27; 2]),
        ("Histogram", histogram(), "metriken", contenders::metriken::<()>(), [1.0; 2]),
        (
            "Histogram, amid",
            contenders::histogram::<Amid>(),
            "floor",
            contenders::floor::<Amid>(),
            [1.4; 2],
        ),
        ("Histogram, hot in a family", contenders::hot_series(), "floor", floor(), [1.27; 2]),
        ("`record_with_exemplar`", contenders::with_exemplars(), "`record`", histogram(), [4.0; 2]),
        ("FloatHistogram", ours(&SECONDS, FloatHistogram::new()), "floor", floor(), [1.7; 2]),
        ("BoundedHistogram", ours(&NANOS, bounded), "floor", floor(), [1.4; 2]),
        (
            "ExponentialHistogram",
            ours(&SECONDS, ExponentialHistogram::new()),
            "floor",
            floor(),
            [2.0; 2],
        ),
        ("ExponentialHistogram, within 1%", narrow, "floor", floor(), [3.0; 2]),
        ("ExplicitHistogram, 16 bounds", ours(&SECONDS, explicit), "floor", floor(), [2.3; 2]),
        ("Summary", ours(&SECONDS, Summary::new(&TARGETS).unwrap()), "floor", floor(), [5.4; 2]),
        ("Summary with a window", ours(&SECONDS, windowed), "floor", floor(), [10.0; 2]),
        (
            "Counter",
            contenders::counter(),
            "fast-telemetry",
            contenders::fast_telemetry_counter(),
            [1.0; 2],
        ),
        (
            "`Gauge::inc`",
            contenders::gauge(),
            "prometheus",
            contenders::prometheus_gauge(),
            [1.1; 2],
        ),
        (
            "`UpDownCounter` guard",
            contenders::guard(),
            "two `Counter::inc`",
            contenders::two_additions(),
            [1.0; 2],
        ),
        (
            "Family, two labels",
            contenders::family(),
            "prometheus",
            contenders::prometheus_vec(),
            [0.7, 0.2],
        ),
    ];
    for (name, contender, against, baseline, targets) in &rows {
        for (threads, &target) in (1..).zip(targets) {
            print(name, against, threads, || race(threads, baseline, contender), target);
        }
    }
    print("Recorder, read 1,000 times a second", "no reader", 1, while_collected, 1.1);
    print("`collect()` and p99", "histogram", 1, collect, 0.5);
    print(
        "Scrape of 1,000 `ExplicitHistogram`s",
        "prometheus",
        1,
        || scrape(|| ExplicitHistogram::new(&bounds()).unwrap()),
        1.0,
    );
    print(
        "Scrape of 1,000 `ExponentialHistogram`s",
        "prometheus",
        1,
        || scrape(ExponentialHistogram::new),
        1.0,
    );
}

fn collect() -> Outcome {
    let (ours, theirs) = (Histogram::new(), histogram::AtomicHistogram::new(7, 64).unwrap());
    let fill_theirs = || NANOS.iter().for_each(|&value| theirs.increment(value).unwrap());
    alternate(
        || mean_nanos(50, fill_theirs, || theirs.drain().quantile_bucket(0.99)),
        || mean_nanos(50, || ours.record_slice(&NANOS), || ours.collect().quantile(0.99)),
    )
}

fn while_collected() -> Outcome {
    let run = |read: bool| {
        let (written, stop) = (Histogram::new(), AtomicBool::new(false));
        std::thread::scope(|scope| {
            scope.spawn(|| {
                let mut next = Instant::now();
                while read && !stop.load(Ordering::Relaxed) {
                    black_box(written.collect());
                    next += Duration::from_millis(1);
                    std::thread::sleep(next.saturating_duration_since(Instant::now()));
                }
            });
            let time =
                time_writers(1, 500, &NANOS, || written.recorder(), |r, value| r.record(value));
            stop.store(true, Ordering::Relaxed);
            time.as_nanos() as f64 / (500 * PASS) as f64
        })
    };
    alternate(|| run(false), || run(true))
}

/// Collecting and encoding as text, with the same 16 bounds, after 100 new samples in each series.
fn scrape<K: Kind<Value = f64>>(make: fn() -> Instrument<K>) -> Outcome
where
    Instrument<K>: Meter,
{
    let (registry, their_registry) = (Registry::new(), prometheus::Registry::new());
    let ours =
        registry.register("latency_seconds", "Time to answer.", Family::new(["id"], make)).unwrap();
    let theirs = prometheus::HistogramVec::new(contenders::prometheus_options(), &["id"]).unwrap();
    their_registry.register(Box::new(theirs.clone())).unwrap();
    let endpoint = Endpoint::new(&registry)
        .with_encoder(Encoder::new().with_default_bounds(&bounds()).unwrap());

    let batches = || (0..1_000).map(|id| id.to_string()).zip(SECONDS.chunks(100).cycle());
    let fill_ours = || batches().for_each(|(id, values)| ours.get([&id]).record_slice(values));
    let fill_theirs = || {
        for (id, values) in batches() {
            values.iter().for_each(|&value| theirs.with_label_values(&[&id]).observe(value));
        }
    };
    let encode_theirs =
        || prometheus::TextEncoder::new().encode_to_string(&their_registry.gather());
    alternate(
        || mean_nanos(2, fill_theirs, encode_theirs),
        || mean_nanos(2, fill_ours, || endpoint.scrape(None)),
    )
}
