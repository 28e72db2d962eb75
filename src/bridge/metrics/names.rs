//! Converting the facade's names, labels and units to ones that a registry accepts.

use crate::family::LONGEST_VALUE;
use crate::registry::names::{exported, exported_alike};
use crate::registry::{Naming, Scope};
use crate::{Error, MetricType, Unit};
use parking_lot::Mutex;
use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};

/// How many label names of one metric keep their own spelling.
const MOST_SPELLINGS: usize = 256;

/// Whether names and label values are cleaned as `metrics-exporter-prometheus` cleans them.
fn is_legacy(scope: &Scope) -> bool {
    scope.dialect.facade.legacy_cleaning
}

pub(super) fn metric_name(scope: &Scope, name: &str) -> String {
    if is_legacy(scope) { legacy(name, "_:") } else { lettered(name, "metric") }
}

fn label_name(scope: &Scope, name: &str) -> String {
    if is_legacy(scope) { legacy(name, "_") } else { lettered(name, "key") }
}

fn keeping(name: &str, marks: &str) -> String {
    name.replace(|c: char| !c.is_ascii_alphanumeric() && !marks.contains(c), "_")
}

/// Cleans a name as `metrics-exporter-prometheus` does, which also turns a leading digit into `_`.
fn legacy(name: &str, marks: &str) -> String {
    match name.strip_prefix(|c: char| c.is_ascii_digit()).or(name.is_empty().then_some("")) {
        Some(rest) => format!("_{}", keeping(rest, marks)),
        None => keeping(name, marks),
    }
}

/// Cleans a name, and puts `word` before it if it does not start with a letter. That keeps `2xx`
/// and `5xx` apart.
fn lettered(name: &str, word: &str) -> String {
    let name = keeping(name, "_.-/");
    match name.chars().next() {
        Some('a'..='z' | 'A'..='Z') => name,
        Some('0'..='9') => format!("{word}_{name}"),
        _ => format!("{word}{name}"),
    }
}

/// Whether `pattern` matches a name: as it was given, as it was cleaned, or with the prefix too.
pub(super) fn fits(scope: &Scope, pattern: &str, name: &str) -> bool {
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
