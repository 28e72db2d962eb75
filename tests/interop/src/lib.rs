//! What the interoperation tests and their scrape target share.

#[path = "../../common/mod.rs"]
pub mod common;
pub mod plugin;
pub mod prometheus_server;
pub mod tools;

use shardmeter::*;

/// Its code needs axum, so it is compiled here.
#[cfg(doctest)]
#[doc = include_str!("../../../docs/exporting.md")]
struct ExportingPage;

#[cfg(doctest)]
#[doc = include_str!("../../../docs/migrating.md")]
struct MigratingPage;

#[cfg(doctest)]
#[doc = include_str!("../../../docs/http.md")]
struct HttpPage;

#[cfg(doctest)]
#[doc = include_str!("../../../docs/grpc.md")]
struct GrpcPage;

#[cfg(doctest)]
#[doc = include_str!("../../../docs/otlp.md")]
struct OtlpPage;

#[cfg(doctest)]
#[doc = include_str!("../../../docs/opentelemetry.md")]
struct OpenTelemetryPage;

#[cfg(doctest)]
#[doc = include_str!("../../../docs/guide.md")]
struct GuidePage;

declare! {
    pub struct Declared {
        /// What is running.
        pub build: Info = Info::new([("version", "1.2")]),
        /// Time at work.
        #[unit(Unit::Milliseconds)]
        pub busy: FloatCounterFn = FloatCounterFn::new(|| 250.0),
        /// Idle connections.
        pub idle: FamilyFn<Gauge, 2> = FamilyFn::new(["shard", "primary"], |it| it.add((7, true), 3.0)),
        /// Restarts.
        #[label("region", "us")]
        pub restarts: Counter,
        /// Data sent.
        #[unit(Unit::Bytes)]
        pub sent: FamilyFn<Counter, 1> = FamilyFn::new(["link"], |it| it.add("a", 2048)),
    }
}

pub const AWKWARD: &str = "quote\" backslash\\ \\n line\nfeed\ttab\r naïve 日本語 {a=\"b\"} # x";

/// The latencies, in nanoseconds, that one thread of one scrape target records.
pub fn load(process: u64, thread: u64) -> Vec<u64> {
    let mut rng = fastrand::Rng::with_seed(process * 10 + thread);
    (0..200_000).map(|_| (1e5 * process as f64 * (5.0 * rng.f64()).exp()) as u64).collect()
}

/// Every instrument: empty, with samples of both signs, and with awkward labels.
pub fn zoo() -> Registry {
    fn add<M: Meter>(registry: &Registry, name: &str, make: fn() -> M, record: impl Fn(&M)) {
        let family = Family::new(["case.name"], make).with_limit(2);
        let family =
            registry.register(name, "Help with \"quotes\", \\ and\na line feed.", family).unwrap();
        drop(family.get(["empty"]));
        [AWKWARD, "past the limit"].into_iter().for_each(|case| record(&family.get([case])));
    }
    fn signed<K: kind::Kind<Value = f64>>(instrument: &Instrument<K>) {
        instrument.recorder().record_slice(&[-4.0, -1.0]);
        instrument.record_slice(&[0.0, -0.0, 2.0]);
    }
    let registry = Registry::builder().label("region", "eu").build().unwrap();
    registry.register("release", "What is running.", Info::new([("notes", AWKWARD)])).unwrap();
    add(&registry, "jobs_total", Counter::new, |jobs| jobs.add(3));
    add(&registry, "work", FloatCounter::new, |work| work.add(0.5));
    add(&registry, "level", Gauge::new, |level| level.set(-1e-7));
    add(&registry, "sizes", Histogram::new, |sizes| sizes.record_slice(&[0, 5, u64::MAX]));
    add(&registry, "fixed", BoundedHistogram::<128, 1024, 4>::new, |fixed| {
        fixed.record_slice(&[1, 330, 5000])
    });
    add(&registry, "scores", FloatHistogram::new, signed);
    add(&registry, "native", ExponentialHistogram::new, signed);
    add(&registry, "classic", || ExplicitHistogram::new(&[-1.0, 0.0, 1.0]).unwrap(), signed);
    add(&registry, "ranks", || Summary::new(&[(0.1, 0.01), (0.99, 0.001)]).unwrap(), signed);
    registry
        .register("single", "One value.", ExponentialHistogram::new())
        .unwrap()
        .record_with_exemplar(1.5, &[("note", AWKWARD)]);
    registry
        .register_with_unit("heap", "Heap in use.", Unit::Bytes, GaugeFn::new(|| 4096.0))
        .unwrap();
    registry
        .register_with_unit("cpu", "CPU time.", Unit::Nanoseconds, CounterFn::new(|| 2_500_000_000))
        .unwrap();
    registry
}
