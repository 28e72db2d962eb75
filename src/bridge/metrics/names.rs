//! Converting the facade's names, labels and units to ones that a registry accepts.

use crate::bridge::recorders::cleaning::{is_legacy, label_name};
use crate::family::LONGEST_VALUE;
use crate::registry::names::{exported, exported_alike};
use crate::registry::{Naming, Scope};
use crate::{Error, MetricType, Unit};
use parking_lot::Mutex;
use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};

/// How many label names of one metric keep their own spelling.
const MOST_SPELLINGS: usize = 256;

/// The label value that Prometheus would read if `metrics-exporter-prometheus` had written it. That
/// crate treats a backslash before a quote or another backslash as already escaped.
fn legacy_value(value: &str) -> Cow<'_, str> {
    if !value.contains('\\') {
        return value.into();
    }
    let mut read = String::new();
    let mut held = false;
    for c in value.chars() {
        if held && !matches!(c, '"' | '\n') {
            read.push('\\');
        }
        if c != '\\' {
            read.push(c);
        }
        held = if c == '\\' { !held } else { held && c == '\n' };
    }
    if held {
        read.push('\\');
    }
    read.into()
}

/// Normalises a metric's labels, so that label sets which are exported alike share one series.
#[derive(Default)]
pub(super) struct Labeller {
    /// By exported name, how a label was first spelt.
    spellings: Mutex<HashMap<String, Spelling>>,
}

struct Spelling {
    given: String,
    cleaned: String,
}

/// The result of [`Labeller::key`].
pub(super) struct Labelled {
    /// The label names and values, alternating. It is `None` if all labels were left out, so that the
    /// series is not mistaken for the one without labels.
    pub(super) key: Option<Vec<String>>,
    /// Why a label was left out.
    pub(super) problem: Option<Error>,
    pub(super) merger: Option<Merger>,
}

/// Two label names that differ in more than their separators, but are equal once cleaned.
pub(super) struct Merger {
    pub(super) first: String,
    pub(super) second: String,
    pub(super) cleaned: String,
}

impl Labeller {
    pub(super) fn key<'a>(
        &self,
        scope: &Scope,
        metric_type: MetricType,
        labels: impl Iterator<Item = (&'a str, &'a str)>,
    ) -> Labelled {
        let mut kept = BTreeMap::new();
        let mut problem = None;
        for (given, value) in labels.filter(|(_, value)| is_legacy(scope) || !value.is_empty()) {
            let name = label_name(scope, given);
            let value = if is_legacy(scope) { legacy_value(value) } else { value.into() };
            if let Err(error) = scope.check_label(metric_type, "label", &name) {
                problem = Some(error);
            } else if value.len() > LONGEST_VALUE {
                let expected = format!("a value of at most {LONGEST_VALUE} bytes");
                problem = Some(Error::invalid("label", given, expected));
            } else if let Some((earlier, name, _)) =
                kept.insert(exported(&name), (given, name, value))
                && earlier != given
            {
                let [new, existing] = [earlier, given].map(|name| format!("label `{name}`"));
                problem = Some(Error::Collision { new, existing, exported: exported(&name) });
            }
        }
        if kept.is_empty() && problem.is_some() {
            return Labelled { key: None, problem, merger: None };
        }
        let mut merger = None;
        let mut own: Vec<_> = (kept.into_iter())
            .filter(|(exported, (_, _, value))| {
                // Drop a label that changes nothing. Without it, the series has the constant
                // label's value, or the empty value.
                let constant = scope.labels.iter().find(|(name, _)| exported_alike(name, exported));
                value != constant.map_or("", |(_, value)| value)
            })
            .map(|(exported, (given, cleaned, value))| {
                let new = Spelling { given: given.into(), cleaned };
                [self.spelling(exported, new, &mut merger), value.into()]
            })
            .collect();
        own.sort_unstable();
        Labelled { key: Some(own.into_flattened()), problem, merger }
    }

    fn spelling(&self, exported: String, new: Spelling, merger: &mut Option<Merger>) -> String {
        let mut spellings = self.spellings.lock();
        match spellings.get(&exported) {
            Some(first) => {
                if !exported_alike(&first.given, &new.given) {
                    *merger = Some(Merger {
                        first: first.given.clone(),
                        second: new.given,
                        cleaned: exported,
                    });
                }
                first.cleaned.clone()
            }
            None if spellings.len() < MOST_SPELLINGS => {
                spellings.entry(exported).or_insert(new).cleaned.clone()
            }
            None => exported,
        }
    }
}

/// Converts the facade's name for a unit.
pub(super) fn unit(word: &'static str) -> Option<Unit> {
    (word != "count").then(|| Unit::from_name(word))
}

/// What is added to names on a verbatim registry, by the rules of `metrics-exporter-prometheus`.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Suffixes {
    pub(super) unit: bool,
    pub(super) total: bool,
}

impl Suffixes {
    pub(super) fn add(
        self,
        scope: &Scope,
        mut name: String,
        metric_type: MetricType,
        unit: Option<Unit>,
    ) -> String {
        if scope.dialect.naming == Naming::Conventional {
            return name;
        }
        if let Some(unit) = unit.filter(|_| self.unit) {
            let word = if unit.name() == "percent" { "ratio" } else { unit.name() };
            let endings = ["_sum", "_count", "_bucket", "_total"];
            let stem = endings.iter().find_map(|end| name.strip_suffix(end)).unwrap_or(&name);
            if !stem.ends_with(word) {
                name.insert_str(stem.len(), &format!("_{word}"));
            }
        }
        if self.total && metric_type.is_counter() && !name.ends_with("total") {
            name.push_str("_total");
        }
        name
    }
}
