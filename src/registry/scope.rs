//! A registry's prefix and constant labels, and the rules for the names in it.

use super::dialect::{Dialect, Naming};
use super::names::{OVERFLOW_LABEL, SEPARATORS, exported, exported_alike};
use crate::error::Error;
use crate::reader::MetricType;
use std::sync::Arc;

const LONGEST_NAME: usize = 255;

/// What a registry adds to each of its metrics. A metric with constant labels of its own has a copy
/// that includes them.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Scope {
    pub(crate) prefix: String,
    pub(crate) labels: Vec<(String, String)>,
    pub(crate) dialect: &'static Dialect,
}

impl Default for Scope {
    fn default() -> Self {
        Self { prefix: String::new(), labels: Vec::new(), dialect: &Dialect::DEFAULT }
    }
}

impl Scope {
    pub(super) fn checked(mut self) -> Result<Self, Error> {
        if !self.prefix.is_empty() {
            self.check_name("prefix", &self.prefix)?;
            if self.dialect.naming == Naming::Literal || !self.prefix.ends_with(SEPARATORS) {
                self.prefix.push('_');
            }
        }
        self.check_constants()?;
        Ok(self)
    }

    /// The scope of a stored metric. Its prefix already ends in a separator.
    #[cfg(feature = "serde")]
    pub(crate) fn restored(
        prefix: String,
        labels: Vec<(String, String)>,
        is_verbatim: bool,
    ) -> Result<Self, Error> {
        let dialect = if is_verbatim { &Dialect::VERBATIM } else { &Dialect::DEFAULT };
        let scope = Self { prefix, labels, dialect };
        scope.check_constants().map(|()| scope)
    }

    /// The scope of a metric that has constant labels of its own.
    pub(super) fn with_labels(
        self: &Arc<Self>,
        own: Vec<(String, String)>,
    ) -> Result<Arc<Self>, Error> {
        if own.is_empty() {
            return Ok(Arc::clone(self));
        }
        let mut scope = Self::clone(self);
        let is_replaced = |name| {
            self.dialect.labels_override && own.iter().any(|(own, _)| exported_alike(own, name))
        };
        let kept = self.labels.iter().filter(|(name, _)| !is_replaced(name));
        scope.labels = kept.chain(&own).cloned().collect();
        scope.check_constants().map(|()| Arc::new(scope))
    }

    fn check_constants(&self) -> Result<(), Error> {
        let longest = self.dialect.longest_constant;
        if let Some((_, value)) = self.labels.iter().find(|(_, value)| value.len() > longest) {
            return Err(Error::invalid("label value", value, format!("at most {longest} bytes")));
        }
        self.check_labels(MetricType::Gauge, [])
    }

    pub(crate) fn check_name(&self, what: &'static str, name: &str) -> Result<(), Error> {
        let plain = |c: char| c.is_ascii_alphanumeric() || SEPARATORS.contains(&c);
        let letter = name.starts_with(|c: char| c.is_ascii_alphabetic());
        let (valid, expected) = match self.dialect.naming {
            Naming::Conventional => (
                letter && name.len() <= LONGEST_NAME && name.chars().all(plain),
                "an ASCII letter, then letters, digits or `_ . - /`, at most 255 in all",
            ),
            Naming::Literal => (
                (letter || name.starts_with(['_', ':']))
                    && name.chars().all(|c| plain(c) || c == ':'),
                "an ASCII letter, `_` or `:`, then those, digits or `. - /`",
            ),
        };
        if valid { Ok(()) } else { Err(Error::invalid(what, name, expected)) }
    }

    pub(crate) fn check_help(&self, help: &str) -> Result<(), Error> {
        let longest = self.dialect.longest_help;
        if help.len() > longest {
            return Err(Error::invalid("help text", help, format!("at most {longest} bytes")));
        }
        Ok(())
    }

    pub(crate) fn full_name(&self, name: &str) -> String {
        format!("{}{name}", self.prefix)
    }

    /// Looks a metric up by `name` with the prefix added, and failing that by `name` as it is.
    pub(super) fn resolve<T>(&self, name: &str, find: impl Fn(&str) -> Option<T>) -> Option<T> {
        find(&self.full_name(name)).or_else(|| find(name))
    }

    /// Checks the labels of one series, together with the constant ones.
    pub(crate) fn check_labels<'a>(
        &'a self,
        metric_type: MetricType,
        names: impl IntoIterator<Item = &'a str>,
    ) -> Result<(), Error> {
        let mut seen: Vec<(&str, &str)> = Vec::new();
        let constants = self.labels.iter().map(|(name, _)| ("constant label", name.as_str()));
        for (role, name) in constants.chain(names.into_iter().map(|name| ("label", name))) {
            self.check_label(metric_type, role, name)?;
            let rivals =
                seen.iter().filter(|other| !self.dialect.labels_override || other.0 == role);
            check_apart((role, name), rivals.copied())?;
            seen.push((role, name));
        }
        Ok(())
    }

    /// Checks one label's name by itself. `role` is what an error calls the label.
    pub(crate) fn check_label(
        &self,
        metric_type: MetricType,
        role: &str,
        name: &str,
    ) -> Result<(), Error> {
        if self.dialect.naming == Naming::Literal
            && (name.contains(':') || exported_alike(name, "__name__"))
        {
            return Err(Error::invalid("label name", name, "no colon, and not `__name__`"));
        }
        self.check_name("label name", name)?;
        let reserved = match metric_type {
            MetricType::Histogram => Some(("a histogram's own label", "le")),
            MetricType::Summary => Some(("a summary's own label", "quantile")),
            _ => None,
        };
        check_apart(
            (role, name),
            reserved.into_iter().chain([("the overflow label", OVERFLOW_LABEL)]),
        )
    }
}

/// Fails if a label collides with any of `others`. Each label is given as its role and its name.
fn check_apart<'a>(
    (role, name): (&str, &str),
    mut others: impl Iterator<Item = (&'a str, &'a str)>,
) -> Result<(), Error> {
    others.find(|(_, other)| exported_alike(name, other)).map_or(Ok(()), |(other_role, other)| {
        let new = format!("{role} `{name}`");
        let existing = format!("{other_role} `{other}`");
        Err(Error::Collision { new, existing, exported: exported(name) })
    })
}
