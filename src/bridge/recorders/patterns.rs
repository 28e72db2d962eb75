//! Choosing a histogram's instrument by its name.

use super::cleaning::{is_legacy, keeping, metric_name};
use super::complaints::{Cause, Complaints};
use crate::registry::Scope;
use crate::{Registry, WarningKind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Once};

/// `Maker` creates the metric of a name that matches.
#[derive(Clone)]
pub(crate) struct Patterns<Maker> {
    rules: Vec<(Arc<Pattern>, Maker)>,
    check: Arc<Once>,
}

struct Pattern {
    text: String,
    has_matched: AtomicBool,
}

impl<Maker> Patterns<Maker> {
    pub(crate) fn new() -> Self {
        Self { rules: Vec::new(), check: Arc::new(Once::new()) }
    }

    pub(crate) fn push(&mut self, pattern: &str, maker: Maker) {
        let pattern = Pattern { text: pattern.to_owned(), has_matched: AtomicBool::new(false) };
        self.rules.push((Arc::new(pattern), maker));
        // A clone may have checked the earlier patterns already.
        self.check = Arc::new(Once::new());
    }

    /// The maker of the first pattern that matches `name`.
    ///
    /// The collection that follows the first call warns about the patterns that have matched nothing.
    pub(crate) fn maker(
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
                 Compare it with the name that the histogram is created with"
                    .into()
            });
        }
    }
}

/// Whether `pattern` matches a name: as it was given, as it was cleaned, or with the prefix too.
fn fits(scope: &Scope, pattern: &str, name: &str) -> bool {
    let marks = if is_legacy(scope) { ":" } else { "" };
    let parts: Vec<_> = pattern.split('*').map(|part| keeping(part, marks)).collect();
    let fits = |name: &str| match &parts[..] {
        [first, inner @ .., last] => (name.strip_prefix(first))
            .and_then(|rest| {
                inner.iter().try_fold(rest, |rest, part| Some(rest.split_once(part)?.1))
            })
            .is_some_and(|rest| rest.ends_with(last)),
        whole => whole == [name],
    };
    let cleaned = metric_name(scope, name);
    [name, &cleaned, &scope.full_name(&cleaned)].iter().any(|name| fits(&keeping(name, marks)))
}
