//! The methods that have a label of their own.
//!
//! A family cannot say whether it has a series without creating it, so this is a small hash table that only
//! grows. Looking a method up takes no lock, and also finds its series.

use crate::Histogram;
use crate::grpc_status::Status;
use crate::sync::{KeyedHasher, keyed_hasher};
use parking_lot::Mutex;
use std::hash::BuildHasher;
use std::sync::OnceLock;

/// The most methods that get their label from calls, and not from the user's list.
const MOST_LEARNT: usize = 1_000;
const LONGEST_NAME: usize = 256;
const CHAINS: usize = 256;

type Link = OnceLock<Box<Method>>;

pub(super) struct Method {
    pub(super) name: Box<str>,
    /// Its series, by status.
    pub(super) series: [OnceLock<Histogram>; Status::COUNT],
    next: Link,
}

impl Method {
    fn new(name: &str) -> Self {
        Self { name: name.into(), series: Default::default(), next: Link::new() }
    }
}

/// Where a method is in the table.
#[derive(Clone, Copy)]
pub(super) struct Position {
    chain: usize,
    depth: usize,
}

pub(super) struct Methods {
    chains: [Link; CHAINS],
    hasher: KeyedHasher,
    /// Stands for all that are not in the table.
    other: Method,
    /// It is locked to add any method.
    additions: Mutex<Additions>,
}

#[derive(Default)]
struct Additions {
    learnt: usize,
    listed: Vec<String>,
}

fn follow(link: &Link) -> impl Iterator<Item = &Method> {
    std::iter::successors(link.get(), |method| method.next.get()).map(|method| &**method)
}

pub(super) fn method_of(path: &str) -> &str {
    path.strip_prefix('/').unwrap_or(path)
}

/// Whether it has the form `package.Service/Method`.
pub(super) fn is_method(name: &str) -> bool {
    let has_two_parts = |(service, method): (&str, &str)| {
        !service.is_empty() && !method.is_empty() && !method.contains('/')
    };
    name.len() <= LONGEST_NAME && name.split_once('/').is_some_and(has_two_parts)
}

impl Methods {
    pub(super) fn new(listed: Vec<String>) -> Self {
        let methods = Self {
            chains: [const { Link::new() }; CHAINS],
            hasher: keyed_hasher(),
            other: Method::new("other"),
            additions: Mutex::default(),
        };
        for name in listed {
            methods.list(&name);
        }
        methods
    }

    fn chain_of(&self, name: &str) -> usize {
        self.hasher.hash_one(name) as usize % CHAINS
    }

    pub(super) fn find(&self, name: &str) -> Option<Position> {
        let chain = self.chain_of(name);
        let depth = follow(&self.chains[chain]).position(|method| *method.name == *name)?;
        Some(Position { chain, depth })
    }

    /// The method at this position. Without one, it is `other`.
    pub(super) fn get(&self, position: Option<Position>) -> &Method {
        position.and_then(|it| follow(&self.chains[it.chain]).nth(it.depth)).unwrap_or(&self.other)
    }

    /// Adds a method that a call has named, if there is room for it.
    pub(super) fn learn(&self, name: &str) -> Option<Position> {
        let mut additions = self.additions.lock();
        if additions.learnt < MOST_LEARNT && is_method(name) && self.add(name) {
            additions.learnt += 1;
        }
        self.find(name)
    }

    /// Adds a method that the user has named.
    pub(super) fn list(&self, name: &str) {
        let mut additions = self.additions.lock();
        self.add(name);
        additions.listed.push(name.to_owned());
    }

    pub(super) fn listed(&self) -> Vec<String> {
        self.additions.lock().listed.clone()
    }

    /// Returns whether the method is new. The caller holds the lock.
    fn add(&self, name: &str) -> bool {
        let first = &self.chains[self.chain_of(name)];
        let end = follow(first).last().map_or(first, |last| &last.next);
        self.find(name).is_none() && end.set(Box::new(Method::new(name))).is_ok()
    }
}
