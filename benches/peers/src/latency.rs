//! How long single calls and whole collections take.

use crate::contenders::{NANOS, SECONDS, TARGETS};
use crate::race::{mean_nanos, median, time};
use shardmeter::{
    ExponentialHistogram, Family, FloatHistogram, Histogram, Registry, Summary, Temporality,
};
use std::hint::black_box;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// Times `calls` calls one by one. The figures include a reading of the clock.
fn print(name: &str, calls: usize, call: impl FnMut(usize)) {
    print_with_pauses(name, calls, Duration::ZERO, call);
}

fn print_with_pauses(name: &str, calls: usize, pause: Duration, mut call: impl FnMut(usize)) {
    let times = FloatHistogram::new();
    for at in 0..calls {
        if !pause.is_zero() {
            std::thread::sleep(pause);
        }
        let start = Instant::now();
        call(black_box(at));
        times.record(start.elapsed().as_nanos() as f64);
    }
    let cells = times.collect().quantiles(&[0.5, 0.99, 0.9999, 1.0]);
    println!(
        "| {name} | {} |",
        cells.into_iter().flatten().map(time).collect::<Vec<_>>().join(" | ")
    );
}

/// Runs `background` in a loop on each of `threads` threads during `work`.
fn beside(threads: usize, background: impl Fn() + Sync, work: impl FnOnce()) {
    let (stop, started) = (AtomicBool::new(false), std::sync::Barrier::new(threads + 1));
    std::thread::scope(|scope| {
        for _ in 0..threads {
            scope.spawn(|| {
                started.wait();
                while !stop.load(Ordering::Relaxed) {
                    background();
                }
            });
        }
        started.wait();
        work();
        stop.store(true, Ordering::Relaxed);
    });
}

pub fn run() {
    const CALLS: usize = 10_000_000;
    println!("| One call | p50 | p99 | p99.99 | max |");
    println!("|---|--:|--:|--:|--:|");
    let (histogram, nanos, seconds) = (Histogram::new(), &NANOS[..], &SECONDS[..]);
    let record = |at: usize| histogram.record(nanos[at % nanos.len()]);
    print("Nothing (the clock alone)", CALLS, |_| {});
    print("`Histogram::record`", CALLS, record);
    let read = || (histogram.collect(), std::thread::sleep(Duration::from_millis(1))).1;
    beside(1, read, || print("The same, with a reader every millisecond", CALLS, record));

    let exponential = ExponentialHistogram::new();
    print("`ExponentialHistogram::record`", CALLS, |at| {
        exponential.record(seconds[at % seconds.len()])
    });
    let family = Family::new(["id"], Histogram::new);
    let cold: Vec<_> = (0..2_000).map(|id| family.get([&id.to_string()]).clone()).collect();
    print("`Histogram::record`, over 2,000 cold series", CALLS, |at| {
        cold[at % cold.len()].record(nanos[at % nanos.len()])
    });

    // One call in 1,024 merges the buffer, so p99.99 is a slow merge.
    let summary = Summary::new(&TARGETS).unwrap();
    print("`Summary::record`", CALLS, |at| summary.record(seconds[at % seconds.len()]));
    let summary = Summary::new(&TARGETS).unwrap();
    let funnel = |at: usize| if at % 500 == 1 { -1e9 } else { 1.0 / at as f64 };
    print("The same, in the worst order known", CALLS, |at| summary.record(funnel(at)));

    let mut partial = 0;
    let write = || nanos.iter().for_each(|&value| histogram.record(value));
    let collect = |_| partial += u32::from(histogram.collect().is_partial());
    // The pause lets every writer run, so that many are preempted inside a call.
    let pause = Duration::from_millis(200);
    beside(64, write, || {
        print_with_pauses("`collect()`, with 64 busy writers", 50, pause, collect)
    });
    println!("\nPartial results among those 50 collections: {partial}\n");

    println!("| Series | Collection, each series active | Idle |");
    println!("|--:|--:|--:|");
    for count in [1_000, 10_000, 100_000] {
        let (registry, family) =
            (Registry::new(), Family::new(["id"], Histogram::new).with_limit(count));
        let family = registry.register("latency", "", family).unwrap();
        let series: Vec<_> = (0..count).map(|id| family.get([&id.to_string()]).clone()).collect();
        let mut collector = registry.collector(Temporality::Delta);
        let [active, idle] = [&series[..], &[]].map(|touched| {
            let touch = || touched.iter().for_each(|series| series.record(1_200));
            time(
                median((0..11).map(|_| mean_nanos(1, touch, || collector.collect())))
                    / count as f64,
            )
        });
        println!("| {count} | {active} a series | {idle} a series |");
    }
}
