//! Choosing a histogram's instrument by its name.

use super::complaints::{Cause, Complaints};
use super::names::fits;
use super::series::{AnyFamily, Settings};
use crate::{Registry, WarningKind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Once};

pub(super) type Maker = Box<dyn Fn(Settings) -> AnyFamily + Send + Sync>;

pub(super) struct Patterns {
    rules: Vec<(Arc<Pattern>, Maker)>,
    check: Once,
}

struct Pattern {
    text: String,
    has_matched: AtomicBool,
}

impl Patterns {
    pub(super) fn new() -> Self {
        Self { rules: Vec::new(), check: Once::new() }
    }

    pub(super) fn push(&mut self, pattern: &str, maker: Maker) {
        let pattern = Pattern { text: pattern.to_owned(), has_matched: AtomicBool::new(false) };
        self.rules.push((Arc::new(pattern), maker));
    }

    /// The maker of the first pattern that matches `name`.
    ///
    /// The collection that follows the first call warns about the patterns that have matched nothing.
    pub(super) fn maker(
        &self,
        name: &str,
        registry: &Registry,
        complaints: &Arc<Complaints>,
    ) -> Option<&Maker> {
        let matching = self.rules.iter().filter(|rule| fits(registry.scope(), &rule.0.text, name));
        for (pattern, _) in matching.clone() {
            pattern.has_matched.store(true, Ordering::Relaxed);
        }
        self.check.call_once(|| {
            let patterns: Vec<_> = self.rules.iter().map(|rule| Arc::clone(&rule.0)).collect();
            let complaints = Arc::clone(complaints);
            registry.at_next_collection(move || {
                for pattern in &patterns {
                    pattern.check(&complaints);
                }
            });
        });
        matching.map(|(_, maker)| maker).next()
    }
}

impl Pattern {
    fn check(&self, complaints: &Complaints) {
        if !self.has_matched.load(Ordering::Relaxed) {
            complaints.tell(&self.text, Cause::Warning(WarningKind::UnmatchedName), || {
                "this pattern of `with_buckets` or `with_histogram` matches no histogram so far. \
                 Compare it with the name that is given to `histogram!`"
                    .into()
            });
        }
    }
}
