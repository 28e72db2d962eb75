//! What a backend such as Prometheus 3 needs of our points in order to read them correctly.

use crate::data;
use crate::receiver::{Received, Receiver, Reply};
use crate::settings::from;
use opentelemetry_proto::tonic::metrics::v1::ExponentialHistogramDataPoint;
use opentelemetry_proto::tonic::metrics::v1::exemplar::Value::AsDouble;
use opentelemetry_proto::tonic::metrics::v1::metric::Data;
use shardmeter::export::otlp::OtlpBuilder;
use shardmeter::*;
use shardmeter_interop::common::{assert_refused, for_seeds};
use std::collections::BTreeMap;
use std::time::Duration;

/// Flushes a reporter twice. Returns the last request, and the warnings that `on_error` got.
fn send(
    receiver: &Receiver,
    settings: OtlpBuilder,
    registry: &Registry,
) -> (Received, Vec<WarningKind>) {
    let (exporter, (sender, errors)) = (settings.build().unwrap(), std::sync::mpsc::channel());
    let reporter = Reporter::builder(exporter.collector(registry), Duration::MAX);
    let reporter =
        reporter.on_error(move |error| sender.send(error).unwrap()).start(exporter).unwrap();
    reporter.flush().unwrap();
    reporter.shutdown().unwrap();
    let kind = |error| match error {
        Error::Warning { kind, .. } => kind,
        other => panic!("{other}"),
    };
    (receiver.take().pop().unwrap(), errors.try_iter().map(kind).collect())
}

fn scales(got: &Received, name: &str) -> Vec<i32> {
    data!(ExponentialHistogram, got.data(name)).data_points.iter().map(|it| it.scale).collect()
}

#[test]
fn idle_series_have_the_finest_scale_that_prometheus_takes() {
    fn add<K: kind::Kind>(
        registry: &Registry,
        name: &str,
        make: fn() -> Instrument<K>,
        zero: K::Value,
        one: K::Value,
    ) where
        Instrument<K>: Meter,
    {
        let family = registry.register(name, "", Family::new(["route"], make)).unwrap();
        family.get(["1 busy"]).record(one);
        family.get(["2 zeros"]).record(zero);
        drop(family.get(["3 never used"]));
    }
    let (receiver, registry) = (Receiver::start([]), Registry::new());
    add(&registry, "exponential", ExponentialHistogram::new, 0.0, 0.3);
    add(&registry, "float", FloatHistogram::new, 0.0, 0.3);
    add(&registry, "integer", Histogram::new, 0, 300);
    let (got, warnings) = send(&receiver, receiver.exporter(), &registry);
    assert_eq!(
        ["exponential", "float", "integer"].map(|name| scales(&got, name)),
        [[8; 3], [8; 3], [6; 3]]
    );
    assert_eq!(warnings, []);
}

#[test]
fn no_scale_is_below_minus_four_unless_that_is_asked_for() {
    let (receiver, registry) = (Receiver::start([]), Registry::new());
    let wide = Family::try_new(["k"], || ExponentialHistogram::with_limits(20, 20)).unwrap();
    let wide = registry.register("wide", "", wide).unwrap();
    wide.get(["a"]).record_slice(&[1e-200, 1.0]);
    wide.get(["b"]).record(2.0);
    registry.register("float", "", FloatHistogram::new()).unwrap().record_slice(&[1e-200, 1.0]);

    let (got, warnings) = send(&receiver, receiver.exporter().max_size(20), &registry);
    let counts: Vec<u64> = data!(Histogram, got.data("wide"))
        .data_points
        .iter()
        .map(|it| it.bucket_counts.iter().sum())
        .collect();
    assert_eq!((counts, scales(&got, "float")), (vec![2, 1], vec![-4]));
    assert_eq!(warnings.iter().filter(|&&it| it == WarningKind::ScaleTooLow).count(), 1);

    let (got, warnings) =
        send(&receiver, receiver.exporter().scale_range(Scale::MIN..=Scale::MAX), &registry);
    assert_eq!(
        (scales(&got, "wide"), warnings.contains(&WarningKind::ScaleTooLow)),
        (vec![-6, 20], false)
    );
    assert_refused(
        receiver.exporter().scale_range(Scale::MAX..=Scale::MIN).build(),
        &["scale range"],
    );
}

/// The counts of the positive buckets at `scale`.
fn buckets(point: &ExponentialHistogramDataPoint, scale: i32) -> BTreeMap<i32, u64> {
    let (side, mut buckets) = (point.positive.as_ref().unwrap(), BTreeMap::new());
    for (index, count) in (side.offset..).zip(&side.bucket_counts) {
        *buckets.entry(index >> (point.scale - scale)).or_default() += count;
    }
    buckets
}

#[test]
fn no_cumulative_bucket_falls_when_the_unit_is_converted() {
    let receiver = Receiver::start([]);
    for_seeds(12, |rng| {
        let (registry, unit) =
            (Registry::new(), [Unit::Milliseconds, Unit::Nanoseconds][rng.usize(..2)]);
        let wait = registry
            .register_with_unit("wait_seconds", "", unit, ExponentialHistogram::new())
            .unwrap();
        let mut collector = registry.collector(Temporality::Cumulative);
        let mut exporter = receiver
            .exporter()
            .timeout(Duration::from_secs(5))
            .resend_deltas(false)
            .build()
            .unwrap();
        for outlier in [50.0, 2_000.0, 60.0, 1e5, 0.01, 70.0, 1e12] {
            (0..500).for_each(|_| wait.record(10.0 + 100.0 * rng.f64()));
            wait.record(outlier);
            // A request that arrives but is refused must not make a difference either.
            receiver.play((rng.u8(..4) == 0).then_some(Reply::Status(400)));
            let _ = exporter.export(&collector.collect());
        }
        let got = receiver.take();
        let points: Vec<_> = got
            .iter()
            .map(|it| &data!(ExponentialHistogram, it.data("wait_seconds")).data_points[0])
            .collect();
        assert!(points.len() == 7 && points[6].scale < points[0].scale - 2);
        for [before, after] in points.array_windows() {
            assert!(after.scale <= before.scale);
            let (old, new) = (buckets(before, after.scale), buckets(after, after.scale));
            assert!(
                old.iter().all(|(index, count)| new.get(index).unwrap_or(&0) >= count),
                "{old:?} {new:?}"
            );
            assert_eq!(new.values().sum::<u64>(), after.count);
            // The greatest sample is in the last bucket, or the one beside it.
            let exact = (after.max().log2() * f64::from(after.scale).exp2()).ceil() as i32 - 1;
            assert!(new.keys().last().unwrap().abs_diff(exact) <= 1);
        }
    });
}

#[test]
fn code_can_choose_explicit_buckets_and_their_bounds() {
    let (receiver, registry) = (Receiver::start([]), Registry::new());
    registry
        .register_with_unit("wait", "", Unit::Nanoseconds, Histogram::new())
        .unwrap()
        .record(200_000_000);
    registry.register("score", "", ExponentialHistogram::new()).unwrap().record(7.0);
    let explicit = |got: &Received, name| {
        let point = &data!(Histogram, got.data(name)).data_points[0];
        (point.explicit_bounds.clone(), point.bucket_counts.clone())
    };
    let one = receiver.exporter().with_bounds("wait", &[0.1, 0.25]).unwrap();
    let (got, warnings) =
        send(&receiver, one.clone().with_bounds("typo", &[1.0]).unwrap(), &registry);
    assert_eq!(
        (explicit(&got, "wait"), scales(&got, "score")),
        ((vec![0.1, 0.25], vec![0, 1, 0]), vec![8])
    );
    assert_eq!(warnings, [WarningKind::UnmatchedName]);

    let (got, _) = send(&receiver, one.with_default_bounds(&[5.0]).unwrap(), &registry);
    assert_eq!(
        (explicit(&got, "wait").0.len(), explicit(&got, "score")),
        (2, (vec![5.0], vec![0, 1]))
    );
    let (got, _) = send(&receiver, receiver.exporter().explicit_buckets(true), &registry);
    assert_eq!((explicit(&got, "wait").0.len(), explicit(&got, "score").0.len()), (20, 20));
}

fn exemplars(got: &Received) -> Vec<f64> {
    let all = &data!(Histogram, got.data("wait")).data_points[0].exemplars;
    all.iter()
        .map(|it| if let Some(AsDouble(value)) = it.value { value } else { panic!() })
        .collect()
}

#[test]
fn exemplars_rise_are_not_repeated_and_can_be_turned_off() {
    let (receiver, registry) = (Receiver::start([]), Registry::new());
    let wait =
        registry.register("wait", "", ExplicitHistogram::new(&[0.01, 0.1]).unwrap()).unwrap();
    let record = |value| wait.record_with_exemplar(value, &[("id", "a")]);
    [5.0, 0.005, 0.05].into_iter().for_each(record);
    let delta = receiver.exporter().temporality(Temporality::Delta);
    assert_eq!(exemplars(&send(&receiver, delta.clone(), &registry).0), [0.005, 0.05, 5.0]);

    // The next delta exporter starts from now, and so do its exemplars.
    record(0.06);
    let reporter = delta.build().unwrap().start(&registry).unwrap();
    record(0.04);
    reporter.shutdown().unwrap();
    assert_eq!(exemplars(&receiver.take()[0]), [0.04]);

    let off = from(&[("OTEL_METRICS_EXEMPLAR_FILTER", "ALWAYS_OFF")])
        .endpoint(format!("http://{}", receiver.address));
    for (settings, expected) in [(off.clone(), 0), (off.exemplars(true), 3)] {
        settings.build().unwrap().start(&registry).unwrap().shutdown().unwrap();
        assert_eq!(exemplars(&receiver.take()[0]).len(), expected);
    }
}

#[test]
fn resent_deltas_are_a_warning_for_the_error_handler() {
    let (receiver, registry) = (Receiver::start([Reply::Status(502)]), Registry::new());
    registry.register("jobs", "", Counter::new()).unwrap().inc();
    let (_, warnings) =
        send(&receiver, receiver.exporter().temporality(Temporality::Delta), &registry);
    assert_eq!(warnings, [WarningKind::ResentDeltas]);
}

#[test]
fn a_metric_that_was_too_coarse_keeps_one_type_in_every_request() {
    let (receiver, registry) = (Receiver::start([]), Registry::new());
    let wide = Family::try_new(["k"], || ExponentialHistogram::with_limits(20, 20)).unwrap();
    let wide = registry.register("wide", "", wide).unwrap();
    let settings = receiver.exporter().temporality(Temporality::Delta).max_request_bytes(1_500);
    let (mut collector, mut exporter) =
        (registry.collector(Temporality::Delta), settings.build().unwrap());
    wide.with(9).record(1e-200);
    for _ in 0..2 {
        (0..10).for_each(|id| wide.with(id).record(1.0));
        exporter.export(&collector.collect()).unwrap();
    }
    let got = receiver.take();
    let points = got.iter().map(|it| data!(Histogram, it.data("wide")).data_points.len());
    assert!(got.len() > 2 && points.sum::<usize>() == 20);
}
