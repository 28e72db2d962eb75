//! A user's choices for the families that a recorder creates.

use super::complaints::Complaints;
use super::patterns::Patterns;
use crate::family::TypedSet;
use crate::{Error, Meter, MetricType, Registry};
use std::sync::Arc;
use std::time::Duration;

/// The three types of metric that can each have their own idle expiry.
#[derive(Clone, Copy)]
pub(crate) enum Sort {
    Counter,
    Gauge,
    Histogram,
}

impl Sort {
    fn of(metric_type: MetricType) -> Self {
        match metric_type {
            MetricType::Counter | MetricType::FloatCounter => Self::Counter,
            MetricType::Gauge | MetricType::IntGauge | MetricType::UpDownCounter => Self::Gauge,
            MetricType::Histogram | MetricType::Summary => Self::Histogram,
        }
    }
}

/// `Maker` is as in [`Patterns`].
#[derive(Clone)]
pub(crate) struct Options<Maker> {
    pub(crate) registry: Registry,
    pub(crate) limit: usize,
    /// For each [`Sort`].
    expiry: [Option<Duration>; 3],
    pub(crate) patterns: Patterns<Maker>,
    pub(crate) complaints: Arc<Complaints>,
}

impl<Maker> Options<Maker> {
    pub(crate) fn new(registry: &Registry) -> Self {
        Self {
            registry: registry.clone(),
            limit: registry.scope().dialect.series_limit,
            expiry: [None; 3],
            patterns: Patterns::new(),
            complaints: Arc::new(Complaints::to(Error::print)),
        }
    }

    pub(crate) fn set_idle_expiry(&mut self, idle: Duration, types: &[MetricType]) {
        for &metric_type in types {
            self.expiry[Sort::of(metric_type) as usize] = Some(idle);
        }
    }

    /// The maker that the user has chosen for the histogram with this name.
    pub(crate) fn maker(&self, name: &str) -> Option<&Maker> {
        self.patterns.maker(name, &self.registry, &self.complaints)
    }

    pub(crate) fn limits(&self, sort: Sort) -> Limits {
        Limits { series: self.limit, idle: self.expiry[sort as usize] }
    }
}

/// How many series one family can have, and how long each can be idle.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub(crate) series: usize,
    pub(crate) idle: Option<Duration>,
}

impl Limits {
    pub(crate) fn apply_to<M: Meter>(self, set: &TypedSet<M>) {
        set.limit().choose(self.series);
        set.set_expiry(self.idle);
    }
}
