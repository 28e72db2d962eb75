//! Endings that are too large or too particular for the random programs.

use crate::common::assert_refused;
use crate::{OVERFLOW, count, points};
use shardmeter::Temporality::{Cumulative, Delta};
use shardmeter::*;
use std::sync::{Arc, Mutex};
use std::time::Duration;

fn jobs(registry: &Registry) -> Family<Counter, 1> {
    registry.register("jobs", "", Family::new(["id"], Counter::new)).unwrap()
}

fn churn(family: &Family<Counter, 1>, ids: std::ops::Range<u32>) {
    for id in ids {
        family.with(id).inc();
        assert!(family.remove_with(id));
    }
}

#[test]
fn gauges_that_are_cleared_and_counted_again_start_from_zero() {
    let registry = Registry::new();
    let threads = registry.register("threads", "", Family::new(["state"], Gauge::new)).unwrap();
    let _idle = registry.collector(Cumulative);
    for _ in 0..4 {
        threads.clear();
        (0..3).for_each(|_| threads.get(["R"]).inc());
        assert_eq!(threads.get(["R"]).get(), 3.0);
    }
}

#[test]
fn a_callback_can_refill_a_family_for_the_report_that_runs_it() {
    let registry = Registry::new();
    let roles = registry.register("a", "", Family::new(["role"], Gauge::new)).unwrap();
    roles.get(["leader"]).set(1.0);
    let refill = move || (roles.clear(), roles.get(["follower"]).set(1.0), 0.0).2;
    registry.register("b", "", GaugeFn::new(refill)).unwrap();
    assert_eq!(points(&registry.collector(Cumulative).collect(), "a"), [("follower".into(), 1)]);
}

#[test]
fn only_the_absent_reader_spills_and_its_oldest_go_first() {
    for temporality in [Delta, Cumulative] {
        let registry = Registry::new();
        let family = jobs(&registry);
        let (mut punctual, mut absent) =
            (registry.collector(Delta), registry.collector(temporality));
        // Falling, so that the order of age is not that of the labels.
        for ids in [7_000..8_000, 5_000..6_000, 1_000..1_010] {
            churn(&family, ids.clone());
            let expected = Vec::from_iter(ids.map(|id| (id.to_string(), 1)));
            assert_eq!(points(&punctual.collect(), "jobs"), expected);
        }
        let kept = (1_000..1_010).chain(5_000..6_000).chain(7_010..8_000);
        let expected = kept.map(|id| (id.to_string(), 1)).chain([("true".into(), 10)]);
        assert_eq!(points(&absent.collect(), "jobs"), Vec::from_iter(expected));
    }
}

#[test]
fn an_overflow_total_outlasts_unregistering() {
    for reports_between in 0..3 {
        let registry = Registry::new();
        let (family, mut collector) = (jobs(&registry), registry.collector(Cumulative));
        family.overflow().inc();
        churn(&family, 0..2_010);
        let last = |report: Report| {
            let series = report.metrics()[0].series().last().unwrap();
            (count(&report, "jobs", OVERFLOW), series.start_time())
        };
        let before = last(collector.collect());
        registry.unregister("jobs");
        (0..reports_between).for_each(|_| assert!(collector.collect().metrics().is_empty()));
        registry.register("jobs", "", family).unwrap();
        assert_eq!((before.0, last(collector.collect())), (Some(11), before));
    }
}

#[test]
fn a_callback_forgets_the_counter_that_has_been_absent_longest() {
    let (registry, rows) = (Registry::new(), Arc::new(Mutex::new(Vec::new())));
    let shared = Arc::clone(&rows);
    let family = FamilyFn::<Counter, 1>::new(["id"], move |readings| {
        shared.lock().unwrap().iter().for_each(|&id: &u32| readings.add(id, 1_000));
    });
    registry.register("jobs", "", family).unwrap();
    let mut collectors = [Delta, Cumulative].map(|it| registry.collector(it));
    let mut call = |ids: std::ops::Range<u32>, constant: Option<u32>| {
        *rows.lock().unwrap() = ids.chain(constant).collect();
        collectors.each_mut().map(|it| count(&it.collect(), "jobs", &[("id", "0")]))
    };
    assert_eq!(call(0..0, Some(0)), [Some(1_000); 2]);
    for turn in 0..10 {
        call(1 + turn * 500..1 + turn * 500 + 480, Some(0));
        assert_eq!(
            [0, 1].map(|at| call(9_000 + 2 * turn + at..9_001 + 2 * turn + at, None)),
            [[None; 2]; 2]
        );
        assert_eq!(call(0..0, Some(0)), [Some(0), Some(1_000)]);
    }
    (20..26).for_each(|turn| _ = call(turn * 500..turn * 500 + 500, None));
    assert_eq!(call(0..0, Some(0)), [Some(1_000); 2], "it has been forgotten");
}

#[test]
fn every_call_that_records_nothing_is_activity() {
    fn check<M: Meter>(make: fn() -> M, call: fn(&M)) {
        let registry = Registry::new();
        let family = Family::new(["id"], make).with_idle_expiry(Duration::ZERO);
        let family = registry.register("m", "", family).unwrap();
        let mut collector = registry.collector(Cumulative);
        for _ in 0..5 {
            call(&family.get(["a"]));
            collector.collect();
            assert_eq!(family.len(), 1);
        }
        collector.collect();
        assert!(family.is_empty());
    }
    check(Counter::new, |counter| counter.add(0));
    check(FloatCounter::new, |counter| counter.add(0.0));
    check(FloatCounter::new, |counter| counter.add(f64::NAN));
    check(UpDownCounter::new, |level| level.add(0));
    check(Gauge::new, |gauge| gauge.add(0.0));
    check(Histogram::new, |histogram| histogram.record_n(5, 0));
    check(Histogram::new, |histogram| histogram.record_slice(&[]));
    check(Histogram::new, |histogram| histogram.recorder().record_slice(&[]));
}

#[test]
fn a_delta_collector_gets_each_sample_once_under_changing_names() {
    let (registry, counter) = (Registry::new(), Counter::new());
    let (mut collector, mut seen) = (registry.collector(Delta), 0);
    for turn in 0..100 {
        let name = format!("m{}", turn % 12);
        registry.register(&name, "", counter.clone()).unwrap().inc();
        registry.unregister(&name);
        counter.add(u64::from(turn < 99));
        if turn % 33 == 0 {
            let report = collector.collect();
            seen += report.metrics().iter().map(|it| points(&report, it.name())[0].1).sum::<u64>();
        }
    }
    assert_eq!(seen, 199);
}

#[test]
fn a_window_goes_on_through_series_with_clocks_of_their_own() {
    let (registry, clocks) = (Registry::new(), Arc::new(Mutex::new(Vec::new())));
    let made = Arc::clone(&clocks);
    let make = move || {
        let clock = ManualClock::new();
        made.lock().unwrap().push(clock.clone());
        let window = Window::new(Duration::from_secs(4), 4).unwrap().with_clock(&clock);
        Summary::with_window(&[(0.5, 0.01)], window).unwrap()
    };
    let family = registry.register("m", "", Family::new(["id"], make)).unwrap();
    let mut collector = registry.collector(Cumulative);
    let wait = |seconds| {
        clocks.lock().unwrap().iter().for_each(|it| it.advance(Duration::from_secs(seconds)))
    };
    family.get(["a"]).record(1.0);
    wait(100);
    family.get(["a"]).record_n(2.0, 10);
    wait(2);
    family.clear();
    family.get(["a"]).record_n(3.0, 100);
    for (seconds, in_window) in [(0, 110), (1, 110), (1, 100), (2, 0)] {
        wait(seconds);
        let report = collector.collect();
        let summary = report.get::<Summary>("m", &[("id", "a")]).unwrap();
        assert_eq!((summary.count(), summary.window_count()), (111, in_window));
    }
}

#[test]
fn a_total_does_not_pass_to_an_instrument_with_other_buckets() {
    let registry = Registry::new();
    let mut collectors = [Delta, Cumulative].map(|it| registry.collector(it));
    registry.register("m", "", Histogram::new()).unwrap().record(1);
    registry.unregister("m");
    let exact = Histogram::new().with_thresholds(&[250]).unwrap();
    registry.register("m", "", exact).unwrap().record(2);
    let [delta, total] = collectors.each_mut().map(Collector::collect);
    assert_eq!((points(&delta, "m")[0].1, delta.errors()), (3, &[][..]));
    let snapshot = total.get::<Histogram>("m", &[]).unwrap();
    assert_eq!((snapshot.sum(), snapshot.thresholds().collect()), (2, vec![(250, 1)]));
    assert_refused(Err::<(), _>(total.errors()[0].clone()), &["`m`", "1 series are lost"]);
}

#[test]
fn no_reader_keeps_an_ended_series_alive() {
    let (registry, token) = (Registry::new(), Arc::new(7));
    let weak = Arc::downgrade(&token);
    let make = move || {
        let token = weak.upgrade().unwrap();
        CounterFn::new(move || *token)
    };
    registry.register("single", "", make()).unwrap();
    let family = registry.register("jobs", "", Family::new(["id"], make)).unwrap();
    let (mut absent, before) = (registry.collector(Cumulative), Arc::strong_count(&token));
    drop(family.get(["a"]));
    family.clear();
    registry.unregister("single");
    assert_eq!(Arc::strong_count(&token), before - 1);
    let report = absent.collect();
    assert_eq!(["jobs", "single"].map(|name| points(&report, name)[0].1), [7, 7]);
}

#[test]
fn retain_may_use_its_family() {
    let family = Family::new(["method", "status"], Counter::new);
    [("GET", 200), ("GET", 404), ("PUT", 200)].into_iter().for_each(|it| family.with(it).inc());
    family.retain(|[method, status]| (family.get(["old", status]).inc(), method != "GET").1);
    let left =
        family.series().into_iter().map(|(labels, counter)| (labels.join(" "), counter.snapshot()));
    let expected = [("PUT 200", 1), ("old 200", 2), ("old 404", 1)];
    assert_eq!(Vec::from_iter(left), expected.map(|(labels, count)| (labels.to_owned(), count)));
}

#[test]
fn retain_spares_a_series_that_is_made_again_meanwhile() {
    let family = Family::new(["id"], Gauge::new);
    family.get(["a"]).set(1.0);
    family.retain(|labels| (family.remove(labels), family.get(labels).set(5.0), false).2);
    assert_eq!(family.get(["a"]).get(), 5.0);
}

#[test]
fn a_name_that_an_instrument_returns_to_gets_no_sample_again() {
    let (registry, counter) = (Registry::new(), Counter::new());
    let mut collector = registry.collector(Delta);
    registry.register("a", "", counter.clone()).unwrap().add(5);
    assert_eq!(count(&collector.collect(), "a", &[]), Some(5));
    registry.unregister("a");
    ["b", "a"].iter().for_each(|name| drop(registry.register(name, "", counter.clone()).unwrap()));
    counter.inc();
    let report = collector.collect();
    assert_eq!(["a", "b"].map(|name| count(&report, name, &[])), [Some(1); 2]);
}

#[test]
fn a_total_waits_while_its_callback_fails() {
    let (registry, calls) = (Registry::new(), Mutex::new(vec![Some(7), None, Some(5), Some(5)]));
    let faults = CounterFn::new(move || {
        let next = calls.lock().unwrap().pop().flatten();
        next.expect("no sensor")
    });
    let mut collector = registry.collector(Cumulative);
    registry.register("faults", "", faults.clone()).unwrap();
    let first = count(&collector.collect(), "faults", &[]);
    registry.unregister("faults");
    registry.register("faults", "", faults).unwrap();
    let [failed, last] = [(); 2].map(|()| count(&collector.collect(), "faults", &[]));
    assert_eq!([first, failed, last], [Some(5), None, Some(7)]);
}

#[test]
fn counters_leave_a_callback_whose_calls_always_overlap() {
    let (registry, (entered, has_entered)) = (Registry::new(), std::sync::mpsc::channel());
    let calls = std::sync::atomic::AtomicU32::new(0);
    let family = FamilyFn::<Counter, 1>::new(["id"], move |readings| {
        let (go, wait) = std::sync::mpsc::channel::<()>();
        readings.add(calls.fetch_add(1, std::sync::atomic::Ordering::Relaxed), 1);
        entered.send(go).unwrap();
        wait.recv().unwrap_err();
    });
    registry.register("jobs", "", family.with_limit(4)).unwrap();
    std::thread::scope(|scope| {
        let start = || {
            (scope.spawn(|| registry.collector(Cumulative).collect()), has_entered.recv().unwrap())
        };
        // Each call ends after the next has begun.
        let (mut older, mut warnings) = (start(), Vec::new());
        for _ in 0..12 {
            let (thread, go) = std::mem::replace(&mut older, start());
            drop(go);
            warnings.extend(thread.join().unwrap().warnings().to_vec());
        }
        drop(older);
        assert_eq!(warnings, [], "labels that have gone count against the limit");
    });
}
