use crate::receiver::{Received, Receiver, data};
use opentelemetry::metrics::MeterProvider;
use opentelemetry_proto::tonic::collector::metrics::v1::ExportMetricsServiceRequest;
use opentelemetry_proto::tonic::common::v1::any_value::Value::{BoolValue, StringValue};
use opentelemetry_proto::tonic::metrics::v1::metric::Data;
use opentelemetry_proto::tonic::metrics::v1::number_data_point::Value::{AsDouble, AsInt};
use opentelemetry_proto::tonic::metrics::v1::{
    AggregationTemporality, ExponentialHistogramDataPoint,
};
use opentelemetry_sdk::metrics::{Aggregation, InMemoryMetricExporter, SdkMeterProvider, Stream};
use shardmeter::*;
use shardmeter_interop::common::{assert_near, floats, for_seeds};
use shardmeter_interop::{AWKWARD, zoo};

/// The variant of a metric's data that it must have.
#[macro_export]
macro_rules! data {
    ($variant:ident, $data:expr) => {
        match $data {
            Some(Data::$variant(inner)) => inner,
            other => panic!("not a {}: {other:?}", stringify!($variant)),
        }
    };
}

fn send(registry: &Registry) -> Received {
    let receiver = Receiver::start([]);
    receiver.exporter().build().unwrap().start(registry).unwrap().shutdown().unwrap();
    receiver.take().pop().unwrap()
}

/// Series come in the order empty, awkward, overflow.
#[test]
fn every_instrument_decodes() {
    let got = send(&zoo());
    let jobs = data!(Sum, got.data("jobs_total"));
    assert!(
        jobs.is_monotonic && jobs.aggregation_temporality() == AggregationTemporality::Cumulative
    );
    assert_eq!(
        jobs.data_points.iter().map(|point| point.value.unwrap()).collect::<Vec<_>>(),
        [0, 3, 3].map(AsInt)
    );
    let own_label = |at: usize| {
        let label = jobs.data_points[at].attributes[1].clone();
        (label.key, label.value.unwrap().value.unwrap())
    };
    assert_eq!(own_label(1), ("case.name".into(), StringValue(AWKWARD.into())));
    assert_eq!(own_label(2), ("otel.metric.overflow".into(), BoolValue(true)));
    assert!(
        (1..jobs.data_points[0].time_unix_nano).contains(&jobs.data_points[0].start_time_unix_nano)
    );

    assert_eq!(data!(Gauge, got.data("level")).data_points[0].value, Some(AsDouble(0.0)));
    assert_eq!(data!(Sum, got.data("cpu")).data_points[0].value, Some(AsDouble(2.5)));
    let metrics = &got.request.resource_metrics[0].scope_metrics[0].metrics;
    assert_eq!(
        metrics.iter().map(|m| &*m.unit).filter(|unit| !unit.is_empty()).collect::<Vec<_>>(),
        ["s", "By"]
    );

    let [empty, classic, _] = &data!(Histogram, got.data("classic")).data_points[..] else {
        panic!()
    };
    assert_eq!((empty.count, empty.sum, empty.min, empty.max), (0, Some(0.0), None, None));
    assert_eq!(
        (&classic.explicit_bounds[..], &classic.bucket_counts[..]),
        (&[-1.0, 0.0, 1.0][..], &[2, 2, 0, 1][..])
    );
    assert_eq!(
        (classic.count, classic.sum, classic.min, classic.max),
        (5, None, Some(-4.0), Some(2.0))
    );

    for (name, negative, zero, positive) in
        [("scores", 2, 2, 1), ("native", 2, 2, 1), ("sizes", 0, 1, 2), ("fixed", 0, 0, 3)]
    {
        let [empty, point, _] = &data!(ExponentialHistogram, got.data(name)).data_points[..] else {
            panic!()
        };
        let sides = [&point.negative, &point.positive]
            .map(|side| side.as_ref().unwrap().bucket_counts.iter().sum());
        assert_eq!(
            (sides, point.zero_count, point.count),
            ([negative, positive], zero, negative + zero + positive)
        );
        assert_eq!((empty.count, empty.min, empty.max), (0, None, None));
        assert!(empty.scale >= point.scale, "{name}: an idle series would coarsen a busy one");
    }

    let ranks = &data!(Summary, got.data("ranks")).data_points[1];
    let quantiles: Vec<_> =
        ranks.quantile_values.iter().map(|at| (at.quantile, at.value)).collect();
    assert_eq!((ranks.count, ranks.sum, quantiles), (5, -3.0, vec![(0.99, 2.0)]));
}

#[test]
fn nanoseconds_go_out_as_seconds() {
    let registry = Registry::new();
    let latency =
        registry.register_with_unit("latency", "", Unit::Nanoseconds, Histogram::new()).unwrap();
    latency.record_slice(&[1_000_000, 250_000_000]);
    let got = send(&registry);
    let point = &data!(ExponentialHistogram, got.data("latency")).data_points[0];
    assert_eq!(
        (point.sum, point.min, point.max, point.scale),
        (Some(0.251), Some(0.001), Some(0.25), 4)
    );
    assert_near((f64::from(point.positive.as_ref().unwrap().offset) / 16.0).exp2(), 0.001, 0.053);
}

fn sdk_point(values: &[f64], max_size: u32, max_scale: i8) -> ExponentialHistogramDataPoint {
    let exponential =
        Aggregation::Base2ExponentialHistogram { max_size, max_scale, record_min_max: true };
    let exporter = InMemoryMetricExporter::default();
    let provider = SdkMeterProvider::builder()
        .with_periodic_exporter(exporter.clone())
        .with_view(move |_| Stream::builder().with_aggregation(exponential.clone()).build().ok())
        .build();
    let histogram = provider.meter("test").f64_histogram("h").build();
    values.iter().for_each(|&value| histogram.record(value, &[]));
    provider.force_flush().unwrap();
    let request = ExportMetricsServiceRequest::from(&exporter.get_finished_metrics().unwrap()[0]);
    data!(ExponentialHistogram, data(&request, "h")).data_points[0].clone()
}

#[test]
fn exponential_points_equal_the_sdks() {
    for_seeds(100, |rng| {
        let (values, max_size, max_scale) =
            (floats(rng), [4, 20, 160][rng.usize(..3)], rng.i8(0..=20));
        let (registry, histogram) =
            (Registry::new(), ExponentialHistogram::with_limits(max_size, max_scale));
        registry.register("h", "", histogram.unwrap()).unwrap().record_slice(&values);
        let receiver = Receiver::start([]);
        let exporter = receiver.exporter().scale_range(Scale::MIN..=Scale::MAX).build().unwrap();
        exporter.start(&registry).unwrap().shutdown().unwrap();
        let ours = data!(ExponentialHistogram, receiver.take()[0].data("h")).data_points[0].clone();
        let mut theirs = sdk_point(&values, max_size as u32, max_scale);
        (theirs.start_time_unix_nano, theirs.time_unix_nano) =
            (ours.start_time_unix_nano, ours.time_unix_nano);
        assert_eq!(ours, theirs);
    });
}

#[test]
fn zero_threshold_and_the_sources_resolution_arrive() {
    let registry = Registry::new();
    let floats = ExponentialHistogram::new().with_zero_threshold(1e-9).unwrap();
    registry.register("floats", "", floats).unwrap().record_slice(&[0.001, 1.0, 0.1 + 0.2 - 0.3]);
    registry.register("sizes", "", Histogram::new()).unwrap().record_slice(&[1000, 1010]);
    let got = send(&registry);
    let point = |name| data!(ExponentialHistogram, got.data(name)).data_points[0].clone();
    let floats = point("floats");
    assert_eq!((floats.zero_threshold, floats.zero_count, floats.scale), (1e-9, 1, 4));
    assert_eq!(point("sizes").scale, 6);
}

#[test]
fn an_up_down_counter_is_a_cumulative_sum_that_can_fall_also_under_delta() {
    for temporality in [Temporality::Cumulative, Temporality::Delta] {
        let (receiver, registry) = (Receiver::start([]), Registry::new());
        let active = registry.register("active", "", UpDownCounter::new()).unwrap();
        let mut exporter = receiver.exporter().build().unwrap();
        let (mut collector, mut starts) = (registry.collector(temporality), Vec::new());
        for (change, level) in [(5, 5), (0, 5), (-8, -3), (3, 0)] {
            active.add(change);
            exporter.export(&collector.collect()).unwrap();
            let got = receiver.take().pop().unwrap();
            let sum = data!(Sum, got.data("active"));
            assert!(!sum.is_monotonic);
            assert_eq!(sum.aggregation_temporality(), AggregationTemporality::Cumulative);
            assert_eq!(sum.data_points[0].value, Some(AsInt(level)));
            starts.push(sum.data_points[0].start_time_unix_nano);
        }
        assert_eq!(starts, [starts[0]; 4]);
    }
}

#[test]
fn exemplars_arrive_once_with_ids_in_their_own_fields() {
    const TRACE: &str = "000102030405060708090a0b0c0d0E0F";
    let labels = &[("trace_id", TRACE), ("span_id", "1011121314151617"), ("user", "7")];
    for temporality in [Temporality::Cumulative, Temporality::Delta] {
        let (receiver, registry) = (Receiver::start([]), Registry::new());
        let mut collector = registry.collector(temporality);
        let jobs = registry.register("jobs", "", Counter::new()).unwrap();
        let wait =
            registry.register_with_unit("wait", "", Unit::Nanoseconds, Histogram::new()).unwrap();
        let size = registry.register("size", "", ExplicitHistogram::new(&[1.0]).unwrap()).unwrap();
        jobs.add_with_exemplar(2, labels);
        wait.record_with_exemplar(2_000_000_000, labels);
        size.record_with_exemplar(2.0, labels);
        let mut exporter = receiver.exporter().build().unwrap();
        let mut export = || {
            exporter.export(&collector.collect()).unwrap();
            let got = receiver.take().pop().unwrap();
            [
                data!(Sum, got.data("jobs")).data_points[0].exemplars.clone(),
                data!(ExponentialHistogram, got.data("wait")).data_points[0].exemplars.clone(),
                data!(Histogram, got.data("size")).data_points[0].exemplars.clone(),
            ]
        };
        for exemplars in export() {
            let [only] = &exemplars[..] else { panic!("{exemplars:?}") };
            assert_eq!([&only.trace_id[..], &only.span_id].concat(), Vec::from_iter(0..24));
            assert_eq!(
                only.value,
                Some(opentelemetry_proto::tonic::metrics::v1::exemplar::Value::AsDouble(2.0))
            );
            assert!(
                only.time_unix_nano > 0
                    && only.filtered_attributes.iter().map(|it| &it.key).eq(["user"])
            );
        }
        jobs.add_with_exemplar(1, &[("trace_id", "not an id")]);
        wait.record(1);
        size.record(1.0);
        let [jobs, wait, size] = export();
        assert!(wait.is_empty() && size.is_empty());
        assert!(jobs[0].trace_id.is_empty() && jobs[0].filtered_attributes[0].key == "trace_id");
    }
}
