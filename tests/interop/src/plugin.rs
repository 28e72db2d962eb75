//! Work that both a host and a plugin do, each with its own copy of shardmeter.

use shardmeter::*;

#[derive(Clone)]
pub struct Shared {
    pub jobs: Counter,
    pub sizes: Histogram,
    pub busy: UpDownCounter,
    pub labelled: Family<Counter, 1>,
}

pub const ROUNDS: u64 = 500_000;

#[unsafe(no_mangle)]
pub fn shardmeter_interop_work(shared: &Shared) {
    // Gives this thread an index of this copy's own, as a plugin with metrics of its own would.
    let own = Counter::new();
    for _ in 0..ROUNDS {
        own.inc();
        shared.jobs.inc();
        shared.sizes.record(2);
        shared.busy.inc();
        shared.labelled.get(["a"]).inc();
    }
    assert_eq!(own.collect(), ROUNDS);
}
