//! One instrument for each set of label values. Each part uses only those before it:
//!
//! 1. [`lookup`] finds an entry without a lock. It knows nothing of instruments.
//! 2. [`series`] has the life of a series, from its creation until it is freed.
//! 3. [`api`] has the public types.

mod api;
pub(crate) mod lookup;
mod series;

pub use api::{
    DisplayLabel, EnumFamily, EnumLabels, Family, FamilyFn, Info, LabelEnum, LabelValue,
    LabelValues, Meter, Observable, Readings, Register, SeriesRef, checked_label,
};

pub(crate) use api::Schema;
#[cfg(feature = "_recorders")]
pub(crate) use api::schema_of;
#[cfg(feature = "metrics")]
pub(crate) use series::FREED_SERIES;
#[cfg(feature = "_recorders")]
pub(crate) use series::TypedSet;
pub(crate) use series::{
    Collection, DEFAULT_LIMIT, Group, LONGEST_VALUE, Listing, Totals, drain_all,
};
#[cfg(feature = "_opentelemetry")]
pub(crate) use series::{FamilyCallback, Values, Wanted};
