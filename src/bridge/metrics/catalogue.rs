//! The families and descriptions that a recorder has seen, and finding the series for a key.

use super::names::{self, Merger, Suffixes};
use super::series::{AnyFamily, ResolvedKey, Settings, family, family_of};
use crate::bridge::recorders::cleaning::metric_name;
use crate::bridge::recorders::complaints::{Cause, MOST_NAMES};
use crate::bridge::recorders::options::{Options, Sort};
use crate::registry::names::{exported, exported_alike};
use crate::{Counter, Error, ExponentialHistogram, Gauge, Registry, Summary, Unit, WarningKind};
use parking_lot::RwLock;
use std::collections::HashMap;
use std::sync::Arc;

type Maker = Box<dyn Fn(Settings) -> AnyFamily + Send + Sync>;

pub(super) struct Catalogue {
    pub(super) options: Options<Maker>,
    /// The template for histograms that no pattern matches, if those are summaries.
    pub(super) summary: Option<Summary>,
    pub(super) suffixes: Suffixes,
    known: RwLock<Known>,
}

/// The keys are exported names, so that `a.b` and `a_b` are one metric.
#[derive(Default)]
struct Known {
    /// For each [`Sort`]. `None` where the registry refused the name.
    families: [HashMap<String, Option<AnyFamily>>; 3],
    descriptions: HashMap<String, (String, Option<Unit>)>,
}

impl Catalogue {
    pub(super) fn new(registry: &Registry) -> Self {
        Self {
            options: Options::new(registry),
            summary: None,
            suffixes: Suffixes::default(),
            known: RwLock::default(),
        }
    }

    pub(super) fn find<'a>(
        &self,
        sort: Sort,
        name: &str,
        labels: impl Iterator<Item = (&'a str, &'a str)>,
    ) -> ResolvedKey {
        let Some(family) = self.family(sort, name) else { return ResolvedKey::nothing() };
        if !exported_alike(family.given(), name) {
            self.tell_of_merger(name, "names", [family.given(), name], family.name());
        }
        let labelled =
            family.labeller().key(self.options.registry.scope(), family.metric_type(), labels);
        if let Some(problem) = labelled.problem {
            let message = || format!("a label is left out of its series: {problem}");
            self.options.complaints.tell(name, Cause::Label, message);
        }
        if let Some(Merger { first, second, cleaned }) = &labelled.merger {
            self.tell_of_merger(name, "labels", [first, second], cleaned);
        }
        family.find(labelled.key)
    }

    /// Warns that cleaning has made two names equal that differ in more than their separators.
    fn tell_of_merger(&self, metric: &str, what: &str, [first, second]: [&str; 2], cleaned: &str) {
        self.options.complaints.tell(metric, Cause::Warning(WarningKind::NameCollision), || {
            format!(
                "the {what} `{first}` and `{second}` both become `{cleaned}`, so their samples are \
                 mixed. Use names that differ in their ASCII letters or digits"
            )
        });
    }

    fn family(&self, sort: Sort, given: &str) -> Option<AnyFamily> {
        let name = self.name(given)?;
        let exported = exported(&name);
        if let Some(known) = self.known.read().families[sort as usize].get(&exported) {
            return known.clone();
        }
        // A histogram's runs the user's code, so it is made before the lock. A counter's may take over
        // the name's totals, so only the thread that wins makes it.
        let early = matches!(sort, Sort::Histogram).then(|| self.make(sort, given, name.clone()));
        let mut catalogue = self.known.write();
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
        let family = early.unwrap_or_else(|| self.make(sort, given, name));
        let registered = family.register(&self.options.registry);
        let family = registered.is_ok().then_some(&family);
        families.insert(exported.clone(), family.cloned());
        // Describe it under the lock, so that no series is ever exported without its suffixes.
        let description = catalogue.descriptions.get(&exported);
        let described = family.map_or(Ok(()), |family| self.apply(family, description));
        drop(catalogue);
        self.complain(given, Cause::Name, registered);
        self.complain(given, Cause::Description, described);
        family.cloned()
    }

    fn make(&self, sort: Sort, given: &str, name: String) -> AnyFamily {
        let limits = self.options.limits(sort);
        let start = self.options.registry.began();
        let complaints = Arc::clone(&self.options.complaints);
        let settings = Settings { name, given: given.into(), limits, start, complaints };
        match sort {
            Sort::Counter => {
                let totals = self.options.registry.take_facade_totals(&settings.name);
                match totals.and_then(|totals| totals.for_facade()) {
                    Some(set) => family_of(settings, set),
                    None => family(settings, Counter::new),
                }
            }
            Sort::Gauge => family(settings, Gauge::new),
            Sort::Histogram => match (self.options.maker(given), &self.summary) {
                (Some(make), _) => make(settings),
                (None, Some(template)) => {
                    let template = Summary::clone(template);
                    family(settings, move || template.of_same_kind())
                }
                (None, None) => family(settings, ExponentialHistogram::new),
            },
        }
    }

    /// Sets a name's description, which applies to metrics of every type with that name.
    pub(super) fn describe(&self, given: &str, unit: Option<&'static str>, help: &str) {
        let Some(name) = self.name(given) else { return };
        if let refusal @ Err(_) = self.options.registry.scope().check_help(help) {
            return self.complain(given, Cause::Description, refusal);
        }
        let exported = exported(&name);
        let description = (help.to_owned(), unit.and_then(names::unit));
        if self.known.read().descriptions.get(&exported) == Some(&description) {
            return;
        }
        let mut catalogue = self.known.write();
        let families = catalogue.families.iter().filter_map(|all| all.get(&exported)?.as_ref());
        let outcomes: Vec<_> =
            families.map(|family| self.apply(family, Some(&description))).collect();
        if catalogue.descriptions.len() < 3 * MOST_NAMES {
            catalogue.descriptions.insert(exported, description);
        }
        drop(catalogue);
        for outcome in outcomes {
            self.complain(given, Cause::Description, outcome);
        }
    }

    fn apply(
        &self,
        family: &AnyFamily,
        description: Option<&(String, Option<Unit>)>,
    ) -> Result<(), Error> {
        let (help, unit) = description.map_or(("", None), |(help, unit)| (help, *unit));
        let scope = self.options.registry.scope();
        let suffixed = |name| self.suffixes.add(scope, name, family.metric_type(), unit);
        self.options.registry.describe((family.name(), family.metric_type()), help, unit, suffixed)
    }

    /// The name that the registry gets. `None` if it is too long, in which case it must not be kept.
    fn name(&self, given: &str) -> Option<String> {
        let scope = self.options.registry.scope();
        let name = metric_name(scope, given);
        let checked = scope.check_name("metric name", &scope.full_name(&name));
        let is_valid = checked.is_ok();
        self.complain(given, Cause::Name, checked);
        is_valid.then_some(name)
    }

    fn complain(&self, metric: &str, cause: Cause, outcome: Result<(), Error>) {
        if let Err(error) = outcome {
            self.options.complaints.tell(metric, cause, || error.to_string());
        }
    }
}
