use crate::common::race;
use crate::{OVERFLOW, count, total};
use shardmeter::Temporality::{Cumulative, Delta};
use shardmeter::*;
use std::sync::Barrier;
use std::time::Duration;

fn registered(family: Family<Counter, 1>) -> (Family<Counter, 1>, [Collector; 2]) {
    let registry = Registry::new();
    (
        registry.register("jobs", "", family).unwrap(),
        [Delta, Cumulative].map(|t| registry.collector(t)),
    )
}

fn jobs() -> Family<Counter, 1> {
    Family::new(["id"], Counter::new)
}

/// What each collector's next report has for the series `a`.
fn next(collectors: &mut [Collector; 2]) -> [Option<u64>; 2] {
    collectors.each_mut().map(|collector| count(&collector.collect(), "jobs", &[("id", "a")]))
}

#[test]
fn threads_that_make_the_same_series_share_it() {
    let ((family, [mut delta, _]), together) =
        (registered(jobs().with_limit(500)), Barrier::new(2));
    let add = |_| {
        for id in 0..500 {
            together.wait();
            family.get([&id.to_string()]).inc();
        }
    };
    race(2, add, std::thread::yield_now);
    let report = delta.collect();
    let counts: Vec<_> =
        report.metrics()[0].series().map(|series| series.get::<Counter>().copied()).collect();
    assert_eq!(counts, [Some(2); 500]);
}

#[test]
fn exactly_the_limit_fits_and_the_total_is_kept() {
    for (family, limit) in
        [(jobs(), 2_000), (jobs().with_limit(100), 100), (jobs().with_limit(0), 0)]
    {
        let (family, [mut delta, _]) = registered(family);
        (0..limit).for_each(|id| family.get([&id.to_string()]).inc());
        assert_eq!(count(&delta.collect(), "jobs", OVERFLOW), None);
        (0..10_000).for_each(|id| family.get([&id.to_string()]).inc());
        let report = delta.collect();
        assert_eq!((family.len(), report.metrics()[0].series().len()), (limit, limit + 1));
        assert_eq!(
            (count(&report, "jobs", OVERFLOW), total(&report, "jobs")),
            (Some(10_000 - limit as u64), 10_000)
        );
    }
}

#[test]
fn values_are_kept_apart_and_long_ones_overflow() {
    let family = Family::new(["a", "b"], Counter::new);
    let longest = "x".repeat(1024);
    let keys = [["", "abc"], ["a", "bc"], ["ab", "c"], ["abc", ""], [&longest, ""]];
    keys.into_iter().zip(1..).for_each(|(key, amount)| family.get(key).add(amount));
    family.get(["", &"x".repeat(1025)]).add(9);
    let series: Vec<_> =
        family.series().into_iter().map(|(key, counter)| (key, counter.collect())).collect();
    assert_eq!(
        series,
        keys.map(|key| key.map(String::from)).into_iter().zip(1..).collect::<Vec<_>>()
    );
    assert_eq!(family.overflow().collect(), 9);
}

#[test]
fn any_number_of_series_can_be_held_at_once() {
    let (family, [mut delta, _]) = registered(jobs());
    assert_eq!(family.get(["x"]).snapshot() + family.get(["y"]).snapshot(), 0);
    let held: Vec<_> = (0..100).map(|id| family.get([&(id % 50).to_string()])).collect();
    family.clear();
    assert!(family.is_empty() && total(&delta.collect(), "jobs") == 0);
    std::thread::scope(|scope| {
        scope.spawn(move || held.into_iter().for_each(|series| series.inc())).join().unwrap()
    });
    assert_eq!(total(&delta.collect(), "jobs"), 100);
}

#[test]
fn factory_can_use_its_own_family() {
    static FAMILY: std::sync::OnceLock<Family<Counter, 1>> = std::sync::OnceLock::new();
    let make = || (FAMILY.get().inspect(|family| family.get(["inner"]).inc()), Counter::new()).1;
    let family = FAMILY.get_or_init(|| Family::new(["id"], make));
    family.get(["outer"]).inc();
    assert_eq!((family.get(["outer"]).collect(), family.overflow().collect()), (1, 1));
}

#[test]
fn instrument_that_was_registered_before_loses_nothing_as_a_series() {
    let used = || Registry::new().register("old", "", Counter::new()).unwrap();
    // One for the overflow series, and one for `a`.
    let pool = parking_lot::Mutex::new(vec![used(), used()]);
    let (family, mut collectors) =
        registered(Family::new(["id"], move || pool.lock().pop().unwrap()));
    family.get(["a"]).add(5);
    assert_eq!(next(&mut collectors), [Some(5), Some(5)]);
}

#[test]
fn removed_series_frees_its_place_and_reaches_every_collector() {
    let (family, mut collectors) = registered(jobs().with_limit(1));
    family.get(["a"]).add(1);
    assert_eq!(next(&mut collectors), [Some(1), Some(1)]);
    family.get(["a"]).add(2);
    assert!(family.remove(["a"]) && !family.remove(["a"]));
    family.get(["b"]).inc();
    assert_eq!(family.overflow().snapshot(), 0);
    assert_eq!([next(&mut collectors), next(&mut collectors)], [[Some(2), Some(3)], [None, None]]);

    family.remove(["b"]);
    family.get(["a"]).add(4);
    assert_eq!(next(&mut collectors), [Some(4), Some(4)]);
}

#[test]
fn series_that_returns_before_it_was_freed_goes_on() {
    let (family, mut collectors) = registered(jobs());
    family.get(["a"]).add(1);
    family.remove(["a"]);
    family.get(["a"]).add(2);
    assert_eq!(next(&mut collectors), [Some(3), Some(3)]);
}

#[test]
fn kept_handle_never_writes_into_a_void() {
    let (family, mut collectors) = registered(jobs().with_idle_expiry(Duration::ZERO));
    let handle = family.get(["a"]).clone();
    (0..3).for_each(|_| assert_eq!(next(&mut collectors), [Some(0), Some(0)]));
    handle.add(1);
    assert_eq!((next(&mut collectors), family.len()), ([Some(1), Some(1)], 1));
    family.remove(["a"]);
    assert_eq!(next(&mut collectors), [Some(0), Some(1)]);
    handle.add(2);
    drop(handle);
    assert_eq!([next(&mut collectors), next(&mut collectors)], [[Some(2), Some(3)], [None, None]]);
}

#[test]
fn only_idle_series_expire() {
    let (family, [mut delta, mut lagging]) = registered(jobs().with_idle_expiry(Duration::ZERO));
    let (patient, mut collectors) = registered(jobs().with_idle_expiry(Duration::from_secs(3600)));
    [&family, &patient].into_iter().for_each(|family| family.get(["a"]).add(5));
    for _ in 0..3 {
        family.get(["busy"]).inc();
        delta.collect();
        next(&mut collectors);
    }
    assert_eq!((family.series()[0].0[0].as_str(), family.len(), patient.len()), ("busy", 1, 1));
    assert_eq!(count(&delta.collect(), "jobs", &[("id", "a")]), None);
    assert_eq!(count(&lagging.collect(), "jobs", &[("id", "a")]), Some(5));

    let registry = Registry::new();
    let gauges = Family::new(["id"], Gauge::new).with_idle_expiry(Duration::ZERO);
    let (gauges, mut collector) =
        (registry.register("g", "", gauges).unwrap(), registry.collector(Delta));
    for _ in 0..3 {
        gauges.get(["steady"]).set(1.0);
        collector.collect();
        assert_eq!(gauges.len(), 1);
    }
}

#[test]
fn absent_collector_gets_its_total_through_the_overflow_series() {
    let (family, mut collectors) = registered(jobs());
    family.get(["a"]).add(1);
    next(&mut collectors);
    family.get(["a"]).add(1);
    family.remove(["a"]);
    for id in (0..10_000).map(|id| format!("id{id}")) {
        family.get([&id]).inc();
        family.remove([&id]);
    }
    let [delta, all] = collectors.each_mut().map(Collector::collect);
    assert_eq!([total(&delta, "jobs"), total(&all, "jobs")], [10_001, 10_002]);
    assert!(delta.metrics()[0].series().len() < 2_600);
    // Its first sample has been reported, so moving its total would count that twice.
    assert_eq!(count(&all, "jobs", &[("id", "a")]), Some(2));
    let again =
        collectors.each_mut().map(|collector| count(&collector.collect(), "jobs", OVERFLOW));
    assert_eq!(again, [None, count(&all, "jobs", OVERFLOW)]);
}

#[test]
fn removal_and_expiry_race_records() {
    let registry = Registry::new();
    let family = Family::new(["id"], Histogram::new).with_limit(6).with_idle_expiry(Duration::ZERO);
    let family = registry.register("sizes", "", family).unwrap();
    let (mut collectors, mut seen) = ([(); 2].map(|()| registry.collector(Delta)), [0; 2]);
    let work = |thread: usize| {
        let mut rng = fastrand::Rng::with_seed(thread as u64);
        for _ in 0..30_000 {
            family.get([&rng.u8(..8).to_string()]).record(1);
            if rng.u8(..) < 8 {
                family.remove([&rng.u8(..8).to_string()]);
            }
        }
    };
    let mut read = || {
        collectors
            .iter_mut()
            .zip(&mut seen)
            .for_each(|(c, seen)| *seen += total(&c.collect(), "sizes"))
    };
    race(4, work, &mut read);
    read();
    assert_eq!(seen, [120_000; 2]);
}

#[test]
fn series_that_is_held_does_not_expire() {
    let (family, mut collectors) = registered(jobs().with_idle_expiry(Duration::ZERO));
    drop(family.get(["a"]));
    let _held = family.get(["a"]);
    (0..3).for_each(|_| assert_eq!(next(&mut collectors), [Some(0), Some(0)]));
}

#[test]
fn removed_callback_is_read_one_last_time() {
    let registry = Registry::new();
    let family =
        registry.register("faults", "", Family::new(["id"], || CounterFn::new(|| 7))).unwrap();
    let mut collector = registry.collector(Delta);
    drop((family.get(["a"]), family.get(["b"])));
    family.remove(["a"]);
    family.clear();
    assert_eq!(total(&collector.collect(), "faults"), 14);
}

#[test]
fn a_cloned_instrument_is_a_template() {
    let registry = Registry::new();
    let (histogram, counter) = (ExplicitHistogram::new(&[1.5]).unwrap(), Counter::new());
    let (gauge, total) = (Gauge::new(), CounterFn::new(|| 7));
    histogram.record(9.0);
    let histograms = Family::new(["k"], move || histogram.clone());
    let histograms = registry.register("h", "", histograms).unwrap();
    let counters = registry.register("c", "", Family::new(["k"], move || counter.clone())).unwrap();
    let gauges = registry.register("g", "", Family::new(["k"], move || gauge.clone())).unwrap();
    let totals = registry.register("t", "", Family::new(["k"], move || total.clone())).unwrap();
    let collectors = [Temporality::Delta, Temporality::Cumulative].map(|t| registry.collector(t));
    let series = [("a", 1u32), ("b", 2)];
    for (key, value) in series {
        histograms.get([key]).record(value.into());
        counters.get([key]).add(value.into());
        gauges.get([key]).set(value.into());
        totals.get([key]);
    }
    for mut collector in collectors {
        let report = collector.collect();
        assert!(report.metrics().iter().all(|metric| metric.series().len() == 2), "{report}");
        for (key, value) in series {
            let labels = &[("k", key)];
            let samples = report.get::<ExplicitHistogram>("h", labels).unwrap();
            assert_eq!((samples.sum(), samples.bounds()), (value.into(), &[1.5][..]));
            assert_eq!(count(&report, "c", labels), Some(value.into()));
            assert_eq!(report.get::<Gauge>("g", labels), Some(&value.into()));
            assert_eq!(count(&report, "t", labels), Some(7));
        }
    }
}
