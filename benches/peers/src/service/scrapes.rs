//! Service: one collection of 100 families of 100 series, on a default registry.

use super::subjects::{ClientFamily, HELP, Labels, NAMES, Tenants};
use crate::contenders::NANOS;
use crate::race::{Outcome, alternate, mean_nanos};
use crate::targets::{print, print_head};
use prometheus_client::encoding::EncodeMetric;
use prometheus_client::metrics::{self as client, TypedMetric};
use shardmeter::export::prometheus::{Encoder, Endpoint, Format, Server};
use shardmeter::*;
use std::fmt::Debug;
use std::io::{Read, Write};
use std::net::TcpStream;

const FAMILIES: usize = 100;
const SERIES: usize = 100;
/// What each histogram gets between two collections.
const SAMPLES: usize = 30;
const BOUNDS: &[f64] = ExplicitHistogram::PROMETHEUS_BOUNDS;

/// Writes to every series of a registry.
type Traffic = Box<dyn FnMut()>;
/// Collects a registry once.
type Reader = Box<dyn FnMut()>;

/// Calls `write` for each series with latencies in nanoseconds, whose median is 18 ms.
fn traffic<F: 'static>(families: Vec<F>, write: impl Fn(&F, Labels, &[u64]) + 'static) -> Traffic {
    let tenants = Tenants::new(SERIES);
    let latencies: Vec<_> = NANOS.iter().map(|nanos| nanos * 300).collect();
    let mut rng = fastrand::Rng::with_seed(4);
    Box::new(move || {
        for family in &families {
            for series in 0..SERIES {
                let start = rng.usize(..latencies.len() - SAMPLES);
                write(family, tenants.labels(series), &latencies[start..][..SAMPLES]);
            }
        }
    })
}

fn seconds(nanos: u64) -> f64 {
    nanos as f64 / 1e9
}

fn ours<M: Meter>(make: fn() -> M, unit: Unit, write: fn(&M, &[u64])) -> (Registry, Traffic) {
    let registry = Registry::new();
    let register = |id| {
        let family = Family::try_new(NAMES, || Ok(make())).unwrap();
        registry.register_with_unit(&format!("work{id}"), HELP, unit, family).unwrap()
    };
    let families = (0..FAMILIES).map(register).collect();
    let write = move |family: &Family<M, 2>, labels: Labels, values: &[u64]| {
        write(&family.get(labels), values);
    };
    (registry, traffic(families, write))
}

fn theirs<M: EncodeMetric + TypedMetric + Debug + Send + Sync + 'static>(
    make: fn() -> M,
    write: fn(&M, &[u64]),
) -> (Reader, Traffic) {
    let mut registry = prometheus_client::registry::Registry::default();
    let register = |id| {
        let family = ClientFamily::new_with_constructor(make);
        registry.register(format!("work{id}"), HELP, family.clone());
        family
    };
    let families = (0..FAMILIES).map(register).collect();
    let write = move |family: &ClientFamily<M>, [tenant, operation]: Labels, values: &[u64]| {
        write(&family.get_or_create(&[(NAMES[0], tenant), (NAMES[1], operation)]), values);
    };
    let scrape = move || {
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &registry).unwrap();
        std::hint::black_box(text);
    };
    (Box::new(scrape), traffic(families, write))
}

#[derive(Clone, Copy, Debug)]
enum Kind {
    Counter,
    Gauge,
    ExplicitHistogram,
    Histogram,
}

impl Kind {
    fn ours(self) -> (Registry, Traffic) {
        match self {
            Self::Counter => ours(Counter::new, Unit::Bytes, |counter, _| counter.inc()),
            Self::Gauge => {
                ours(Gauge::new, Unit::Bytes, |gauge, values| gauge.set(values[0] as f64 / 1e3))
            }
            Self::ExplicitHistogram => ours(
                || ExplicitHistogram::new(BOUNDS).unwrap(),
                Unit::Seconds,
                |histogram, values| values.iter().for_each(|&it| histogram.record(seconds(it))),
            ),
            Self::Histogram => ours(Histogram::new, Unit::Nanoseconds, |histogram, values| {
                values.iter().for_each(|&nanos| histogram.record(nanos));
            }),
        }
    }

    fn theirs(self) -> (Reader, Traffic) {
        match self {
            Self::Counter => {
                theirs(<client::counter::Counter>::default, |counter, _| _ = counter.inc())
            }
            Self::Gauge => theirs(
                client::gauge::Gauge::<f64, std::sync::atomic::AtomicU64>::default,
                |gauge, values| _ = gauge.set(values[0] as f64 / 1e3),
            ),
            Self::ExplicitHistogram | Self::Histogram => theirs(
                || client::histogram::Histogram::new(BOUNDS.iter().copied()),
                |histogram, values| values.iter().for_each(|&it| histogram.observe(seconds(it))),
            ),
        }
    }
}

#[derive(Clone, Copy, Debug)]
enum Way {
    Text,
    OpenMetrics,
    Protobuf,
    Delta,
    /// OpenMetrics from the built-in server, over loopback.
    Gzip,
    #[cfg(feature = "otlp")]
    Otlp,
}

impl Way {
    fn reader(self, registry: &Registry) -> Reader {
        let endpoint = |format| {
            let encoder = Encoder::new().with_default_bounds(BOUNDS).unwrap();
            Endpoint::new(registry).with_encoder(encoder).with_formats(&[format]).unwrap()
        };
        let scraper = |format| -> Reader {
            let endpoint = endpoint(format);
            Box::new(move || drop(std::hint::black_box(endpoint.scrape(None))))
        };
        match self {
            Self::Text => scraper(Format::Text),
            Self::OpenMetrics => scraper(Format::OpenMetrics),
            Self::Protobuf => scraper(Format::Protobuf),
            Self::Delta => {
                let mut collector = registry.collector(Temporality::Delta);
                Box::new(move || drop(std::hint::black_box(collector.collect())))
            }
            Self::Gzip => {
                let server = endpoint(Format::OpenMetrics).serve("127.0.0.1:0").unwrap();
                Box::new(move || fetch(&server))
            }
            #[cfg(feature = "otlp")]
            Self::Otlp => otlp(registry),
        }
    }
}

fn fetch(server: &Server) {
    let request = "GET /metrics HTTP/1.0\r\nAccept-Encoding: gzip\r\n\r\n";
    let mut stream = TcpStream::connect(server.local_addr()).unwrap();
    stream.write_all(request.as_bytes()).unwrap();
    let mut answer = Vec::new();
    stream.read_to_end(&mut answer).unwrap();
    assert_eq!(&answer[9..12], b"200");
}

/// A cumulative export to a receiver on loopback, which reads each request and discards it.
#[cfg(feature = "otlp")]
fn otlp(registry: &Registry) -> Reader {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build().unwrap();
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let url = format!("http://{}/", listener.local_addr().unwrap());
    let discard = axum::routing::post(|_: axum::body::Bytes| async {});
    let app = axum::Router::new().route("/", discard);
    let app = app.layer(axum::extract::DefaultBodyLimit::disable());
    std::thread::spawn(move || runtime.block_on(axum::serve(listener, app).into_future()));
    let settings = export::otlp::OtlpBuilder::from_variables(|_| None).endpoint(url);
    let mut exporter = settings.build().unwrap();
    let mut collector = registry.collector(Temporality::Cumulative);
    Box::new(move || exporter.export(&collector.collect()).unwrap())
}

/// The time for each series.
fn compare(instrument: Kind, way: Way) -> Outcome {
    let (mut their_reader, mut their_traffic) = instrument.theirs();
    let (registry, mut traffic) = instrument.ours();
    let mut reader = way.reader(&registry);
    let each = (FAMILIES * SERIES) as f64;
    alternate(
        || mean_nanos(2, &mut their_traffic, &mut their_reader) / each,
        || mean_nanos(2, &mut traffic, &mut reader) / each,
    )
}

pub fn run() {
    use Kind::{Counter, ExplicitHistogram, Gauge, Histogram};
    print_head();
    let with_targets = [
        (Counter, Way::Text, 1.4),
        (Counter, Way::OpenMetrics, 1.6),
        (Counter, Way::Protobuf, 1.6),
        (Gauge, Way::OpenMetrics, 0.8),
        (ExplicitHistogram, Way::OpenMetrics, 1.0),
        (Histogram, Way::OpenMetrics, 1.5),
        (Histogram, Way::Protobuf, 2.5),
    ];
    let further = [
        Way::Delta,
        Way::Gzip,
        #[cfg(feature = "otlp")]
        Way::Otlp,
    ];
    let without = further.into_iter().flat_map(|way| [(Counter, way), (Histogram, way)]);
    let without = without.map(|(instrument, way)| (instrument, way, f64::INFINITY));
    for (instrument, way, target) in with_targets.into_iter().chain(without) {
        let name = format!("`{instrument:?}`, {way:?}");
        print(&name, "prometheus-client's text", 1, || compare(instrument, way), target);
    }
}
