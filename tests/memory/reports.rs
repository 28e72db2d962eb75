//! Histories, and reports that are read back.

use crate::counting::measure;
use crate::retimed::retimed;
use crate::{KIB, turn};
use shardmeter::*;
use std::time::Duration;

/// The bytes of a history of one hour, after this many steps of a second.
fn history_bytes(registry: &Registry, seconds: u64, mut record: impl FnMut()) -> isize {
    let mut collector = registry.collector(Temporality::Delta);
    let history = History::new(Duration::from_secs(3_600));
    for second in 0..seconds {
        record();
        history.push(&retimed(&collector.collect(), second * 1_000, (second + 1) * 1_000)).unwrap();
    }
    -measure(|| drop(history)).1.live
}

#[test]
fn an_hour_of_a_busy_histogram_is_small() {
    let _turn = turn();
    let registry = Registry::new();
    let latency = registry.register("latency", "", Histogram::new()).unwrap();
    let mut rng = fastrand::Rng::with_seed(1);
    let mut normal =
        || (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos();
    let values: Vec<_> = (0..1_000_000).map(|_| (11.0 + normal()).exp() as u64).collect();
    let mut seconds = values.chunks(10_000).cycle();
    let bytes = history_bytes(&registry, 4_000, || latency.record_slice(seconds.next().unwrap()));
    println!("an hour of 10,000 samples a second: {bytes} bytes");
    assert!(bytes < 680_000, "{bytes}");
}

#[test]
fn idle_series_and_gauges_are_kept_only_once() {
    let _turn = turn();
    let registry = Registry::new();
    let jobs = registry.register("jobs", "", Family::new(["id"], Counter::new)).unwrap();
    let heat = registry.register("heat", "", Family::new(["id"], Gauge::new)).unwrap();
    for id in 0..100 {
        jobs.with((id,));
        heat.with((id,)).set(1.0);
    }
    let bytes = history_bytes(&registry, 200, || ());
    assert!(bytes < 48 * KIB, "{bytes}");
}

/// It uses up the process's room for units, so no other test of this suite may read a custom one.
#[test]
fn reading_ever_new_units_does_not_leak_without_bound() {
    let _turn = turn();
    let registry = Registry::new();
    registry.register_with_unit("work", "", Unit::Custom("joules"), Counter::new()).unwrap();
    let stored = serde_json::to_string(&registry.collector(Temporality::Delta).collect()).unwrap();
    let read = |text: &str, id: usize| {
        serde_json::from_str::<Report>(&text.replace("joules", &format!("{id:063}")))
    };

    let damaged =
        stored.replace("\"warnings\":[]", r#""warnings":[{"metric":"","kind":"","message":""}]"#);
    let (accepted, usage) = measure(|| (0..1_000).filter(|&id| read(&damaged, id).is_ok()).count());
    assert_eq!((accepted, usage.live), (0, 0));
    let (accepted, usage) = measure(|| (0..20_000).filter(|&id| read(&stored, id).is_ok()).count());
    assert!(accepted == 4_096 && usage.live < 512 * KIB, "{accepted}, {usage:?}");
    assert!(read(&stored, 20_000).unwrap_err().to_string().contains("at most 4096 custom units"));
    assert_eq!(read(&stored, 7).unwrap().metrics()[0].unit().unwrap().name().parse(), Ok(7));
}
