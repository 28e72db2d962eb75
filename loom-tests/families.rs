//! Series that are made, removed and expired while they are recorded to.

use crate::counted::Counted;
use crate::family::Family;
use crate::instrument::{Counter, Gauge, Histogram};
use crate::reader::Temporality;
use crate::registry::{Collector, Registry};
use crate::swap::small;
use crate::sync::{UnsafeCell, long_model, model, spawn};
use std::sync::Arc;
use std::time::Duration;

fn registered(family: Family<Counter, 1>) -> (Family<Counter, 1>, Collector) {
    let registry = Registry::new();
    (registry.register("jobs", "", family).unwrap(), registry.collector(Temporality::Delta))
}

/// What the next report has for the one series.
fn take(collector: &mut Collector) -> u64 {
    collector.collect().get::<Counter>("jobs", &[("queue", "a")]).copied().unwrap_or(0)
}

fn add_on_a_thread(family: &Family<Counter, 1>) -> loom::thread::JoinHandle<()> {
    let family = family.clone();
    spawn(move || family.get(["a"]).add(2))
}

#[test]
fn two_threads_make_the_last_series() {
    model(2, || {
        let (family, mut collector) =
            registered(Family::new(["queue"], Counter::new).with_limit(1));
        let writer = add_on_a_thread(&family);
        family.get(["a"]).add(1);
        writer.join().unwrap();
        assert_eq!((family.len(), take(&mut collector)), (1, 3));
    });
}

/// The lookup may find the old series or make a new one, but there is always room for it.
fn look_up_in_a_full_family(family: &Family<Counter, 1>, end_the_series: impl FnOnce()) {
    let other = family.clone();
    let writer = spawn(move || other.get(["a"]).add(2));
    end_the_series();
    writer.join().unwrap();
    assert_eq!(family.overflow().snapshot(), 0);
}

#[test]
fn labels_that_fit_never_overflow_as_their_series_is_removed() {
    model(3, || {
        let family = Family::new(["queue"], Counter::new).with_limit(1);
        drop(family.get(["a"]));
        look_up_in_a_full_family(&family, || assert!(family.remove(["a"])));
    });
}

#[test]
fn labels_that_fit_never_overflow_as_their_series_is_removed_and_made_again() {
    long_model(3, || {
        let family = Family::new(["queue"], Counter::new).with_limit(1);
        drop(family.get(["a"]));
        look_up_in_a_full_family(&family, || {
            family.remove(["a"]);
            drop(family.get(["a"]));
        });
    });
}

#[test]
fn labels_that_fit_never_overflow_as_their_series_expires() {
    long_model(3, || {
        let family = Family::new(["queue"], Counter::new).with_idle_expiry(Duration::ZERO);
        let (family, mut collector) = registered(family.with_limit(1));
        drop(family.get(["a"]));
        collector.collect();
        look_up_in_a_full_family(&family, || assert!(collector.collect().warnings().is_empty()));
    });
}

#[test]
fn series_is_made_as_a_collector_is() {
    model(2, || {
        let registry = Registry::new();
        let family = registry.register("jobs", "", Family::new(["queue"], Counter::new)).unwrap();
        let mut earlier = registry.collector(Temporality::Delta);
        let writer = add_on_a_thread(&family);
        let mut total = registry.collector(Temporality::Cumulative);
        writer.join().unwrap();
        assert_eq!([take(&mut earlier), take(&mut total)], [2, 2]);
    });
}

#[test]
fn last_two_handles_are_dropped_at_once() {
    /// Loom fails the model unless its uses are ordered before its drop.
    struct Captured(UnsafeCell<f64>);
    // SAFETY: loom checks every access to the cell.
    unsafe impl Sync for Captured {}
    impl Drop for Captured {
        fn drop(&mut self) {
            // SAFETY: as above.
            self.0.with_mut(|value| unsafe { *value = 0.0 });
        }
    }
    model(3, || {
        let captured = Arc::new(Captured(UnsafeCell::new(1.0)));
        let alive = Arc::downgrade(&captured);
        let handle = Counted::new(captured);
        let other = handle.clone();
        // SAFETY: as above.
        let user = spawn(move || other.0.with(|value| unsafe { *value }));
        drop(handle);
        assert_eq!((user.join().unwrap(), alive.strong_count()), (1.0, 0));
    });
}

#[test]
fn removal_races_a_record() {
    model(3, || {
        let (family, mut collector) = registered(Family::new(["queue"], Counter::new));
        drop(family.get(["a"]));
        let writer = add_on_a_thread(&family);
        assert!(family.remove(["a"]));
        writer.join().unwrap();
        assert_eq!(take(&mut collector), 2);
    });
}

#[test]
fn expiry_races_a_record() {
    model(2, || {
        let family = Family::new(["queue"], Counter::new).with_idle_expiry(Duration::ZERO);
        let (family, mut collector) = registered(family);
        family.get(["a"]).add(1);
        assert_eq!(take(&mut collector), 1);
        let writer = add_on_a_thread(&family);
        let during = take(&mut collector);
        writer.join().unwrap();
        assert_eq!(during + take(&mut collector), 2);
    });
}

#[test]
fn kept_handle_records_and_is_dropped_during_a_removal() {
    model(3, || {
        let (family, mut collector) = registered(Family::new(["queue"], Counter::new));
        let handle = family.get(["a"]).clone();
        let writer = spawn(move || handle.add(2));
        assert!(family.remove(["a"]));
        writer.join().unwrap();
        assert_eq!(take(&mut collector), 2);
    });
}

#[test]
fn two_collectors_each_get_every_sample() {
    model(2, || {
        let registry = Registry::new();
        let histogram = registry.register("size", "", small()).unwrap();
        let [mut ours, mut theirs] = [(); 2].map(|()| registry.collector(Temporality::Delta));
        let sum = |collector: &mut Collector| {
            collector.collect().get::<Histogram>("size", &[]).unwrap().sum()
        };
        let mut recorder = histogram.recorder();
        recorder.record(1);
        let other = spawn(move || (sum(&mut theirs), theirs));
        recorder.record(2);
        assert_eq!(sum(&mut ours), 3);
        let (during, mut theirs) = other.join().unwrap();
        assert!(during >= 1);
        assert_eq!((during + sum(&mut theirs), histogram.collect().sum()), (3, 3));
    });
}

#[test]
fn removed_gauge_is_reported_only_while_it_is_held() {
    model(3, || {
        let registry = Registry::new();
        let family = registry.register("level", "", Family::new(["id"], Gauge::new)).unwrap();
        let (handle, mut collector) =
            (family.get(["a"]).clone(), registry.collector(Temporality::Delta));
        let mut read = || collector.collect().get::<Gauge>("level", &[("id", "a")]).copied();
        family.remove(["a"]);
        assert_eq!(read(), Some(0.0));
        let writer = spawn(move || handle.set(5.0));
        assert!([None, Some(0.0), Some(5.0)].contains(&read()));
        writer.join().unwrap();
        assert_eq!(read(), None);
    });
}
