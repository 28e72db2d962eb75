//! The quantiles of a summary, as they are exported.

use crate::SummarySnapshot;
use crate::registry::names::Descriptor;

/// Each target's quantile, and its value in the exported unit.
pub(super) fn quantiles(
    summary: &SummarySnapshot,
    descriptor: &Descriptor,
) -> impl Iterator<Item = (f64, f64)> {
    let (divisor, count) = (descriptor.exported_unit().1, summary.window_count() as f64);
    let none = if descriptor.scope.verbatim { 0.0 } else { f64::NAN };
    summary.targets().iter().map(move |&(q, _)| {
        // `metrics-exporter-prometheus` rounds ranks down, which shows when samples are few.
        let rounds_down = descriptor.is_verbatim_facade() && q > 0.0 && q < 1.0;
        let asked = if rounds_down { ((q * (count - 1.0)).floor() + 0.5) / count } else { q };
        (q, summary.quantile(asked).map_or(none, |value| value / divisor))
    })
}
