//! Every way in which a verbatim registry differs from a default one.

use crate::family::{DEFAULT_LIMIT, LONGEST_VALUE};
use std::time::Duration;

/// The conventions that a registry follows. Code asks for the one property that it needs, and never
/// whether the registry is verbatim.
#[derive(Debug, PartialEq)]
#[cfg_attr(
    not(all(feature = "prometheus-server", feature = "metrics")),
    allow(dead_code, reason = "exporters use the rest")
)]
pub(crate) struct Dialect {
    pub(crate) naming: Naming,
    /// The most bytes in a help text, and in the value of a constant label.
    pub(super) longest_help: usize,
    pub(super) longest_constant: usize,
    /// Whether a label may have the name of a constant label, which it then replaces.
    pub(super) labels_override: bool,
    /// The series limit of a family whose user has set none.
    pub(crate) series_limit: usize,
    /// Whether a handle keeps a removed series in reports.
    pub(super) handles_keep_series: bool,
    /// Whether scrapes write `le="1.0"`, as OpenMetrics does, rather than `le="1"`.
    pub(crate) canonical_floats: bool,
    /// Whether scrapes offer OpenMetrics and creation times.
    pub(crate) open_metrics: bool,
    /// Whether a summary without samples has quantiles of 0, rather than NaN.
    pub(crate) empty_quantile_is_zero: bool,
    /// How long an endpoint repeats the last value of a series that has ended.
    pub(crate) last_values: Duration,
    /// Whether the `metrics` recorder and the server behave as `metrics-exporter-prometheus` does.
    pub(crate) like_metrics_exporter: bool,
}

/// Which names a registry accepts, and what it exports them as.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Naming {
    /// Names must suit both Prometheus and OpenTelemetry. Prometheus names get a unit and `_total`,
    /// and times are converted to seconds.
    Conventional,
    /// Any name that Prometheus accepts is exported unchanged. A time is converted only to the unit
    /// that its name gives.
    Literal,
}

impl Dialect {
    pub(super) const DEFAULT: Self = Self {
        naming: Naming::Conventional,
        longest_help: 4096,
        longest_constant: LONGEST_VALUE,
        labels_override: false,
        series_limit: DEFAULT_LIMIT,
        handles_keep_series: true,
        canonical_floats: true,
        open_metrics: true,
        empty_quantile_is_zero: false,
        // Twice Prometheus's default scrape interval.
        last_values: Duration::from_secs(120),
        like_metrics_exporter: false,
    };

    /// The conventions of `prometheus` and `metrics-exporter-prometheus`.
    pub(super) const VERBATIM: Self = Self {
        naming: Naming::Literal,
        longest_help: usize::MAX,
        longest_constant: usize::MAX,
        labels_override: true,
        series_limit: usize::MAX,
        handles_keep_series: false,
        canonical_floats: false,
        open_metrics: false,
        empty_quantile_is_zero: true,
        last_values: Duration::ZERO,
        like_metrics_exporter: true,
    };
}
