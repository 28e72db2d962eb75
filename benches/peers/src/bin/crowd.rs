//! The live heap of a crowd of threads that record to a family of series, beside the peers.
//! A program of its own, as counting slows the allocator.
//!
//! Series are picked with weight 1/rank. There are four intervals of 500,000 samples with a
//! cumulative collection after each, and then 20 idle collections. The threads stay alive.

#[expect(dead_code, reason = "only the values are needed")]
#[path = "../../../common/mod.rs"]
mod common;
#[path = "../../../../tests/common/counting.rs"]
mod counting;
#[path = "../../../../tests/common/crowd.rs"]
mod crowd;

use crowd::{Crowd, Heap};
use prometheus_client::metrics::family::Family as ClientFamily;
use prometheus_client::metrics::histogram::{self as client, NativeHistogramConfig};
use shardmeter::*;

#[global_allocator]
static ALLOCATOR: counting::Counting = counting::Counting;

const CROWDS: [Crowd; 3] = [
    Crowd { threads: 64, series: 2_000 },
    Crowd { threads: 640, series: 2_000 },
    Crowd { threads: 64, series: 20_000 },
];

fn row(name: &str, run: impl Fn(Crowd) -> Heap) {
    let cell = |Heap { peak, busy, idle }| format!("{peak:.1} / {busy:.1} / {idle:.1}");
    println!("| {name} | {} |", CROWDS.map(run).map(cell).join(" | "));
}

fn ours<M: Meter>(name: &str, make: fn() -> M, record: fn(&M, f64)) {
    row(name, |crowd| crowd.ours(make, record));
}

fn main() {
    println!("MB before the last collection / after it / once idle\n");
    let heads = CROWDS.map(|crowd| format!("{} threads, {} series", crowd.threads, crowd.series));
    println!("| | {} |\n|---|--:|--:|--:|", heads.join(" | "));
    ours("`Histogram`", Histogram::new, |h, seconds| h.record((seconds * 1e9) as u64));
    ours("`FloatHistogram`", FloatHistogram::new, FloatHistogram::record);
    ours("`ExponentialHistogram`", ExponentialHistogram::new, ExponentialHistogram::record);
    let explicit = || ExplicitHistogram::new(&common::bounds()).unwrap();
    ours("`ExplicitHistogram`, 16 bounds", explicit, ExplicitHistogram::record);
    let summary = || Summary::new(&[(0.5, 0.05), (0.9, 0.01), (0.99, 0.001)]).unwrap();
    ours("`Summary`, three targets", summary, Summary::record);
    ours("`Counter`", Counter::new, |counter, _| counter.inc());

    row("prometheus, 16 bounds", |crowd| {
        let options = || prometheus::HistogramOpts::new("h", "h").buckets(common::bounds());
        let make = || (prometheus::HistogramVec::new(options(), &["id"]).unwrap(), || {});
        crowd.run(make, |family, id, value| family.with_label_values(&[id]).observe(value))
    });
    row("prometheus-client, native", |crowd| {
        let native = || client::Histogram::new_native(NativeHistogramConfig::with_schema(3));
        let make =
            || (ClientFamily::<[(&str, String); 1], _, _>::new_with_constructor(native), || {});
        crowd.run(make, |family, id, value| {
            family.get_or_create(&[("id", id.into())]).observe(value)
        })
    });
}
