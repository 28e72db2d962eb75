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
    /// Whether the server answers a request for any path with a scrape.
    pub(crate) serves_any_path: bool,
    pub(crate) facade: FacadeRules,
}

/// The conventions for metrics that come from the `metrics` facade. Each is something that
/// `metrics-exporter-prometheus` does, and that no other metric of a registry does.
#[derive(Debug, PartialEq)]
#[cfg_attr(
    not(all(feature = "prometheus", feature = "metrics")),
    allow(dead_code, reason = "exporters use the rest")
)]
pub(crate) struct FacadeRules {
    /// Whether names and labels are sanitised as in `metrics-exporter-prometheus`, where a separator or a leading
    /// digit becomes `_`, and a backslash may be read as an escape.
    pub(crate) legacy_cleaning: bool,
    /// Whether a histogram is a summary if its name matches none of the recorder's patterns.
    pub(crate) summaries_by_default: bool,
    /// Whether values are exported as they were recorded, whatever their unit.
    pub(super) skips_conversion: bool,
    /// Whether a suffix is left out if the name already ends in it: `retry_count`, not
    /// `retry_count_count`.
    pub(super) omits_repeated_suffix: bool,
    /// Whether metrics of different types may have the same name.
    pub(super) types_share_names: bool,
    /// Whether a summary's quantile is at a rank that is rounded down, rather than up.
    pub(crate) rounds_ranks_down: bool,
}

impl FacadeRules {
    pub(super) const NONE: Self = Self::all(false);

    const fn all(on: bool) -> Self {
        Self {
            legacy_cleaning: on,
            summaries_by_default: on,
            skips_conversion: on,
            omits_repeated_suffix: on,
            types_share_names: on,
            rounds_ranks_down: on,
        }
    }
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
        serves_any_path: false,
        facade: FacadeRules::NONE,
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
        serves_any_path: true,
        facade: FacadeRules::all(true),
    };
}
