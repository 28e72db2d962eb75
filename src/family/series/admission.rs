//! All that a thread needs to create a series.
//!
//! [`Admissions`] has a lock of its own, which nobody holds for work on the whole family. A new series only enters
//! the table and a list of newcomers. The readers get their accounts in the series when a thread next takes the
//! lock of the [life cycle](super::lifecycle).

use super::limit::Limit;
use super::node::{Node, NodeRef};
use crate::family::lookup::{Editor, Entry, Unlinked};
use crate::reader::{Key, Role, next_stamp};
use crate::sync::{FairMutex, HeldLock};
use std::collections::BTreeMap;
use std::sync::atomic::Ordering;

pub(super) struct Admissions {
    pub(super) limit: Limit,
    table: FairMutex<OpenSeries>,
}

/// The series that have not ended, by their labels.
pub(super) struct OpenSeries {
    pub(super) editor: Editor<Node>,
    /// The series that the life cycle does not know of yet, oldest first.
    pub(super) newcomers: Vec<NodeRef>,
    /// The series that are absent, by the stamp at which each became absent.
    absent: BTreeMap<u64, NodeRef>,
    /// The unit of time for series that are created later.
    pub(super) time_unit: Option<u64>,
    /// The most series that have been live at once.
    pub(super) peak: usize,
}

impl Admissions {
    pub(super) fn new(editor: Editor<Node>) -> Self {
        let absent = BTreeMap::new();
        let table = OpenSeries { editor, newcomers: Vec::new(), absent, time_unit: None, peak: 0 };
        Self { limit: Limit::new(), table: FairMutex::new(table) }
    }

    /// `work` must not take time in proportion to the number of series, except to resize the table.
    pub(super) fn locked<R>(&self, work: impl FnOnce(&mut OpenSeries) -> R) -> R {
        let _held = HeldLock::new();
        work(&mut self.table.lock())
    }
}

impl OpenSeries {
    /// The number of series that count towards the limit.
    pub(super) fn len(&self) -> usize {
        self.editor.len() - self.absent.len()
    }

    /// The series with these labels, even if it is closing or absent.
    pub(super) fn peek(&self, hash: u32, key: &Key) -> Option<NodeRef> {
        self.editor.get(hash, |node| node.key == *key).map(Node::to_ref)
    }

    /// Puts a series that is closing or absent back into use.
    pub(super) fn reopen(&mut self, node: &Node) {
        self.end_absence(node);
        node.is_absent.store(false, Ordering::Relaxed);
        node.mark().set_closed(false);
        self.peak = self.peak.max(self.len());
    }

    pub(super) fn admit(&mut self, node: &NodeRef) {
        if let Some(nanos) = self.time_unit {
            node.set_time_unit(nanos);
        }
        if let Some(core) = node.core() {
            // The factory may have used the instrument before. Every existing reader is owed those samples too.
            core.keep_total(true);
        }
        self.editor.insert(node.clone());
        self.newcomers.push(node.clone());
        self.peak = self.peak.max(self.len());
    }

    /// Takes a series that follows an outside total out of reports, but remembers it.
    pub(super) fn make_absent(&mut self, node: &NodeRef) {
        let Some(core) = node.core().filter(|_| node.role() == Role::Live) else { return };
        let since = next_stamp();
        core.note_absence(since);
        node.mark().set_closed(true);
        node.is_absent.store(true, Ordering::Relaxed);
        self.absent.insert(since, node.clone());
    }

    /// The absent series beyond the newest `room`, oldest first.
    pub(super) fn longest_absent(&self, room: usize) -> impl Iterator<Item = &NodeRef> {
        self.absent.values().take(self.absent.len().saturating_sub(room))
    }

    /// Moves a series from the table to `unlinked`. Returns false if it was not there.
    pub(super) fn unlink(&mut self, node: &Node, unlinked: &mut Unlinked<Node>) -> bool {
        self.end_absence(node);
        unlinked.remove(&mut self.editor, node)
    }

    /// Takes the series out of `absent`, if it is there. This does not clear `is_absent`, because a collection that
    /// has already listed a series that is ending must not treat the series as live.
    fn end_absence(&mut self, node: &Node) {
        if node.role() == Role::Absent
            && let Some(progress) = node.core().and_then(|core| core.progress())
        {
            self.absent.remove(&progress.absent_since);
        }
    }
}
