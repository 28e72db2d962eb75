//! A family whose series one callback gives at each collection.

use super::group::{Collection, Group, Point, Register, Registrable};
use super::labels::{LabelValues, digits};
use super::lifecycle::DEFAULT_LIMIT;
use super::meter::{Meter, Schema, schema_of};
use super::series::{Key, Role};
use super::series_set::{SeriesSet, key_of};
use crate::instrument::{Callback, Counter, FloatCounter, Gauge, Progress, Total};
use crate::ledger::{Notices, ReaderId};
use crate::sync::PlainMutex;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

/// What the series of a [`FamilyFn`] can be: [`Gauge`], [`Counter`] or [`FloatCounter`]. Sealed.
///
/// ```
/// use shardmeter::{FamilyFn, Observable};
///
/// fn per_disk<M: Observable>(read: fn(u8) -> M::Reading) -> FamilyFn<M, 1> {
///     FamilyFn::new(["disk"], move |readings| (0..4).for_each(|n| readings.add(n, read(n))))
/// }
/// ```
#[expect(private_bounds, reason = "seals the trait")]
pub trait Observable: Meter<Reading: Total> + Default + Feed<<Self as Meter>::Reading> {}

pub(crate) trait Feed<T> {
    /// Takes a level, or the growth of a total.
    fn feed(&self, value: T);
}

macro_rules! observable {
    ($($meter:ty: $method:ident($value:ty);)*) => {$(
        impl Observable for $meter {}

        impl Feed<$value> for $meter {
            fn feed(&self, value: $value) {
                self.$method(value);
            }
        }
    )*};
}

observable! {
    Gauge: set(f64);
    Counter: add(u64);
    FloatCounter: add(f64);
}

/// Labelled series that one callback gives at each collection, such as a pool's state for each
/// database. Clones share the series and settings.
///
/// - Gauges are the current values. One that a call leaves out is not in that report.
/// - Counters are running totals, each treated as by [`CounterFn`](crate::CounterFn). One that a
///   call leaves out leaves a collector's reports once that collector has had its last growth. If
///   it returns it goes on from its last total: as many absent series are remembered as the limit,
///   and at least 2,000.
/// - Series past the limit, and those with a value longer than 1,024 bytes, are added up in the
///   overflow series, as in a [`Family`](crate::Family). A counter that gets a place later has only
///   its growth from then on.
///
/// No lock is held while the callback runs. If it panics, nothing of that call counts: the report
/// leaves this metric out and says so in [`Report::errors`](crate::Report::errors).
///
/// ```
/// use shardmeter::{FamilyFn, Gauge, Registry, Temporality};
///
/// let connections = FamilyFn::<Gauge, 2>::new(["database", "state"], |readings| {
///     for (database, idle, busy) in [("users", 3.0, 1.0), ("orders", 0.0, 8.0)] {
///         readings.add((database, "idle"), idle);
///         readings.add((database, "busy"), busy);
///     }
/// });
/// let registry = Registry::new();
/// registry.register("connections", "Connections in the pools.", connections)?;
/// let report = registry.collector(Temporality::Delta).collect();
/// let labels = [("database", "orders"), ("state", "busy")];
/// assert_eq!(report.get::<Gauge>("connections", &labels), Some(&8.0));
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Clone)]
pub struct FamilyFn<M: Observable, const N: usize>(Arc<Observed<M, N>>);

impl<M: Observable, const N: usize> FamilyFn<M, N> {
    /// A family with these label names, whose series are those that `read` adds.
    pub fn new(
        names: [&str; N],
        read: impl Fn(&mut Readings<M, N>) + Send + Sync + 'static,
    ) -> Self {
        let callback = Callback::new(Arc::new(move || {
            let mut readings = Readings(BTreeMap::new());
            read(&mut readings);
            Ok(readings.0)
        }));
        let set = SeriesSet::new(M::default);
        if M::TYPE.is_counter() {
            set.keep_removed();
        }
        let memory = PlainMutex::new(Memory { calls: 0, totals: BTreeMap::new() });
        Self(Arc::new(Observed { names: names.map(String::from), callback, set, memory }))
    }

    /// Sets how many series fit, beside the overflow series. The default is 2,000.
    #[must_use]
    pub fn with_limit(self, limit: usize) -> Self {
        self.0.set.set_limit(limit);
        self
    }
}

/// Where the callback of a [`FamilyFn`] puts its series.
///
/// ```
/// use shardmeter::{Counter, FamilyFn, Readings};
///
/// fn bytes_read(readings: &mut Readings<Counter, 1>) {
///     readings.add("sda", 4096);
/// }
/// FamilyFn::new(["disk"], bytes_read);
/// ```
pub struct Readings<M: Observable, const N: usize>(BTreeMap<Key, M::Reading>);

impl<M: Observable, const N: usize> Readings<M, N> {
    /// Reports `value` for the series with these label values. Several for one series add up.
    pub fn add(&mut self, labels: impl LabelValues<N>, value: M::Reading) {
        let key = key_of(&labels.texts(&mut digits()));
        self.0.entry(key).and_modify(|sum| *sum = sum.plus(value)).or_insert(value);
    }
}

struct Observed<M: Observable, const N: usize> {
    names: [String; N],
    callback: Callback<BTreeMap<Key, M::Reading>>,
    set: SeriesSet<M>,
    /// Held while a call's readings go into the series.
    memory: PlainMutex<Memory<M::Reading>>,
}

struct Memory<T> {
    /// How many calls have returned.
    calls: u64,
    /// Those in the overflow series too, as their sum falls whenever one of them leaves.
    totals: BTreeMap<Key, Progress<T>>,
}

fn values<const N: usize>(key: &Key) -> [&str; N] {
    std::array::from_fn(|at| &*key[at])
}

impl<M: Observable, const N: usize> Observed<M, N> {
    /// Runs the callback. Returns the keys of the gauges that it gave, `None` for the overflow's.
    fn observe(&self) -> Result<BTreeSet<Option<Key>>, String> {
        let before = self.memory.lock().calls;
        let readings = self.callback.call()?;
        let memory = &mut *self.memory.lock();
        // After a call that overlapped another, it is unknown which is the newer.
        if M::TYPE.is_level() || memory.calls == before {
            for (node, role) in self.set.list().iter() {
                if *role == Role::Live && !readings.contains_key(&node.key) {
                    self.set.remove(&values::<N>(&node.key));
                }
            }
        }
        memory.calls += 1;
        if M::TYPE.is_level() {
            return Ok(self.set_levels(readings));
        }
        for (key, &total) in &readings {
            let series = self.set.get(&values::<N>(key));
            if !total.is_total() {
                // The counter rejects it, with a warning.
                series.feed(total);
                continue;
            }
            let progress = memory.totals.entry(key.clone()).or_default();
            if let Some(growth) = progress.advance(total, before, memory.calls) {
                series.feed(growth);
            }
        }
        if memory.totals.len().saturating_sub(readings.len()) / 2
            > self.set.limit().max(DEFAULT_LIMIT)
        {
            let list = self.set.list();
            let known: BTreeSet<_> = list.iter().map(|(node, _)| &node.key).collect();
            memory.totals.retain(|key, _| readings.contains_key(key) || known.contains(key));
        }
        Ok(BTreeSet::new())
    }

    fn set_levels(&self, readings: BTreeMap<Key, M::Reading>) -> BTreeSet<Option<Key>> {
        let (mut given, mut excess) = (BTreeSet::new(), None::<M::Reading>);
        for (key, level) in readings {
            let series = self.set.get(&values::<N>(&key));
            if std::ptr::eq(&*series, self.set.overflow()) {
                excess = Some(excess.map_or(level, |sum| sum.plus(level)));
            } else {
                series.feed(level);
                given.insert(Some(key));
            }
        }
        if let Some(excess) = excess {
            self.set.overflow().feed(excess);
            given.insert(None);
        }
        given
    }
}

impl<M: Observable, const N: usize> Group for Observed<M, N> {
    fn subscribe(&self, readers: &[ReaderId]) {
        self.set.subscribe(readers);
    }

    fn unsubscribe(&self, reader: ReaderId) {
        self.set.unsubscribe(reader);
    }

    fn notices(&self) -> Notices {
        Notices { adds_up: true, ..self.set.notices() }
    }

    fn collection(&self) -> Box<dyn Collection + '_> {
        let series = self.set.collection();
        Box::new(Call { family: self, series, given: BTreeSet::new(), failed: false })
    }
}

/// One collection.
struct Call<'a, M: Observable, const N: usize> {
    family: &'a Observed<M, N>,
    series: Box<dyn Collection + 'a>,
    given: BTreeSet<Option<Key>>,
    failed: bool,
}

impl<M: Observable, const N: usize> Collection for Call<'_, M, N> {
    fn observe(&mut self) -> Result<(), String> {
        self.given = self.family.observe().inspect_err(|_| self.failed = true)?;
        self.series = self.family.set.collection();
        Ok(())
    }

    fn begin(&mut self) {
        self.series.begin();
    }

    fn gather(&mut self) -> bool {
        self.series.gather()
    }

    fn take(&self, reader: ReaderId, only_news: bool) -> Vec<Point> {
        // What earlier calls gave stays in the accounts, unless this is the last chance.
        if self.failed && !only_news {
            return Vec::new();
        }
        let mut points = self.series.take(reader, only_news);
        points.retain(|point| M::TYPE.is_counter() || self.given.contains(&point.key));
        points
    }

    fn tidy(&self) {
        self.series.tidy();
    }
}

impl<M: Observable, const N: usize> Register for FamilyFn<M, N> {}

impl<M: Observable, const N: usize> Registrable for FamilyFn<M, N> {
    fn schema(&self) -> Schema {
        Schema { observed: M::TYPE.is_counter(), ..schema_of::<M>(Some(self.0.names.to_vec())) }
    }

    fn group(&self) -> Arc<dyn Group> {
        self.0.clone()
    }
}

impl<M: Observable, const N: usize> fmt::Debug for FamilyFn<M, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut family = f.debug_struct("FamilyFn");
        family.field("names", &self.0.names).field("limit", &self.0.set.limit());
        family.finish_non_exhaustive()
    }
}

impl<M: Observable, const N: usize> fmt::Debug for Readings<M, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Readings").field(&self.0).finish()
    }
}

impl<M: Observable, const N: usize> UnwindSafe for FamilyFn<M, N> {}
impl<M: Observable, const N: usize> RefUnwindSafe for FamilyFn<M, N> {}
