//! Totals stay exact while other threads end series in every way.

use crate::common::{for_seeds, race};
use crate::instruments::{Probe, Visitor, of_kind};
use crate::program::{KINDS, LABELS};
use crate::{count_and_sum, points};
use shardmeter::Temporality::{Cumulative, Delta};
use shardmeter::*;
use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, SystemTime};

/// What a backend makes of one collector's reports: for each label, the sum at each start time.
struct Backend(Collector, BTreeMap<(String, Option<SystemTime>), u64>);

impl Backend {
    fn read(&mut self) {
        let report = self.0.collect();
        assert_eq!(report.errors(), []);
        for metric in report.metrics() {
            let labels = metric.series().map(|series| series.labels().next().unwrap().1);
            assert!(labels.is_sorted_by(|a, b| a < b), "{report}");
            for series in metric.series() {
                let (label, now) =
                    (series.labels().next().unwrap().1, count_and_sum(series.value()).1);
                let sum = self.1.entry((label.into(), series.start_time())).or_default();
                assert!(
                    report.temporality() == Delta || now >= *sum,
                    "{label} fell from {sum} to {now}"
                );
                *sum = if report.temporality() == Delta { *sum + now } else { now };
            }
        }
    }

    fn total(&self, label: &str) -> u64 {
        self.1.iter().filter(|((other, _), _)| other == label).map(|(_, sum)| sum).sum()
    }
}

struct Race(u64);

impl Visitor for Race {
    type Output = ();

    fn visit<M: Probe>(self, make: fn() -> M) {
        if M::sets(0).is_some() {
            return;
        }
        let registries = [Registry::new(), Registry::builder().verbatim().build().unwrap()];
        let family = Family::new(["k"], make).with_idle_expiry(Duration::ZERO);
        let backends = [(0, Delta), (0, Cumulative), (0, Cumulative), (1, Delta)]
            .map(|(at, it)| Mutex::new(Backend(registries[at].collector(it), BTreeMap::new())));
        registries.iter().for_each(|it| drop(it.register("m", "", family.clone()).unwrap()));
        let recorded = LABELS.map(|_| AtomicU64::new(0));
        let work = |thread: usize| {
            let mut rng = fastrand::Rng::with_seed(self.0 ^ thread as u64);
            let mut kept = (0, family.get([LABELS[0]]).clone());
            for _ in 0..1_500 {
                let (at, value) = (rng.usize(..LABELS.len()), rng.u64(1..9));
                match rng.u8(..40) {
                    0..4 => _ = family.remove([LABELS[at]]),
                    4 => family.clear(),
                    5..7 => kept = (at, family.get([LABELS[at]]).clone()),
                    7..10 => backends[at].lock().unwrap().read(),
                    10 => _ = family.get([LABELS[at]]).peek(),
                    11..16 => (kept.1.put(value), _ = recorded[kept.0].fetch_add(value, Relaxed)).0,
                    _ => {
                        (
                            family.get([LABELS[at]]).put(value),
                            _ = recorded[at].fetch_add(value, Relaxed),
                        )
                            .0
                    }
                }
            }
        };
        race(3, work, || {
            drop(registries[0].collector(Cumulative).collect());
            std::thread::yield_now();
        });
        for backend in backends {
            let mut backend = backend.into_inner().unwrap();
            backend.read();
            assert_eq!(
                LABELS.map(|label| backend.total(label)),
                recorded.each_ref().map(|it| it.load(Relaxed))
            );
        }
    }
}

#[test]
fn each_reader_gets_each_sample_once() {
    (0..KINDS).for_each(|kind| for_seeds(2, |rng| of_kind(kind, Race(rng.u64(..)))));
}

#[test]
fn counters_that_are_unregistered_during_collections_keep_their_last_values() {
    for (names, temporality) in [(300, Cumulative), (1, Cumulative), (300, Delta), (1, Delta)] {
        let registry = Registry::new();
        let mut backend = Backend(registry.collector(temporality), BTreeMap::new());
        let work = |_| {
            for turn in 0..300 {
                let name = format!("m{}", turn % names);
                let family =
                    registry.register(&name, "", Family::new(["k"], Counter::new)).unwrap();
                family.get([&name]).add(2);
                std::thread::yield_now();
                registry.unregister(&name);
            }
        };
        race(1, work, || backend.read());
        backend.read();
        assert_eq!(backend.1.values().sum::<u64>(), 600);
    }
}

#[test]
fn a_removed_gauge_is_in_no_later_report_while_other_labels_are_looked_up() {
    let registry = Registry::new();
    let family = registry.register("m", "", Family::new(["k"], Gauge::new)).unwrap();
    let mut collector = registry.collector(Delta);
    family.get(["busy"]).set(1.0);
    crate::common::while_running(
        || family.get(["busy"]).set(1.0),
        || {
            for _ in 0..3_000 {
                family.get(["gone"]).set(2.0);
                family.remove(["gone"]);
                assert_eq!(points(&collector.collect(), "m"), [("busy".into(), 1)]);
            }
        },
    );
}
