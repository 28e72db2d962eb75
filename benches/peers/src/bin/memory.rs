//! Heap bytes a series, beside the peers. A program of its own, as counting slows the allocator.

#[expect(dead_code, reason = "only the values are needed")]
#[path = "../../../common/mod.rs"]
mod common;
#[path = "../../../../tests/common/counting.rs"]
mod counting;

use counting::measure;
use prometheus_client::metrics::histogram::{self as client, NativeHistogramConfig};
use shardmeter::kind::Kind;
use shardmeter::*;

#[global_allocator]
static ALLOCATOR: counting::Counting = counting::Counting;

/// The bytes when new, after one sample, after all the values, and after two reads with the values
/// recorded again in between.
fn row<H, V: Copy>(
    name: &str,
    values: &[V],
    make: impl Fn() -> H,
    record: impl Fn(&H, V),
    read: impl Fn(&H),
) {
    let (handle, new) = measure(|| Box::new(make()));
    let fill = || values.iter().for_each(|&value| record(&handle, value));
    let one = new.live + measure(|| record(&handle, values[0])).1.live;
    let all = one + measure(fill).1.live;
    let steady = all + measure(|| (read(&handle), fill(), read(&handle))).1.live;
    println!("| {name} | {} | {one} | {all} | {steady} |", new.live);
}

fn ours<K: Kind>(name: &str, values: &[K::Value], make: impl Fn() -> Instrument<K>) {
    row(name, values, make, |handle, value| handle.record(value), |handle| drop(handle.collect()));
}

fn main() {
    let (nanos, seconds) = (common::values(), common::seconds());
    println!("| Bytes, one writer | New | One sample | 16,384 samples | Collected twice |");
    println!("|---|--:|--:|--:|--:|");
    ours("`Histogram`", &nanos, Histogram::new);
    ours("`FloatHistogram`", &seconds, FloatHistogram::new);
    ours("`ExponentialHistogram`", &seconds, ExponentialHistogram::new);
    ours("`BoundedHistogram<512, 2^25, 4>`", &nanos, BoundedHistogram::<512, { 1 << 25 }, 4>::new);
    ours("`ExplicitHistogram`, 16 bounds", &seconds, || {
        ExplicitHistogram::new(&common::bounds()).unwrap()
    });
    ours("`Summary`, three targets", &seconds, || {
        Summary::new(&[(0.5, 0.05), (0.9, 0.01), (0.99, 0.001)]).unwrap()
    });
    row(
        "`Counter`",
        &nanos,
        Counter::new,
        |counter, value| counter.add(value),
        |counter| _ = counter.collect(),
    );

    let atomic = || histogram::AtomicHistogram::new(7, 64).unwrap();
    row("histogram", &nanos, atomic, |h, value| h.increment(value).unwrap(), |_| {});
    let sharded = || metriken::ShardedCounterHistogram::new(7, 64);
    row("metriken", &nanos, sharded, |h, value| h.increment(value).unwrap(), |_| {});
    let hdr = || std::cell::RefCell::new(hdrhistogram::Histogram::<u64>::new(2).unwrap());
    row(
        "hdrhistogram, not shared",
        &nanos,
        hdr,
        |h, value| h.borrow_mut().record(value).unwrap(),
        |_| {},
    );
    row(
        "fast-telemetry, 2 shards",
        &nanos,
        || fast_telemetry::Distribution::new(2),
        |h, value| h.record(value),
        |_| {},
    );
    let options = || prometheus::HistogramOpts::new("h", "h").buckets(common::bounds());
    let classic = || prometheus::Histogram::with_opts(options()).unwrap();
    row("prometheus, 16 bounds", &seconds, classic, |h, value| h.observe(value), |_| {});
    let native = || client::Histogram::new_native(NativeHistogramConfig::with_schema(3));
    row("prometheus-client, native", &seconds, native, |h, value| h.observe(value), |_| {});

    println!("\n| Series | Bytes each, with one sample between collections |\n|--:|--:|");
    for count in [1_000, 10_000, 100_000] {
        let (_kept, usage) = measure(|| {
            let (registry, family) =
                (Registry::new(), Family::new(["id"], Histogram::new).with_limit(count));
            let family = registry.register("latency", "", family).unwrap();
            let mut collector = registry.collector(Temporality::Delta);
            for _ in 0..2 {
                (0..count).for_each(|id| family.get([&id.to_string()]).record(1_200));
                collector.collect();
            }
            collector
        });
        println!("| {count} | {} |", usage.live / count as isize);
    }
}
