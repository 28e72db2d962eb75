//! What is stored of a metric from the OpenTelemetry API, beyond what every metric has.

use super::{Labels, List, MOST_ITEMS, require, store_labels};
use crate::otel::attributes::{self, AttributeType, StoredAttribute};
use crate::otel::{OtelMetric, OtelScope};
use crate::reader::Key;
use crate::{Error, Metric};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct OtelForm {
    scope_name: String,
    scope_version: String,
    schema_url: String,
    scope_attributes: Labels,
    scope_attribute_types: String,
    unit: String,
    up_down: bool,
    /// For each series, a letter for the type of each label.
    label_types: List<String, MOST_ITEMS>,
}

impl OtelForm {
    pub(super) fn of(metric: &Metric) -> Option<Self> {
        let OtelMetric { scope, unit, is_up_down } = metric.descriptor.schema.otel.as_deref()?;
        let keys = metric.points.iter().map(|point| point.key.as_ref());
        Some(Self {
            scope_name: scope.name.clone(),
            scope_version: scope.version.clone(),
            schema_url: scope.schema_url.clone(),
            scope_attributes: store_labels(
                attributes::of(&scope.attributes).map(|it| (it.name, it.text)),
            ),
            scope_attribute_types: attributes::letters(&scope.attributes).to_owned(),
            unit: unit.clone(),
            up_down: *is_up_down,
            label_types: keys.map(|key| key.map_or("", attributes::letters).to_owned()).collect(),
        })
    }

    /// Also returns the label types of the metric's `series` series.
    pub(super) fn load(self, series: usize) -> Result<(Arc<OtelMetric>, Vec<String>), Error> {
        let found = self.label_types.0.len();
        require(found == series, "number of label types", found, "one for each series")?;
        let scope = Arc::new(OtelScope {
            name: self.scope_name,
            version: self.scope_version,
            schema_url: self.schema_url,
            attributes: load_attributes(&self.scope_attributes, &self.scope_attribute_types)?,
        });
        let metric = OtelMetric { scope, unit: self.unit, is_up_down: self.up_down };
        Ok((Arc::new(metric), self.label_types.0))
    }
}

pub(super) fn load_attributes(List(labels): &Labels, letters: &str) -> Result<Key, Error> {
    let types: Option<Vec<_>> = letters.bytes().map(AttributeType::from_letter).collect();
    let types = types.filter(|types| types.len() == labels.len()).ok_or_else(|| {
        Error::invalid("attribute types", letters, "one of `sbidSBID` for each attribute")
    })?;
    let names: Vec<_> = labels.iter().map(|(name, _)| name).collect();
    let is_sorted = names.is_sorted_by(|a, b| a < b);
    require(is_sorted, "attribute names", &names, "different names, in order")?;
    let all = labels.iter().zip(types);
    let all = all.map(|((name, text), r#type)| StoredAttribute { name, text, r#type });
    Ok(attributes::key(&Vec::from_iter(all)))
}
