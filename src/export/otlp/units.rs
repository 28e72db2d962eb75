//! The unit in which a metric goes out, and its UCUM code.

use crate::export::buckets::default_bounds;
use crate::layout::Exponential;
use crate::registry::names::Descriptor;
use crate::{ExponentialSnapshot, HistogramView, Unit};
use std::borrow::Cow;

/// OTLP names go out as they were registered, so a time goes out in the unit that its name gives.
pub(super) struct Measure<'a> {
    descriptor: &'a Descriptor,
    unit: Option<Unit>,
    /// What recorded values are divided by.
    pub(super) divisor: f64,
}

impl<'a> Measure<'a> {
    pub(super) fn of(descriptor: &'a Descriptor) -> Self {
        let named = descriptor.unit.and_then(|recorded| {
            let named = named_unit(&descriptor.name, recorded)?;
            Some((Some(named), recorded.per_second()? / named.per_second()?))
        });
        let (unit, divisor) = named.unwrap_or_else(|| descriptor.exported_unit());
        Self { descriptor, unit, divisor }
    }

    pub(super) fn ucum(&self) -> String {
        self.unit.map(|unit| ucum(unit.name())).unwrap_or_default()
    }

    pub(super) fn default_bounds(&self) -> Vec<f64> {
        let bounds = default_bounds(&self.descriptor.for_bounds());
        let per_second = |unit: Option<Unit>| unit?.per_second();
        match per_second(self.descriptor.exported_unit().0).zip(per_second(self.unit)) {
            // By way of whole nanoseconds, so that the results are round numbers.
            Some((from, to)) if from != to => {
                bounds.iter().map(|bound| (bound * (1e9 / from)).round() / (1e9 / to)).collect()
            }
            _ => bounds,
        }
    }

    /// The exponential buckets in this unit; `None` for an explicit histogram.
    pub(super) fn exponential<'v>(
        &self,
        view: HistogramView<'v>,
        limits: &Exponential,
    ) -> Option<Cow<'v, ExponentialSnapshot>> {
        let Some(snapshot) = view.as_exponential() else {
            let (finest, middles) = view.middles(self.divisor)?;
            let limits = Exponential { max_scale: finest, ..*limits };
            let stats = view.0.totals().divided(self.divisor);
            return Some(Cow::Owned(ExponentialSnapshot::from_points(limits, stats, middles)));
        };
        if self.divisor == 1.0 {
            return Some(Cow::Borrowed(snapshot));
        }
        // Its name gives another unit than its own. All buckets move by the nearest whole step.
        let mut moved = snapshot.clone();
        moved.data.limits.zero_bits = (snapshot.zero_threshold() / self.divisor).to_bits();
        let steps = (self.divisor.log2() * f64::from(moved.scale()).exp2()).round() as i32;
        for side in &mut moved.data.sides {
            *side = crate::ExponentialBuckets::new(
                side.in_use().map(|(index, count)| (index - steps, count)),
            );
        }
        Some(Cow::Owned(moved))
    }
}

/// The unit of time that a name gives: its last word, or else any that agrees with `recorded`.
fn named_unit(name: &str, recorded: Unit) -> Option<Unit> {
    let mut spaced = String::new();
    for c in name.chars() {
        if c.is_ascii_uppercase() && spaced.ends_with(|last: char| last.is_ascii_lowercase()) {
            spaced.push('_');
        }
        spaced.push(c);
    }
    let spaced = spaced.to_ascii_lowercase();
    let words: Vec<_> =
        spaced.split(['_', '.', '-', '/']).filter(|word| !word.is_empty()).collect();
    let words = words.strip_suffix(&["total"]).unwrap_or(&words);
    let unit_at = |at: usize| {
        let before = at.checked_sub(1).map(|before| words[before]);
        // A rate, or a window as in `last_60_seconds`.
        let other_use = before.is_some_and(|word| {
            matches!(word, "per" | "last") || word.bytes().all(|byte| byte.is_ascii_digit())
        });
        let unit = match words[at] {
            "nanoseconds" | "nanos" | "nsec" => Unit::Nanoseconds,
            "microseconds" | "micros" | "usec" => Unit::Microseconds,
            "milliseconds" | "millis" | "msec" => Unit::Milliseconds,
            "seconds" | "secs" | "sec" => Unit::Seconds,
            // The shortest forms may as well be a prefix, a namespace or a country.
            _ if before.is_none() => return None,
            "ms" => Unit::Milliseconds,
            "ns" if recorded == Unit::Nanoseconds => recorded,
            "us" if recorded == Unit::Microseconds => recorded,
            _ => return None,
        };
        (!other_use || unit == recorded).then_some(unit)
    };
    let last = words.len().checked_sub(1)?;
    unit_at(last).or_else(|| (0..last).filter_map(unit_at).find(|&unit| unit == recorded))
}

/// Words, and their codes.
const CODES: [(&str, &str); 37] = [
    ("nanoseconds", "ns"),
    ("microseconds", "us"),
    ("milliseconds", "ms"),
    ("seconds", "s"),
    ("minutes", "min"),
    ("hours", "h"),
    ("days", "d"),
    ("weeks", "wk"),
    ("bytes", "By"),
    ("kilobytes", "kBy"),
    ("megabytes", "MBy"),
    ("gigabytes", "GBy"),
    ("terabytes", "TBy"),
    ("kibibytes", "KiBy"),
    ("mebibytes", "MiBy"),
    ("gibibytes", "GiBy"),
    ("tebibytes", "TiBy"),
    ("bits", "bit"),
    ("kilobits", "kbit"),
    ("megabits", "Mbit"),
    ("gigabits", "Gbit"),
    ("terabits", "Tbit"),
    ("ratio", "1"),
    ("percent", "%"),
    ("celsius", "Cel"),
    ("fahrenheit", "[degF]"),
    ("kelvins", "K"),
    ("meters", "m"),
    ("metres", "m"),
    ("grams", "g"),
    ("kilograms", "kg"),
    ("volts", "V"),
    ("amperes", "A"),
    ("joules", "J"),
    ("watts", "W"),
    ("hertz", "Hz"),
    ("pascals", "Pa"),
];

/// What is no unit of measure is a thing that is counted, which UCUM puts in braces.
fn ucum(name: &str) -> String {
    if let Some((amount, per)) = name.split_once("_per_") {
        return format!("{}/{}", ucum(amount), ucum(per));
    }
    let is_it = |&&(word, code): &&(&str, &str)| {
        name == word || name == code || word.strip_suffix('s') == Some(name)
    };
    match CODES.iter().find(is_it) {
        Some((_, code)) => (*code).to_owned(),
        None if name.starts_with('{') => name.to_owned(),
        None => format!("{{{name}}}"),
    }
}
