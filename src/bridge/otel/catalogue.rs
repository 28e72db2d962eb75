//! The instruments of a registry, so that building one again gives the same series.

use super::attributes::Attributes;
use super::instruments::{Checks, Domain, Made, Settings, Synchronous, synchronous};
use super::observable::{Callback, Callbacks, observable};
use super::provider::MeterProvider;
use crate::bridge::recorders::complaints::{Cause, MOST_NAMES};
use crate::bridge::recorders::options::{Limits, Sort};
use crate::family::{LONGEST_VALUE, Schema};
use crate::otel::attributes::MOST_ATTRIBUTES;
use crate::otel::{OtelMetric, OtelScope};
use crate::reader::Number;
use crate::registry::{MetricId, Scope};
use crate::{
    Counter, Error, ExplicitHistogram, FloatCounter, Gauge, IntGauge, Registration, Registry, Unit,
    UpDownCounter,
};
use parking_lot::Mutex;
use std::any::Any;
use std::collections::HashMap;
use std::sync::{Arc, Weak};

const MOST_SCOPES: usize = 1_000;
const LONGEST_UNIT: usize = 63;

/// The bounds that OpenTelemetry specifies for a histogram that advises none.
const DEFAULT_BOUNDS: [f64; 15] =
    [0., 5., 10., 25., 50., 75., 100., 250., 500., 750., 1_000., 2_500., 5_000., 7_500., 10_000.];

/// What an instrument measures, and in which type of number.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    U64Counter,
    F64Counter,
    I64UpDownCounter,
    F64UpDownCounter,
    U64Gauge,
    I64Gauge,
    F64Gauge,
    U64Histogram,
    F64Histogram,
}

impl Kind {
    fn is_up_down(self) -> bool {
        matches!(self, Self::I64UpDownCounter | Self::F64UpDownCounter)
    }

    fn sort(self) -> Sort {
        match self {
            Self::U64Counter | Self::F64Counter => Sort::Counter,
            Self::U64Histogram | Self::F64Histogram => Sort::Histogram,
            _ => Sort::Gauge,
        }
    }

    fn domain(self) -> Domain {
        match self {
            Self::F64Counter => Domain::Totals,
            Self::F64Gauge => Domain::Any,
            _ => Domain::Finite,
        }
    }
}

/// What an instrument is built with. A part that was not given is empty.
pub(crate) struct Description<'a> {
    pub(crate) kind: Kind,
    pub(crate) name: &'a str,
    pub(crate) help: &'a str,
    pub(crate) unit: &'a str,
}

/// For each scope, its instruments by their names in lower case, because OpenTelemetry ignores case.
#[derive(Default)]
struct Catalogue {
    scopes: HashMap<Arc<OtelScope>, HashMap<String, Known>>,
    /// The number of instruments in all.
    len: usize,
    /// [`Registry::removals`] at the last pruning.
    removals: u64,
}

struct Known {
    id: MetricId,
    kind: Kind,
    unit: String,
    /// An `Arc<dyn Synchronous>` or a `Weak<Callbacks>`.
    instrument: Box<dyn Any + Send + Sync>,
}

impl Catalogue {
    /// The instrument with this name, if there is one that is still registered. It fails if that one differs.
    fn find<T: Clone + 'static>(
        &self,
        registry: &Registry,
        scope: &OtelScope,
        wanted: &Description<'_>,
    ) -> Result<Option<T>, Error> {
        let known = self.scopes.get(scope).and_then(|it| it.get(&wanted.name.to_ascii_lowercase()));
        let Some(known) = known.filter(|known| registry.has(&known.id)) else { return Ok(None) };
        let instrument = known.instrument.downcast_ref().filter(|_| known.kind == wanted.kind);
        let instrument = instrument.cloned().ok_or_else(|| {
            let observable = if known.instrument.is::<Weak<Callbacks>>() { "" } else { "not " };
            let expected = format!(
                "the kind that this name already has in its scope: {:?}, {observable}observable",
                known.kind
            );
            Error::invalid("kind of instrument", wanted.kind, expected)
        })?;
        if known.unit != wanted.unit {
            let expected =
                format!("the one that this name already has in its scope, {:?}", known.unit);
            return Err(Error::invalid("unit", wanted.unit, expected));
        }
        Ok(Some(instrument))
    }

    fn has_room(&self, scope: &OtelScope) -> bool {
        self.len < MOST_NAMES
            && (self.scopes.len() < MOST_SCOPES || self.scopes.contains_key(scope))
    }

    /// Takes out the instruments that have been unregistered.
    fn prune(&mut self, registry: &Registry) -> Vec<Known> {
        let mut gone = Vec::new();
        let removals = registry.removals();
        if std::mem::replace(&mut self.removals, removals) == removals {
            return gone;
        }
        self.scopes.retain(|_, named| {
            gone.extend(named.extract_if(|_, known| !registry.has(&known.id)).map(|it| it.1));
            !named.is_empty()
        });
        self.len -= gone.len();
        gone
    }

    /// Returns the unregistered instrument that it replaces, if any.
    fn insert(&mut self, scope: &Arc<OtelScope>, name: &str, known: Known) -> Option<Known> {
        let named = self.scopes.entry(Arc::clone(scope)).or_default();
        let replaced = named.insert(name.to_ascii_lowercase(), known);
        self.len += usize::from(replaced.is_none());
        replaced
    }
}

/// A provider for the instruments of one scope.
pub(crate) struct ScopedMeter {
    provider: MeterProvider,
    /// `None` if the scope was refused.
    scope: Option<Arc<OtelScope>>,
}

impl ScopedMeter {
    /// `texts` are the scope's name, version and schema URL.
    pub(crate) fn new(
        provider: &MeterProvider,
        texts: [&str; 3],
        attributes: &dyn Attributes,
    ) -> Self {
        let mut key = None;
        attributes.normalised(&mut |wanted| key = wanted.fits().then(|| wanted.key()));
        let texts_fit = texts.iter().all(|text| text.len() <= LONGEST_VALUE);
        let scope = key.filter(|_| texts_fit).map(|attributes| {
            let [name, version, schema_url] = texts.map(String::from);
            Arc::new(OtelScope { name, version, schema_url, attributes })
        });
        if scope.is_none() {
            provider.options().complaints.tell(texts[0], Cause::Invalid("scope"), || {
                format!(
                    "the instruments of this scope record nothing, because it has more than \
                     {MOST_ATTRIBUTES} attributes, or a part of more than {LONGEST_VALUE} bytes"
                )
            });
        }
        Self { provider: provider.clone(), scope }
    }

    /// `None` if the instrument is refused. Only a histogram has `bounds`.
    pub(crate) fn synchronous(
        &self,
        wanted: &Description<'_>,
        bounds: Option<&[f64]>,
    ) -> Option<Arc<dyn Synchronous>> {
        self.find_or_make(wanted, &|settings| {
            Ok(match wanted.kind {
                Kind::U64Counter => {
                    synchronous(settings, Counter::new, |it, n| it.add(unsigned(n)))
                }
                Kind::F64Counter => {
                    synchronous(settings, FloatCounter::new, |it, n| it.add(n.to_f64()))
                }
                Kind::I64UpDownCounter => {
                    synchronous(settings, UpDownCounter::new, |it, n| it.add(signed(n)))
                }
                Kind::F64UpDownCounter => {
                    synchronous(settings, Gauge::new, |it, n| it.add(n.to_f64()))
                }
                Kind::U64Gauge | Kind::I64Gauge => {
                    synchronous(settings, IntGauge::new, |it, n| it.set(signed(n)))
                }
                Kind::F64Gauge => synchronous(settings, Gauge::new, |it, n| it.set(n.to_f64())),
                Kind::U64Histogram | Kind::F64Histogram => {
                    self.histogram(wanted.name, bounds, settings)?
                }
            })
        })
    }

    fn histogram(
        &self,
        name: &str,
        bounds: Option<&[f64]>,
        settings: Settings,
    ) -> Result<Made<Arc<dyn Synchronous>>, Error> {
        if let Some(make) = self.provider.options().maker(name) {
            return Ok(make(settings));
        }
        let template = ExplicitHistogram::new(bounds.unwrap_or(&DEFAULT_BOUNDS))?;
        Ok(synchronous(settings, move || template.of_same_kind(), |it, n| it.record(n.to_f64())))
    }

    /// Adds callbacks to an observable instrument, and creates it if it is new.
    pub(crate) fn observable(&self, wanted: &Description<'_>, more: Vec<Callback>) {
        let callbacks = self.find_or_make(wanted, &|settings| {
            Ok(match wanted.kind {
                Kind::U64Counter => observable::<Counter>(settings),
                Kind::F64Counter => observable::<FloatCounter>(settings),
                Kind::I64UpDownCounter => observable::<UpDownCounter>(settings),
                Kind::U64Gauge | Kind::I64Gauge => observable::<IntGauge>(settings),
                _ => observable::<Gauge>(settings),
            })
        });
        if let Some(Err(error)) = callbacks.and_then(|it| it.upgrade()).map(|it| it.add(more)) {
            self.refuse(wanted.name, &error);
        }
    }

    fn find_or_make<T: Clone + Send + Sync + 'static>(
        &self,
        wanted: &Description<'_>,
        make: &dyn Fn(Settings) -> Result<Made<T>, Error>,
    ) -> Option<T> {
        match self.try_find_or_make(self.scope.as_ref()?, wanted, make) {
            Ok(Some(instrument)) => return Some(instrument),
            Ok(None) => {
                let expected = format!(
                    "at most {MOST_NAMES} instruments in {MOST_SCOPES} scopes; the rest record nothing"
                );
                self.refuse("*", &Error::invalid("further instrument", wanted.name, expected));
            }
            Err(error) => self.refuse(wanted.name, &error),
        }
        None
    }

    /// `Ok(None)` if the catalogue is full.
    fn try_find_or_make<T: Clone + Send + Sync + 'static>(
        &self,
        scope: &Arc<OtelScope>,
        wanted: &Description<'_>,
        make: &dyn Fn(Settings) -> Result<Made<T>, Error>,
    ) -> Result<Option<T>, Error> {
        check(wanted)?;
        let registry = &self.provider.options().registry;
        let shared = registry.attachment::<Mutex<Catalogue>>();
        if let found @ Some(_) = shared.lock().find(registry, scope, wanted)? {
            return Ok(found);
        }
        // Making an instrument can run the user's code, and so can dropping one. Neither happens under the
        // lock, because these variables are declared before it.
        let made = make(self.settings(wanted))?;
        let registration = registration(scope, wanted, &made);
        let mut dropped = Vec::new();
        let mut catalogue = shared.lock();
        if let found @ Some(_) = catalogue.find(registry, scope, wanted)? {
            return Ok(found);
        }
        if !catalogue.has_room(scope) {
            dropped = catalogue.prune(registry);
        }
        if !catalogue.has_room(scope) {
            return Ok(None);
        }
        registry.add_one(registration)?;
        let known = Known {
            id: (registry.scope().full_name(wanted.name), Some(Arc::clone(scope))),
            kind: wanted.kind,
            unit: wanted.unit.to_owned(),
            instrument: Box::new(made.instrument.clone()),
        };
        dropped.extend(catalogue.insert(scope, wanted.name, known));
        Ok(Some(made.instrument.clone()))
    }

    fn settings(&self, wanted: &Description<'_>) -> Settings {
        let options = self.provider.options();
        let limits = options.limits(wanted.kind.sort());
        Settings {
            // A later call would not bring the value of an up-down counter back.
            limits: Limits { idle: limits.idle.filter(|_| !wanted.kind.is_up_down()), ..limits },
            checks: Checks::new(wanted.name, wanted.kind.domain(), &options.complaints),
        }
    }

    fn refuse(&self, name: &str, error: &Error) {
        let cause = if let Error::Invalid { what, .. } = error {
            Cause::Invalid(what)
        } else {
            Cause::Name
        };
        self.provider.options().complaints.tell(name, cause, || error.to_string());
    }
}

/// OpenTelemetry's rules. For names they are those of a default registry.
fn check(wanted: &Description<'_>) -> Result<(), Error> {
    if wanted.unit.len() > LONGEST_UNIT || !wanted.unit.is_ascii() {
        let expected = format!("at most {LONGEST_UNIT} ASCII characters");
        return Err(Error::invalid("unit", wanted.unit, expected));
    }
    Scope::default().check_name("instrument name", wanted.name)
}

fn registration<T>(
    scope: &Arc<OtelScope>,
    wanted: &Description<'_>,
    made: &Made<T>,
) -> Registration {
    let is_up_down = wanted.kind.is_up_down();
    let otel = OtelMetric { scope: Arc::clone(scope), unit: wanted.unit.to_owned(), is_up_down };
    let schema = Schema { otel: Some(Arc::new(otel)), ..made.schema.clone() };
    let mut registration =
        Registration::of_parts(wanted.name, wanted.help, schema, made.group.clone());
    for (name, value) in scope.labels() {
        registration = registration.with_label(name, value);
    }
    match Unit::from_ucum(wanted.unit) {
        Some(unit) => registration.with_unit(unit),
        None => registration,
    }
}

#[inline(always)]
fn unsigned(number: Number) -> u64 {
    if let Number::Integer(value) = number { value } else { 0 }
}

#[inline(always)]
fn signed(number: Number) -> i64 {
    if let Number::Signed(value) = number { value } else { 0 }
}
