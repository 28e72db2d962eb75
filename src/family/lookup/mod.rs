//! Finding an entry by its labels, without a lock. Each module uses only the modules that are declared before it.
//!
//! - An *entry* is what the directory holds. In a family, each entry is the node of a series.
//! - The *editor* is the one thread at a time that changes the directory's table.
//! - The *epoch* is a counter that the editor advances whenever it takes something out of the searches' reach. A
//!   search notes the epoch in its slot, which tells the editor what the search may still find.
//! - A *pin* ([`Pinned`]) is a hazard slot that holds an entry's address, and so keeps the entry from being freed.
//! - A *hint* is a cheap hash of the labels, which chooses an entry's place in a thread's cache.
//! - An entry's *mark* ([`Mark`]) counts the caches that have the entry, and says whether the entry is *closed*. No
//!   search returns a closed entry, and no cache takes one.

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
