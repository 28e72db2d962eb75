//! What recorded values are measured in.

use crate::error::Error;

/// The unit of a metric's recorded values.
///
/// Reports keep values as they were recorded. Exporters convert times to seconds and add the unit
/// to a Prometheus name. Only an [`ExponentialHistogram`](crate::ExponentialHistogram) keeps its
/// own unit of time, as dividing would move its buckets.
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
    /// Another unit, such as `"celsius"`: up to 63 lower-case letters, digits and underscores.
    /// In braces, as `"{request}"`, it is a thing that is counted, and no part of a Prometheus name.
    Custom(&'static str),
}

impl Unit {
    /// The unit's word, as it ends a Prometheus name.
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

    /// The unit of time that the last word of a metric's name speaks of.
    pub(crate) fn ending(name: &str) -> Option<Self> {
        match name.rsplit(|c: char| !c.is_ascii_alphanumeric()).next()? {
            "nanoseconds" | "nanos" | "ns" => Some(Self::Nanoseconds),
            "microseconds" | "micros" | "us" => Some(Self::Microseconds),
            "milliseconds" | "millis" | "ms" => Some(Self::Milliseconds),
            "seconds" | "secs" => Some(Self::Seconds),
            _ => None,
        }
    }

    pub(super) fn check(self) -> Result<(), Error> {
        let allowed = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_';
        let name = self.name();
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
