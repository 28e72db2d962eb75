//! The unit in which a metric goes out, and its UCUM code.

use crate::export::bounds::default_bounds;
use crate::export::buckets::shifted;
use crate::layout::Exponential;
use crate::registry::Descriptor;
use crate::registry::unit::Conversion;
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
        let Conversion { unit, divisor } =
            descriptor.conversion.or_as_named(&descriptor.name, descriptor.unit);
        Self { descriptor, unit, divisor }
    }

    pub(super) fn ucum(&self) -> String {
        self.unit.map(|unit| ucum(unit.name())).unwrap_or_default()
    }

    pub(super) fn default_bounds(&self) -> Vec<f64> {
        let mut bounds = default_bounds(self.descriptor);
        if let Some(further) = Conversion::between(self.descriptor.conversion.unit, self.unit) {
            bounds.iter_mut().for_each(|bound| *bound = shifted(*bound, further.divisor));
        }
        bounds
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
