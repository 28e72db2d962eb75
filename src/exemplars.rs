//! A few samples of a series with labels of their own, such as a trace id.
//!
//! A series allocates a fixed set of slots when it gets its first exemplar. There are 16, one for each
//! power of two, and they wrap around. Each keeps its largest value since the last collection. One more
//! slot keeps the largest of all for five minutes. A slot's *bar* is the smallest value that it would
//! accept, so nearly every call ends after one load and one comparison.
//!
//! Every collection lowers the bars again. It sets the exemplars that it found aside for the other
//! readers, so that each reader gets the largest of its own interval.
//!
//! No writer waits. If a slot is locked, the writer skips its exemplar. The atomics are only hints, and
//! the locks order everything else, so the slots do not use loom's types.

use crate::shard::{Lazy, Section};
use crate::sort::sort_by;
use parking_lot::Mutex;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

/// OpenMetrics's limit, in characters of all names and values.
pub(crate) const LONGEST_LABELS: usize = 128;
/// A histogram's slots, not counting the one for its largest value. A counter has one slot in
/// total.
const OCTAVES: usize = 16;
const GREATEST_KEPT: Duration = Duration::from_secs(300);
/// How long an exemplar is shown in preference to newer, smaller ones.
const OUTLIER_SHOWN: Duration = Duration::from_secs(120);
/// After this many writes in one interval, a slot takes only a value that is clearly greater.
const FREE_WRITES: u32 = 32;

/// One sample, together with the labels that it was recorded with, such as a trace id. See
/// [Exemplars](crate::docs::exemplars).
///
/// ```
/// use shardmeter::{Histogram, Registry, Temporality};
///
/// let registry = Registry::new();
/// let latency = registry.register("latency", "Time to answer.", Histogram::new())?;
/// latency.record_with_exemplar(1_200, &[("trace_id", "4bf92f3577b34da6a3ce929d0e0e4736")]);
///
/// let report = registry.collector(Temporality::Cumulative).collect();
/// let exemplar = &report.metrics()[0].series().next().unwrap().exemplars()[0];
/// assert_eq!((exemplar.value(), exemplar.labels().len()), (1_200.0, 1));
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Exemplar {
    value: f64,
    time: SystemTime,
    /// The labels' names and values, alternating.
    text: String,
    /// Where each of them ends.
    ends: Vec<u16>,
    /// See [`Self::successors`]. The nearest one below, and the nearest one above.
    successors: [Option<f64>; 2],
}

impl PartialEq for Exemplar {
    fn eq(&self, other: &Self) -> bool {
        (self.value, self.time, &self.text, &self.ends)
            == (other.value, other.time, &other.text, &other.ends)
    }
}

impl Exemplar {
    /// The sample, in the unit in which it was recorded.
    pub fn value(&self) -> f64 {
        self.value
    }

    /// When it was recorded.
    pub fn time(&self) -> SystemTime {
        self.time
    }

    /// The names and values of its labels.
    pub fn labels(&self) -> impl ExactSizeIterator<Item = (&str, &str)> {
        let mut start = 0;
        self.ends.as_chunks().0.iter().map(move |ends: &[u16; 2]| {
            let [middle, end] = ends.map(usize::from);
            let name = &self.text[start..middle];
            start = end;
            (name, &self.text[middle..end])
        })
    }

    /// Picks the exemplar to show where only one fits. That is the largest from the last two
    /// minutes, or if there is none, the newest. So an old outlier does not hide later samples
    /// forever.
    #[cfg(feature = "prometheus")]
    pub(crate) fn foremost<'a>(
        all: impl Iterator<Item = &'a Self>,
        now: SystemTime,
    ) -> Option<&'a Self> {
        let time = |it: &Self| (it.time + OUTLIER_SHOWN).min(now);
        all.max_by(|a, b| time(a).cmp(&time(b)).then(a.value.total_cmp(&b.value)))
    }

    /// The values of newer exemplars that may have been shown instead of this one, and have since
    /// been replaced. A bucket that contains one of those values must not show this older one
    /// again.
    #[cfg(feature = "prometheus")]
    pub(crate) fn successors(&self) -> impl Iterator<Item = f64> {
        self.successors.into_iter().flatten()
    }

    /// Remembers that a newer exemplar has lost its slot. Buckets are intervals, so only the
    /// nearest such value on each side matters.
    fn outlive(&mut self, gone: &Self, now: SystemTime) {
        let [below, above] = &mut self.successors;
        if gone.time < self.time {
            return;
        }
        if gone.value >= self.value {
            *above = Some(above.map_or(gone.value, |nearest| nearest.min(gone.value)));
        } else if self.time + OUTLIER_SHOWN < now {
            *below = Some(below.map_or(gone.value, |nearest| nearest.max(gone.value)));
        }
    }

    /// An exemplar that was stored. `None` if its labels are not allowed.
    #[cfg(feature = "serde")]
    pub(crate) fn restored(value: f64, time: SystemTime, labels: &[(&str, &str)]) -> Option<Self> {
        are_valid(labels).then(|| {
            let mut exemplar = Self::blank();
            exemplar.set(value, time, labels);
            exemplar
        })
    }

    /// An empty exemplar, with capacity for the longest labels in ASCII.
    fn blank() -> Self {
        let text = String::with_capacity(LONGEST_LABELS);
        let ends = Vec::with_capacity(8);
        Self { value: 0.0, time: SystemTime::UNIX_EPOCH, text, ends, successors: [None; 2] }
    }

    fn set(&mut self, value: f64, time: SystemTime, labels: &[(&str, &str)]) {
        self.value = value;
        self.time = time;
        self.text.clear();
        self.ends.clear();
        for part in labels.iter().flat_map(|&(name, value)| [name, value]) {
            self.text.push_str(part);
            self.ends.push(self.text.len() as u16);
        }
    }
}

/// A series' exemplars in one report, oldest first.
#[derive(Debug, Clone)]
pub(crate) struct Reported {
    pub(crate) all: Arc<[Exemplar]>,
    /// Those that the reader's earlier reports did not have.
    pub(crate) new: Arc<[Exemplar]>,
}

impl Reported {
    /// Adds the new exemplars of an `older` report of the series. If there are too many, it keeps
    /// the largest.
    pub(crate) fn include(ours: &mut Option<Arc<Self>>, older: &Option<Arc<Self>>) {
        let Some(older) = older.as_ref().filter(|older| !older.new.is_empty()) else { return };
        let ours = Arc::make_mut(ours.get_or_insert_with(|| older.clone()));
        ours.new = largest(older.new.iter().chain(&*ours.new).collect());
    }

    /// The exemplars of several reports of one series together.
    pub(crate) fn merged(parts: Vec<&Self>) -> Option<Arc<Self>> {
        if parts.is_empty() {
            return None;
        }
        let all = largest(parts.iter().flat_map(|part| &*part.all).collect());
        let new = largest(parts.iter().flat_map(|part| &*part.new).collect());
        Some(Arc::new(Self { all, new }))
    }

    /// Only the exemplars of the report's own interval, if it has any.
    pub(crate) fn only_new(&self) -> Option<Arc<Self>> {
        let new = Arc::clone(&self.new);
        (!new.is_empty()).then(|| Arc::new(Self { all: Arc::clone(&new), new }))
    }
}

/// These exemplars, or if there are too many, the largest of them.
fn largest(mut all: Vec<&Exemplar>) -> Arc<[Exemplar]> {
    sort_by(&mut all, |a, b| b.value.total_cmp(&a.value).then(b.time.cmp(&a.time)));
    all.dedup();
    in_order(all.into_iter().take(2 * OCTAVES).cloned().collect())
}

fn are_valid(labels: &[(&str, &str)]) -> bool {
    let parts = || labels.iter().flat_map(|&(name, value)| [name, value]);
    let is_name = |name: &str| {
        name.starts_with(|c: char| !c.is_ascii_digit())
            && !name.starts_with("__")
            && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
    };
    let is_new = |at: usize| labels[..at].iter().all(|earlier| earlier.0 != labels[at].0);
    // The first two tests keep the others short, whatever the input.
    labels.len() <= LONGEST_LABELS
        && parts().flat_map(str::chars).nth(LONGEST_LABELS).is_none()
        // Prometheus fails the whole scrape if an exemplar has a NUL.
        && !parts().any(|part| part.contains('\0'))
        && (0..labels.len()).all(|at| is_name(labels[at].0) && is_new(at))
}

pub(crate) struct Exemplars {
    slots: Lazy<Slots>,
}

struct Slots {
    /// The bits of an `f64` for each power of two.
    bars: [AtomicU64; OCTAVES],
    /// One less than the slots that have a bar, which are 1 or [`OCTAVES`].
    mask: usize,
    /// Those slots, and for a histogram then that of the greatest value.
    slots: Box<[Mutex<Slot>]>,
    changed: AtomicBool,
    refused: AtomicBool,
    collected: Mutex<Collected>,
}

/// Tells a series' readers apart.
type ReaderId = u64;

/// What collections have taken from the slots.
#[derive(Default)]
struct Collected {
    /// What the last collection found.
    last: Arc<[Exemplar]>,
    /// For each reader, the largest exemplar of each slot that only other readers have collected so
    /// far.
    unseen: Vec<(ReaderId, Vec<Exemplar>)>,
}

struct Slot {
    /// It has no labels until it is first written.
    exemplar: Exemplar,
    writes: u32,
}

const OPEN: u64 = f64::NEG_INFINITY.to_bits();

impl Slots {
    fn new(by_magnitude: bool) -> Self {
        let slot = |_| Mutex::new(Slot { exemplar: Exemplar::blank(), writes: 0 });
        let (mask, slots) = if by_magnitude { (OCTAVES - 1, OCTAVES + 1) } else { (0, 1) };
        Self {
            bars: [OPEN; OCTAVES].map(AtomicU64::new),
            mask,
            slots: (0..slots).map(slot).collect(),
            changed: AtomicBool::new(false),
            refused: AtomicBool::new(false),
            collected: Mutex::default(),
        }
    }

    #[inline(always)]
    fn slot_of(&self, value: f64) -> usize {
        (value.to_bits() >> (f64::MANTISSA_DIGITS - 1)) as usize & self.mask & (OCTAVES - 1)
    }

    #[inline(always)]
    fn takes(&self, value: f64) -> bool {
        value >= f64::from_bits(self.bars[self.slot_of(value)].load(Ordering::Relaxed))
    }

    fn keep(&self, value: f64, labels: &[(&str, &str)]) {
        let at = self.slot_of(value);
        let now = SystemTime::now();
        if let Some(mut slot) = self.slots[at].try_lock().filter(|_| self.takes(value)) {
            slot.exemplar.set(value, now, labels);
            slot.writes = slot.writes.saturating_add(1);
            let bar = if slot.writes < FREE_WRITES {
                value
            } else {
                (value + value.abs() / 16.0).next_up()
            };
            self.bars[at].store(bar.to_bits(), Ordering::Relaxed);
            self.changed.store(true, Ordering::Relaxed);
        }
        if let Some(mut greatest) = self.slots.get(OCTAVES).and_then(Mutex::try_lock) {
            let kept = &mut greatest.exemplar;
            if value >= kept.value
                || !now.duration_since(kept.time).is_ok_and(|age| age < GREATEST_KEPT)
            {
                kept.set(value, now, labels);
                self.changed.store(true, Ordering::Relaxed);
            }
        }
    }
}

impl Exemplars {
    pub(crate) fn new() -> Self {
        Self { slots: Lazy::new() }
    }

    /// Keeps the sample as an exemplar if it reaches its slot's bar. With `by_magnitude`, each
    /// power of two has its own slot, so small values do not replace large ones.
    #[inline(always)]
    pub(crate) fn offer(&self, value: f64, labels: &[(&str, &str)], by_magnitude: bool) {
        if self.slots.get().is_none_or(|slots| slots.takes(value)) {
            self.keep(value, labels, by_magnitude);
        }
    }

    #[cold]
    #[inline(never)]
    fn keep(&self, value: f64, labels: &[(&str, &str)], by_magnitude: bool) {
        let is_valid = are_valid(labels);
        if is_valid && (labels.is_empty() || !value.is_finite()) {
            return;
        }
        let make = || {
            let _section = Section::enter(self)?;
            Some(self.slots.get_or(|| Slots::new(by_magnitude)))
        };
        let Some(slots) = self.slots.get().or_else(make) else { return };
        if is_valid {
            // Long labels allocate, and an allocator that records then finds the slot locked.
            slots.keep(value, labels);
        } else if !self.has_refused() {
            slots.refused.store(true, Ordering::Relaxed);
        }
    }

    /// Whether an exemplar was dropped because its labels are not allowed.
    #[inline]
    pub(crate) fn has_refused(&self) -> bool {
        self.slots.get().is_some_and(|slots| slots.refused.load(Ordering::Relaxed))
    }

    /// Returns the exemplars for `reader`, and lowers the bars for the next interval. On the
    /// reader's `first` visit, they all count as new. `readers` lists all of the series' readers.
    #[inline]
    pub(crate) fn collect(
        &self,
        reader: ReaderId,
        first: bool,
        readers: &dyn Fn() -> Vec<ReaderId>,
    ) -> Option<Arc<Reported>> {
        let slots = self.slots.get()?;
        Some(Arc::new(slots.collect(reader, first, &readers())))
    }
}

impl Slots {
    #[inline(never)]
    fn collect(&self, reader: ReaderId, first: bool, readers: &[ReaderId]) -> Reported {
        let Collected { last, unseen } = &mut *self.collected.lock();
        let at = unseen.iter().position(|it| it.0 == reader);
        let mut new = at.map(|at| unseen.swap_remove(at).1).unwrap_or_default();
        unseen.retain(|(other, _)| readers.contains(other));
        if self.changed.swap(false, Ordering::Relaxed) {
            let now = in_order(with_history(self.read(last), last));
            let before = std::mem::replace(last, now);
            let found = || last.iter().filter(|it| !before.contains(it));
            for &other in readers.iter().filter(|&&other| other != reader) {
                let at = unseen.iter().position(|it| it.0 == other).unwrap_or(unseen.len());
                if at == unseen.len() {
                    unseen.push((other, Vec::new()));
                }
                for exemplar in found() {
                    self.set_aside(exemplar, &mut unseen[at].1);
                }
            }
            new.extend(found().cloned());
        }
        let all = match new.iter().all(|it| last.contains(it)) {
            true => Arc::clone(last),
            false => {
                // An exemplar that was set aside is first shown now, and may replace an older
                // outlier whose two minutes are over. So the successors need updating.
                *last = with_history(last.to_vec(), &[&**last, &new].concat()).into();
                in_order([&**last, &new].concat())
            }
        };
        Reported { new: if first { Arc::clone(&all) } else { in_order(new) }, all }
    }
}

/// Gives the `kept` exemplars their successors, given those that were kept `before`.
fn with_history(mut kept: Vec<Exemplar>, before: &[Exemplar]) -> Vec<Exemplar> {
    let gone: Vec<_> = before.iter().filter(|old| !kept.contains(old)).collect();
    let now = SystemTime::now();
    for exemplar in &mut kept {
        if let Some(known) = before.iter().find(|&old| old == exemplar) {
            exemplar.successors = known.successors;
        }
        for gone in &gone {
            exemplar.outlive(gone, now);
        }
    }
    kept
}

pub(crate) fn in_order(mut all: Vec<Exemplar>) -> Arc<[Exemplar]> {
    sort_by(&mut all, |a, b| a.time.cmp(&b.time).then(a.value.total_cmp(&b.value)));
    all.dedup();
    all.into()
}

/// The readers' side.
impl Slots {
    /// Copies each slot, and lowers its bar. If a slot is being written, its exemplar from `last` is
    /// used instead.
    fn read(&self, last: &[Exemplar]) -> Vec<Exemplar> {
        let mut all = Vec::new();
        for (at, slot) in self.slots.iter().enumerate() {
            // Allocate first, so that the slot is locked only while it is copied.
            let mut copy = Exemplar::blank();
            let Some(mut slot) = slot.try_lock() else {
                self.changed.store(true, Ordering::Relaxed);
                let last = match at {
                    OCTAVES => last.iter().max_by(|a, b| a.value.total_cmp(&b.value)),
                    _ => last.iter().rfind(|old| self.slot_of(old.value) == at),
                };
                all.extend(last.cloned());
                continue;
            };
            slot.writes = 0;
            if let Some(bar) = self.bars.get(at) {
                bar.store(OPEN, Ordering::Relaxed);
            }
            let Exemplar { value, time, text, ends, .. } = &slot.exemplar;
            copy.value = *value;
            copy.time = *time;
            copy.text.push_str(text);
            copy.ends.extend(ends);
            drop(slot);
            if !copy.ends.is_empty() {
                all.push(copy);
            }
        }
        all
    }

    /// Adds `new` to `kept`, unless that has a greater one from the same slot.
    fn set_aside(&self, new: &Exemplar, kept: &mut Vec<Exemplar>) {
        match kept.iter_mut().find(|old| self.slot_of(old.value) == self.slot_of(new.value)) {
            Some(old) if old.value > new.value => {}
            Some(old) => old.clone_from(new),
            None => kept.push(new.clone()),
        }
    }
}

#[cfg(all(test, feature = "prometheus"))]
mod tests {
    use super::*;

    #[test]
    fn an_outlier_is_foremost_for_two_minutes() {
        let at = |seconds| SystemTime::UNIX_EPOCH + Duration::from_secs(seconds);
        let all = [(9.0, 0), (5.0, 30), (1.0, 60)].map(|(value, time)| Exemplar {
            value,
            time: at(time),
            ..Exemplar::blank()
        });
        let shown = |now| Exemplar::foremost(all.iter(), at(now)).unwrap().value;
        assert_eq!([60, 120, 121, 151, 100_000].map(shown), [9.0, 9.0, 5.0, 1.0, 1.0]);
    }

    /// Makes every exemplar with this value older.
    fn age(exemplars: &Exemplars, value: f64, by: Duration) {
        let age = |it: &mut Exemplar| {
            if it.value == value {
                it.time -= by;
            }
        };
        let slots = exemplars.slots.get().unwrap();
        for slot in slots.slots.iter() {
            age(&mut slot.lock().exemplar);
        }
        for exemplar in Arc::make_mut(&mut slots.collected.lock().last) {
            age(exemplar);
        }
    }

    #[test]
    fn an_old_outlier_does_not_return_after_one_that_was_set_aside() {
        crate::sync::with_atomics(offer_and_age_outliers);
    }

    fn offer_and_age_outliers() {
        let exemplars = Exemplars::new();
        let [often, seldom] = [1, 2];
        let offer = |value| exemplars.offer(value, &[("id", "a")], true);
        // What `reader` is shown in a bucket that holds everything above 1.
        let shown = |reader| {
            let all =
                exemplars.collect(reader, false, &|| vec![often, seldom]).unwrap().all.clone();
            let candidates = all.iter().filter(|it| it.value > 1.0);
            let candidates = candidates.filter(|it| it.successors().all(|value| value <= 1.0));
            Exemplar::foremost(candidates, SystemTime::now()).map(|it| it.value)
        };
        offer(9.0);
        assert_eq!([often, seldom].map(shown), [Some(9.0); 2]);
        // The second takes the first one's slot, before `seldom` has seen either.
        for value in [3.0, 3.0 / 65_536.0] {
            offer(value);
            assert_eq!(shown(often), Some(9.0));
        }
        age(&exemplars, 9.0, OUTLIER_SHOWN * 2);
        assert_eq!([seldom, seldom].map(shown), [Some(3.0), None]);
    }
}
