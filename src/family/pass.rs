//! One collection of the series of one metric.

use super::group::Collection;
use super::meter::Traits;
use super::series::{Freed, Node, SeriesList, address};
use crate::notices::Notices;
use crate::reader::{Member, Point, Reader, Role, join, next_stamp};
use crate::sort::sort_by;
use std::sync::Arc;

/// The owner of the series: a family, or a single instrument.
pub(super) trait Owner {
    fn list(&self) -> SeriesList;
    /// Takes out the ended series that are finished.
    fn sweep(&self) -> Freed {
        Freed::default()
    }
    /// Keeps what a collection found in the series.
    fn notice(&self, _found: Notices) {}
    /// As [`Collection::tidy`].
    fn tidy(&self) {}
}

pub(super) struct Pass<'a> {
    owner: &'a dyn Owner,
    is_gauge: bool,
    /// The [stamp](next_stamp) at which it began, if the series have callbacks.
    began: Option<u64>,
    list: Option<SeriesList>,
    /// The positions in `list` of the unfinished series, in order, each with the round that it
    /// waits for.
    waiting: Vec<(usize, u64)>,
    /// The sorted addresses of the series whose callback failed.
    failed: Vec<usize>,
    freed: Freed,
}

impl<'a> Pass<'a> {
    pub(super) fn boxed(owner: &'a dyn Owner, traits: Traits) -> Box<dyn Collection + 'a> {
        Box::new(Self {
            owner,
            is_gauge: traits.is_gauge,
            began: traits.has_callback.then(next_stamp),
            list: None,
            waiting: Vec::new(),
            failed: Vec::new(),
            freed: Freed::default(),
        })
    }
}

impl Collection for Pass<'_> {
    fn observe(&mut self) -> Result<(), String> {
        let Some(began) = self.began else { return Ok(()) };
        let (list, mut outcome) = (self.owner.list(), Ok(()));
        for (node, _) in list.iter().filter(|(_, role)| *role == Role::Live) {
            if let Err(message) = node.core().source().observe(began) {
                self.failed.push(address(node));
                outcome = outcome.and(Err(message));
            }
        }
        sort_by(&mut self.failed, usize::cmp);
        // Keep this list, because a gauge that is created from now on has no value yet.
        self.list = self.is_gauge.then_some(list);
        outcome
    }

    fn begin(&mut self) {
        // Sweep first, so that a reader gets the same report whether or not another reader has
        // swept.
        self.freed = self.owner.sweep();
        let (list, mut notices) =
            (self.list.get_or_insert_with(|| self.owner.list()), Notices::default());
        for (at, (node, _)) in list.iter().enumerate() {
            let core = node.core();
            let unfinished = core.source().begin().filter(|&round| !core.gather(round));
            self.waiting.extend(unfinished.map(|round| (at, round)));
            notices = notices.and(core.notices());
        }
        self.owner.notice(notices);
    }

    fn gather(&mut self) -> bool {
        let list = self.list.as_deref().unwrap_or_default();
        self.waiting.retain(|&(at, round)| !list[at].0.core().gather(round));
        self.waiting.is_empty()
    }

    fn take(&self, reader: &Reader) -> Vec<Point> {
        let list = self.list.as_deref().unwrap_or_default();
        let has_failed = |node: &Arc<Node>| self.failed.binary_search(&address(node)).is_ok();
        let mut points = Vec::with_capacity(list.len());
        if !self.is_gauge {
            let mut members = list.iter().enumerate().map(|(at, (node, role))| Member {
                partial: self.waiting.binary_search_by_key(&at, |&(at, _)| at).is_ok(),
                failed: has_failed(node),
                ..node.member(*role)
            });
            reader.report(&mut members, &mut points);
            return points;
        }
        let mut held = Vec::new();
        for (node, role) in
            list.iter().filter(|(node, role)| reader.keeps(*role) && !has_failed(node))
        {
            let member = node.member(*role);
            let point = node.core().level(reader, member.key());
            match role {
                Role::Ended { .. } => held.extend(point),
                Role::Overflow if !member.core.is_used() => {}
                _ => points.extend(point),
            }
        }
        add_held_gauges(&mut points, held);
        points
    }

    fn tidy(&self) {
        self.owner.tidy();
    }
}

/// Adds the ended gauges that a user still holds, which are given oldest first. If several have the
/// same labels, a live gauge wins, and otherwise the newest.
fn add_held_gauges(points: &mut Vec<Point>, mut held: Vec<Point>) {
    held.reverse();
    sort_by(&mut held, |a, b| a.key.cmp(&b.key));
    held.dedup_by(|a, b| a.key == b.key);
    join(points, held, |live, held| live.is_none().then_some(held));
}
