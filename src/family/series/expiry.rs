//! Finding the series that have been idle for too long.
//!
//! A writer may have just found an idle series. So the series is first marked as *closing*: its mark is closed, but
//! it stays in the directory. That sends later lookups to the lock of admissions, where they clear the mark. The
//! series ends only once all earlier lookups are over and have left it unused.
//!
//! A lookup through a thread's cache runs no fence, so expiry can fail to see it. A counter or histogram loses
//! nothing, because an ended series is still collected. A gauge would lose its value, so a gauge that is in a cache
//! does not expire.

use super::admission::Admissions;
use super::node::{Node, NodeRef};
use super::sorted::SortedSeries;
use crate::family::lookup::{Entry, Unlinked};
use crate::reader::Role;
use std::collections::HashMap;
use std::time::{Duration, Instant};

#[derive(Default)]
pub(super) struct Expiry {
    /// `None` if series do not expire.
    pub(super) after: Option<Duration>,
    /// By each series' [identity](Node::identity).
    watches: HashMap<usize, Watch>,
}

struct Watch {
    /// When a collection last found the series new, or in use.
    active: Instant,
    /// The last epoch in which a search could fail to see that the series is closing. It is `None` until the editor
    /// has ended that epoch.
    closing: Option<u64>,
}

impl Watch {
    /// Whether collections have found nothing new for `after`, and the series has neither a handle nor a value that
    /// later changes are relative to.
    fn is_idle(&mut self, node: &Node, now: Instant, after: Duration) -> bool {
        if node.instrument().take_activity() {
            self.active = now;
            return false;
        }
        now - self.active >= after && !node.has_handles() && !node.instrument().holds_level()
    }

    fn reopen(&mut self, node: &Node) {
        self.closing = None;
        if node.mark().is_closed() {
            node.mark().set_closed(false);
        }
    }
}

impl Expiry {
    /// Must be called when a series ends or becomes absent.
    pub(super) fn forget(&mut self, node: &Node) {
        self.watches.remove(&node.identity());
    }

    /// The series that have expired. No user has any of these series, unless a lookup has reopened it since the
    /// check.
    pub(super) fn expired(
        &mut self,
        sorted: &SortedSeries,
        admissions: &Admissions,
        unlinked: &Unlinked<Node>,
        are_gauges: bool,
    ) -> Vec<NodeRef> {
        let Some(after) = self.after else { return Vec::new() };
        let now = Instant::now();
        let mut idle = self.close_idle(sorted, now, after);
        if are_gauges && !idle.is_empty() {
            unlinked.evict(idle.iter().map(|node| &**node));
            idle.retain(|node| !node.mark().is_cached());
        }
        if idle.is_empty() {
            return idle;
        }
        // Another thread may hold the lock of admissions, have found a series open, and be taking a handle of it.
        // Taking the lock here also waits for that thread.
        let (epoch, hazards) = admissions.locked(|table| table.editor.publish());
        idle.retain(|node| {
            let Some(watch) = self.watches.get_mut(&node.identity()) else { return false };
            if *watch.closing.get_or_insert(epoch) >= hazards.oldest_search {
                return false;
            }
            let is_unused = node.is_released(hazards.is_in_slot(&**node))
                && node.drain()
                && watch.is_idle(node, now, after);
            if !is_unused {
                watch.reopen(node);
            }
            is_unused
        });
        idle
    }

    /// Marks the idle series as closing, and returns them.
    fn close_idle(&mut self, sorted: &SortedSeries, now: Instant, after: Duration) -> Vec<NodeRef> {
        self.watches.shrink_to(2 * sorted.len());
        let mut idle = Vec::new();
        for node in sorted.iter().filter(|node| node.role() == Role::Live) {
            let Some(watch) = self.watches.get_mut(&node.identity()) else {
                node.instrument().take_activity();
                self.watches.insert(node.identity(), Watch { active: now, closing: None });
                continue;
            };
            if !watch.is_idle(node, now, after) {
                watch.reopen(node);
                continue;
            }
            if !node.mark().is_closed() {
                watch.closing = None;
                node.mark().set_closed(true);
            }
            idle.push(node.clone());
        }
        idle
    }
}
