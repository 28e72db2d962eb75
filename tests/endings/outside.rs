//! Totals that something else keeps, and samples that wait around an `unregister`.

use crate::{OVERFLOW, count, points};
use shardmeter::Temporality::{Cumulative, Delta};
use shardmeter::*;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

fn verbatim() -> Registry {
    Registry::builder().verbatim().build().unwrap()
}

fn reading(source: &Arc<AtomicU64>) -> CounterFn {
    let source = Arc::clone(source);
    CounterFn::new(move || source.load(Relaxed))
}

#[test]
fn a_new_callback_goes_on_from_the_last_total_of_its_name() {
    for registry in [Registry::new(), verbatim()] {
        let source = Arc::new(AtomicU64::new(1_000));
        registry.register("reads", "", reading(&source)).unwrap();
        let [mut delta, mut total] = [Delta, Cumulative].map(|it| registry.collector(it));
        assert_eq!(count(&total.collect(), "reads", &[]), Some(1_000));
        for expected in [1_005, 1_010] {
            source.fetch_add(5, Relaxed);
            registry.unregister("reads");
            registry.register("reads", "", reading(&source)).unwrap();
            assert_eq!(count(&total.collect(), "reads", &[]), Some(expected));
        }
        assert_eq!(count(&delta.collect(), "reads", &[]), Some(10));
        assert_eq!(count(&registry.collector(Cumulative).collect(), "reads", &[]), Some(1_010));
    }
}

#[test]
fn other_labels_or_another_name_start_afresh() {
    let (registry, source) = (Registry::new(), Arc::new(AtomicU64::new(1_000)));
    let mut delta = registry.collector(Delta);
    for (name, disk, expected) in
        [("reads", "a", 1_000), ("reads", "b", 1_000), ("writes", "a", 1_000), ("reads", "a", 0)]
    {
        let metric = Registration::new(name, "", &reading(&source)).with_label("disk", disk);
        registry.register_all([metric]).unwrap();
        assert_eq!(count(&delta.collect(), name, &[]), Some(expected), "{name} of {disk}");
        registry.unregister(name);
    }
}

#[test]
fn a_late_call_of_an_unregistered_callback_counts_for_nothing() {
    let (registry, (entered, has_entered), (release, released)) =
        (Registry::new(), mpsc::channel(), mpsc::channel::<()>());
    let gate = Mutex::new(Some(released));
    let old = CounterFn::new(move || {
        let first = gate.lock().unwrap().take();
        if let Some(released) = first {
            entered.send(()).unwrap();
            released.recv().unwrap_err();
            return 9_000;
        }
        1_000
    });
    registry.register("reads", "", old).unwrap();
    let mut total = registry.collector(Cumulative);
    std::thread::scope(|scope| {
        scope.spawn(|| registry.collector(Cumulative).collect());
        has_entered.recv().unwrap();
        registry.unregister("reads");
        registry.register("reads", "", CounterFn::new(|| 1_001)).unwrap();
        drop(release);
    });
    assert_eq!(count(&total.collect(), "reads", &[]), Some(1_001));
}

#[test]
fn a_total_that_is_first_seen_late_starts_before_the_previous_collection() {
    let (registry, source) = (Registry::new(), Arc::new(AtomicU64::new(0)));
    let shown = Arc::clone(&source);
    let family = FamilyFn::<Counter, 1>::new(["id"], move |readings| match shown.load(Relaxed) {
        0 => {}
        total => readings.add("a", total),
    });
    registry.register("reads", "", family).unwrap();
    let mut total = registry.collector(Cumulative);
    let previous = total.collect();
    source.store(1_000_000, Relaxed);
    registry.register("late", "", reading(&source)).unwrap();
    let report = total.collect();
    let starts: Vec<_> =
        report.metrics().iter().flat_map(Metric::series).map(|it| it.start_time()).collect();
    assert_eq!(starts.len(), 2);
    assert!(starts.iter().all(|start| start.unwrap() <= previous.end_time()), "{starts:?}");
}

#[test]
fn each_of_two_scrapers_has_the_gauges_of_its_own_call() {
    let (registry, calls) = (Registry::new(), AtomicU64::new(0));
    let family = FamilyFn::<Gauge, 1>::new(["id"], move |readings| {
        let call = calls.fetch_add(1, Relaxed);
        (0..10).for_each(|at| readings.add(10 * call + at, call as f64));
    });
    registry.register("changing", "", family).unwrap();
    let slow = GaugeFn::new(|| {
        std::thread::sleep(Duration::from_millis(2));
        1.0
    });
    registry.register("slow", "", slow).unwrap();
    let scrape = || {
        let mut collector = registry.collector(Cumulative);
        for _ in 0..50 {
            let points = points(&collector.collect(), "changing");
            let is_of_one_call = |(id, call): &(String, u64)| {
                *call == points[0].1 && id.parse::<u64>().unwrap() / 10 == *call
            };
            assert!(points.len() == 10 && points.iter().all(is_of_one_call), "{points:?}");
        }
    };
    std::thread::scope(|scope| [scope.spawn(scrape), scope.spawn(scrape)].map(drop));
}

#[test]
fn a_family_of_callbacks_remembers_a_bounded_number_of_removed_totals() {
    let registry = Registry::new();
    let family = Family::new(["id"], || CounterFn::new(|| 7));
    let family = registry.register("reads", "", family).unwrap();
    let mut delta = registry.collector(Delta);
    for id in (0..5_000).chain([4_999]) {
        family.with(id);
        family.remove_with(id);
    }
    let points = points(&delta.collect(), "reads");
    assert_eq!((points.len(), points.iter().map(|it| it.1).sum::<u64>()), (2_001, 7 * 5_000));
}

#[test]
fn a_removed_callback_stays_while_it_is_held_and_is_not_called() {
    let (registry, source) = (Registry::new(), Arc::new(AtomicU64::new(3)));
    let (total, level) = (Arc::clone(&source), Arc::clone(&source));
    let totals =
        registry.register("total", "", Family::new(["id"], move || reading(&total))).unwrap();
    let levels = Family::new(["id"], move || {
        let level = Arc::clone(&level);
        GaugeFn::new(move || level.load(Relaxed) as f64)
    });
    let levels = registry.register("level", "", levels).unwrap();
    let held = (totals.get(["a"]).clone(), levels.get(["a"]).clone());
    let mut collector = registry.collector(Cumulative);
    let mut read = || {
        let report = collector.collect();
        ["total", "level"].map(|name| points(&report, name).first().map(|point| point.1))
    };
    assert_eq!(read(), [Some(3); 2]);
    totals.clear();
    levels.clear();
    source.store(9, Relaxed);
    assert_eq!(read(), [Some(3); 2]);
    drop(held);
    assert_eq!(read(), [None; 2]);
}

#[test]
fn samples_of_a_family_that_has_come_back_do_not_move_to_the_overflow_series() {
    for registry in [Registry::new(), verbatim()] {
        let mut total = registry.collector(Cumulative);
        let family = registry.register("jobs", "", Family::new(["id"], Counter::new)).unwrap();
        family.get(["live"]).add(500);
        registry.unregister("jobs");
        registry.register("jobs", "", family.clone()).unwrap();
        for id in 0..3_000 {
            family.with(id).inc();
            family.remove_with(id);
        }
        assert_eq!(count(&total.collect(), "jobs", &[("id", "live")]), Some(500));
    }
}

#[test]
fn a_smaller_family_does_not_push_out_the_samples_of_a_larger_one() {
    let registry = verbatim();
    let mut delta = registry.collector(Delta);
    let large = registry.register("jobs", "", Family::new(["id"], Counter::new)).unwrap();
    (0..10_000).for_each(|id| large.with(id).inc());
    registry.unregister("jobs");
    let small = registry.register("jobs", "", Family::new(["id"], Counter::new)).unwrap();
    small.get(["one"]).inc();
    small.remove(["one"]);
    let report = delta.collect();
    assert_eq!((points(&report, "jobs").len(), count(&report, "jobs", OVERFLOW)), (10_001, None));
}
