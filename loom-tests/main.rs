//! Loom models of the shipped source.
//!
//! This crate compiles the library's own modules against a `sync` made of loom's types. The
//! library itself never sees loom, whatever features a build enables.

#![allow(dead_code, unused_imports, missing_docs, reason = "the models use a part of the library")]
#![allow(unfulfilled_lint_expectations, reason = "nothing is public here")]

#[path = "../src/ckms/mod.rs"]
mod ckms;
#[path = "../src/compat.rs"]
mod compat;
#[path = "../src/counted.rs"]
mod counted;
#[path = "../src/error.rs"]
mod error;
#[path = "../src/exemplars.rs"]
mod exemplars;
#[path = "../src/family/mod.rs"]
mod family;
#[path = "../src/instrument/mod.rs"]
mod instrument;
#[path = "../src/kind.rs"]
mod kind;
#[path = "../src/layout/mod.rs"]
mod layout;
#[path = "../src/notices.rs"]
mod notices;
#[path = "../src/otel/mod.rs"]
mod otel;
#[path = "../src/reader/mod.rs"]
mod reader;
#[path = "../src/registry/mod.rs"]
mod registry;
#[path = "../src/sample.rs"]
mod sample;
#[path = "../src/shard/mod.rs"]
mod shard;
#[path = "../src/snapshot/mod.rs"]
mod snapshot;
#[path = "../src/sort.rs"]
mod sort;
#[path = "../src/word.rs"]
mod word;

mod sync;

mod directory;
mod endings;
mod families;
mod heat;
mod levels;
mod log;
mod swap;
mod threads;
