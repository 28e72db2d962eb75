//! How each library records a value.

use crate::common::{Floor, bounds, seconds, values};
use crate::race::Contender;
use opentelemetry::metrics::MeterProvider;
use opentelemetry_sdk::metrics::{Aggregation, Instrument, ManualReader, SdkMeterProvider, Stream};
use prometheus_client::metrics::histogram::{self as client, NativeHistogramConfig};
use std::hint::black_box;
use std::sync::{Arc, LazyLock};

pub static NANOS: LazyLock<Vec<u64>> = LazyLock::new(values);
pub static SECONDS: LazyLock<Vec<f64>> = LazyLock::new(seconds);
pub const TARGETS: [(f64, f64); 3] = [(0.5, 0.05), (0.9, 0.01), (0.99, 0.001)];

type Boxed = Contender<'static>;

/// Every thread records through a clone of one handle.
fn shared<H: Clone + Sync + 'static, V: Copy + Sync>(
    values: &'static [V],
    handle: H,
    record: impl Fn(&H, V) + Sync + Copy + 'static,
) -> Boxed {
    Contender::writers(values, move || handle.clone(), move |handle, value| record(handle, value))
}

pub fn floor() -> Boxed {
    Contender::writers(&NANOS, Floor::new, |floor, value| floor.record(value))
}

pub fn recorder() -> Boxed {
    let histogram = shardmeter::Histogram::new();
    Contender::writers(
        &NANOS,
        move || histogram.recorder(),
        |recorder, value| recorder.record(value),
    )
}

pub fn ours<K: shardmeter::kind::Kind>(
    values: &'static [K::Value],
    instrument: shardmeter::Instrument<K>,
) -> Boxed {
    shared(values, instrument, |instrument, value| instrument.record(value))
}

pub fn histogram() -> Boxed {
    ours(&NANOS, shardmeter::Histogram::new())
}

pub fn counter() -> Boxed {
    shared(&NANOS, shardmeter::Counter::new(), |counter, value| counter.add(value))
}

pub fn fast_telemetry_counter() -> Boxed {
    let counter = Arc::new(fast_telemetry::Counter::new(64));
    shared(&NANOS, counter, |counter, value| counter.add(value as isize))
}

const LABELS: [[&str; 2]; 4] =
    [["GET", "/users"], ["POST", "/users"], ["GET", "/orders/items"], ["GET", "/health"]];

/// Label values that the compiler cannot see through. They change every 1,024 calls, which keeps
/// mispredicted branches out of the comparison.
fn labels(calls: &mut usize) -> [&'static str; 2] {
    *calls += 1;
    black_box(&LABELS)[*calls / 1024 % LABELS.len()]
}

pub fn family() -> Boxed {
    let family = shardmeter::Family::new(["method", "route"], shardmeter::Histogram::new);
    Contender::writers(
        &NANOS,
        move || (family.clone(), 0),
        |(family, calls), value| {
            family.get(labels(calls)).record(value);
        },
    )
}

pub fn prometheus_options() -> prometheus::HistogramOpts {
    prometheus::HistogramOpts::new("latency_seconds", "Time to answer.").buckets(bounds())
}

pub fn prometheus_vec() -> Boxed {
    let family = prometheus::HistogramVec::new(prometheus_options(), &["method", "route"]).unwrap();
    Contender::writers(
        &SECONDS,
        move || (family.clone(), 0),
        |(family, calls), value| {
            family.with_label_values(&labels(calls)).observe(value);
        },
    )
}

pub fn metriken() -> Boxed {
    let histogram = Arc::new(metriken::ShardedCounterHistogram::new(7, 64));
    shared(&NANOS, histogram, |histogram, value| histogram.increment(value).unwrap_or(()))
}

fn atomic_histogram() -> Boxed {
    let histogram = Arc::new(histogram::AtomicHistogram::new(7, 64).unwrap());
    shared(&NANOS, histogram, |histogram, value| histogram.increment(value).unwrap_or(()))
}

fn s2n() -> Boxed {
    use s2n_quic_dc_metrics::{Registry, Unit};
    let summary = Registry::new().register_summary("latency".into(), None, Unit::Count);
    shared(&NANOS, summary, |summary, value| summary.record_value(value))
}

fn hdr() -> Boxed {
    // A dropped recorder queues its samples for the reader, so each turn has a new histogram.
    Contender::new(|threads, passes| {
        let histogram =
            hdrhistogram::Histogram::<u64>::new_with_max(u64::MAX, 2).unwrap().into_sync();
        let record = |recorder: &mut hdrhistogram::sync::Recorder<u64>, value| {
            recorder.record(value).unwrap_or(());
        };
        crate::common::time_writers(threads, passes, &NANOS, || histogram.recorder(), record)
    })
}

fn fast_telemetry() -> Boxed {
    let distribution = Arc::new(fast_telemetry::Distribution::new(64));
    shared(&NANOS, distribution, |distribution, value| distribution.record(value))
}

fn prometheus() -> Boxed {
    let histogram = prometheus::Histogram::with_opts(prometheus_options()).unwrap();
    shared(&SECONDS, histogram, |histogram, value| histogram.observe(value))
}

fn prometheus_client() -> Boxed {
    let histogram = client::Histogram::new_native(NativeHistogramConfig::with_schema(3));
    shared(&SECONDS, histogram, |histogram, value| histogram.observe(value))
}

fn opentelemetry() -> Boxed {
    let view = |_: &Instrument| {
        let exponential = Aggregation::Base2ExponentialHistogram {
            max_size: 160,
            max_scale: 20,
            record_min_max: true,
        };
        Stream::builder().with_aggregation(exponential).build().ok()
    };
    let reader = ManualReader::builder().build();
    let provider = SdkMeterProvider::builder().with_reader(reader).with_view(view).build();
    let bound = provider.meter("peers").f64_histogram("latency").build().bind(&[]);
    shared(&SECONDS, Arc::new((bound, provider)), |handle, value| handle.0.record(value))
}

fn metrics() -> Boxed {
    // It keeps every sample until it is scraped, so each turn has a new recorder.
    Contender::new(|threads, passes| {
        let recorder = metrics_exporter_prometheus::PrometheusBuilder::new().build_recorder();
        let histogram = metrics::with_local_recorder(&recorder, || metrics::histogram!("latency"));
        let record = |histogram: &mut metrics::Histogram, value: f64| histogram.record(value);
        let time =
            crate::common::time_writers(threads, passes, &SECONDS, || histogram.clone(), record);
        recorder.handle().run_upkeep();
        time
    })
}

/// A name, what it keeps, and the contender.
pub fn field() -> Vec<(&'static str, &'static str, Boxed)> {
    let all = "buckets, sum, min, max";
    vec![
        ("shardmeter Recorder", all, recorder()),
        ("shardmeter Histogram", all, histogram()),
        ("histogram AtomicHistogram", "buckets", atomic_histogram()),
        ("metriken ShardedCounterHistogram", "buckets", metriken()),
        ("s2n-quic-dc-metrics Summary", "buckets", s2n()),
        ("hdrhistogram Recorder", "buckets, min, max", hdr()),
        ("fast-telemetry Distribution", "a bucket a power of two, sum", fast_telemetry()),
        ("prometheus Histogram", "16 buckets, sum", prometheus()),
        ("prometheus-client native", "buckets, sum", prometheus_client()),
        ("opentelemetry_sdk exponential", all, opentelemetry()),
        ("metrics + Prometheus exporter", "every sample until scraped", metrics()),
    ]
}
