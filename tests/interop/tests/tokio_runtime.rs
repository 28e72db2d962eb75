//! The metrics of tokio runtimes, against what the runtimes were made to do.

use shardmeter::export::prometheus::Endpoint;
use shardmeter::{Counter, FloatCounter, Gauge, Registry, Temporality, tokio_runtime};
use shardmeter_interop::common::assert_refused;
use std::sync::mpsc;
use std::time::{Duration, Instant};
use tokio::runtime::{Builder, Runtime};

fn runtime(workers: usize) -> Runtime {
    Builder::new_multi_thread().worker_threads(workers).build().unwrap()
}

#[test]
fn a_blocked_runtime_shows_its_queue_and_then_its_busy_time() {
    for registry in [Registry::new(), Registry::builder().verbatim().build().unwrap()] {
        let runtime = runtime(2);
        tokio_runtime::register(&registry, runtime.handle()).unwrap();
        assert_refused(tokio_runtime::register(&registry, runtime.handle()), &["tokio_workers"]);
        let endpoint = Endpoint::new(&registry).on_error(|error| panic!("{error}"));
        let value = |name: &str| {
            let text = String::from_utf8(endpoint.scrape(None).1).unwrap();
            let value = text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' '));
            value.unwrap_or_else(|| panic!("{text}")).parse::<f64>().unwrap()
        };

        let (started, has_started) = mpsc::channel();
        let releases = [(); 2].map(|()| {
            let (release, released) = mpsc::channel::<()>();
            let started = started.clone();
            runtime.spawn(async move {
                started.send(()).unwrap();
                released.recv().unwrap_err();
            });
            has_started.recv().unwrap();
            release
        });
        for _ in 0..5 {
            runtime.spawn(async {});
        }
        let gauges = ["tokio_workers", "tokio_alive_tasks", "tokio_global_queue_depth"];
        assert_eq!(gauges.map(value), [2.0, 7.0, 5.0]);

        assert_eq!(value("tokio_busy_workers"), 2.0);

        let parks = value("tokio_parks_total");
        std::thread::sleep(Duration::from_millis(100));
        drop(releases);
        let start = Instant::now();
        while value("tokio_busy_seconds_total") < 0.2 || value("tokio_parks_total") < parks + 2.0 {
            assert!(start.elapsed() < Duration::from_secs(30));
            std::thread::sleep(Duration::from_millis(5));
        }
        // A task that waits keeps no worker busy.
        runtime.spawn(std::future::pending::<()>());
        while value("tokio_busy_workers") > 0.0 {
            assert!(start.elapsed() < Duration::from_secs(30));
        }
        drop(runtime);
        assert_eq!(value("tokio_busy_workers"), 0.0);
        let expected = [2.0, 0.0, 0.0];
        assert!(gauges.map(value) == expected && value("tokio_busy_seconds_total") < 60.0);
    }
}

#[test]
fn several_runtimes_are_told_apart_by_a_label() {
    let registry = Registry::new();
    let (network, storage) = (runtime(3), runtime(1));
    let twice = [("io", network.handle()), ("io", storage.handle())];
    assert_refused(tokio_runtime::register_named(&registry, &twice), &["runtime name", "io"]);
    let runtimes = [("network", network.handle()), ("storage", storage.handle())];
    tokio_runtime::register_named(&registry, &runtimes).unwrap();
    let work = storage.spawn(async { std::thread::sleep(Duration::from_millis(50)) });
    storage.block_on(work).unwrap();
    let metrics = [network.metrics(), storage.metrics()];
    drop((network, storage));

    let report = registry.collector(Temporality::Cumulative).collect();
    assert_eq!((report.metrics().len(), report.warnings()), (6, &[][..]));
    let workers = |name| report.get::<Gauge>("tokio_workers", &[("runtime", name)]).copied();
    assert_eq!(["network", "storage"].map(workers), [Some(3.0), Some(1.0)]);
    let storage = [("runtime", "storage")];
    let busy = metrics[1].worker_total_busy_duration(0).as_secs_f64();
    assert_eq!(report.get::<FloatCounter>("tokio_busy_seconds_total", &storage), Some(&busy));
    let parks = metrics[1].worker_park_count(0);
    assert_eq!(report.get::<Counter>("tokio_parks_total", &storage), Some(&parks));
}
