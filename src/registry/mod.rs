//! Names, collectors, reports and the periodic reporter.
//!
//! This module uses the terms of [`crate::reader`], and these:
//!
//! - An *entry* ([`Entry`]) is one registered metric. It has a *descriptor* ([`Descriptor`]), with the metric's
//!   name, help and unit, and a *listing* ([`crate::family::Listing`]), with its series.
//! - A metric's *family name* is its Prometheus name without a suffix such as `_total` or `_sum`. The term is
//!   Prometheus's, and applies to metrics without labels too.
//! - A *claim* is a name that an exporter may write for a metric. No two metrics of a registry have the same claim.
//! - A *subscriber* ([`Subscriber`]) holds one collector's readers, one for each metric.
//! - A *verbatim* registry exports what the `prometheus` and `metrics-exporter-prometheus` crates would. A
//!   registry's *dialect* ([`dialect::Dialect`]) is the conventions that it follows, which are the verbatim or the
//!   default ones.
//! - The *facade* is the `metrics` crate.

pub(crate) mod background;
mod builder;
mod collector;
mod descriptor;
mod dialect;
mod entry;
mod history;
mod labels;
mod merge;
pub(crate) mod names;
mod registration;
mod report;
mod reporter;
mod retired;
mod scope;
mod subscriber;
mod sums;
mod timeline;
pub(crate) mod told;
pub(crate) mod unit;
mod warnings;

pub use builder::RegistryBuilder;
pub use collector::Collector;
pub(crate) use collector::Start;
pub(crate) use descriptor::{Descriptor, MetricId};
#[cfg(any(feature = "metrics", feature = "serde", feature = "tower"))]
pub(crate) use dialect::Naming;
pub use history::History;
pub use registration::Registration;
pub use report::{Metric, Report, Series};
pub use reporter::{Exporter, Reporter, ReporterBuilder};
pub(crate) use scope::Scope;
pub use unit::Unit;

use crate::error::Error;
use crate::family::{Collection, Register, drain_all};
use crate::reader::DEFAULT_TIMEOUT;
use crate::reader::{Moment, Temporality};
use crate::sync::Lock;
use entry::Entry;
use retired::Retired;
use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{Arc, LazyLock};
use subscriber::Subscriber;

/// A set of named metrics, which exporters and [`Collector`]s read. Clones share the same metrics.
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
///
/// See [The registry](crate::docs::registry) for an overview, and [`declare!`](crate::declare!) to
/// register a whole struct of metrics at once.
#[derive(Clone)]
pub struct Registry(Arc<Shared>);

struct Shared {
    scope: Arc<Scope>,
    began: Moment,
    contents: Lock<Contents>,
    /// See [`Registry::attachment`].
    #[cfg(feature = "_opentelemetry")]
    attachment: std::sync::OnceLock<Box<dyn std::any::Any + Send + Sync>>,
}

#[derive(Default)]
struct Contents {
    /// By [`Descriptor::key`].
    entries: BTreeMap<(MetricId, &'static str), Arc<Entry>>,
    /// Each name that an exporter may write, and the metric that owns it.
    claims: HashMap<String, Arc<Descriptor>>,
    collectors: Vec<Arc<Subscriber>>,
    retired: Retired,
    /// How many metrics have been unregistered.
    removals: u64,
    /// Functions that the next collection runs before anything else.
    checks: Vec<Box<dyn FnOnce() + Send>>,
}

impl Contents {
    /// The entries with this full name.
    fn named<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Arc<Entry>> {
        let from_it_on =
            self.entries.range(((name.to_owned(), None), "")..).map(|(_, entry)| entry);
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
    /// Creates an empty registry, with no prefix and no constant labels.
    pub fn new() -> Self {
        Self::with_scope(Scope::default())
    }

    /// Returns the process's default registry, for programs that would rather not pass one around. It
    /// starts empty, and has no prefix and no constant labels.
    ///
    /// ```
    /// use shardmeter::{Counter, Registry};
    ///
    /// Registry::global().register("jobs", "Jobs done.", Counter::new())?;
    /// assert!(Registry::global().unregister("jobs"));
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    ///
    /// Each copy of shardmeter has its own. So a [plugin](crate::docs::architecture#plugins) that is
    /// loaded as a dynamic library does not share it with its host.
    pub fn global() -> &'static Self {
        static GLOBAL: LazyLock<Registry> = LazyLock::new(Registry::new);
        &GLOBAL
    }

    /// Returns a builder for a registry with a prefix, constant labels or verbatim names.
    pub fn builder() -> RegistryBuilder {
        RegistryBuilder::default()
    }

    fn with_scope(scope: Scope) -> Self {
        Self(Arc::new(Shared {
            scope: Arc::new(scope),
            began: Moment::now(),
            contents: Lock::new(Contents::default()),
            #[cfg(feature = "_opentelemetry")]
            attachment: Default::default(),
        }))
    }

    /// Adds an instrument or a [`Family`](crate::Family) under this name, and returns it.
    ///
    /// ```
    /// use shardmeter::{Counter, Registry};
    ///
    /// let registry = Registry::new();
    /// let jobs = registry.register("jobs", "Jobs done.", Counter::new())?;
    /// jobs.inc();
    /// assert!(registry.register("jobs", "The name is taken.", Counter::new()).is_err());
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    ///
    /// A name is an ASCII letter, followed by letters, digits or `_ . - /`. It has at most 255
    /// characters, including the prefix. A [verbatim](RegistryBuilder::verbatim) registry accepts more.
    ///
    /// # Errors
    /// If the name or a label name is invalid, the help is longer than 4,096 bytes, or the name would
    /// collide with another once exported. Names that differ only in case collide.
    pub fn register<R: Register>(&self, name: &str, help: &str, instrument: R) -> Result<R, Error> {
        self.add(name, help, None, &instrument)?;
        Ok(instrument)
    }

    /// Like [`register`](Self::register), but also gives the [`Unit`] of the recorded values. If it is
    /// a unit of time, timers and [durations](crate::Instrument::record_duration) are recorded in it
    /// from now on.
    ///
    /// ```
    /// use shardmeter::{Histogram, Registry, Unit};
    ///
    /// let registry = Registry::new();
    /// let latency = registry.register_with_unit("latency", "Time to answer.", Unit::Nanoseconds, Histogram::new())?;
    /// latency.record(5_000_000); // Prometheus gets 0.005, in `latency_seconds`.
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    ///
    /// # Errors
    /// The same as for `register`. Also if a [custom unit](Unit::Custom) is invalid, or if this
    /// histogram or summary was registered with another unit of time before.
    pub fn register_with_unit<R: Register>(
        &self,
        name: &str,
        help: &str,
        unit: Unit,
        instrument: R,
    ) -> Result<R, Error> {
        self.add(name, help, Some(unit), &instrument)?;
        Ok(instrument)
    }

    /// Removes the metric with this name, and returns whether there was one.
    ///
    /// You can give the name with or without the registry's prefix. If both would match, as with `x`
    /// and `shop_x` under the prefix `shop`, it means the metric that was registered with exactly that
    /// name.
    ///
    /// The metric's handles keep working. For this registry's collectors, it is as if each series had
    /// been [removed](crate::Family::remove). Their next reports have the samples that they had not
    /// seen yet, and a gauge disappears at once. If some samples cannot be reported, because a writer
    /// is stalled or a different kind of metric has taken the name, that report has an error.
    pub fn unregister(&self, name: &str) -> bool {
        let find = |name: &str| self.0.contents.lock().named(name).next().cloned();
        let Some(entry) = self.0.scope.resolve(name, find) else {
            return false;
        };
        let key = entry.descriptor.key();
        // Run the callbacks and wait for writers first, while collections can still see the metric.
        let mut collection = [Collection::new(&entry.listing)];
        let has_samples = !entry.descriptor.schema.metric_type.is_gauge();
        let mut problem = has_samples.then(|| collection[0].observe().err()).flatten();
        if !drain_all(&mut collection, DEFAULT_TIMEOUT) {
            problem = Some(
                "a writer was stalled in a record call, and its samples stay with the handle"
                    .into(),
            );
        }
        // The rest happens under one lock, so no sample goes to both this registration and the
        // next.
        let mut contents = self.0.contents.lock();
        let Some(current) = contents.entries.get(&key).filter(|now| now.id == entry.id).cloned()
        else {
            return false;
        };
        contents.entries.remove(&key);
        contents.removals += 1;
        contents.release(&current.descriptor);
        if let Some(totals) = current.listing.totals() {
            contents.retired.keep(&current.descriptor, totals);
        }
        let vacated = has_samples.then(|| current.vacated());
        for subscriber in &contents.collectors {
            subscriber.remove(&current, vacated.as_ref(), problem.clone());
        }
        true
    }

    /// Replaces the help and unit of a metric of the `metrics` facade. `suffixed` gets the metric's new family
    /// name, and returns the family name to use.
    #[cfg(feature = "metrics")]
    pub(crate) fn describe(
        &self,
        (name, metric_type): (&str, crate::reader::MetricType),
        help: &str,
        unit: Option<Unit>,
        suffixed: impl FnOnce(String) -> String,
    ) -> Result<(), Error> {
        let mut contents = self.0.contents.lock();
        let key = ((self.0.scope.full_name(name), None), metric_type.name());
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
        let entry = Entry::new(old.id, descriptor, old.listing.clone());
        contents.entries.insert(key, entry);
        Ok(())
    }

    /// Makes the next collection run `check`, once and with no lock held.
    #[cfg(feature = "_recorders")]
    pub(crate) fn at_next_collection(&self, check: impl FnOnce() + Send + 'static) {
        self.0.contents.lock().checks.push(Box::new(check));
    }

    /// The series that an earlier counter of the `metrics` facade has left under this name, if some of those series
    /// follow outside totals.
    #[cfg(feature = "metrics")]
    pub(crate) fn take_facade_totals(&self, name: &str) -> Option<Arc<crate::family::Totals>> {
        let name = self.0.scope.full_name(name);
        let fits = |old: &Descriptor| old.name == name && old.schema.from_facade;
        self.0.contents.lock().retired.take(fits)
    }

    #[cfg(feature = "metrics")]
    pub(crate) fn began(&self) -> Moment {
        self.0.began
    }

    /// What the OpenTelemetry providers of this registry share. Every call must name the same type.
    #[cfg(feature = "_opentelemetry")]
    pub(crate) fn attachment<T: Default + Send + Sync + 'static>(&self) -> &T {
        let attachment = self.0.attachment.get_or_init(|| Box::<T>::default());
        attachment.downcast_ref().expect("there is only one type of attachment")
    }

    /// How many metrics have been unregistered so far.
    #[cfg(feature = "_opentelemetry")]
    pub(crate) fn removals(&self) -> u64 {
        self.0.contents.lock().removals
    }

    /// Whether a metric with this id is registered.
    #[cfg(feature = "_opentelemetry")]
    pub(crate) fn has(&self, id: &MetricId) -> bool {
        let contents = self.0.contents.lock();
        contents.entries.range((id.clone(), "")..).next().is_some_and(|((found, _), _)| found == id)
    }

    pub(crate) fn scope(&self) -> &Arc<Scope> {
        &self.0.scope
    }

    /// Creates a reader of this registry, which is independent of all others. A delta collector's first
    /// interval starts now.
    ///
    /// ```
    /// use shardmeter::{Counter, Registry, Temporality};
    ///
    /// let registry = Registry::new();
    /// registry.register("jobs", "Jobs done.", Counter::new())?.add(3);
    /// println!("{}", registry.collector(Temporality::Cumulative).collect());
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    pub fn collector(&self, temporality: Temporality) -> Collector {
        Collector::new(self.clone(), temporality, Start::Now)
    }

    #[cfg(any(feature = "bridge-prometheus", feature = "bridge-prometheus-0-13"))]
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
