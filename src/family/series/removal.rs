//! Removing series at the user's request.

use super::SeriesSet;
use crate::family::series::Node;
use crate::reader::{DEFAULT_TIMEOUT, Ending, Key, next_stamp};
use crate::sync::wait_until;
use std::sync::{Arc, Weak};

impl SeriesSet {
    /// Removes the series with these labels, and returns whether there was one.
    pub(in crate::family) fn remove(&self, values: &[&str]) -> bool {
        self.remove_all(self.peek(&Key::new(values)).as_slice()) > 0
    }

    /// Removes the series for which `keep` is false. No lock is held while it runs.
    pub(in crate::family) fn retain(&self, keep: &mut dyn FnMut(&Node) -> bool) {
        self.remove_all(&self.select(&mut |node| !keep(node)));
    }

    /// The series for which `is_wanted` is true. No lock is held while it runs.
    pub(in crate::family) fn select(
        &self,
        is_wanted: &mut dyn FnMut(&Node) -> bool,
    ) -> Vec<Arc<Node>> {
        let mut nodes: Vec<_> = self.locked(|state| state.live().cloned().collect());
        nodes.retain(|node| is_wanted(node));
        nodes
    }

    /// Ends these series, and returns how many had not ended meanwhile.
    fn remove_all(&self, nodes: &[Arc<Node>]) -> usize {
        let cores = || nodes.iter().filter_map(|node| node.core());
        self.observe_last(nodes);
        if self.locked(|state| state.readers.iter().any(|reader| reader.stops_at_endings())) {
            // Such a reader gets nothing from the series after this, so wait for record calls in
            // progress.
            let begun = cores().filter_map(|core| Some((core, core.source().begin()?)));
            let mut waiting: Vec<_> = begun.collect();
            wait_until(DEFAULT_TIMEOUT, || {
                waiting.retain(|(core, round)| !core.gather(*round));
                waiting.is_empty()
            });
        }
        let (ended, _freed) = self.locked(|state| {
            let room = state.room(self.limit());
            let mut ended = 0;
            for node in nodes {
                let has_ended = state.end(node, Ending::Removal, room);
                if has_ended {
                    ended += 1;
                }
            }
            self.directory.forget_closed();
            (ended, state.sweep_if_due(room))
        });
        ended
    }

    /// Gives the totals of series that are about to be removed to every registry that follows them.
    fn observe_last(&self, nodes: &[Arc<Node>]) {
        let feeds: Vec<_> =
            self.locked(|state| state.feeds.iter().filter_map(Weak::upgrade).collect());
        if feeds.is_empty() {
            return;
        }
        for node in nodes {
            let crate::instrument::State::Callback(callback) = node.state() else { continue };
            let began = next_stamp();
            // If the callback fails now, there is no total to lose.
            let total = callback.observe(began).ok();
            for feed in &feeds {
                feed.take_last(&node.key, total, began, self.limit());
            }
        }
    }
}
