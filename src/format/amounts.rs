//! Numbers as people read them.

use crate::registry::Unit;
use crate::snapshot::Rounded;

/// With commas between thousands.
pub(super) fn grouped(count: u64) -> String {
    match count {
        ..1000 => count.to_string(),
        _ => format!("{},{:03}", grouped(count / 1000), count % 1000),
    }
}

pub(super) fn amount(value: f64, unit: Option<Unit>) -> String {
    const TIMES: &[(f64, &str)] = &[(1e-9, "ns"), (1e-6, "µs"), (1e-3, "ms"), (1.0, "s")];
    const SIZES: &[(f64, &str)] =
        &[(1.0, "B"), (1024.0, "KiB"), (1_048_576.0, "MiB"), (1_073_741_824.0, "GiB")];
    let (value, steps) = match (unit, unit.and_then(Unit::per_second)) {
        (_, Some(per_second)) => (value / per_second, TIMES),
        (Some(Unit::Bytes), _) => (value, SIZES),
        (Some(Unit::Custom(name)), _) => return format!("{} {name}", number(value)),
        _ => return number(value),
    };
    let (size, symbol) = steps.iter().rfind(|step| value.abs() >= step.0).unwrap_or(&steps[0]);
    let scaled = value / size;
    let precision = match scaled.abs() {
        ..10.0 => 100.0,
        ..100.0 => 10.0,
        _ => 1.0,
    };
    format!("{} {symbol}", number((scaled * precision).round() / precision))
}

fn number(value: f64) -> String {
    match value.abs() {
        magnitude @ 1e3..1e15 => {
            format!("{}{}", if value < 0.0 { "-" } else { "" }, grouped(magnitude.round() as u64))
        }
        _ => Rounded(value).to_string(),
    }
}
