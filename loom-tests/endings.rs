//! The hand-over from an ended series to its readers, raced by writers and collections.

use crate::family::Family;
use crate::instrument::{Counter, Gauge};
use crate::reader::Temporality;
use crate::registry::{Collector, Registry};
use crate::sync::{long_model, model, spawn};
use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

/// Adds up a cumulative collector's reports as a backend does: one total for each start time.
struct Backend(Collector, BTreeMap<Option<SystemTime>, u64>);

impl Backend {
    fn new(registry: &Registry) -> Self {
        Self(registry.collector(Temporality::Cumulative), BTreeMap::new())
    }

    fn read(&mut self) -> u64 {
        let report = self.0.collect();
        assert!(report.errors().is_empty() && report.metrics().len() <= 1);
        for metric in report.metrics() {
            assert!(metric.series().len() <= 1);
            for series in metric.series() {
                let now = *series.get::<Counter>().unwrap();
                assert!(self.1.insert(series.start_time(), now) <= Some(now), "a total fell");
            }
        }
        self.1.values().sum()
    }
}

/// A family whose one series has 1, which the backend has read.
fn started() -> (Registry, Family<Counter, 1>, Backend) {
    let registry = Registry::new();
    let family = registry.register("jobs", "", Family::new(["queue"], Counter::new)).unwrap();
    let mut backend = Backend::new(&registry);
    family.get(["a"]).add(1);
    assert_eq!(backend.read(), 1);
    (registry, family, backend)
}

#[test]
fn labels_end_and_return_during_a_collection() {
    model(2, || {
        let (_registry, family, mut backend) = started();
        let writer = spawn(move || {
            family.get(["a"]).add(2);
            family.remove(["a"]);
            family.get(["a"]).add(4);
        });
        backend.read();
        writer.join().unwrap();
        assert_eq!(backend.read(), 7);
    });
}

#[test]
fn record_races_the_hand_over_of_a_total() {
    model(2, || {
        let (_registry, family, mut backend) = started();
        let other = family.clone();
        let writer = spawn(move || other.get(["a"]).add(2));
        family.remove(["a"]);
        backend.read();
        writer.join().unwrap();
        assert_eq!(backend.read(), 3);
    });
}

#[test]
fn another_reader_credits_an_account_while_it_is_joined() {
    model(2, || {
        let (_registry, family, mut backend) = started();
        family.get(["a"]).add(2);
        family.remove(["a"]);
        let handle = family.get(["a"]).clone();
        let writer = spawn(move || (handle.add(4), handle.snapshot()));
        assert!(backend.read() >= 3);
        writer.join().unwrap();
        assert_eq!((backend.read(), backend.1.len()), (7, 1));
    });
}

#[test]
fn metric_leaves_and_returns_during_a_collection() {
    model(2, || {
        let (registry, family, mut backend) = started();
        family.get(["a"]).add(2);
        let mover = spawn(move || {
            registry.unregister("jobs");
            registry.register("jobs", "", family).unwrap();
        });
        assert_eq!(backend.read() % 2, 1);
        mover.join().unwrap();
        assert_eq!((backend.read(), backend.1.len()), (3, 1));
    });
}

#[test]
fn gauge_that_is_raised_as_it_expires_loses_nothing() {
    model(3, || {
        let registry = Registry::new();
        let family = Family::new(["id"], Gauge::new).with_idle_expiry(Duration::ZERO);
        let family = registry.register("level", "", family).unwrap();
        let mut collector = registry.collector(Temporality::Delta);
        drop(family.get(["a"]));
        collector.collect();
        let other = family.clone();
        let writer = spawn(move || other.get(["a"]).inc());
        collector.collect();
        writer.join().unwrap();
        assert_eq!(family.get(["a"]).get(), 1.0);
    });
}

#[test]
fn record_through_a_cache_races_a_removal() {
    long_model(2, || {
        let (_registry, family, mut backend) = started();
        drop(family.get(["a"]));
        let other = family.clone();
        let remover = spawn(move || (other.remove(["a"]), backend.read(), backend).2);
        family.get(["a"]).add(2);
        // This evicts the ended series, if the removal has happened.
        family.get(["a"]).add(4);
        assert_eq!(remover.join().unwrap().read(), 7);
    });
}

#[test]
fn record_through_a_cache_races_expiry_on_a_verbatim_registry() {
    model(2, || {
        let registry = Registry::builder().verbatim().build().unwrap();
        let family = Family::new(["queue"], Counter::new).with_idle_expiry(Duration::ZERO);
        let family = registry.register("jobs", "", family).unwrap();
        let mut backend = Backend::new(&registry);
        (0..2).for_each(|_| family.get(["a"]).add(1));
        backend.read();
        let reader = spawn(move || (backend.read(), backend).1);
        family.get(["a"]).add(4);
        assert_eq!(reader.join().unwrap().read(), 6);
    });
}

#[test]
fn gauge_that_was_cached_before_it_could_expire_loses_nothing() {
    model(2, || {
        let registry = Registry::new();
        let family = registry.register("level", "", Family::new(["id"], Gauge::new)).unwrap();
        (0..2).for_each(|_| drop(family.get(["a"])));
        let family = family.with_idle_expiry(Duration::ZERO);
        let mut collector = registry.collector(Temporality::Delta);
        collector.collect();
        let reader = spawn(move || drop(collector.collect()));
        family.get(["a"]).inc();
        reader.join().unwrap();
        assert_eq!(family.get(["a"]).get(), 1.0);
    });
}

#[test]
fn look_up_that_meets_a_removed_gauge_in_its_cache_does_not_bring_it_back() {
    model(2, || {
        let registry = Registry::new();
        let family = registry.register("level", "", Family::new(["id"], Gauge::new)).unwrap();
        (0..2).for_each(|_| family.get(["a"]).set(42.0));
        let other = family.clone();
        spawn(move || other.remove(["a"])).join().unwrap();
        let mut collector = registry.collector(Temporality::Delta);
        let reader =
            spawn(move || collector.collect().get::<Gauge>("level", &[("id", "a")]).copied());
        drop(family.get(["a"]));
        assert_ne!(reader.join().unwrap(), Some(42.0));
    });
}
