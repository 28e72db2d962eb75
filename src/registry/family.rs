//! One instrument for each set of label values.

use super::meter::{Meter, Register, Registrable, schema_of};
use super::names::Schema;
use super::pass::{Group, Node};
use super::series_set::SeriesSet;
use crate::instrument::{Instrument, RecordDuration, Timed, Timer};
use crate::kind::Kind;
use crate::shard::Pinned;
use std::fmt;
use std::ops::Deref;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::time::Duration;

/// One series for each set of values of `N` labels. Clones share the series and settings.
///
/// Looking up a series that exists takes no lock, and writes only to the calling thread's own
/// cache line. That line is all that it ever allocates, on the thread's first look-up.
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
    /// instrument with that configuration, which is the way to use a constructor that can fail:
    ///
    /// ```
    /// use shardmeter::{ExplicitHistogram, Family};
    ///
    /// let template = ExplicitHistogram::new(&[0.1, 0.25, 1.0])?;
    /// let latency = Family::new(["route"], move || template.clone());
    /// latency.get(["/a"]).record(0.2);
    /// assert!(latency.get(["/b"]).collect().is_empty());
    /// # Ok::<(), shardmeter::Error>(())
    /// ```
    pub fn new(names: [&str; N], make: impl Fn() -> M + Send + Sync + 'static) -> Self {
        Self { set: Arc::new(SeriesSet::new(make)), names: Arc::new(names.map(String::from)) }
    }

    /// Sets how many series fit, beside the overflow series. The default is 2,000.
    #[must_use]
    pub fn with_limit(self, limit: usize) -> Self {
        self.set.set_limit(limit);
        self
    }

    /// Makes each collection of a registry [`remove`](Self::remove) the series in which
    /// collections have found nothing new for `idle`. One whose handle is kept does not expire.
    #[must_use]
    pub fn with_idle_expiry(self, idle: Duration) -> Self {
        self.set.set_expiry(idle);
        self
    }

    /// The series for these values, in the order of the names, made on first use. Clone it to keep
    /// a handle.
    #[inline]
    pub fn get(&self, values: [&str; N]) -> SeriesRef<'_, M> {
        self.set.get(&values)
    }

    /// Frees a series' place at once, and returns whether it had one.
    ///
    /// It stays in a collector's reports until that collector has had its last samples and its
    /// last handle is dropped; then its memory is freed. When more removed series wait for a
    /// collector than the limit and than 2,000, the samples of the rest go to that collector's
    /// overflow series.
    pub fn remove(&self, values: [&str; N]) -> bool {
        self.set.remove(&values)
    }

    /// [`remove`](Self::remove)s every series.
    pub fn clear(&self) {
        self.set.clear();
    }

    /// The number of series that have a place.
    pub fn len(&self) -> usize {
        self.set.len()
    }

    /// Whether no series has a place.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The values and a handle of each series that has a place, in order of the values.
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

/// A series of a [`Family`], which dereferences to its instrument.
///
/// It holds no lock, and may be kept or cross an `.await`. While a thread has more than 13 of one
/// family alive, its further look-ups each change the series' reference count.
///
/// ```
/// use shardmeter::{Family, Histogram};
///
/// let latency = Family::new(["route"], Histogram::new);
/// let kept: Histogram = latency.get(["/"]).clone();
/// let timer = latency.get(["/"]).timer();
/// timer.stop();
/// assert_eq!(kept.collect().count(), 1);
/// ```
pub struct SeriesRef<'a, M>(Hold<'a, M>);

enum Hold<'a, M> {
    Pinned(Pinned<'a, Node<M>>),
    Borrowed(&'a M),
    Owned(M),
}

impl<'a, M> SeriesRef<'a, M> {
    pub(super) fn pinned(node: Pinned<'a, Node<M>>) -> Self {
        Self(Hold::Pinned(node))
    }

    pub(super) fn borrowed(meter: &'a M) -> Self {
        Self(Hold::Borrowed(meter))
    }

    pub(super) fn owned(meter: M) -> Self {
        Self(Hold::Owned(meter))
    }
}

impl<K: Kind> SeriesRef<'_, Instrument<K>> {
    /// As [`Instrument::timer`], but the timer takes the series with it, so it can outlive the
    /// statement that looked the series up.
    #[inline]
    pub fn timer(self) -> Timer<Self> {
        Timer::start(self)
    }
}

impl<M> Deref for SeriesRef<'_, M> {
    type Target = M;

    #[inline(always)]
    fn deref(&self) -> &M {
        match &self.0 {
            Hold::Pinned(node) => &node.meter,
            Hold::Borrowed(meter) => meter,
            Hold::Owned(meter) => meter,
        }
    }
}

impl<M: fmt::Debug> fmt::Debug for SeriesRef<'_, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("SeriesRef").field(&**self).finish()
    }
}

impl<K: Kind> Timed for SeriesRef<'_, Instrument<K>> {}

impl<K: Kind> RecordDuration for SeriesRef<'_, Instrument<K>> {
    #[inline]
    fn record_elapsed(&mut self, elapsed: Duration) {
        self.record_duration(elapsed);
    }
}
