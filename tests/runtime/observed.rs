//! Callbacks that give many series, or a total with fractions.

use crate::common::{for_seeds, race};
use crate::{OVERFLOW, count, total};
use parking_lot::Mutex;
use shardmeter::Temporality::{Cumulative, Delta};
use shardmeter::*;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Registers `pool`, and returns what sets its rows. The callback panics at an id of `u32::MAX`.
fn pool<M: Observable<Reading = T>, T: Copy + Send + 'static>(
    registry: &Registry,
    limit: usize,
) -> impl Fn(&[(u32, T)]) + use<M, T> {
    let rows = Arc::new(Mutex::new(Vec::new()));
    let shared = Arc::clone(&rows);
    let family = FamilyFn::<M, 1>::new(["id"], move |readings| {
        let rows: Vec<(u32, T)> = shared.lock().clone();
        for (id, value) in rows {
            assert!(id != u32::MAX, "the pool is gone");
            readings.add(id, value);
        }
    });
    registry.register("pool", "", family.with_limit(limit)).unwrap();
    move |now| *rows.lock() = now.to_vec()
}

fn rows<M: Meter<Reading: std::fmt::Display>>(report: &Report) -> String {
    let row = |series: Series<'_>| {
        format!("{}={}", series.labels().next().unwrap().1, series.get::<M>().unwrap())
    };
    report.metric("pool").unwrap().series().map(row).collect::<Vec<_>>().join(" ")
}

#[test]
fn gauges_are_those_of_the_last_call() {
    let registry = Registry::new();
    let set = pool::<Gauge, _>(&registry, 2);
    let mut collectors = [Delta, Cumulative].map(|it| registry.collector(it));
    for (now, expected) in [
        (&[(1, 3.0), (2, 0.0)][..], "1=3 2=0"),
        (&[(2, -1.0), (3, 1.0), (3, 0.5)], "2=-1 3=1.5"),
        (&[(0, 4.0), (1, 5.0), (2, 6.0), (3, 7.0)], "2=6 3=7 true=9"),
        (&[(1, 1.0)], "1=1"),
        (&[], ""),
    ] {
        set(now);
        collectors.iter_mut().for_each(|it| assert_eq!(rows::<Gauge>(&it.collect()), expected));
    }
    assert!(collectors[0].collect().warnings()[0].to_string().contains("limit of series"));
}

#[test]
fn counters_restart_leave_and_return() {
    let registry = Registry::new();
    let set = pool::<Counter, _>(&registry, 10);
    set(&[(1, 100)]);
    let [mut delta, mut sum, mut seldom] =
        [Delta, Cumulative, Delta].map(|it| registry.collector(it));
    for (now, growth, totals) in [
        (&[(1, 105), (2, 0)][..], "1=5 2=0", "1=105 2=0"),
        (&[(2, 7)], "2=7", "2=7"),
        (&[(2, 7)], "2=0", "2=7"),
        (&[(1, 106), (2, 3)], "1=1 2=3", "1=106 2=10"),
        (&[(1, 200), (u32::MAX, 0)], "", ""),
        (&[(1, 110)], "1=4", "1=110"),
    ] {
        set(now);
        let reports = [delta.collect(), sum.collect()];
        assert_eq!(reports.each_ref().map(rows::<Counter>), [growth, totals]);
        let errors = reports[0].errors().iter().filter(|it| it.to_string().contains("is gone"));
        assert_eq!(errors.count(), usize::from(growth.is_empty()));
    }
    set(&[(1, 111)]);
    registry.unregister("pool");
    assert_eq!(rows::<Counter>(&seldom.collect()), "1=11 2=10");
}

#[test]
fn no_growth_is_lost_or_repeated_around_the_limit() {
    for_seeds(20, |rng| {
        let registry = Registry::new();
        let set = pool::<Counter, _>(&registry, 4);
        let mut collectors = [Delta; 3].map(|it| (registry.collector(it), 0));
        let mut truth = BTreeMap::<u32, u64>::new();
        for turn in 0..60 {
            let now: Vec<_> = (0..10)
                .filter_map(|id| {
                    let total = truth.entry(id).or_default();
                    rng.bool().then(|| (*total += rng.u64(..9), (id, *total)).1)
                })
                .collect();
            set(&now);
            let chosen = rng.usize(..3);
            for (at, (collector, seen)) in collectors.iter_mut().enumerate() {
                if at == chosen || turn == 59 {
                    *seen += total(&collector.collect(), "pool");
                }
            }
        }
        assert_eq!(collectors.map(|(_, seen)| seen), [truth.values().sum::<u64>(); 3]);
    });
}

#[test]
fn a_collector_that_stays_away_gets_all_growth_in_few_series() {
    let registry = Registry::new();
    let set = pool::<Counter, _>(&registry, 500);
    let [mut often, mut away] = [Delta; 2].map(|it| registry.collector(it));
    for turn in 0..14 {
        set(&(0..500).map(|id| (turn * 500 + id, 2)).collect::<Vec<_>>());
        assert_eq!(total(&often.collect(), "pool"), 1_000);
    }
    let report = away.collect();
    assert_eq!(total(&report, "pool"), 14_000);
    assert!(report.metrics()[0].series().len() <= 2_501);
    assert!(count(&report, "pool", OVERFLOW).is_some());
}

#[test]
fn overlapping_calls_are_not_taken_for_restarts() {
    let (registry, source) = (Registry::new(), Arc::new(AtomicU64::new(0)));
    let shared = Arc::clone(&source);
    let family = FamilyFn::<Counter, 1>::new(["id"], move |readings| {
        readings.add(1, shared.fetch_add(1, Relaxed) + 1);
        std::thread::yield_now();
    });
    registry.register("pool", "", family).unwrap();
    let collect = || registry.collector(Cumulative).collect();
    race(3, |_| (0..300).for_each(|_| drop(collect())), || drop(collect()));
    assert_eq!(total(&collect(), "pool"), source.load(Relaxed));
}

#[test]
fn float_totals_grow_restart_and_refuse_nonsense() {
    let (registry, source) = (Registry::new(), Arc::new(AtomicU64::new(0)));
    let shared = Arc::clone(&source);
    let energy = FloatCounterFn::new(move || f64::from_bits(shared.load(Relaxed)));
    registry.register("energy", "", energy).unwrap();
    let set = pool::<FloatCounter, _>(&registry, 10);
    let mut collectors = [Delta, Cumulative].map(|it| registry.collector(it));
    let mut last = 0.0;
    for (now, expected) in [
        (1.5, Some([1.5, 1.5])),
        (f64::NAN, None),
        (-1.0, None),
        (f64::INFINITY, None),
        (1.75, Some([0.25, 1.75])),
        (0.5, Some([0.5, 2.25])),
    ] {
        source.store(now.to_bits(), Relaxed);
        set(&[(1, now)]);
        let reports = collectors.each_mut().map(Collector::collect);
        let get = |name, labels| {
            reports.each_ref().map(|it| it.get::<FloatCounter>(name, labels).copied())
        };
        assert_eq!(get("energy", &[]), expected.map_or([None; 2], |both| both.map(Some)));
        assert_eq!(reports[0].errors().len(), usize::from(expected.is_none()));
        let both = expected.unwrap_or([0.0, last]);
        assert_eq!(get("pool", &[("id", "1")]), both.map(Some));
        last = both[1];
    }
    assert!(collectors[0].collect().warnings()[0].to_string().contains("rejected"));
}
