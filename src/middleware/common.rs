//! The settings that both layers have.

use crate::registry::Naming;
use crate::sample::Arithmetic;
use crate::{Error, Family, Histogram, Registration, Registry, Unit};
use crossbeam_utils::CachePadded;
use http::request::Parts;
use parking_lot::Mutex;
use std::sync::Arc;
use std::time::Duration;

/// Each request changes a reference count. axum makes a service for each route, so with a count for each
/// service, requests to different routes write to different cache lines.
pub(super) type PerService<T> = Arc<CachePadded<Arc<T>>>;

pub(super) fn per_service<T>(settings: &Arc<T>) -> PerService<T> {
    Arc::new(CachePadded::new(Arc::clone(settings)))
}

pub(super) type Extract<T> = Arc<dyn Fn(&Parts) -> T + Send + Sync>;

/// The user's closures, which run when a request arrives.
#[derive(Clone, Default)]
pub(super) struct Hooks {
    pub(super) filter: Option<Extract<bool>>,
    pub(super) trace_id: Option<Extract<Option<u128>>>,
}

/// A family of durations whose bounds can be changed until it has a series.
#[derive(Clone)]
pub(super) struct Durations<const N: usize> {
    pub(super) family: Family<Histogram, N>,
    /// The family makes each series like this one.
    template: Arc<Mutex<Histogram>>,
}

fn with_bounds(bounds: &[Duration]) -> Result<Histogram, Error> {
    Histogram::new()
        .with_thresholds(&Vec::from_iter(bounds.iter().copied().map(u64::from_duration)))
}

impl<const N: usize> Durations<N> {
    pub(super) fn new(labels: [&str; N], bounds: &[Duration]) -> Result<Self, Error> {
        let template = Arc::new(Mutex::new(with_bounds(bounds)?));
        let shared = Arc::clone(&template);
        // The layers bound the values of each label. A limit would only let a client that tries all their
        // combinations push real failures into the overflow series.
        let family = Family::new(labels, move || shared.lock().clone()).with_limit(usize::MAX);
        Ok(Self { family, template })
    }

    pub(super) fn set_bounds(&self, bounds: &[Duration]) -> Result<(), Error> {
        if !self.family.is_empty() {
            let expected = "bounds before the first request, because all series must have the same";
            return Err(Error::invalid("late bounds", bounds, expected));
        }
        *self.template.lock() = with_bounds(bounds)?;
        Ok(())
    }

    /// A label whose value is empty is left out of its series.
    pub(super) fn registration(&self, registry: &Registry, name: &str, help: &str) -> Registration {
        let name = match registry.scope().dialect.naming {
            Naming::Conventional => name.to_owned(),
            // Such a registry adds no unit, and converts to the one that the name gives.
            Naming::Literal => name.replace('.', "_") + "_seconds",
        };
        Registration::new(&name, help, &self.family)
            .with_unit(Unit::Nanoseconds)
            .with_optional_labels()
    }
}
