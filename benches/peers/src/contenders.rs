//! How each library records a value.

use crate::common::{Floor, bounds, seconds, time_writers, values};
use crate::race::Contender;
use opentelemetry::metrics::MeterProvider;
use opentelemetry_sdk::metrics::{Aggregation, Instrument, ManualReader, SdkMeterProvider, Stream};
use prometheus_client::metrics::histogram::{self as client, NativeHistogramConfig};
use std::hint::black_box;
use std::sync::{Arc, LazyLock};

pub static NANOS: LazyLock<Vec<u64>> = LazyLock::new(values);
pub static SECONDS: LazyLock<Vec<f64>> = LazyLock::new(seconds);
/// Values within 1% of each other.
pub static NARROW: LazyLock<Vec<f64>> = LazyLock::new(|| SECONDS.iter().map(|s| 1.0 + s).collect());
pub const TARGETS: [(f64, f64); 3] = [(0.5, 0.05), (0.9, 0.01), (0.99, 0.001)];

type Boxed = Contender<'static>;

/// What a thread does before each sample.
pub trait Work: Send + 'static {
    fn new() -> Self;
    fn step(&mut self);
}

/// Nothing: a tight loop.
impl Work for () {
    fn new() {}

    #[inline(always)]
    fn step(&mut self) {}
}

/// Each thread makes a writer, and does `W` before each sample.
pub fn writers<W: Work, H, V: Copy + Sync>(
    values: &'static [V],
    writer: impl Fn() -> H + Sync + 'static,
    record: impl Fn(&mut H, V) + Sync + Copy + 'static,
) -> Boxed {
    Contender::writers(
        values,
        move || (W::new(), writer()),
        move |(work, writer), value| {
            work.step();
            record(writer, value);
        },
    )
}

/// Every thread records through a clone of one handle.
fn shared<W: Work, H: Clone + Sync + 'static, V: Copy + Sync>(
    values: &'static [V],
    handle: H,
    record: impl Fn(&H, V) + Sync + Copy + 'static,
) -> Boxed {
    writers::<W, _, _>(values, move || handle.clone(), move |handle, value| record(handle, value))
}

/// For a library that keeps what it is given: each turn has a new `S`, which makes the writers.
fn afresh<W: Work, S: Sync + 'static, H: 'static, V: Copy + Sync>(
    values: &'static [V],
    make: fn() -> S,
    writer: fn(&S) -> H,
    record: impl Fn(&mut H, V) + Sync + Copy + 'static,
) -> Boxed {
    Contender::new(move |threads, passes| {
        let source = make();
        time_writers(
            threads,
            passes,
            values,
            || (W::new(), writer(&source)),
            |(work, writer), value| {
                work.step();
                record(writer, value);
            },
        )
    })
}

pub fn floor<W: Work>() -> Boxed {
    writers::<W, _, _>(&NANOS, Floor::new, |floor, value| floor.record(value))
}

pub fn recorder<W: Work>() -> Boxed {
    let histogram = shardmeter::Histogram::new();
    writers::<W, _, _>(
        &NANOS,
        move || histogram.recorder(),
        |recorder, value| recorder.record(value),
    )
}

pub fn ours<K: shardmeter::kind::Kind>(
    values: &'static [K::Value],
    instrument: shardmeter::Instrument<K>,
) -> Boxed {
    shared::<(), _, _>(values, instrument, |instrument, value| instrument.record(value))
}

pub fn histogram<W: Work>() -> Boxed {
    shared::<W, _, _>(&NANOS, shardmeter::Histogram::new(), |histogram, value| {
        histogram.record(value)
    })
}

/// A kept handle of a family's series.
pub fn hot_series() -> Boxed {
    ours(&NANOS, shardmeter::Family::new(["id"], shardmeter::Histogram::new).get(["hot"]).clone())
}

pub fn with_exemplars() -> Boxed {
    shared::<(), _, _>(&NANOS, shardmeter::Histogram::new(), |histogram, value| {
        histogram.record_with_exemplar(
            value,
            &[("trace_id", black_box("4bf92f3577b34da6a3ce929d0e0e4736"))],
        );
    })
}

pub fn gauge() -> Boxed {
    shared::<(), _, _>(&NANOS, shardmeter::Gauge::new(), |gauge, _| gauge.inc())
}

pub fn prometheus_gauge() -> Boxed {
    shared::<(), _, _>(&NANOS, prometheus::Gauge::new("g", "g").unwrap(), |gauge, _| gauge.inc())
}

/// The `black_box` stands for a request, which the compiler cannot see through.
pub fn guard() -> Boxed {
    shared::<(), _, _>(&NANOS, shardmeter::UpDownCounter::new(), |level, value| {
        let _guard = level.track();
        black_box(value);
    })
}

pub fn two_additions() -> Boxed {
    shared::<(), _, _>(&NANOS, shardmeter::Counter::new(), |counter, value| {
        counter.inc();
        black_box(value);
        counter.inc();
    })
}

pub fn counter() -> Boxed {
    shared::<(), _, _>(&NANOS, shardmeter::Counter::new(), |counter, value| counter.add(value))
}

pub fn fast_telemetry_counter() -> Boxed {
    let counter = Arc::new(fast_telemetry::Counter::new(64));
    shared::<(), _, _>(&NANOS, counter, |counter, value| counter.add(value as isize))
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

pub fn metriken<W: Work>() -> Boxed {
    let histogram = Arc::new(metriken::ShardedCounterHistogram::new(7, 64));
    shared::<W, _, _>(&NANOS, histogram, |histogram, value| {
        histogram.increment(value).unwrap_or(())
    })
}

fn atomic_histogram<W: Work>() -> Boxed {
    let histogram = Arc::new(histogram::AtomicHistogram::new(7, 64).unwrap());
    shared::<W, _, _>(&NANOS, histogram, |histogram, value| {
        histogram.increment(value).unwrap_or(())
    })
}

fn s2n<W: Work>() -> Boxed {
    use s2n_quic_dc_metrics::{Registry, Unit};
    let summary = Registry::new().register_summary("latency".into(), None, Unit::Count);
    shared::<W, _, _>(&NANOS, summary, |summary, value| summary.record_value(value))
}

fn hdr<W: Work>() -> Boxed {
    // A dropped recorder queues its samples for the reader.
    afresh::<W, _, _, _>(
        &NANOS,
        || hdrhistogram::Histogram::<u64>::new_with_max(u64::MAX, 2).unwrap().into_sync(),
        |histogram| histogram.recorder(),
        |recorder, value| recorder.record(value).unwrap_or(()),
    )
}

fn fast_telemetry<W: Work>() -> Boxed {
    let distribution = Arc::new(fast_telemetry::Distribution::new(64));
    shared::<W, _, _>(&NANOS, distribution, |distribution, value| distribution.record(value))
}

fn prometheus<W: Work>() -> Boxed {
    let histogram = prometheus::Histogram::with_opts(prometheus_options()).unwrap();
    shared::<W, _, _>(&SECONDS, histogram, |histogram, value| histogram.observe(value))
}

fn prometheus_client<W: Work>() -> Boxed {
    let histogram = client::Histogram::new_native(NativeHistogramConfig::with_schema(3));
    shared::<W, _, _>(&SECONDS, histogram, |histogram, value| histogram.observe(value))
}

fn opentelemetry<W: Work>() -> Boxed {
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
    shared::<W, _, _>(&SECONDS, Arc::new((bound, provider)), |handle, value| handle.0.record(value))
}

fn metrics<W: Work>() -> Boxed {
    // It keeps every sample until it is scraped.
    afresh::<W, _, _, _>(
        &SECONDS,
        || metrics_exporter_prometheus::PrometheusBuilder::new().build_recorder(),
        |recorder| metrics::with_local_recorder(recorder, || metrics::histogram!("latency")),
        |histogram, value| histogram.record(value),
    )
}

/// A name, what it keeps, and the contender.
pub fn field<W: Work>() -> Vec<(&'static str, &'static str, Boxed)> {
    let all = "buckets, sum, min, max";
    vec![
        ("shardmeter Recorder", all, recorder::<W>()),
        ("shardmeter Histogram", all, histogram::<W>()),
        ("histogram AtomicHistogram", "buckets", atomic_histogram::<W>()),
        ("metriken ShardedCounterHistogram", "buckets", metriken::<W>()),
        ("s2n-quic-dc-metrics Summary", "buckets", s2n::<W>()),
        ("hdrhistogram Recorder", "buckets, min, max", hdr::<W>()),
        ("fast-telemetry Distribution", "a bucket a power of two, sum", fast_telemetry::<W>()),
        ("prometheus Histogram", "16 buckets, sum", prometheus::<W>()),
        ("prometheus-client native", "buckets, sum", prometheus_client::<W>()),
        ("opentelemetry_sdk exponential", all, opentelemetry::<W>()),
        ("metrics + Prometheus exporter", "every sample until scraped", metrics::<W>()),
    ]
}
