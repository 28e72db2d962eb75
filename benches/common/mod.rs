//! What every benchmark shares: the values, the floor, and the timed loop.

use std::hint::black_box;
use std::sync::Barrier;
use std::time::{Duration, Instant};

/// Values in one pass. They fit the second-level cache, and are too many for a branch predictor.
pub const PASS: usize = 16_384;

/// The values of one pass.
pub fn values() -> Vec<u64> {
    log_normal(PASS)
}

/// Log-normal latencies in nanoseconds: median 60 µs, sigma 1.
pub fn log_normal(count: usize) -> Vec<u64> {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut normal =
        || (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos();
    (0..count).map(|_| (11.0 + normal()).exp() as u64).collect()
}

/// The same values in seconds.
pub fn seconds() -> Vec<f64> {
    values().into_iter().map(|nanos| nanos as f64 / 1e9).collect()
}

/// Sixteen bounds in seconds that cover the values.
pub fn bounds() -> Vec<f64> {
    (0..16).map(|step| 2e-6 * 1.6f64.powi(step)).collect()
}

/// The least that the job can cost: a private array with the default histogram's buckets, a sum,
/// a min and a max. No other thread can read it.
pub struct Floor {
    buckets: Vec<u64>,
    sum: u128,
    min: u64,
    max: u64,
}

impl Floor {
    pub fn new() -> Self {
        Self { buckets: vec![0; 58 << 7], sum: 0, min: u64::MAX, max: 0 }
    }

    #[inline(always)]
    pub fn record(&mut self, value: u64) {
        let shift = (value | 1 << 7).ilog2() - 7;
        self.buckets[((shift as usize) << 7) + (value >> shift) as usize] += 1;
        self.sum += u128::from(value);
        self.min = self.min.min(value);
        self.max = self.max.max(value);
    }
}

/// Has each of `threads` threads make a writer, warm it, and record `values` `passes` times.
/// Returns the time from the first start to the last end.
pub fn time_writers<W, V: Copy + Sync>(
    threads: usize,
    passes: u64,
    values: &[V],
    writer: impl Fn() -> W + Sync,
    record: impl Fn(&mut W, V) + Sync,
) -> Duration {
    let barrier = Barrier::new(threads);
    let cores = core_affinity::get_core_ids().unwrap_or_default();
    let work = |thread: usize| {
        // Left alone, the scheduler keeps short-lived threads on one core, where they never contend.
        cores.iter().cycle().nth(thread).copied().map(core_affinity::set_for_current);
        let mut writer = writer();
        pass(&mut writer, values, &record);
        barrier.wait();
        let start = Instant::now();
        (0..passes).for_each(|_| pass(&mut writer, values, &record));
        let end = Instant::now();
        black_box(&writer);
        (start, end)
    };
    let (start, end) = std::thread::scope(|scope| {
        let workers: Vec<_> =
            (0..threads).map(|thread| scope.spawn(move || work(thread))).collect();
        let spans = workers.into_iter().map(|worker| worker.join().expect("a writer panicked"));
        spans.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).expect("there is a thread")
    });
    end - start
}

#[inline(never)]
fn pass<W, V: Copy>(writer: &mut W, values: &[V], record: &impl Fn(&mut W, V)) {
    for &value in values {
        record(writer, black_box(value));
    }
}
