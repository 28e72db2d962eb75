//! Gauges and counters that are read from a callback at collection time.

use crate::counted::Counted;
use crate::reader::{Moment, Number};
use crate::sync::Lock;
use std::any::Any;
use std::cell::Cell;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use thread_local::ThreadLocal;

/// Reads a value. It is given the [stamp](crate::reader::next_stamp) at which the collection began,
/// so that callbacks which share a costly source can read it once for each collection.
type Read<T> = Arc<dyn Fn(u64) -> Result<T, String> + Send + Sync>;

/// The user's function, protected against panics and recursion.
pub(crate) struct Callback<T> {
    read: Read<T>,
    /// Whether each thread is inside `read`. Threads may call it at the same time, but one that
    /// collects from inside it would otherwise recurse until its stack overflows.
    running: ThreadLocal<Cell<bool>>,
}

impl<T> Callback<T> {
    pub(crate) fn new(read: Read<T>) -> Self {
        Self { read, running: ThreadLocal::new() }
    }

    pub(crate) fn call(&self, began: u64) -> Result<T, String> {
        // This panics in a destructor that runs after the `thread_local` crate's own.
        let running = caught(|| self.running.get_or_default())
            .map_err(|_| "its callback cannot be run by a thread that is ending")?;
        if running.replace(true) {
            return Err("its callback started a collection of itself".into());
        }
        let outcome = caught(|| (self.read)(began));
        running.set(false);
        outcome?
    }
}

fn caught<T>(call: impl FnOnce() -> T) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(call))
        .map_err(|panic| format!("its callback panicked: {}", panic_message(&*panic)))
}

pub(crate) fn panic_message(panic: &(dyn Any + Send)) -> &str {
    let owned = panic.downcast_ref::<String>().map(String::as_str);
    owned.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message")
}

/// The state of an instrument with a callback. It has no samples: each collection uses what its own
/// call returns.
pub(crate) struct CallbackState {
    callback: Callback<Number>,
    kind: ValueKind,
    pub(super) began: Moment,
    last: Lock<Last>,
}

#[derive(Clone, Copy, PartialEq)]
enum ValueKind {
    Level,
    Total,
}

#[derive(Default)]
struct Last {
    value: Option<Number>,
    /// Whether there has been a call that keeps the series from expiring. For a total, only a change
    /// does.
    is_news: bool,
}

impl CallbackState {
    fn core(read: Read<Number>, kind: ValueKind) -> Counted<Self> {
        let last = Lock::new(Last::default());
        Counted::new(Self { callback: Callback::new(read), kind, began: Moment::now(), last })
    }

    /// Runs the callback. No lock is held. `began` is the [stamp](crate::reader::next_stamp) at which
    /// the collection began. The error says why there is no value.
    pub(crate) fn observe(&self, began: u64) -> Result<Number, String> {
        let value = self.callback.call(began)?;
        if self.kind == ValueKind::Total && !value.is_total() {
            return Err("its callback gave a total that is negative, NaN or infinite".into());
        }
        let mut last = self.last.lock();
        last.is_news |= self.kind == ValueKind::Level || last.value != Some(value);
        last.value = Some(value);
        Ok(value)
    }

    /// What the callback last returned.
    pub(crate) fn last_observed(&self) -> Option<Number> {
        self.last.lock().value
    }

    pub(super) fn take_activity(&self) -> bool {
        std::mem::take(&mut self.last.lock().is_news)
    }
}

/// A gauge that calls your function for its value at each collection.
///
/// ```
/// use shardmeter::{GaugeFn, Registry, Temporality};
///
/// let registry = Registry::new();
/// registry.register("queue_depth", "Jobs waiting.", GaugeFn::new(|| 3.0))?;
/// let report = registry.collector(Temporality::Delta).collect();
/// assert_eq!(report.get::<GaugeFn>("queue_depth", &[]), Some(&3.0));
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// If the function panics, the report leaves this metric out and says so in
/// [`Report::errors`](crate::Report::errors).
///
/// None of this crate's locks is held while the function runs. But if you
/// [bridge](crate::docs::migrating#move-one-metric-at-a-time) the registry into the `prometheus` crate,
/// that crate holds its registry's lock. The function then deadlocks if it registers a metric there, as
/// the first use of a lazy static does. Force such statics before the first scrape.
#[derive(Clone)]
pub struct GaugeFn {
    pub(crate) core: Counted<CallbackState>,
}

impl GaugeFn {
    /// Creates a gauge that reports what `read` returns.
    pub fn new(read: impl Fn() -> f64 + Send + Sync + 'static) -> Self {
        Self::reading(Arc::new(move |_| Ok(Number::Float(read()))))
    }

    pub(crate) fn with_same_callback(&self) -> Self {
        Self::reading(Arc::clone(&self.core.callback.read))
    }

    pub(crate) fn reading(read: Read<Number>) -> Self {
        Self { core: CallbackState::core(read, ValueKind::Level) }
    }
}

/// A counter that calls your function for its running total at each collection.
///
/// ```
/// use shardmeter::{CounterFn, Registry, Temporality};
///
/// let registry = Registry::new();
/// registry.register("page_faults", "Faults so far.", CounterFn::new(|| 1_200))?;
/// let report = registry.collector(Temporality::Cumulative).collect();
/// assert_eq!(report.get::<CounterFn>("page_faults", &[]), Some(&1_200));
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// Delta collectors report how much the total has grown. A total that falls counts as a restart from
/// zero, so the reported total never falls. If you unregister it and register another under the same
/// name, that one goes on from the last total. See [Totals that something else
/// keeps](crate::docs::outside_totals). Panics and locks are as for [`GaugeFn`].
#[derive(Clone)]
pub struct CounterFn {
    pub(crate) core: Counted<CallbackState>,
}

impl CounterFn {
    /// Creates a counter whose total is what `read` returns.
    pub fn new(read: impl Fn() -> u64 + Send + Sync + 'static) -> Self {
        Self::reading(Arc::new(move |_| Ok(Number::Integer(read()))))
    }

    pub(crate) fn with_same_callback(&self) -> Self {
        Self::reading(Arc::clone(&self.core.callback.read))
    }

    fn reading(read: Read<Number>) -> Self {
        Self { core: CallbackState::core(read, ValueKind::Total) }
    }
}

/// A [`CounterFn`] whose total is an `f64`.
///
/// ```
/// use shardmeter::{FloatCounterFn, Registry, Temporality};
///
/// let registry = Registry::new();
/// registry.register("energy_joules", "Energy used.", FloatCounterFn::new(|| 0.25))?;
/// let report = registry.collector(Temporality::Cumulative).collect();
/// assert_eq!(report.get::<FloatCounterFn>("energy_joules", &[]), Some(&0.25));
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// A total that is negative, NaN or infinite is reported as an error, like a panic.
#[derive(Clone)]
pub struct FloatCounterFn {
    pub(crate) core: Counted<CallbackState>,
}

impl FloatCounterFn {
    /// Creates a counter whose total is what `read` returns.
    pub fn new(read: impl Fn() -> f64 + Send + Sync + 'static) -> Self {
        Self::reading(Arc::new(move |_| Ok(Number::Float(read()))))
    }

    pub(crate) fn with_same_callback(&self) -> Self {
        Self::reading(Arc::clone(&self.core.callback.read))
    }

    pub(crate) fn reading(read: Read<Number>) -> Self {
        Self { core: CallbackState::core(read, ValueKind::Total) }
    }
}

impl fmt::Debug for GaugeFn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("GaugeFn").finish_non_exhaustive()
    }
}

impl fmt::Debug for CounterFn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CounterFn").finish_non_exhaustive()
    }
}

impl fmt::Debug for FloatCounterFn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FloatCounterFn").finish_non_exhaustive()
    }
}
