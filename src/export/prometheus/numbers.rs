//! Numbers in the text formats. The usual ones are written as integers, which is several times faster than
//! the standard library's formatting, and gives the same text.

use std::fmt::Write;
use std::time::Duration;

#[inline]
pub(super) fn push_integer(out: &mut String, value: impl itoa::Integer) {
    out.push_str(itoa::Buffer::new().format(value));
}

/// With `canonical`, it uses OpenMetrics's canonical form, which every Prometheus version leaves unchanged.
/// Otherwise it uses Rust's form.
pub(super) fn push_float(out: &mut String, value: f64, canonical: bool) {
    const BILLION: u64 = 1_000_000_000;
    // No two decimals of up to 15 digits are the same float. So if this one is the value, it is also the
    // shortest that is.
    let size = value.abs();
    let billionths = (size * 1e9 + 0.5) as i64;
    if !(size == 0.0 || (1e-4..1e6).contains(&size)) || billionths as f64 / 1e9 != size {
        return push_any_float(out, value, canonical);
    }
    if value.is_sign_negative() {
        out.push('-');
    }
    push_integer(out, (billionths as u64 / BILLION) as u32);
    match billionths as u64 % BILLION {
        0 if canonical => out.push_str(".0"),
        0 => {}
        fraction => {
            // The added digit keeps the leading zeros.
            let mut digits = itoa::Buffer::new();
            out.push('.');
            out.push_str(digits.format((BILLION + fraction) as u32)[1..].trim_end_matches('0'));
        }
    }
}

fn push_any_float(out: &mut String, value: f64, canonical: bool) {
    // Writing to a `String` cannot fail.
    let _ = match value.abs() {
        ..f64::INFINITY if !canonical => write!(out, "{value}"),
        0.0 | 1e-4..1e6 => write!(out, "{value:?}"),
        f64::INFINITY => out.write_str(if value > 0.0 { "+Inf" } else { "-Inf" }),
        ..f64::INFINITY => {
            // Rust's exponent lacks a plus sign and a second digit.
            let _ = write!(out, "{value:e}");
            let exponent = out.rfind('e').map_or(out.len(), |at| at + 1);
            if !out[exponent..].starts_with('-') {
                out.insert(exponent, '+');
            }
            if out.len() == exponent + 2 {
                out.insert(exponent + 1, '0');
            }
            Ok(())
        }
        _ => out.write_str("NaN"),
    };
}

/// Appends the float nearest to `time`, rounded to three decimals.
pub(super) fn push_seconds(out: &mut String, time: Duration) {
    // Until the year 2106, that float is within a microsecond. So it rounds as the time itself does, unless
    // that is near a tie.
    let nanos = time.subsec_nanos() + 500_000;
    if time.as_secs() > u32::MAX.into() || !(1_000..999_000).contains(&(nanos % 1_000_000)) {
        let _ = write!(out, "{:.3}", time.as_secs_f64());
        return;
    }
    let millis = nanos / 1_000_000;
    push_integer(out, time.as_secs() + u64::from(millis / 1_000));
    out.push('.');
    for digit in [millis / 100, millis / 10, millis] {
        out.push(char::from(b'0' + (digit % 10) as u8));
    }
}

#[cfg(test)]
mod tests {
    use super::{Duration, push_float, push_seconds};

    fn text(push: impl FnOnce(&mut String)) -> String {
        let mut out = String::from("e0 ");
        push(&mut out);
        out.split_off(3)
    }

    #[test]
    fn floats_have_the_standard_librarys_digits() {
        let mut rng = fastrand::Rng::with_seed(1);
        let edges = [0.0, 1e-4, 1e-9, 1e6, 999_999.999_999_999, 1e21, 5e-324, f64::MAX];
        let mut random = || match rng.bool() {
            true => (rng.u64(..) >> rng.u32(..64)) as f64 / 10f64.powi(rng.i32(0..14)),
            false => f64::from_bits(rng.u64(..f64::MAX.to_bits())),
        };
        let sizes = edges.into_iter().chain((0..30_000).map(|_| random()));
        for value in sizes.flat_map(|size| [size, -size, size.next_down()]) {
            assert_eq!(text(|out| push_float(out, value, false)), format!("{value}"));
            let canonical = match format!("{value:e}").split_once('e') {
                Some((digits, exponent))
                    if !(value == 0.0 || (1e-4..1e6).contains(&value.abs())) =>
                {
                    format!("{digits}e{:+03}", exponent.parse::<i32>().unwrap())
                }
                _ => format!("{value:?}"),
            };
            assert_eq!(text(|out| push_float(out, value, true)), canonical);
        }
    }

    #[test]
    fn times_round_as_the_standard_library_does() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..30_000 {
            // Half of them are within two microseconds of a tie.
            let near_a_tie = rng.u32(..1_000) * 1_000_000 + 498_000 + rng.u32(..4_000);
            let nanos = [rng.u32(..1_000_000_000), near_a_tie][rng.usize(..2)];
            let time = Duration::new(rng.u64(..) >> rng.u32(20..64), nanos);
            assert_eq!(text(|out| push_seconds(out, time)), format!("{:.3}", time.as_secs_f64()));
        }
    }
}
