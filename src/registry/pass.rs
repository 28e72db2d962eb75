//! One collection's way through the series of one metric.

use super::meter::{Handle, Meter};
use super::report::{Key, Point};
use super::series_set::SeriesSet;
use crate::shard::{Hashed, ReaderId, Source, Temporality};
use crate::sync::{Counted, wait_until};
use std::sync::Arc;
use std::time::Duration;

pub(super) type ReadingOf<M> = <<M as Handle>::Source as Source>::Reading;

/// One series.
pub(super) struct Node<M> {
    pub(super) hash: u64,
    pub(super) key: Key,
    pub(super) meter: M,
}

impl<M: Meter> Node<M> {
    pub(super) fn unlabelled(meter: M) -> Arc<Self> {
        Arc::new(Self { hash: 0, key: Key::default(), meter })
    }

    /// Whether a user has a clone of the instrument, or a recorder of it.
    pub(super) fn has_handles(&self) -> bool {
        Counted::strong_count(self.meter.core()) > 1
    }
}

impl<M: Meter> Hashed for Node<M> {
    #[inline(always)]
    fn hash(&self) -> u64 {
        self.hash
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    /// Always reported.
    Live,
    /// Removed or expired: reported while it has news or handles.
    Retired,
    /// Reported once it has been used.
    Overflow,
}

/// The series of a metric, in the order of a report.
pub(super) type Roster<M> = Arc<[(Arc<Node<M>>, Role)]>;

/// An instrument or a family, as a registry holds it.
pub(crate) trait Group: Send + Sync {
    /// Opens accounts. On a first registration they include what was recorded before it.
    fn subscribe(&self, readers: &[ReaderId]);
    fn unsubscribe(&self, reader: ReaderId);
    /// As [`Source::set_time_unit`], for every series.
    fn set_time_unit(&self, nanos: u64) -> bool;
    fn pass(&self) -> Box<dyn Pass + '_>;
}

/// The steps of a collection, in order.
pub(crate) trait Pass {
    /// Runs callbacks, and returns why the first that failed did.
    fn observe(&mut self) -> Result<(), String>;
    fn begin(&mut self);
    /// Returns whether every series is complete.
    fn gather(&mut self) -> bool;
    /// The reader's due. With `only_news`, the series in which it has something unread.
    fn take(&self, reader: ReaderId, only_news: bool) -> Vec<Point>;
    /// Expires and frees series, which can run user code.
    fn tidy(&self);
}

/// Swaps every shard first and waits once, so the waits for preempted writers overlap. Returns
/// whether all were drained in time.
pub(super) fn harvest(passes: &mut [Box<dyn Pass + '_>], timeout: Duration) -> bool {
    passes.iter_mut().for_each(|pass| pass.begin());
    let mut waiting: Vec<_> = passes.iter_mut().collect();
    wait_until(timeout, || {
        waiting.retain_mut(|pass| !pass.gather());
        waiting.is_empty()
    })
}

pub(super) struct RosterPass<'a, M: Meter> {
    roster: Roster<M>,
    family: Option<&'a SeriesSet<M>>,
    /// Places in the roster, rising, with the round that each waits for.
    waiting: Vec<(usize, u64)>,
    /// Places, rising, whose callback failed.
    failed: Vec<usize>,
}

impl<'a, M: Meter> RosterPass<'a, M> {
    pub(super) fn boxed(roster: Roster<M>, family: Option<&'a SeriesSet<M>>) -> Box<dyn Pass + 'a> {
        Box::new(Self { roster, family, waiting: Vec::new(), failed: Vec::new() })
    }

    fn point(&self, at: usize, reader: ReaderId, only_news: bool) -> Option<Point> {
        let (node, role) = &self.roster[at];
        // The overflow series comes last, so it sees whatever was moved to it meanwhile.
        let overflow = *role == Role::Overflow;
        let moved = self.family.filter(|_| overflow).and_then(|family| family.moved_for(reader));
        let partial = self.waiting.binary_search_by_key(&at, |&(at, _)| at).is_ok();
        let taken = node.meter.core().take(reader, moved.as_deref(), partial)?;
        let shown = match role {
            Role::Live => true,
            Role::Retired => node.has_handles(),
            Role::Overflow => node.meter.core().version() > 0,
        };
        let start = (reader.temporality == Temporality::Cumulative).then_some(taken.began);
        (taken.unread || moved.is_some() || (shown && !only_news)).then(|| Point {
            key: (!overflow).then(|| node.key.clone()),
            reading: taken.reading,
            start,
        })
    }
}

impl<M: Meter> Pass for RosterPass<'_, M> {
    fn observe(&mut self) -> Result<(), String> {
        let mut outcome = Ok(());
        for (at, (node, role)) in self.roster.iter().enumerate() {
            if *role == Role::Live
                && let Err(message) = node.meter.core().source().observe()
            {
                self.failed.push(at);
                outcome = outcome.and(Err(message));
            }
        }
        outcome
    }

    fn begin(&mut self) {
        let rounds = self.roster.iter().map(|(node, _)| node.meter.core().source().begin());
        self.waiting.extend(rounds.enumerate().filter_map(|(at, round)| Some((at, round?))));
    }

    fn gather(&mut self) -> bool {
        self.waiting.retain(|&(at, round)| !self.roster[at].0.meter.core().gather(round));
        self.waiting.is_empty()
    }

    fn take(&self, reader: ReaderId, only_news: bool) -> Vec<Point> {
        let mut points = Vec::with_capacity(self.roster.len());
        // What a callback gave earlier stays due when it fails, unless this is the last chance.
        let wanted = |at: &usize| only_news || self.failed.binary_search(at).is_err();
        points.extend(
            (0..self.roster.len())
                .filter(wanted)
                .filter_map(|at| self.point(at, reader, only_news)),
        );
        points
    }

    fn tidy(&self) {
        self.family.inspect(|family| family.tidy());
    }
}

/// An instrument without labels.
pub(super) struct Single<M>(Roster<M>);

impl<M: Meter> Single<M> {
    pub(super) fn new(meter: M) -> Self {
        Self(Arc::new([(Node::unlabelled(meter), Role::Live)]))
    }
}

impl<M: Meter> Group for Single<M> {
    fn subscribe(&self, readers: &[ReaderId]) {
        let core = self.0[0].0.meter.core();
        let first = core.keep_total();
        readers.iter().for_each(|&reader| core.subscribe(reader, first));
    }

    fn unsubscribe(&self, reader: ReaderId) {
        self.0[0].0.meter.core().unsubscribe(reader);
    }

    fn set_time_unit(&self, nanos: u64) -> bool {
        self.0[0].0.meter.core().source().set_time_unit(nanos)
    }

    fn pass(&self) -> Box<dyn Pass + '_> {
        RosterPass::boxed(Arc::clone(&self.0), None)
    }
}
