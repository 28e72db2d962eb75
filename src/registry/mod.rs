//! Names, collectors, reports and the periodic reporter.

mod amounts;
pub(crate) mod background;
mod builder;
mod collector;
mod descriptor;
mod dialect;
mod display;
mod entry;
pub(crate) mod names;
mod registration;
mod report;
mod reporter;
mod scope;
mod subscriber;
mod table;
mod timeline;
pub(crate) mod told;
pub(crate) mod unit;
mod warnings;

pub use builder::RegistryBuilder;
pub use collector::Collector;
pub(crate) use collector::Start;
pub(crate) use descriptor::Descriptor;
#[cfg(feature = "metrics")]
pub(crate) use dialect::Naming;
pub use registration::Registration;
pub use report::{Metric, Report, Series};
pub use reporter::{Exporter, Reporter, ReporterBuilder};
pub(crate) use scope::Scope;
pub use unit::Unit;

use crate::error::Error;
use crate::family::{Register, drain_all};
use crate::ledger::DEFAULT_TIMEOUT;
use crate::reader::Temporality;
use crate::shard::Lock;
use entry::Entry;
use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{Arc, LazyLock};
use subscriber::Subscriber;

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
    /// By [`Descriptor::key`].
    entries: BTreeMap<(String, &'static str), Arc<Entry>>,
    /// Each name that an exporter may use, and whose it is.
    claims: HashMap<String, Arc<Descriptor>>,
    collectors: Vec<Arc<Subscriber>>,
    /// What the next collection runs first.
    checks: Vec<Box<dyn FnOnce() + Send>>,
}

impl Contents {
    /// The entries with this full name.
    fn named<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Arc<Entry>> {
        let from_it_on = self.entries.range((name.to_owned(), "")..).map(|(_, entry)| entry);
        from_it_on.take_while(move |entry| entry.descriptor.name == name)
    }

    fn claim(&mut self, descriptor: &Arc<Descriptor>) -> Result<(), Error> {
        for claim in descriptor.claims() {
            if let Some(existing) = self.claims.get(&claim) {
                return Err(descriptor.collision(existing, claim));
            }
        }
        self.claims
            .extend(descriptor.claims().into_iter().map(|claim| (claim, Arc::clone(descriptor))));
        Ok(())
    }

    fn release(&mut self, descriptor: &Descriptor) {
        for claim in descriptor.claims() {
            self.claims.remove(&claim);
        }
    }
}

impl Registry {
    /// An empty registry with no prefix and no constant labels.
    pub fn new() -> Self {
        Self::with_scope(Scope::default())
    }

    /// The process's default registry, for programs that would rather not pass one around. It has
    /// no prefix and no labels, and holds only what is registered in it.
    ///
    /// ```
    /// use shardmeter::{Counter, Registry};
    ///
    /// Registry::global().register("jobs", "Jobs done.", Counter::new())?;
    /// assert!(Registry::global().unregister("jobs"));
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    pub fn global() -> &'static Self {
        static GLOBAL: LazyLock<Registry> = LazyLock::new(Registry::new);
        &GLOBAL
    }

    /// Starts a registry with a prefix, constant labels or verbatim names.
    pub fn builder() -> RegistryBuilder {
        RegistryBuilder::default()
    }

    fn with_scope(scope: Scope) -> Self {
        Self(Arc::new(Shared { scope: Arc::new(scope), contents: Lock::new(Contents::default()) }))
    }

    /// Adds an instrument or a [`Family`](crate::Family), and gives the handle back.
    ///
    /// A name is an ASCII letter, then letters, digits or `_ . - /`, 255 at most with the prefix.
    /// A [verbatim](RegistryBuilder::verbatim) registry takes more, and refuses less.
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

    /// Removes the metric with this name, with or without the registry's prefix, and returns
    /// whether there was one. Where both readings fit, the one without the prefix counts.
    ///
    /// Its handles keep working. To this registry's collectors it is as if each series had been
    /// [removed](crate::Family::remove): their next reports have the samples that they had not seen.
    /// Samples that cannot be there are named in that report's errors, as when a writer is stalled
    /// or a different kind of metric has taken the name. A gauge leaves at once.
    pub fn unregister(&self, name: &str) -> bool {
        let find = |name: &str| self.0.contents.lock().named(name).next().cloned();
        let Some(entry) = self.0.scope.resolve(name, find) else {
            return false;
        };
        let key = entry.descriptor.key();
        // Callbacks and waiting come first, while collections still see the metric.
        let mut collection = [entry.group.collection()];
        let has_samples = !entry.descriptor.schema.metric_type.is_level();
        let mut problem = has_samples.then(|| collection[0].observe().err()).flatten();
        if !drain_all(&mut collection, DEFAULT_TIMEOUT) {
            problem = Some(
                "a writer was stalled in a record call, and its samples stay with the handle"
                    .into(),
            );
        }
        // The rest is one step, so no sample goes to both this registration and the next.
        let mut contents = self.0.contents.lock();
        let Some(current) = contents.entries.get(&key).filter(|now| now.id == entry.id).cloned()
        else {
            return false;
        };
        contents.entries.remove(&key);
        contents.release(&current.descriptor);
        let vacated = has_samples.then(|| current.vacated());
        for subscriber in &contents.collectors {
            subscriber.remove(&current, vacated.as_ref(), problem.clone());
        }
        true
    }

    /// Replaces the help and unit of a registered metric of the facade. `suffixed` has the last word
    /// on its Prometheus name.
    #[cfg(feature = "metrics")]
    pub(crate) fn describe(
        &self,
        (name, metric_type): (&str, crate::reader::MetricType),
        help: &str,
        unit: Option<Unit>,
        suffixed: impl FnOnce(String) -> String,
    ) -> Result<(), Error> {
        let mut contents = self.0.contents.lock();
        let key = (self.0.scope.full_name(name), metric_type.name());
        let Some(old) = contents.entries.get(&key).cloned() else { return Ok(()) };
        let new = Descriptor::new(&self.0.scope, name, help, unit, old.descriptor.schema.clone())?;
        let bounds_unit = Arc::clone(&old.descriptor.bounds_unit);
        if bounds_unit.get().is_some()
            && new.conversion.divisor != old.descriptor.conversion.divisor
        {
            let expected =
                "a description before the first scrape, as this unit rescales the buckets";
            return Err(Error::invalid("late unit", unit.map_or("none", Unit::name), expected));
        }
        let descriptor =
            Arc::new(Descriptor { family_name: suffixed(new.family_name), bounds_unit, ..new });
        contents.release(&old.descriptor);
        if let Err(collision) = contents.claim(&descriptor) {
            return contents.claim(&old.descriptor).and(Err(collision));
        }
        let entry = Entry::new(old.id, descriptor, Arc::clone(&old.group));
        contents.entries.insert(key, entry);
        Ok(())
    }

    /// Has the next collection run `check`, once and with no lock held.
    #[cfg(feature = "metrics")]
    pub(crate) fn at_next_collection(&self, check: impl FnOnce() + Send + 'static) {
        self.0.contents.lock().checks.push(Box::new(check));
    }

    pub(crate) fn scope(&self) -> &Arc<Scope> {
        &self.0.scope
    }

    /// A new reader, independent of all others. A delta collector starts now.
    pub fn collector(&self, temporality: Temporality) -> Collector {
        Collector::new(self.clone(), temporality, Start::Now)
    }

    #[cfg(feature = "bridge-prometheus")]
    pub(crate) fn descriptors(&self) -> Vec<Arc<Descriptor>> {
        self.entries().iter().map(|entry| Arc::clone(&entry.descriptor)).collect()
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
