//! Telling the recorder's error handler about each problem once.

use crate::error::shortened;
use crate::registry::told::Told;
use crate::{Error, WarningKind};

/// Names can be made at run time, so their number needs a limit too.
pub(super) const MOST_NAMES: usize = 10_000;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Cause {
    /// The registry refused a name.
    Name,
    Description,
    Label,
    Warning(WarningKind),
}

pub(super) struct Complaints {
    handler: Box<dyn Fn(Error) + Send + Sync>,
    told: Told<Cause>,
}

impl Complaints {
    pub(super) fn to(handler: impl Fn(Error) + Send + Sync + 'static) -> Self {
        Self { handler: Box::new(handler), told: Told::new() }
    }

    /// The handler may record, so the caller must hold no lock.
    pub(super) fn tell(&self, metric: &str, cause: Cause, message: impl FnOnce() -> String) {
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
