//! Recording away from the best case.

use crate::common::{Floor, PASS, time_writers};
use crate::contenders::{NANOS, SECONDS, floor, metriken, ours};
use crate::race::{Contender, race, time};
use shardmeter::{ExponentialHistogram, Histogram};
use std::hint::black_box;
use std::sync::{Barrier, LazyLock};
use std::time::Instant;

fn print(name: &str, against: &str, baseline: &Contender<'_>, contender: &Contender<'_>) {
    if !crate::is_wanted(name) {
        return;
    }
    let outcome = race(1, baseline, contender);
    let (ours, theirs) = (time(outcome.nanos), time(outcome.baseline_nanos));
    println!("| {name} | {against} | {ours} | {theirs} | {:.2} |", outcome.ratio);
}

/// Records each value to one of 1,000 histograms, picked afresh at random.
fn scattered<H: 'static>(
    make: fn() -> H,
    record: impl Fn(&mut H, u64) + Sync + Copy + 'static,
) -> Contender<'static> {
    Contender::new(move |threads, passes| {
        let writer = || {
            let mut all: Vec<H> = (0..1_000).map(|_| make()).collect();
            // With the extremes known and the chunks there, only the cache is cold.
            all.iter_mut()
                .for_each(|one| NANOS.iter().step_by(4).for_each(|&value| record(one, value)));
            (all, fastrand::Rng::with_seed(1))
        };
        time_writers(threads, passes, &NANOS, writer, |(all, rng), value| {
            record(&mut all[rng.usize(..1_000)], value)
        })
    })
}

pub fn run() {
    static CONSTANT: LazyLock<Vec<f64>> = LazyLock::new(|| vec![SECONDS[0]; PASS]);
    println!("| Condition, one thread | Against | Ours | Theirs | Ratio |");
    println!("|---|---|--:|--:|--:|");
    let histogram = Histogram::new();
    let slices = Contender::new(|threads, passes| {
        time_writers(
            threads,
            passes,
            &[&NANOS[..]],
            || &histogram,
            |h, values| h.record_slice(values),
        )
    });
    print("`record_slice`", "floor", &floor::<()>(), &slices);
    print(
        "10 significant bits",
        "floor",
        &floor::<()>(),
        &ours(&NANOS, Histogram::with_sigbits(10).unwrap()),
    );
    print(
        "Exponential, one value",
        "floor",
        &floor::<()>(),
        &ours(&CONSTANT, ExponentialHistogram::new()),
    );

    let (started, done) = (Barrier::new(17), Barrier::new(17));
    std::thread::scope(|scope| {
        for _ in 0..16 {
            scope.spawn(|| (histogram.record(1), started.wait(), done.wait()));
        }
        started.wait();
        print(
            "After 16 other live threads",
            "metriken",
            &metriken::<()>(),
            &ours(&NANOS, Histogram::new()),
        );
        done.wait();
    });

    let cold = scattered(Histogram::new, |histogram, value| histogram.record(value));
    let sharded = || metriken::ShardedCounterHistogram::new(7, 64);
    print(
        "1,000 histograms in random order",
        "floor",
        &scattered(Floor::new, Floor::record),
        &cold,
    );
    let theirs = scattered(sharded, |histogram, value| histogram.increment(value).unwrap_or(()));
    print("1,000 histograms in random order", "metriken", &theirs, &cold);

    let timer = Contender::writers(&NANOS, || &histogram, |histogram, _| drop(histogram.timer()));
    let clock = Contender::writers(&NANOS, || (), |(), _| _ = black_box(Instant::now().elapsed()));
    print("Timer", "two readings of the system clock", &clock, &timer);
}
