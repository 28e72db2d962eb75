//! Process metrics beside the `prometheus` crate's. It is alone in its process, as other tests would
//! start threads and open files.

#![cfg(target_os = "linux")]

use prometheus::core::Collector as _;
use shardmeter::export::prometheus::Endpoint;
use shardmeter::{Registry, process};
use std::collections::{BTreeMap, BTreeSet};

fn values(text: &str) -> BTreeMap<&str, f64> {
    let samples = text.lines().filter(|line| !line.starts_with('#'));
    samples.map(|it| it.split_once(' ').unwrap()).map(|(k, v)| (k, v.parse().unwrap())).collect()
}

fn types(text: &str) -> BTreeSet<&str> {
    text.lines().filter(|line| line.starts_with("# TYPE")).collect()
}

#[test]
fn process_metrics_are_those_of_the_prometheus_crate() {
    let collector = prometheus::process_collector::ProcessCollector::for_self();
    let theirs = || prometheus::TextEncoder::new().encode_to_string(&collector.collect()).unwrap();
    let registries = [Registry::new(), Registry::builder().verbatim().build().unwrap()];
    registries.iter().for_each(|registry| process::register(registry).unwrap());
    assert!(process::register(&registries[0]).is_err());

    // Each is far more than the tolerance, so values from the time of registration would fail.
    let _files: Vec<_> = (0..50).map(|_| std::fs::File::open("Cargo.toml").unwrap()).collect();
    let _memory = std::hint::black_box(vec![1u8; 64 << 20]);
    while values(&theirs())["process_cpu_seconds_total"] < 1.0 {}
    for registry in &registries {
        let [before, ours, after] = [
            theirs(),
            String::from_utf8(Endpoint::new(registry).scrape(None).1).unwrap(),
            theirs(),
        ];
        assert_eq!(types(&ours), types(&before));
        for (name, value) in values(&ours) {
            let tolerance = match name {
                // That crate rounds down to whole seconds.
                "process_cpu_seconds_total" => 0.999,
                name if name.ends_with("bytes") => 4e6,
                _ => 0.0,
            };
            let (a, b) = (values(&before)[name], values(&after)[name]);
            assert!(
                (a.min(b) - tolerance..=a.max(b) + tolerance).contains(&value),
                "{ours}{after}"
            );
        }
    }
}
