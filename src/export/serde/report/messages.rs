//! A stored report's errors and warnings.

use crate::{Error, WarningKind};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ErrorForm {
    metric: String,
    message: String,
}

impl ErrorForm {
    pub(super) fn of(error: &Error) -> Result<Self, Error> {
        let Error::Collect { metric, message } = error.clone() else { return Err(error.clone()) };
        Ok(Self { metric, message })
    }

    pub(super) fn load(self) -> Error {
        Error::Collect { metric: self.metric, message: self.message }
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct WarningForm {
    metric: String,
    /// By name, so that the order of the variants does not matter in a binary format.
    kind: String,
    message: String,
}

impl WarningForm {
    pub(super) fn of(warning: &Error) -> Result<Self, Error> {
        let Error::Warning { metric, kind, message } = warning.clone() else {
            return Err(warning.clone());
        };
        Ok(Self { metric, kind: name_of(kind).to_owned(), message })
    }

    pub(super) fn load(self) -> Result<Error, Error> {
        let unknown =
            || Error::invalid("kind of warning", &self.kind, "a variant of `WarningKind`");
        let kind = kind_named(&self.kind).ok_or_else(unknown)?;
        Ok(Error::Warning { metric: self.metric, kind, message: self.message })
    }
}

/// The compiler checks that the list is complete.
macro_rules! kinds {
    ($($kind:ident)*) => {
        fn name_of(kind: WarningKind) -> &'static str {
            match kind {
                $(WarningKind::$kind => stringify!($kind),)*
            }
        }

        fn kind_named(name: &str) -> Option<WarningKind> {
            [$(WarningKind::$kind),*].into_iter().find(|&kind| name_of(kind) == name)
        }
    };
}

kinds! {
    SeriesLimit LongLabelValue RejectedSamples RejectedAmounts MisleadingName UnitlessDurations
    RoundedDurations AboveRange BelowRange NearZeroSample ScaleTooLow InvalidExemplar Unavailable
    NameCollision UnmatchedName UnusedBounds BoundsInWrongUnit AbsoluteInOverflow UnsupportedMetric
    ResentDeltas ReservedLabel SumLeftOut OlderFacade ForbiddenSum Other
}
