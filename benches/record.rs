//! Every record path beside the floor, at 1 and `num_cpus` threads. One iteration is 16,384
//! samples on each thread. `benches/peers` times them in alternation and checks the targets.

mod common;

use common::{Floor, PASS, bounds, seconds, time_writers, values};
use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use shardmeter::{
    BoundedHistogram, Counter, ExplicitHistogram, ExponentialHistogram, Family, FloatHistogram,
    Histogram, Summary,
};
use std::time::Duration;

fn record(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("record");
    group.throughput(Throughput::Elements(PASS as u64));
    group.warm_up_time(Duration::from_millis(300)).measurement_time(Duration::from_secs(1));
    let (nanos, seconds) = (values(), seconds());
    let mut thread_counts = vec![1, num_cpus::get()];
    thread_counts.dedup();

    macro_rules! row {
        ($name:expr, $values:expr, $writer:expr, $record:expr) => {
            for &threads in &thread_counts {
                group.bench_function(BenchmarkId::new($name, threads), |bencher| {
                    bencher.iter_custom(|passes| {
                        time_writers(threads, passes, $values, $writer, $record)
                    });
                });
            }
        };
    }
    macro_rules! instrument {
        ($name:expr, $values:expr, $instrument:expr) => {
            let instrument = $instrument;
            row!($name, $values, || instrument.clone(), |handle, value| handle.record(value));
        };
    }

    row!("floor", &nanos, Floor::new, |floor, value| floor.record(value));
    let histogram = Histogram::new();
    row!("recorder", &nanos, || histogram.recorder(), |recorder, value| recorder.record(value));
    instrument!("histogram", &nanos, Histogram::new());
    instrument!("float", &seconds, FloatHistogram::new());
    instrument!("exponential", &seconds, ExponentialHistogram::new());
    instrument!("bounded", &nanos, BoundedHistogram::<512, { 1 << 25 }, 4>::new());
    instrument!("explicit", &seconds, ExplicitHistogram::new(&bounds()).unwrap());
    instrument!(
        "summary",
        &seconds,
        Summary::new(&[(0.5, 0.05), (0.9, 0.01), (0.99, 0.001)]).unwrap()
    );
    let counter = Counter::new();
    row!("counter", &nanos, || counter.clone(), |counter, value| counter.add(value));
    let family = Family::new(["method", "route"], Histogram::new);
    row!("family", &nanos, || family.clone(), |family, value| {
        family.get(std::hint::black_box(["GET", "/users"])).record(value);
    });
    group.finish();
}

criterion_group!(benches, record);
criterion_main!(benches);
