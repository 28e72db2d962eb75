//! Random programs in which thousands of series end between two reports, around `unregister`.
//!
//! Two families compete for one name. The oracle counts the sets of labels that wait for the readers.
//! Only while those exceed the documented room may samples move to the overflow series, and then only
//! samples that are waiting.

use crate::points;
use fastrand::Rng;
use shardmeter::Temporality::{Cumulative, Delta};
use shardmeter::*;
use std::collections::{BTreeMap, BTreeSet};

const ROOM: usize = 2_000;

#[derive(Default)]
struct Oracle {
    /// The labels of each family's live series.
    live: [BTreeSet<u32>; 2],
    /// What each label has had in all, and since the last reports.
    totals: BTreeMap<u32, u64>,
    unread: BTreeMap<u32, u64>,
    /// The labels of ended or unregistered series that have unread samples.
    waiting: BTreeSet<u32>,
    room: usize,
    /// The labels that were waiting at a time when too many were.
    at_risk: BTreeSet<u32>,
}

impl Oracle {
    fn end(&mut self, labels: impl IntoIterator<Item = u32>) {
        self.waiting.extend(labels.into_iter().filter(|label| self.unread.contains_key(label)));
    }

    fn check_room(&mut self) {
        if self.waiting.len() > self.room.max(ROOM) {
            self.at_risk.extend(&self.waiting);
        }
    }
}

fn by_label(report: &Report) -> BTreeMap<Option<u32>, u64> {
    let points = points(report, "jobs").into_iter().filter(|point| point.1 > 0);
    points.map(|(label, value)| (label.parse().ok(), value)).collect()
}

fn run(rng: &mut Rng) {
    let registry =
        if rng.bool() { Registry::new() } else { Registry::builder().verbatim().build().unwrap() };
    let families = [(); 2].map(|()| Family::new(["id"], Counter::new).with_limit(usize::MAX));
    let [mut delta, mut total] = [Delta, Cumulative].map(|it| registry.collector(it));
    let (mut oracle, mut next, mut current) = (Oracle::default(), 0, 0);
    let mut has_had_one_family = true;
    registry.register("jobs", "", families[0].clone()).unwrap();
    let mut add = |oracle: &mut Oracle, family: usize, amount: u64| {
        next += 1;
        families[family].with(next).add(amount);
        oracle.live[family].insert(next);
        oracle.totals.insert(next, amount);
        oracle.unread.insert(next, amount);
        next
    };
    for step in (0..12).rev() {
        match if step == 0 { 9 } else { rng.u8(..10) } {
            0..3 => {
                let series = if rng.u8(..4) == 0 { ROOM + 100 } else { 1 };
                (0..series).for_each(|_| _ = add(&mut oracle, current, 500));
            }
            3..6 => {
                for _ in 0..if rng.bool() { ROOM + 1 } else { 1 } {
                    let label = add(&mut oracle, current, 1);
                    families[current].remove_with(label);
                    oracle.live[current].remove(&label);
                    oracle.end([label]);
                }
            }
            6..9 => {
                registry.unregister("jobs");
                oracle.room = oracle.room.max(ROOM + oracle.live[current].len());
                oracle.end(oracle.live[current].clone());
                oracle.check_room();
                if rng.bool() {
                    current = 1 - current;
                    has_had_one_family = false;
                }
                registry.register("jobs", "", families[current].clone()).unwrap();
                oracle.waiting.retain(|label| !oracle.live[current].contains(label));
            }
            _ => {
                let (news, totals) = (by_label(&delta.collect()), by_label(&total.collect()));
                assert_eq!(news.values().sum::<u64>(), oracle.unread.values().sum::<u64>());
                for (label, amount) in &oracle.unread {
                    if !oracle.at_risk.contains(label) {
                        assert_eq!(news.get(&Some(*label)), Some(amount), "delta of {label}");
                    }
                }
                for label in oracle.live[current].difference(&oracle.at_risk) {
                    if has_had_one_family {
                        assert_eq!(totals.get(&Some(*label)), oracle.totals.get(label), "{label}");
                    }
                }
                oracle.unread.clear();
                oracle.waiting.clear();
                oracle.room = 0;
            }
        }
        oracle.check_room();
    }
}

#[test]
fn only_samples_beyond_the_room_move_to_the_overflow_series() {
    for seed in crate::seeds(24) {
        let outcome = std::panic::catch_unwind(|| run(&mut Rng::with_seed(seed)));
        assert!(outcome.is_ok(), "seed {seed}");
    }
}
