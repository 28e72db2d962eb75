//! The handles that each thread keeps.

use crate::counting::measure;
use metrics::{counter, gauge, histogram, with_local_recorder};
use shardmeter::export::metrics::MetricsRecorder;
use shardmeter::*;
use std::sync::Arc;
use std::time::Duration;

const KIB: isize = 1024;
const ALL: &[MetricType] = &[MetricType::Counter, MetricType::Gauge, MetricType::Histogram];

fn total(report: &Report, name: &str) -> u64 {
    report.metric(name).unwrap().series().filter_map(|series| series.get::<Counter>()).sum()
}

fn report(registry: &Registry) -> Report {
    registry.collector(Temporality::Cumulative).collect()
}

/// The way past the cache allocates, so this shows that it is not taken.
#[test]
fn a_key_that_a_thread_has_met_allocates_nothing() {
    for (expiring, limit) in [(&[][..], 2_000), (ALL, 2_000), (&[], 0)] {
        let registry = Registry::new();
        let recorder = MetricsRecorder::new(&registry).with_limit(limit);
        let recorder = recorder.with_idle_expiry(Duration::MAX, expiring);
        let calls = || {
            counter!(description: "Jobs done.", "jobs", "a" => "1", "b" => "").increment(1);
            gauge!("depth", "a" => "1").set(1.0);
            let _ = histogram!("wait", "a" => "1");
        };
        with_local_recorder(&recorder, || {
            (0..3).for_each(|_| calls());
            assert_eq!(measure(|| (0..100).for_each(|_| calls())).1.allocated, 0);
        });
        assert_eq!(total(&report(&registry), "jobs"), 103);
    }
}

/// Some of these keys have the same hash in the facade.
#[test]
fn thousands_of_series_are_all_kept() {
    let recorder = MetricsRecorder::new(&Registry::new()).with_limit(5_000);
    let key = |id: u32| metrics::Key::from_parts("jobs", &[("id", id.to_string())]);
    let keys: Vec<_> = (0..5_000).map(key).collect();
    let metadata = metrics::Metadata::new("", metrics::Level::INFO, None);
    let pass = || {
        for key in &keys {
            let _ = metrics::Recorder::register_counter(&recorder, key, &metadata);
        }
    };
    pass();
    assert_eq!(measure(pass).1.allocated, 0);
}

#[test]
fn endless_keys_take_bounded_memory() {
    let registry = Registry::new();
    let recorder = MetricsRecorder::new(&registry).with_limit(10);
    with_local_recorder(&recorder, || {
        let past_the_limit = |id: u32| counter!("jobs", "id" => id.to_string()).increment(1);
        assert!(measure(|| (0..20_000).for_each(past_the_limit)).1.live < 256 * KIB);
        // All of these are one series.
        let alike = |id: u32| counter!("same", format!("k{id:0200}") => "").increment(1);
        assert!(measure(|| (0..30_000).for_each(alike)).1.live < 8 * KIB * KIB);
    });
    let report = report(&registry);
    assert_eq!([total(&report, "jobs"), total(&report, "same")], [20_000, 30_000]);
}

#[test]
fn series_expire_under_caches_and_handles_and_lose_nothing() {
    let registry = Registry::new();
    let recorder = MetricsRecorder::new(&registry).with_limit(500);
    let recorder = recorder.with_idle_expiry(Duration::ZERO, &[MetricType::Counter]);
    let (mut collector, mut seen) = (registry.collector(Temporality::Delta), 0);
    with_local_recorder(&recorder, || {
        let kept = counter!("jobs", "id" => "kept");
        gauge!("depth").set(1.0);
        let mut round = |round: u32| {
            kept.increment(1);
            counter!("jobs", "id" => "cached").increment(1);
            (0..300).for_each(|id| counter!("jobs", "id" => format!("{round}-{id}")).increment(1));
            seen += (0..3).map(|_| total(&collector.collect(), "jobs")).sum::<u64>();
            let last = collector.collect();
            assert_eq!(last.metric("jobs").unwrap().series().len(), 0);
            assert_eq!(last.get::<Gauge>("depth", &[]), Some(&1.0));
        };
        (0..5).for_each(&mut round);
        // Entries of all 12,000 series would take megabytes.
        assert!(measure(|| (5..45).for_each(&mut round)).1.live < 768 * KIB);
    });
    assert_eq!(seen, 45 * 302);
}

#[test]
fn counter_that_is_called_and_stands_still_does_not_expire() {
    let registry = Registry::new();
    let recorder = MetricsRecorder::new(&registry).with_idle_expiry(Duration::ZERO, ALL);
    let (mut collector, mut seen) = (registry.collector(Temporality::Delta), 0);
    with_local_recorder(&recorder, || {
        counter!("jobs").increment(7);
        for _ in 0..10 {
            counter!("reads").absolute(100);
            counter!("jobs").increment(0);
            seen += total(&collector.collect(), "reads");
        }
    });
    assert_eq!((seen, total(&report(&registry), "jobs")), (100, 7));
    (0..3).for_each(|_| drop(collector.collect()));
    assert!(collector.collect().metrics().iter().all(|metric| metric.series().len() == 0));
}

#[test]
fn recorders_share_nothing_and_free_what_they_kept() {
    let registries = [Registry::new(), Registry::new()];
    let recorders = registries.each_ref().map(MetricsRecorder::new);
    for turn in 0..9 {
        with_local_recorder(&recorders[turn % 2], || counter!("jobs").increment(1));
    }
    assert_eq!(registries.each_ref().map(|registry| total(&report(registry), "jobs")), [5, 4]);

    let short_lived = || {
        let record = |id: u32| histogram!("wait", "id" => id.to_string()).record(1.0);
        with_local_recorder(&MetricsRecorder::new(&Registry::new()), || (0..500).for_each(record));
    };
    assert!(measure(short_lived).1.live < 128 * KIB);
}

#[test]
fn destructors_record_in_either_order_and_so_do_callbacks() {
    struct Last(Arc<MetricsRecorder>);
    impl Drop for Last {
        fn drop(&mut self) {
            with_local_recorder(&self.0, || counter!("jobs").increment(1));
        }
    }
    thread_local!(static LAST: std::cell::OnceCell<Last> = const { std::cell::OnceCell::new() });

    let registry = Registry::new();
    let make = || {
        counter!("made").increment(1);
        FloatHistogram::new()
    };
    let recorder = MetricsRecorder::new(&registry).with_histogram("*", make);
    let recorder = Arc::new(recorder.on_error(|_| counter!("errors").increment(1)));
    for (before, after) in [(false, false), (true, false), (false, true)] {
        let recorder = Arc::clone(&recorder);
        let thread = std::thread::spawn(move || {
            let record = || {
                with_local_recorder(&recorder, || {
                    histogram!("h", "le" => "1", "a" => "1").record(1.0)
                });
            };
            before.then(record);
            LAST.with(|last| drop(last.set(Last(Arc::clone(&recorder)))));
            after.then(record);
        });
        thread.join().unwrap();
    }
    let report = report(&registry);
    assert_eq!(["jobs", "errors"].map(|name| total(&report, name)), [3, 1]);
    assert!(total(&report, "made") > 0);
}
