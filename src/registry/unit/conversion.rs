//! From the unit that a metric records in to the unit that it is exported in.

use super::Unit;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Conversion {
    /// The exported unit.
    pub(crate) unit: Option<Unit>,
    /// What recorded values are divided by. It is a power of ten.
    pub(crate) divisor: f64,
}

impl Conversion {
    pub(crate) fn none(unit: Option<Unit>) -> Self {
        Self { unit, divisor: 1.0 }
    }

    /// `None` unless both units are times.
    pub(crate) fn between(from: Option<Unit>, to: Option<Unit>) -> Option<Self> {
        Some(Self { unit: to, divisor: from?.per_second()? / to?.per_second()? })
    }

    /// Converts a time to seconds, and leaves any other unit alone.
    pub(crate) fn to_seconds(recorded: Option<Unit>) -> Self {
        Self::between(recorded, Some(Unit::Seconds)).unwrap_or(Self::none(recorded))
    }

    /// Converts a time to the unit that `name` gives. If the name gives no unit, returns `self`.
    pub(crate) fn or_as_named(self, name: &str, recorded: Option<Unit>) -> Self {
        let named = recorded.and_then(|recorded| Unit::given_by(name, recorded));
        Self::between(recorded, named).unwrap_or(self)
    }
}
