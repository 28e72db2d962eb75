use metrics::{
    counter, describe_counter, describe_histogram, gauge, histogram, with_local_recorder,
};
use shardmeter::export::metrics::MetricsRecorder;
use shardmeter::*;
use std::sync::mpsc;
use std::time::Duration;

fn report(registry: &Registry) -> Report {
    registry.collector(Temporality::Cumulative).collect()
}

#[test]
fn every_macro_reaches_the_registry() {
    let registry = Registry::new();
    let recorder = MetricsRecorder::new(&registry)
        .with_histogram("db_*", FloatHistogram::new)
        .with_histogram("*size*", || ExplicitHistogram::new(&[1.0]).unwrap());
    with_local_recorder(&recorder, || {
        describe_histogram!("wait", metrics::Unit::Seconds, "Time in line.");
        histogram!("wait").record(Duration::from_millis(250));
        histogram!("db_size").record_many(2.0, 3);
        histogram!("body_size_in").record(2.0);
        counter!("jobs", "a" => "1", "b" => "2").increment(1);
        counter!("jobs", "b" => "2", "c" => "", "a" => "1").increment(2);
        counter!("jobs").increment(4);
        describe_counter!("jobs", "Jobs done.");
        [10, 7, 12].into_iter().for_each(|total| counter!("app::reads").absolute(total));
        gauge!("depth").set(5.0);
        gauge!("depth").increment(2.0);
        gauge!("depth").decrement(1.0);
    });
    let report = report(&registry);
    assert_eq!(report.get::<ExponentialHistogram>("wait", &[]).unwrap().sum(), 0.25);
    assert_eq!(report.get::<FloatHistogram>("db_size", &[]).unwrap().sum(), 6.0);
    assert_eq!(
        report.get::<ExplicitHistogram>("body_size_in", &[]).unwrap().bucket_counts(),
        [0, 1]
    );
    assert_eq!(report.get::<Counter>("jobs", &[("a", "1"), ("b", "2")]), Some(&3));
    assert_eq!(
        [report.get::<Counter>("jobs", &[]), report.get::<Counter>("app__reads", &[])],
        [Some(&4), Some(&12)]
    );
    assert_eq!(report.get::<Gauge>("depth", &[]), Some(&6.0));
    let described = ["wait", "jobs"]
        .map(|name| report.metric(name).map(|metric| (metric.help(), metric.unit())).unwrap());
    assert_eq!(described, [("Time in line.", Some(Unit::Seconds)), ("Jobs done.", None)]);
}

#[test]
fn refusals_are_reported_once_and_totals_are_kept() {
    let (registry, (sender, errors)) = (Registry::new(), mpsc::channel());
    let recorder = MetricsRecorder::new(&registry)
        .with_limit(2)
        .on_error(move |error| sender.send(error.to_string()).unwrap());
    with_local_recorder(&recorder, || {
        for id in 0..10 {
            counter!("jobs", "id" => id.to_string()).increment(1);
            gauge!("jobs_total").set(1.0);
            histogram!("wait", "le" => "1").record(1.0);
        }
    });
    let (report, errors): (_, Vec<_>) = (report(&registry), errors.try_iter().collect());
    assert!(
        errors.len() == 2 && errors[0].contains("counter `jobs`") && errors[1].contains("`le`"),
        "{errors:?}"
    );
    let overflow = [("otel.metric.overflow", "true")];
    assert_eq!(report.get::<Counter>("jobs", &overflow), Some(&8));
    assert_eq!(report.get::<ExponentialHistogram>("wait", &overflow).unwrap().count(), 10);
}

#[test]
fn global_recorder_serves_many_threads_and_is_installed_once() {
    let registry = Registry::new();
    export::metrics::install(&registry).unwrap();
    crate::common::assert_refused(export::metrics::install(&registry), &["recorder"]);
    let add = |_| (0..10_000).for_each(|_| counter!("hits", "k" => "v").increment(1));
    crate::common::race(8, add, std::thread::yield_now);
    assert_eq!(report(&registry).get::<Counter>("hits", &[("k", "v")]), Some(&80_000));
}
