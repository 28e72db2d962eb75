//! The series of a metric in the order of a report.

use super::series::Node;
use crate::reader::Role;
use crate::sort::sort_by;
use std::sync::Arc;
use std::sync::atomic::Ordering;

/// A series that has ended leaves a hole. Collections share the list, so it is copied only if it changes
/// during one.
type Places = Arc<Vec<Option<Arc<Node>>>>;

/// The series of a family that have not ended. It is sorted only when it is needed in order.
#[derive(Default)]
pub(super) struct Roster {
    places: Places,
    len: usize,
    has_newcomers: bool,
}

fn place_of(node: &Node) -> usize {
    node.place.load(Ordering::Relaxed) as usize
}

impl Roster {
    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// `None` if the series has ended.
    pub(super) fn get(&self, node: &Node) -> Option<&Arc<Node>> {
        self.places.get(place_of(node))?.as_ref().filter(|found| std::ptr::eq(&***found, node))
    }

    /// In no particular order.
    pub(super) fn iter(&self) -> impl Iterator<Item = &Arc<Node>> {
        self.places.iter().flatten()
    }

    pub(super) fn add(&mut self, node: Arc<Node>) {
        node.place.store(self.places.len() as u32, Ordering::Relaxed);
        Arc::make_mut(&mut self.places).push(Some(node));
        self.len += 1;
        self.has_newcomers = true;
    }

    /// The series must be there.
    pub(super) fn remove(&mut self, node: &Node) {
        Arc::make_mut(&mut self.places)[place_of(node)] = None;
        self.len -= 1;
        if self.places.len() > 2 * self.len {
            self.close_up(false);
        }
    }

    pub(super) fn in_order(&mut self) -> &Places {
        if self.has_newcomers {
            self.close_up(true);
            self.has_newcomers = false;
        }
        &self.places
    }

    fn close_up(&mut self, sorts: bool) {
        let places = Arc::make_mut(&mut self.places);
        places.retain(Option::is_some);
        places.shrink_to_fit();
        if sorts {
            sort_by(places, |a, b| a.as_ref().map(|it| &it.key).cmp(&b.as_ref().map(|it| &it.key)));
        }
        for (place, node) in places.iter().flatten().enumerate() {
            // A store would take the cache line from the threads that look the series up.
            if place_of(node) != place {
                node.place.store(place as u32, Ordering::Relaxed);
            }
        }
    }
}

/// The series of a metric at one moment, as [`MetricReader::report`](crate::reader::MetricReader::report) takes them.
#[derive(Default)]
pub(crate) struct SeriesList {
    /// Oldest first.
    pub(super) ended: Vec<(Arc<Node>, Role)>,
    pub(super) live: Option<Places>,
    /// A family's overflow series, or the only series of any other metric.
    pub(super) last: Option<(Arc<Node>, Role)>,
}

impl SeriesList {
    /// At least the number of series.
    pub(super) fn most(&self) -> usize {
        self.ended.len() + self.live.as_ref().map_or(0, |live| live.len()) + 1
    }

    #[inline]
    pub(super) fn iter(&self) -> impl Iterator<Item = (&Arc<Node>, Role)> {
        let live = self.live.as_ref().map_or(&[][..], |live| live);
        let live = live.iter().flatten().map(|node| (node, node.role()));
        let ended = self.ended.iter().map(|(node, role)| (node, *role));
        ended.chain(live).chain(self.last.iter().map(|(node, role)| (node, *role)))
    }
}
