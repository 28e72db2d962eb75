//! Registering several metrics in one step.

use super::descriptor::Descriptor;
use super::{Contents, Entry, Registry, Unit};
use crate::error::Error;
use crate::family::{Group, Listing, Register, Schema, Totals};
use crate::reader::next_stamp;
use std::collections::HashMap;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{Arc, Mutex, PoisonError};

/// A metric with its name, help, unit and constant labels, for [`Registry::register_all`].
///
/// ```
/// use shardmeter::{Counter, Registration, Registry, Unit};
///
/// let (sent, errors) = (Counter::new(), Counter::new());
/// Registry::new().register_all([
///     Registration::new("sent", "Data sent.", &sent).with_unit(Unit::Bytes),
///     Registration::new("errors", "Failed sends.", &errors).with_label("protocol", "quic"),
/// ])?;
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Clone)]
#[must_use = "it does nothing until it is given to `Registry::register_all`"]
pub struct Registration {
    name: String,
    help: String,
    unit: Option<Unit>,
    labels: Vec<(String, String)>,
    schema: Schema,
    group: Group,
}

impl Registration {
    /// Takes the same arguments as [`Registry::register`]. They are checked when you register it.
    pub fn new(name: &str, help: &str, metric: &impl Register) -> Self {
        Self::of(name, help, metric)
    }

    pub(crate) fn of(name: &str, help: &str, metric: &dyn Register) -> Self {
        let labels = metric.constant_labels().into();
        Self { labels, ..Self::of_parts(name, help, metric.schema(), metric.group()) }
    }

    pub(crate) fn of_parts(name: &str, help: &str, schema: Schema, group: Group) -> Self {
        Self { name: name.into(), help: help.into(), unit: None, labels: Vec::new(), schema, group }
    }

    /// Sets the unit, as [`Registry::register_with_unit`] does.
    pub fn with_unit(self, unit: Unit) -> Self {
        Self { unit: Some(unit), ..self }
    }

    /// Adds a constant label to every series of this metric. In a verbatim registry, it may replace one
    /// of the registry's constant labels.
    pub fn with_label(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.labels.push((name.into(), value.into()));
        self
    }

    /// Leaves each label whose value is empty out of its series.
    #[cfg(feature = "tower")]
    pub(crate) fn with_optional_labels(mut self) -> Self {
        self.schema.has_optional_labels = true;
        self
    }

    /// Sends the values of this label as integers, where the format has such attributes.
    #[cfg(feature = "tower")]
    pub(crate) fn with_integer_label(mut self, name: &'static str) -> Self {
        self.schema.integer_label = Some(name.into());
        self
    }

    /// Replaces the metric's series with a warning that the system does not provide it.
    #[cfg(feature = "process")]
    pub(crate) fn unavailable(self) -> Self {
        use crate::notices::{Notices, WarningKind};
        let notices = Notices::of(WarningKind::Unavailable, true);
        Self { group: Group::Vacant(notices), ..self }
    }

    fn checked(self, registry: &Registry) -> Result<Checked, Error> {
        let Self { name, help, unit, labels, schema, group } = self;
        let scope = registry.scope().with_labels(labels)?;
        let descriptor = Descriptor::new(&scope, &name, &help, unit, schema)?;
        Ok(Checked { descriptor: Arc::new(descriptor), group })
    }
}

/// A registration that is valid, unless its name is taken.
struct Checked {
    descriptor: Arc<Descriptor>,
    group: Group,
}

impl Registry {
    /// Adds either all of these metrics or none. No collection sees only some of them, and no unit is
    /// set if it fails. [`declare!`](crate::declare!) writes this call for you.
    ///
    /// # Errors
    /// The same as for [`register_with_unit`](Self::register_with_unit). Also if two of these metrics
    /// collide, or a constant label is invalid or has the name of another label.
    pub fn register_all(
        &self,
        metrics: impl IntoIterator<Item = Registration>,
    ) -> Result<(), Error> {
        self.add_all(metrics.into_iter().collect())
    }

    fn add_all(&self, metrics: Vec<Registration>) -> Result<(), Error> {
        let entry = |metric: Registration| {
            let name = metric.name.clone();
            metric.checked(self).map_err(|error| error.in_metric(&name))
        };
        self.insert(&metrics.into_iter().map(entry).collect::<Result<Vec<_>, _>>()?)
    }

    pub(super) fn add(
        &self,
        name: &str,
        help: &str,
        unit: Option<Unit>,
        metric: &dyn Register,
    ) -> Result<(), Error> {
        let metric = Registration { unit, ..Registration::of(name, help, metric) };
        self.add_one(metric)
    }

    /// Registers one metric. Unlike [`Self::register_all`], this does not put the metric's name in an error.
    pub(crate) fn add_one(&self, metric: Registration) -> Result<(), Error> {
        self.insert(&[metric.checked(self)?])
    }

    fn insert(&self, entries: &[Checked]) -> Result<(), Error> {
        let contents = &mut *self.0.contents.lock();
        for (claimed, entry) in entries.iter().enumerate() {
            if let Err(error) = contents.claim(&entry.descriptor) {
                release_all(contents, &entries[..claimed]);
                return Err(error);
            }
        }
        if let Err(error) = set_units(entries) {
            release_all(contents, entries);
            return Err(error);
        }
        for entry in entries {
            self.admit(contents, entry);
        }
        Ok(())
    }

    fn admit(&self, contents: &mut Contents, Checked { descriptor, group }: &Checked) {
        let dialect = &descriptor.scope.dialect;
        let totals = || {
            let fits = |old: &Descriptor| old.name == descriptor.name && old.is_alike(descriptor);
            contents
                .retired
                .take(fits)
                .unwrap_or_else(|| Totals::new(descriptor.schema.metric_type))
        };
        let listing =
            Listing::new(group.clone(), dialect.handles_keep_series, self.0.began, totals);
        let entry = Entry::new(next_stamp(), Arc::clone(descriptor), listing);
        let readers: Vec<_> = contents
            .collectors
            .iter()
            .map(|subscriber| subscriber.add(&entry, subscriber.id))
            .collect();
        group.raise_default_limit(dialect.series_limit);
        entry.listing.series.subscribe(&readers);
        contents.entries.insert(descriptor.key(), entry);
    }
}

fn release_all(contents: &mut Contents, entries: &[Checked]) {
    for entry in entries {
        contents.release(&entry.descriptor);
    }
}

/// Sets the unit of time of every histogram and summary among `entries`. On an error, no unit is set.
fn set_units(entries: &[Checked]) -> Result<(), Error> {
    // An instrument can be in several registries. This lock keeps another registration from setting its unit
    // between this function's check and its change.
    static TURN: Mutex<()> = Mutex::new(());
    let timed = entries.iter().filter_map(|entry| {
        let unit = entry.descriptor.unit?;
        let metric_type = entry.descriptor.schema.metric_type;
        let takes_durations = !metric_type.is_counter() && !metric_type.is_gauge();
        takes_durations.then_some((entry, unit, unit.nanos()?))
    });
    if timed.clone().next().is_none() {
        return Ok(());
    }
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    let mut planned = HashMap::new();
    for (entry, unit, nanos) in timed.clone() {
        let agrees = |instrument| *planned.entry(instrument).or_insert(nanos) == nanos;
        if !entry.group.taking_time_unit(nanos).is_some_and(|all| all.into_iter().all(agrees)) {
            let name = &entry.descriptor.name;
            let expected = format!("the unit of time that `{name}` was first registered with");
            return Err(Error::invalid("unit", unit, expected));
        }
    }
    for (entry, _, nanos) in timed {
        entry.group.set_time_unit(nanos);
    }
    Ok(())
}

impl fmt::Debug for Registration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut registration = f.debug_struct("Registration");
        registration.field("name", &self.name).field("help", &self.help);
        registration.field("unit", &self.unit).field("labels", &self.labels).finish_non_exhaustive()
    }
}

impl UnwindSafe for Registration {}
impl RefUnwindSafe for Registration {}
