//! Memory, counted by the allocator.

#[path = "../common/mod.rs"]
mod common;
#[path = "../common/counting.rs"]
mod counting;
#[path = "../common/crowd.rs"]
mod crowd;
#[cfg(feature = "serde")]
#[path = "../common/retimed.rs"]
mod retimed;

mod crew;
mod refused;
#[cfg(feature = "serde")]
mod reports;
mod returns;
mod service;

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

#[test]
fn one_sample_in_a_chunk_is_all_the_warming_up() {
    fn check<K: Kind>(
        instrument: &Instrument<K>,
        in_family: bool,
        firsts: &[K::Value],
        later: &[K::Value],
    ) {
        let mut recorder = instrument.recorder();
        let mut record = |&value| {
            recorder.record(value);
            if !in_family {
                instrument.record(value);
            }
        };
        firsts.iter().for_each(&mut record);
        // More than any narrow counter holds, and more idle collections than a family waits for.
        for (samples, collections) in [(150_000, 1), (1, 1), (100, 30), (1_000, 0)] {
            let usage = measure(|| later.iter().cycle().take(samples).for_each(&mut record)).1;
            assert_eq!(usage.allocated, 0, "{instrument:?}, {samples} samples");
            (0..collections).for_each(|_| drop(instrument.collect()));
        }
    }
    fn both<K: Kind>(make: fn() -> Instrument<K>, firsts: &[K::Value], later: &[K::Value])
    where
        Instrument<K>: Meter,
    {
        check(&make(), false, firsts, later);
        check(&Family::new(["id"], make).get(["a"]), true, firsts, later);
    }
    let _turn = turn();
    both(
        Histogram::new,
        &[0, 5_000, 1 << 40, 1 << 63],
        &[127, 4_096, 8_191, (1 << 40) + 9, u64::MAX],
    );
    both(FloatHistogram::new, &[-3.0, 0.0, 5e-324, 1e9], &[-2.0, -0.0, 1e-310, 6e8, f64::NAN]);
    both(ExponentialHistogram::new, &[1.0], &[0.0, 1e-300, 1.5, 1e300]);
    both(|| ExponentialHistogram::with_limits(4096, 3).unwrap(), &[1.0, 1e9], &[2.0, 1e8]);
    both(BoundedHistogram::<128, 1024, 4>::new, &[0], &[500, u64::MAX]);
    both(|| ExplicitHistogram::new(&[1.0]).unwrap(), &[0.0], &[-1.0, 9.0]);
}

#[test]
fn a_crowd_of_threads_costs_what_its_heat_does() {
    fn check<M: Meter>(make: fn() -> M, record: fn(&M, f64), [peak, busy, idle]: [f64; 3]) {
        let heap = crowd::Crowd { threads: 64, series: 2_000 }.ours(make, record);
        let name = std::any::type_name::<M>();
        println!("{name}: {heap:?}");
        assert!(heap.peak <= peak && heap.busy <= busy && heap.idle <= idle, "{name}: {heap:?}");
    }
    let _turn = turn();
    check(Histogram::new, |h, seconds| h.record((seconds * 1e9) as u64), [10.0, 8.0, 5.0]);
    check(FloatHistogram::new, FloatHistogram::record, [20.0, 15.0, 6.0]);
    check(ExponentialHistogram::new, ExponentialHistogram::record, [8.0, 6.0, 4.0]);
    let explicit = || {
        let bounds = ExplicitHistogram::exponential_bounds(2e-6, 1.6, 16).unwrap();
        ExplicitHistogram::new(&bounds).unwrap()
    };
    check(explicit, ExplicitHistogram::record, [6.0; 3]);
    check(|| Summary::new(&TARGETS).unwrap(), Summary::record, [30.0; 3]);
    check(Counter::new, |counter, _| counter.inc(), [2.5; 3]);
}

#[test]
fn banks_come_with_heat_and_go_with_it() {
    let _turn = turn();
    // A shard's one chunk is 128 KiB here, which nothing else comes near.
    let family = Family::new(["id"], || Histogram::with_sigbits(14).unwrap());
    let (series, before) = (family.get(["a"]).clone(), counting::live());
    let has_banks = || counting::live() - before > 100 * KIB;
    for _ in 0..3 {
        // However many samples come, at 50,000 a second they earn nothing.
        for _ in 0..20 {
            (0..500).for_each(|_| series.record(7));
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
        assert!(!has_banks());
        let hot = (0..10_000_000).take_while(|_| !has_banks()).map(|_| series.record(7)).count();
        assert!(has_banks());
        assert_eq!(series.collect().count(), 10_000 + hot as u64);
        for _ in 0..12 {
            series.record_n(7, 2);
            std::thread::sleep(std::time::Duration::from_millis(20));
            assert_eq!(series.collect().count(), 2);
        }
        assert!(!has_banks(), "a trickle keeps no banks");
    }
    series.recorder().record(7);
    assert!(has_banks());
    assert_eq!((0..10).map(|_| series.collect().count()).sum::<u64>(), 1);
    assert!(!has_banks(), "a recorder that is gone keeps nothing");
}

#[test]
fn exponential_total_levels_off_however_its_samples_are_collected() {
    let _turn = turn();
    let (registry, mut rng) = (Registry::new(), fastrand::Rng::with_seed(1));
    let histogram = registry.register("h", "", ExponentialHistogram::new()).unwrap();
    let mut collector = registry.collector(Temporality::Cumulative);
    let mut scrapes = |count| {
        let scrape = |_| (histogram.record((rng.f64() * 10.0).exp2()), drop(collector.collect())).0;
        measure(|| (0..count).for_each(scrape)).1.live
    };
    assert!(scrapes(10_000) < 20 * KIB);
    assert!(scrapes(10_000) < KIB);
}

#[test]
fn a_total_takes_a_few_bytes_a_bucket_and_grows_in_place() {
    let (_turn, registry) = (turn(), Registry::new());
    let family = registry.register("h", "", Family::new(["id"], Histogram::new)).unwrap();
    let (histogram, mut collector) =
        (family.get(["a"]).clone(), registry.collector(Temporality::Cumulative));
    let mut interval = |values: &mut dyn Iterator<Item = u64>| {
        values.for_each(|value| histogram.record(value));
        drop(collector.collect());
    };
    interval(&mut [0].into_iter());
    let buckets = || (7..23).flat_map(|octave| (128..256).map(move |step| step << (octave - 7)));
    // Two bytes for each of the 2,048 new buckets, and a word of padding.
    let grown = measure(|| interval(&mut buckets())).1;
    assert!(grown.live <= 2 * 2_048 + 8, "{grown:?}");
    let raised = measure(|| interval(&mut buckets().step_by(500))).1;
    assert!(raised.allocated < 2_048, "{raised:?}");
}

#[test]
fn exemplars_allocate_once() {
    let _turn = turn();
    let (registry, mut rng) = (Registry::new(), fastrand::Rng::with_seed(1));
    let histogram = registry.register("h", "", BoundedHistogram::<128, 1024, 4>::new()).unwrap();
    let (mut collector, id) = (registry.collector(Temporality::Delta), "f".repeat(120));
    histogram.record(1);
    assert!(measure(|| histogram.record_with_exemplar(1, &[("id", "1")])).1.live < 5 * KIB);
    for _ in 0..3 {
        let mut record =
            || histogram.record_with_exemplar(rng.u64(..) >> rng.u32(..64), &[("trace_id", &id)]);
        assert_eq!(measure(|| (0..100_000).for_each(|_| record())).1.allocated, 0);
        collector.collect();
    }
}

#[test]
fn typed_labels_allocate_nothing() {
    let _turn = turn();
    let family = Family::new(["method", "status", "id", "cached"], Gauge::new);
    let look_up = |id: i64| {
        family.with(("GET", 404u16, id, true)).inc();
        family
            .with((DisplayLabel::new(format_args!("{id:>64}")), Some(404), None::<u8>, true))
            .inc();
    };
    let all = || [7, -7, i64::MAX].into_iter().for_each(look_up);
    assert!(measure(all).1.allocated > 0);
    assert_eq!(measure(all).1.allocated, 0);
}

#[test]
fn a_collected_window_keeps_storage_for_one_slice() {
    let _turn = turn();
    let after_a_whole_window = |slices| {
        let (clock, slice) = (ManualClock::new(), std::time::Duration::from_secs(1));
        let window = Window::new(slice * slices, slices).unwrap().with_clock(&clock);
        let mut rng = fastrand::Rng::with_seed(1);
        let run = || {
            let summary = Summary::with_window(&TARGETS, window).unwrap();
            for _ in 0..2 * slices {
                (0..5_000).for_each(|_| summary.record(rng.f64()));
                drop(summary.collect());
                clock.advance(slice);
            }
            summary
        };
        measure(run).1.live
    };
    let (few, many) = (after_a_whole_window(2), after_a_whole_window(15));
    assert!(many < 2 * few, "{few} bytes for 2 slices, and {many} for 15");
}

#[test]
fn a_collection_grows_linearly_with_the_endings_before_it() {
    type Ending = fn(&Registry, &Family<Counter, 1>, u32);
    let ways: [(&str, Ending); 3] = [
        ("remove", |_, family, id| _ = family.remove_with(id)),
        ("remove and return", |_, family, id| (family.remove_with(id), family.with(id).inc()).1),
        ("unregister", |registry, _, id| _ = registry.unregister(&format!("m{id}"))),
    ];
    let _turn = turn();
    for (way, end) in ways {
        // What the endings allocate, and then each of two collections.
        let [few, many] = [1_000, 10_000].map(|endings| {
            let registry = Registry::new();
            let family = Family::new(["id"], Counter::new).with_limit(10_000);
            let family = registry.register("family", "", family).unwrap();
            #[cfg(feature = "prometheus")]
            let endpoint = export::prometheus::Endpoint::new(&registry).on_error(drop);
            let mut collector = registry.collector(Temporality::Cumulative);
            for id in 0..2 * endings {
                registry.register(&format!("m{id}"), "", Counter::new()).unwrap().inc();
                family.with(id % endings).inc();
            }
            let ending = measure(|| (0..endings).for_each(|id| end(&registry, &family, id))).1;
            let mut collect = || {
                #[cfg(feature = "prometheus")]
                endpoint.scrape(None);
                collector.collect()
            };
            [ending, measure(&mut collect).1, measure(&mut collect).1].map(|it| it.allocated)
        });
        println!("{way}: {few:?} bytes for 1,000, and {many:?} for 10,000");
        assert!(
            few.iter().zip(many).all(|(few, many)| many <= 13 * few),
            "{way}: {few:?}, {many:?}"
        );
    }
}

#[cfg(feature = "prometheus")]
#[test]
fn repeating_unregistered_metrics_adds_little_to_a_scrape() {
    let (_turn, registry) = (turn(), Registry::new());
    let endpoint = export::prometheus::Endpoint::new(&registry);
    (0..10_000)
        .for_each(|id| registry.register(&format!("m{id}"), "", Counter::new()).unwrap().inc());
    let second_scrape = || (endpoint.scrape(None), measure(|| endpoint.scrape(None).1)).1;
    let (before, usual) = second_scrape();
    (0..1_000).for_each(|id| assert!(registry.unregister(&format!("m{}", 10 * id))));
    let (after, usage) = second_scrape();
    println!("{} bytes, and then {}", usual.allocated, usage.allocated);
    assert!(before == after && usage.allocated < usual.allocated * 5 / 4, "{usual:?}, {usage:?}");
}

#[test]
fn names_that_come_and_go_leave_nothing() {
    let (_turn, registry, kept) = (turn(), Registry::new(), Counter::new());
    let (mut present, _absent) =
        (registry.collector(Temporality::Cumulative), registry.collector(Temporality::Cumulative));
    let mut churn = |ids: std::ops::Range<u32>| {
        for id in ids {
            let names = [format!("new{id}"), format!("kept{id}"), "same".into()];
            registry.register(&names[0], "", Counter::new()).unwrap().inc();
            registry.register(&names[1], "", kept.clone()).unwrap().inc();
            registry
                .register(&names[2], "", Family::new(["id"], Counter::new))
                .unwrap()
                .with(id)
                .inc();
            names.iter().for_each(|name| assert!(registry.unregister(name)));
            if id % 100 == 99 {
                present.collect();
            }
        }
    };
    let held = measure(|| churn(0..3_000)).1.live;
    let more = measure(|| churn(3_000..9_000)).1.live;
    assert!(more < held / 10, "{held} bytes, then {more} more");
}

#[test]
fn unlike_metrics_under_one_name_leave_nothing() {
    let (_turn, registry) = (turn(), Registry::new());
    let _absent = registry.collector(Temporality::Delta);
    let churn = |id: u32| {
        let metric =
            Registration::new("open", "", &Counter::new()).with_label("id", id.to_string());
        registry.register_all([metric]).unwrap();
        registry.unregister("open");
    };
    let usage = measure(|| (0..2_000).for_each(churn)).1;
    assert!(usage.live < 8 * KIB, "{usage:?}");
}
