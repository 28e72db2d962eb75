//! Several Prometheus servers scrape one endpoint, and series go.

use crate::common::TARGETS;
use shardmeter::export::prometheus::Endpoint;
use shardmeter::*;
use std::time::Duration;

fn samples(endpoint: &Endpoint) -> Vec<String> {
    let body = String::from_utf8(endpoint.scrape(None).1).unwrap();
    body.lines().filter(|line| !line.starts_with('#')).map(String::from).collect()
}

fn jobs(registry: &Registry) -> Family<Counter, 1> {
    registry.register("jobs", "", Family::new(["k"], Counter::new)).unwrap()
}

#[test]
fn every_scraper_sees_the_last_value_however_the_series_goes() {
    fn check<M: Meter>(make: fn() -> M, record: fn(&M)) {
        for (way, scraped_first) in (0..4).flat_map(|way| [(way, false), (way, true)]) {
            let (registry, twin) = (Registry::new(), Registry::new());
            let mut family = Family::new(["k"], make);
            if way == 2 {
                family = family.with_idle_expiry(Duration::ZERO);
            }
            registry.register("m", "", family.clone()).unwrap();
            let stays = twin.register("m", "", Family::new(["k"], make)).unwrap();
            let (endpoint, mut plain) =
                (Endpoint::new(&registry), registry.collector(Temporality::Cumulative));
            for key in ["a", "b"] {
                record(&family.get([key]));
                record(&stays.get([key]));
            }
            let mut expected = samples(&Endpoint::new(&twin));
            if scraped_first {
                assert_eq!(samples(&endpoint), expected);
            }
            match way {
                0 => assert!(family.remove(["a"]) && family.remove(["b"])),
                1 => family.clear(),
                2 => {}
                _ => assert!(registry.unregister("m")),
            }
            if std::any::TypeId::of::<M>() == std::any::TypeId::of::<Gauge>() {
                // A gauge has no last value. It expires in the second collection.
                (0..2).filter(|_| way == 2).for_each(|_| drop(plain.collect()));
                expected.clear();
            }
            for _ in 0..4 {
                assert_eq!(samples(&endpoint), expected, "way {way}");
                plain.collect();
            }
            assert!(plain.collect().metrics().iter().all(|metric| metric.series().len() == 0));
        }
    }
    check(Counter::new, |counter| counter.add(7));
    check(FloatCounter::new, |counter| counter.add(0.5));
    check(Gauge::new, |gauge| gauge.set(-2.0));
    check(Histogram::new, |histogram| histogram.record(9));
    check(|| Summary::new(&TARGETS).unwrap(), |summary| summary.record(3.0));
}

#[test]
fn a_series_made_again_replaces_its_last_value_for_good() {
    for unregister in [false, true] {
        let registry = Registry::new();
        let (mut family, endpoint) = (jobs(&registry), Endpoint::new(&registry));
        family.get(["a"]).add(7);
        family.get(["b"]).add(2);
        samples(&endpoint);
        if unregister {
            registry.unregister("jobs");
            family = jobs(&registry);
        } else {
            family.clear();
        }
        assert_eq!(samples(&endpoint), ["jobs_total{k=\"a\"} 7", "jobs_total{k=\"b\"} 2"]);
        assert_eq!(family.get(["a"]).snapshot(), 0);
        assert_eq!(samples(&endpoint), ["jobs_total{k=\"a\"} 0", "jobs_total{k=\"b\"} 2"]);
        family.clear();
        assert_eq!(samples(&endpoint), ["jobs_total{k=\"b\"} 2"]);
    }
}

#[test]
fn so_it_is_with_samples_from_before_the_endpoint() {
    let registry = Registry::new();
    let family = jobs(&registry);
    family.get(["a"]).add(7);
    registry.collector(Temporality::Cumulative).collect();
    let endpoint = Endpoint::new(&registry);
    samples(&endpoint);
    family.clear();
    assert_eq!(samples(&endpoint), ["jobs_total{k=\"a\"} 7"]);
}

#[test]
fn a_replaced_counter_never_returns() {
    let registry = Registry::new();
    let endpoint = Endpoint::new(&registry);
    for value in [100, 0] {
        registry.register("jobs", "", Counter::new()).unwrap().add(value);
        assert_eq!(samples(&endpoint), [format!("jobs_total {value}")]);
        registry.unregister("jobs");
    }
    assert_eq!(samples(&endpoint), [""; 0]);
}

#[test]
fn a_callback_that_fails_is_left_out_and_not_repeated() {
    let (registry, calls) = (Registry::new(), std::sync::atomic::AtomicU64::new(0));
    let read = move || match calls.fetch_add(1, std::sync::atomic::Ordering::Relaxed) {
        1 => panic!("no sensor"),
        _ => 5,
    };
    registry.register("faults", "", CounterFn::new(read)).unwrap();
    let endpoint = Endpoint::new(&registry).on_error(drop);
    assert_eq!([(); 3].map(|()| samples(&endpoint).len()), [1, 0, 1]);
}

#[test]
fn another_metric_can_take_the_name() {
    let registry = Registry::new();
    let endpoint = Endpoint::new(&registry).on_error(|error| panic!("{error}"));
    jobs(&registry).get(["a"]).add(7);
    registry.unregister("jobs");
    assert_eq!(samples(&endpoint).len(), 1);
    registry.register("jobs_total", "", Gauge::new()).unwrap();
    assert_eq!(samples(&endpoint), ["jobs_total 0.0"]);
}

#[test]
fn last_values_go_when_their_time_is_up() {
    let brief = Duration::from_millis(20);
    let (plain, verbatim) = (Registry::new(), Registry::builder().verbatim().build().unwrap());
    let cases = [
        (&plain, Endpoint::new(&plain).with_last_values_for(brief), 2 * brief),
        (&verbatim, Endpoint::new(&verbatim), Duration::ZERO),
    ];
    for (registry, endpoint, wait) in cases {
        let family = jobs(registry);
        family.get(["removed"]).inc();
        family.get(["idle"]).inc();
        family.remove(["removed"]);
        registry.register("other", "", Counter::new()).unwrap().inc();
        registry.unregister("other");
        // The time runs from the first scrape, however late that is.
        std::thread::sleep(wait);
        assert_eq!(samples(&endpoint).len(), 3);
        std::thread::sleep(wait);
        family.remove(["idle"]);
        assert_eq!(samples(&endpoint), [""; 0]);
    }
}

#[test]
fn their_number_is_bounded() {
    let registry = Registry::new();
    let endpoint = Endpoint::new(&registry).with_last_values_for(Duration::MAX);
    let family = jobs(&registry);
    for round in 0..4 {
        for id in (0..700).map(|id| format!("{round}_{id}")) {
            family.get([&id]).inc();
            family.remove([&id]);
            registry.register(&format!("m{id}"), "", Counter::new()).unwrap().inc();
            registry.unregister(&format!("m{id}"));
        }
        let newest = |line: &&String| line.contains(&format!("{round}_"));
        assert!(samples(&endpoint).iter().filter(newest).count() >= 1_400);
    }
    assert_eq!(samples(&endpoint).len(), 2_000 + 1_024);
}

#[test]
fn scrapes_at_once_never_have_a_series_twice_or_miss_one() {
    let registry = Registry::new();
    let (family, endpoint) = (jobs(&registry), Endpoint::new(&registry));
    let scrape = || {
        let mut series = samples(&endpoint);
        series.iter_mut().for_each(|line| line.truncate(line.find(' ').unwrap()));
        assert!(series.is_sorted_by(|a, b| a < b), "{series:?}");
        series.len()
    };
    crate::common::while_running(
        || _ = scrape(),
        || {
            for id in 0..300 {
                family.get([&format!("{id:03}")]).inc();
                family.remove([&format!("{id:03}")]);
                assert_eq!(scrape(), id + 1);
            }
        },
    );
}
