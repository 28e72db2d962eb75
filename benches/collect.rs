//! What a collection costs: of one histogram, and of a registry as its series multiply. With the feature
//! `serde`, also what a history costs.

#[cfg(feature = "serde")]
#[allow(dead_code, reason = "only the values are used")]
mod common;
#[cfg(feature = "serde")]
#[path = "../tests/common/retimed.rs"]
mod retimed;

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

/// An hour of one histogram with 10,000 samples a second. The target for `last` is a millisecond.
#[cfg(feature = "serde")]
fn history(criterion: &mut Criterion) {
    let registry = Registry::new();
    let latency = registry.register("latency", "Time to answer.", Histogram::new()).unwrap();
    let mut collector = registry.collector(Temporality::Delta);
    let values = common::log_normal(1_000_000);
    let mut seconds = values.chunks(10_000).cycle().zip(0..);
    let mut next_report = || {
        let (values, second) = seconds.next().unwrap();
        latency.record_slice(values);
        retimed::retimed(&collector.collect(), second * 1_000, (second + 1) * 1_000)
    };
    let history = shardmeter::History::new(Duration::from_secs(3_600));
    for _ in 0..4_000 {
        history.push(&next_report()).unwrap();
    }
    let mut group = criterion.benchmark_group("history");
    group.warm_up_time(Duration::from_millis(300)).measurement_time(Duration::from_secs(1));
    for span in [10, 60, 3_600] {
        group.bench_function(BenchmarkId::new("last", span), |bencher| {
            bencher.iter(|| history.last(Duration::from_secs(span)));
        });
    }
    group.bench_function("push", |bencher| {
        bencher.iter_batched_ref(&mut next_report, |it| history.push(it), BatchSize::PerIteration);
    });
    group.finish();
}

#[cfg(not(feature = "serde"))]
criterion_group!(benches, one_histogram, registry);
#[cfg(feature = "serde")]
criterion_group!(benches, one_histogram, registry, history);
criterion_main!(benches);
