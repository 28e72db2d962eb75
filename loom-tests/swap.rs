//! The swap between writers and readers. A bank is in a loom cell, so any two owners whose
//! accesses are not ordered fail a model, whatever the totals.

use crate::instrument::{
    ExponentialHistogram, FloatHistogram, Histogram, Instrument, Recorder, Summary,
};
use crate::kind::Kind;
use crate::snapshot::{HistogramSnapshot, Snapshot};
use crate::sync::{AtomicBool, Ordering, atomics_made, long_model, model, spawn};
use loom::thread::JoinHandle;
use std::sync::Arc;
use std::time::Duration;

/// Two counters a chunk. Values below 4 have a bucket each.
pub(crate) fn small() -> Histogram {
    Histogram::with_sigbits(1).unwrap()
}

/// Records `values` on a new thread, through a recorder that it then returns. Dropping it there would
/// multiply the interleavings.
pub(crate) fn write<K: Kind>(
    instrument: &Instrument<K>,
    values: &'static [K::Value],
) -> JoinHandle<Recorder<K>> {
    let mut recorder = instrument.recorder();
    spawn(move || {
        values.iter().for_each(|&value| recorder.record(value));
        recorder
    })
}

/// The samples of a snapshot of values below 4, once every statistic agrees with the buckets.
pub(crate) fn samples(snapshot: &HistogramSnapshot) -> Vec<u64> {
    let samples: Vec<u64> =
        snapshot.buckets().flat_map(|b| vec![b.lower(); b.count() as usize]).collect();
    assert_eq!(snapshot.count(), samples.len() as u64);
    assert_eq!(snapshot.sum(), u128::from(samples.iter().sum::<u64>()));
    assert_eq!(
        (snapshot.min(), snapshot.max()),
        (samples.first().copied(), samples.last().copied())
    );
    assert_eq!(snapshot.rejected(), 0);
    samples
}

pub(crate) fn assert_conserved(snapshots: &[HistogramSnapshot], expected: &[u64]) {
    let mut all: Vec<u64> = snapshots.iter().flat_map(samples).collect();
    all.sort_unstable();
    assert_eq!(all, expected);
}

/// Collects while `values` are being recorded, and again afterwards.
pub(crate) fn race<K: Kind>(
    instrument: &Instrument<K>,
    values: &'static [K::Value],
) -> [Snapshot<K>; 2] {
    let writer = write(instrument, values);
    let during = instrument.collect();
    writer.join().unwrap();
    [during, instrument.collect()]
}

#[test]
fn record_against_collect() {
    model(4, || assert_conserved(&race(&small(), &[2, 2, 2]), &[2, 2, 2]));
}

#[test]
fn banks_are_reused_over_three_swaps() {
    long_model(3, || {
        let histogram = small();
        let writer = write(&histogram, &[1, 2, 3]);
        let (first, second) = (histogram.collect(), histogram.collect());
        writer.join().unwrap();
        assert_conserved(&[first, second, histogram.collect()], &[1, 2, 3]);
    });
}

/// Records each of `values`, in chunks of their own, while a reader swaps. After `further`
/// collections they are warm.
fn new_chunks_race_a_swap(values: &'static [u64], further: usize) {
    model(2, move || {
        let histogram = small();
        let mut recorder = histogram.recorder();
        recorder.record(1);
        let other = histogram.clone();
        let reader = spawn(move || other.collect());
        for &value in values {
            // Saves a preemption.
            loom::thread::yield_now();
            recorder.record(value);
        }
        reader.join().unwrap();
        (0..further).for_each(|_| drop(histogram.collect()));
        let before = atomics_made();
        values.iter().for_each(|&value| recorder.record_n(value, 2));
        assert_eq!(atomics_made(), before);
    });
}

#[test]
fn chunk_that_races_a_swap_is_warm_after_that_collection() {
    new_chunks_race_a_swap(&[8], 0);
}

#[test]
fn chunk_that_races_the_second_swap_is_warm_after_the_next() {
    new_chunks_race_a_swap(&[8, 64], 1);
}

#[test]
fn a_call_that_returned_is_in_the_next_collection() {
    long_model(3, || {
        let (histogram, returned) = (small(), Arc::new(AtomicBool::new(false)));
        let (mut recorder, flag) = (histogram.recorder(), returned.clone());
        let writer = spawn(move || {
            recorder.record(1);
            flag.store(true, Ordering::Release);
            recorder.record(2);
        });
        let due = returned.load(Ordering::Acquire);
        assert!(samples(&histogram.collect()).contains(&1) || !due);
        writer.join().unwrap();
    });
}

#[test]
fn two_writers() {
    model(2, || {
        let histogram = small();
        // This makes the table of shards. The models of threads cover the race to make it.
        drop(histogram.recorder());
        let writers = [1, 3].map(|value| {
            let histogram = histogram.clone();
            spawn(move || histogram.record(value))
        });
        let during = histogram.collect();
        writers.into_iter().for_each(|writer| writer.join().unwrap());
        assert_conserved(&[during, histogram.collect()], &[1, 3]);
    });
}

#[test]
fn two_readers() {
    model(2, || {
        let histogram = small();
        let mut recorder = histogram.recorder();
        recorder.record(1);
        let other = histogram.clone();
        let reader = spawn(move || other.collect_within(Duration::ZERO));
        let writer = spawn(move || recorder.record(2));
        let ours = histogram.collect();
        let theirs = reader.join().unwrap();
        assert_eq!(ours.min().into_iter().chain(theirs.min()).min(), Some(1));
        writer.join().unwrap();
        assert_conserved(&[ours, theirs, histogram.collect()], &[1, 2]);
    });
}

#[test]
fn first_chunk_is_allocated_during_a_swap() {
    long_model(3, || assert_conserved(&race(&small(), &[0, 3, 1]), &[0, 1, 3]));
}

/// Here the reader makes room in the spare bank by a plan that the writer is changing.
#[test]
fn float_table_grows_during_a_swap() {
    model(2, || {
        let [mut all, after] =
            race(&FloatHistogram::with_relative_error(0.5).unwrap(), &[1.0, -1.0]);
        all.merge(&after).unwrap();
        assert_eq!((all.count(), all.sum(), all.buckets().count()), (2, 0.0, 2));
    });
}

#[test]
fn recorder_is_dropped_and_its_shard_reused_during_a_collection() {
    model(2, || {
        let histogram = small();
        let (mut recorder, other) = (histogram.recorder(), histogram.clone());
        let first = spawn(move || recorder.record(1));
        let second = spawn(move || other.recorder().record(2));
        let during = histogram.collect_within(Duration::ZERO);
        [first, second].into_iter().for_each(|writer| writer.join().unwrap());
        assert_conserved(&[during, histogram.collect()], &[1, 2]);
    });
}

#[test]
fn busy_shard_is_carried_over() {
    static CARRIED: std::sync::atomic::AtomicBool = std::sync::atomic::AtomicBool::new(false);
    model(3, || {
        let histogram = small();
        let mut recorder = histogram.recorder();
        recorder.record(1);
        let writer = spawn(move || [2, 3].into_iter().for_each(|value| recorder.record(value)));
        let hasty = histogram.collect_within(Duration::ZERO);
        assert_eq!(hasty.is_partial(), hasty.is_empty(), "only a partial result may miss the 1");
        CARRIED.fetch_or(hasty.is_partial(), Ordering::Relaxed);
        writer.join().unwrap();
        // This one has two banks to drain: the carried one and the current one.
        let last = histogram.collect_within(Duration::ZERO);
        assert!(!last.is_partial());
        assert_conserved(&[hasty, last], &[1, 2, 3]);
    });
    assert!(CARRIED.load(Ordering::Relaxed), "no interleaving carried a shard");
}

#[test]
fn rescaling_during_a_collection() {
    const VALUES: &[f64] = &[1.5, 3.0, 100.0];
    model(3, || {
        let new = || ExponentialHistogram::with_limits(2, 3).unwrap();
        let [during, after] = race(&new(), VALUES);
        let (early, late) = VALUES.split_at(during.count() as usize);
        for (snapshot, values) in [(during, early), (after, late)] {
            let alone = new();
            alone.recorder().record_slice(values);
            assert_eq!(snapshot, alone.collect());
        }
    });
}

/// The buffer holds two samples here, so a fold merges it and one sample stays behind.
#[test]
fn fold_races_a_collection() {
    const VALUES: &[f64] = &[1.0, 2.0, 3.0];
    model(3, || {
        let [during, after] = race(&Summary::new(&[(0.5, 0.01)]).unwrap(), VALUES);
        let (early, late) = VALUES.split_at(during.count() as usize);
        for (snapshot, values) in [(during, early), (after, late)] {
            assert_eq!([snapshot.count(), snapshot.window_count()], [values.len() as u64; 2]);
            assert_eq!(snapshot.sum(), values.iter().sum::<f64>());
            assert_eq!(
                snapshot.quantile(0.5).as_ref(),
                values.get(values.len().saturating_sub(1) / 2)
            );
        }
    });
}
