//! Every instrument under 64 threads, with several collectors, threads and series that come and
//! go, and series that turn hot and cold. It ends with exact totals and level memory.
//!
//! `SHARDMETER_STRESS_SECONDS` sets the length.

mod common;
#[path = "common/counting.rs"]
mod counting;

use parking_lot::Mutex;
use shardmeter::*;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

#[global_allocator]
static ALLOCATOR: counting::Counting = counting::Counting;

const WRITERS: usize = 64;
const METRICS: usize = 14;
const MOST_TURNS: u64 = 20_000;
const IDLE_COLLECTIONS: usize = 20;

/// Records one sample or adds 1 to each of [`METRICS`] metrics, and returns the recorder used.
fn register_all(
    registry: &Registry,
) -> impl Fn(&mut fastrand::Rng, u64) -> Recorder<kind::Integer> + Sync + use<> {
    fn add<R: Register>(registry: &Registry, name: &str, instrument: R) -> R {
        registry.register(name, "", instrument).unwrap()
    }
    let window = Window::new(Duration::from_millis(200), 4).unwrap();
    let integer = add(registry, "integer", Histogram::new());
    let float = add(registry, "float", FloatHistogram::with_relative_error(0.01).unwrap());
    let exponential = add(registry, "exponential", ExponentialHistogram::new());
    let bounded = add(registry, "bounded", BoundedHistogram::<128, 4096, 4>::new());
    let explicit = add(registry, "explicit", ExplicitHistogram::new(&[10.0, 1000.0]).unwrap());
    let summary = add(registry, "summary", Summary::with_window(&common::TARGETS, window).unwrap());
    let counter = add(registry, "counter", Counter::new());
    let float_counter = add(registry, "float_counter", FloatCounter::new());
    let gauge = add(registry, "gauge", Gauge::new());
    let family = Family::new(["id"], ExponentialHistogram::new).with_limit(24);
    let family = add(registry, "family", family.with_idle_expiry(Duration::from_millis(20)));
    let level = add(registry, "level", UpDownCounter::new());
    let tides = add(registry, "tides", Family::new(["id"], Histogram::new));
    let tide_counts = add(registry, "tide_counts", Family::new(["id"], Counter::new));
    let tide_sums = add(registry, "tide_sums", Family::new(["id"], FloatCounter::new));
    let start = Instant::now();
    move |rng, turns| {
        let mut recorder = integer.recorder();
        let (mut id, mut hot) = (String::new(), 0);
        for turn in 0..turns {
            if turn % 500 == 0 {
                if rng.bool() {
                    family.remove([&id]);
                }
                id = rng.u32(..).to_string();
                hot = start.elapsed().as_millis() as usize / 200;
            }
            let value = rng.u16(..8192);
            if rng.bool() {
                recorder.record(value.into())
            } else {
                integer.record(value.into())
            }
            float.record(f64::from(value) - 100.0);
            exponential.record(value.into());
            bounded.record_n(value.into(), 1);
            explicit.record_slice(&[value.into()]);
            summary.record(value.into());
            counter.inc();
            float_counter.add(1.0);
            gauge.add(1.0);
            family.get([&id]).record(value.into());
            let _guard = level.track();
            level.add(1);
            // One series at a time gets nearly all, and the others a trickle.
            let tide = [["a", "b", "c", "d"][if value == 0 { rng.usize(..4) } else { hot % 4 }]];
            tides.get(tide).record((value % 256).into());
            tide_counts.get(tide).inc();
            tide_sums.get(tide).add(1.0);
        }
        recorder
    }
}

/// Adds a report to a reader's totals, checking each histogram on the way.
fn read(collector: &mut Collector, totals: &mut [u64; METRICS]) {
    let report = collector.collect();
    assert_eq!((report.metrics().len(), report.errors()), (METRICS, &[][..]));
    for (metric, total) in report.metrics().iter().zip(totals) {
        let amounts = metric.series().map(|series| match series.value() {
            Value::Counter(count) => count,
            Value::FloatCounter(amount) | Value::Gauge(amount) => amount as u64,
            Value::UpDownCounter(level) => level.try_into().unwrap(),
            Value::Summary(summary) => summary.count(),
            Value::Histogram(view) => {
                assert_eq!(view.buckets().map(|bucket| bucket.count()).sum::<u64>(), view.count());
                let times = |extreme: Option<f64>| extreme.unwrap_or(0.0) * view.count() as f64;
                assert!((times(view.min())..=times(view.max())).contains(&view.sum()));
                view.count()
            }
            other => panic!("unexpected {other:?}"),
        });
        let adds = report.temporality() == Temporality::Delta
            && ![MetricType::Gauge, MetricType::UpDownCounter].contains(&metric.metric_type());
        *total = amounts.sum::<u64>() + if adds { *total } else { 0 };
    }
}

#[test]
fn exact_totals_and_level_memory() {
    let seconds =
        std::env::var("SHARDMETER_STRESS_SECONDS").map_or(4.0, |text| text.parse().unwrap());
    let (registry, recorded) = (Registry::new(), AtomicU64::new(0));
    let write = register_all(&registry);
    let temporalities = [Temporality::Delta, Temporality::Delta, Temporality::Cumulative];
    let readers = temporalities
        .map(|temporality| Mutex::new((registry.collector(temporality), [0; METRICS])));
    let visit = |reader: usize| {
        let (collector, totals) = &mut *readers[reader].lock();
        read(collector, totals);
        *totals
    };

    // Memory follows the peak of live writers, so start at that peak, with both banks grown.
    let all_alive = std::sync::Barrier::new(WRITERS);
    let warm = |id| {
        let mut rng = fastrand::Rng::with_seed(id as u64);
        for _ in 0..2 {
            let _recorder = write(&mut rng, MOST_TURNS);
            recorded.fetch_add(MOST_TURNS, Relaxed);
            if all_alive.wait().is_leader() {
                visit(0);
            }
            all_alive.wait();
        }
    };
    common::race(WRITERS, warm, std::thread::yield_now);

    let mut memory = Vec::new();
    for quarter in 0..4 {
        let end = Instant::now() + Duration::from_secs_f64(seconds / 4.0);
        let work = |id: usize| {
            let mut rng = fastrand::Rng::with_seed((quarter * 100 + id) as u64);
            while Instant::now() < end {
                if id < readers.len() {
                    visit(id);
                } else {
                    let turns = rng.u64(1..MOST_TURNS);
                    std::thread::scope(|scope| {
                        scope.spawn(|| drop(write(&mut rng, turns))).join().unwrap()
                    });
                    recorded.fetch_add(turns, Relaxed);
                }
            }
        };
        common::race(readers.len() + WRITERS, work, || {
            drop(registry.collector(Temporality::Delta))
        });

        let expected = recorded.load(Relaxed);
        assert_eq!([visit(0), visit(1)], [[expected; METRICS]; 2]);
        // A cumulative report has no totals of series that are gone, which are the family's.
        assert_eq!(visit(2).iter().filter(|&&total| total == expected).count(), METRICS - 1);
        // Idle collections free the banks of the threads that have ended. What is left must not grow.
        (0..IDLE_COLLECTIONS).for_each(|turn| _ = visit(turn % readers.len()));
        memory.push(counting::live());
    }
    println!(
        "{} samples of each metric; bytes after each quarter: {memory:?}",
        recorded.load(Relaxed)
    );
    assert!(memory[3] <= memory[1] + memory[1] / 4, "memory grows: {memory:?}");
}
