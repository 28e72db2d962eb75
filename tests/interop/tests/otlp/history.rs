//! What was recorded before a delta exporter started.

use crate::data;
use crate::outages::{points, values};
use crate::receiver::Receiver;
use opentelemetry_proto::tonic::metrics::v1::metric::Data;
use shardmeter::*;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::SystemTime;

fn start(receiver: &Receiver, registry: &Registry) -> Reporter {
    receiver.exporter().temporality(Temporality::Delta).build().unwrap().start(registry).unwrap()
}

#[test]
fn earlier_samples_reach_each_endpoint_once() {
    let (receiver, registry) = (Receiver::start([]), Registry::new());
    let jobs =
        registry.register("jobs", "", Family::new(["id"], Counter::new).with_limit(1)).unwrap();
    let sizes = registry.register("sizes", "", Histogram::new()).unwrap();
    registry.register("faults", "", CounterFn::new(|| 7)).unwrap();
    jobs.get(["a"]).add(5);
    jobs.get(["overflow"]).add(3);
    sizes.record(10);
    assert_eq!(sizes.collect().count(), 1);
    let recorded = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_nanos() as u64;

    let reporter = start(&receiver, &registry);
    jobs.get(["a"]).add(1);
    sizes.record(20);
    registry.unregister("sizes");
    reporter.flush().unwrap();
    reporter.shutdown().unwrap();
    let got = receiver.take();
    assert_eq!((values(&got, "jobs"), values(&got, "faults")), (vec![6.0, 3.0], vec![7.0]));
    assert_eq!(data!(ExponentialHistogram, got[0].data("sizes")).data_points[0].sum, Some(30.0));
    assert!(points(&got, "jobs")[0].start_time_unix_nano < recorded);

    let other = Receiver::start([]);
    let reporters = [start(&receiver, &registry), start(&other, &registry)];
    jobs.get(["a"]).add(2);
    drop(reporters);
    assert_eq!(values(&receiver.take(), "jobs"), [2.0]);
    assert_eq!(values(&other.take(), "jobs"), [8.0, 3.0]);
}

#[test]
fn start_beside_a_writer_and_another_reader_loses_and_repeats_nothing() {
    let exporter = Receiver::start([]).exporter().temporality(Temporality::Delta).build().unwrap();
    for _ in 0..30 {
        let (registry, done) = (Registry::new(), AtomicBool::new(false));
        let jobs = registry.register("jobs", "", Family::new(["id"], Counter::new)).unwrap();
        let all: Vec<Counter> = (0..500).map(|id| jobs.get([&id.to_string()]).clone()).collect();
        let running = std::sync::Barrier::new(2);
        let (mut collector, added) = std::thread::scope(|scope| {
            let writer = scope.spawn(|| {
                running.wait();
                let turns = all.iter().cycle().take_while(|_| !done.load(Relaxed));
                // Collecting from a handle credits every reader.
                turns.map(|counter| (counter.inc(), counter.collect()).1).sum::<u64>()
            });
            running.wait();
            let collector = exporter.collector(&registry);
            done.store(true, Relaxed);
            (collector, writer.join().unwrap())
        });
        let report = collector.collect();
        let counts = report.metrics()[0].series().map(|series| series.get::<Counter>().unwrap());
        assert_eq!(counts.sum::<u64>(), added);
    }
}
