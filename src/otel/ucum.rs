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
pub(crate) fn ucum(name: &str) -> String {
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

/// A UCUM code as the words of a Prometheus name. What is in braces is left out, and so is `1`. A code
/// that is not known stays as it is.
pub(crate) fn in_words(code: &str) -> String {
    let code: String = code.split('{').enumerate().map(outside_braces).collect();
    let word = |code: &str| match CODES.iter().find(|(_, known)| *known == code.trim()) {
        Some((_, "1")) => String::new(),
        Some((word, _)) => (*word).to_owned(),
        None => code.to_owned(),
    };
    let Some((amount, per)) = code.split_once('/') else { return word(&code) };
    // After a slash, these are lengths of time, and in the singular.
    let per = match per {
        "m" => "minute".to_owned(),
        "w" => "week".to_owned(),
        "mo" => "month".to_owned(),
        "y" => "year".to_owned(),
        "s" | "ms" | "us" | "ns" | "min" | "h" | "d" | "wk" => {
            word(per).trim_end_matches('s').into()
        }
        _ => word(per),
    };
    if per.is_empty() { word(amount) } else { format!("{}_per_{per}", word(amount)) }
}

/// Takes a piece of text that was split at each `{`, with its position.
fn outside_braces((at, piece): (usize, &str)) -> &str {
    if at == 0 { piece } else { piece.split_once('}').map_or("", |(_, rest)| rest) }
}
