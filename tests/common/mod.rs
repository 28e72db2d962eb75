//! Inputs and oracles that the tests share.

#![allow(dead_code, reason = "each test crate uses a part")]

use fastrand::Rng;
use std::sync::atomic::{AtomicBool, Ordering};

pub const TARGETS: [(f64, f64); 3] = [(0.5, 0.05), (0.9, 0.01), (0.99, 0.001)];

/// Quantiles in ten-thousandths, so that the oracle's ranks are integer arithmetic.
pub const PARTS: [usize; 12] = [0, 1, 100, 700, 2500, 5000, 7500, 9000, 9900, 9990, 9999, 10_000];

pub fn q(parts: usize) -> f64 {
    parts as f64 / 10_000.0
}

pub fn rank(parts: usize, count: usize) -> usize {
    (parts * count).div_ceil(10_000).max(1)
}

/// The exact quantile of a sorted copy.
pub fn exact<T: Copy>(sorted: &[T], parts: usize) -> T {
    sorted[rank(parts, sorted.len()) - 1]
}

pub fn sorted<T: Copy + PartialOrd>(values: &[T]) -> Vec<T> {
    let mut sorted = values.to_vec();
    sorted.sort_by(|a, b| a.partial_cmp(b).unwrap());
    sorted
}

/// Runs a property on `cases` seeds, and names the one that fails.
pub fn for_seeds(cases: u64, property: impl Fn(&mut Rng)) {
    for seed in 0..cases {
        let run = std::panic::AssertUnwindSafe(|| property(&mut Rng::with_seed(seed)));
        assert!(std::panic::catch_unwind(run).is_ok(), "the property fails for seed {seed}");
    }
}

/// Up to 2,000 integers, over a random range of magnitudes.
pub fn integers(rng: &mut Rng) -> Vec<u64> {
    let least = rng.u32(0..64);
    let most = rng.u32(least..64);
    (0..rng.usize(1..2000)).map(|_| rng.u64(..) >> rng.u32(least..=most)).collect()
}

/// Up to 2,000 normal floats and zeros, over a random range of magnitudes, of one sign or both.
pub fn floats(rng: &mut Rng) -> Vec<f64> {
    let (centre, spread) = (rng.f64() * 600.0 - 300.0, 2f64.powi(rng.i32(-12..10)));
    let (negatives, zeros) = ([0.0, 0.3, 1.0][rng.usize(..3)], [0.0, 0.1][rng.usize(..2)]);
    let value = |rng: &mut Rng| {
        let magnitude = if rng.f64() < zeros { 0.0 } else { (centre + spread * rng.f64()).exp2() };
        if rng.f64() < negatives { -magnitude } else { magnitude }
    };
    (0..rng.usize(1..2000)).map(|_| value(rng)).collect()
}

pub fn assert_near(actual: f64, expected: f64, relative: f64) {
    let error = (actual - expected).abs();
    assert!(error <= relative * expected.abs(), "{actual} is not within {relative} of {expected}");
}

/// Asserts that the error's message has each of `words`.
pub fn assert_refused<T: std::fmt::Debug>(outcome: Result<T, shardmeter::Error>, words: &[&str]) {
    let message = outcome.unwrap_err().to_string();
    assert!(words.iter().all(|word| message.contains(word)), "{words:?} are not all in: {message}");
}

pub type Order = fn(u64) -> f64;

/// Streams, as the value at each position, that are hard on a quantile sketch in different ways.
pub fn orders() -> Vec<(&'static str, Order)> {
    fn closing(at: u64, share_below: f64) -> f64 {
        let below = (at as f64 * 0.618_033_988_7).fract() < share_below;
        (if below { -1.0 } else { 1.0 }) / (at + 1) as f64
    }
    vec![
        ("shuffled", |at| Rng::with_seed(at).f64()),
        ("ascending", |at| at as f64),
        ("descending", |at| -(at as f64)),
        ("constant", |_| 7.0),
        ("few distinct", |at| f64::from(Rng::with_seed(at).u8(..5))),
        ("sawtooth", |at| (at % 1009) as f64 + at as f64 * 1e-9),
        ("closing in on the median", |at| closing(at, 0.5)),
        ("closing in on p1", |at| closing(at, 0.01)),
        ("closing in on p99", |at| closing(at, 0.99)),
        ("spreading out", |at| if at % 2 == 0 { at as f64 } else { -(at as f64) }),
        ("two funnels by turns", |at| (at / 1024 % 2) as f64 + 0.4 / (at + 1) as f64),
        ("a funnel between outliers", |at| match at % 500 {
            0 => 1e9,
            1 => -1e9,
            _ => 1.0 / at as f64,
        }),
    ]
}

/// Runs `work` on `threads` threads, and `meanwhile` over and over until they are all done.
pub fn race(threads: usize, work: impl Fn(usize) + Sync, mut meanwhile: impl FnMut()) {
    std::thread::scope(|scope| {
        let work = &work;
        let workers: Vec<_> = (0..threads).map(|id| scope.spawn(move || work(id))).collect();
        while !workers.iter().all(|worker| worker.is_finished()) {
            meanwhile();
        }
        // ThreadSanitizer sees a join, and not the end of a scope.
        workers.into_iter().for_each(|worker| worker.join().unwrap());
    });
}

/// Runs `background` over and over on another thread for as long as `test` runs.
pub fn while_running<R>(background: impl Fn() + Sync, test: impl FnOnce() -> R) -> R {
    struct Stop<'a>(&'a AtomicBool);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Ordering::Relaxed);
        }
    }
    let stopped = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let worker = scope.spawn(|| {
            while !stopped.load(Ordering::Relaxed) {
                background();
            }
        });
        let stop = Stop(&stopped);
        let result = test();
        drop(stop);
        worker.join().unwrap();
        result
    })
}

/// One of the public data sets, from the folder that `SHARDMETER_DATA` names.
pub fn data(file: &str) -> String {
    let folder = std::env::var("SHARDMETER_DATA").expect("SHARDMETER_DATA names the data folder");
    std::fs::read_to_string(std::path::Path::new(&folder).join(file)).unwrap()
}
