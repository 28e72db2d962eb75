//! Random programs over totals that something else keeps.
//!
//! One source outlives the instruments that report it. The oracle sees every value that the library
//! takes from the source, and knows only the rule: growth is new, and a lower total is a restart.

use crate::points;
use fastrand::Rng;
use shardmeter::Temporality::{Cumulative, Delta};
use shardmeter::*;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

const LABELS: [&str; 3] = ["a", "b", "c"];

#[derive(Debug, Clone, Copy, PartialEq)]
enum Way {
    CounterFn,
    FamilyOfCounterFn,
    FamilyFn,
    #[cfg(feature = "metrics")]
    Absolute,
}

type Totals = BTreeMap<String, u64>;

#[derive(Default)]
struct World {
    source: Totals,
    /// The labels that the source shows at the moment.
    shown: Vec<String>,
    /// The oracle: the last value that the library has had, and all growth so far.
    last: Totals,
    counted: Totals,
    /// What the next callback does between reading the source and returning.
    meanwhile: Option<Box<dyn FnOnce() + Send>>,
}

impl World {
    fn read(&mut self, label: &str) -> u64 {
        let total = self.source.get(label).copied().unwrap_or(0);
        let last = self.last.insert(label.into(), total).unwrap_or(0);
        *self.counted.entry(label.into()).or_default() += total.checked_sub(last).unwrap_or(total);
        total
    }

    fn read_shown(&mut self) -> Vec<(String, u64)> {
        self.shown.clone().into_iter().map(|label| (label.clone(), self.read(&label))).collect()
    }
}

type Shared = Arc<Mutex<World>>;

/// What a callback does: it reads, and then lets another collection overtake it if one is due.
fn call<T>(world: &Shared, read: impl FnOnce(&mut World) -> T) -> T {
    let mut world = world.lock().unwrap();
    let (value, meanwhile) = (read(&mut world), world.meanwhile.take());
    drop(world);
    if let Some(meanwhile) = meanwhile {
        std::thread::spawn(meanwhile).join().unwrap();
    }
    value
}

/// One registration of the metric `total`.
enum Reporting {
    Callback,
    Family(Family<CounterFn, 1>, Arc<Mutex<String>>),
    #[cfg(feature = "metrics")]
    Facade(Box<export::metrics::MetricsRecorder>),
}

impl Reporting {
    fn register(way: Way, registry: &Registry, world: &Shared) -> Self {
        let source = Arc::clone(world);
        match way {
            Way::CounterFn => {
                let counter = CounterFn::new(move || call(&source, |world| world.read("a")));
                let metric = Registration::new("total", "", &counter).with_label("k", "a");
                registry.register_all([metric]).unwrap();
                Self::Callback
            }
            Way::FamilyFn => {
                let family = FamilyFn::<Counter, 1>::new(["k"], move |readings| {
                    for (label, total) in call(&source, World::read_shown) {
                        readings.add(label, total);
                    }
                });
                registry.register("total", "", family).unwrap();
                Self::Callback
            }
            Way::FamilyOfCounterFn => {
                let next = Arc::new(Mutex::new(String::new()));
                let label = Arc::clone(&next);
                let family = Family::new(["k"], move || {
                    let (source, label) = (Arc::clone(&source), label.lock().unwrap().clone());
                    CounterFn::new(move || source.lock().unwrap().read(&label))
                });
                Self::Family(registry.register("total", "", family).unwrap(), next)
            }
            #[cfg(feature = "metrics")]
            Way::Absolute => {
                let recorder = export::metrics::MetricsRecorder::new(registry);
                let idle = std::time::Duration::ZERO;
                Self::Facade(Box::new(recorder.with_idle_expiry(idle, &[MetricType::Counter])))
            }
        }
    }

    /// Has the instrument follow a change of the source.
    fn update(&self, world: &Shared) {
        let shown = world.lock().unwrap().shown.clone();
        match self {
            Self::Callback => {}
            Self::Family(family, next) => {
                family.retain(|[label]| shown.iter().any(|shown| shown == label));
                for label in shown {
                    next.lock().unwrap().clone_from(&label);
                    family.get([&label]);
                }
            }
            #[cfg(feature = "metrics")]
            Self::Facade(recorder) => metrics::with_local_recorder(&**recorder, || {
                for (label, total) in world.lock().unwrap().read_shown() {
                    metrics::counter!("total", "k" => label).absolute(total);
                }
            }),
        }
    }
}

struct Reader {
    collector: Collector,
    previous_end: SystemTime,
    /// What a backend would have: the sum of the deltas, or the last total.
    got: Totals,
    starts: BTreeMap<String, SystemTime>,
}

impl Reader {
    fn read(&mut self, world: &Shared) {
        let shown = world.lock().unwrap().shown.clone();
        let report = self.collector.collect();
        assert_eq!(report.errors(), []);
        for (label, value) in points(&report, "total") {
            let got = self.got.entry(label).or_default();
            *got = if report.temporality() == Delta { *got + value } else { value };
        }
        let mut counted = world.lock().unwrap().counted.clone();
        counted.retain(|_, total| *total > 0);
        self.got.retain(|_, total| *total > 0);
        assert_eq!(self.got, counted, "{:?}", report.temporality());

        for series in report.metric("total").into_iter().flat_map(Metric::series) {
            let Some(start) = series.start_time() else { continue };
            let label = series.labels().next().unwrap().1.to_owned();
            assert!(start <= self.previous_end, "it starts after the previous collection");
            assert_eq!(*self.starts.entry(label).or_insert(start), start);
        }
        // The labels of the gauges change at every step, and a report has those of its own call.
        let levels = Vec::from_iter(points(&report, "level").into_iter().map(|point| point.0));
        assert_eq!(levels, shown);
        self.previous_end = report.end_time();

        #[cfg(feature = "prometheus")]
        if report.temporality() == Cumulative {
            use export::prometheus::{Encoder, Format};
            // A verbatim registry has no OpenMetrics.
            let text = Encoder::new().encode(&report, Format::OpenMetrics).unwrap_or_default();
            assert!(!String::from_utf8(text).unwrap().contains("_created"));
        }
    }
}

fn change(world: &mut World, rng: &mut Rng, may_restart: bool) {
    let label = LABELS[rng.usize(..LABELS.len())].to_owned();
    let total = world.source.entry(label.clone()).or_insert(1_000);
    *total = if may_restart && rng.u8(..6) == 0 { rng.u64(..5) } else { *total + rng.u64(..9) };
    world.shown.retain(|shown| *shown != label);
    if rng.u8(..3) > 0 {
        world.shown.push(label);
        world.shown.sort();
    }
}

fn run(rng: &mut Rng, way: Way) {
    let world = Shared::default();
    let registry =
        if rng.bool() { Registry::new() } else { Registry::builder().verbatim().build().unwrap() };
    // Callbacks run in the order of their names, so this one is over when `total`'s is overtaken.
    let source = Arc::clone(&world);
    let levels = FamilyFn::<Gauge, 1>::new(["k"], move |readings| {
        source.lock().unwrap().shown.iter().for_each(|label| readings.add(label, 1.0));
    });
    registry.register("level", "", levels).unwrap();
    let readers = [Delta, Cumulative, Cumulative, Delta].map(|temporality| {
        let collector = registry.collector(temporality);
        let (got, starts) = (Totals::new(), BTreeMap::new());
        Arc::new(Mutex::new(Reader { collector, previous_end: SystemTime::now(), got, starts }))
    });
    // While its series is there, the facade takes a lower total for a late one.
    let may_restart = matches!(way, Way::CounterFn | Way::FamilyOfCounterFn | Way::FamilyFn);
    let mut reporting = Reporting::register(way, &registry, &world);
    for _ in 0..rng.usize(10..60) {
        let at = rng.usize(..readers.len()).min(rng.usize(..readers.len()));
        match rng.u8(..10) {
            0..3 => {
                change(&mut world.lock().unwrap(), rng, may_restart);
                reporting.update(&world);
            }
            3 => {
                registry.unregister("total");
                change(&mut world.lock().unwrap(), rng, may_restart);
                reporting = Reporting::register(way, &registry, &world);
                reporting.update(&world);
            }
            4 if matches!(way, Way::CounterFn | Way::FamilyFn) => {
                // A restart that the overtaken call is the first to see would reach the library late.
                readers[at].lock().unwrap().read(&world);
                let other = Arc::clone(&readers[(at + 1) % readers.len()]);
                let (source, mut rng) = (Arc::clone(&world), rng.fork());
                world.lock().unwrap().meanwhile = Some(Box::new(move || {
                    change(&mut source.lock().unwrap(), &mut rng, false);
                    other.lock().unwrap().read(&source);
                }));
                readers[at].lock().unwrap().read(&world);
            }
            _ => readers[at].lock().unwrap().read(&world),
        }
    }
    readers.iter().for_each(|reader| reader.lock().unwrap().read(&world));
}

#[test]
fn an_outside_total_is_counted_once() {
    let ways = [
        Way::CounterFn,
        Way::FamilyOfCounterFn,
        Way::FamilyFn,
        #[cfg(feature = "metrics")]
        Way::Absolute,
    ];
    for seed in crate::seeds(800) {
        let way = ways[seed as usize % ways.len()];
        let outcome = std::panic::catch_unwind(|| run(&mut Rng::with_seed(seed), way));
        assert!(outcome.is_ok(), "seed {seed}, with {way:?}");
    }
}
