//! Runs each random program on the library and on the oracle, and compares every report.

use crate::instruments::{Probe, Registrar, Visitor, Writer, of_kind};
use crate::oracle::{Expected, Label, OVERFLOW, Oracle};
use crate::program::{Action, Hold, LABELS, NAMES, Program, READERS, Reading, Shape, Step};
use shardmeter::*;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

type Outcome = Result<(), String>;

fn check<T: PartialEq + std::fmt::Debug>(what: &str, actual: T, expected: T) -> Outcome {
    if actual == expected { Ok(()) } else { Err(format!("{what}: {actual:?}, not {expected:?}")) }
}

/// A callback's totals or levels, and whether it gives each.
type Table = Arc<Mutex<BTreeMap<Label, (u64, bool)>>>;

fn rows(table: &Table) -> Vec<(Label, u64)> {
    let table = table.lock().unwrap();
    table.iter().filter(|(_, row)| row.1).map(|(&label, row)| (label, row.0)).collect()
}

enum Real<M: Probe> {
    Single(M),
    Family(Family<M, 1>),
    Callback(Registrar, Table),
}

/// The two metrics of one name, whatever their instrument.
pub trait Metrics {
    fn oracle(&self) -> Oracle;
    /// What a sample counts for, beside its value.
    fn count(&self) -> u64;
    fn registration(&self, metric: usize, name: &str) -> Registration;
    /// Tells the oracle of a call, if that registry has a callback. Levels are only read for reports.
    fn call(&self, oracle: &mut Oracle, registry: usize, for_report: bool);
    fn act<'a>(&'a self, action: Action, oracle: &mut Oracle, kept: &mut Vec<Kept<'a>>) -> Outcome;
}

pub struct Kept<'a> {
    series: usize,
    guard: u64,
    writer: Writer<'a>,
}

struct Pair<M: Probe>(Shape, [Real<M>; 2]);

impl Visitor for Shape {
    type Output = Box<dyn Metrics>;

    fn visit<M: Probe>(self, make: fn() -> M) -> Box<dyn Metrics> {
        let real = || match self {
            Shape::Single => Some(Real::Single(make())),
            Shape::Family { limit, expires } => {
                let family = Family::new(["k"], make).with_limit(limit);
                Some(Real::Family(match expires {
                    true => family.with_idle_expiry(Duration::ZERO),
                    false => family,
                }))
            }
            Shape::Callback { limit } => {
                let table = Table::default();
                let shared = Arc::clone(&table);
                Some(Real::Callback(M::callback(limit, Box::new(move || rows(&shared)))?, table))
            }
        };
        match real().zip(real()) {
            Some(both) => Box::new(Pair(self, both.into())),
            None => self.visit(Counter::new),
        }
    }
}

impl<M: Probe> Pair<M> {
    fn remove(&self, metric: usize, oracle: &mut Oracle, stays: impl Fn(Label) -> bool) {
        for label in LABELS.into_iter().filter(|label| !stays(label)) {
            match &self.1[metric] {
                Real::Single(_) => {}
                Real::Family(_) => _ = oracle.remove(metric, label),
                Real::Callback(_, table) => {
                    table.lock().unwrap().entry(label).or_default().1 = false
                }
            }
        }
    }

    fn family(&self, metric: usize) -> Option<&Family<M, 1>> {
        if let Real::Family(family) = &self.1[metric] { Some(family) } else { None }
    }

    /// Looks a series up in the library and in the oracle.
    fn with_series<R>(
        &self,
        (metric, label): (usize, usize),
        oracle: &mut Oracle,
        work: impl FnOnce(&M) -> R,
    ) -> Option<(usize, R)> {
        let result = match &self.1[metric] {
            Real::Single(meter) => work(meter),
            Real::Family(family) => work(&family.get([LABELS[label]])),
            Real::Callback(..) => return None,
        };
        Some((oracle.look_up(metric, LABELS[label]), result))
    }
}

impl<M: Probe> Metrics for Pair<M> {
    fn oracle(&self) -> Oracle {
        Oracle::new(self.0, M::sets(0).is_some())
    }

    fn count(&self) -> u64 {
        M::COUNTS.into()
    }

    fn registration(&self, metric: usize, name: &str) -> Registration {
        match &self.1[metric] {
            Real::Single(meter) => Registration::new(name, "", meter),
            Real::Family(family) => Registration::new(name, "", family),
            Real::Callback(registration, _) => registration(name),
        }
    }

    fn call(&self, oracle: &mut Oracle, registry: usize, for_report: bool) {
        if let Some(metric) = oracle.chosen[registry].filter(|_| for_report || M::sets(0).is_none())
            && let Real::Callback(_, table) = &self.1[metric]
        {
            oracle.call(registry, &rows(table));
        }
    }

    fn act<'a>(&'a self, action: Action, oracle: &mut Oracle, kept: &mut Vec<Kept<'a>>) -> Outcome {
        match action {
            Action::Record { metric, label, value } => {
                if let Real::Callback(_, table) = &self.1[metric] {
                    let mut table = table.lock().unwrap();
                    let row = table.entry(LABELS[label]).or_default();
                    *row = (row.0 + value, true);
                }
                if let Some((id, ())) =
                    self.with_series((metric, label), oracle, |it| it.put(value))
                {
                    oracle.record(id, value, M::sets(value));
                }
            }
            Action::Snapshot { metric, label } => {
                if let Some((id, value)) = self.with_series((metric, label), oracle, M::peek) {
                    check("the handle's own reading", value, oracle.value(id))?;
                }
            }
            Action::Keep { metric, label, hold } => {
                let Some(family) = self.family(metric) else { return Ok(()) };
                let (found, series) =
                    (family.get([LABELS[label]]), oracle.look_up(metric, LABELS[label]));
                let guard = if hold == Hold::Special { M::GUARD } else { 0 };
                let writer: Writer<'a> = match hold {
                    Hold::Clone => {
                        let handle = found.clone();
                        Box::new(move |value| handle.put(value))
                    }
                    Hold::Reference => Box::new(move |value| found.put(value)),
                    Hold::Special => M::special(found),
                };
                oracle.hold(series);
                if guard > 0 {
                    oracle.record(series, guard, Some(false));
                }
                kept.push(Kept { series, guard, writer });
            }
            Action::RecordThrough { handle, value } if !kept.is_empty() => {
                let (at, value) = (handle % kept.len(), value + 1);
                (kept[at].writer)(value);
                oracle.record(kept[at].series, value, M::sets(value));
            }
            Action::Release { handle } if !kept.is_empty() => {
                let Kept { series, guard, .. } = kept.remove(handle % kept.len());
                oracle.release(series, guard);
            }
            Action::Remove { metric, label } => {
                if let Some(family) = self.family(metric) {
                    let label = LABELS[label];
                    check("removed", family.remove_with(label), oracle.remove(metric, label))?;
                }
                self.remove(metric, oracle, |other| other != LABELS[label]);
            }
            Action::Clear { metric } => {
                self.family(metric).inspect(|family| family.clear());
                self.remove(metric, oracle, |_| false);
            }
            Action::Retain { metric, labels } => {
                let stays = |label: &str| labels >> (label.as_bytes()[0] - b'a') & 1 == 1;
                self.family(metric).inspect(|family| family.retain(|[label]| stays(label)));
                self.remove(metric, oracle, stays);
            }
            _ => {}
        }
        let sizes = (0..2).filter_map(|at| Some((self.family(at)?.len(), oracle.len(at))));
        sizes.into_iter().try_for_each(|(actual, expected)| check("len", actual, expected))
    }
}

/// A series as a reader got it: the count, the sum or level, and any start time.
type Got = (u64, u64, Option<SystemTime>);

enum Source {
    Collector(Collector),
    #[cfg(feature = "prometheus")]
    Endpoint(export::prometheus::Endpoint),
}

fn label_of(text: &str) -> Label {
    LABELS.into_iter().chain([OVERFLOW]).find(|label| *label == text).unwrap_or_default()
}

impl Source {
    fn new(registry: &Registry, reading: Reading) -> Self {
        match reading {
            Reading::Delta => Self::Collector(registry.collector(Temporality::Delta)),
            #[cfg(feature = "prometheus")]
            Reading::Endpoint { repeats } => {
                let time = if repeats { Duration::MAX } else { Duration::ZERO };
                let endpoint = export::prometheus::Endpoint::new(registry);
                Self::Endpoint(endpoint.with_last_values_for(time).on_error(drop))
            }
            _ => Self::Collector(registry.collector(Temporality::Cumulative)),
        }
    }

    fn read(&mut self) -> Result<[BTreeMap<Label, Got>; 2], String> {
        let mut all = [BTreeMap::new(), BTreeMap::new()];
        match self {
            Self::Collector(collector) => {
                let report = collector.collect();
                check("errors", report.errors(), &[])?;
                for (name, got) in NAMES.iter().zip(&mut all) {
                    for series in report.metric(name).into_iter().flat_map(Metric::series) {
                        let (count, sum) = crate::count_and_sum(series.value());
                        let label = label_of(series.labels().next().unwrap_or_default().1);
                        check("twice", got.insert(label, (count, sum, series.start_time())), None)?;
                    }
                }
            }
            #[cfg(feature = "prometheus")]
            Self::Endpoint(endpoint) => {
                let (text, mut seen) =
                    (String::from_utf8(endpoint.scrape(None).1).unwrap(), Vec::new());
                let is_wanted =
                    |line: &&str| !["#", "le=", "quantile="].iter().any(|it| line.contains(it));
                for line in text.lines().filter(is_wanted) {
                    let (series, value) = line.rsplit_once(' ').unwrap();
                    check("twice", seen.contains(&series), false)?;
                    seen.push(series);
                    let label = label_of(series.split('"').nth(1).unwrap_or_default());
                    let got: &mut Got =
                        all[usize::from(line.starts_with(NAMES[1]))].entry(label).or_default();
                    let place = if series.contains("_count") { &mut got.0 } else { &mut got.1 };
                    *place = value.parse::<f64>().unwrap() as u64;
                }
            }
        }
        Ok(all)
    }
}

struct Reader {
    source: Source,
    registry: usize,
    reading: Reading,
    /// For each name and label, the series in the reports so far.
    history: BTreeMap<(usize, Label), Vec<Got>>,
    /// What an endpoint repeats, for each name.
    repeated: [BTreeMap<Label, Expected>; 2],
}

impl Reader {
    fn compare(
        &mut self,
        (name, count): (usize, u64),
        got: BTreeMap<Label, Got>,
        mut expected: BTreeMap<Label, Expected>,
    ) -> Outcome {
        if self.reading == (Reading::Endpoint { repeats: true }) {
            // A total is repeated if it has ever had news. A gauge never has.
            let repeated = &mut self.repeated[name];
            for (label, now) in &expected {
                if repeated.remove(label).is_some_and(|_| now.continues) || now.has_news {
                    repeated.insert(label, now.clone());
                }
            }
            expected.extend(repeated.clone());
        }
        let numbers = |it: &Expected| (count * it.samples.len() as u64, it.samples.iter().sum());
        check(
            NAMES[name],
            Vec::from_iter(got.iter().map(|(label, got)| (label, (got.0, got.1)))),
            Vec::from_iter(expected.iter().map(|(label, expected)| (label, numbers(expected)))),
        )?;
        for (label, now) in got.into_iter().filter(|(_, got)| got.2.is_some()) {
            let history = self.history.entry((name, label)).or_default();
            if expected[label].continues {
                check("the start time", Some(now.2), history.last().map(|last| last.2))?;
            } else if !expected[label].is_gauge {
                let reused = history.iter().find(|earlier| earlier.2 == now.2 && earlier.1 > 0);
                // On a verbatim registry an instrument that comes back brings its own total.
                let reused = reused.filter(|earlier| self.registry == 0 || earlier.1 > now.1);
                check("a new total with the start time of", reused, None)?;
            }
            history.push(now);
        }
        Ok(())
    }
}

fn run(program: &Program) -> Outcome {
    let registries = [Registry::new(), Registry::builder().verbatim().build().unwrap()];
    let metrics = program.metrics.map(|(kind, shape)| of_kind(kind, shape));
    let mut oracles = metrics.each_ref().map(|metrics| metrics.oracle());
    let mut kept = [Vec::new(), Vec::new()];
    let mut readers: [Option<Reader>; READERS] = Default::default();
    for &step in &program.steps {
        match step {
            Step::On(name, Action::Register { metric, registry }) => {
                let registration = metrics[name].registration(metric, NAMES[name]);
                let is_free = oracles[name].chosen[registry].is_none();
                check(
                    "registered",
                    registries[registry].register_all([registration]).is_ok(),
                    is_free,
                )?;
                is_free.then(|| oracles[name].register(metric, registry));
            }
            Step::On(name, Action::Unregister { registry }) => {
                let metric = oracles[name].chosen[registry];
                check(
                    "unregistered",
                    registries[registry].unregister(NAMES[name]),
                    metric.is_some(),
                )?;
                metrics[name].call(&mut oracles[name], registry, false);
                metric.inspect(|_| oracles[name].unregister(registry));
            }
            Step::On(name, action) => {
                metrics[name].act(action, &mut oracles[name], &mut kept[name])?
            }
            Step::Open { reader, registry, reading } => {
                let (source, history, repeated) = (
                    Source::new(&registries[registry], reading),
                    BTreeMap::new(),
                    Default::default(),
                );
                readers[reader] = Some(Reader { source, registry, reading, history, repeated });
                for (metrics, oracle) in metrics.iter().zip(&mut oracles) {
                    if reading == Reading::Delta {
                        metrics.call(oracle, registry, false);
                    }
                    oracle.open(reader, registry, reading);
                }
            }
            Step::Close { reader } => {
                readers[reader] = None;
                oracles.iter_mut().for_each(|oracle| oracle.close(reader));
            }
            Step::Read { reader: at } => {
                let Some(reader) = &mut readers[at] else { continue };
                for (name, got) in reader.source.read()?.into_iter().enumerate() {
                    let (metrics, oracle) = (&metrics[name], &mut oracles[name]);
                    metrics.call(oracle, reader.registry, true);
                    reader.compare((name, metrics.count()), got, oracle.read(at))?;
                }
            }
        }
    }
    Ok(())
}

#[test]
fn every_reader_gets_what_the_rules_say() {
    for seed in crate::seeds(4_000) {
        let program = Program::random(&mut fastrand::Rng::with_seed(seed));
        if run(&program).is_err() {
            let program = program.shrink(|program| run(program).is_err());
            let steps: String = program.steps.iter().map(|step| format!("\n  {step:?}")).collect();
            panic!("seed {seed}: {}\n{:?}{steps}", run(&program).unwrap_err(), program.metrics);
        }
    }
}
