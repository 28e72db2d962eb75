//! The life of a series. Each module uses only the modules that are declared before it.
//!
//! This module uses the terms of [`crate::reader`] and of [`super::lookup`], and these:
//!
//! - A *set* ([`set::SeriesSet`]) is all the series of one family. Its *factory* is the function that makes a
//!   series.
//! - A *lease* ([`node::Lease`]) keeps a series alive for a user, either as a pin or as a handle.
//! - A *group* ([`Group`]) is the series of any metric, whether it is a family, a single instrument or a callback.
//! - A *listing* ([`Listing`]) is a group under one name of one registry.
//! - A *feed* ([`totals::Feed`]) passes the totals that a counter's callbacks return to the series that a registry
//!   keeps for the name.
//! - A *sweep* ([`lifecycle::Lifecycle::sweep`]) finds the ended series that no writer can reach any more, gives
//!   their last samples to the readers, and lets the caller free them.
//! - *Notices* ([`crate::notices::Notices`]) are the events that a report may have to warn about.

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
