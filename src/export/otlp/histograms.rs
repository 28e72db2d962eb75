//! Whether a histogram is sent with exponential or explicit buckets, and which.

use super::rescale::Rescaled;
use crate::export::bounds::{ChosenBounds, default_bounds};
use crate::export::buckets::shifted;
use crate::layout::Exponential;
use crate::registry::MetricId;
use crate::registry::unit::Conversion;
use crate::snapshot::{ExponentialData, KnownIndexes};
use crate::{Error, HistogramView, Metric, Report, Scale, Series, Value, WarningKind};
use std::collections::HashSet;
use std::ops::RangeInclusive;

/// Which histograms are sent with explicit buckets. An `ExplicitHistogram` always is.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Explicit {
    None,
    /// Every histogram, except an `ExponentialHistogram` without thresholds, because its user has
    /// chosen exponential buckets.
    ByDefault,
    All,
}

#[derive(Clone)]
pub(super) struct Settings {
    pub(super) explicit: Explicit,
    pub(super) bounds: ChosenBounds,
    /// For log-linear histograms.
    pub(super) max_size: usize,
    pub(super) scales: RangeInclusive<Scale>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            explicit: Explicit::None,
            bounds: ChosenBounds::default(),
            max_size: Exponential::DEFAULT.max_size,
            scales: Scale::COARSEST_NATIVE..=Scale::FINEST_NATIVE,
        }
    }
}

/// What earlier requests have sent, which later ones must be consistent with.
#[derive(Default)]
pub(super) struct SentBuckets {
    pub(super) rescaled: Rescaled,
    /// The metrics that have had buckets too coarse to send. They keep explicit buckets, so that a
    /// backend does not see their type change from one request or interval to the next.
    too_coarse: HashSet<MetricId>,
}

impl SentBuckets {
    /// Forgets the metrics that are no longer in reports.
    pub(super) fn keep_to(&mut self, report: &Report) {
        self.too_coarse.retain(|(name, _)| report.metric(name).is_some());
    }
}

/// The buckets of all the series of one metric. OTLP allows only one kind for a metric.
pub(super) enum Buckets {
    Exponential(Vec<ExponentialData>),
    /// The bounds for the series that have none of their own.
    Explicit(Vec<f64>),
}

fn views(metric: &Metric) -> impl Iterator<Item = (Series<'_>, HistogramView<'_>)> {
    metric.series().filter_map(|series| match series.value() {
        Value::Histogram(view) => Some((series, view)),
        _ => None,
    })
}

impl Settings {
    /// Also returns a warning if exponential buckets were wanted, but are too coarse to send.
    pub(super) fn buckets(
        &self,
        metric: &Metric,
        sent: &mut SentBuckets,
    ) -> (Buckets, Option<Error>) {
        let conversion = metric.descriptor.otlp_conversion();
        let named = self.bounds.named(metric);
        let mut known = KnownIndexes::for_series(metric.series().len());
        let each = |(series, view): (Series<'_>, HistogramView<'_>)| {
            let own = view.as_exponential();
            let is_explicit = match self.explicit {
                Explicit::None => false,
                Explicit::ByDefault => own.is_none() || view.has_own_bounds(),
                Explicit::All => true,
            };
            let mut data = match own {
                _ if is_explicit || named.is_some() => return None,
                Some(own) => sent.rescaled.buckets(series, &own.data, conversion.divisor),
                None => self.converted(view, conversion.divisor, &mut known)?,
            };
            // An empty series keeps its finest scale. A backend adds series up at the lowest scale
            // among them, so an idle one would otherwise blur the busy ones.
            if data.scale > *self.scales.end() {
                data.downscale(*self.scales.end());
            }
            Some(data)
        };
        let explicit = || Buckets::Explicit(self.explicit_bounds(metric, conversion));
        let Some(all) = views(metric).map(each).collect::<Option<Vec<_>>>() else {
            return (explicit(), None);
        };
        if all.iter().any(|data| !self.scales.contains(&data.scale)) {
            sent.too_coarse.insert(metric.descriptor.id());
        }
        match sent.too_coarse.contains(&metric.descriptor.id()) {
            true => (explicit(), Some(self.too_coarse(metric))),
            false => (Buckets::Exponential(all), None),
        }
    }

    /// A log-linear histogram's buckets as exponential ones; `None` for an explicit histogram.
    fn converted(
        &self,
        view: HistogramView<'_>,
        divisor: f64,
        known: &mut KnownIndexes,
    ) -> Option<ExponentialData> {
        let mut within = |max_size, most: Scale| {
            let buckets = view.0.to_exponential(most, divisor, known)?;
            let limits = Exponential { max_size, max_scale: buckets.scale, zero_bits: 0 };
            Some(ExponentialData::fitted(limits, buckets))
        };
        // If both limits cannot be kept, exceed `max_size` rather than go below the lowest scale.
        let fitting =
            within(self.max_size, Scale::MAX).filter(|it| it.scale >= *self.scales.start());
        fitting.or_else(|| within(Exponential::LARGEST_SIZE, *self.scales.start()))
    }

    fn explicit_bounds(&self, metric: &Metric, conversion: Conversion) -> Vec<f64> {
        let mut bounds = default_bounds(&metric.descriptor).into_owned();
        if let Some(further) =
            Conversion::between(metric.descriptor.conversion.unit, conversion.unit)
        {
            for bound in &mut bounds {
                *bound = shifted(*bound, further.divisor);
            }
        }
        self.bounds.of(metric).map_or(bounds, Vec::from)
    }

    fn too_coarse(&self, metric: &Metric) -> Error {
        let message = format!(
            "a series has a scale below {}, for which a receiver may refuse the whole request, so \
             the metric is sent with explicit buckets from now on. Raise its `max_size` or `max_scale`, set a \
             zero threshold, or widen the exporter's `scale_range`",
            self.scales.start().get()
        );
        Error::warning(metric.name(), WarningKind::ScaleTooLow, message)
    }

    pub(super) fn warnings(&self, report: &Report) -> Vec<Error> {
        self.bounds.warnings(report, |metric| metric.descriptor.otlp_conversion().divisor)
    }
}
