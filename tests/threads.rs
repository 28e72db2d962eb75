//! Every public type can cross threads.

use shardmeter::*;
use std::fmt::Debug;

/// Each type must have the traits. Gives the types' names.
macro_rules! types {
    ($traits:ident: $($(#[$cfg:meta])* $type:ty,)*) => {
        [$($(#[$cfg])* { $traits::<$type>(); stringify!($type) },)*]
    };
}

fn handle<T: Clone + Send + Sync + Debug + Unpin + 'static>() {}
fn shared<T: Send + Sync + Debug>() {}
fn sent<T: Send + Debug>() {}

/// A reference to a series can be used inside `catch_unwind`.
const _: fn() = || {
    fn unwinds<T: std::panic::UnwindSafe + std::panic::RefUnwindSafe>() {}
    unwinds::<SeriesRef<'_, Counter>>();
    unwinds::<Timer<SeriesRef<'_, Histogram>>>();
    unwinds::<UpDownGuard<SeriesRef<'_, UpDownCounter>>>();
};

fn checked() -> Vec<&'static str> {
    let handles = types! { handle:
        Instrument<kind::Integer>, FloatHistogram, ExponentialHistogram, ExplicitHistogram,
        BoundedHistogram<128, 1024, 4>, Summary, Counter, FloatCounter, Gauge, IntGauge, UpDownCounter,
        CounterFn, FloatCounterFn, GaugeFn, Info, Family<Counter, 1>, EnumFamily<Counter, bool>,
        FamilyFn<Gauge, 1>, DisplayLabel, Snapshot<kind::Integer>, FloatSnapshot, ExponentialSnapshot,
        ExplicitSnapshot, BoundedSnapshot<128, 1024, 4>, SummarySnapshot, Bucket<u64>, ExponentialBuckets,
        Scale, Sketch, RankedValue, Window, ManualClock, Exemplar, Registry, RegistryBuilder,
        Registration, History, Report, Metric, Series<'static>, Value<'static>, HistogramView<'static>,
        MetricType, Temporality, Unit, Error, WarningKind, kind::Integer, kind::Float,
        kind::Exponential, kind::Explicit, kind::Bounded<128, 1024, 4>, kind::Quantiles,
        #[cfg(feature = "prometheus")] export::prometheus::Encoder,
        #[cfg(feature = "prometheus")] export::prometheus::Endpoint,
        #[cfg(feature = "prometheus")] export::prometheus::ExportedSeries<'static>,
        #[cfg(feature = "prometheus")] export::prometheus::ExportedValue,
        #[cfg(feature = "prometheus")] export::prometheus::Format,
        #[cfg(feature = "otlp")] export::otlp::Losses,
        #[cfg(feature = "otlp")] export::otlp::OtlpBuilder,
        #[cfg(feature = "otlp")] export::otlp::Protocol,
        #[cfg(feature = "bridge-prometheus")] bridge::prometheus::Collector,
        #[cfg(feature = "bridge-prometheus-client")] bridge::prometheus_client::Collector,
        #[cfg(feature = "bridge-prometheus-0-13")] bridge::prometheus_0_13::Collector,
        #[cfg(feature = "bridge-prometheus-client-0-24")] bridge::prometheus_client_0_24::Collector,
        #[cfg(feature = "bridge-prometheus-client-0-25")] bridge::prometheus_client_0_25::Collector,
        #[cfg(feature = "bridge-opentelemetry-0-32")] bridge::opentelemetry_0_32::MeterProvider,
        #[cfg(feature = "bridge-opentelemetry-0-33")] bridge::opentelemetry_0_33::MeterProvider,
        #[cfg(feature = "tower")] middleware::HttpMetricsLayer,
        #[cfg(feature = "tower")] middleware::HttpMetrics<()>,
        #[cfg(feature = "tower")] middleware::GrpcMetricsLayer,
        #[cfg(feature = "tower")] middleware::GrpcMetrics<()>,
    };
    let shared = types! { shared:
        Collector, Reporter, Readings<Gauge, 1>, Recorder<kind::Integer>, SeriesRef<'_, Histogram>,
        Timer<&Histogram>, Timer<SeriesRef<'_, Histogram>>, UpDownGuard<&UpDownCounter>,
        #[cfg(feature = "prometheus")] export::prometheus::ExportedMetric<'_>,
        #[cfg(feature = "prometheus-server")] export::prometheus::Server,
        #[cfg(feature = "hdrhistogram")] export::hdr::IntervalLog<Vec<u8>>,
        #[cfg(feature = "otlp")] export::otlp::OtlpExporter,
        #[cfg(feature = "metrics")] export::metrics::MetricsRecorder,
        #[cfg(feature = "tower")] middleware::ResponseFuture<()>,
        #[cfg(feature = "tower")] middleware::ResponseBody<String>,
    };
    // It holds an `FnMut`, which need not be `Sync`.
    [&handles[..], &shared, &types! { sent: ReporterBuilder, }].concat()
}

fn public_types(folder: &std::path::Path) -> Vec<String> {
    let in_file = |path: std::path::PathBuf| {
        if path.is_dir() {
            return public_types(&path);
        }
        let text = std::fs::read_to_string(path).unwrap();
        let rests = text
            .lines()
            .filter_map(|line| line.strip_prefix("pub struct ").or(line.strip_prefix("pub enum ")));
        rests.map(|rest| rest.chars().take_while(|c| c.is_alphanumeric()).collect()).collect()
    };
    std::fs::read_dir(folder).unwrap().flat_map(|entry| in_file(entry.unwrap().path())).collect()
}

/// The compiler checks the traits. This checks that no type is missing from the lists above.
#[test]
fn every_public_type_is_listed() {
    assert!(checked().len() >= 60);
    let words: Vec<_> = include_str!("threads.rs").split(|c: char| !c.is_alphanumeric()).collect();
    let types = public_types(&std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("src"));
    let missing: Vec<_> = types.iter().filter(|name| !words.contains(&name.as_str())).collect();
    assert!(types.len() >= 60 && missing.is_empty(), "{missing:?}");
}
