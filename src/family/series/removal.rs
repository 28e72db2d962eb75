//! Taking series out of a set at the request of a user or a callback.

use super::node::{Node, NodeRef};
use super::set::SeriesSet;
use crate::instrument::AnyInstrument;
use crate::reader::{DEFAULT_TIMEOUT, Ending, Key, next_stamp};
use crate::sync::wait_until;
use std::sync::Weak;

impl SeriesSet {
    /// Removes the series with these labels, and returns whether there was one.
    pub(crate) fn remove(&self, values: &[&str]) -> bool {
        self.peek(&Key::new(values)).is_some_and(|node| self.remove_all(&[node]) > 0)
    }

    /// Removes the series for which `keep` is false. No lock is held while `keep` runs.
    pub(crate) fn retain(&self, keep: &mut dyn FnMut(&Node) -> bool) {
        self.remove_all(&self.select(&mut |node| !keep(node)));
    }

    /// The series for which `is_wanted` is true. No lock is held while `is_wanted` runs.
    pub(super) fn select(&self, is_wanted: &mut dyn FnMut(&Node) -> bool) -> Vec<NodeRef> {
        let mut nodes: Vec<_> = self.with_lifecycle(|it| it.live().cloned().collect());
        nodes.retain(|node| is_wanted(node));
        nodes
    }

    /// Makes these series [absent](crate::reader::Role::Absent), except those that are already absent or have
    /// ended.
    pub(super) fn make_absent(&self, nodes: &[NodeRef]) {
        let _freed = self.with_lifecycle(|lifecycle| {
            lifecycle.make_absent(nodes, |_| true);
            lifecycle.sweep_if_due()
        });
    }

    /// Ends these series, and returns how many this call has ended. Another thread may have ended some first.
    fn remove_all(&self, nodes: &[NodeRef]) -> usize {
        let (feeds, is_last_chance) = self.with_lifecycle(|lifecycle| {
            let feeds: Vec<_> = lifecycle.feeds.iter().filter_map(Weak::upgrade).collect();
            (feeds, lifecycle.readers.iter().any(|reader| reader.stops_at_endings()))
        });
        // Run each removed callback once more, and give its last total to the feed of every registration.
        for node in nodes.iter().filter(|_| !feeds.is_empty()) {
            let AnyInstrument::Callback(callback) = node.instrument() else { continue };
            let began = next_stamp();
            // If the callback fails now, there is no total to lose.
            let total = callback.observe(began).ok();
            for feed in &feeds {
                feed.take_last(&node.key, total, began, self.limit().get());
            }
        }
        if is_last_chance {
            // Some reader gets nothing from the series after this, so wait for record calls in progress.
            let cores = nodes.iter().filter_map(|node| node.core());
            let begun = cores.filter_map(|core| Some((core, core.source().begin()?)));
            let mut waiting: Vec<_> = begun.collect();
            wait_until(DEFAULT_TIMEOUT, || {
                waiting.retain(|(core, round)| !core.gather(*round));
                waiting.is_empty()
            });
        }
        let (ended, _freed) = self.with_lifecycle(|lifecycle| {
            (lifecycle.end(nodes, Ending::Removal), lifecycle.sweep_if_due())
        });
        ended
    }
}
