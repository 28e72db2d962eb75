//! The outside totals of metrics that have been unregistered, for the next metric of the same name.

use super::descriptor::Descriptor;
use super::subscriber::MOST_WAITING;
use crate::family::Totals;
use std::collections::VecDeque;
use std::sync::Arc;

/// Oldest first.
#[derive(Default)]
pub(super) struct Retired(VecDeque<(Arc<Descriptor>, Arc<Totals>)>);

impl Retired {
    /// Keeps a metric's totals. If the totals of [`MOST_WAITING`] metrics are already kept, the oldest are dropped.
    pub(super) fn keep(&mut self, descriptor: &Arc<Descriptor>, totals: Arc<Totals>) {
        if self.0.len() == MOST_WAITING {
            self.0.pop_front();
        }
        self.0.push_back((Arc::clone(descriptor), totals));
    }

    pub(super) fn take(&mut self, fits: impl Fn(&Descriptor) -> bool) -> Option<Arc<Totals>> {
        let at = self.0.iter().rposition(|(descriptor, _)| fits(descriptor))?;
        self.0.remove(at).map(|(_, totals)| totals)
    }
}
