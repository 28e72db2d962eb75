//! Moving any subset of a program's metrics behind a bridge leaves its scrape as it was.

use crate::scrape::{Scrape, parse};
use crate::{label_value, pick};
use fastrand::Rng;
use prometheus::core::{MetricVec, MetricVecBuilder};
use prometheus_client::metrics as client;
use shardmeter::export::prometheus::{Endpoint, Format};
use shardmeter::*;
use shardmeter_interop::common::for_seeds;
use shardmeter_interop::tools::{promtool, python};
use std::sync::atomic::AtomicU64;

const LABELS: [&str; 2] = ["route", "method"];
const HELP: &str = "Help, with é";
/// A 512th of a second. Sums of its multiples are exact in both nanoseconds and seconds.
const TICK: u64 = 1_953_125;

#[derive(Clone, Copy)]
enum Kind {
    Counter,
    FloatCounter,
    Gauge,
    IntGauge,
    Explicit,
    /// Seconds in the old library, and a `Histogram` of nanoseconds once it has moved.
    Nanoseconds,
}

struct Spec {
    name: String,
    kind: Kind,
    /// In nanoseconds.
    bounds: Vec<u64>,
}

/// Records a number of ticks in the series with these labels.
type Record = Box<dyn Fn([&str; 2], u64)>;

fn seconds(nanos: u64) -> f64 {
    nanos as f64 / 1e9
}

impl Spec {
    fn random(id: usize, rng: &mut Rng) -> Self {
        use Kind::*;
        let kind = pick(rng, &[Counter, FloatCounter, Gauge, IntGauge, Explicit, Nanoseconds]);
        let name = match kind {
            Counter | FloatCounter => format!("jobs{id}_total"),
            Gauge | IntGauge => format!("depth{id}"),
            Explicit | Nanoseconds => format!("wait{id}_seconds"),
        };
        let all = [100, 25_000, 4_100_000, 8 * TICK, 250_000_000, 1_000_000_000, 2_500_000_000];
        let bounds = all.into_iter().filter(|_| rng.bool()).chain([3_000_000_000]).collect();
        Self { name, kind, bounds }
    }

    fn seconds(&self) -> Vec<f64> {
        self.bounds.iter().copied().map(seconds).collect()
    }

    fn ours(&self, registry: &Registry) -> Record {
        fn add<M: Meter>(
            to: (&Registry, &str, Option<Unit>),
            template: M,
            record: fn(&M, u64),
        ) -> Record {
            let (family, (registry, name, unit)) =
                (Family::new(LABELS, move || template.clone()), to);
            let family = match unit {
                Some(unit) => registry.register_with_unit(name, HELP, unit, family).unwrap(),
                None => registry.register(name, HELP, family).unwrap(),
            };
            Box::new(move |labels, ticks| record(&family.get(labels), ticks))
        }
        let to = (registry, &*self.name, None);
        match self.kind {
            Kind::Counter => add(to, Counter::new(), |it, n| it.add(n)),
            Kind::FloatCounter => add(to, FloatCounter::new(), |it, n| it.add(seconds(n * TICK))),
            Kind::Gauge => add(to, Gauge::new(), |it, n| it.set(-seconds(n * TICK))),
            Kind::IntGauge => add(to, IntGauge::new(), |it, n| it.sub(n as i64 - 900)),
            Kind::Explicit => {
                let template = ExplicitHistogram::new(&self.seconds()).unwrap();
                add(to, template, |it, n| it.record(seconds(n * TICK)))
            }
            Kind::Nanoseconds => {
                let template = Histogram::new().with_thresholds(&self.bounds).unwrap();
                add((to.0, to.1, Some(Unit::Nanoseconds)), template, |it, n| it.record(n * TICK))
            }
        }
    }

    fn in_prometheus(&self, registry: &prometheus::Registry) -> Record {
        use prometheus::*;
        fn add<B: MetricVecBuilder + 'static>(
            to: &Registry,
            family: Result<MetricVec<B>>,
            record: fn(&B::M, u64),
        ) -> Record {
            let family = family.unwrap();
            to.register(Box::new(family.clone())).unwrap();
            Box::new(move |labels, ticks| record(&family.with_label_values(&labels), ticks))
        }
        let (to, opts) = (registry, Opts::new(&self.name, HELP));
        match self.kind {
            Kind::Counter => add(to, IntCounterVec::new(opts, &LABELS), |it, n| it.inc_by(n)),
            Kind::FloatCounter => {
                add(to, CounterVec::new(opts, &LABELS), |it, n| it.inc_by(seconds(n * TICK)))
            }
            Kind::Gauge => {
                add(to, GaugeVec::new(opts, &LABELS), |it, n| it.set(-seconds(n * TICK)))
            }
            Kind::IntGauge => {
                add(to, IntGaugeVec::new(opts, &LABELS), |it, n| it.sub(n as i64 - 900))
            }
            Kind::Explicit | Kind::Nanoseconds => {
                let opts = HistogramOpts::from(opts).buckets(self.seconds());
                add(to, HistogramVec::new(opts, &LABELS), |it, n| it.observe(seconds(n * TICK)))
            }
        }
    }

    fn in_client(&self, registry: &mut prometheus_client::registry::Registry) -> Record {
        use client::{counter::Counter, gauge::Gauge, histogram::Histogram};
        macro_rules! add {
            ($make:expr, $record:expr) => {{
                let make: std::sync::Arc<dyn Fn() -> _ + Send + Sync> = std::sync::Arc::new($make);
                let family = client::family::Family::new_with_constructor(move || make());
                registry.register(self.name.trim_end_matches("_total"), HELP, family.clone());
                Box::new(move |[a, b]: [&str; 2], ticks| {
                    let labels = [(LABELS[0], a.to_owned()), (LABELS[1], b.to_owned())];
                    $record(&*family.get_or_create(&labels), ticks);
                })
            }};
        }
        let bounds = self.seconds();
        match self.kind {
            Kind::Counter => add!(Counter::default, |it: &Counter, n| it.inc_by(n)),
            Kind::FloatCounter => add!(Counter::default, |it: &Counter<f64, AtomicU64>, n| it
                .inc_by(seconds(n * TICK))),
            Kind::Gauge => {
                add!(Gauge::default, |it: &Gauge<f64, AtomicU64>, n| it.set(-seconds(n * TICK)))
            }
            Kind::IntGauge => add!(Gauge::default, |it: &Gauge, n| it.dec_by(n as i64 - 900)),
            Kind::Explicit | Kind::Nanoseconds => {
                add!(move || Histogram::new(bounds.clone()), |it: &Histogram, n| it
                    .observe(seconds(n * TICK)))
            }
        }
    }
}

/// One way to serve a program's metrics.
trait Host {
    /// A host with the bridge to each of `moved`. Without any, it is the old library alone.
    fn new(moved: &[Registry], rng: &mut Rng) -> Self;
    fn registry(rng: &mut Rng) -> Registry;
    fn add(&mut self, spec: &Spec) -> Record;
    /// The text format, and OpenMetrics if the host has it.
    fn scrape(&self) -> (String, Option<String>);
}

fn verbatim() -> Registry {
    Registry::builder().verbatim().build().unwrap()
}

fn text_of(registry: &prometheus::Registry) -> String {
    prometheus::TextEncoder::new().encode_to_string(&registry.gather()).unwrap()
}

struct IntoPrometheus(prometheus::Registry);

impl Host for IntoPrometheus {
    fn new(moved: &[Registry], rng: &mut Rng) -> Self {
        let labels = rng.bool().then(|| [("region".to_owned(), "eu".to_owned())].into());
        let host =
            prometheus::Registry::new_custom(rng.bool().then(|| "app".into()), labels).unwrap();
        for registry in moved {
            let bridge =
                bridge::prometheus::collector(registry).on_error(|error| panic!("{error}"));
            host.register(Box::new(bridge)).unwrap();
        }
        Self(host)
    }

    /// The names follow the conventions already, so either kind keeps them.
    fn registry(rng: &mut Rng) -> Registry {
        if rng.bool() { verbatim() } else { Registry::new() }
    }

    fn add(&mut self, spec: &Spec) -> Record {
        spec.in_prometheus(&self.0)
    }

    fn scrape(&self) -> (String, Option<String>) {
        (text_of(&self.0), None)
    }
}

struct IntoClient(prometheus_client::registry::Registry);

impl Host for IntoClient {
    fn new(moved: &[Registry], rng: &mut Rng) -> Self {
        use prometheus_client::registry::Registry;
        let labels = [("region".into(), "eu".into())].into_iter();
        let mut host = if rng.bool() {
            Registry::with_prefix_and_labels("app", labels)
        } else {
            Registry::default()
        };
        for registry in moved {
            let bridge =
                bridge::prometheus_client::collector(registry).on_error(|error| panic!("{error}"));
            host.register_collector(Box::new(bridge));
        }
        Self(host)
    }

    fn registry(rng: &mut Rng) -> Registry {
        IntoPrometheus::registry(rng)
    }

    fn add(&mut self, spec: &Spec) -> Record {
        spec.in_client(&mut self.0)
    }

    fn scrape(&self) -> (String, Option<String>) {
        let (mut text, mut open) = Default::default();
        prometheus_client::encoding::prometheus_text::encode(&mut text, &self.0).unwrap();
        prometheus_client::encoding::text::encode(&mut open, &self.0).unwrap();
        (text, Some(open))
    }
}

struct FromPrometheus(prometheus::Registry, Option<Endpoint>);

impl Host for FromPrometheus {
    fn new(moved: &[Registry], _: &mut Rng) -> Self {
        let theirs = prometheus::Registry::new();
        let endpoint = moved.first().map(|ours| {
            // The other registries come in by way of theirs.
            for other in &moved[1..] {
                theirs.register(Box::new(bridge::prometheus::collector(other))).unwrap();
            }
            Endpoint::new(ours)
                .with_prometheus_registry(theirs.clone())
                .on_error(|error| panic!("{error}"))
        });
        Self(theirs, endpoint)
    }

    fn registry(_: &mut Rng) -> Registry {
        verbatim()
    }

    fn add(&mut self, spec: &Spec) -> Record {
        spec.in_prometheus(&self.0)
    }

    fn scrape(&self) -> (String, Option<String>) {
        let ours =
            self.1.as_ref().map(|endpoint| String::from_utf8(endpoint.scrape(None).1).unwrap());
        (ours.unwrap_or_else(|| text_of(&self.0)), None)
    }
}

/// The old libraries have no `# UNIT` line for a name that merely ends in a unit.
fn parse_open(text: &str) -> Scrape {
    let lines = text.lines().filter(|line| *line != "# EOF" && !line.starts_with("# UNIT"));
    parse(&lines.collect::<Vec<_>>().join("\n"))
}

/// Returns the last scrape of the program whose metrics have partly moved.
fn compare<H: Host>(rng: &mut Rng) -> (String, Option<String>) {
    let registries = [H::registry(rng), H::registry(rng)];
    let specs: Vec<_> = (0..rng.usize(1..12)).map(|id| Spec::random(id, rng)).collect();
    // Each metric stays, or moves to one of two registries, before or after its bridge is made.
    let homes: Vec<_> = specs.iter().map(|_| registries.get(rng.usize(..3))).collect();
    let early = |(spec, home): (&Spec, &Option<&Registry>)| {
        home.filter(|_| rng.bool()).map(|it| spec.ours(it))
    };
    let early: Vec<_> = specs.iter().zip(&homes).map(early).collect();
    let (mut before, mut after) = (H::new(&[], &mut rng.clone()), H::new(&registries, rng));
    let both = |((spec, home), early): ((&Spec, Option<&Registry>), Option<Record>)| {
        let late = || home.map_or_else(|| after.add(spec), |registry| spec.ours(registry));
        [before.add(spec), early.unwrap_or_else(late)]
    };
    let records: Vec<_> = specs.iter().zip(homes).zip(early).map(both).collect();
    for _ in 0..4 {
        for _ in 0..rng.usize(1..100) {
            // `prometheus` takes values that are the same once joined for one series.
            let (labels, ticks) =
                ([label_value(rng), format!("|{}", label_value(rng))], rng.u64(..2_000));
            let metric = &records[rng.usize(..records.len())];
            metric.iter().for_each(|record| record([&labels[0], &labels[1]], ticks));
        }
        let (old, new) = (before.scrape(), after.scrape());
        assert!(!parse(&old.0).samples.is_empty());
        assert_eq!(parse(&new.0), parse(&old.0));
        assert_eq!(new.1.as_deref().map(parse_open), old.1.as_deref().map(parse_open));
    }
    after.scrape()
}

#[test]
fn into_prometheus() {
    for_seeds(150, |rng| drop(compare::<IntoPrometheus>(rng)));
}

#[test]
fn into_prometheus_client() {
    for_seeds(150, |rng| drop(compare::<IntoClient>(rng)));
}

#[test]
fn from_prometheus() {
    for_seeds(150, |rng| drop(compare::<FromPrometheus>(rng)));
}

#[test]
#[ignore = "needs promtool and SHARDMETER_PYTHON"]
fn real_parsers_accept_each_bridge() {
    for_seeds(8, |rng| {
        for (text, _) in [
            compare::<IntoPrometheus>(rng),
            compare::<IntoClient>(rng),
            compare::<FromPrometheus>(rng),
        ] {
            promtool(text.as_bytes()).unwrap();
            python(Format::Text, text.as_bytes()).unwrap();
        }
    });
}
