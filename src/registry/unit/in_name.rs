//! Finding a unit of time in a metric's name.

use super::Unit;

impl Unit {
    /// The unit of time that `name` clearly gives, so that values can be converted to it.
    pub(super) fn given_by(name: &str, recorded: Self) -> Option<Self> {
        find(name, recorded).filter(|found| found.is_clear).map(|found| found.unit)
    }

    /// The unit of time that `name` may give. Such a guess is enough for a warning, but not for converting values.
    pub(crate) fn suggested_by(name: &str, recorded: Self) -> Option<Self> {
        find(name, recorded).map(|found| found.unit)
    }
}

struct NamedUnit {
    unit: Unit,
    is_clear: bool,
}

/// Finds the unit in the last word of `name`. If that word is not a clear unit, an earlier word
/// that agrees with `recorded` is preferred.
fn find(name: &str, recorded: Unit) -> Option<NamedUnit> {
    let spaced = in_snake_case(name);
    let words = spaced.split(|c: char| !c.is_ascii_alphanumeric());
    let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
    let words = words.strip_suffix(&["total"]).unwrap_or(&words);
    let unit_at = |at: usize| {
        let unit = match words[at] {
            "nanoseconds" | "nanos" | "nsec" | "ns" => Unit::Nanoseconds,
            "microseconds" | "micros" | "usec" | "us" => Unit::Microseconds,
            "milliseconds" | "millis" | "msec" | "ms" => Unit::Milliseconds,
            "seconds" | "secs" | "sec" => Unit::Seconds,
            _ => return None,
        };
        let before = at.checked_sub(1).map(|before| words[before]);
        let is_number = |word: &str| word.bytes().all(|byte| byte.is_ascii_digit());
        let after_number = before.is_some_and(is_number);
        // After `per` the word is part of a rate, and after `last` it is part of a window, as in `last_60_seconds`.
        let lead = words[..at].iter().rfind(|word| !is_number(word));
        let has_other_use = matches!(lead, Some(&("per" | "last")));
        let is_clear = match words[at] {
            // The shortest forms may also be a prefix, a namespace or a country.
            "ms" | "ns" | "us" if before.is_none() => false,
            "ns" | "us" => unit == recorded,
            // `stage_1_seconds` gives a unit, but `load_60_seconds` gives a window.
            _ => unit == recorded || !after_number,
        };
        (!has_other_use || unit == recorded).then_some(NamedUnit { unit, is_clear })
    };
    let last = words.len().checked_sub(1)?;
    let agreeing = (0..last).filter_map(unit_at).find(|it| it.is_clear && it.unit == recorded);
    match unit_at(last) {
        Some(found) if found.is_clear => Some(found),
        doubtful => agreeing.or(doubtful),
    }
}

fn in_snake_case(name: &str) -> String {
    let mut spaced = String::new();
    for c in name.chars() {
        if c.is_ascii_uppercase() && spaced.ends_with(|last: char| last.is_ascii_lowercase()) {
            spaced.push('_');
        }
        spaced.push(c);
    }
    spaced.to_ascii_lowercase()
}
