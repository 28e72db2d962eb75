//! Threads that join and leave.

use crate::instrument::{Counter, FloatCounter};
use crate::swap::{assert_conserved, small};
use crate::sync::{Ordering, model, spawn, thread_indexes, wait_for_other_threads};

/// The two threads do not synchronise, so only the hand-over of the index orders their writes.
#[test]
fn shard_passes_from_a_dead_thread_to_a_new_one() {
    model(3, || {
        let histogram = small();
        let writers = [1, 2].map(|value| {
            let histogram = histogram.clone();
            spawn(move || histogram.record(value))
        });
        writers.into_iter().for_each(|writer| writer.join().unwrap());
        assert_conserved(&[histogram.collect()], &[1, 2]);
    });
}

#[test]
fn new_thread_starts_as_a_dead_ones_banks_are_freed() {
    model(2, || {
        let histogram = small();
        let [first, second] = [histogram.clone(), histogram.clone()];
        spawn(move || first.record(1)).join().unwrap();
        wait_for_other_threads();
        assert_eq!(histogram.collect().count(), 1);
        let writer = spawn(move || [1, 2].into_iter().for_each(|value| second.record(value)));
        let during = histogram.collect();
        writer.join().unwrap();
        assert_conserved(&[during, histogram.collect()], &[1, 2]);
    });
}

#[test]
fn counter_total_passes_on_during_a_collection() {
    model(2, || {
        let counter = Counter::new();
        counter.add(4);
        let writers = [1, 2].map(|amount| {
            let counter = counter.clone();
            spawn(move || counter.add(amount))
        });
        let during = counter.collect();
        assert!(during >= 4);
        writers.into_iter().for_each(|writer| writer.join().unwrap());
        assert_eq!(during + counter.collect(), 7);
    });
}

/// Both threads are past the inline entries, and the second past the first table too.
#[test]
fn two_threads_race_to_grow_the_table() {
    model(3, || {
        thread_indexes()[0].store(0b11, Ordering::Relaxed);
        let counter = Counter::new();
        let other = counter.clone();
        let writer = spawn(move || other.add(1));
        counter.add(2);
        writer.join().unwrap();
        assert_eq!(counter.collect(), 3);
    });
}

#[test]
fn float_total_restarts_during_collections() {
    model(3, || {
        let counter = FloatCounter::new();
        let other = counter.clone();
        let writer =
            spawn(move || [1.0, 2.0, 4.0].into_iter().for_each(|amount| other.add(amount)));
        let during = counter.collect() + counter.collect();
        writer.join().unwrap();
        assert_eq!(during + counter.collect(), 7.0);
    });
}
