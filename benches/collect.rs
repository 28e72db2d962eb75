//! What a collection costs: of one histogram, and of a registry as its series multiply.

use criterion::{BatchSize, BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use shardmeter::{Family, Histogram, Registry, Temporality};
use std::time::Duration;

fn one_histogram(criterion: &mut Criterion) {
    let histogram = Histogram::new();
    let values: Vec<u64> = (1..=10_000).map(|step| step * step).collect();
    criterion.bench_function("collect and p99", |bencher| {
        let fill = || histogram.record_slice(&values);
        bencher.iter_batched(
            fill,
            |()| histogram.collect().quantile(0.99),
            BatchSize::PerIteration,
        );
    });
}

fn registry(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("registry");
    group.sample_size(10).warm_up_time(Duration::from_millis(300));
    for count in [1_000, 10_000, 100_000] {
        let registry = Registry::new();
        let family = Family::new(["id"], Histogram::new).with_limit(count);
        let family = registry.register("latency", "Time to answer.", family).unwrap();
        let series: Vec<_> = (0..count).map(|id| family.get([&id.to_string()]).clone()).collect();
        let mut collector = registry.collector(Temporality::Delta);
        group.throughput(Throughput::Elements(count as u64));
        for (name, active) in [("active", &series[..]), ("idle", &[])] {
            group.bench_function(BenchmarkId::new(name, count), |bencher| {
                let touch = || active.iter().for_each(|series| series.record(1_200));
                bencher.iter_batched(touch, |()| collector.collect(), BatchSize::PerIteration);
            });
        }
    }
    group.finish();
}

criterion_group!(benches, one_histogram, registry);
criterion_main!(benches);
