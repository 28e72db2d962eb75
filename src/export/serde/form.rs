//! The fields of a stored snapshot. Version 2 is version 1 with one more field at the end. It is
//! written only for snapshots that version 1 cannot represent.

use super::parts::{Exact, List, Name, Scalar};
use super::{Stored, SumOf};
use crate::Error;
use crate::snapshot::MOST_THRESHOLDS;
use serde::de::value::MapAccessDeserializer;
use serde::de::{self, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};
use std::fmt;
use std::marker::PhantomData;

/// This field comes first, so that a newer format is refused for its version and not for its
/// fields.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(try_from = "u32", into = "u32")]
pub(super) struct Version(pub(super) u32);

impl TryFrom<u32> for Version {
    type Error = Error;

    fn try_from(version: u32) -> Result<Self, Error> {
        super::require(matches!(version, 1 | 2), "snapshot version", version, "1 or 2")
            .map(|()| Self(version))
    }
}

impl From<Version> for u32 {
    fn from(version: Version) -> u32 {
        version.0
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Snapshot", deny_unknown_fields, bound = "K::Value: Scalar, SumOf<K>: Scalar")]
pub(super) struct Form<K: Stored> {
    pub(super) version: Version,
    pub(super) kind: Name<K>,
    pub(super) count: u64,
    pub(super) sum: Exact<SumOf<K>>,
    pub(super) min: Option<Exact<K::Value>>,
    pub(super) max: Option<Exact<K::Value>>,
    pub(super) rejected: u64,
    pub(super) partial: bool,
    pub(super) data: K::Form,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) limits: Option<Limits<K::Value>>,
}

const FIELDS: &[&str] =
    &["version", "kind", "count", "sum", "min", "max", "rejected", "partial", "data", "limits"];

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, bound = "V: Scalar")]
pub(super) struct Limits<V> {
    /// Each with the samples at or below it.
    pub(super) thresholds: List<(Exact<V>, u64), MOST_THRESHOLDS>,
    pub(super) zero_threshold: Exact<f64>,
}

impl<K: Stored<Value: Scalar>> Form<K>
where
    SumOf<K>: Scalar,
{
    pub(super) fn read<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_struct("Snapshot", FIELDS, EitherVersion(PhantomData))
    }
}

/// Reads either version. In a format without field names, only the version says where a snapshot
/// ends.
struct EitherVersion<K>(PhantomData<K>);

impl<'de, K: Stored<Value: Scalar>> Visitor<'de> for EitherVersion<K>
where
    SumOf<K>: Scalar,
{
    type Value = Form<K>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("struct Snapshot")
    }

    fn visit_map<A: MapAccess<'de>>(self, fields: A) -> Result<Form<K>, A::Error> {
        Form::deserialize(MapAccessDeserializer::new(fields))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut fields: A) -> Result<Form<K>, A::Error> {
        macro_rules! next {
            ($name:literal) => {
                fields
                    .next_element()?
                    .ok_or_else(|| <A::Error as de::Error>::missing_field($name))?
            };
        }
        let version: Version = next!("version");
        Ok(Form {
            version,
            kind: next!("kind"),
            count: next!("count"),
            sum: next!("sum"),
            min: next!("min"),
            max: next!("max"),
            rejected: next!("rejected"),
            partial: next!("partial"),
            data: next!("data"),
            limits: if version.0 == 2 { next!("limits") } else { None },
        })
    }
}
