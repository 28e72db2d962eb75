//! The live heap of the Wide and Sites workloads, beside the peers. A program of its own, as counting
//! slows the allocator.

#[path = "../../../../tests/common/counting.rs"]
mod counting;
#[expect(dead_code, reason = "the sites themselves are only timed")]
#[path = "../service/subjects.rs"]
mod subjects;

use shardmeter::*;
use std::sync::Barrier;
use subjects::*;

#[global_allocator]
static ALLOCATOR: counting::Counting = counting::Counting;

const SIZES: [usize; 4] = [300, 2_000, 10_000, 100_000];
const THREADS: usize = 64;

fn wide<S: Subject>(name: &str, make: impl Fn() -> S) {
    let bytes = SIZES.map(Tenants::new).map(|tenants| {
        let (before, subject) = (counting::live(), make());
        for _ in 0..2 {
            tenants.touch_all(&subject);
            subject.scrape();
        }
        ((counting::live() - before) / tenants.series as isize).to_string()
    });
    println!("| {name} | {} |", bytes.join(" | "));
}

fn sites<S: Subject>(name: &str, make: impl Fn() -> S) {
    let (tenants, barrier) = (Tenants::new(SERIES_AT_A_SITE), Barrier::new(THREADS + 1));
    let before = counting::live();
    let families: Vec<_> = (0..SITES).map(|_| make()).collect();
    std::thread::scope(|scope| {
        for _ in 0..THREADS {
            scope.spawn(|| {
                families.iter().for_each(|family| tenants.touch_all(family));
                barrier.wait();
                barrier.wait();
            });
        }
        barrier.wait();
        println!("| {name} | {:.1} |", (counting::live() - before) as f64 / 1e6);
        barrier.wait();
    });
}

fn main() {
    let heads = SIZES.map(|size| size.to_string()).join(" | ");
    println!("| Wide: bytes for each series | {heads} |\n|---|--:|--:|--:|--:|");
    wide("`Counter`", our_counters);
    wide("`FloatCounter`", || ours(FloatCounter::new, FloatCounter::inc));
    wide("`Gauge`", our_gauges);
    wide("`IntGauge`", || ours(IntGauge::new, |gauge| gauge.set(1)));
    wide("`UpDownCounter`", || ours(UpDownCounter::new, UpDownCounter::inc));
    wide("`Histogram`", || ours(Histogram::new, |histogram| histogram.record(20_000_000)));
    wide("`ExplicitHistogram`", || {
        // The series share the bounds of a template, as they do with `Family::try_new`.
        let template = ExplicitHistogram::new(ExplicitHistogram::PROMETHEUS_BOUNDS).unwrap();
        ours(move || template.clone(), |histogram| histogram.record(0.02))
    });
    wide("prometheus, counter", prometheus_counters);
    wide("prometheus, histogram", prometheus_histograms);
    wide("prometheus-client, counter", client_counters);

    println!("\n| Sites with {THREADS} threads | MB |\n|---|--:|");
    sites("shardmeter", our_counters);
    sites("prometheus", prometheus_counters);
    sites("prometheus-client", client_counters);
}
