//! Units, and every rule about them: which unit a name gives, and what a metric is converted to.

mod conversion;
mod in_name;

pub(crate) use conversion::Conversion;

use crate::error::Error;
use std::fmt;

/// The unit of a metric's recorded values. `Display` writes its [`name`](Self::name).
///
/// A [`Report`](crate::Report) keeps values in the unit that they were recorded in. Exporters
/// convert times as follows:
///
/// | Exported to | A time is converted to |
/// |---|---|
/// | Prometheus | Seconds. The unit is added to the name |
/// | Prometheus, from a [verbatim](crate::RegistryBuilder::verbatim) registry | The unit that the name gives, such as seconds for `read_seconds`. If it gives none, nothing is converted |
/// | OTLP | The unit that the name gives, such as milliseconds for `wait_ms`. If it gives none, the same as for Prometheus |
///
/// Prometheus gets an [`ExponentialHistogram`](crate::ExponentialHistogram) in its recorded unit,
/// because dividing the values would move the bucket boundaries.
///
/// ```
/// use shardmeter::{Histogram, Registry, Unit};
///
/// // Exported as `latency_seconds`.
/// Registry::new().register_with_unit("latency", "Time to answer.", Unit::Nanoseconds, Histogram::new())?;
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Unit {
    /// Billionths of a second: the best unit of time for `u64` values.
    Nanoseconds,
    /// Millionths of a second.
    Microseconds,
    /// Thousandths of a second.
    Milliseconds,
    /// The best unit of time for `f64` values.
    Seconds,
    /// Bytes.
    Bytes,
    /// A share, where 1 is the whole.
    Ratio,
    /// Another unit, such as `"celsius"`. It can have up to 63 lower-case letters, digits and
    /// underscores. Put it in braces, as in `"{request}"`, for a thing that is counted. It is then
    /// not added to the Prometheus name.
    Custom(&'static str),
}

impl Unit {
    /// The units with a variant of their own, to which another library's name for a unit can be converted.
    #[cfg(any(feature = "_recorders", feature = "serde"))]
    const WITH_VARIANTS: [Self; 5] =
        [Self::Nanoseconds, Self::Microseconds, Self::Milliseconds, Self::Seconds, Self::Bytes];

    /// Returns the unit's name, as it appears at the end of a Prometheus name.
    pub fn name(self) -> &'static str {
        match self {
            Self::Nanoseconds => "nanoseconds",
            Self::Microseconds => "microseconds",
            Self::Milliseconds => "milliseconds",
            Self::Seconds => "seconds",
            Self::Bytes => "bytes",
            Self::Ratio => "ratio",
            Self::Custom(name) => name,
        }
    }

    /// Whether the unit only names the thing that is counted, as `{request}` does.
    pub(crate) fn is_annotation(self) -> bool {
        self.name().starts_with('{')
    }

    /// How many of this unit make a second, if it is a time.
    pub(crate) fn per_second(self) -> Option<f64> {
        self.nanos().map(|nanos| 1e9 / nanos as f64)
    }

    /// How many nanoseconds make this unit, if it is a time.
    pub(super) fn nanos(self) -> Option<u64> {
        match self {
            Self::Nanoseconds => Some(1),
            Self::Microseconds => Some(1_000),
            Self::Milliseconds => Some(1_000_000),
            Self::Seconds => Some(1_000_000_000),
            Self::Bytes | Self::Ratio | Self::Custom(_) => None,
        }
    }

    /// The unit with this [`name`](Self::name).
    #[cfg(feature = "metrics")]
    pub(crate) fn from_name(name: &'static str) -> Self {
        Self::WITH_VARIANTS
            .into_iter()
            .find(|unit| unit.name() == name)
            .unwrap_or(Self::Custom(name))
    }

    /// The unit with this UCUM code, if it has a variant of its own.
    #[cfg(any(feature = "_opentelemetry", feature = "serde"))]
    pub(crate) fn from_ucum(code: &str) -> Option<Self> {
        Self::WITH_VARIANTS.into_iter().find(|unit| crate::otel::ucum::ucum(unit.name()) == code)
    }

    /// Checks the name of a custom unit.
    pub(crate) fn check_name(name: &str) -> Result<(), Error> {
        let allowed = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_';
        let word = name.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')).unwrap_or(name);
        if (1..=63).contains(&word.len()) && word.chars().all(allowed) {
            Ok(())
        } else {
            Err(Error::invalid(
                "unit",
                name,
                "1 to 63 lower-case letters, digits or underscores, in braces or not",
            ))
        }
    }
}

impl fmt::Display for Unit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
