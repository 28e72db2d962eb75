//! The public types.

mod display_label;
mod enum_family;
mod enums;
mod family;
mod family_fn;
mod info;
mod labels;
mod meter;
mod register;
mod series_ref;

pub use display_label::DisplayLabel;
pub use enum_family::EnumFamily;
pub use enums::{EnumLabels, LabelEnum, checked_label};
pub use family::Family;
pub use family_fn::{FamilyFn, Observable, Readings};
pub use info::Info;
pub use labels::{LabelValue, LabelValues};
pub use meter::Meter;
pub use register::Register;
pub use series_ref::SeriesRef;

pub(crate) use meter::Schema;
#[cfg(feature = "_recorders")]
pub(crate) use meter::schema_of;
