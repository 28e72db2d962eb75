//! The commons of a family's series, and threads that gain and lose shards of their own. Here a
//! commons is hot after its log of one has filled twice, and a shard is cold when it is idle once.

use crate::family::Family;
use crate::instrument::{Counter, FloatCounter, Histogram};
use crate::swap::{assert_conserved, samples, small, write};
use crate::sync::{long_model, model, spawn};
use std::time::Duration;

fn series() -> Histogram {
    Family::new([], small).overflow().clone()
}

#[test]
fn two_writers_meet_in_the_commons() {
    model(3, || {
        let histogram = series();
        let writers = [1, 3].map(|value| {
            let histogram = histogram.clone();
            spawn(move || histogram.record(value))
        });
        let during = histogram.collect_within(Duration::ZERO);
        writers.into_iter().for_each(|writer| writer.join().unwrap());
        assert_conserved(&[during, histogram.collect()], &[1, 3]);
    });
}

#[test]
fn two_writers_meet_in_a_counter_and_one_is_promoted() {
    model(3, || {
        let counter = Family::new([], Counter::new).overflow().clone();
        let other = counter.clone();
        let writer = spawn(move || [1, 2].into_iter().for_each(|amount| other.add(amount)));
        counter.add(4);
        let during = counter.collect();
        assert!(during >= 4);
        writer.join().unwrap();
        assert_eq!(during + counter.collect(), 7);
    });
}

/// Another addition can spoil the writer's first attempt, and the collection its second.
#[test]
fn cold_writer_loses_both_attempts_and_borrows_a_shard() {
    model(4, || {
        let counter = Family::new([], FloatCounter::new).overflow().clone();
        let other = counter.clone();
        let writer = spawn(move || other.add(2.0));
        counter.add(1.0);
        let during = counter.collect();
        writer.join().unwrap();
        assert_eq!(during + counter.collect(), 3.0);
    });
}

#[test]
fn promotion_during_a_collection() {
    long_model(3, || {
        let histogram = series();
        [0, 1].into_iter().for_each(|value| histogram.record(value));
        let other = histogram.clone();
        let reader = spawn(move || other.collect());
        [2, 3].into_iter().for_each(|value| histogram.record(value));
        let during = reader.join().unwrap();
        assert!(samples(&during).starts_with(&[0, 1]));
        assert_conserved(&[during, histogram.collect()], &[0, 1, 2, 3]);
    });
}

#[test]
fn writer_returns_as_its_banks_are_freed() {
    long_model(3, || {
        let histogram = series();
        (0..5).for_each(|_| histogram.record(1));
        assert_eq!(histogram.collect().count(), 5);
        let other = histogram.clone();
        let reader = spawn(move || other.collect());
        [1, 2].into_iter().for_each(|value| histogram.record(value));
        assert_conserved(&[reader.join().unwrap(), histogram.collect()], &[1, 2]);
    });
}

#[test]
fn recorder_starts_as_the_last_ones_banks_are_freed() {
    model(3, || {
        let histogram = series();
        write(&histogram, &[1]).join().unwrap();
        assert_eq!(histogram.collect().count(), 1);
        let other = histogram.clone();
        let writer = spawn(move || other.recorder().record_slice(&[1, 2]));
        let during = histogram.collect();
        writer.join().unwrap();
        assert_conserved(&[during, histogram.collect()], &[1, 2]);
    });
}
