//! Units as UCUM codes, which is how OTLP spells them.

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

/// The UCUM code for a unit. Anything that is not a known unit is taken to be a thing that is
/// counted, which UCUM puts in braces.
pub(super) fn ucum(name: &str) -> String {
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
