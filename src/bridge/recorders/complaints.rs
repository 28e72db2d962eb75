//! Telling a recorder's error handler about each problem once.

use crate::error::shortened;
use crate::registry::told::Told;
use crate::{Error, WarningKind};

/// Names can be made at run time, so their number needs a limit too.
pub(crate) const MOST_NAMES: usize = 10_000;

#[derive(Clone, Copy, PartialEq)]
#[cfg_attr(
    not(all(feature = "metrics", feature = "_opentelemetry")),
    allow(dead_code, reason = "each recorder uses some")
)]
pub(crate) enum Cause {
    /// The registry refused a name.
    Name,
    Description,
    Label,
    /// A number that its instrument cannot take.
    Amount,
    /// This part of an instrument is not valid.
    Invalid(&'static str),
    Warning(WarningKind),
}

pub(crate) struct Complaints {
    handler: Box<dyn Fn(Error) + Send + Sync>,
    told: Told<Cause>,
}

impl Complaints {
    pub(crate) fn to(handler: impl Fn(Error) + Send + Sync + 'static) -> Self {
        Self { handler: Box::new(handler), told: Told::new() }
    }

    /// The handler may record, so the caller must hold no lock.
    pub(crate) fn tell(&self, metric: &str, cause: Cause, message: impl FnOnce() -> String) {
        let metric = &*shortened(metric);
        // This allows for the names of all three types, and as many again that were refused.
        if self.told.is_news(metric, cause, 6 * MOST_NAMES) {
            (self.handler)(match cause {
                Cause::Warning(kind) => Error::warning(metric, kind, message()),
                _ => Error::Collect { metric: metric.to_owned(), message: message() },
            });
        }
    }
}
