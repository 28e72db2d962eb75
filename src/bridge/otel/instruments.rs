//! The instruments that record when they are called.

use super::attributes::Attributes;
use crate::bridge::recorders::complaints::{Cause, Complaints};
use crate::bridge::recorders::options::Limits;
use crate::family::{Group, Schema, TypedSet, Wanted, schema_of};
use crate::otel::attributes::MOST_ATTRIBUTES;
use crate::reader::Number;
use crate::{Error, Meter};
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};

/// An instrument of the API that is not observable.
pub(crate) trait Synchronous: Send + Sync {
    fn record(&self, number: Number, attributes: &dyn Attributes);
}

/// The numbers that an instrument takes.
#[derive(Clone, Copy)]
pub(super) enum Domain {
    Any,
    Finite,
    /// Finite, and not negative.
    Totals,
}

/// Refuses what an instrument cannot take, and tells the error handler. Only the first refusal of each
/// cause takes a lock.
pub(super) struct Checks {
    /// The instrument's name.
    name: String,
    domain: Domain,
    complaints: Arc<Complaints>,
    /// Which of the constants below have been told. They publish no other memory.
    told: AtomicU8,
}

const AMOUNT: u8 = 1;
const ATTRIBUTES: u8 = 2;

impl Checks {
    pub(super) fn new(name: &str, domain: Domain, complaints: &Arc<Complaints>) -> Self {
        Self { name: name.into(), domain, complaints: Arc::clone(complaints), told: 0.into() }
    }

    #[inline(always)]
    pub(super) fn takes(&self, number: Number) -> bool {
        let Number::Float(value) = number else { return true };
        let is_valid = match self.domain {
            Domain::Any => true,
            Domain::Finite => value.is_finite(),
            Domain::Totals => number.is_total(),
        };
        if !is_valid {
            self.refuse_amount(value);
        }
        is_valid
    }

    #[cold]
    fn refuse_amount(&self, value: f64) {
        let expected = match self.domain {
            Domain::Totals => "a finite number that is not negative; others are not recorded",
            _ => "a finite number; others are not recorded",
        };
        self.tell(AMOUNT, Cause::Amount, &|| Error::invalid("amount", value, expected).to_string());
    }

    /// As [`Attributes::normalised`].
    pub(super) fn normalised(
        &self,
        attributes: &dyn Attributes,
        work: &mut dyn FnMut(&dyn Wanted),
    ) -> bool {
        let are_few = attributes.normalised(work);
        if !are_few {
            self.tell(ATTRIBUTES, Cause::Label, &|| {
                format!("a call has more than {MOST_ATTRIBUTES} attributes, so it has no series of its own")
            });
        }
        are_few
    }

    fn tell(&self, flag: u8, cause: Cause, message: &dyn Fn() -> String) {
        if self.told.load(Ordering::Relaxed) & flag == 0 {
            self.told.fetch_or(flag, Ordering::Relaxed);
            self.complaints.tell(&self.name, cause, message);
        }
    }
}

/// What every instrument is made with.
pub(super) struct Settings {
    pub(super) limits: Limits,
    pub(super) checks: Checks,
}

/// An instrument that is not registered yet.
pub(super) struct Made<T> {
    pub(super) instrument: T,
    pub(super) schema: Schema,
    pub(super) group: Group,
}

pub(super) fn synchronous<M: Meter>(
    Settings { limits, checks }: Settings,
    make: impl Fn() -> M + Send + Sync + 'static,
    record: impl Fn(&M, Number) + Send + Sync + 'static,
) -> Made<Arc<dyn Synchronous>> {
    let set = TypedSet::new(make);
    limits.apply_to(&set);
    let group = Group::Family(Arc::clone(&set));
    let instrument = Arc::new(AttributeFamily { set, checks, record });
    Made { instrument, schema: schema_of::<M>(None), group }
}

struct AttributeFamily<M, F> {
    set: TypedSet<M>,
    checks: Checks,
    record: F,
}

impl<M: Meter, F: Fn(&M, Number)> AttributeFamily<M, F> {
    #[inline(never)]
    fn record_slowly(&self, number: Number, attributes: &dyn Attributes) {
        let mut record = |wanted: &dyn Wanted| (self.record)(&self.set.get_wanted(wanted), number);
        if !self.checks.normalised(attributes, &mut record) {
            (self.record)(self.set.overflow(), number);
        }
    }
}

impl<M: Meter, F: Fn(&M, Number) + Send + Sync> Synchronous for AttributeFamily<M, F> {
    fn record(&self, number: Number, attributes: &dyn Attributes) {
        if !self.checks.takes(number) {
            return;
        }
        match self.set.search_wanted(attributes) {
            Some(series) => (self.record)(&series, number),
            None => self.record_slowly(number, attributes),
        }
    }
}
