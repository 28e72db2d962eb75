//! The bucket bounds for histograms that have none of their own: the defaults, or a user's choice.

use crate::layout::Explicit;
use crate::registry::Descriptor;
use crate::{Error, Metric, MetricType, Report, Unit, Value, WarningKind};
use std::borrow::Cow;
use std::collections::{BTreeMap, HashSet};

const SECONDS: &[f64] = &[
    1e-6, 1e-5, 1e-4, 2.5e-4, 5e-4, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0,
    2.5, 5.0, 10.0, 30.0, 60.0,
];
const RATIOS: &[f64] = &[0.0, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 1.0];
const FLOATS: &[f64] = &[
    0.0, 1e-4, 3e-4, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1e3,
    3e3, 1e4, 1e5, 1e6,
];

/// The bounds for a metric whose user chose none, in its exported unit.
pub(super) fn default_bounds(descriptor: &Descriptor) -> Cow<'static, [f64]> {
    let unit = descriptor.bounds_unit();
    match (unit, unit.and_then(Unit::per_second)) {
        (Some(Unit::Seconds), _) => SECONDS.into(),
        (_, Some(per_second)) => {
            // Going through whole nanoseconds makes the results round numbers.
            SECONDS.iter().map(|bound| (bound * 1e9).round() / (1e9 / per_second)).collect()
        }
        (Some(Unit::Ratio), _) => RATIOS.into(),
        _ if descriptor.schema.integer || unit == Some(Unit::Bytes) => {
            (0..18).map(|power| 4f64.powi(power)).collect()
        }
        _ => FLOATS.into(),
    }
}

/// The bounds that a user has set on an exporter.
#[derive(Debug, Clone, Default)]
pub(super) struct ChosenBounds {
    by_name: BTreeMap<String, Explicit>,
    default: Option<Explicit>,
}

impl ChosenBounds {
    /// Sets the bounds of one metric, or without a `name` those of all the others.
    pub(super) fn set(&mut self, name: Option<&str>, bounds: &[f64]) -> Result<(), Error> {
        let bounds = Explicit::new(bounds)?;
        match name {
            Some(name) => {
                self.by_name.insert(name.to_owned(), bounds);
            }
            None => self.default = Some(bounds),
        }
        Ok(())
    }

    /// The bounds that were set for this very metric.
    pub(super) fn named(&self, metric: &Metric) -> Option<&[f64]> {
        names(metric).find_map(|name| self.by_name.get(name)).map(Explicit::upper_bounds)
    }

    pub(super) fn of(&self, metric: &Metric) -> Option<&[f64]> {
        self.named(metric).or(self.default.as_ref().map(Explicit::upper_bounds))
    }

    /// Warns about bounds that were set by name, but are not all exported.
    pub(super) fn warnings(&self, report: &Report, divisor: impl Fn(&Metric) -> f64) -> Vec<Error> {
        if self.by_name.is_empty() {
            return Vec::new();
        }
        let histograms =
            report.metrics().iter().filter(|metric| metric.metric_type() == MetricType::Histogram);
        let known: HashSet<_> = histograms.clone().flat_map(names).collect();
        let message = "`with_bounds` names it, but no such histogram is registered so far. Give \
                       the name that it is registered or exported under";
        let unmatched = self.by_name.keys().filter(|name| !known.contains(name.as_str()));
        let unmatched =
            unmatched.map(|name| Error::warning(name, WarningKind::UnmatchedName, message));
        let unused = histograms.filter_map(|it| unused(it, self.named(it)?, divisor(it)));
        unmatched.chain(unused).collect()
    }
}

fn unused(metric: &Metric, chosen: &[f64], divisor: f64) -> Option<Error> {
    let Value::Histogram(view) = metric.series().next()?.value() else { return None };
    let message = if view.has_own_bounds() {
        "it has bounds or thresholds of its own, so those of `with_bounds` are left out. Give it \
         only one set. For the histogram of a middleware layer, call the layer's own `with_bounds`"
    } else {
        "some bounds of `with_bounds` are left out, because it can count only from `MIN` to below \
         `MAX`. Widen its range"
    };
    (*view.classic(chosen, divisor).0 != *chosen)
        .then(|| Error::warning(metric.name(), WarningKind::UnusedBounds, message))
}

/// The names that a user can set a metric's bounds by.
fn names(metric: &Metric) -> impl Iterator<Item = &str> {
    let bare = metric.name().strip_prefix(&metric.descriptor.scope.prefix);
    [Some(metric.name()), bare, Some(&metric.descriptor.family_name)].into_iter().flatten()
}
