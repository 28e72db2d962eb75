//! A family that finds a series by computing an index into an array from its labels.

use super::enums::{EnumLabels, MOST_LABELS};
use super::labels::LabelValues;
use super::meter::{Meter, Schema, owned_names, schema_of};
use super::register::{Register, Registrable};
use crate::error::Error;
use crate::family::series::{Group, TypedSet};
use smallvec::SmallVec;
use std::collections::HashSet;
use std::fmt;
use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{Arc, OnceLock};

/// A metric with labels whose values are all known at compile time. Clones share the series.
///
/// This is the fastest way to record with labels, because [`with`](Self::with) only computes an index
/// into an array. The labels `L` are a `bool`, an enum from [`label_enum!`](crate::label_enum), or a
/// tuple of those.
///
/// ```
/// use shardmeter::{EnumFamily, Histogram, Registry, Temporality};
///
/// shardmeter::label_enum! {
///     enum Route { Users = "/users", Search = "/search" }
/// }
///
/// let registry = Registry::new();
/// let family = EnumFamily::new(["route", "cached"], Histogram::new);
/// let latency = registry.register("latency", "Time to answer.", family)?;
/// latency.with((Route::Users, true)).record(1_200);
///
/// let report = registry.collector(Temporality::Cumulative).collect();
/// let users = report.get::<Histogram>("latency", &[("route", "/users"), ("cached", "true")]);
/// assert_eq!(users.unwrap().max(), Some(1_200));
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// It exports exactly what a [`Family`](crate::Family) with the same strings would, and its series use
/// memory in the same way. It has no series limit, and you cannot remove its series. The array takes 16
/// bytes for each combination of labels, of which there can be 65,536:
///
/// ```
/// # use shardmeter::{Counter, EnumFamily};
/// shardmeter::label_enum!(enum Side { N = "n", E = "e", S = "s", W = "w" });
/// type Path = (Side, Side, Side, Side, Side, Side, Side, Side);
/// EnumFamily::<Counter, Path>::new(["a", "b", "c", "d", "e", "f", "g", "h"], Counter::new);
/// ```
///
/// With more, the program does not compile:
///
/// ```compile_fail,E0080
/// # use shardmeter::{Counter, EnumFamily};
/// shardmeter::label_enum!(enum Side { N = "n", E = "e", S = "s", W = "w", Up = "up" });
/// type Path = (Side, Side, Side, Side, Side, Side, Side, Side);
/// EnumFamily::<Counter, Path>::new(["a", "b", "c", "d", "e", "f", "g", "h"], Counter::new);
/// ```
#[derive(Clone)]
pub struct EnumFamily<M: Meter, L: EnumLabels> {
    /// A handle of each series of `set` that has been made, by the number of its combination.
    series: Arc<[OnceLock<M>]>,
    set: TypedSet<M>,
    names: Arc<[String]>,
    labels: PhantomData<fn(L)>,
}

impl<M: Meter, L: EnumLabels> EnumFamily<M, L> {
    /// Creates a family with these label names, which are checked when you register it. `make` creates
    /// the instrument of each series, as in [`Family::new`](crate::Family::new).
    pub fn new<const N: usize>(
        names: [&str; N],
        make: impl Fn() -> M + Send + Sync + 'static,
    ) -> Self
    where
        L: LabelValues<N>,
    {
        const {
            assert!(
                L::COUNT <= 1 << 16,
                "an `EnumFamily` has at most 65,536 combinations of labels; use a `Family` for more"
            );
        }
        let set = TypedSet::new(make);
        set.limit().choose(usize::MAX);
        let series = (0..L::COUNT).map(|_| OnceLock::new()).collect();
        Self { series, set, names: owned_names(&names), labels: PhantomData }
    }

    /// Like [`new`](Self::new), for a constructor that can fail. It is called once, now, and each
    /// series gets an empty instrument with the same configuration.
    ///
    /// ```
    /// use shardmeter::{EnumFamily, ExplicitHistogram};
    ///
    /// let sizes = EnumFamily::try_new(["cached"], || ExplicitHistogram::new(&[1e3, 1e6]))?;
    /// sizes.with(true).record(512.0);
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    ///
    /// # Errors
    /// If `make` fails.
    pub fn try_new<const N: usize>(
        names: [&str; N],
        make: impl FnOnce() -> Result<M, Error>,
    ) -> Result<Self, Error>
    where
        L: LabelValues<N>,
    {
        make().map(|template| Self::new(names, move || template.blank()))
    }

    /// Creates every series now, instead of on first use. Each is then exported from zero, so an alert
    /// on `increase` or `rate` sees the very first error.
    ///
    /// ```
    /// use shardmeter::{Counter, EnumFamily, Registry, Temporality};
    ///
    /// let registry = Registry::new();
    /// let jobs = EnumFamily::<_, bool>::new(["failed"], Counter::new).with_all_series();
    /// registry.register("jobs", "Jobs done.", jobs)?;
    /// let report = registry.collector(Temporality::Cumulative).collect();
    /// assert_eq!(report.get::<Counter>("jobs", &[("failed", "true")]), Some(&0));
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    #[must_use]
    pub fn with_all_series(self) -> Self {
        for number in 0..L::COUNT {
            self.make(number);
        }
        self
    }

    /// Returns the series for these labels, and creates it on first use.
    ///
    /// ```
    /// use shardmeter::{Counter, EnumFamily};
    ///
    /// let jobs = EnumFamily::new(["failed"], Counter::new);
    /// jobs.with(true).inc();
    /// assert_eq!((jobs.with(true).snapshot(), jobs.with(false).snapshot()), (1, 0));
    /// ```
    ///
    /// A series cannot be created from inside the family's own `make`, or from a global allocator that
    /// this crate has called. Such a call gets the overflow series, as it does from a `Family`.
    /// [`with_all_series`](Self::with_all_series) rules that out.
    #[inline(always)]
    pub fn with(&self, labels: L) -> &M {
        let number = labels.number();
        self.series.get(number).and_then(OnceLock::get).unwrap_or_else(|| self.make(number))
    }

    /// Returns the labels and a handle of each series that exists, in the order in which the labels'
    /// values are declared. If two values have the same text, their one series is listed once.
    ///
    /// ```
    /// use shardmeter::{Counter, EnumFamily};
    ///
    /// let jobs = EnumFamily::new(["failed"], Counter::new);
    /// jobs.with(true).add(3);
    /// let counts: Vec<_> = jobs.series().iter().map(|(failed, jobs)| (*failed, jobs.collect())).collect();
    /// assert_eq!(counts, [(true, 3)]);
    /// ```
    pub fn series(&self) -> Vec<(L, M)> {
        let mut listed = HashSet::new();
        let mut series = Vec::new();
        for (number, cell) in self.series.iter().enumerate() {
            if let Some(meter) = cell.get()
                && listed.insert(Self::texts(number))
            {
                series.push((L::numbered(number), meter.clone()));
            }
        }
        series
    }

    /// The label values of the combination with this number.
    fn texts(number: usize) -> SmallVec<[&'static str; MOST_LABELS]> {
        let mut texts = SmallVec::new();
        L::numbered(number).spell(&mut |text| texts.push(text));
        texts
    }

    #[cold]
    #[inline(never)]
    fn make(&self, number: usize) -> &M {
        match self.set.get_locked(&Self::texts(number)) {
            Some(meter) => self.series[number].get_or_init(|| meter),
            None => self.set.overflow(),
        }
    }
}

impl<M: Meter, L: EnumLabels> Register for EnumFamily<M, L> {}

impl<M: Meter, L: EnumLabels> Registrable for EnumFamily<M, L> {
    fn schema(&self) -> Schema {
        schema_of::<M>(Some(&self.names))
    }

    fn group(&self) -> Group {
        Group::Family(Arc::clone(&self.set))
    }
}

impl<M: Meter, L: EnumLabels> fmt::Debug for EnumFamily<M, L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut family = f.debug_struct("EnumFamily");
        family.field("names", &self.names).field("len", &self.set.len()).finish()
    }
}

impl<M: Meter, L: EnumLabels> UnwindSafe for EnumFamily<M, L> {}
impl<M: Meter, L: EnumLabels> RefUnwindSafe for EnumFamily<M, L> {}
