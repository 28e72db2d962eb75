//! Two workloads of a real server: samples amid other memory traffic, and scattered over series.

use crate::common::{bounds, time_writers};
use crate::contenders::{NANOS, SECONDS, Work, prometheus_options};
use crate::race::{Contender, Outcome, race, time};
use prometheus_client::metrics::histogram::{self as client, NativeHistogramConfig};
use shardmeter::kind::Kind;
use shardmeter::*;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock, Mutex};

const LINES: usize = 1 << 20;
type Buffer = Box<[[u64; 8]]>;

/// Buffers outlive their threads, as touching 64 MiB takes longer than a turn.
static BUFFERS: Mutex<Vec<Buffer>> = Mutex::new(Vec::new());

/// Another sequence for each thread and turn, so that no cache remembers the last.
pub fn fresh_rng() -> fastrand::Rng {
    static SEED: AtomicU64 = AtomicU64::new(0);
    fastrand::Rng::with_seed(SEED.fetch_add(1, Ordering::Relaxed))
}

/// One store to a random line of the thread's 64 MiB, as a copy into a cold buffer makes.
pub struct Amid(Buffer, fastrand::Rng);

impl Work for Amid {
    fn new() -> Self {
        let spare = BUFFERS.lock().unwrap().pop();
        Self(spare.unwrap_or_else(|| vec![[1; 8]; LINES].into()), fresh_rng())
    }

    #[inline(always)]
    fn step(&mut self) {
        let random = self.1.u64(..);
        self.0[random as usize % LINES][0] = random;
    }
}

impl Drop for Amid {
    fn drop(&mut self) {
        BUFFERS.lock().unwrap().push(std::mem::take(&mut self.0));
    }
}

/// All threads share the handles, and pick one at random for each sample.
fn scattered<H: Sync + 'static, V: Copy + Sync>(
    values: &'static [V],
    handles: Vec<H>,
    record: impl Fn(&H, V) + Sync + Copy + 'static,
) -> Contender<'static> {
    let run = move |threads, passes| {
        time_writers(threads, passes, values, fresh_rng, |rng, value| {
            record(&handles[rng.usize(..handles.len())], value);
        })
    };
    // About 400 samples in each of 10,000 series, so that first touches are over.
    run(1, 250);
    Contender::new(run)
}

fn ids(series: usize) -> impl Iterator<Item = String> {
    (0..series).map(|id| id.to_string())
}

fn handles<M: Meter>(series: usize, make: fn() -> M) -> Vec<M> {
    let family = Family::new(["id"], make).with_limit(series);
    ids(series).map(|id| family.get([&id]).clone()).collect()
}

fn ours<K: Kind>(
    series: usize,
    values: &'static [K::Value],
    make: fn() -> Instrument<K>,
) -> Contender<'static>
where
    Instrument<K>: Meter,
{
    scattered(values, handles(series, make), |handle, value| handle.record(value))
}

fn prometheus(series: usize) -> Contender<'static> {
    let family = prometheus::HistogramVec::new(prometheus_options(), &["id"]).unwrap();
    let handles = ids(series).map(|id| family.with_label_values(&[&id])).collect();
    scattered(&SECONDS, handles, |handle, value| handle.observe(value))
}

type Make = fn(usize) -> Contender<'static>;

const FIELD: [(&str, Make); 8] = [
    ("shardmeter Histogram", |series| ours(series, &NANOS, Histogram::new)),
    ("shardmeter ExponentialHistogram", |series| ours(series, &SECONDS, ExponentialHistogram::new)),
    ("shardmeter ExplicitHistogram", |series| {
        ours(series, &SECONDS, || ExplicitHistogram::new(&bounds()).unwrap())
    }),
    ("histogram AtomicHistogram", |series| {
        let new = |_| Arc::new(histogram::AtomicHistogram::new(7, 64).unwrap());
        scattered(&NANOS, (0..series).map(new).collect(), |h, value| {
            h.increment(value).unwrap_or(())
        })
    }),
    ("metriken ShardedCounterHistogram", |series| {
        let new = |_| Arc::new(metriken::ShardedCounterHistogram::new(7, 64));
        scattered(&NANOS, (0..series).map(new).collect(), |h, value| {
            h.increment(value).unwrap_or(())
        })
    }),
    ("fast-telemetry Distribution", |series| {
        let new = |_| Arc::new(fast_telemetry::Distribution::new(2));
        scattered(&NANOS, (0..series).map(new).collect(), |handle, value| handle.record(value))
    }),
    ("prometheus-client native", |series| {
        let new = |_| client::Histogram::new_native(NativeHistogramConfig::with_schema(3));
        scattered(&SECONDS, (0..series).map(new).collect(), |handle, value| handle.observe(value))
    }),
    ("prometheus Histogram", prometheus),
];

pub type Cells = [[Outcome; 2]; 2];

/// Each contender's name, and its outcomes with 1,000 and 10,000 series on one and two threads.
pub static SCATTER: LazyLock<Vec<(&str, Cells)>> = LazyLock::new(|| {
    let baselines = [1_000, 10_000].map(|series| (series, prometheus(series)));
    let outcomes = |make: Make| {
        baselines.each_ref().map(|(series, baseline)| {
            let contender = make(*series);
            [1, 2].map(|threads| race(threads, baseline, &contender))
        })
    };
    FIELD
        .into_iter()
        .filter(|(name, _)| crate::is_wanted(name))
        .map(|(name, make)| (name, outcomes(make)))
        .collect()
});

pub fn scatter() {
    println!(
        "| As a ratio to prometheus | 1,000 series: 1 thread | 2 | 10,000 series: 1 thread | 2 |"
    );
    print_cells(&SCATTER);
}

pub fn print_cells(rows: &[(&str, Cells)]) {
    println!("|---|--:|--:|--:|--:|");
    for (name, outcomes) in rows {
        let cell = |outcome: &Outcome| format!("{:.2} ({})", outcome.ratio, time(outcome.nanos));
        let cells: Vec<_> = outcomes.as_flattened().iter().map(cell).collect();
        println!("| {name} | {} |", cells.join(" | "));
    }
}
