//! What a backend holds after an outage, against what was recorded.

use super::receiver::{PROTOCOL, UNAVAILABLE, start};
use crate::data;
use crate::delivery::{Setup, jobs};
use crate::receiver::{Received, Receiver, Reply::*};
use opentelemetry_proto::tonic::metrics::v1::NumberDataPoint;
use opentelemetry_proto::tonic::metrics::v1::metric::Data;
use opentelemetry_proto::tonic::metrics::v1::number_data_point::Value::{AsDouble, AsInt};
use shardmeter::Temporality::{Cumulative, Delta};
use shardmeter::*;
use std::time::Duration;

/// The points of a sum or gauge, in the order of their arrival.
pub fn points<'a>(got: &'a [Received], name: &str) -> Vec<&'a NumberDataPoint> {
    let of = |data: &'a Data| match data {
        Data::Sum(sum) => &sum.data_points,
        Data::Gauge(gauge) => &gauge.data_points,
        other => panic!("{other:?}"),
    };
    got.iter().filter_map(|received| received.data(name)).flat_map(of).collect()
}

pub fn values(got: &[Received], name: &str) -> Vec<f64> {
    let value = |point: &NumberDataPoint| match point.value.unwrap() {
        AsInt(value) => value as f64,
        AsDouble(value) => value,
    };
    points(got, name).into_iter().map(value).collect()
}

fn hasty(receiver: &Receiver, temporality: Temporality) -> Setup {
    Setup::with(receiver.exporter().timeout(Duration::from_millis(600)), temporality)
}

/// An export that the receiver refuses throughout.
fn refused(receiver: &Receiver, setup: &mut Setup, jobs: u64) {
    receiver.play(vec![Status(503); 6]);
    let error = setup.export(jobs).unwrap_err();
    assert!(error.contains(UNAVAILABLE), "{error}");
    receiver.play([]);
    receiver.take();
}

#[test]
fn deltas_that_are_stored_but_answered_too_late_arrive_once() {
    let receiver = start(vec![Hang; 5]);
    let mut setup = hasty(&receiver, Delta);
    let ranks = setup.registry.register("ranks", "", Summary::new(&[(0.5, 0.1)]).unwrap()).unwrap();
    for _ in 0..5 {
        ranks.record(2.0);
        assert!(setup.export(1).unwrap_err().contains("may have arrived"));
    }
    setup.export(0).unwrap();
    setup.exporter.shutdown().unwrap();
    let got = receiver.take();
    assert_eq!((values(&got, "jobs"), setup.lost()), (vec![1.0; 5], 5));
    let counts = got.iter().map(|got| data!(Summary, got.data("ranks")).data_points[0].count);
    assert_eq!(counts.collect::<Vec<_>>(), [1, 2, 3, 4, 5, 5]);
}

#[test]
fn later_refusals_do_not_clear_the_doubt() {
    for doubtful in [Disconnect, Status(502), Status(504)] {
        let receiver = start([vec![doubtful], vec![Status(503); 6]].concat());
        let mut setup = hasty(&receiver, Delta);
        setup.export(1).unwrap_err();
        receiver.play([]);
        let before = receiver.take();
        assert!(before.iter().all(|got| got.request == before[0].request));
        setup.export(2).unwrap();
        let (count, began, _) = jobs(&receiver.take()[0]);
        assert_eq!((count, began, setup.lost()), (2, jobs(&before[0]).2, 1));
    }
}

#[test]
fn deltas_are_carried_rather_than_risked_just_before_the_deadline() {
    let receiver = start([RetryAfter(503, "2".into()), Hang]);
    let mut setup = Setup::new(receiver.exporter().timeout(Duration::from_millis(2_500)));
    assert!(setup.export(1).unwrap_err().contains("next report"));
    assert_eq!((receiver.take().len(), setup.lost()), (1, 0));
}

#[test]
fn a_retry_that_times_out_does_not_hide_the_answer_before_it() {
    for temporality in [Cumulative, Delta] {
        let receiver = start([Status(503), Hang]);
        let settings = receiver.exporter().timeout(Duration::from_secs(2));
        let error = Setup::with(settings, temporality).export(1).unwrap_err();
        assert!(
            error.contains(&format!("answered {UNAVAILABLE}")) && error.contains("then no answer"),
            "{error}"
        );
    }
}

#[test]
fn totals_are_not_retried_just_before_the_deadline() {
    let receiver = start([RetryAfter(503, "2".into())]);
    let settings = receiver.exporter().timeout(Duration::from_millis(2_500));
    assert!(Setup::with(settings, Cumulative).export(1).unwrap_err().contains(UNAVAILABLE));
    assert_eq!(receiver.take().len(), 1);
}

#[test]
fn without_resending_no_delta_arrives_twice() {
    let script = [Disconnect, Status(502), Status(504), Status(503)];
    let receiver = start(script.clone());
    let mut setup = Setup::new(receiver.exporter().resend_deltas(false));
    assert_eq!([1, 2, 3, 4].map(|jobs| setup.export(jobs).is_ok()), [false, false, false, true]);
    assert_eq!(values(&receiver.take(), "jobs"), [1.0, 2.0, 3.0, 4.0, 4.0]);
    assert_eq!((setup.lost(), setup.exporter.losses().resent_points()), (3, 0));

    receiver.play(script[..2].to_vec());
    Setup::with(receiver.exporter().resend_deltas(false), Cumulative).export(1).unwrap();
}

#[test]
fn last_values_outlast_an_outage() {
    for temporality in [Cumulative, Delta] {
        let receiver = start([]);
        let mut setup = hasty(&receiver, temporality);
        let registry = setup.registry.clone();
        let removed = registry.register("removed", "", Family::new(["id"], Counter::new)).unwrap();
        let levels = registry.register("levels", "", Family::new(["id"], Gauge::new)).unwrap();
        removed.get(["a"]).add(7);
        removed.clear();
        registry.register("gone", "", Histogram::new()).unwrap().record(8);
        registry.register("reused", "", Counter::new()).unwrap().add(9);
        assert!(registry.unregister("gone") && registry.unregister("reused"));
        levels.get(["a"]).set(1.0);
        refused(&receiver, &mut setup, 1);
        levels.get(["a"]).set(2.0);
        levels.clear();
        refused(&receiver, &mut setup, 1);
        registry.register("reused", "", Gauge::new()).unwrap().set(0.5);
        setup.export(1).unwrap();

        let got = receiver.take();
        assert_eq!(
            ["jobs", "removed", "levels", "reused"].map(|name| values(&got, name)),
            [vec![3.0], vec![7.0], vec![1.0], vec![9.0, 0.5]]
        );
        let last = got.last().unwrap();
        assert_eq!(data!(ExponentialHistogram, last.data("gone")).data_points[0].sum, Some(8.0));
        assert!(points(&got, "levels")[0].time_unix_nano < jobs(last).2);
        setup.export(1).unwrap();
        setup.exporter.shutdown().unwrap();
        assert_eq!((values(&receiver.take(), "removed"), setup.lost()), (vec![], 0));
    }
}

#[test]
fn series_that_begins_again_in_an_outage_keeps_both_totals() {
    let receiver = start([]);
    let mut setup = hasty(&receiver, Cumulative);
    for count in [7, 2] {
        setup.registry.register("again", "", Counter::new()).unwrap().add(count);
        setup.registry.unregister("again");
        refused(&receiver, &mut setup, 0);
    }
    setup.export(0).unwrap();
    let got = receiver.take();
    assert_eq!((values(&got, "again"), setup.lost()), (vec![7.0, 2.0], 0));
    let [first, second] = points(&got, "again")[..] else { panic!() };
    assert!(first.time_unix_nano <= second.start_time_unix_nano);
}

#[test]
fn shutdown_in_an_outage_counts_each_series_once() {
    for temporality in [Cumulative, Delta] {
        let receiver = start([]);
        let mut setup = hasty(&receiver, temporality);
        setup.registry.register("level", "", Gauge::new()).unwrap().set(3.0);
        setup.registry.register("gone", "", Counter::new()).unwrap().add(7);
        setup.registry.unregister("gone");
        (0..2).for_each(|_| refused(&receiver, &mut setup, 1));
        assert_eq!(setup.lost(), 0);
        let error = setup.exporter.shutdown().unwrap_err().to_string();
        assert!(error.contains("3 data points are lost") && setup.lost() == 3, "{error}");
    }
}

#[test]
fn partial_last_report_fails_the_shutdown() {
    let receiver = start([]);
    let registry = Registry::new();
    let sizes = registry.register("sizes", "", Histogram::new()).unwrap();
    let mut collector = registry.collector(Delta).with_timeout(Duration::ZERO);
    let samples = vec![1; 1 << 20];
    let partial = std::thread::scope(|scope| {
        let (done, wait) = std::sync::mpsc::channel::<()>();
        scope.spawn(move || {
            while wait.try_recv() == Err(std::sync::mpsc::TryRecvError::Empty) {
                sizes.record_slice(&samples);
            }
        });
        let partial = std::iter::repeat_with(|| collector.collect()).find(Report::is_partial);
        drop(done);
        partial.unwrap()
    });
    for (reports, lost) in [(vec![partial.clone()], 1), (vec![partial, collector.collect()], 0)] {
        let mut exporter = receiver.exporter().build().unwrap();
        reports.iter().for_each(|report| exporter.export(report).unwrap());
        let error = exporter.shutdown().err().map(|error| error.to_string().contains("partial"));
        assert_eq!((error, exporter.losses().points()), ((lost > 0).then_some(true), lost));
    }
}

/// The values of the exemplars of a sum, in the order of their arrival.
fn exemplars(got: &[Received], name: &str) -> Vec<f64> {
    use opentelemetry_proto::tonic::metrics::v1::exemplar::Value;
    let all = points(got, name).into_iter().flat_map(|point| &point.exemplars);
    all.map(|it| if let Some(Value::AsDouble(value)) = it.value { value } else { f64::NAN })
        .collect()
}

#[test]
fn exemplars_share_the_fate_of_their_samples() {
    let cases = [
        (Cumulative, 503, &[100.0, 1.0][..]),
        (Delta, 503, &[100.0, 1.0]),
        // The delta may have arrived, and is dropped.
        (Delta, 502, &[1.0]),
    ];
    for (temporality, status, expected) in cases {
        let receiver = start(vec![Status(status); 6]);
        let mut setup = hasty(&receiver, temporality);
        let sent = setup.registry.register("sent", "", Counter::new()).unwrap();
        setup.registry.register("level", "", Gauge::new()).unwrap();
        sent.add_with_exemplar(100, &[("id", "a")]);
        setup.export(0).unwrap_err();
        receiver.play([]);
        receiver.take();
        sent.add_with_exemplar(1, &[("id", "b")]);
        (0..2).for_each(|_| setup.export(0).unwrap());
        assert_eq!(exemplars(&receiver.take(), "sent"), expected);
    }
}

#[test]
fn exemplars_that_race_collections_arrive_once() {
    let receiver = start([]);
    let mut setup = Setup::new(receiver.exporter());
    let sent = setup.registry.register("sent", "", Family::new(["id"], Counter::new)).unwrap();
    std::thread::scope(|threads| {
        let writer = threads.spawn(|| {
            for id in 1..=500 {
                sent.with(id).add_with_exemplar(id, &[("id", "a")]);
                std::thread::sleep(Duration::from_micros(500));
            }
        });
        while !writer.is_finished() {
            setup.export(0).unwrap();
        }
    });
    setup.export(0).unwrap();
    let mut got = exemplars(&receiver.take(), "sent");
    got.sort_by(f64::total_cmp);
    assert_eq!(got, Vec::from_iter((1..=500).map(f64::from)));
}

#[test]
fn another_type_of_metric_does_not_inherit_a_total() {
    let receiver = start([]);
    let variables = [
        ("OTEL_EXPORTER_OTLP_ENDPOINT", format!("http://{}", receiver.address)),
        ("OTEL_EXPORTER_OTLP_PROTOCOL", PROTOCOL.into()),
        ("OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE", "lowmemory".into()),
    ];
    let mut setup = Setup::new(export::otlp::OtlpBuilder::from_variables(|name| {
        variables.iter().find(|it| it.0 == name).map(|it| it.1.clone())
    }));
    let summary = setup.registry.register("x", "", Summary::new(&[(0.5, 0.1)]).unwrap());
    summary.unwrap().record_n(1.0, 50);
    setup.export(0).unwrap();
    receiver.take();
    setup.registry.unregister("x");
    setup.registry.register("x", "", CounterFn::new(|| 3)).unwrap();
    setup.export(0).unwrap();
    assert_eq!(values(&receiver.take(), "x"), [3.0]);
}

#[test]
fn a_failed_shutdown_promises_no_next_report() {
    let receiver = start([RetryAfter(503, "3600".into())]);
    let registry = Registry::new();
    registry.register("jobs", "", Counter::new()).unwrap().inc();
    let exporter = receiver.exporter().build().unwrap();
    let losses = exporter.losses();
    let reporter = Reporter::builder(exporter.collector(&registry), exporter.interval());
    let error =
        reporter.on_error(drop).start(exporter).unwrap().shutdown().unwrap_err().to_string();
    assert!(error.contains(UNAVAILABLE) && error.ends_with("samples are lost"), "{error}");
    assert!(!error.contains("next report") && losses.points() == 1, "{error}");
}
