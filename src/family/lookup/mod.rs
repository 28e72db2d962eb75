//! Finding an entry by its labels, without a lock. Each module uses only those before it.

#[expect(unsafe_code, reason = "a table holds its entries as raw pointers")]
mod entry;

mod table;

mod cache;

#[expect(unsafe_code, reason = "a cached entry is followed without a fence")]
mod row;

#[expect(unsafe_code, reason = "a search follows pointers that its slot protects")]
mod directory;

#[expect(unsafe_code, reason = "it frees what searches may be reading")]
mod editor;

mod words;

pub(crate) use directory::{Directory, SearchResult};
pub(crate) use editor::{Editor, Unlinked};
pub(crate) use entry::{Address, Entry, Mark};
pub(crate) use row::{Pinned, Slot};
#[cfg(feature = "_opentelemetry")]
pub(crate) use words::spread;
pub(crate) use words::{Label, Words, hint, matches};
