//! Look-ups through each thread's cache of series.

use crate::common::for_seeds;
use crate::{count, total};
use shardmeter::Temporality::{Cumulative, Delta};
use shardmeter::*;
use std::collections::BTreeMap;
use std::sync::{Arc, Barrier};
use std::time::Duration;

#[test]
fn values_that_differ_in_one_byte_or_in_length_are_kept_apart() {
    fn check<const N: usize>(len: usize, label: usize) {
        let mut values: Vec<_> = [len, len + 1, len + 256].map(|len| "a".repeat(len)).into();
        values.push(values[0].clone() + "\0");
        values.extend(
            (0..len)
                .map(|at| [&values[0][..at], "b", &values[0][at + 1..]].concat())
                .collect::<Vec<_>>(),
        );
        let family = Family::new(["label"; N], Counter::new);
        // The first look-up makes a series, the second caches it, and the others find it there.
        for _ in 0..4 {
            for (value, amount) in values.iter().zip(1..) {
                family
                    .get(std::array::from_fn(|at| if at == label { value } else { "a" }))
                    .add(amount);
            }
        }
        let got = family
            .series()
            .into_iter()
            .map(|(key, counter)| (key[label].clone(), counter.collect()));
        let expected = values.into_iter().zip((4..).step_by(4));
        assert_eq!(BTreeMap::from_iter(got), BTreeMap::from_iter(expected));
    }
    for len in 0..70 {
        check::<1>(len, 0);
        (0..5).for_each(|label| check::<5>(len, label));
    }
}

#[test]
fn references_outlast_eviction_and_removal() {
    for_seeds(5, |rng| {
        let registry = Registry::new();
        let family = registry.register("jobs", "", Family::new(["id"], Counter::new)).unwrap();
        let (mut collector, mut held) = (registry.collector(Delta), Vec::new());
        let (mut added, mut seen) = ([0; 400], [0; 400]);
        for turn in 1..=30_000 {
            let id = rng.usize(..400).min(rng.usize(..400));
            match rng.u8(..50) {
                0 => _ = family.remove_with(id),
                1 if held.len() < 20 => held.push((id, family.with(id))),
                2 if !held.is_empty() => {
                    let (id, series) = held.swap_remove(rng.usize(..held.len()));
                    (series.inc(), added[id] += 1).0
                }
                _ => (family.with(id).inc(), added[id] += 1).0,
            }
            if turn % 1_000 == 0 {
                for series in collector.collect().metrics()[0].series() {
                    let id: usize = series.labels().next().unwrap().1.parse().unwrap();
                    seen[id] += series.get::<Counter>().unwrap();
                }
            }
        }
        assert_eq!(seen, added);
    });
}

#[test]
fn an_idle_thread_neither_stops_expiry_nor_keeps_a_series_in_reports() {
    let registry = Registry::new();
    let jobs = Family::new(["id"], Counter::new).with_idle_expiry(Duration::ZERO);
    let jobs = registry.register("jobs", "", jobs).unwrap();
    let idle = Family::new(["id"], Gauge::new).with_idle_expiry(Duration::ZERO);
    let idle = registry.register("idle", "", idle).unwrap();
    let roles = registry.register("roles", "", Family::new(["id"], Gauge::new)).unwrap();
    let (mut collector, step) = (registry.collector(Cumulative), Barrier::new(2));
    let (reports, roles_then) = std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            (0..5).for_each(|_| {
                (jobs.get(["a"]).inc(), idle.get(["a"]).set(1.0), roles.get(["a"]).inc()).0
            });
            step.wait();
            step.wait();
            jobs.get(["a"]).inc();
            roles.get(["a"]).get()
        });
        step.wait();
        roles.clear();
        let reports = [(); 3].map(|()| collector.collect());
        step.wait();
        (reports, writer.join().unwrap())
    });
    let series =
        |report: &Report| report.metrics().iter().map(|it| it.series().len()).collect::<Vec<_>>();
    assert_eq!(reports.each_ref().map(series), [[1, 1, 0], [1, 1, 0], [0, 0, 0]]);
    assert_eq!((total(&reports[0], "jobs"), roles_then), (5, 0.0));
    assert_eq!(count(&collector.collect(), "jobs", &[("id", "a")]), Some(1));
}

#[test]
fn a_thread_keeps_a_bounded_number_of_ended_series() {
    let token = Arc::new(());
    let shared = Arc::clone(&token);
    let family = Family::new(["id"], move || {
        let token = Arc::clone(&shared);
        GaugeFn::new(move || Arc::strong_count(&token) as f64)
    });
    let (registry, before) = (Registry::new(), Arc::strong_count(&token));
    registry.register("level", "", family.clone()).unwrap();
    let kept = || (registry.collector(Delta).collect(), Arc::strong_count(&token) - before).1;
    let use_all = || (0..3).for_each(|_| (0..1_000).for_each(|id| drop(family.with(id))));
    use_all();
    std::thread::scope(|scope| scope.spawn(|| family.clear()).join().unwrap());
    let while_idle = std::thread::scope(|scope| scope.spawn(kept).join().unwrap());
    assert!((1..=112).contains(&while_idle), "{while_idle} are kept");
    assert_eq!(kept(), 0, "a thread that collects lets go of them");
    // The thread that removes a series lets go of it at once.
    use_all();
    family.clear();
    assert_eq!(kept(), 0);
}

#[test]
fn destructors_look_series_up_in_either_order() {
    struct Last(Family<Counter, 1>, EnumFamily<Counter, bool>);
    impl Drop for Last {
        fn drop(&mut self) {
            (0..3).for_each(|_| (self.0.get(["a"]).inc(), self.1.with(true).inc()).0);
        }
    }
    thread_local!(static LAST: std::cell::OnceCell<Last> = const { std::cell::OnceCell::new() });
    let families = Last(Family::new(["id"], Counter::new), EnumFamily::new(["id"], Counter::new));
    for before in [false, true].repeat(10) {
        let copy = || Last(families.0.clone(), families.1.clone());
        let (now, last) = (copy(), copy());
        let thread = std::thread::spawn(move || {
            let _after = Some(now).filter(|_| !before);
            LAST.with(|cell| assert!(cell.set(last).is_ok()));
        });
        thread.join().unwrap();
    }
    assert_eq!([families.0.get(["a"]).collect(), families.1.with(true).collect()], [120; 2]);
}

#[test]
fn a_gauge_in_a_full_family_stays_balanced_while_its_series_expires() {
    let registry = Registry::new();
    let family = Family::new(["id"], Gauge::new).with_limit(1).with_idle_expiry(Duration::ZERO);
    let family = registry.register("level", "", family).unwrap();
    let mut collector = registry.collector(Delta);
    let balance = |_| {
        for _ in 0..20_000 {
            family.get(["a"]).inc();
            family.get(["a"]).dec();
            assert_eq!(family.get(["a"]).get(), 0.0);
        }
    };
    crate::common::race(1, balance, || assert_eq!(collector.collect().warnings(), []));
}

/// Among this many series, some two have the same 32 bits of hash.
#[test]
fn series_whose_hashes_collide_are_kept_apart() {
    let family = Family::new(["id"], IntGauge::new).with_limit(usize::MAX);
    for round in 0..2 {
        for id in 0..250_000 {
            let series = family.with(id);
            assert_eq!(series.get(), round * id);
            series.set(id);
        }
    }
}

#[test]
fn a_handle_outlives_its_family_and_frees_its_series() {
    let token = Arc::new(());
    let shared = Arc::clone(&token);
    let family = Family::new(["id"], move || {
        let token = Arc::clone(&shared);
        GaugeFn::new(move || Arc::strong_count(&token) as f64)
    });
    let handles = ["short", &"long".repeat(20)].map(|id| family.get([id]).clone());
    drop(family);
    let registry = Registry::new();
    registry.register("users", "", handles[0].clone()).unwrap();
    assert_eq!(registry.collector(Delta).collect().get::<Gauge>("users", &[]), Some(&3.0));
    drop((registry, handles));
    assert_eq!(Arc::strong_count(&token), 1);
}
