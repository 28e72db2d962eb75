//! The series of a metric in the order of a report.

use super::node::{Node, NodeRef};
use crate::reader::{Member, Role};
use crate::sort::sort_by;
use std::sync::Arc;
use std::sync::atomic::Ordering;

/// A list of series, in which one that has ended leaves a `None`. Collections share the list, so it is copied only
/// if it changes during a collection.
type Places = Arc<Vec<Option<NodeRef>>>;

/// The series of a family that have not ended. New series are added at the end, and sorted in only when the order
/// is needed.
#[derive(Default)]
pub(super) struct SortedSeries {
    places: Places,
    len: usize,
    /// This many of the first places are in order.
    sorted: usize,
}

fn place_of(node: &Node) -> usize {
    node.place.load(Ordering::Relaxed) as usize
}

impl SortedSeries {
    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// Whether the list has the series, which it does until the series ends.
    pub(super) fn has(&self, node: &Node) -> bool {
        let found = self.places.get(place_of(node)).and_then(Option::as_deref);
        found.is_some_and(|found| std::ptr::eq(found, node))
    }

    /// The series, in no particular order.
    pub(super) fn iter(&self) -> impl Iterator<Item = &NodeRef> {
        self.places.iter().flatten()
    }

    pub(super) fn add(&mut self, nodes: Vec<NodeRef>) {
        self.len += nodes.len();
        for node in nodes {
            node.place.store(self.places.len() as u32, Ordering::Relaxed);
            Arc::make_mut(&mut self.places).push(Some(node));
        }
    }

    /// Removes a series, which must be in the list.
    pub(super) fn remove(&mut self, node: &Node) {
        Arc::make_mut(&mut self.places)[place_of(node)] = None;
        self.len -= 1;
        if self.places.len() > 2 * self.len {
            self.close_up();
        }
    }

    pub(super) fn in_order(&mut self) -> &Places {
        if self.sorted < self.places.len() {
            self.close_up();
        }
        &self.places
    }

    /// Removes the empty places, and sorts the newer series into the list. The series that were already in order
    /// are not compared with each other.
    fn close_up(&mut self) {
        let mut sorted = std::mem::take(Arc::make_mut(&mut self.places));
        let mut newer: Vec<_> = sorted.drain(self.sorted..).flatten().collect();
        sort_by(&mut newer, |a, b| a.key.cmp(&b.key));
        let mut sorted = sorted.into_iter().flatten().collect::<Vec<_>>().into_iter();
        let mut places = Vec::with_capacity(self.len);
        for node in newer {
            let before = sorted.as_slice().partition_point(|other| other.key < node.key);
            places.extend(sorted.by_ref().take(before).chain([node]).map(Some));
        }
        places.extend(sorted.map(Some));
        for (place, node) in places.iter().flatten().enumerate() {
            // A store would take the cache line from the threads that look the series up.
            if place_of(node) != place {
                node.place.store(place as u32, Ordering::Relaxed);
            }
        }
        self.sorted = places.len();
        self.places = Arc::new(places);
    }
}

/// The series of a metric at one moment, in the order in which a report takes them.
#[derive(Default)]
pub(crate) struct SeriesList {
    /// Oldest first.
    pub(super) ended: Vec<(NodeRef, Role)>,
    pub(super) live: Option<Places>,
    pub(super) instrument_bytes: usize,
    /// A family's overflow series, or the only series of any other metric.
    pub(super) last: Option<(NodeRef, Role)>,
}

impl SeriesList {
    /// The series that have accounts, which gauges and callbacks do not.
    pub(super) fn members(&self) -> impl Iterator<Item = Member<'_>> {
        self.iter().filter_map(|(node, role)| node.member(role))
    }

    /// An upper bound on the number of series.
    pub(super) fn most(&self) -> usize {
        self.ended.len() + self.places().len() + 1
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&NodeRef, Role)> {
        let live = self.places().iter().flatten().map(|node| (node, node.role()));
        let ended = self.ended.iter().map(|(node, role)| (node, *role));
        ended.chain(live).chain(self.last.iter().map(|(node, role)| (node, *role)))
    }

    fn places(&self) -> &[Option<NodeRef>] {
        self.live.as_ref().map_or(&[], |live| live)
    }

    /// As a loop over [`Self::iter`], but it loads each live series ahead of its turn. The locks that `visit` takes
    /// would otherwise keep the cache misses from overlapping.
    #[inline(always)]
    pub(super) fn visit_each<'a>(&'a self, mut visit: impl FnMut(&'a NodeRef, Role)) {
        const AHEAD: usize = 6;
        let places = self.places();
        for node in places.iter().take(AHEAD).flatten() {
            node.prefetch(self.instrument_bytes);
        }
        for (node, role) in &self.ended {
            visit(node, *role);
        }
        for (at, node) in places.iter().enumerate() {
            if let Some(Some(later)) = places.get(at + AHEAD) {
                later.prefetch(self.instrument_bytes);
            }
            if let Some(node) = node {
                visit(node, node.role());
            }
        }
        if let Some((node, role)) = &self.last {
            visit(node, *role);
        }
    }
}
