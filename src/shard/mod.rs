//! The writers' side: logs, banks, the commons, and threads joining and leaving.
//! `docs/architecture.md` has the whole argument; each file has its own part.

pub(crate) mod bank;
#[expect(unsafe_code, reason = "it allocates by hand")]
mod chunks;
mod commons;
mod config;
mod durations;
mod heat;
#[expect(unsafe_code, reason = "a box that is filled without a lock")]
mod lazy;
mod levels;
#[expect(unsafe_code, reason = "a fold reads the log as plain numbers")]
pub(crate) mod log;
#[expect(unsafe_code, reason = "a table that grows without a lock")]
mod per_thread;
#[expect(unsafe_code, reason = "a list that grows without a lock")]
mod pool;
mod reentry;
#[expect(unsafe_code, reason = "it gives each shard one writer and one reader")]
mod shards;
pub(crate) mod storage;
mod sums;
#[expect(unsafe_code, reason = "it passes banks between a writer and the reader")]
mod swap;
mod thread;
mod tiers;
mod touched;

pub(crate) use config::Config;
pub(crate) use heat::Heat;
pub(crate) use lazy::Lazy;
pub(crate) use levels::{Levels, Raised};
pub(crate) use per_thread::PerThread;
pub(crate) use reentry::Section;
pub(crate) use shards::{OwnedShard, Shards};
pub(crate) use storage::Storage;
pub(crate) use sums::{Addend, Sums};
