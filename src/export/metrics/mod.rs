//! A recorder for the [`metrics`] facade.
//!
//! ```
//! use shardmeter::{Counter, Registry, Temporality};
//!
//! let registry = Registry::new();
//! shardmeter::export::metrics::install(&registry)?;
//!
//! metrics::counter!("jobs", "queue" => "mail").increment(2);
//! let report = registry.collector(Temporality::Cumulative).collect();
//! assert_eq!(report.get::<Counter>("jobs", &[("queue", "mail")]), Some(&2));
//! # Ok::<(), shardmeter::Error>(())
//! ```

mod series;

use crate::kind::Kind;
use crate::registry::series_set::DEFAULT_LIMIT;
use crate::{Counter, Error, ExponentialHistogram, Gauge, Instrument, Meter, Registry, Unit};
use metrics::{Key, KeyName, Metadata, SharedString};
use parking_lot::{Mutex, RwLock};
use series::{AnyFamily, family};
use std::collections::{HashMap, HashSet};
use std::fmt;
use std::sync::Arc;

/// Names may be made at run time, so their number needs a limit too.
const MOST_NAMES: usize = 10_000;

/// Makes a default [`MetricsRecorder`] for `registry` the process's recorder.
///
/// # Errors
/// If the process has a recorder already.
pub fn install(registry: &Registry) -> Result<(), Error> {
    MetricsRecorder::new(registry).install()
}

/// Sends what `counter!`, `gauge!` and `histogram!` record to a [`Registry`].
///
/// Each name becomes a family, on first use. Characters that a name cannot have become `_`, and
/// labels with empty values are left out. What the registry still refuses is reported once to
/// [`on_error`](Self::on_error): a metric then records nothing, and a series with bad labels goes
/// to the overflow series. There are at most 10,000 names.
///
/// ```
/// use shardmeter::export::metrics::MetricsRecorder;
/// use shardmeter::{Registry, Summary, Temporality};
///
/// let registry = Registry::new();
/// let recorder = MetricsRecorder::new(&registry)
///     .with_histogram("*_size", || Summary::new(&[(0.5, 0.05)]).expect("valid targets"));
/// metrics::with_local_recorder(&recorder, || metrics::histogram!("body_size").record(512.0));
///
/// let report = registry.collector(Temporality::Cumulative).collect();
/// assert_eq!(report.get::<Summary>("body_size", &[]).unwrap().max(), Some(512.0));
/// ```
pub struct MetricsRecorder {
    registry: Registry,
    limit: usize,
    rules: Vec<(String, Maker<metrics::Histogram>)>,
    on_error: Box<dyn Fn(Error) + Send + Sync>,
    counters: Table<metrics::Counter>,
    gauges: Table<metrics::Gauge>,
    histograms: Table<metrics::Histogram>,
    descriptions: Mutex<HashMap<String, (String, Option<Unit>)>>,
    complaints: Mutex<HashSet<String>>,
}

/// Makes a family with a given limit.
type Maker<H> = Box<dyn Fn(usize) -> AnyFamily<H> + Send + Sync>;

/// The metrics of one type, whose facade handle is `H`.
struct Table<H> {
    /// The series that have a place in their family, so no more than the limits allow.
    handles: RwLock<HashMap<Key, H>>,
    /// `None` where the registry refused the name.
    families: RwLock<HashMap<String, Option<AnyFamily<H>>>>,
}

impl<H> Default for Table<H> {
    fn default() -> Self {
        Self { handles: RwLock::default(), families: RwLock::default() }
    }
}

fn sanitised(name: &str) -> String {
    name.replace(|c: char| !c.is_ascii_alphanumeric() && !"_.-/".contains(c), "_")
}

impl MetricsRecorder {
    /// A recorder whose histograms are [`ExponentialHistogram`]s, with 2,000 series a name.
    pub fn new(registry: &Registry) -> Self {
        Self {
            registry: registry.clone(),
            limit: DEFAULT_LIMIT,
            rules: Vec::new(),
            on_error: Box::new(Error::print),
            counters: Table::default(),
            gauges: Table::default(),
            histograms: Table::default(),
            descriptions: Mutex::default(),
            complaints: Mutex::default(),
        }
    }

    /// Has `make` make the histograms whose name fits `pattern`: a name, with an optional `*` at
    /// either end. The first pattern that fits counts. Any instrument of `f64` values will do.
    #[must_use]
    pub fn with_histogram<K: Kind<Value = f64>>(
        mut self,
        pattern: &str,
        make: impl Fn() -> Instrument<K> + Send + Sync + 'static,
    ) -> Self
    where
        Instrument<K>: Meter,
    {
        let make = Arc::new(make);
        let maker = move |limit| {
            let make = Arc::clone(&make);
            family(limit, move || make())
        };
        self.rules.push((pattern.to_owned(), Box::new(maker)));
        self
    }

    /// Sets how many series each name can have, as [`Family::with_limit`](crate::Family::with_limit).
    #[must_use]
    pub fn with_limit(self, limit: usize) -> Self {
        Self { limit, ..self }
    }

    /// Sets what is told of refused names and labels. By default they go to standard error.
    #[must_use]
    pub fn on_error(self, handler: impl Fn(Error) + Send + Sync + 'static) -> Self {
        Self { on_error: Box::new(handler), ..self }
    }

    /// Makes this the process's recorder.
    ///
    /// # Errors
    /// If the process has a recorder already.
    pub fn install(self) -> Result<(), Error> {
        metrics::set_global_recorder(self).map_err(Error::export)
    }

    /// Tells of the first error about each metric.
    fn complain(&self, name: &str, error: Error) {
        let mut complaints = self.complaints.lock();
        let first = complaints.len() < MOST_NAMES && complaints.insert(name.to_owned());
        drop(complaints);
        if first {
            (self.on_error)(Error::Collect { metric: name.to_owned(), message: error.to_string() });
        }
    }

    fn handle<H: Clone>(
        &self,
        table: &Table<H>,
        key: &Key,
        make: impl FnOnce() -> AnyFamily<H>,
    ) -> Option<H> {
        if let Some(handle) = table.handles.read().get(key) {
            return Some(handle.clone());
        }
        let known = table.families.read().get(key.name()).cloned();
        let family = known.unwrap_or_else(|| self.add_family(table, key.name(), make()))?;

        let labels = key.labels().filter(|label| !label.value().is_empty());
        let mut labels: Vec<_> =
            labels.map(|label| (sanitised(label.key()), label.value())).collect();
        labels.sort_unstable();
        let names = labels.iter().map(|(name, _)| name.as_str());
        let checked = self.registry.scope().check_labels(family.metric_type(), names);
        let valid = checked.map_err(|error| self.complain(key.name(), error)).is_ok();
        let labels: Vec<&str> = labels.iter().flat_map(|(name, value)| [name, *value]).collect();
        let (handle, placed) = family.handle(valid.then_some(&labels));
        // Any number of keys can differ only in their empty labels.
        if placed && labels.len() == 2 * key.labels().len() {
            table.handles.write().insert(key.to_retained(), handle.clone());
        }
        Some(handle)
    }

    fn add_family<H>(
        &self,
        table: &Table<H>,
        name: &str,
        family: AnyFamily<H>,
    ) -> Option<AnyFamily<H>> {
        let mut families = table.families.write();
        if let Some(known) = families.get(name) {
            return known.clone();
        }
        if families.len() >= MOST_NAMES {
            drop(families);
            let expected =
                format!("at most {MOST_NAMES} names of one type; the rest record nothing");
            self.complain("*", Error::invalid("further metric name", name, expected));
            return None;
        }
        let registered = Arc::clone(&family).register(&self.registry, &sanitised(name));
        families.insert(name.to_owned(), registered.is_ok().then(|| Arc::clone(&family)));
        drop(families);
        registered.map_err(|error| self.complain(name, error)).ok()?;
        self.apply_description(name);
        Some(family)
    }

    fn describe<H>(
        &self,
        table: &Table<H>,
        name: &KeyName,
        unit: Option<metrics::Unit>,
        help: &str,
    ) {
        let mut descriptions = self.descriptions.lock();
        if descriptions.len() < 3 * MOST_NAMES {
            descriptions
                .insert(name.as_str().to_owned(), (help.to_owned(), unit.and_then(our_unit)));
        }
        drop(descriptions);
        if table.families.read().get(name.as_str()).is_some_and(Option::is_some) {
            self.apply_description(name.as_str());
        }
    }

    fn apply_description(&self, name: &str) {
        let description = self.descriptions.lock().get(name).cloned();
        if let Some((help, unit)) = description
            && let Err(error) = self.registry.describe(&sanitised(name), &help, unit)
        {
            self.complain(name, error);
        }
    }
}

fn our_unit(unit: metrics::Unit) -> Option<Unit> {
    Some(match unit {
        metrics::Unit::Count => return None,
        metrics::Unit::Nanoseconds => Unit::Nanoseconds,
        metrics::Unit::Microseconds => Unit::Microseconds,
        metrics::Unit::Milliseconds => Unit::Milliseconds,
        metrics::Unit::Seconds => Unit::Seconds,
        metrics::Unit::Bytes => Unit::Bytes,
        other => Unit::Custom(other.as_str()),
    })
}

fn fits(pattern: &str, name: &str) -> bool {
    let core = pattern.trim_matches('*');
    match (pattern.starts_with('*'), pattern.ends_with('*')) {
        (true, true) => name.contains(core),
        (true, false) => name.ends_with(core),
        (false, true) => name.starts_with(core),
        (false, false) => name == core,
    }
}

impl metrics::Recorder for MetricsRecorder {
    fn describe_counter(&self, name: KeyName, unit: Option<metrics::Unit>, help: SharedString) {
        self.describe(&self.counters, &name, unit, &help);
    }

    fn describe_gauge(&self, name: KeyName, unit: Option<metrics::Unit>, help: SharedString) {
        self.describe(&self.gauges, &name, unit, &help);
    }

    fn describe_histogram(&self, name: KeyName, unit: Option<metrics::Unit>, help: SharedString) {
        self.describe(&self.histograms, &name, unit, &help);
    }

    fn register_counter(&self, key: &Key, _: &Metadata<'_>) -> metrics::Counter {
        let make = || family(self.limit, Counter::new);
        self.handle(&self.counters, key, make).unwrap_or_else(metrics::Counter::noop)
    }

    fn register_gauge(&self, key: &Key, _: &Metadata<'_>) -> metrics::Gauge {
        let make = || family(self.limit, Gauge::new);
        self.handle(&self.gauges, key, make).unwrap_or_else(metrics::Gauge::noop)
    }

    fn register_histogram(&self, key: &Key, _: &Metadata<'_>) -> metrics::Histogram {
        let make = || match self.rules.iter().find(|(pattern, _)| fits(pattern, key.name())) {
            Some((_, maker)) => maker(self.limit),
            None => family(self.limit, ExponentialHistogram::new),
        };
        self.handle(&self.histograms, key, make).unwrap_or_else(metrics::Histogram::noop)
    }
}

impl fmt::Debug for MetricsRecorder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut recorder = f.debug_struct("MetricsRecorder");
        recorder.field("registry", &self.registry).field("limit", &self.limit);
        recorder.finish_non_exhaustive()
    }
}
