//! Memory, counted by the allocator.

mod common;
#[path = "common/counting.rs"]
mod counting;

use common::{TARGETS, orders};
use counting::measure;
use shardmeter::kind::Kind;
use shardmeter::*;
use std::sync::{Barrier, Mutex, MutexGuard, PoisonError};

#[global_allocator]
static ALLOCATOR: counting::Counting = counting::Counting;

const KIB: isize = 1024;

/// Some tests read the whole process's memory, so all take turns.
fn turn() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

fn after_one_sample<K: Kind>(make: impl Fn() -> Instrument<K>, value: K::Value) -> isize {
    let (instrument, unused) = measure(make);
    assert!(unused.live <= KIB, "{unused:?}");
    unused.live + measure(|| instrument.record(value)).1.live
}

#[test]
fn small_until_used() {
    let _turn = turn();
    for value in [0, 1_000, u64::MAX] {
        assert!(after_one_sample(Histogram::new, value) <= 4 * KIB);
    }
    assert!(after_one_sample(FloatHistogram::new, -1e300) <= 8 * KIB);
    assert!(
        after_one_sample(|| ExponentialHistogram::with_limits(1 << 20, 20).unwrap(), 1.0)
            <= 2 * KIB
    );

    let histogram = FloatHistogram::new();
    histogram.record(1.0);
    assert!(measure(|| histogram.collect()).1.allocated <= 8 * 1024);
}

#[test]
fn steady_recording_allocates_nothing_across_collections() {
    fn check<K: Kind>(instrument: Instrument<K>, values: &[K::Value], warm_intervals: usize) {
        let mut recorder = instrument.recorder();
        for interval in 0..6 {
            let ((), usage) = measure(|| {
                values.iter().for_each(|&value| instrument.record(value));
                recorder.record_slice(values);
            });
            assert!(
                usage.allocated == 0 || interval < warm_intervals,
                "{instrument:?}, interval {interval}"
            );
            instrument.collect();
        }
    }
    let _turn = turn();
    let mut rng = fastrand::Rng::with_seed(1);
    let integers: Vec<u64> = (0..20_000).map(|_| rng.u64(..) >> rng.u32(..64)).collect();
    let floats: Vec<f64> = integers.iter().map(|&value| value as f64 - 1e6).collect();
    check(Histogram::new(), &integers, 1);
    check(BoundedHistogram::<128, 1024, 4>::new(), &integers, 1);
    check(FloatHistogram::new(), &floats, 1);
    check(ExponentialHistogram::new(), &floats, 1);
    check(ExplicitHistogram::new(&[0.0]).unwrap(), &floats, 1);
    // Each of a summary's two banks grows its own sketch.
    check(Summary::new(&TARGETS).unwrap(), &floats, 2);

    let family = Family::new(["method", "route"], Counter::new).with_limit(1);
    let add =
        || [["GET", "/"], ["PUT", "/full"]].into_iter().for_each(|labels| family.get(labels).inc());
    add();
    assert_eq!(measure(|| (0..1_000).for_each(|_| add())).1.allocated, 0);
}

#[test]
fn levels_off_without_a_reader() {
    let _turn = turn();
    let (registry, mut rng) = (Registry::new(), fastrand::Rng::with_seed(1));
    let histogram = registry.register("h", "", Histogram::new()).unwrap();
    let _absent = registry.collector(Temporality::Delta);
    let mut record = |count: u32| {
        measure(|| (0..count).for_each(|_| histogram.record(rng.u64(1_000..1 << 20)))).1
    };
    assert!(record(1_000_000).live < 16 * KIB);
    assert_eq!(record(9_000_000).allocated, 0);
}

#[test]
fn summary_stays_small_in_every_order() {
    let _turn = turn();
    for (name, order) in orders() {
        let (summary, made) = measure(|| Summary::new(&TARGETS).unwrap());
        let record = |range: std::ops::Range<u64>| {
            measure(|| range.for_each(|at| summary.record(order(at)))).1.live
        };
        let early = made.live + record(0..1_000_000);
        let late = early + record(1_000_000..10_000_000);
        println!("{name}: {early} bytes at 1 million, {late} at 10 million");
        assert!(late <= 512 * KIB && late <= 2 * early, "{name}: {early} bytes, then {late}");
    }
}

#[test]
fn follows_live_threads_and_recorders() {
    let _turn = turn();
    let (histogram, before) = (Histogram::new(), counting::live());
    for _ in 0..10_000 {
        let histogram = histogram.clone();
        std::thread::spawn(move || (histogram.record(5), histogram.recorder().record(5)))
            .join()
            .unwrap();
    }
    assert!(counting::live() - before < 64 * KIB);
    assert_eq!(histogram.collect().count(), 20_000);
}

#[test]
fn follows_what_each_thread_touched() {
    let _turn = turn();
    let (family, all_alive, before) =
        (Family::new(["id"], Histogram::new), Barrier::new(64), counting::live());
    let touch = |thread| {
        (thread..1_000).step_by(64).for_each(|id| family.get([&id.to_string()]).record(5));
        all_alive.wait();
    };
    common::race(64, touch, std::thread::yield_now);
    assert_eq!(family.len(), 1_000);
    assert!(counting::live() - before < 1_000 * 4 * KIB);
}

#[test]
fn series_and_collectors_that_come_and_go_leave_nothing() {
    let _turn = turn();
    let registry = Registry::new();
    let family = registry.register("h", "", Family::new(["id"], Histogram::new)).unwrap();
    let (mut present, absent) =
        (registry.collector(Temporality::Delta), registry.collector(Temporality::Delta));
    let mut churn = |ids: std::ops::Range<u32>| {
        for id in ids {
            family.get([&id.to_string()]).record(5);
            family.remove([&id.to_string()]);
            if id % 500 == 499 {
                drop((present.collect(), registry.collector(Temporality::Cumulative)));
            }
        }
    };
    let held = measure(|| churn(0..5_000)).1.live;
    let more = measure(|| churn(5_000..25_000)).1.live;
    assert!(more < held / 10, "{held} bytes, then {more} more");
    let freed = measure(|| (drop(absent), churn(499..500))).1.live;
    assert!(held + more + freed < 64 * KIB, "{} bytes are left", held + more + freed);
}

#[test]
fn everything_is_freed_in_the_end() {
    let _turn = turn();
    let life = || {
        let registry = Registry::new();
        let family = registry.register("h", "", Family::new(["id"], FloatHistogram::new)).unwrap();
        let mut collector = registry.collector(Temporality::Cumulative);
        (0..100).for_each(|id| family.get([&id.to_string()]).recorder().record(f64::from(id)));
        let held = family.get(["7"]);
        family.clear();
        collector.collect();
        drop(held);
    };
    life();
    assert_eq!(measure(life).1.live, 0);
}

#[test]
fn held_series_can_be_removed_over_and_over() {
    let _turn = turn();
    let family = Family::new(["id"], Counter::new);
    drop(family.get(["a"]));
    let _held = family.get(["a"]);
    let cycles = |count| {
        measure(|| (0..count).for_each(|_| drop((family.remove(["a"]), family.get(["a"]))))).1
    };
    cycles(10);
    assert!(cycles(5_000).live < KIB);
}
