//! Gauges and counters that are read from a callback at collection time.

use super::gauge::Level;
use crate::shard::{Core, Lock, Source};
use crate::sync::Counted;
use std::any::Any;
use std::cell::Cell;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use thread_local::ThreadLocal;

type Read<T> = Arc<dyn Fn() -> T + Send + Sync>;

/// The user's function, fenced in.
struct Callback<T> {
    read: Read<T>,
    /// Whether each thread is inside `read`. Threads may call it at the same time, but one that
    /// collects from inside it would otherwise recurse until its stack overflows.
    running: ThreadLocal<Cell<bool>>,
}

impl<T> Callback<T> {
    fn new(read: Read<T>) -> Self {
        Self { read, running: ThreadLocal::new() }
    }

    fn call(&self) -> Result<T, String> {
        // This panics in a destructor that runs after the `thread_local` crate's own.
        let running = caught(|| self.running.get_or_default())
            .map_err(|_| "its callback cannot be run by a thread that is ending")?;
        if running.replace(true) {
            return Err("its callback started a collection of itself".into());
        }
        let outcome = caught(&*self.read);
        running.set(false);
        outcome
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

/// A gauge whose value a callback gives at each collection.
///
/// No lock is held while the callback runs. If it panics, the report leaves this metric out and
/// says so in [`Report::errors`](crate::Report::errors).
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
#[derive(Clone)]
pub struct GaugeFn {
    pub(crate) core: Counted<Core<ObservedLevel>>,
}

impl GaugeFn {
    /// A gauge that reports what `read` returns.
    pub fn new(read: impl Fn() -> f64 + Send + Sync + 'static) -> Self {
        Self::reading(Arc::new(read))
    }

    pub(crate) fn with_same_callback(&self) -> Self {
        Self::reading(Arc::clone(&self.core.source().callback.read))
    }

    fn reading(read: Read<f64>) -> Self {
        let source = ObservedLevel { callback: Callback::new(read), level: Level::new() };
        Self { core: Counted::new(Core::new(source)) }
    }
}

pub(crate) struct ObservedLevel {
    callback: Callback<f64>,
    level: Level,
}

impl Source for ObservedLevel {
    type Reading = f64;

    fn empty(&self) -> f64 {
        self.level.empty()
    }

    fn accumulate(into: &mut f64, fresh: &f64) {
        Level::accumulate(into, fresh);
    }

    fn observe(&self) -> Result<(), String> {
        self.callback.call().map(|value| self.level.set(value))
    }

    fn begin(&self) -> Option<u64> {
        self.level.begin()
    }

    fn gather(&self, round: u64, fresh: &mut Option<f64>) -> bool {
        self.level.gather(round, fresh)
    }

    fn present(&self, reading: Arc<f64>, partial: bool) -> Arc<f64> {
        self.level.present(reading, partial)
    }
}

/// A counter whose running total a callback gives at each collection.
///
/// Delta collectors report its growth. A total that falls is taken to have restarted from zero,
/// so what is reported never falls. Locks and panics are as for [`GaugeFn`].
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
#[derive(Clone)]
pub struct CounterFn {
    pub(crate) core: Counted<Core<ObservedTotal>>,
}

impl CounterFn {
    /// A counter whose total is what `read` returns.
    pub fn new(read: impl Fn() -> u64 + Send + Sync + 'static) -> Self {
        Self::reading(Arc::new(read))
    }

    pub(crate) fn with_same_callback(&self) -> Self {
        Self::reading(Arc::clone(&self.core.source().callback.read))
    }

    fn reading(read: Read<u64>) -> Self {
        let progress = Lock::new(Progress::default());
        Self {
            core: Counted::new(Core::new(ObservedTotal {
                callback: Callback::new(read),
                progress,
            })),
        }
    }
}

pub(crate) struct ObservedTotal {
    callback: Callback<u64>,
    progress: Lock<Progress>,
}

#[derive(Default)]
struct Progress {
    last: u64,
    /// How many readings have been accepted.
    accepted: u64,
    /// The `accepted` of the last restart.
    restarted: u64,
    /// Growth that is not in the ledger yet.
    growth: u64,
}

impl Source for ObservedTotal {
    type Reading = u64;

    fn empty(&self) -> u64 {
        0
    }

    fn accumulate(into: &mut u64, fresh: &u64) {
        *into = into.saturating_add(*fresh);
    }

    fn observe(&self) -> Result<(), String> {
        let before = self.progress.lock().accepted;
        let total = self.callback.call()?;
        let mut progress = self.progress.lock();
        // Where two collections overlap, the reading that arrives second may be the older one. It
        // must not pass for a restart, nor undo one.
        let fell = total < progress.last;
        if (fell && progress.accepted != before) || progress.restarted > before {
            return Ok(());
        }
        let growth = if fell { total } else { total - progress.last };
        Self::accumulate(&mut progress.growth, &growth);
        progress.last = total;
        progress.accepted += 1;
        if fell {
            progress.restarted = progress.accepted;
        }
        Ok(())
    }

    fn begin(&self) -> Option<u64> {
        Some(0)
    }

    fn gather(&self, _: u64, fresh: &mut Option<u64>) -> bool {
        *fresh =
            Some(std::mem::take(&mut self.progress.lock().growth)).filter(|&growth| growth > 0);
        true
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
