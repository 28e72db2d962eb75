//! One instrument for each set of label values.

pub(crate) mod cache;
#[expect(unsafe_code, reason = "it frees what searches may be reading")]
pub(crate) mod directory;
mod display_label;
mod enum_family;
mod enums;
mod group;
mod info;
mod labels;
mod lifecycle;
mod meter;
mod observed;
mod pass;
mod series;
mod series_set;
mod single;
mod words;

pub use display_label::DisplayLabel;
pub use enum_family::EnumFamily;
pub use enums::{EnumLabels, LabelEnum, checked_label};
pub use group::Register;
pub use info::Info;
pub use labels::{LabelValue, LabelValues};
pub use meter::Meter;
pub use observed::{FamilyFn, Observable, Readings};
pub use series::SeriesRef;

pub(crate) use group::{Collection, DEFAULT_LIMIT, Group, Registrable, Vacant, drain_all};
pub(crate) use meter::{Schema, schema_of};
pub(crate) use series::LONGEST_VALUE;
pub(crate) use series_set::SeriesSet;

use crate::error::Error;
use crate::reader::Ending;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::time::Duration;

/// One series for each set of values of `N` labels. Clones share the series and settings.
///
/// Looking up a series that exists takes no lock. Each thread remembers up to 112 of the series
/// that it uses most, and finds those without a locked instruction. That takes about 1 KiB for each
/// thread and family, allocated on the thread's first look-up. If all label values are known at
/// compile time, an [`EnumFamily`] is faster still.
///
/// Memory follows heat. Threads share one small shard of a series, and none waits for another.
/// From about 100,000 samples a second they get shards of their own, whose banks collections free
/// again when the traffic has gone. So recording to a series may allocate at any time, except
/// through a [`Recorder`](crate::Recorder).
///
/// The hash is keyed at random, so values may come from the network. Values past the family's
/// limit, and any longer than 1,024 bytes, share the overflow series, whose one label is
/// `otel.metric.overflow="true"`.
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
#[derive(Clone)]
pub struct Family<M: Meter, const N: usize> {
    set: Arc<SeriesSet<M>>,
    names: Arc<[String; N]>,
}

impl<M: Meter, const N: usize> Family<M, N> {
    /// A family with these label names, which are checked at registration. `make` makes the
    /// instrument of each series, and is called once now for the overflow series.
    ///
    /// No two series share an instrument. If `make` returns a clone, the series gets an empty
    /// instrument with that configuration.
    pub fn new(names: [&str; N], make: impl Fn() -> M + Send + Sync + 'static) -> Self {
        Self { set: Arc::new(SeriesSet::new(make)), names: Arc::new(names.map(String::from)) }
    }

    /// As [`new`](Self::new), with a constructor that can fail. It is called once, now, and each
    /// series gets an empty instrument with the configuration of its result.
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

    /// Sets how many series fit, beside the overflow series. The default is 2,000.
    #[must_use]
    pub fn with_limit(self, limit: usize) -> Self {
        self.set.set_limit(limit);
        self
    }

    /// Makes each collection of a registry [`remove`](Self::remove) the series in which
    /// collections have found nothing new for `idle`.
    ///
    /// These do not expire: a series whose handle is kept, an up-down counter that is not zero, and
    /// a gauge that is not zero and was last raised or lowered rather than set.
    ///
    /// So that no change to a gauge or an up-down counter is lost as it expires, each look-up in
    /// such a family runs one locked instruction. Set the expiry before the first look-up: a gauge
    /// that a thread already remembers does not expire until that thread has looked it up again.
    #[must_use]
    pub fn with_idle_expiry(self, idle: Duration) -> Self {
        self.set.set_expiry(idle);
        self
    }

    /// The series for these values, in the order of the names, made on first use. Clone it to keep
    /// a handle.
    #[inline(always)]
    pub fn get(&self, values: [&str; N]) -> SeriesRef<'_, M> {
        self.set.get(values)
    }

    /// As [`get`](Self::get), for a tuple of strings, integers, booleans and your own
    /// [`LabelValue`]s. A single value needs no tuple. It allocates no more than `get` does.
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
        self.set.get(values.texts(&mut labels::digits()))
    }

    /// Removes a series, and returns whether there was one. It no longer counts against the limit,
    /// and the next look-up of its labels makes a new, empty instrument.
    ///
    /// No sample is lost. Each collector gets what it has not seen of a counter, histogram or
    /// summary in its next report, along with anything that handles record later. A gauge is in
    /// no later report, unless you still have a handle of it.
    ///
    /// The instrument is dropped once no handle refers to it and no other thread remembers it. An
    /// idle thread can thus delay the drop of what a callback has captured.
    ///
    /// On a [verbatim](crate::RegistryBuilder::verbatim) registry, scrapes see a removal as they do
    /// with the `prometheus` crate: a handle does not keep the series in them. To give them its
    /// final value, the call waits up to a second for record calls in progress on that series.
    ///
    /// ```
    /// use shardmeter::{Counter, Family};
    ///
    /// let jobs = Family::new(["tenant"], Counter::new);
    /// jobs.get(["acme"]).add(5);
    /// assert!(jobs.remove(["acme"]));
    /// assert_eq!(jobs.get(["acme"]).snapshot(), 0);
    /// ```
    pub fn remove(&self, values: [&str; N]) -> bool {
        self.set.remove(&values)
    }

    /// As [`remove`](Self::remove), for the values that [`with`](Self::with) takes.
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

    /// [`remove`](Self::remove)s every series for whose label values `keep` returns false.
    ///
    /// No lock is held while `keep` runs, so it may use the family. A series that is made
    /// meanwhile is not visited.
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
    pub fn retain(&self, mut keep: impl FnMut([&str; N]) -> bool) {
        self.set.retain(|key| keep(series_set::values_of(key)), Ending::Removal);
    }

    /// [`remove`](Self::remove)s every series.
    pub fn clear(&self) {
        self.retain(|_| false);
    }

    /// The number of series, not counting the overflow series or any that have ended.
    pub fn len(&self) -> usize {
        self.set.len()
    }

    /// Whether [`len`](Self::len) is zero.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The values and a handle of each series that [`len`](Self::len) counts, in order of the values.
    pub fn series(&self) -> Vec<([String; N], M)> {
        let series = self.set.series().into_iter();
        series.map(|(key, meter)| (std::array::from_fn(|at| key[at].to_string()), meter)).collect()
    }

    /// The overflow series.
    pub fn overflow(&self) -> &M {
        self.set.overflow()
    }
}

impl<M: Meter, const N: usize> Register for Family<M, N> {}

impl<M: Meter, const N: usize> Registrable for Family<M, N> {
    fn schema(&self) -> Schema {
        schema_of::<M>(Some(self.names.to_vec()))
    }

    fn group(&self) -> Arc<dyn Group> {
        self.set.clone()
    }
}

impl<M: Meter, const N: usize> fmt::Debug for Family<M, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut family = f.debug_struct("Family");
        family.field("names", &self.names).field("len", &self.len());
        family.field("limit", &self.set.limit()).finish()
    }
}

impl<M: Meter, const N: usize> UnwindSafe for Family<M, N> {}
impl<M: Meter, const N: usize> RefUnwindSafe for Family<M, N> {}
