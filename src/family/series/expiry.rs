//! Finding the series that have been idle for too long.
//!
//! A writer may have just found one of them. So each is first marked as closing, which sends later
//! lookups to the family's lock. It ends only once all earlier lookups are over and have left it unused.
//!
//! A lookup through a thread's cache can still slip past that check. A counter or histogram loses
//! nothing, because an ended series is still collected. A gauge would lose its value, so a gauge that is
//! in a cache does not expire.

use super::directory::{Editor, Hashed};
use super::roster::Roster;
use super::series::{Node, identity, is_released};
use crate::reader::Role;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

#[derive(Default)]
pub(super) struct Expiry {
    /// `None` if series do not expire.
    pub(super) after: Option<Duration>,
    /// By each series' [`identity`].
    watches: HashMap<usize, Watch>,
}

struct Watch {
    /// When a collection last found the series new, or in use.
    active: Instant,
    /// While the series is closing, the last epoch in which a search could fail to see that.
    closing: Option<u64>,
}

impl Watch {
    /// Whether collections have found nothing new for `after`, and nothing keeps the series.
    fn is_idle(&mut self, node: &Node, now: Instant, after: Duration) -> bool {
        if node.state().take_activity() {
            self.active = now;
            return false;
        }
        now - self.active >= after && !node.has_handles() && !node.state().holds_level()
    }

    fn reopen(&mut self, node: &Node) {
        if self.closing.take().is_some() {
            node.mark().set_closed(false);
        }
    }
}

impl Expiry {
    /// Keeps a series that was closing, because a lookup has found it.
    pub(super) fn reopen(&mut self, node: &Node) {
        if let Some(watch) = self.watches.get_mut(&identity(node)) {
            watch.reopen(node);
        }
    }

    /// Must be called when a series ends or becomes absent.
    pub(super) fn forget(&mut self, node: &Node) {
        self.watches.remove(&identity(node));
    }

    /// The series that have expired. They are closed, and no user has them.
    pub(super) fn expired(
        &mut self,
        roster: &Roster,
        editor: &mut Editor<Node>,
        are_gauges: bool,
    ) -> Vec<Arc<Node>> {
        let Some(after) = self.after else { return Vec::new() };
        self.watches.shrink_to(2 * roster.len());
        let now = Instant::now();
        let mut idle = Vec::new();
        if are_gauges {
            editor.evict_for_ended_threads();
        }
        for node in roster.iter().filter(|node| node.role() == Role::Live) {
            let Some(watch) = self.watches.get_mut(&identity(node)) else {
                node.state().take_activity();
                self.watches.insert(identity(node), Watch { active: now, closing: None });
                continue;
            };
            if !watch.is_idle(node, now, after) {
                watch.reopen(node);
                continue;
            }
            if watch.closing.is_none() {
                watch.closing = Some(editor.epoch());
                node.mark().set_closed(true);
                if are_gauges {
                    editor.ask_caches_to_evict(node, || node.address().hint);
                }
            }
            if !(are_gauges && node.mark().is_cached()) {
                idle.push(Arc::clone(node));
            }
        }
        if idle.is_empty() {
            return idle;
        }
        let (oldest_search, pinned) = editor.publish();
        idle.retain(|node| {
            let watch = self.watches.get_mut(&identity(node));
            let Some(watch) = watch.filter(|watch| watch.closing < Some(oldest_search)) else {
                return false;
            };
            let is_pinned = pinned.contains(&identity(node));
            let is_unused =
                is_released(node, is_pinned) && node.drain() && watch.is_idle(node, now, after);
            if !is_unused {
                watch.reopen(node);
            }
            is_unused
        });
        idle
    }
}
