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

/// A value in a fitting multiple of its unit. Times and sizes have three significant digits.
pub(super) fn amount(value: f64, unit: Option<Unit>) -> String {
    finer_amount(value, unit, 0)
}

/// Like [`amount`], with this many `more_digits`.
pub(super) fn finer_amount(value: f64, unit: Option<Unit>, more_digits: usize) -> String {
    const TIMES: &[(f64, &str)] = &[(1e-9, "ns"), (1e-6, "µs"), (1e-3, "ms"), (1.0, "s")];
    const SIZES: &[(f64, &str)] =
        &[(1.0, "B"), (1024.0, "KiB"), (1_048_576.0, "MiB"), (1_073_741_824.0, "GiB")];
    let (value, steps) = match (unit, unit.and_then(Unit::per_second)) {
        (_, Some(per_second)) => (value / per_second, TIMES),
        (Some(Unit::Bytes), _) => (value, SIZES),
        (Some(unit @ Unit::Custom(name)), _) if !unit.is_annotation() => {
            return format!("{} {name}", number(value, more_digits));
        }
        _ => return number(value, more_digits),
    };
    let (size, symbol) = steps.iter().rfind(|step| value.abs() >= step.0).unwrap_or(&steps[0]);
    format!("{} {symbol}", number(to_three_digits(value / size, more_digits), more_digits))
}

/// An amount for each second.
pub(super) fn rate(per_second: f64, unit: Option<Unit>) -> String {
    // A slow rate keeps its digits, so that it does not look like zero.
    let rounded = match per_second {
        ..1.0 => format!("{per_second:.2e}").parse().unwrap_or(per_second),
        _ => to_three_digits(per_second, 0),
    };
    format!("{}/s", amount(rounded, unit))
}

/// Rounds to at most two decimals, and to a whole number from 100 on.
fn to_three_digits(value: f64, more_digits: usize) -> f64 {
    let decimals = match value.abs() {
        ..10.0 => 2,
        ..100.0 => 1,
        ..1e15 => 0,
        _ => return value,
    };
    let precision = 10f64.powi(decimals + more_digits as i32);
    (value * precision).round() / precision
}

fn number(value: f64, more_digits: usize) -> String {
    let magnitude = value.abs();
    if !(1e3..1e15).contains(&magnitude) {
        return format!("{:.*}", 6 + more_digits, Rounded(value));
    }
    let sign = if value < 0.0 { "-" } else { "" };
    let precision = 10f64.powi(more_digits as i32);
    let magnitude = (magnitude * precision).round() / precision;
    let decimals = format!("{:.more_digits$}", magnitude.fract());
    let decimals = decimals[1..].trim_end_matches('0').trim_end_matches('.');
    format!("{sign}{}{decimals}", grouped(magnitude as u64))
}
