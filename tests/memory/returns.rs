//! Memory comes back when threads and series have ended.

use crate::counting::{self, measure};
use crate::crew::Crew;
use crate::{KIB, turn};
use shardmeter::*;
use std::time::Duration;

/// The growth of the whole heap since it was made.
struct Heap(isize);

impl Heap {
    fn new() -> Self {
        Self(counting::live())
    }

    fn used(&self) -> isize {
        counting::live() - self.0
    }

    #[track_caller]
    fn assert_under_a_tenth_of(&self, peak: isize) {
        let left = self.used();
        println!("{left} bytes of {peak} are left");
        assert!(left < peak / 10, "{left} bytes of {peak} are left");
    }
}

#[test]
fn plain_histograms_free_the_banks_of_threads_that_have_ended() {
    let (_turn, heap) = (turn(), Heap::new());
    let histograms: Vec<_> = (0..10).map(|_| Histogram::new()).collect();
    let (crew, written) = (Crew::new(512), histograms.clone());
    let record = move |_| {
        written.iter().for_each(|it| (10..26).for_each(|octave| it.record(1 << octave)));
    };
    crew.run(record.clone());
    drop(crew);
    let peak = heap.used();
    let collect_all = || histograms.iter().map(|it| it.collect().count()).sum::<u64>();
    assert_eq!((0..10).map(|_| collect_all()).sum::<u64>(), 512 * 10 * 16);
    heap.assert_under_a_tenth_of(peak);

    Crew::new(8).run(record);
    assert_eq!(collect_all(), 8 * 10 * 16, "new threads take the empty shards");
}

#[cfg(feature = "metrics")]
#[test]
fn the_facades_caches_drop_labels_that_have_expired() {
    use std::sync::Arc;
    let (_turn, crew, heap, registry) = (turn(), Crew::new(8), Heap::new(), Registry::new());
    let recorder = export::metrics::MetricsRecorder::new(&registry).with_limit(10_000);
    let recorder = recorder.with_idle_expiry(Duration::ZERO, &[MetricType::Counter]);
    let (recorder, mut collector) = (Arc::new(recorder), registry.collector(Temporality::Delta));
    let use_labels = |labels: u32| {
        let recorder = Arc::clone(&recorder);
        crew.run(move |_| {
            metrics::with_local_recorder(&*recorder, || {
                for id in 0..labels {
                    metrics::counter!("jobs", "id" => id.to_string()).increment(1);
                }
            });
        });
    };
    use_labels(10_000);
    let peak = heap.used();
    for _ in 0..6 {
        collector.collect();
        use_labels(1);
    }
    heap.assert_under_a_tenth_of(peak);
}

#[test]
fn a_family_that_is_cleared_shrinks() {
    let (_turn, heap, registry) = (turn(), Heap::new(), Registry::new());
    let family = Family::new(["id"], Counter::new).with_limit(100_000);
    let family = registry.register("jobs", "", family).unwrap();
    let mut collector = registry.collector(Temporality::Cumulative);
    (0..100_000).for_each(|id| family.with(id).inc());
    collector.collect();
    family.clear();
    (0..3).for_each(|_| drop((collector.collect(), family.with(0).inc())));
    assert!(heap.used() < 64 * KIB, "{} bytes are left", heap.used());
}

#[test]
fn removed_series_leave_the_caches_of_threads_that_go_on_or_end() {
    let _turn = turn();
    for threads_end in [false, true] {
        let (mut crew, heap, registry) = (Crew::new(32), Heap::new(), Registry::new());
        let family = Family::new(["id"], Histogram::new).with_limit(10_000);
        let family = registry.register("wait", "", family).unwrap();
        let mut collector = registry.collector(Temporality::Delta);
        let (removed, kept) = (family.clone(), family.clone());
        // Often enough for every thread to get a cache of the full size.
        crew.run(move |thread| {
            (0..20_000).for_each(|call| _ = removed.with(thread * 250 + call % 250));
            (0..250).for_each(|id| removed.with(thread * 250 + id).record(5));
        });
        collector.collect();
        let peak = heap.used();
        family.clear();
        if threads_end {
            crew = Crew::new(0);
        }
        crew.run(move |_| kept.get(["other"]).record(5));
        (0..3).for_each(|_| drop(collector.collect()));
        let left = heap.used();
        // The threads' caches themselves are left, and none of their series.
        assert!(left < 128 * KIB && peak > 4_000 * KIB, "{left} bytes of {peak} are left");
    }
}

#[test]
fn a_label_that_comes_and_goes_reuses_its_place_in_the_table() {
    let _turn = turn();
    let churn = |label: fn(u32) -> u32| {
        let family = Family::new(["id"], Counter::new).with_limit(50_000);
        (0..40_000).for_each(|id| family.with(id).inc());
        let cycle = |id| (family.with(label(id)).inc(), family.remove_with(label(id))).0;
        measure(|| (40_000..80_000).for_each(cycle)).1.allocated
    };
    let (same, fresh) = (churn(|_| 99_999), churn(|id| id));
    // Only fresh labels fill the table with tombstones, so that it has to be built again.
    assert!(same + 512 * KIB as usize <= fresh, "{same} bytes, and {fresh} for fresh labels");
}

#[test]
fn idle_threads_with_ended_series_do_not_slow_the_making_of_others() {
    let _turn = turn();
    let churn = |idle_threads| {
        let family = Family::new(["id"], Counter::new).with_limit(10_000);
        let (crew, used) = (Crew::new(idle_threads), family.clone());
        crew.run(move |thread| {
            (0..20_000).for_each(|call| used.with(thread * 100 + call % 100).inc())
        });
        family.clear();
        let cycle = |id| (family.with(id).inc(), family.remove_with(id)).0;
        measure(|| (10_000..30_000).for_each(cycle)).1.allocated
    };
    let (alone, beside_idle) = (churn(0), churn(32));
    println!("{alone} bytes, and {beside_idle} beside idle threads");
    assert!(
        beside_idle <= alone + alone / 10,
        "{alone} bytes, and {beside_idle} beside idle threads"
    );
}

#[test]
fn a_gauge_that_an_ended_thread_has_cached_can_expire() {
    let (_turn, registry, family) = (turn(), Registry::new(), Family::new(["id"], Gauge::new));
    let used = family.clone();
    Crew::new(1).run(move |_| (0..3).for_each(|_| used.get(["a"]).set(1.0)));
    let family = family.with_idle_expiry(Duration::ZERO);
    let family = registry.register("depth", "", family).unwrap();
    let mut collector = registry.collector(Temporality::Delta);
    (0..4).for_each(|_| drop(collector.collect()));
    assert!(family.is_empty());
}
