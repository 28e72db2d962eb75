//! A family whose series one callback gives at each collection.

use super::erased::TypedSet;
use super::group::{Collection, Group, Limit, Register, Registrable, room};
use super::labels::{LabelValues, digits};
use super::meter::{Meter, Schema, owned_names, schema_of};
use super::series_set::{key_of, values_of};
use crate::instrument::{Callback, Counter, FloatCounter, Gauge, Progress, Total};
use crate::notices::{Notices, WarningKind};
use crate::reader::{Ending, Key, Point, Reader, Role, next_stamp};
use crate::sort::sort_by;
use crate::sync::PlainMutex;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

/// The types that the series of a [`FamilyFn`] can have: [`Gauge`], [`Counter`] or [`FloatCounter`].
/// You cannot implement this trait.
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
    /// Takes a gauge's value, or the growth of a total.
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

/// A metric with labels whose series come from your function at each collection, such as the state of
/// each database's pool. Clones share the series and the settings.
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
///
/// - For gauges, give the current value. A gauge that a call leaves out is not in that report.
/// - For counters, give the running total, as for a [`CounterFn`](crate::CounterFn). A counter that a
///   call leaves out disappears from a collector's reports once that collector has had its last growth.
///   If it returns, it continues from its last total.
/// - Series beyond the limit, and those with a label value longer than 1,024 bytes, are added up in the
///   overflow series. If such a counter later gets its own series, that has only its growth from then
///   on.
///
/// The family remembers 2,000 absent counters, or as many as its limit if that is higher. It forgets
/// the one that has been absent longest first.
///
/// No lock is held while the function runs. If it panics, nothing from that call counts. The report
/// then leaves this metric out, and says so in [`Report::errors`](crate::Report::errors).
#[derive(Clone)]
pub struct FamilyFn<M: Observable, const N: usize>(Arc<Observed<M, N>>);

impl<M: Observable, const N: usize> FamilyFn<M, N> {
    /// Creates a family with these label names. Its series are those that `read` adds.
    pub fn new(
        names: [&str; N],
        read: impl Fn(&mut Readings<M, N>) + Send + Sync + 'static,
    ) -> Self {
        let callback = Callback::new(Arc::new(move |_| {
            let mut readings = Readings(BTreeMap::new());
            read(&mut readings);
            Ok(readings.0)
        }));
        let set = TypedSet::new(M::default);
        // Absent counters stay in the set, so it cannot tell when the family is full.
        set.set_limit(usize::MAX);
        let (rows, limit) = (BTreeMap::new(), Limit::new());
        let memory = PlainMutex::new(Memory { calls: 0, rows, limit, peak: 0, overflowed: false });
        Self(Arc::new(Observed { names: owned_names(&names), callback, set, memory }))
    }

    /// Sets the most series that the family holds, as [`Family::with_limit`](crate::Family::with_limit)
    /// does.
    #[must_use]
    pub fn with_limit(self, limit: usize) -> Self {
        self.0.memory.lock().limit.choose(limit);
        self
    }
}

/// Collects the series that the function of a [`FamilyFn`] adds.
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
    /// Reports `value` for the series with these label values. If you add the same labels twice, the
    /// values are added up.
    pub fn add(&mut self, labels: impl LabelValues<N>, value: M::Reading) {
        let key = key_of(&labels.texts(&mut digits()));
        self.0.entry(key).and_modify(|sum| *sum = sum.added(value)).or_insert(value);
    }
}

struct Observed<M: Observable, const N: usize> {
    names: Arc<[String]>,
    callback: Callback<BTreeMap<Key, M::Reading>>,
    set: TypedSet<M>,
    /// Held while a call's readings go into the series.
    memory: PlainMutex<Memory<M::Reading>>,
}

struct Memory<T> {
    /// How many calls have returned.
    calls: u64,
    /// The labels that the last call gave, and those of the absent counters that are remembered.
    rows: BTreeMap<Key, Row<T>>,
    limit: Limit,
    /// The most series that have been live at once.
    peak: usize,
    overflowed: bool,
}

#[derive(Default)]
struct Row<T> {
    /// This is tracked even for a counter in the overflow series. Tracking only their sum would not
    /// work, because it falls whenever one of them leaves.
    progress: Progress<T>,
    /// The last call that gave it.
    call: u64,
    /// The role of its own series, if it has one.
    role: Option<Role>,
}

impl<M: Observable, const N: usize> Observed<M, N> {
    /// Runs the callback, and returns the keys of the gauges that it reported. The overflow series
    /// has the key `None`.
    fn observe(&self) -> Result<BTreeSet<Option<Key>>, String> {
        let before = self.memory.lock().calls;
        let readings = self.callback.call(next_stamp())?;
        let memory = &mut *self.memory.lock();
        // A counter that an overlapping call has reported may be newer than this call, so it is not
        // absent.
        let known_to = if M::TYPE.is_gauge() { memory.calls } else { before };
        self.mark_absent(memory, |key, row| row.call <= known_to && !readings.contains_key(key));
        memory.calls += 1;
        let mut live = memory.rows.values().filter(|row| row.role == Some(Role::Live)).count();
        let (mut given, mut excess) = (BTreeSet::new(), None::<M::Reading>);
        for (key, value) in readings {
            let row = memory.rows.entry(key.clone()).or_default();
            row.call = memory.calls;
            let has_room = row.role == Some(Role::Live) || live < memory.limit.get();
            memory.overflowed |= !has_room;
            let series = has_room.then(|| self.set.get(values_of::<N>(&key)));
            let series = series.as_deref().filter(|&it| !std::ptr::eq(it, self.set.overflow()));
            if series.is_some() && row.role.replace(Role::Live) != Some(Role::Live) {
                self.set.set_role(&key, Role::Live);
                live += 1;
            }
            // A counter gets its growth. An invalid total is passed on as it is, so that the
            // counter rejects it and warns.
            let is_total = M::TYPE.is_counter() && value.is_total();
            let value =
                if is_total { row.progress.advance(value, before, row.call) } else { Some(value) };
            match (series, value) {
                (None, Some(level)) if M::TYPE.is_gauge() => {
                    excess = Some(excess.map_or(level, |sum| sum.added(level)));
                }
                (series, Some(value)) => series.unwrap_or(self.set.overflow()).feed(value),
                (_, None) => {}
            }
            given.extend((M::TYPE.is_gauge()).then(|| series.map(|_| key)));
        }
        memory.peak = memory.peak.max(live);
        excess.inspect(|&excess| self.set.overflow().feed(excess));
        Ok(given)
    }

    /// Deals with the labels that a call has left out. A gauge ends at once, and a counter when it
    /// is forgotten.
    fn mark_absent(
        &self,
        memory: &mut Memory<M::Reading>,
        is_absent: impl Fn(&Key, &Row<M::Reading>) -> bool,
    ) {
        // Rows without their own series are limited separately, so that they never displace a row
        // that has one.
        let mut absent = [Vec::new(), Vec::new()];
        for (key, row) in memory.rows.iter_mut().filter(|(key, row)| is_absent(key, row)) {
            if row.role == Some(Role::Live) {
                self.set.set_role(key, *row.role.insert(Role::Absent));
            }
            absent[usize::from(row.role.is_some())].push((row.call, key.clone()));
        }
        let room = if M::TYPE.is_gauge() { 0 } else { room(memory.limit.get(), memory.peak) };
        let known = memory.rows.len();
        for mut absent in absent.into_iter().filter(|absent| absent.len() > room) {
            sort_by(&mut absent, |a, b| b.0.cmp(&a.0));
            absent[room..].iter().for_each(|(_, key)| _ = memory.rows.remove(key));
        }
        if memory.rows.len() < known {
            self.set.retain(&mut |key| memory.rows.contains_key(key), Ending::Forgetting);
        }
    }
}

impl<M: Observable, const N: usize> Group for Observed<M, N> {
    fn subscribe(&self, readers: &[Arc<Reader>]) {
        self.set.subscribe(readers);
    }

    fn unsubscribe(&self, reader: &Reader) {
        self.set.unsubscribe(reader);
    }

    fn leave(&self, reader: &Reader) {
        self.set.leave(reader);
    }

    fn raise_default_limit(&self, limit: usize) {
        self.memory.lock().limit.raise_default(limit);
    }

    fn notices(&self) -> Notices {
        let overflowed = self.memory.lock().overflowed;
        Notices::of(WarningKind::SeriesLimit, overflowed).and(self.set.notices())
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
        Ok(())
    }

    fn begin(&mut self) {
        self.series.begin();
    }

    fn gather(&mut self) -> bool {
        self.series.gather()
    }

    fn take(&self, reader: &Reader) -> Vec<Point> {
        // The growth from earlier calls stays in the accounts, for a later report.
        if self.failed {
            return Vec::new();
        }
        let mut points = self.series.take(reader);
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
        Schema { observed: true, ..schema_of::<M>(Some(&self.0.names)) }
    }

    fn group(&self) -> Arc<dyn Group> {
        self.0.clone()
    }
}

impl<M: Observable, const N: usize> fmt::Debug for FamilyFn<M, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut family = f.debug_struct("FamilyFn");
        family.field("names", &self.0.names).field("limit", &self.0.memory.lock().limit.get());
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
