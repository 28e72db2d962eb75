//! The metrics of a tokio runtime. They need no `--cfg tokio_unstable`.
//!
//! | Prometheus name | Type | Value |
//! |---|---|---|
//! | `tokio_workers` | Gauge | The number of worker threads |
//! | `tokio_busy_workers` | Gauge | Workers that are awake, whether they run tasks or a task blocks them |
//! | `tokio_alive_tasks` | Gauge | Tasks that have been spawned and have not ended |
//! | `tokio_global_queue_depth` | Gauge | Tasks that wait in the runtime's global queue |
//! | `tokio_busy_seconds_total` | Counter | The time that the workers have been busy, added up |
//! | `tokio_parks_total` | Counter | How often the workers have run out of work and slept |
//!
//! `rate(tokio_busy_seconds_total[1m]) / tokio_workers` is the runtime's utilisation. A worker
//! publishes its busy time only when it sleeps, and after every few dozen tasks. So a task that blocks
//! its thread is counted only some time after it has yielded. Until then, only `tokio_busy_workers` shows it.
//!
//! The metrics cover the tasks of `spawn`. They leave out the future of `block_on`, such as an `async fn main`,
//! and the work of `spawn_blocking` and `spawn_local`. A current-thread runtime that has tasks counts as busy
//! whenever it is not asleep in `block_on`.
//!
//! The values are read at each collection. The registry keeps a handle of the runtime, which does not
//! delay its shutdown. A runtime that has ended is still reported, with the last values of its counters, until you
//! [unregister](Registry::unregister) its metrics.

use crate::{
    Counter, CounterFn, Error, FamilyFn, FloatCounter, FloatCounterFn, Gauge, GaugeFn, Observable,
    Register, Registration, Registry, Unit,
};
use std::sync::Arc;
use tokio::runtime::{Handle, RuntimeMetrics};

/// Adds the [metrics](self) of `runtime` to `registry`, either all or none. Like any metric, they get
/// the registry's prefix and labels.
///
/// ```
/// # let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
/// # let _inside = runtime.enter();
/// let registry = shardmeter::Registry::new();
/// shardmeter::tokio_runtime::register(&registry, &tokio::runtime::Handle::current())?;
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// # Errors
/// If one of the names is taken, for example by an earlier call. For several runtimes, use
/// [`register_named`].
pub fn register(registry: &Registry, runtime: &Handle) -> Result<(), Error> {
    let gauge = |read: Read<f64>| {
        let metrics = runtime.metrics();
        GaugeFn::new(move || read(&metrics))
    };
    let metrics = runtime.metrics();
    let busy = FloatCounterFn::new(move || busy_seconds(&metrics));
    let metrics = runtime.metrics();
    register_all(registry, gauge, busy, CounterFn::new(move || parks(&metrics)))
}

/// Like [`register`], for several runtimes. Each series has its runtime's name in the label `runtime`.
/// Pass all the runtimes in one call.
///
/// ```
/// # let runtime = || tokio::runtime::Builder::new_current_thread().build().unwrap();
/// # let (network, storage) = (runtime(), runtime());
/// let registry = shardmeter::Registry::new();
/// let runtimes = [("network", network.handle()), ("storage", storage.handle())];
/// shardmeter::tokio_runtime::register_named(&registry, &runtimes)?;
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// # Errors
/// If one of the metrics' names is taken, or two runtimes have the same name.
pub fn register_named(registry: &Registry, runtimes: &[(&str, &Handle)]) -> Result<(), Error> {
    let mut named: Vec<(String, RuntimeMetrics)> = Vec::new();
    for &(name, runtime) in runtimes {
        if named.iter().any(|(taken, _)| taken == name) {
            return Err(Error::invalid("runtime name", name, "a different name for each runtime"));
        }
        named.push((name.to_owned(), runtime.metrics()));
    }
    let named = Arc::from(named);
    let gauge = |read| by_runtime::<Gauge>(&named, read);
    let busy = by_runtime::<FloatCounter>(&named, busy_seconds);
    register_all(registry, gauge, busy, by_runtime::<Counter>(&named, parks))
}

type Read<T> = fn(&RuntimeMetrics) -> T;

fn by_runtime<M: Observable>(
    runtimes: &Arc<[(String, RuntimeMetrics)]>,
    read: Read<M::Reading>,
) -> FamilyFn<M, 1> {
    let runtimes = Arc::clone(runtimes);
    FamilyFn::new(["runtime"], move |readings| {
        for (name, metrics) in runtimes.iter() {
            readings.add(name, read(metrics));
        }
    })
}

fn register_all<G: Register>(
    registry: &Registry,
    gauge: impl Fn(Read<f64>) -> G,
    busy: impl Register,
    parks: impl Register,
) -> Result<(), Error> {
    let workers = gauge(|metrics| metrics.num_workers() as f64);
    let awake = gauge(|metrics| busy_workers(metrics) as f64);
    let tasks = gauge(|metrics| metrics.num_alive_tasks() as f64);
    let queue = gauge(|metrics| metrics.global_queue_depth() as f64);
    registry.register_all([
        Registration::new("tokio_workers", "Worker threads of the runtime.", &workers),
        Registration::new("tokio_busy_workers", "Workers that are not asleep.", &awake),
        Registration::new("tokio_alive_tasks", "Tasks that have not ended.", &tasks),
        Registration::new("tokio_global_queue_depth", "Tasks in the global queue.", &queue),
        Registration::new("tokio_busy_seconds_total", "Time that workers were busy.", &busy)
            .with_unit(Unit::Seconds),
        Registration::new("tokio_parks_total", "Times that workers went to sleep.", &parks),
    ])
}

fn busy_workers(metrics: &RuntimeMetrics) -> usize {
    let is_awake = |&worker: &usize| metrics.worker_park_unpark_count(worker).is_multiple_of(2);
    // The workers of a runtime that has ended were last seen awake, but it has no tasks.
    (0..metrics.num_workers()).filter(is_awake).count().min(metrics.num_alive_tasks())
}

fn busy_seconds(metrics: &RuntimeMetrics) -> f64 {
    let each = (0..metrics.num_workers()).map(|worker| metrics.worker_total_busy_duration(worker));
    each.sum::<std::time::Duration>().as_secs_f64()
}

fn parks(metrics: &RuntimeMetrics) -> u64 {
    (0..metrics.num_workers()).map(|worker| metrics.worker_park_count(worker)).sum()
}
