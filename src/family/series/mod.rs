//! The life of a series. Each module uses only those before it.

mod limit;

#[expect(unsafe_code, reason = "it vouches for the handles that a lookup makes")]
mod handle;

#[expect(unsafe_code, reason = "a node lies in the allocation of its instrument")]
mod node;

mod sorted;

mod admission;

mod expiry;

mod lifecycle;

mod set;

mod removal;

#[expect(unsafe_code, reason = "it casts handles back to their type")]
mod typed;

mod answers;

mod totals;

mod callback;

mod group;

mod listing;

mod collection;

pub(crate) use callback::{FamilyCallback, Values, add_value};
pub(crate) use collection::{Collection, drain_all};
pub(crate) use group::Group;
pub(crate) use handle::Handle;
pub(crate) use limit::{DEFAULT_LIMIT, LONGEST_VALUE};
pub(crate) use listing::Listing;
#[cfg(feature = "metrics")]
pub(crate) use node::FREED_SERIES;
#[cfg(feature = "_opentelemetry")]
pub(crate) use set::Wanted;
pub(crate) use totals::Totals;
pub(crate) use typed::{TypedLease, TypedSet};
