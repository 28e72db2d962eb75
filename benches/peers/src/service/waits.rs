//! How long the creation of a series waits for work on a whole family, and what removal costs.

use super::subjects::{NAMES, Tenants};
use crate::race::{mean_nanos, median, time};
use shardmeter::export::prometheus::Endpoint;
use shardmeter::*;
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

const SERIES: usize = 100_000;
const RUNS: usize = 7;

struct Setup {
    registry: Registry,
    family: Family<Counter, 2>,
    endpoint: Endpoint,
}

fn setup(tenants: Tenants, family: Family<Counter, 2>) -> Setup {
    let registry = Registry::new();
    let family = registry.register("work", "", family.with_limit(usize::MAX)).unwrap();
    let endpoint = Endpoint::new(&registry);
    for series in 0..tenants.series {
        family.get(tenants.labels(series)).inc();
    }
    endpoint.scrape(None);
    Setup { registry, family, endpoint }
}

/// The longest that another thread takes to create a series while `work` runs, in nanoseconds. That
/// thread creates too few for the table to grow.
fn longest_creation(family: &Family<Counter, 2>, work: impl FnOnce()) -> f64 {
    let is_done = AtomicBool::new(false);
    let create = || {
        let mut longest = Duration::ZERO;
        for id in (0..).take_while(|_| !is_done.load(Ordering::Relaxed)) {
            let start = Instant::now();
            family.with(("newcomer", id)).inc();
            longest = longest.max(start.elapsed());
            while start.elapsed() < Duration::from_micros(100) {}
        }
        longest.as_nanos() as f64
    };
    std::thread::scope(|scope| {
        let creator = scope.spawn(create);
        std::thread::sleep(Duration::from_millis(5));
        work();
        is_done.store(true, Ordering::Relaxed);
        creator.join().unwrap()
    })
}

fn creation(name: &str, family: fn() -> Family<Counter, 2>, work: fn(&Setup)) {
    let tenants = Tenants::new(SERIES);
    let run = |_| {
        let setup = setup(tenants, family());
        longest_creation(&setup.family, || work(&setup))
    };
    let runs: Vec<_> = (0..RUNS).map(run).collect();
    let worst = runs.iter().copied().fold(0.0, f64::max);
    println!("| {name} | {} | {} |", time(median(runs)), time(worst));
}

/// Removes the series of a family in which each of `threads` idle threads has seven in its cache.
fn removal(threads: usize, remove: fn(&Family<Counter, 2>, Tenants)) -> String {
    let tenants = Tenants::new(7 * threads);
    let Setup { family, endpoint: _endpoint, .. } = setup(tenants, plain());
    let step = Barrier::new(threads + 1);
    std::thread::scope(|scope| {
        for thread in 0..threads {
            let (family, step) = (&family, &step);
            scope.spawn(move || {
                for series in 7 * thread..7 * (thread + 1) {
                    family.get(tenants.labels(series)).inc();
                }
                step.wait();
                step.wait();
            });
        }
        step.wait();
        std::thread::sleep(Duration::from_millis(50));
        let nanos = mean_nanos(1, || {}, || remove(&family, tenants));
        step.wait();
        time(nanos / tenants.series as f64)
    })
}

fn plain() -> Family<Counter, 2> {
    Family::new(NAMES, Counter::new)
}

pub fn run() {
    println!("| The longest creation during | Median of {RUNS} runs | Worst |\n|---|--:|--:|");
    creation("Nothing", plain, |_| std::thread::sleep(Duration::from_millis(50)));
    creation("A scrape", plain, |it| drop(it.endpoint.scrape(None)));
    creation("Creating and dropping a collector", plain, |it| {
        drop(it.registry.collector(Temporality::Delta));
    });
    creation("`clear`", plain, |it| it.family.clear());
    let expiring = || plain().with_idle_expiry(Duration::ZERO);
    creation("A scrape that expires every series", expiring, |it| drop(it.endpoint.scrape(None)));

    println!("\n| Removal, for each series | 200 threads | 2,000 threads |\n|---|--:|--:|");
    let [few, many] = [200, 2_000].map(|threads| removal(threads, |family, _| family.clear()));
    println!("| `clear` | {few} | {many} |");
    let one_by_one = |family: &Family<Counter, 2>, tenants: Tenants| {
        for series in 0..tenants.series {
            family.remove(tenants.labels(series));
        }
    };
    let [few, many] = [200, 2_000].map(|threads| removal(threads, one_by_one));
    println!("| `remove` | {few} | {many} |");
}
