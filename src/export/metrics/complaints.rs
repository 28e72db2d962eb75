//! Telling the recorder's error handler of each problem once.

use super::MOST_NAMES;
use crate::Error;
use parking_lot::RwLock;
use std::collections::HashSet;

#[derive(Clone, Copy)]
pub(super) enum Cause {
    Name,
    Description,
    Label,
    Absolute,
}

pub(super) struct Complaints {
    handler: Box<dyn Fn(Error) + Send + Sync>,
    /// For each cause, the metrics.
    told: RwLock<[HashSet<String>; 4]>,
}

impl Complaints {
    pub(super) fn to(handler: impl Fn(Error) + Send + Sync + 'static) -> Self {
        Self { handler: Box::new(handler), told: RwLock::default() }
    }

    /// The handler may record, so no lock may be held.
    pub(super) fn tell(&self, metric: &str, cause: Cause, message: impl FnOnce() -> String) {
        let is_due = |told: &HashSet<_>| told.len() < MOST_NAMES && !told.contains(metric);
        if !is_due(&self.told.read()[cause as usize])
            || !self.told.write()[cause as usize].insert(metric.to_owned())
        {
            return;
        }
        (self.handler)(match cause {
            Cause::Absolute => Error::warning(metric, message()),
            _ => Error::Collect { metric: metric.to_owned(), message: message() },
        });
    }
}
