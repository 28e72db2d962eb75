//! A writer's log against the reader. It holds two samples here.

use crate::instrument::{Histogram, Recorder};
use crate::kind::Integer;
use crate::shard::log::Log;
use crate::swap::{assert_conserved, samples};
use crate::sync::{AtomicBool, Ordering, long_model, model, spawn};
use std::sync::Arc;

/// A histogram with room for 0 to 3 in both banks, and a recorder that has logged `logged`.
fn warm(logged: &[u64]) -> (Histogram, Recorder<Integer>) {
    let histogram = Histogram::with_sigbits(2).unwrap();
    let mut recorder = histogram.recorder();
    recorder.record(0);
    histogram.collect();
    logged.iter().for_each(|&value| recorder.record(value));
    (histogram, recorder)
}

/// Collects while `racing` is recorded after `logged`. Together they rise from 1.
fn check(collections: usize, logged: &'static [u64], racing: &'static [u64]) {
    let (histogram, mut recorder) = warm(logged);
    let writer = spawn(move || racing.iter().for_each(|&value| recorder.record(value)));
    let during: Vec<_> = (0..collections).map(|_| histogram.collect()).collect();
    assert!(samples(&during[0]).starts_with(logged), "a call that had returned is missing");
    writer.join().unwrap();
    let all = [&during[..], &[histogram.collect()]].concat();
    assert_conserved(&all, &[logged, racing].concat());
    assert!(all.iter().flat_map(samples).is_sorted(), "a sample overtook an earlier one");
}

#[test]
fn append_races_a_read() {
    model(4, || check(2, &[], &[1, 2]));
}

/// Whether the reader claims the two or the fold does, before or after the swap, they are due.
#[test]
fn fold_races_the_claim_and_the_swap() {
    model(4, || check(2, &[1, 2], &[3]));
}

#[test]
fn log_wraps_twice_under_a_reader() {
    long_model(2, || check(1, &[1], &[1, 2, 2, 3]));
}

/// Loom never lets a load see a later store, so the flag stands for the reader's copying: that
/// must be over before the writer reuses the log.
#[test]
fn copy_ends_before_the_log_is_overwritten() {
    model(3, || {
        let shared = Arc::new((Log::new(), AtomicBool::new(false)));
        // SAFETY: there is one writer at a time.
        assert!(unsafe { shared.0.append(7) });
        let theirs = shared.clone();
        let reader = spawn(move || {
            let (log, copied) = &*theirs;
            let copy = log.copy::<u64>();
            copied.store(true, Ordering::Relaxed);
            copy.is_some_and(|copy| log.claim(&copy))
        });
        let (log, copied) = &*shared;
        let mut folded = false;
        // SAFETY: as above.
        unsafe { log.fold() }.with_values::<u64>(|values| folded = values == [7]);
        assert!(folded || copied.load(Ordering::Relaxed));
        assert_ne!(reader.join().unwrap(), folded);
    });
}
