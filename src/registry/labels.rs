//! The names and values of the labels of one series in a report.

use super::names::{OVERFLOW_LABEL, exported_alike};
use crate::family::Schema;
use crate::reader::{Key, KeyValues};
use std::slice;

/// The constant labels that the series does not override, and then the series' own labels.
pub(super) struct Labels<'a> {
    constants: slice::Iter<'a, (String, String)>,
    own: OwnLabels<'a>,
}

#[derive(Clone)]
pub(crate) struct OwnLabels<'a> {
    /// `None` if names and values alternate in the key.
    names: Option<slice::Iter<'a, String>>,
    values: KeyValues<'a>,
    are_optional: bool,
    /// Whether the overflow series' label is still to come.
    is_overflow: bool,
}

impl<'a> Labels<'a> {
    #[inline]
    pub(super) fn new(constants: &'a [(String, String)], own: OwnLabels<'a>) -> Self {
        Self { constants: constants.iter(), own }
    }
}

impl<'a> OwnLabels<'a> {
    /// `key` is `None` for the overflow series.
    #[inline]
    pub(super) fn new(schema: &'a Schema, key: Option<&'a Key>) -> Self {
        Self {
            names: schema.label_names.as_deref().map(<[_]>::iter),
            values: key.map_or(KeyValues::default(), Key::values),
            are_optional: schema.has_optional_labels,
            is_overflow: key.is_none(),
        }
    }

    #[inline(never)]
    fn has(mut self, name: &str) -> bool {
        self.any(|(own, _)| exported_alike(own, name))
    }
}

impl<'a> Iterator for Labels<'a> {
    type Item = (&'a str, &'a str);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        match self.constants.find(|(name, _)| !self.own.clone().has(name)) {
            Some((name, value)) => Some((name, value)),
            None => self.own.next(),
        }
    }
}

impl<'a> Iterator for OwnLabels<'a> {
    type Item = (&'a str, &'a str);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        while let Some(text) = self.values.next() {
            let (name, value) = match &mut self.names {
                Some(names) => (names.next()?.as_str(), text),
                None => (text, self.values.next()?),
            };
            if !(self.are_optional && value.is_empty()) {
                return Some((name, value));
            }
        }
        std::mem::take(&mut self.is_overflow).then_some((OVERFLOW_LABEL, "true"))
    }
}
