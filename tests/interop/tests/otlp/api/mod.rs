//! The provider for the OpenTelemetry API, against the SDK.

mod points;
mod program;

use crate::receiver::{Receiver, Reply};
use opentelemetry::KeyValue;
use opentelemetry::metrics::MeterProvider;
use opentelemetry_proto::tonic::collector::metrics::v1::ExportMetricsServiceRequest;
use opentelemetry_sdk::metrics::{self as sdk, InMemoryMetricExporterBuilder, PeriodicReader};
use points::{Points, points};
use program::{Program, newer, older};
use shardmeter::bridge::{opentelemetry_0_32, opentelemetry_0_33};
use shardmeter::{Exporter, Registry, Temporality};
use shardmeter_interop::common::for_seeds;
use std::time::Duration;

/// What the SDK sends after each round.
fn through_sdk(program: &Program, temporality: Temporality) -> Vec<Points> {
    let preference = match temporality {
        Temporality::Delta => sdk::Temporality::Delta,
        _ => sdk::Temporality::Cumulative,
    };
    let exporter = InMemoryMetricExporterBuilder::new().with_temporality(preference).build();
    let reader = PeriodicReader::builder(exporter.clone()).with_interval(Duration::from_secs(3600));
    let provider = sdk::SdkMeterProvider::builder().with_reader(reader.build()).build();
    let mut levels = Points::new();
    let round = |round| {
        for step in program.round(round) {
            newer::run(&provider, program, step);
        }
        provider.force_flush().unwrap();
        let sent = exporter.get_finished_metrics().unwrap();
        exporter.reset();
        let mut sent = points(sent.iter().map(ExportMetricsServiceRequest::from));
        // In deltas, the SDK sends a gauge only if it has been set again. We send it every time.
        let is_set = |name: &str| name.contains("gauge") && !name.contains("observable");
        levels.extend(sent.clone().into_iter().filter(|(series, _)| is_set(&series.name)));
        sent.extend(levels.clone());
        sent
    };
    (0..program::ROUNDS).map(round).collect()
}

/// Each step goes through one of two providers, and so through either version of the API.
fn through_ours(program: &Program, temporality: Temporality, receiver: &Receiver) -> Vec<Points> {
    let registry = Registry::new();
    let refuse = |error| panic!("{error}");
    let old = opentelemetry_0_32::meter_provider(&registry).on_error(refuse);
    let new = opentelemetry_0_33::meter_provider(&registry).on_error(refuse);
    let mut collector = registry.collector(temporality);
    let mut exporter = receiver.exporter().temporality(temporality).build().unwrap();
    let round = |round| {
        for step in program.round(round) {
            if step.is_old {
                older::run(&old, program, step)
            } else {
                newer::run(&new, program, step)
            }
        }
        let report = collector.collect();
        assert_eq!((report.errors(), report.warnings()), (&[][..], &[][..]));
        exporter.export(&report).unwrap();
        points(receiver.take().into_iter().map(|received| received.request))
    };
    (0..program::ROUNDS).map(round).collect()
}

#[test]
fn random_programs_send_what_the_sdk_sends() {
    let receiver = Receiver::start([]);
    for_seeds(40, |rng| {
        let program = Program::random(rng);
        for temporality in [Temporality::Cumulative, Temporality::Delta] {
            let theirs = through_sdk(&program, temporality);
            let ours = through_ours(&program, temporality, &receiver);
            assert!(theirs.iter().all(|round| round.len() > 10));
            for (round, (ours, theirs)) in ours.iter().zip(&theirs).enumerate() {
                for series in ours.keys().chain(theirs.keys()) {
                    let (ours, theirs) = (ours.get(series), theirs.get(series));
                    assert_eq!(ours, theirs, "{temporality:?}, round {round}: {series:?}");
                }
            }
        }
    });
}

#[test]
fn one_name_in_two_scopes_stays_apart_through_an_outage() {
    let receiver = Receiver::start(vec![Reply::Status(503); 100]);
    let registry = Registry::new();
    let provider = opentelemetry_0_33::meter_provider(&registry);
    let own = registry.register("jobs", "", shardmeter::Counter::new()).unwrap();
    let mut collector = registry.collector(Temporality::Delta);
    let exporter = receiver.exporter().temporality(Temporality::Delta);
    let mut exporter = exporter.timeout(Duration::from_secs(2)).build().unwrap();
    let add = |scope, amount| {
        provider.meter(scope).u64_counter("jobs").build().add(amount, &[KeyValue::new("id", 1)]);
    };
    add("b", 1);
    add("c", 20);
    own.add(300);
    assert!(exporter.export(&collector.collect()).is_err());
    receiver.play([]);
    receiver.take();
    add("a", 4_000);
    add("c", 50_000);
    exporter.export(&collector.collect()).unwrap();

    let sent = points(receiver.take().into_iter().map(|received| received.request));
    let sent: Vec<_> = sent.iter().map(|(series, point)| (&*series.scope, &*point.value)).collect();
    let expected = [("a", "4000"), ("b", "1"), ("c", "50020"), ("shardmeter", "300")];
    assert_eq!(sent.len(), expected.len());
    for ((scope, value), (name, amount)) in sent.into_iter().zip(expected) {
        assert!(
            scope.starts_with(name) && value == format!("Some(AsInt({amount}))"),
            "{scope} {value}"
        );
    }
}

#[test]
fn an_attribute_replaces_only_the_constant_label_with_its_very_name() {
    let receiver = Receiver::start([]);
    let registry = Registry::builder().label("env", "test").label("a_b", "kept").build().unwrap();
    let jobs = opentelemetry_0_33::meter_provider(&registry).meter("a").u64_counter("jobs").build();
    jobs.add(1, &[KeyValue::new("env", "test"), KeyValue::new("a.b", "own")]);
    let mut exporter = receiver.exporter().build().unwrap();
    exporter.export(&registry.collector(Temporality::Cumulative).collect()).unwrap();
    let sent = receiver.take();
    let names = crate::outages::points(&sent, "jobs")[0]
        .attributes
        .iter()
        .map(|it| it.key.clone())
        .collect::<Vec<_>>();
    assert_eq!(names, ["a_b", "a.b", "env"]);
    assert!(exporter.take_warnings()[0].to_string().contains("`env` has the same value"));
}
