//! An up-down counter that is read while its rises and falls are on different threads.

use crate::family::Family;
use crate::instrument::{UpDownCounter, UpDownGuard};
use crate::sync::{model, spawn};

/// `work` raises the level by one at most, and lowers it again.
fn check(preemptions: usize, make: fn() -> UpDownCounter, work: fn(UpDownCounter)) {
    model(preemptions, move || {
        let level = make();
        // The shards exist, so that finding them orders nothing.
        level.add(0);
        let other = level.clone();
        let reader = spawn(move || other.get());
        work(level.clone());
        assert!((0..=1).contains(&reader.join().unwrap()));
        assert_eq!(level.get(), 0);
    });
}

fn hand_over(level: UpDownCounter) {
    let guard = UpDownGuard::new(level);
    spawn(move || drop(guard)).join().unwrap();
}

#[test]
fn guard_changes_threads() {
    check(3, UpDownCounter::new, hand_over);
}

#[test]
fn guard_changes_threads_in_a_commons() {
    check(3, || Family::new([], UpDownCounter::new).overflow().clone(), hand_over);
}

#[test]
fn guard_ends_where_it_began() {
    check(4, UpDownCounter::new, |level| drop(level.track()));
}

#[test]
fn fall_follows_a_rise() {
    check(4, UpDownCounter::new, |level| [1, -1].into_iter().for_each(|step| level.add(step)));
}
