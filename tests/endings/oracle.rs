//! What each reader must get of one name, worked out from raw samples and the documented rules.

use crate::program::{LABELS, Reading, Shape};
use std::collections::{BTreeMap, BTreeSet};

/// A series' one label value; `OVERFLOW` for the overflow series.
pub type Label = &'static str;
pub const OVERFLOW: Label = "true";

#[derive(Debug, Clone, Copy, PartialEq)]
enum Life {
    Live,
    /// A callback has left this counter out, and it is remembered.
    Absent,
    Ended,
}

struct Series {
    metric: usize,
    label: Label,
    life: Life,
    samples: Vec<u64>,
    level: u64,
    /// The level was last raised, and not set.
    raised: bool,
    handles: usize,
    used: bool,
    /// A collection has seen it since it was last used.
    idle: bool,
    /// When it was made, or its metric first registered if that is later.
    since: usize,
}

/// One series of a report.
#[derive(Debug, Clone, PartialEq)]
pub struct Expected {
    /// For a gauge, its level.
    pub samples: Vec<u64>,
    /// It goes on from the reader's last report of these labels, so it keeps its start time.
    pub continues: bool,
    pub has_news: bool,
    pub is_gauge: bool,
}

/// One reader's knowledge.
struct View {
    registry: usize,
    reading: Reading,
    opened: usize,
    /// For each series, how many of its samples are dealt with.
    cursors: BTreeMap<usize, usize>,
    /// The samples that it is owed, each with its series.
    owed: Vec<(usize, u64)>,
    /// Samples that it is not owed, but that belong to a total if that is reported.
    earlier: Vec<(usize, u64)>,
    /// The totals that it last got.
    totals: BTreeMap<Label, Vec<u64>>,
    /// The series that are part of those totals.
    met: BTreeSet<usize>,
    /// The labels for which it was still owed samples when their metric was unregistered.
    owed_labels: BTreeSet<Label>,
    last_metric: Option<usize>,
}

impl View {
    /// Whether removed series are nothing to it, as in the `prometheus` crate.
    fn is_like_prometheus(&self) -> bool {
        self.registry == 1 && self.reading != Reading::Delta
    }
}

pub struct Oracle {
    shape: Shape,
    is_gauge: bool,
    series: Vec<Series>,
    /// Whose series each registry has under this name. See [`Self::owner`].
    registered: [Option<usize>; 2],
    /// Each registry's metric under this name.
    pub chosen: [Option<usize>; 2],
    was_registered: [bool; 2],
    views: BTreeMap<usize, View>,
    /// The totals that callbacks last gave to each registry.
    given: [BTreeMap<Label, u64>; 2],
    clock: usize,
}

impl Oracle {
    pub fn new(shape: Shape, is_gauge: bool) -> Self {
        let (series, views, given) = Default::default();
        let (registered, was_registered) = ([None; 2], [false; 2]);
        let chosen = registered;
        let mut oracle = Self {
            shape,
            is_gauge,
            series,
            registered,
            chosen,
            was_registered,
            views,
            given,
            clock: 0,
        };
        for metric in 0..2 {
            oracle.make(metric, if shape == Shape::Single { "" } else { OVERFLOW });
        }
        oracle
    }

    fn tick(&mut self) -> usize {
        self.clock += 1;
        self.clock
    }

    fn make(&mut self, metric: usize, label: Label) -> usize {
        let (life, samples, since) = (Life::Live, Vec::new(), self.tick());
        let (level, raised, handles, used, idle) = (0, false, 0, false, false);
        let series =
            Series { metric, label, life, samples, level, raised, handles, used, idle, since };
        self.series.push(series);
        let id = self.series.len() - 1;
        for reader in self.readers_of(metric) {
            self.start_afresh(reader, id);
        }
        id
    }

    /// On a verbatim registry, labels that return read from zero.
    fn start_afresh(&mut self, reader: usize, id: usize) {
        let (view, label) = (self.views.get_mut(&reader).unwrap(), self.series[id].label);
        if view.is_like_prometheus() && label != OVERFLOW {
            view.owed.retain(|&(other, _)| self.series[other].label != label);
            view.earlier.retain(|&(other, _)| self.series[other].label != label);
            view.totals.remove(label);
            view.cursors.remove(&id);
        }
    }

    fn readers_of(&self, metric: usize) -> Vec<usize> {
        let reads = |view: &View| self.registered[view.registry] == Some(metric);
        self.views.iter().filter(|(_, view)| reads(view)).map(|(&reader, _)| reader).collect()
    }

    fn find(&self, metric: usize, label: Label, life: Life) -> Option<usize> {
        self.series.iter().position(|it| (it.metric, it.label, it.life) == (metric, label, life))
    }

    pub fn len(&self, metric: usize) -> usize {
        LABELS.iter().filter(|label| self.find(metric, label, Life::Live).is_some()).count()
    }

    /// The series that a look-up gives. The first two are the overflow series, or the only ones.
    pub fn look_up(&mut self, metric: usize, label: Label) -> usize {
        let (Shape::Family { limit, .. } | Shape::Callback { limit }) = self.shape else {
            return metric;
        };
        match (self.find(metric, label, Life::Live), self.find(metric, label, Life::Absent)) {
            (Some(id), _) => id,
            _ if self.len(metric) >= limit => metric,
            (None, Some(id)) => {
                self.series[id].life = Life::Live;
                id
            }
            (None, None) => self.make(metric, label),
        }
    }

    /// What the series' own handle reads.
    pub fn value(&self, id: usize) -> u64 {
        if self.is_gauge { self.series[id].level } else { self.series[id].samples.iter().sum() }
    }

    pub fn record(&mut self, id: usize, value: u64, sets: Option<bool>) {
        let series = &mut self.series[id];
        (series.used, series.idle, series.raised) = (true, false, sets == Some(false));
        match sets {
            Some(true) => series.level = value,
            Some(false) => series.level += value,
            None => series.samples.extend((value > 0).then_some(value)),
        }
        for reader in self.readers_of(self.series[id].metric) {
            self.catch_up(reader, id, true);
        }
    }

    /// Deals with the samples of a series that the reader has not met.
    fn catch_up(&mut self, reader: usize, id: usize, owed: bool) {
        let (view, series) = (self.views.get_mut(&reader).unwrap(), &self.series[id]);
        let from = view.cursors.insert(id, series.samples.len()).unwrap_or(0);
        if owed && !(view.is_like_prometheus() && series.life == Life::Ended) {
            view.owed.extend(series.samples[from..].iter().map(|&value| (id, value)));
        }
    }

    pub fn hold(&mut self, id: usize) {
        self.series[id].handles += 1;
    }

    /// `guard` is by how much that lowers a level.
    pub fn release(&mut self, id: usize, guard: u64) {
        let series = &mut self.series[id];
        series.handles -= 1;
        series.level -= guard;
        series.idle &= guard == 0;
    }

    pub fn remove(&mut self, metric: usize, label: Label) -> bool {
        let found = self.find(metric, label, Life::Live);
        found.inspect(|&id| self.series[id].life = Life::Ended).is_some()
    }

    /// The series of a callback's counters belong to the name in a registry, whichever metric has it.
    /// All others belong to their metric.
    fn owner(&self, metric: usize, registry: usize) -> usize {
        if matches!(self.shape, Shape::Callback { .. }) && !self.is_gauge {
            registry
        } else {
            metric
        }
    }

    /// A call of a registry's `FamilyFn`, which gives these rows.
    pub fn call(&mut self, registry: usize, rows: &[(Label, u64)]) {
        let Some(metric) = self.registered[registry] else { return };
        for label in LABELS.into_iter().filter(|label| rows.iter().all(|row| row.0 != *label)) {
            if let Some(id) = self.find(metric, label, Life::Live) {
                self.series[id].life = if self.is_gauge { Life::Ended } else { Life::Absent };
            }
        }
        if self.is_gauge {
            (self.series[metric].level, self.series[metric].used) = (0, false);
        }
        for &(label, value) in rows {
            let (id, before) =
                (self.look_up(metric, label), self.given[metric].insert(label, value));
            if self.is_gauge {
                self.record(id, value, Some(id != metric));
            } else if let growth @ 1.. = value.checked_sub(before.unwrap_or(0)).unwrap_or(value) {
                self.record(id, growth, None);
            }
        }
    }

    /// A reader and a metric meet.
    fn introduce(&mut self, reader: usize, metric: usize) {
        let view = self.views.get_mut(&reader).unwrap();
        let is_back = view.last_metric.replace(metric) == Some(metric);
        for id in 0..self.series.len() {
            let (view, series) = (self.views.get_mut(&reader).unwrap(), &self.series[id]);
            if series.metric != metric {
                continue;
            }
            if !is_back {
                view.met.remove(&id);
            }
            let (life, gone) = (series.life, series.life == Life::Ended && series.handles == 0);
            let (delta, is_older) = (view.reading == Reading::Delta, view.opened < series.since);
            if life != Life::Ended && !view.met.contains(&id) {
                self.start_afresh(reader, id);
            }
            let view = self.views.get_mut(&reader).unwrap();
            let is_known = view.cursors.contains_key(&id);
            if life == Life::Absent && !delta && !is_known {
                view.earlier.extend(self.series[id].samples.iter().map(|&value| (id, value)));
            }
            let has_past = if delta { is_older } else { life != Life::Absent };
            self.catch_up(reader, id, !gone && (is_known || has_past));
        }
    }

    pub fn open(&mut self, reader: usize, registry: usize, reading: Reading) {
        let (cursors, owed, earlier, totals, met, owed_labels, last_metric) = Default::default();
        let opened = self.tick();
        let view = View {
            registry,
            reading,
            opened,
            cursors,
            owed,
            earlier,
            totals,
            met,
            owed_labels,
            last_metric,
        };
        self.views.insert(reader, view);
        self.registered[registry].inspect(|&metric| self.introduce(reader, metric));
    }

    pub fn close(&mut self, reader: usize) {
        self.views.remove(&reader);
    }

    fn readers_in(&self, registry: usize) -> Vec<usize> {
        self.views.iter().filter(|(_, view)| view.registry == registry).map(|it| *it.0).collect()
    }

    pub fn register(&mut self, metric: usize, registry: usize) {
        self.chosen[registry] = Some(metric);
        let metric = self.owner(metric, registry);
        let (now, first) =
            (self.tick(), !std::mem::replace(&mut self.was_registered[metric], true));
        let renewed = self.series.iter_mut().filter(|it| first && it.metric == metric);
        renewed.for_each(|series| series.since = now);
        self.registered[registry] = Some(metric);
        self.readers_in(registry).into_iter().for_each(|reader| self.introduce(reader, metric));
    }

    pub fn unregister(&mut self, registry: usize) {
        for reader in self.readers_in(registry) {
            self.drop_finished_totals(reader);
            let view = self.views.get_mut(&reader).unwrap();
            for (id, series) in self.series.iter().enumerate() {
                if Some(series.metric) == self.registered[registry] {
                    view.cursors.entry(id).or_insert(0);
                    view.met.insert(id);
                }
            }
            view.owed_labels.extend(view.owed.iter().map(|&(id, _)| self.series[id].label));
            // A total that will be reported has its earlier samples in it.
            let is_due = |it: &mut (usize, u64)| view.owed_labels.contains(self.series[it.0].label);
            view.owed.extend(view.earlier.extract_if(.., is_due));
        }
        self.registered[registry] = None;
        self.chosen[registry] = None;
    }

    /// Whether the series is the registry's, or on a default registry kept in it by a handle.
    fn stays(&self, id: usize, registry: usize) -> bool {
        let series = &self.series[id];
        self.registered[registry] == Some(series.metric)
            && (series.life != Life::Ended || (series.handles > 0 && registry == 0))
    }

    /// A total goes on while one of its series stays, or has samples that the reader is owed.
    fn drop_finished_totals(&mut self, reader: usize) {
        let view = &self.views[&reader];
        let goes_on = |&&id: &&usize| {
            self.stays(id, view.registry) || view.owed.iter().any(|&(other, _)| other == id)
        };
        let labels: Vec<_> =
            view.met.iter().filter(goes_on).map(|&id| self.series[id].label).collect();
        let owed: Vec<_> = view.owed.iter().map(|&(id, _)| self.series[id].label).collect();
        // What was unregistered may come back, and go on from where it was.
        let waits = self.registered[view.registry].is_none();
        let kept = |label: &Label| labels.contains(label) || (waits && !owed.contains(label));
        let stays: Vec<_> =
            (0..self.series.len()).map(|id| self.stays(id, view.registry)).collect();
        let view = self.views.get_mut(&reader).unwrap();
        view.totals.retain(|label, _| kept(label) || view.owed_labels.contains(label));
        let is_owed = |id| view.owed.iter().any(|&(other, _)| other == id);
        view.earlier.retain(|&(id, _)| waits || stays[id] || is_owed(id));
    }

    pub fn read(&mut self, reader: usize) -> BTreeMap<Label, Expected> {
        self.drop_finished_totals(reader);
        let registry = self.views[&reader].registry;
        let stays: Vec<_> = (0..self.series.len()).filter(|&id| self.stays(id, registry)).collect();
        let view = self.views.get_mut(&reader).unwrap();
        view.owed_labels.clear();
        let mut report = BTreeMap::new();
        let is_gauge = self.is_gauge;
        let blank = Expected { samples: Vec::new(), continues: false, has_news: false, is_gauge };
        for &id in &stays {
            let series = &self.series[id];
            let in_use = series.used || view.totals.contains_key(OVERFLOW);
            if series.life != Life::Absent && (series.label != OVERFLOW || in_use) {
                // Of gauges with the same labels, the newest counts.
                let samples = if self.is_gauge { vec![series.level] } else { Vec::new() };
                report.insert(series.label, Expected { samples, ..blank.clone() });
            }
        }
        for (id, value) in std::mem::take(&mut view.owed) {
            let expected = report.entry(self.series[id].label).or_insert(blank.clone());
            expected.samples.push(value);
            expected.has_news = true;
        }
        if view.reading != Reading::Delta && !self.is_gauge {
            for (&label, expected) in &mut report {
                let earlier = view.earlier.extract_if(.., |it| self.series[it.0].label == label);
                expected.samples.extend(earlier.map(|(_, value)| value));
                expected.continues = view.totals.contains_key(label);
                expected.samples.extend(view.totals.remove(label).unwrap_or_default());
                if label != OVERFLOW || !expected.samples.is_empty() {
                    view.totals.insert(label, expected.samples.clone());
                }
            }
        }
        let is_there = |id: &usize| Some(self.series[*id].metric) == self.registered[registry];
        view.met.extend((0..self.series.len()).filter(is_there));
        if self.registered[registry].is_some() {
            let labels: Vec<_> = stays.iter().map(|&id| self.series[id].label).collect();
            view.totals.retain(|label, _| labels.contains(label));
        }
        if let Shape::Family { expires: true, .. } = self.shape {
            self.expire(self.registered[registry]);
        }
        report
    }

    /// With an idle time of zero, the second collection to find a series unused ends it.
    fn expire(&mut self, metric: Option<usize>) {
        for series in &mut self.series[2..] {
            if Some(series.metric) == metric && series.life == Life::Live {
                let is_kept = series.handles > 0 || (series.raised && series.level > 0);
                if std::mem::replace(&mut series.idle, true) && !is_kept {
                    series.life = Life::Ended;
                }
            }
        }
    }
}
