//! A metric's name, unit and values agree.

use crate::data;
use crate::outages::values;
use crate::receiver::{Received, Receiver};
use opentelemetry_proto::tonic::metrics::v1::metric::Data;
use shardmeter::Unit::*;
use shardmeter::export::otlp::OtlpBuilder;
use shardmeter::*;
use shardmeter_interop::common::assert_near;

fn send(receiver: &Receiver, settings: OtlpBuilder, registry: &Registry) -> Vec<Received> {
    let report = registry.collector(Temporality::Cumulative).collect();
    settings.build().unwrap().export(&report).unwrap();
    receiver.take()
}

fn units(got: &Received) -> Vec<&str> {
    let metrics = &got.request.resource_metrics[0].scope_metrics[0].metrics;
    metrics.iter().map(|metric| &*metric.unit).collect()
}

#[test]
fn every_instrument_goes_out_in_the_unit_of_its_name() {
    let receiver = Receiver::start([]);
    let times = [(Nanoseconds, "ns"), (Microseconds, "us"), (Milliseconds, "ms"), (Seconds, "s")];
    for (from, (recorded, _)) in (0..).zip(times) {
        for (to, (named, code)) in (0..).zip(times) {
            let (registry, name) = (Registry::new(), |stem| format!("{stem}_{}", named.name()));
            macro_rules! add {
                ($name:expr, $meter:expr) => {
                    registry.register_with_unit(&$name, "", recorded, $meter).unwrap()
                };
            }
            add!(name("gauge"), Gauge::new()).set(250.0);
            add!(name("count") + "_total", Counter::new()).add(250);
            add!(name("float"), FloatCounter::new()).add(250.0);
            add!(name("ranks"), Summary::new(&[(0.5, 0.1)]).unwrap()).record(250.0);
            add!(name("explicit"), ExplicitHistogram::new(&[250.0]).unwrap()).record(250.0);
            add!(name("whole"), Histogram::new()).record(250);
            add!(name("fixed"), BoundedHistogram::<128, 1024, 128>::new()).record(250);
            add!(name("real"), FloatHistogram::new()).record(250.0);
            add!(name("native"), ExponentialHistogram::new()).record(250.0);

            let got = send(&receiver, receiver.exporter(), &registry);
            assert_eq!(units(&got[0]), [code; 9]);
            let mut all = [name("gauge"), name("count") + "_total", name("float")]
                .map(|name| values(&got, &name)[0])
                .to_vec();
            let ranks = &data!(Summary, got[0].data(&name("ranks"))).data_points[0];
            let explicit = &data!(Histogram, got[0].data(&name("explicit"))).data_points[0];
            all.extend([ranks.sum, ranks.quantile_values[0].value]);
            all.extend([explicit.sum(), explicit.explicit_bounds[0]]);
            let expected = 250.0 * 1000f64.powi(from - to);
            for stem in ["whole", "fixed", "real", "native"] {
                let point = &data!(ExponentialHistogram, got[0].data(&name(stem))).data_points[0];
                all.extend([point.sum(), point.min(), point.max()]);
                let index = f64::from(point.positive.as_ref().unwrap().offset);
                // The integer kinds go out at scale 6, and the others at 8 or more.
                let width = if matches!(stem, "whole" | "fixed") { 0.011 } else { 0.003 };
                assert_near((index / f64::from(point.scale).exp2()).exp2(), expected, width);
            }
            all.into_iter().for_each(|value| assert_near(value, expected, 1e-15));
        }
    }
}

#[test]
fn names_are_read_as_people_write_them() {
    let receiver = Receiver::start([]);
    let cases = [
        ("gc_pause_milliseconds", Milliseconds, 250.0, "ms"),
        ("gc.pause.ms", Milliseconds, 250.0, "ms"),
        ("gcPauseMillis", Milliseconds, 250.0, "ms"),
        ("pause_ms_max", Milliseconds, 250.0, "ms"),
        ("pause_ms_last_60_seconds", Milliseconds, 250.0, "ms"),
        ("pause_p99_us", Microseconds, 250.0, "us"),
        ("pause_us", Milliseconds, 0.25, "s"),
        ("ms_pause", Milliseconds, 0.25, "s"),
        ("pause_items", Milliseconds, 0.25, "s"),
    ];
    for (name, unit, value, code) in cases {
        let registry = Registry::new();
        registry.register_with_unit(name, "", unit, Gauge::new()).unwrap().set(250.0);
        let got = send(&receiver, receiver.exporter(), &registry);
        assert_eq!((values(&got, name), units(&got[0])), (vec![value], vec![code]), "{name}");
    }
}

#[test]
fn default_bounds_follow_the_name() {
    let (receiver, registry) = (Receiver::start([]), Registry::new());
    registry
        .register_with_unit("wait_ms", "", Microseconds, Histogram::new())
        .unwrap()
        .record(2_000);
    let explicit =
        |name: &str| name.ends_with("AGGREGATION").then(|| "explicit_bucket_histogram".into());
    let settings =
        OtlpBuilder::from_variables(explicit).endpoint(format!("http://{}", receiver.address));
    let got = send(&receiver, settings, &registry);
    let point = &data!(Histogram, got[0].data("wait_ms")).data_points[0];
    let at = point.bucket_counts.iter().position(|&count| count == 1).unwrap();
    assert_eq!((&point.explicit_bounds[at - 1..=at], point.sum()), (&[1.0, 2.5][..], 2.0));
}

#[test]
fn units_are_ucum() {
    let (receiver, registry) = (Receiver::start([]), Registry::new());
    let cases = [
        ("request", "{request}"),
        ("{second}", "{second}"),
        ("celsius", "Cel"),
        ("percent", "%"),
        ("kibibytes", "KiBy"),
        ("megabits_per_second", "Mbit/s"),
        ("count_per_second", "{count}/s"),
        ("ms", "ms"),
    ];
    for (at, (word, _)) in cases.iter().enumerate() {
        registry.register_with_unit(&format!("m{at}"), "", Custom(word), Gauge::new()).unwrap();
    }
    assert_eq!(
        units(&send(&receiver, receiver.exporter(), &registry)[0]),
        cases.map(|case| case.1)
    );
}
