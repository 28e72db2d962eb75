//! Gauges and counters that are read from a callback at collection time.

use super::level::Level;
use super::totals::{Progress, Total};
use crate::reader::{Core, Gathered, Reading, Source};
use crate::shard::Lock;
use crate::sync::Counted;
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
/// No lock is held while the function runs. If it panics, the report leaves this metric out and says so
/// in [`Report::errors`](crate::Report::errors).
#[derive(Clone)]
pub struct GaugeFn {
    pub(crate) core: Counted<Core<ObservedLevel>>,
}

impl GaugeFn {
    /// Creates a gauge that reports what `read` returns.
    pub fn new(read: impl Fn() -> f64 + Send + Sync + 'static) -> Self {
        Self::reading(Arc::new(move |_| Ok(read())))
    }

    pub(crate) fn with_same_callback(&self) -> Self {
        Self::reading(Arc::clone(&self.core.source().callback.read))
    }

    pub(crate) fn reading(read: Read<f64>) -> Self {
        let source = ObservedLevel { callback: Callback::new(read), level: Level::new() };
        Self { core: Counted::new(Core::new(source)) }
    }
}

pub(crate) struct ObservedLevel {
    callback: Callback<f64>,
    level: Level,
}

impl Source for ObservedLevel {
    fn empty(&self) -> Arc<dyn Reading> {
        self.level.empty()
    }

    fn observe(&self, began: u64) -> Result<(), String> {
        self.callback.call(began).map(|value| self.level.set(value))
    }

    fn gather(&self, round: u64) -> Gathered {
        self.level.gather(round)
    }

    fn level(&self) -> Option<Arc<dyn Reading>> {
        self.level.level()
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
/// zero, so the reported total never falls. Prometheus gets no creation time for it, because the total
/// may be older than the process. Panics are handled as for [`GaugeFn`].
#[derive(Clone)]
pub struct CounterFn {
    pub(crate) core: Counted<Core<ObservedTotal<u64>>>,
}

impl CounterFn {
    /// Creates a counter whose total is what `read` returns.
    pub fn new(read: impl Fn() -> u64 + Send + Sync + 'static) -> Self {
        Self::reading(Arc::new(move |_| Ok(read())))
    }

    pub(crate) fn with_same_callback(&self) -> Self {
        Self::reading(Arc::clone(&self.core.source().callback.read))
    }

    fn reading(read: Read<u64>) -> Self {
        Self { core: ObservedTotal::core(read) }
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
    pub(crate) core: Counted<Core<ObservedTotal<f64>>>,
}

impl FloatCounterFn {
    /// Creates a counter whose total is what `read` returns.
    pub fn new(read: impl Fn() -> f64 + Send + Sync + 'static) -> Self {
        Self::reading(Arc::new(move |_| Ok(read())))
    }

    pub(crate) fn with_same_callback(&self) -> Self {
        Self::reading(Arc::clone(&self.core.source().callback.read))
    }

    pub(crate) fn reading(read: Read<f64>) -> Self {
        Self { core: ObservedTotal::core(read) }
    }
}

pub(crate) struct ObservedTotal<T> {
    callback: Callback<T>,
    state: Lock<State<T>>,
}

#[derive(Default)]
struct State<T> {
    /// How many calls have returned.
    calls: u64,
    progress: Progress<T>,
    /// Growth that is not in the ledger yet.
    growth: T,
}

impl<T: Total> ObservedTotal<T> {
    fn core(read: Read<T>) -> Counted<Core<Self>> {
        let (callback, state) = (Callback::new(read), Lock::new(State::default()));
        Counted::new(Core::new(Self { callback, state }))
    }
}

impl<T: Total> Source for ObservedTotal<T> {
    fn empty(&self) -> Arc<dyn Reading> {
        Arc::new(T::default())
    }

    fn observe(&self, began: u64) -> Result<(), String> {
        let before = self.state.lock().calls;
        let total = self.callback.call(began)?;
        if !total.is_total() {
            return Err("its callback gave a total that is negative, NaN or infinite".into());
        }
        let state = &mut *self.state.lock();
        state.calls += 1;
        if let Some(growth) = state.progress.advance(total, before, state.calls) {
            state.growth = state.growth.grown(growth);
        }
        Ok(())
    }

    fn gather(&self, _: u64) -> Gathered {
        let growth = std::mem::take(&mut self.state.lock().growth);
        Gathered::all((growth > T::default()).then_some(growth))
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
