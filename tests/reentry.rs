//! Record calls that the global allocator interrupts: to record, or to stall.

mod common;

use parking_lot::Mutex;
use shardmeter::kind::Kind;
use shardmeter::*;
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::time::Duration;

type Hook = &'static (dyn Fn(usize) + Sync);

thread_local! {
    /// Runs before each of this thread's allocations and frees, also its own.
    static HOOK: Cell<Option<Hook>> = const { Cell::new(None) };
    /// The chunks of default histograms that this thread has allocated, less those it has freed.
    static CHUNKS: Cell<isize> = const { Cell::new(0) };
}

const CHUNK_BYTES: usize = 1024;

fn note(layout: Layout, change: isize) {
    HOOK.get().inspect(|hook| hook(layout.size()));
    if layout.size() == CHUNK_BYTES && layout.align() >= 32 {
        CHUNKS.set(CHUNKS.get() + change);
    }
}

struct Hooked;

// SAFETY: it forwards to the system's allocator.
unsafe impl GlobalAlloc for Hooked {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        note(layout, 1);
        // SAFETY: the caller's promises are passed on.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        note(layout, -1);
        // SAFETY: the caller's promises are passed on.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Hooked = Hooked;

/// The value stays reachable, so that LeakSanitizer reports only what the library loses.
fn leak<T: Sync>(value: T) -> &'static T {
    static KEPT: Mutex<Vec<&dyn Sync>> = Mutex::new(Vec::new());
    let value = &*Box::leak(Box::new(value));
    KEPT.lock().push(value);
    value
}

/// Allocates and calls `meanwhile` on four threads, whose hook stays on through their exit.
fn allocate_with(hook: Hook, meanwhile: &'static (dyn Fn() + Sync)) {
    let work = move || {
        HOOK.set(Some(hook));
        for size in (0..3_000).map(|step| 1 + step * step % 70_001) {
            drop(std::hint::black_box(Vec::<u8>::with_capacity(size)));
            if size % 64 == 0 {
                meanwhile();
            }
        }
    };
    [(); 4]
        .map(|()| std::thread::spawn(work))
        .into_iter()
        .for_each(|thread| thread.join().unwrap());
}

#[test]
fn allocator_records_and_every_call_is_accounted_for() {
    fn check<K: Kind<Value: From<u32>>>(instrument: Instrument<K>) {
        let (instrument, counter, calls) =
            (leak(instrument), leak(Counter::new()), leak(AtomicU64::new(0)));
        let hook = |size| {
            calls.fetch_add(1, SeqCst);
            instrument.record((size as u32).into());
            counter.inc();
        };
        allocate_with(leak(hook), leak(|| drop((instrument.snapshot(), counter.snapshot()))));
        let snapshot = instrument.collect();
        assert_eq!(
            [snapshot.count() + snapshot.rejected(), counter.collect()],
            [calls.load(SeqCst); 2]
        );
        assert!(snapshot.count() >= 4 * 6_000 && snapshot.rejected() > 0, "{snapshot}");
    }
    check(Histogram::new());
    check(FloatHistogram::new());
    check(ExponentialHistogram::new());
    check(BoundedHistogram::<128, 1024, 4>::new());
    check(ExplicitHistogram::new(&[100.0]).unwrap());
    check(Summary::new(&common::TARGETS).unwrap());
}

#[test]
fn allocator_makes_series_while_their_family_is_collected_and_cleared() {
    let (registry, calls) = (leak(Registry::new()), leak(AtomicU64::new(0)));
    let family =
        leak(registry.register("sizes", "", Family::new(["class"], Counter::new)).unwrap());
    let mut collector = registry.collector(Temporality::Delta);
    let hook = |size: usize| {
        calls.fetch_add(1, SeqCst);
        family.get([&"abcdefghijklmnopqrstuvwxyz"[size % 26..]]).inc();
    };
    allocate_with(
        leak(hook),
        leak(|| drop((registry.collector(Temporality::Delta).collect(), family.clear()))),
    );
    let report = collector.collect();
    let total: u64 =
        report.metrics()[0].series().map(|series| series.get::<Counter>().unwrap()).sum();
    assert_eq!(total, calls.load(SeqCst));
}

#[test]
fn allocator_records_to_an_enum_family_that_it_makes_the_series_of() {
    let (registry, calls) = (leak(Registry::new()), leak(AtomicU64::new(0)));
    let family = EnumFamily::new(["even", "small", "tiny"], Counter::new);
    let family = leak(registry.register("sizes", "", family).unwrap());
    let hook = |size: usize| {
        calls.fetch_add(1, SeqCst);
        family.with((size.is_multiple_of(2), size < 256, size < 16)).inc();
    };
    allocate_with(leak(hook), leak(|| drop(registry.collector(Temporality::Delta).collect())));
    let report = registry.collector(Temporality::Cumulative).collect();
    let counts = report.metrics()[0].series().map(|series| series.get::<Counter>().unwrap());
    assert_eq!(counts.sum::<u64>(), calls.load(SeqCst));
}

#[test]
fn writer_stalled_inside_a_call_delays_only_its_own_samples() {
    let registry = Registry::new();
    let histograms =
        ["a", "b", "c"].map(|name| registry.register(name, "", Histogram::new()).unwrap());
    let mut collector =
        registry.collector(Temporality::Delta).with_timeout(Duration::from_millis(20));
    let (stalled, resume) = (leak(Barrier::new(3)), leak(Barrier::new(3)));
    let writers = [0, 1].map(|at| {
        let (histogram, once) = (histograms[at].clone(), AtomicBool::new(false));
        let stall = leak(move |_| {
            if !once.swap(true, SeqCst) {
                stalled.wait();
                resume.wait();
            }
        });
        std::thread::spawn(move || {
            histogram.record(1);
            HOOK.set(Some(stall));
            // This value needs a new chunk.
            histogram.record(1 << 40);
        })
    });
    stalled.wait();
    histograms.iter().for_each(|histogram| histogram.record(7));

    let next = |collector: &mut Collector| {
        let report = collector.collect();
        let each = ["a", "b", "c"].map(|name| report.get::<Histogram>(name, &[]).unwrap());
        (report.is_partial(), each.map(|snapshot| (snapshot.sum(), snapshot.is_partial())))
    };
    assert_eq!(next(&mut collector), (true, [(7, true), (7, true), (7, false)]));
    assert_eq!(next(&mut collector), (true, [(0, true), (0, true), (0, false)]));
    let own = histograms[0].collect_within(Duration::from_millis(1));
    assert!(own.sum() == 7 && own.to_string().ends_with("(partial)"));

    let hasty = registry.collector(Temporality::Cumulative).with_timeout(Duration::from_millis(1));
    let reporter = Reporter::start(hasty, Duration::MAX, |_| {}).unwrap();
    reporter.flush().unwrap();
    common::assert_refused(reporter.shutdown(), &["last report is partial"]);

    registry.unregister("b");
    let report = collector.collect();
    assert!(
        report.errors()[0]
            .to_string()
            .contains("`b`: when it was unregistered, a writer was stalled")
    );
    registry.register("b", "", histograms[1].clone()).unwrap();

    resume.wait();
    writers.into_iter().for_each(|writer| writer.join().unwrap());
    let late = ((1 << 40) + 1, false);
    assert_eq!(next(&mut collector), (false, [late, late, (0, false)]));
    assert_eq!(histograms[0].collect().sum(), late.0);
}

#[test]
fn shard_that_cools_while_its_writer_is_stalled_still_gives_up_its_banks() {
    let series = Family::new(["k"], Histogram::new).get(["a"]).clone();
    let (stalled, other) = (leak(Barrier::new(2)), series.clone());
    let writer = std::thread::spawn(move || {
        // Only a shard of its own has chunks.
        while CHUNKS.get() == 0 {
            other.record(1 << 10);
        }
        HOOK.set(Some(leak(|size| {
            if size == CHUNK_BYTES {
                HOOK.set(None);
                stalled.wait();
                stalled.wait();
            }
        })));
        other.record(1 << 20);
        CHUNKS.get()
    });
    let collect_slowly = || {
        for _ in 0..20 {
            std::thread::sleep(Duration::from_millis(12));
            series.collect_within(Duration::ZERO);
        }
    };
    stalled.wait();
    collect_slowly();
    stalled.wait();
    let writers = writer.join().unwrap();
    collect_slowly();
    assert_eq!(writers + CHUNKS.get(), 0);
}

/// Runs `work` on a family of 3,000 series, and holds it up again and again while it visits them. Each time,
/// another thread must be able to create a series.
fn create_while_held_up(
    family: Family<Histogram, 1>,
    work: impl FnOnce(&Registry, &Family<Histogram, 1>, &mut Collector),
) {
    let registry = Registry::new();
    let family = leak(registry.register("latency", "", family.with_limit(usize::MAX)).unwrap());
    let mut collector = registry.collector(Temporality::Delta);
    let mut witness = registry.collector(Temporality::Delta);
    (0..3_000).for_each(|id| family.with(id).record(1));
    collector.collect();
    (0..3_000).for_each(|id| family.with(id).record(1));

    let calls = leak(AtomicU64::new(0));
    let created = leak(AtomicU64::new(0));
    let creators = leak(Mutex::new(Vec::new()));
    let is_inside = leak(AtomicBool::new(false));
    // Every 500th time that the work allocates or frees an account's or a snapshot's worth of memory.
    HOOK.set(Some(leak(move |size| {
        if !(48..=160).contains(&size) || is_inside.swap(true, SeqCst) {
            return;
        }
        if calls.fetch_add(1, SeqCst) % 500 == 250 {
            let (done, has_ended) = std::sync::mpsc::channel();
            let id = created.fetch_add(1, SeqCst);
            let creator = std::thread::spawn(move || {
                family.with(format!("new{id}")).record(1);
                let _ = done.send(());
            });
            creators
                .lock()
                .push((creator, has_ended.recv_timeout(Duration::from_secs(20)).is_ok()));
        }
        is_inside.store(false, SeqCst);
    })));
    work(&registry, family, &mut collector);
    HOOK.set(None);

    let creators = std::mem::take(&mut *creators.lock());
    assert!(creators.len() >= 5, "the work was held up only {} times", creators.len());
    for (creator, was_in_time) in creators {
        creator.join().unwrap();
        assert!(was_in_time, "a creation waited for the work");
    }
    let samples = witness.collect().metrics()[0]
        .series()
        .map(|it| it.get::<Histogram>().unwrap().count())
        .sum::<u64>();
    assert_eq!(samples, 6_000 + created.load(SeqCst));
}

fn histograms() -> Family<Histogram, 1> {
    Family::new(["id"], Histogram::new)
}

#[test]
fn creation_does_not_wait_for_a_collection() {
    create_while_held_up(histograms(), |_, _, collector| drop(collector.collect()));
}

#[test]
fn creation_does_not_wait_for_a_collector_to_come_or_go() {
    create_while_held_up(histograms(), |registry, _, _| {
        drop(registry.collector(Temporality::Delta));
    });
}

#[test]
fn creation_does_not_wait_for_clear() {
    create_while_held_up(histograms(), |_, family, _| family.clear());
}

#[test]
fn creation_does_not_wait_for_expiry() {
    create_while_held_up(histograms().with_idle_expiry(Duration::ZERO), |_, family, collector| {
        collector.collect();
        collector.collect();
        assert!(family.series().iter().all(|([id], _)| id.starts_with("new")));
    });
}

#[test]
fn creation_does_not_wait_for_unregistering() {
    create_while_held_up(histograms(), |registry, family, _| {
        assert!(registry.unregister("latency"));
        registry.register("latency", "", family.clone()).unwrap();
    });
}
