//! Many live threads that record to many series, and what that leaves on the heap.

use crate::counting::live;
use shardmeter::{Family, Meter, Registry, Temporality};
use std::sync::Barrier;

const INTERVALS: usize = 4;
const SAMPLES: usize = 500_000;

#[derive(Clone, Copy)]
pub struct Crowd {
    pub threads: usize,
    pub series: usize,
}

/// Megabytes.
#[derive(Debug, Clone, Copy)]
pub struct Heap {
    /// Before the last interval is collected.
    pub peak: f64,
    /// After that.
    pub busy: f64,
    /// After 20 more collections.
    pub idle: f64,
}

impl Crowd {
    pub fn ours<M: Meter>(self, make: fn() -> M, record: fn(&M, f64)) -> Heap {
        let make = || {
            let (registry, family) = (Registry::new(), Family::new(["id"], make));
            let family = registry.register("h", "", family.with_limit(self.series)).unwrap();
            let mut collector = registry.collector(Temporality::Cumulative);
            (family, move || drop(collector.collect()))
        };
        self.run(make, |family, id, value| record(&family.get([id]), value))
    }

    /// `make` gives a family and its collection. Series are picked with weight 1/rank, and values
    /// are log-normal seconds with a sigma of 1.
    pub fn run<F: Sync, C: FnMut()>(
        self,
        make: impl FnOnce() -> (F, C),
        record: impl Fn(&F, &str, f64) + Sync,
    ) -> Heap {
        let ids: Vec<_> = (0..self.series).map(|id| id.to_string()).collect();
        let add = |sum: &mut f64, rank| Some(std::mem::replace(sum, *sum + 1.0 / rank as f64));
        let starts: Vec<f64> = (1..=self.series + 1).scan(0.0, add).collect();
        let (step, before) = (Barrier::new(self.threads + 1), live());
        let megabytes = || (live() - before) as f64 / 1e6;
        let (family, mut collect) = make();
        let write = |thread: usize| {
            let mut rng = fastrand::Rng::with_seed(thread as u64);
            for _ in 0..INTERVALS {
                for _ in 0..SAMPLES / self.threads {
                    let pick = rng.f64() * starts[self.series];
                    let id = &ids[starts.partition_point(|&start| start <= pick) - 1];
                    let radius = (-2.0 * (1.0 - rng.f64()).ln()).sqrt();
                    let normal = radius * (std::f64::consts::TAU * rng.f64()).cos();
                    record(&family, id, (11.0 + normal).exp() / 1e9);
                }
                step.wait();
                step.wait();
            }
        };
        std::thread::scope(|scope| {
            (0..self.threads).for_each(|thread| drop(scope.spawn(move || write(thread))));
            let mut heap = Heap { peak: 0.0, busy: 0.0, idle: 0.0 };
            for interval in 1..=INTERVALS {
                step.wait();
                heap.peak = megabytes();
                collect();
                if interval == INTERVALS {
                    heap.busy = megabytes();
                    (0..20).for_each(|_| collect());
                    heap.idle = megabytes();
                }
                step.wait();
            }
            heap
        })
    }
}
