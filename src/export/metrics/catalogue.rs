//! The families and descriptions that a recorder has met, and the way from a key to its series.

use super::cache::Description;
use super::complaints::Cause;
use super::series::{AnyFamily, Found, Settings, family};
use super::versions::FacadeKey;
use super::{MOST_NAMES, MetricsRecorder, Sort, names};
use crate::registry::names::exported;
use crate::{Counter, Error, ExponentialHistogram, Gauge, Summary, Unit};
use std::collections::HashMap;
use std::sync::Arc;

/// All by exported name, so that `a.b` and `a_b` are one metric.
#[derive(Default)]
pub(super) struct Catalogue {
    /// For each [`Sort`]. `None` where the registry refused the name.
    families: [HashMap<String, Option<AnyFamily>>; 3],
    descriptions: HashMap<String, (String, Option<Unit>)>,
}

impl MetricsRecorder {
    pub(super) fn find(&self, sort: Sort, key: &impl FacadeKey) -> Found {
        let Some(family) = self.family(sort, key.name()) else { return Found::nothing() };
        let (series, problem) =
            family.labeller().key(self.registry.scope(), family.metric_type(), key.labels());
        if let Some(problem) = problem {
            let message = || format!("a label is left out of its series: {problem}");
            self.complaints.tell(key.name(), Cause::Label, message);
        }
        family.find(series)
    }

    fn family(&self, sort: Sort, given: &str) -> Option<AnyFamily> {
        let name = names::metric_name(self.registry.scope(), given);
        let exported = exported(&name);
        if let Some(known) = self.catalogue.read().families[sort as usize].get(&exported) {
            return known.clone();
        }
        // This runs the user's code, so it comes before the lock.
        let family = self.make(sort, given, name);
        let mut catalogue = self.catalogue.write();
        let families = &mut catalogue.families[sort as usize];
        if let Some(known) = families.get(&exported) {
            return known.clone();
        }
        if families.len() >= MOST_NAMES {
            drop(catalogue);
            let expected =
                format!("at most {MOST_NAMES} names of one type; the rest record nothing");
            let error = Error::invalid("further metric name", given, expected);
            self.complain("*", Cause::Name, Err(error));
            return None;
        }
        let registered = family.register(&self.registry);
        let family = registered.is_ok().then_some(&family);
        families.insert(exported.clone(), family.cloned());
        // Under the lock, so that no series is ever exported without its suffixes.
        let description = catalogue.descriptions.get(&exported);
        let described = family.map_or(Ok(()), |family| self.apply(family, description));
        drop(catalogue);
        self.complain(given, Cause::Name, registered);
        self.complain(given, Cause::Description, described);
        family.cloned()
    }

    fn make(&self, sort: Sort, given: &str, name: String) -> AnyFamily {
        let (limit, expiry) = (self.limit, self.expiry[sort as usize]);
        let settings = Settings { name, limit, expiry, complaints: Arc::clone(&self.complaints) };
        let fits = |pattern: &str| names::fits(self.registry.scope(), pattern, given);
        match sort {
            Sort::Counter => family(settings, Counter::new),
            Sort::Gauge => family(settings, Gauge::new),
            Sort::Histogram => {
                match (self.rules.iter().find(|rule| fits(&rule.0)), &self.summary) {
                    (Some((_, make)), _) => make(settings),
                    (None, Some(template)) => {
                        let template = Summary::clone(template);
                        family(settings, move || template.of_same_kind())
                    }
                    (None, None) => family(settings, ExponentialHistogram::new),
                }
            }
        }
    }

    /// A description is for the name, whatever the type.
    pub(super) fn describe(&self, &Description { name: given, unit, help }: &Description<'_>) {
        let exported = exported(&names::metric_name(self.registry.scope(), given));
        let description = (help.to_owned(), unit.and_then(names::unit));
        if self.catalogue.read().descriptions.get(&exported) == Some(&description) {
            return;
        }
        let mut catalogue = self.catalogue.write();
        let families = catalogue.families.iter().filter_map(|all| all.get(&exported)?.as_ref());
        let outcomes: Vec<_> =
            families.map(|family| self.apply(family, Some(&description))).collect();
        if catalogue.descriptions.len() < 3 * MOST_NAMES {
            catalogue.descriptions.insert(exported, description);
        }
        drop(catalogue);
        outcomes.into_iter().for_each(|outcome| self.complain(given, Cause::Description, outcome));
    }

    fn apply(
        &self,
        family: &AnyFamily,
        description: Option<&(String, Option<Unit>)>,
    ) -> Result<(), Error> {
        let (help, unit) = description.map_or(("", None), |(help, unit)| (help, *unit));
        let suffixed = |name| match self.registry.scope().verbatim {
            true => self.suffixes.add(name, family.metric_type(), unit),
            false => name,
        };
        self.registry.describe((family.name(), family.metric_type()), help, unit, suffixed)
    }

    fn complain(&self, metric: &str, cause: Cause, outcome: Result<(), Error>) {
        if let Err(error) = outcome {
            self.complaints.tell(metric, cause, || error.to_string());
        }
    }
}
