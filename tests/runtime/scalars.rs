use crate::common::race;
use crate::count;
use parking_lot::Mutex;
use shardmeter::Temporality::{Cumulative, Delta};
use shardmeter::*;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

#[test]
fn counters_and_gauges_are_exact_under_contention() {
    let (counter, float, gauge) = (Counter::new(), FloatCounter::new(), Gauge::new());
    let write = |_| {
        for _ in 0..50_000 {
            counter.add(3);
            float.add(0.25);
            gauge.add(2.0);
            gauge.sub(1.0);
        }
    };
    let mut totals = (0, 0.0);
    race(24, write, || totals = (totals.0 + counter.collect(), totals.1 + float.collect()));
    assert_eq!((totals.0 + counter.collect(), totals.1 + float.collect()), (3_600_000, 300_000.0));
    assert_eq!(gauge.get(), 1_200_000.0);
}

#[test]
fn counters_saturate_and_go_on_counting() {
    let counter = Counter::new();
    (0..3).for_each(|_| counter.add(u64::MAX));
    assert_eq!(counter.collect(), u64::MAX);
    counter.inc();
    assert_eq!(counter.collect(), 1);

    let float = FloatCounter::new();
    [f64::MAX, f64::MAX, -1.0, f64::NAN, f64::INFINITY, 0.0]
        .into_iter()
        .for_each(|amount| float.add(amount));
    assert_eq!((float.collect(), float.rejected()), (f64::MAX, 3));
    float.add(1.0);
    assert_eq!(float.collect(), 1.0);
}

#[test]
fn gauge_is_its_current_value_in_every_report() {
    let registry = Registry::new();
    let gauge = registry.register("depth", "", Gauge::new()).unwrap();
    gauge.set(4.0);
    let mut collector = registry.collector(Delta);
    for _ in 0..2 {
        let report = collector.collect();
        assert_eq!(
            (report.get::<Gauge>("depth", &[]), report.get::<FloatCounter>("depth", &[])),
            (Some(&4.0), None)
        );
    }
}

#[test]
fn callback_counter_reports_growth_and_survives_a_restart() {
    let (registry, source) = (Registry::new(), Arc::new(AtomicU64::new(100)));
    let read = source.clone();
    registry.register("faults", "", CounterFn::new(move || read.load(SeqCst))).unwrap();
    let (mut delta, mut total) = (registry.collector(Delta), registry.collector(Cumulative));
    for (now, grown, all) in [(130, 30, 130), (130, 0, 130), (5, 5, 135), (7, 2, 137)] {
        source.store(now, SeqCst);
        assert_eq!(count(&total.collect(), "faults", &[]), Some(all));
        assert_eq!(count(&delta.collect(), "faults", &[]), Some(grown));
    }
}

#[test]
fn overlapping_readings_of_a_callback_are_no_restart() {
    let (registry, source) = (Registry::new(), Arc::new(AtomicU64::new(0)));
    let next = source.clone();
    let read = move || (next.fetch_add(1, SeqCst) + 1, std::thread::yield_now()).0;
    registry.register("reads", "", CounterFn::new(read)).unwrap();
    let collect = |_| {
        let mut collector = registry.collector(Cumulative);
        (0..2_000).for_each(|_| drop(collector.collect()));
    };
    race(4, collect, std::thread::yield_now);
    assert_eq!(
        count(&registry.collector(Cumulative).collect(), "reads", &[]),
        Some(source.load(SeqCst))
    );
}

#[test]
fn panicking_callback_spoils_nothing_else() {
    let (registry, calls) = (Registry::new(), AtomicU64::new(0));
    let flaky = move || if calls.fetch_add(1, SeqCst) == 0 { panic!("no sensor") } else { 2.0 };
    registry.register("heat", "", GaugeFn::new(flaky)).unwrap();
    let mut collector = registry.collector(Delta);
    registry.register("jobs", "", Counter::new()).unwrap().inc();

    let report = collector.collect();
    assert_eq!((report.get::<Gauge>("heat", &[]), count(&report, "jobs", &[])), (None, Some(1)));
    assert_eq!(report.errors()[0].to_string(), "metric `heat`: its callback panicked: no sensor");
    let report = collector.collect();
    assert_eq!((report.get::<GaugeFn>("heat", &[]), report.errors()), (Some(&2.0), &[][..]));
}

#[test]
fn callback_can_use_its_own_registry() {
    let (registry, inner_errors) = (Registry::new(), Arc::new(Mutex::new(Vec::new())));
    let (inner, errors) = (registry.clone(), inner_errors.clone());
    let meddle = move || {
        inner.register("late", "", Counter::new()).unwrap().inc();
        let report = inner.collector(Cumulative).collect();
        errors.lock().extend(report.errors().iter().map(Error::to_string));
        assert!(inner.unregister("meddler"));
        count(&report, "late", &[]).unwrap() as f64
    };
    registry.register("meddler", "", GaugeFn::new(meddle)).unwrap();
    let mut collector = registry.collector(Cumulative);
    assert_eq!(collector.collect().errors(), []);
    assert_eq!(
        *inner_errors.lock(),
        ["metric `meddler`: its callback started a collection of itself"]
    );
    assert_eq!(count(&collector.collect(), "late", &[]), Some(1));
}

#[test]
fn an_integer_gauge_is_exact_under_threads_and_wraps() {
    let registry = Registry::new();
    let gauge = registry.register("offset", "", IntGauge::new()).unwrap();
    gauge.set(1 << 60);
    let work =
        |_| (0..10_000).for_each(|_| _ = (gauge.add(5), gauge.sub(3), gauge.inc(), gauge.dec()));
    crate::common::race(3, work, std::thread::yield_now);
    for temporality in [Temporality::Delta, Temporality::Cumulative] {
        let report = registry.collector(temporality).collect();
        assert_eq!(report.get::<IntGauge>("offset", &[]), Some(&((1 << 60) + 60_000)));
        assert_eq!(report.get::<UpDownCounter>("offset", &[]), None);
        assert!(report.to_string().contains("1,152,921,504,606,906,976"));
    }
    gauge.set(-1);
    gauge.sub(i64::MIN);
    assert_eq!(gauge.get(), i64::MAX);
}

#[test]
fn the_short_forms_change_a_value_by_what_they_say() {
    let (level, sum) = (UpDownCounter::new(), FloatCounter::new());
    let after = |change: &dyn Fn()| (change(), level.get()).1;
    assert_eq!(
        [after(&|| level.inc()), after(&|| level.sub(-4)), after(&|| level.sub(7))],
        [1, 5, -2]
    );
    assert_eq!([after(&|| level.dec()), after(&|| level.sub(i64::MIN))], [-3, i64::MAX - 2]);
    sum.inc();
    assert_eq!(sum.snapshot(), 1.0);
}
