//! Up-down counters, and levels under idle expiry.

use crate::common::race;
use parking_lot::Mutex;
use shardmeter::Temporality::{Cumulative, Delta};
use shardmeter::*;
use std::sync::mpsc;
use std::time::Duration;

#[test]
fn level_is_the_sum_of_its_changes_in_every_report() {
    let registry = Registry::new();
    let level = registry.register("open", "", UpDownCounter::new()).unwrap();
    let mut collectors = [Delta, Cumulative].map(|temporality| registry.collector(temporality));
    for (change, expected) in [(5, 5), (0, 5), (-8, -3), (i64::MAX, i64::MAX - 3), (i64::MIN, -4)] {
        std::thread::scope(|scope| scope.spawn(|| level.add(change)).join().unwrap());
        assert_eq!(level.get(), expected);
        for report in collectors.each_mut().map(Collector::collect) {
            assert_eq!(report.get::<UpDownCounter>("open", &[]), Some(&expected));
            assert_eq!(report.get::<Gauge>("open", &[]), None);
        }
    }
}

#[test]
fn guards_that_change_threads_never_take_it_below_what_is_held() {
    let family = Family::new(["id"], UpDownCounter::new);
    for level in [UpDownCounter::new(), family.get(["a"]).clone()] {
        let (_held, (send, receive)) = (level.track(), mpsc::sync_channel(2));
        let receive = Mutex::new(receive);
        let work = |thread: usize| {
            for _ in 0..20_000 {
                match thread % 2 {
                    0 => send.send(level.track()).unwrap(),
                    _ => drop(receive.lock().recv().unwrap()),
                }
            }
        };
        race(4, work, || {
            assert!(level.get() >= 1);
            std::thread::yield_now();
        });
        assert_eq!(level.get(), 1);
    }
}

#[test]
fn busy_guards_are_not_counted_twice() {
    let level = UpDownCounter::new();
    let work = |_| (0..2_000_000).for_each(|_| drop(level.track()));
    race(4, work, || assert!((0..=4).contains(&level.get())));
}

#[test]
fn guard_lowers_the_level_in_a_panic() {
    let family = Family::new(["id"], UpDownCounter::new);
    let outcome = std::panic::catch_unwind(|| {
        let _guard = family.get(["a"]).track();
        std::panic::resume_unwind(Box::new(family.get(["a"]).get()));
    });
    assert_eq!((outcome.unwrap_err().downcast_ref(), family.get(["a"]).get()), (Some(&1i64), 0));
}

/// A family whose series expire as soon as they can, and a quiet spell that returns its length.
fn expiring<M: Meter>(make: fn() -> M) -> (Family<M, 1>, impl FnMut(usize) -> usize) {
    let (registry, family) =
        (Registry::new(), Family::new(["id"], make).with_idle_expiry(Duration::ZERO));
    let mut collector = registry.collector(Delta);
    (registry.register("level", "", family.clone()).unwrap(), move |collections| {
        (0..collections).for_each(|_| drop(collector.collect()));
        family.len()
    })
}

#[test]
fn up_down_counter_expires_only_at_zero_and_at_rest() {
    let (family, mut series_after) = expiring(UpDownCounter::new);
    family.get(["a"]).add(1);
    assert_eq!(series_after(5), 1);
    family.get(["a"]).add(-1);
    assert_eq!(family.get(["a"]).get(), 0);
    for _ in 0..5 {
        drop(family.get(["a"]).track());
        assert_eq!(series_after(1), 1);
    }
    assert_eq!(series_after(5), 0);
}

#[test]
fn gauge_that_was_raised_stays_and_one_that_was_set_goes() {
    let (family, mut series_after) = expiring(Gauge::new);
    family.get(["raised"]).inc();
    family.get(["set"]).inc();
    family.get(["set"]).set(7.0);
    assert_eq!(series_after(5), 1);
    family.get(["raised"]).dec();
    assert_eq!(family.get(["raised"]).get(), 0.0);
    assert_eq!(series_after(5), 0);
}

#[test]
fn rises_that_race_expiry_are_not_forgotten() {
    let (family, mut series_after) = expiring(UpDownCounter::new);
    let work = |thread: usize| {
        let id = thread.to_string();
        for _ in 0..3_000 {
            for (change, expected) in [(1, 1), (-1, 0)] {
                family.get([&id]).add(change);
                std::thread::yield_now();
                assert_eq!(family.get([&id]).get(), expected);
            }
        }
    };
    race(2, work, || (series_after(3), std::thread::yield_now()).1);
}

#[test]
fn float_counter_is_as_precise_after_a_large_interval() {
    for counter in [FloatCounter::new(), Family::new(["id"], FloatCounter::new).get(["a"]).clone()]
    {
        for large in [1e9, 1e300, 3.0] {
            counter.add(large);
            assert_eq!(counter.collect(), large);
            (0..1_000).for_each(|_| counter.add(1e-7));
            crate::common::assert_near(counter.collect(), 1e-4, 1e-12);
        }
    }
}
