//! Names, label families, collectors and the periodic reporter.

mod collector;
mod family;
pub(crate) mod meter;
pub(crate) mod names;
pub(crate) mod pass;
pub(crate) mod report;
mod reporter;
pub(crate) mod series_set;
mod table;
mod unit;
mod value;

pub use collector::Collector;
pub use family::{Family, SeriesRef};
pub use meter::{Meter, Register};
pub use report::{Metric, Report, Series};
pub use reporter::{Exporter, Reporter, ReporterBuilder};
pub use unit::Unit;
pub use value::{HistogramView, MetricType, Value};

use crate::error::Error;
use crate::shard::{DEFAULT_TIMEOUT, Lock, ReaderId, Temporality};
use collector::Seat;
use names::{Descriptor, Scope};
use pass::{Group, harvest};
use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

/// Named instruments, and the source of [`Collector`]s. Clones share the contents; separate
/// registries share nothing.
///
/// ```
/// use shardmeter::{Counter, Registry, Temporality};
/// use std::sync::LazyLock;
///
/// static REGISTRY: LazyLock<Registry> = LazyLock::new(Registry::new);
/// static JOBS: LazyLock<Counter> = LazyLock::new(|| {
///     REGISTRY.register("jobs", "Jobs done.", Counter::new()).expect("the name is free")
/// });
///
/// JOBS.inc();
/// let report = REGISTRY.collector(Temporality::Cumulative).collect();
/// assert_eq!(report.get::<Counter>("jobs", &[]), Some(&1));
/// ```
#[derive(Clone)]
pub struct Registry(Arc<Shared>);

struct Shared {
    scope: Arc<Scope>,
    contents: Lock<Contents>,
}

#[derive(Default)]
struct Contents {
    /// By full name.
    entries: BTreeMap<String, Arc<Entry>>,
    /// Each name that an exporter may use, and whose it is.
    claims: HashMap<String, Arc<Descriptor>>,
    collectors: Vec<Arc<Seat>>,
}

impl Contents {
    fn claim(&mut self, descriptor: &Arc<Descriptor>) -> Result<(), Error> {
        for claim in descriptor.claims() {
            if let Some(existing) = self.claims.get(&claim) {
                return Err(descriptor.collision(existing, claim));
            }
        }
        self.claims.extend(descriptor.claims().map(|claim| (claim, Arc::clone(descriptor))));
        Ok(())
    }

    fn release(&mut self, descriptor: &Descriptor) {
        for claim in descriptor.claims() {
            self.claims.remove(&claim);
        }
    }
}

/// One registration.
struct Entry {
    id: u64,
    descriptor: Arc<Descriptor>,
    group: Arc<dyn Group>,
}

impl Entry {
    fn reader(&self, seat: &Seat) -> ReaderId {
        ReaderId { collector: seat.id, registration: self.id, temporality: seat.temporality }
    }
}

/// An instrument can be in several registries, so ids are unique in the process.
fn next_id() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

impl Registry {
    /// An empty registry with no prefix and no constant labels.
    pub fn new() -> Self {
        Self::with_scope(Scope::default())
    }

    /// Starts a registry with a prefix or constant labels.
    pub fn builder() -> RegistryBuilder {
        RegistryBuilder::default()
    }

    fn with_scope(scope: Scope) -> Self {
        Self(Arc::new(Shared { scope: Arc::new(scope), contents: Lock::new(Contents::default()) }))
    }

    /// Adds an instrument or a [`Family`], and gives the handle back.
    ///
    /// A name is an ASCII letter, then letters, digits or `_ . - /`, 255 at most with the prefix.
    ///
    /// # Errors
    /// If the name or a label name is invalid, the help is longer than 4,096 bytes, or a name
    /// would be the same as another once exported. Names that differ only in case are the same.
    pub fn register<R: Register>(&self, name: &str, help: &str, instrument: R) -> Result<R, Error> {
        self.add(name, help, None, instrument)
    }

    /// As [`register`](Self::register), with the unit of the recorded values. If it is a time,
    /// timers and [durations](crate::Instrument::record_duration) are recorded in it from now on.
    ///
    /// # Errors
    /// As for `register`; if a [custom unit](Unit::Custom) is invalid; or if this histogram or
    /// summary was registered with another unit of time before.
    pub fn register_with_unit<R: Register>(
        &self,
        name: &str,
        help: &str,
        unit: Unit,
        instrument: R,
    ) -> Result<R, Error> {
        self.add(name, help, Some(unit), instrument)
    }

    pub(crate) fn add<R: Register>(
        &self,
        name: &str,
        help: &str,
        unit: Option<Unit>,
        instrument: R,
    ) -> Result<R, Error> {
        let descriptor = Descriptor::new(&self.0.scope, name, help, unit, instrument.schema())?;
        let (descriptor, group) = (Arc::new(descriptor), instrument.group());
        let entry = Arc::new(Entry { id: next_id(), descriptor: Arc::clone(&descriptor), group });
        let mut contents = self.0.contents.lock();
        contents.claim(&descriptor)?;
        if let Some(unit) = unit
            && let Some(nanos) = unit.nanos()
            && !entry.group.set_time_unit(nanos)
        {
            contents.release(&descriptor);
            let expected = format!("the unit of time that `{name}` was first registered with");
            return Err(Error::invalid("unit", unit, expected));
        }
        let readers: Vec<_> = contents.collectors.iter().map(|seat| entry.reader(seat)).collect();
        entry.group.subscribe(&readers);
        contents.entries.insert(descriptor.name.clone(), entry);
        Ok(instrument)
    }

    /// Removes the metric with this name, with or without the registry's prefix, and returns
    /// whether there was one.
    ///
    /// Its handles keep working. What a collector has not yet seen of it is in that collector's
    /// next report; what cannot be, as when a writer is stalled, is named in that report's errors.
    pub fn unregister(&self, name: &str) -> bool {
        let find = |name: &str| self.0.contents.lock().entries.get(name).cloned();
        let Some(entry) = find(&self.0.scope.full_name(name)).or_else(|| find(name)) else {
            return false;
        };
        let name = &entry.descriptor.name;
        // Callbacks and waiting come first, while collections still see the metric.
        let mut pass = [entry.group.pass()];
        let has_samples = entry.descriptor.schema.metric_type != MetricType::Gauge;
        let mut problem = has_samples.then(|| pass[0].observe().err()).flatten();
        if !harvest(&mut pass, DEFAULT_TIMEOUT) {
            problem = Some(
                "a writer was stalled in a record call, and its samples stay with the handle"
                    .into(),
            );
        }
        // The rest is one step, so no sample goes to both this registration and the next.
        let mut contents = self.0.contents.lock();
        let Some(current) = contents.entries.get(name).filter(|now| now.id == entry.id).cloned()
        else {
            return false;
        };
        contents.entries.remove(name);
        contents.release(&current.descriptor);
        for seat in &contents.collectors {
            let points = pass[0].take(entry.reader(seat), true);
            entry.group.unsubscribe(entry.reader(seat));
            if has_samples {
                seat.leave_farewell(Metric::new(&current.descriptor, points), problem.clone());
            }
        }
        true
    }

    /// Replaces the help and unit of a registered metric.
    #[cfg(feature = "metrics")]
    pub(crate) fn describe(&self, name: &str, help: &str, unit: Option<Unit>) -> Result<(), Error> {
        let mut contents = self.0.contents.lock();
        let Some(old) = contents.entries.get(&self.0.scope.full_name(name)).cloned() else {
            return Ok(());
        };
        let schema = old.descriptor.schema.clone();
        let descriptor = Arc::new(Descriptor::new(&self.0.scope, name, help, unit, schema)?);
        contents.release(&old.descriptor);
        if let Err(collision) = contents.claim(&descriptor) {
            return contents.claim(&old.descriptor).and(Err(collision));
        }
        let entry = Entry { id: old.id, descriptor, group: Arc::clone(&old.group) };
        contents.entries.insert(old.descriptor.name.clone(), Arc::new(entry));
        Ok(())
    }

    #[cfg(feature = "metrics")]
    pub(crate) fn scope(&self) -> &Scope {
        &self.0.scope
    }

    /// A new reader, independent of all others. A delta collector starts now.
    pub fn collector(&self, temporality: Temporality) -> Collector {
        Collector::new(self.clone(), temporality)
    }

    fn entries(&self) -> Vec<Arc<Entry>> {
        self.0.contents.lock().entries.values().cloned().collect()
    }
}

impl Default for Registry {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Registry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let entries = self.entries();
        let names: Vec<_> = entries.iter().map(|entry| &entry.descriptor.name).collect();
        f.debug_tuple("Registry").field(&names).finish()
    }
}

impl UnwindSafe for Registry {}
impl RefUnwindSafe for Registry {}

/// Makes a [`Registry`] whose metrics share a prefix or labels.
///
/// ```
/// use shardmeter::{Gauge, Registry, Temporality};
///
/// let registry = Registry::builder().prefix("shop").label("region", "eu").build()?;
/// registry.register("carts", "Open carts.", Gauge::new())?;
/// let report = registry.collector(Temporality::Cumulative).collect();
/// assert_eq!(report.metrics()[0].name(), "shop_carts");
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct RegistryBuilder {
    scope: Scope,
}

impl RegistryBuilder {
    /// Puts `prefix` before every name, with an underscore unless it ends in `_ . - /`.
    pub fn prefix(mut self, prefix: impl Into<String>) -> Self {
        self.scope.prefix = prefix.into();
        self
    }

    /// Adds a label to every series.
    pub fn label(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.scope.labels.push((name.into(), value.into()));
        self
    }

    /// Makes the registry.
    ///
    /// # Errors
    /// If the prefix or a label is invalid, or two labels would be the same once exported.
    pub fn build(self) -> Result<Registry, Error> {
        self.scope.checked().map(Registry::with_scope)
    }
}
