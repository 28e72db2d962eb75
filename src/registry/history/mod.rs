//! The reports of the recent past, and gauges that follow them.

mod intervals;

use super::{Exporter, Registry, Report, Reporter};
use crate::error::Error;
use crate::instrument::Gauge;
use crate::reader::Temporality;
use intervals::Intervals;
use parking_lot::{Mutex, ReentrantMutex};
use std::cell::RefCell;
use std::fmt;
use std::panic::{AssertUnwindSafe, RefUnwindSafe, UnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

/// Keeps recent delta reports, so that you can ask what the last minute was like. Clones share them.
///
/// ```
/// use shardmeter::{Histogram, History, Registry};
/// use std::time::Duration;
///
/// let registry = Registry::new();
/// let latency = registry.register("latency", "Time to answer.", Histogram::new())?;
/// let history = History::new(Duration::from_secs(300));
/// let reporter = history.start(&registry, Duration::from_secs(1))?;
///
/// latency.record(1_200);
/// reporter.flush()?; // Or wait for the next second.
/// let minute = history.last(Duration::from_secs(60));
/// assert_eq!(minute.total::<Histogram>("latency", &[]).unwrap().max(), Some(1_200));
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// Recording is not affected, and reads no clock. As intervals age, neighbours are merged while the result is
/// no longer than a sixteenth of its age, so an hour of seconds takes about 130 reports. See
/// [Rates and recent history](crate::docs::intervals).
#[derive(Clone)]
pub struct History(Arc<Shared>);

struct Shared {
    intervals: Mutex<Intervals>,
    /// Updates take turns by locking this, so the last to run has the newest reports. The lock is reentrant because
    /// a watcher's query may use the history. Locked before `intervals`.
    watchers: ReentrantMutex<RefCell<Vec<Watcher>>>,
}

type Query = dyn FnMut(&Report) -> Option<f64> + Send;

/// A gauge, and how its value is worked out.
struct Watcher {
    gauge: Gauge,
    span: Duration,
    query: Box<Query>,
}

impl Watcher {
    fn update(&mut self, recent: &Report) {
        // If the query panics, the panic hook has already reported the panic.
        let value = catch_unwind(AssertUnwindSafe(|| (self.query)(recent)));
        self.gauge.set(value.ok().flatten().unwrap_or(f64::NAN));
    }
}

impl History {
    /// Creates a history that keeps at least this much time, and always the newest report.
    pub fn new(length: Duration) -> Self {
        let intervals = Mutex::new(Intervals::new(length));
        Self(Arc::new(Shared { intervals, watchers: ReentrantMutex::default() }))
    }

    /// Starts a thread that collects from `registry` at this interval, and pushes each report. It stops
    /// when you drop the result. The history is also an [`Exporter`], for a [`Reporter`] with other settings.
    ///
    /// # Errors
    /// If `interval` is zero, or the thread cannot be started.
    pub fn start(&self, registry: &Registry, interval: Duration) -> Result<Reporter, Error> {
        Reporter::builder(registry.collector(Temporality::Delta), interval).start(self.clone())
    }

    /// Adds the newest report, and then updates the [gauges](Self::gauge). Push reports in the order of time.
    ///
    /// A report that ends more than 30 seconds before the newest one shows that the clock was set back, or
    /// that a saved run has begun again. The earlier reports are then moved in time, to end where it begins.
    ///
    /// # Errors
    /// If the report is cumulative.
    pub fn push(&self, report: &Report) -> Result<(), Error> {
        report.require_deltas()?;
        self.0.intervals.lock().push(report);

        let shared = self.0.watchers.lock();
        let mut watchers = shared.take();
        watchers.retain(|watcher| !watcher.gauge.core.is_alone());
        for alike in watchers.chunk_by_mut(|a, b| a.span == b.span) {
            let recent = self.last(alike[0].span);
            for watcher in alike {
                watcher.update(&recent);
            }
        }
        // A query may have added more watchers while it ran.
        watchers.append(&mut shared.borrow_mut());
        shared.replace(watchers);
        Ok(())
    }

    /// Merges the newest reports whose length is nearest to `span`, and at least one. The result's
    /// [`duration`](Report::duration) is their true length, so its rates are exact.
    ///
    /// That length differs from `span` by at most half an interval or a 32nd of `span`, whichever is more,
    /// unless the history is shorter. Before the first push, the result is empty and has no length.
    ///
    /// Gauges have their values from the newest report. If a metric's instrument, unit or bounds have changed,
    /// its earlier samples are left out, and [`Report::errors`] says so.
    pub fn last(&self, span: Duration) -> Report {
        let newest_first = self.0.intervals.lock().last(span);
        intervals::merged(&newest_first)
    }

    /// Returns a gauge that is set after each push, to what `query` makes of the [`last`](Self::last) `span`.
    /// Reading it takes one load and never waits, so you can do it for every request. You can also register it.
    ///
    /// ```
    /// use shardmeter::{Histogram, History};
    /// use std::time::Duration;
    ///
    /// let history = History::new(Duration::from_secs(60));
    /// let p99 = history.gauge(Duration::from_secs(10), |recent| {
    ///     Some(recent.total::<Histogram>("latency", &[])?.quantile(0.99)? as f64)
    /// });
    /// let is_overloaded = p99.get() > 50e6;
    /// assert!(!is_overloaded);
    /// ```
    ///
    /// The gauge is NaN before the first push, and whenever `query` returns `None` or panics. Every comparison
    /// with NaN is false. `query` runs on the thread that pushes, until the gauge and its clones are dropped.
    /// The next push then drops `query`. If it owns a clone of this history, the history is not freed before that.
    #[must_use = "the closure stops being called when the gauge is dropped"]
    pub fn gauge(
        &self,
        span: Duration,
        query: impl FnMut(&Report) -> Option<f64> + Send + 'static,
    ) -> Gauge {
        self.watch(span, Box::new(query))
    }

    fn watch(&self, span: Duration, query: Box<Query>) -> Gauge {
        let gauge = Gauge::new();
        gauge.set(f64::NAN);
        let mut watcher = Watcher { gauge: gauge.clone(), span, query };
        let watchers = self.0.watchers.lock();
        let newest_first = self.0.intervals.lock().last(span);
        if !newest_first.is_empty() {
            watcher.update(&intervals::merged(&newest_first));
        }
        // Watchers with the same span are kept next to each other, so that they share one merge.
        let at = watchers.borrow().partition_point(|other| other.span <= span);
        watchers.borrow_mut().insert(at, watcher);
        gauge
    }
}

impl Exporter for History {
    fn export(&mut self, report: &Report) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
        Ok(self.push(report)?)
    }
}

impl fmt::Debug for History {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (length, reports) = self.0.intervals.lock().size();
        f.debug_struct("History").field("length", &length).field("reports", &reports).finish()
    }
}

impl UnwindSafe for History {}
impl RefUnwindSafe for History {}
