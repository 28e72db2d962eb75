//! Families whose series name their own labels, and the facade's handles to those series.

use super::names::Labeller;
use crate::bridge::recorders::complaints::{Cause, Complaints};
use crate::bridge::recorders::options::Limits;
use crate::family::{Group, Schema, TypedSet, schema_of};
use crate::instrument::AsAnyInstrument;
use crate::kind::Kind;
use crate::reader::{Key, Moment, Number, Taken};
use crate::{
    Counter, Error, Gauge, Instrument, Meter, MetricType, Registration, Registry, WarningKind,
};
use std::sync::Arc;

/// A call on a handle of the facade.
#[derive(Clone, Copy)]
pub(super) enum Call {
    Increment(u64),
    Absolute(u64),
    Add(f64),
    Set(f64),
    Record(f64),
    RecordMany(f64, usize),
}

/// An instrument that takes the calls of one of the facade's three types.
pub(super) trait Bridged: Meter {
    fn take(&self, call: Call);
}

impl Bridged for Counter {
    #[inline]
    fn take(&self, call: Call) {
        if let Call::Increment(amount) = call {
            self.add(amount);
        }
    }
}

impl Bridged for Gauge {
    #[inline]
    fn take(&self, call: Call) {
        match call {
            Call::Add(amount) => self.add(amount),
            Call::Set(value) => self.set(value),
            _ => {}
        }
    }
}

impl<K: Kind<Value = f64>> Bridged for Instrument<K>
where
    Self: Meter,
{
    #[inline]
    fn take(&self, call: Call) {
        match call {
            Call::Record(value) => self.record(value),
            Call::RecordMany(value, count) => self.record_n(value, count as u64),
            _ => {}
        }
    }
}

/// What a handle of the facade points to. Each thread has its own for a series, and the alignment
/// gives its reference count a cache line to itself.
#[repr(align(64))]
pub(super) struct Handle(Box<dyn Fn(Call) + Send + Sync>);

impl Handle {
    #[inline]
    pub(super) fn take(&self, call: Call) {
        self.0(call);
    }
}

/// The result of looking up a key of the facade.
pub(super) struct ResolvedKey {
    pub(super) handle: Arc<Handle>,
    /// Whether a cache should keep the handle. It still works otherwise.
    is_useful: Box<dyn Fn() -> bool + Send + Sync>,
}

impl ResolvedKey {
    /// For a key that has no series of its own.
    fn new(take: impl Fn(Call) + Send + Sync + 'static) -> Self {
        Self { handle: Arc::new(Handle(Box::new(take))), is_useful: Box::new(|| false) }
    }

    pub(super) fn useful_while(self, is_useful: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        Self { is_useful: Box::new(is_useful), ..self }
    }

    pub(super) fn is_useful(&self) -> bool {
        (self.is_useful)()
    }

    /// For a metric that was refused.
    pub(super) fn nothing() -> Self {
        Self::new(|_| {})
    }
}

/// What a family is made with.
pub(super) struct Settings {
    /// As the registry has it, without the prefix.
    pub(super) name: String,
    /// As the first macro call had it.
    pub(super) given: String,
    pub(super) limits: Limits,
    /// When the registry was created.
    pub(super) start: Moment,
    pub(super) complaints: Arc<Complaints>,
}

pub(super) type AnyFamily = Arc<dyn DynFamily>;

/// A family in which each series names its own labels.
pub(super) trait DynFamily: Send + Sync {
    fn name(&self) -> &str;
    fn given(&self) -> &str;
    fn metric_type(&self) -> MetricType;
    fn labeller(&self) -> &Labeller;
    fn register(&self, registry: &Registry) -> Result<(), Error>;
    /// Finds the series for alternating label names and values. `None` means the overflow series.
    fn find(self: Arc<Self>, key: Option<Vec<String>>) -> ResolvedKey;
}

pub(super) fn family<M: Bridged>(
    settings: Settings,
    make: impl Fn() -> M + Send + Sync + 'static,
) -> AnyFamily {
    family_of(settings, TypedSet::new(make))
}

pub(super) fn family_of<M: Bridged>(settings: Settings, set: TypedSet<M>) -> AnyFamily {
    settings.limits.apply_to(&set);
    Arc::new(OpenFamily { set, settings, labeller: Labeller::default() })
}

struct OpenFamily<M: Meter> {
    set: TypedSet<M>,
    settings: Settings,
    labeller: Labeller,
}

impl<M: Bridged> OpenFamily<M> {
    #[inline]
    fn take(&self, meter: &M, call: Call) {
        match call {
            Call::Absolute(total) => self.follow(meter, total),
            _ => meter.take(call),
        }
    }

    #[inline(never)]
    fn follow(&self, counter: &M, total: u64) {
        self.set.expect_totals();
        if let Some(core) = counter.target().instrument().core() {
            core.follow(Some(Number::Integer(total)), Taken::Earlier, self.settings.start);
        }
    }

    fn overflow(&self, call: Call) {
        self.take(self.set.overflow(), call);
        if let Call::Absolute(_) = call {
            self.settings.complaints.tell(self.name(), Cause::Warning(WarningKind::AbsoluteInOverflow), || {
                "`absolute` was called on a series beyond the series limit, so the overflow series \
                 has the greatest of such values and not their total. Raise the limit with \
                 `with_limit`, or use `increment`"
                    .into()
            });
        }
    }
}

impl<M: Bridged> DynFamily for OpenFamily<M> {
    fn name(&self) -> &str {
        &self.settings.name
    }

    fn given(&self) -> &str {
        &self.settings.given
    }

    fn metric_type(&self) -> MetricType {
        M::TYPE
    }

    fn labeller(&self) -> &Labeller {
        &self.labeller
    }

    fn register(&self, registry: &Registry) -> Result<(), Error> {
        let schema = Schema { from_facade: true, ..schema_of::<M>(None) };
        let group = Group::Family(Arc::clone(&self.set));
        registry.add_one(Registration::of_parts(self.name(), "", schema, group))
    }

    fn find(self: Arc<Self>, key: Option<Vec<String>>) -> ResolvedKey {
        let key = key.map(|key| Key::new(&Vec::from_iter(key.iter().map(String::as_str))));
        let Some(key) = key.and_then(|key| self.set.hashed(key)).map(Arc::new) else {
            return ResolvedKey::new(move |call| self.overflow(call));
        };
        let meter = self.set.get_by_key(&key).map(|series| M::clone(&series));
        if self.settings.limits.idle.is_none() {
            return match meter {
                Some(meter) => {
                    ResolvedKey::new(move |call| self.take(&meter, call)).useful_while(|| true)
                }
                None => ResolvedKey::new(move |call| self.overflow(call)),
            };
        }
        // Holding the series would keep it from expiring, so look it up on every call.
        let exists = {
            let family = Arc::clone(&self);
            let key = Arc::clone(&key);
            move || family.set.search_key(&key).is_some()
        };
        let take = move |call| match self.set.get_by_key(&key) {
            Some(series) => self.take(&series, call),
            None => self.overflow(call),
        };
        ResolvedKey::new(take).useful_while(exists)
    }
}
