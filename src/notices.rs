//! The kinds of warning, and a set of them.

use std::sync::atomic::{AtomicU32, Ordering};

/// The cause of an [`Error::Warning`](crate::Error::Warning). Match on this rather than on the
/// message, whose wording can change.
///
/// ```
/// use shardmeter::{Counter, Error, Family, Registry, Temporality, WarningKind};
///
/// let registry = Registry::new();
/// let jobs = registry.register("jobs", "Jobs done.", Family::new(["id"], Counter::new).with_limit(1))?;
/// jobs.get(["first"]).inc();
/// jobs.get(["second"]).inc();
///
/// let report = registry.collector(Temporality::Cumulative).collect();
/// assert!(matches!(report.warnings(), [Error::Warning { kind: WarningKind::SeriesLimit, .. }]));
/// # Ok::<(), Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum WarningKind {
    /// A family has reached its series limit, so new label values share the overflow series.
    SeriesLimit,
    /// A label value is longer than 1,024 bytes, so its samples are in the overflow series.
    LongLabelValue,
    /// A histogram or summary has rejected samples, usually because they were NaN or infinite.
    RejectedSamples,
    /// A float counter has rejected amounts that were negative, NaN or infinite.
    RejectedAmounts,
    /// A metric's name gives one unit of time, but its values are exported in another.
    MisleadingName,
    /// Durations were recorded while the metric had no unit of time, and the default does not fit.
    UnitlessDurations,
    /// Rounding a duration to a whole number of the metric's unit changed it by more than 10%.
    RoundedDurations,
    /// Samples reached the `MAX` of a [`BoundedHistogram`](crate::BoundedHistogram).
    AboveRange,
    /// Samples were below the `MIN` of a [`BoundedHistogram`](crate::BoundedHistogram).
    BelowRange,
    /// A sample close to zero has widened all the buckets of an exponential histogram.
    NearZeroSample,
    /// An exponential histogram has a scale below -4, which Prometheus does not accept.
    ScaleTooLow,
    /// An exemplar was dropped because its labels are not allowed. Its sample was recorded.
    InvalidExemplar,
    /// The operating system does not provide this process metric.
    Unavailable,
    /// Two metrics, or two labels of the `metrics` facade, would be exported under the same name.
    NameCollision,
    /// A setting names a metric, or gives a pattern, that matches no metric so far.
    UnmatchedName,
    /// Some or all of the bucket bounds that were set for a histogram cannot be used.
    UnusedBounds,
    /// A histogram's bucket bounds or thresholds seem to be in another unit than its samples.
    BoundsInWrongUnit,
    /// The `metrics` facade's `absolute` was called on a counter in the overflow series.
    AbsoluteInOverflow,
    /// A metric from another library's registry cannot be exported, or an interval log cannot hold a metric.
    UnsupportedMetric,
    /// The OTLP exporter sent delta points again after an attempt that may have arrived.
    ResentDeltas,
    /// A point that goes out over OTLP has a label `instance` or `job`, which Prometheus overwrites.
    ReservedLabel,
    /// An OpenMetrics scrape left out a sum that is NaN or can fall, because that format forbids it.
    SumLeftOut,
    /// The recorder was installed only for `metrics` 0.25, although the feature `metrics-0-24` is on.
    OlderFacade,
    /// A scrape through `prometheus-client` has a histogram's sum, although OpenMetrics forbids that one.
    ForbiddenSum,
    /// An exporter from another crate has a problem that none of the other kinds describes.
    Other,
}

/// What has happened to an instrument that a report may have to warn about.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Notices(u32);

impl Notices {
    /// The set that contains `kind` if it has `happened`, and otherwise the empty set.
    pub(crate) fn of(kind: WarningKind, happened: bool) -> Self {
        Self(u32::from(happened) << kind as u32)
    }

    pub(crate) fn has(self, kind: WarningKind) -> bool {
        self.0 & Self::of(kind, true).0 != 0
    }

    pub(crate) fn and(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// Notices that any thread can add to. They publish no other memory.
#[derive(Default)]
pub(crate) struct SharedNotices(AtomicU32);

impl SharedNotices {
    pub(crate) fn get(&self) -> Notices {
        Notices(self.0.load(Ordering::Relaxed))
    }

    /// It checks first, so that the shared cache line is written only once for each kind.
    pub(crate) fn add(&self, more: Notices) {
        if more.0 & !self.get().0 != 0 {
            self.0.fetch_or(more.0, Ordering::Relaxed);
        }
    }

    pub(crate) fn clear(&self) {
        self.0.store(0, Ordering::Relaxed);
    }
}
