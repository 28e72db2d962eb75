//! The crate's one error type.

use crate::notices::WarningKind;
use std::borrow::Cow;
use std::fmt::{self, Debug, Display};
use std::io;

/// Why a configuration, merge, registration or export failed, or a warning about a metric. Recording
/// never fails.
///
/// ```
/// let error = shardmeter::Histogram::with_sigbits(19).unwrap_err();
/// assert_eq!(error.to_string(), "invalid sigbits 19: expected 1..=18");
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// An argument, a name or a stored value is not allowed.
    #[non_exhaustive]
    Invalid {
        /// What the value is for.
        what: &'static str,
        /// The value, shortened if it is long.
        value: String,
        /// What is allowed.
        expected: String,
    },
    /// Two snapshots, sketches or reports cannot be merged.
    #[non_exhaustive]
    Incompatible {
        /// The setting in which they differ.
        what: &'static str,
        /// That setting on the receiving side.
        ours: String,
        /// That setting on the other side.
        theirs: String,
    },
    /// Two metrics or two labels would be the same once exported.
    #[non_exhaustive]
    Collision {
        /// The one that was refused.
        new: String,
        /// The one that was there first.
        existing: String,
        /// The name that both would use.
        exported: String,
    },
    /// A collection could not report one metric in full. The others are unaffected.
    #[non_exhaustive]
    Collect {
        /// The metric's name.
        metric: String,
        /// What happened.
        message: String,
    },
    /// A metric's data is there, but probably not as you intended. See
    /// [`Report::warnings`](crate::Report::warnings).
    #[non_exhaustive]
    Warning {
        /// The metric's name.
        metric: String,
        /// The cause, for code to match on.
        kind: WarningKind,
        /// The cause and how to fix it, for people to read.
        message: String,
    },
    /// A report did not reach its destination, or only in part.
    #[non_exhaustive]
    Export {
        /// What happened.
        message: String,
    },
    /// The operating system refused something.
    #[non_exhaustive]
    Io {
        /// The class of the failure.
        kind: io::ErrorKind,
        /// What was tried, and the system's answer.
        message: String,
    },
}

impl Error {
    pub(crate) fn invalid(what: &'static str, value: impl Debug, expected: impl Display) -> Self {
        let value = shorten(value);
        let expected = expected.to_string();
        Self::Invalid { what, value, expected }
    }

    pub(crate) fn incompatible(what: &'static str, ours: impl Debug, theirs: impl Debug) -> Self {
        let ours = shorten(ours);
        let theirs = shorten(theirs);
        Self::Incompatible { what, ours, theirs }
    }

    pub(crate) fn export(message: impl Display) -> Self {
        Self::Export { message: message.to_string() }
    }

    /// Creates an [`Error::Warning`], for an [`Exporter`](crate::Exporter) of your own to return from
    /// [`take_warnings`](crate::Exporter::take_warnings).
    ///
    /// ```
    /// use shardmeter::{Error, WarningKind};
    ///
    /// let warning = Error::warning("latency", WarningKind::UnsupportedMetric, "StatsD has no buckets");
    /// assert!(matches!(warning, Error::Warning { kind: WarningKind::UnsupportedMetric, .. }));
    /// ```
    ///
    /// A reporter tells its error handler only once about each pair of `metric` and `kind`, whatever the
    /// message. Use [`WarningKind::Other`] if no other kind fits.
    pub fn warning(metric: &str, kind: WarningKind, message: impl Into<String>) -> Self {
        Self::Warning { metric: metric.to_owned(), kind, message: message.into() }
    }

    /// Adds the metric's name to the message, for errors that would not say which metric is meant.
    pub(crate) fn in_metric(mut self, metric: &str) -> Self {
        match &mut self {
            Self::Invalid { what: "metric name", .. } => {}
            Self::Invalid { expected: text, .. }
            | Self::Collision { new: text, .. }
            | Self::Incompatible { ours: text, .. } => {
                *text += &format!(" (in metric {})", shorten(format_args!("`{metric}`")));
            }
            _ => {}
        }
        self
    }

    /// The metric that a report's error or warning is about.
    pub(crate) fn metric(&self) -> Option<&str> {
        match self {
            Self::Collect { metric, .. } | Self::Warning { metric, .. } => Some(metric),
            _ => None,
        }
    }

    /// The default of every `on_error`.
    pub(crate) fn print(self) {
        eprintln!("shardmeter: {self}");
    }

    pub(crate) fn io(action: impl Display, cause: &io::Error) -> Self {
        Self::Io { kind: cause.kind(), message: format!("cannot {action}: {cause}") }
    }
}

fn shorten(value: impl Debug) -> String {
    shortened(&format!("{value:?}")).into_owned()
}

/// The beginning of a text that may be too long to show or to keep.
pub(crate) fn shortened(text: &str) -> Cow<'_, str> {
    const LONGEST: usize = 300;
    match text.char_indices().nth(LONGEST) {
        Some((end, _)) => format!("{}...", &text[..end]).into(),
        None => text.into(),
    }
}

/// Compares the quoted names in two descriptions, such as "gauge `x`" and "histogram `X`".
fn differ_only_in_case(new: &str, existing: &str) -> bool {
    let [new, existing] = [new, existing].map(|side| side.split('`').nth(1).unwrap_or(side));
    new != existing && new.eq_ignore_ascii_case(existing)
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Invalid { what, value, expected } => {
                write!(f, "invalid {what} {value}: expected {expected}")
            }
            Self::Incompatible { what, ours, theirs } => {
                write!(f, "cannot merge {what} {theirs} into {ours}: they must be equal")
            }
            Self::Collision { new, existing, .. } if new == existing => {
                write!(f, "{new} exists already")
            }
            Self::Collision { new, existing, .. } if differ_only_in_case(new, existing) => {
                let why = "the name differs only in case, and OpenTelemetry ignores case";
                write!(f, "{new} collides with {existing}: {why}")
            }
            Self::Collision { new, existing, exported } => {
                write!(f, "{new} collides with {existing}: both would be exported as `{exported}`")
            }
            Self::Collect { metric, message } | Self::Warning { metric, message, .. } => {
                write!(f, "metric `{metric}`: {message}")
            }
            Self::Export { message } | Self::Io { message, .. } => f.write_str(message),
        }
    }
}

impl std::error::Error for Error {}
