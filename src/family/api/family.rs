//! A family whose series are found by the text of their labels.

use super::labels::{self, LabelValues};
use super::meter::{Meter, Schema, owned_names, schema_of};
use super::register::{Register, Registrable};
use super::series_ref::SeriesRef;
use crate::error::Error;
use crate::family::series::{Group, TypedSet};
use crate::reader::Key;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::time::Duration;

/// A metric with `N` labels, which has one series for each combination of their values. Clones share
/// the series and the settings.
///
/// ```
/// use shardmeter::{Family, Histogram, Registry, Temporality};
///
/// let registry = Registry::new();
/// let family = Family::new(["method", "route"], Histogram::new);
/// let latency = registry.register("latency", "Time to answer.", family)?;
/// latency.get(["GET", "/users"]).record(1_200);
///
/// let report = registry.collector(Temporality::Cumulative).collect();
/// let users = report.get::<Histogram>("latency", &[("route", "/users"), ("method", "GET")]);
/// assert_eq!(users.unwrap().max(), Some(1_200));
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// If all label values are known at compile time, an [`EnumFamily`](crate::EnumFamily) is faster.
/// [Labels](crate::docs::labels) compares the two, and explains the series limit and how to remove
/// series.
///
/// Label values may come from the network, because the hash is keyed at random and the number of series
/// is [limited](Self::with_limit). Values beyond the limit, and any value longer than 1,024 bytes,
/// share the [overflow series](Self::overflow).
///
/// # Cost
/// Looking up an existing series takes no lock. A thread's first lookup in a family allocates 128 bytes,
/// with which it remembers seven series and finds those without a locked instruction. If it looks up
/// other series very often, it gets another 1 KiB and remembers up to 112.
///
/// To save memory, threads share a series' storage, although they never wait for each other. From about
/// 100,000 samples a second, a thread gets storage of its own, which collections free again when the
/// traffic has gone. So recording to a series may allocate at any time, except through a
/// [`Recorder`](crate::Recorder).
#[derive(Clone)]
pub struct Family<M: Meter, const N: usize> {
    set: TypedSet<M>,
    names: Arc<[String]>,
}

impl<M: Meter, const N: usize> Family<M, N> {
    /// Creates a family with these label names, which are checked when you register it.
    ///
    /// `make` creates the instrument of each series. It is also called once now, for the overflow
    /// series. If it returns a clone of an existing instrument, the series gets an empty instrument
    /// with the same configuration, so no two series ever share one.
    ///
    /// ```
    /// use shardmeter::{Family, Histogram};
    ///
    /// let latency = Family::new(["method", "route"], Histogram::new);
    /// latency.get(["GET", "/users"]).record(1_200);
    /// ```
    pub fn new(names: [&str; N], make: impl Fn() -> M + Send + Sync + 'static) -> Self {
        Self { set: TypedSet::new(make), names: owned_names(&names) }
    }

    /// Like [`new`](Self::new), for a constructor that can fail. It is called once, now, and each
    /// series gets an empty instrument with the same configuration.
    ///
    /// ```
    /// use shardmeter::{ExplicitHistogram, Family};
    ///
    /// let latency = Family::try_new(["route"], || ExplicitHistogram::new(&[0.1, 0.25, 1.0]))?;
    /// latency.get(["/a"]).record(0.2);
    /// assert!(latency.get(["/b"]).collect().is_empty());
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    ///
    /// # Errors
    /// If `make` fails.
    pub fn try_new(
        names: [&str; N],
        make: impl FnOnce() -> Result<M, Error>,
    ) -> Result<Self, Error> {
        make().map(|template| Self::new(names, move || template.blank()))
    }

    /// Sets the most series that the family holds, not counting the overflow series.
    ///
    /// The default is 2,000. Once you register the family in a
    /// [verbatim](crate::RegistryBuilder::verbatim) registry, the default is no limit.
    ///
    /// ```
    /// use shardmeter::{Counter, Family};
    ///
    /// let logins = Family::new(["user"], Counter::new).with_limit(1);
    /// logins.get(["ada"]).inc();
    /// logins.get(["bob"]).inc();
    /// assert_eq!((logins.len(), logins.overflow().snapshot()), (1, 1));
    /// ```
    #[must_use]
    pub fn with_limit(self, limit: usize) -> Self {
        self.set.limit().choose(limit);
        self
    }

    /// [Removes](Self::remove) each series automatically once it has had no new samples for `idle`.
    /// This happens during the collections of a registry, such as scrapes.
    ///
    /// ```
    /// use shardmeter::{Counter, Family};
    /// use std::time::Duration;
    ///
    /// let jobs = Family::new(["tenant"], Counter::new).with_idle_expiry(Duration::from_secs(600));
    /// ```
    ///
    /// A series does not expire while you hold a handle of it. Nor does an up-down counter that is not
    /// zero, or a gauge that is not zero and was last incremented or decremented rather than set.
    ///
    /// In a family of gauges or up-down counters, expiry makes each lookup run one locked instruction,
    /// so that no change is lost as a series expires. Set the expiry before the first lookup. A gauge
    /// that a thread already remembers does not expire until that thread next uses the family, or ends.
    #[must_use]
    pub fn with_idle_expiry(self, idle: Duration) -> Self {
        self.set.set_expiry(Some(idle));
        self
    }

    /// Returns the series for these label values, and creates it on first use. The values are in the
    /// order of the label names.
    ///
    /// ```
    /// use shardmeter::{Counter, Family};
    ///
    /// let requests = Family::new(["method", "route"], Counter::new);
    /// requests.get(["GET", "/users"]).inc();
    ///
    /// // To skip the lookup next time, keep a clone.
    /// let users: Counter = requests.get(["GET", "/users"]).clone();
    /// assert_eq!(users.snapshot(), 1);
    /// ```
    #[inline(always)]
    pub fn get(&self, values: [&str; N]) -> SeriesRef<'_, M> {
        SeriesRef(self.set.get(values))
    }

    /// Like [`get`](Self::get), for a tuple of strings, integers, `bool`s, `Option`s and your own
    /// [`LabelValue`](crate::LabelValue)s. A single value needs no tuple. Converting the values allocates
    /// nothing.
    ///
    /// ```
    /// use shardmeter::{Counter, Family};
    ///
    /// let requests = Family::new(["method", "status", "cached"], Counter::new);
    /// requests.with(("GET", 404u16, true)).inc();
    /// assert_eq!(requests.get(["GET", "404", "true"]).collect(), 1);
    /// ```
    #[inline(always)]
    pub fn with(&self, values: impl LabelValues<N>) -> SeriesRef<'_, M> {
        self.get(values.texts(&mut labels::digits()))
    }

    /// Removes a series, and returns whether it existed. The next lookup of its labels creates a new,
    /// empty instrument.
    ///
    /// ```
    /// use shardmeter::{Counter, Family};
    ///
    /// let jobs = Family::new(["tenant"], Counter::new);
    /// jobs.get(["acme"]).add(5);
    /// assert!(jobs.remove(["acme"]));
    /// assert_eq!(jobs.get(["acme"]).snapshot(), 0);
    /// ```
    ///
    /// No sample is lost. Each collector's next report has the samples of a counter, histogram or
    /// summary that it has not seen yet, and later reports have anything that handles record
    /// afterwards. A gauge disappears from reports, unless you still hold a handle of it. See [When a
    /// series ends](crate::docs::endings).
    ///
    /// In a [verbatim](crate::RegistryBuilder::verbatim) registry, a handle does not keep the series in
    /// scrapes. To give them its final value, this call waits up to a second for record calls in
    /// progress on that series.
    ///
    /// The instrument is dropped once no handle refers to it and no other thread remembers it. So an
    /// idle thread can delay the drop of whatever a callback has captured. If more than 30 threads have
    /// used the family, the drop may also wait for a collection or for further removals.
    pub fn remove(&self, values: [&str; N]) -> bool {
        self.set.remove(&values)
    }

    /// Like [`remove`](Self::remove), for the values that [`with`](Self::with) takes.
    ///
    /// ```
    /// use shardmeter::{Counter, Family};
    ///
    /// let requests = Family::new(["method", "status"], Counter::new);
    /// requests.with(("GET", 404)).inc();
    /// assert!(requests.remove_with(("GET", 404)));
    /// ```
    pub fn remove_with(&self, values: impl LabelValues<N>) -> bool {
        self.set.remove(&values.texts(&mut labels::digits()))
    }

    /// [Removes](Self::remove) every series for whose label values `keep` returns false.
    ///
    /// ```
    /// use shardmeter::{Counter, Family};
    ///
    /// let jobs = Family::new(["tenant", "queue"], Counter::new);
    /// for labels in [["acme", "mail"], ["acme", "sms"], ["zeta", "mail"]] {
    ///     jobs.get(labels).inc();
    /// }
    /// jobs.retain(|[tenant, _]| tenant != "acme");
    /// assert_eq!(jobs.len(), 1);
    /// ```
    ///
    /// No lock is held while `keep` runs, so it may use the family. It is not called for series that
    /// are created in the meantime.
    pub fn retain(&self, mut keep: impl FnMut([&str; N]) -> bool) {
        self.set.retain(&mut |node| keep(values_of(&node.key)));
    }

    /// [Removes](Self::remove) every series except the overflow series.
    pub fn clear(&self) {
        self.retain(|_| false);
    }

    /// Returns the number of series, not counting the overflow series or any that were removed.
    pub fn len(&self) -> usize {
        self.set.len()
    }

    /// Returns whether [`len`](Self::len) is zero.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Returns the label values and a handle of each series, sorted by the values. The overflow series
    /// is not included.
    pub fn series(&self) -> Vec<([String; N], M)> {
        let series = self.set.series();
        series.map(|(key, meter)| (values_of(&key).map(String::from), meter)).collect()
    }

    /// Returns the overflow series, which all label values beyond the limit share. It is exported with
    /// the single label `otel.metric.overflow="true"`.
    pub fn overflow(&self) -> &M {
        self.set.overflow()
    }
}

fn values_of<const N: usize>(key: &Key) -> [&str; N] {
    let mut values = key.values();
    std::array::from_fn(|_| values.next().unwrap_or_default())
}

impl<M: Meter, const N: usize> Register for Family<M, N> {}

impl<M: Meter, const N: usize> Registrable for Family<M, N> {
    fn schema(&self) -> Schema {
        schema_of::<M>(Some(&self.names))
    }

    fn group(&self) -> Group {
        Group::Family(Arc::clone(&self.set))
    }
}

impl<M: Meter, const N: usize> fmt::Debug for Family<M, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut family = f.debug_struct("Family");
        family.field("names", &self.names).field("len", &self.len());
        family.field("limit", &self.set.limit().get()).finish()
    }
}

impl<M: Meter, const N: usize> UnwindSafe for Family<M, N> {}
impl<M: Meter, const N: usize> RefUnwindSafe for Family<M, N> {}
