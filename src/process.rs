//! The standard `process_*` metrics, read by the `metrics-process` crate.
//!
//! | Metric | Linux, macOS, FreeBSD | Windows | OpenBSD |
//! |---|---|---|---|
//! | `process_cpu_seconds_total` | Yes | Yes | Yes |
//! | `process_resident_memory_bytes` | Yes | Yes | Yes |
//! | `process_virtual_memory_bytes` | Yes | Yes | No |
//! | `process_open_fds` | Yes | Yes | No |
//! | `process_max_fds`, 0 if there is no limit | Yes | Yes | Yes |
//! | `process_threads` | Yes | No | No |
//! | `process_start_time_seconds` | Yes | Yes | Yes |
//!
//! Other systems have none. A metric that the system does not give at registration has no series,
//! and a [warning](crate::Report::warnings) says so. One that cannot be read later, as when no
//! file descriptor is free, is left out of that report and named in its errors.

use crate::reader::{Number, next_stamp};
use crate::{Error, FloatCounterFn, GaugeFn, Registration, Registry, Unit};
use metrics_process::collector::{Metrics, collect};
use parking_lot::Mutex;
use std::sync::Arc;

/// Adds the [process metrics](self) to `registry`, either all or none. They are read once for each
/// collection. Like any metric, they get the registry's prefix and labels.
///
/// ```
/// let registry = shardmeter::Registry::new();
/// shardmeter::process::register(&registry)?;
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// # Errors
/// If one of the names is taken, for example by an earlier call.
pub fn register(registry: &Registry) -> Result<(), Error> {
    register_from(registry, collect)
}

type Field = fn(&Metrics) -> Option<u64>;

const GAUGES: [(&str, &str, Option<Unit>, Field); 6] = [
    ("process_max_fds", "The limit on open file descriptors.", None, |all| all.max_fds),
    ("process_open_fds", "File descriptors that are open.", None, |all| all.open_fds),
    ("process_threads", "Threads of the operating system.", None, |all| all.threads),
    ("process_resident_memory_bytes", "Memory that is resident.", Some(Unit::Bytes), |all| {
        all.resident_memory_bytes
    }),
    ("process_virtual_memory_bytes", "Address space that is mapped.", Some(Unit::Bytes), |all| {
        all.virtual_memory_bytes
    }),
    ("process_start_time_seconds", "The start, as a Unix time.", Some(Unit::Seconds), |all| {
        all.start_time_seconds
    }),
];

fn register_from(registry: &Registry, read: fn() -> Metrics) -> Result<(), Error> {
    let first = read();
    let system = Arc::new(System { read, latest: Mutex::new(None) });
    let checked = |metric: Registration, given| if given { metric } else { metric.unavailable() };
    let gauges = GAUGES.map(|(name, help, unit, field)| {
        let system = Arc::clone(&system);
        let gauge = GaugeFn::reading(Arc::new(move |began| {
            Ok(Number::Float(system.get(began, field)? as f64))
        }));
        let gauge = checked(Registration::new(name, help, &gauge), field(&first).is_some());
        match unit {
            Some(unit) => gauge.with_unit(unit),
            None => gauge,
        }
    });
    let cpu = move |began| system.get(began, |all| all.cpu_seconds_total).map(Number::Float);
    let cpu = FloatCounterFn::reading(Arc::new(cpu));
    let cpu = Registration::new("process_cpu_seconds_total", "CPU time, user and system.", &cpu);
    let cpu = checked(cpu.with_unit(Unit::Seconds), first.cpu_seconds_total.is_some());
    registry.register_all(gauges.into_iter().chain([cpu]))
}

struct System {
    read: fn() -> Metrics,
    /// The latest reading, and the [stamp](next_stamp) from just before it was taken.
    latest: Mutex<Option<(u64, Metrics)>>,
}

impl System {
    /// One field of a reading that was taken after the collection `began`.
    fn get<T>(&self, began: u64, field: impl Fn(&Metrics) -> Option<T>) -> Result<T, String> {
        let mut latest = self.latest.lock();
        if latest.as_ref().is_some_and(|(taken, _)| *taken < began) {
            *latest = None;
        }
        let (_, metrics) = latest.get_or_insert_with(|| (next_stamp(), (self.read)()));
        field(metrics)
            .ok_or_else(|| "the system gave no value; file descriptors may have run out".into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Gauge, Temporality};
    use std::cell::Cell;

    thread_local!(static READS: Cell<u64> = const { Cell::new(0) });

    /// It has only three of the metrics, and its fourth reading fails.
    fn system() -> Metrics {
        READS.set(READS.get() + 1);
        let reads = Some(READS.get()).filter(|&reads| reads != 4);
        let cpu_seconds_total = reads.map(|reads| reads as f64 / 4.0);
        Metrics { cpu_seconds_total, max_fds: reads, open_fds: reads, ..Metrics::default() }
    }

    #[test]
    fn one_reading_serves_a_collection_and_gaps_are_told() {
        let registry = Registry::new();
        register_from(&registry, system).unwrap();
        let mut collector = registry.collector(Temporality::Cumulative);
        for reads in 2..7 {
            let report = collector.collect();
            let expected = (reads != 4).then_some(reads as f64);
            assert_eq!(READS.get(), reads);
            let cpu = report.get::<FloatCounterFn>("process_cpu_seconds_total", &[]);
            assert_eq!(cpu.map(|cpu| cpu * 4.0), expected);
            assert_eq!(report.get::<Gauge>("process_open_fds", &[]).copied(), expected);
            assert_eq!(report.errors().len(), if reads == 4 { 3 } else { 0 });
            assert_eq!(report.get::<Gauge>("process_threads", &[]), None);
            assert_eq!(report.warnings().len(), 4);
            assert!(report.to_string().contains("`process_threads`: this system does not give"));
        }
    }
}
