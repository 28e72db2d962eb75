//! The concurrent core: shards, the swap, threads joining and leaving, and readers' ledgers.
//! `docs/architecture.md` has the whole argument; each file has its own part.

mod bank;
mod directory;
mod ledger;
mod pages;
mod reentry;
mod seats;
mod shards;
mod storage;
mod sums;
mod swap;
mod tally;
mod thread;

pub(crate) use directory::{Directory, Editor, Found, Hashed, Pinned};
pub use ledger::Temporality;
pub(crate) use ledger::{Core, DEFAULT_TIMEOUT, ReaderId, Source};
pub(crate) use reentry::{Held, Lock, Section};
pub(crate) use shards::{OwnedShard, Shards};
pub(crate) use storage::Storage;
pub(crate) use sums::Sums;
pub(crate) use tally::Tallied;
