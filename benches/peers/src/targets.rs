//! The ratios that shardmeter sets itself.

use crate::common::bounds;
use crate::contenders::{self, NANOS, SECONDS, TARGETS, floor, ours};
use crate::race::{Outcome, alternate, race};
use shardmeter::{
    BoundedHistogram, ExplicitHistogram, ExponentialHistogram, FloatHistogram, Histogram, Summary,
};
use std::hint::black_box;
use std::time::Instant;

fn print(name: &str, against: &str, threads: usize, outcome: Outcome, target: f64) {
    let Outcome { nanos, baseline_nanos, ratio } = outcome;
    let verdict = if ratio <= target { "met" } else { "MISSED" };
    println!(
        "| {name} | {against} | {threads} | {nanos:.1} | {baseline_nanos:.1} | {ratio:.2} | {target} | {verdict} |"
    );
}

pub fn run() {
    println!("| Path | Against | Threads | ns | Their ns | Ratio | Target | |");
    println!("|---|---|--:|--:|--:|--:|--:|---|");
    let bounded = BoundedHistogram::<512, { 1 << 25 }, 4>::new();
    let explicit = ExplicitHistogram::new(&bounds()).unwrap();
    let rows = [
        ("Recorder", contenders::recorder(), "floor", floor(), [1.1; 2]),
        ("Histogram", contenders::histogram(), "floor", floor(), [1.7; 2]),
        ("Histogram", contenders::histogram(), "metriken", contenders::metriken(), [1.0; 2]),
        ("FloatHistogram", ours(&SECONDS, FloatHistogram::new()), "floor", floor(), [2.0; 2]),
        ("BoundedHistogram", ours(&NANOS, bounded), "floor", floor(), [2.0; 2]),
        ("ExponentialHistogram", ours(&SECONDS, ExponentialHistogram::new()), "floor", floor(), [2.5; 2]),
        ("ExplicitHistogram, 16 bounds", ours(&SECONDS, explicit), "floor", floor(), [2.5; 2]),
        ("Summary", ours(&SECONDS, Summary::new(&TARGETS).unwrap()), "floor", floor(), [6.0; 2]),
        ("Counter", contenders::counter(), "fast-telemetry", contenders::fast_telemetry_counter(), [1.0; 2]),
        ("Family, two labels", contenders::family(), "prometheus", contenders::prometheus_vec(), [0.7, 0.2]),
    ];
    for (name, contender, against, baseline, targets) in &rows {
        for (threads, &target) in (1..).zip(targets) {
            print(name, against, threads, race(threads, baseline, contender), target);
        }
    }
    print("collect() and p99", "histogram", 1, collect(), 0.5);
}

/// The mean time of `work`, each time after an untimed `prepare`.
pub fn mean_nanos<R>(times: u32, mut prepare: impl FnMut(), mut work: impl FnMut() -> R) -> f64 {
    let once = |_| {
        prepare();
        let start = Instant::now();
        black_box(work());
        start.elapsed().as_nanos() as f64
    };
    (0..times).map(once).sum::<f64>() / f64::from(times)
}

fn collect() -> Outcome {
    let (ours, theirs) = (Histogram::new(), histogram::AtomicHistogram::new(7, 64).unwrap());
    let fill_theirs = || NANOS.iter().for_each(|&value| theirs.increment(value).unwrap());
    alternate(
        || mean_nanos(50, fill_theirs, || theirs.drain().quantile_bucket(0.99)),
        || mean_nanos(50, || ours.record_slice(&NANOS), || ours.collect().quantile(0.99)),
    )
}
