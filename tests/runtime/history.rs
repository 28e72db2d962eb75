//! A history of live reports. `tests/export/history.rs` has the tests that need to choose the times.

use crate::common::{assert_refused, race};
use shardmeter::Temporality::{Cumulative, Delta};
use shardmeter::*;
use std::sync::{Arc, mpsc};
use std::time::Duration;

const HOUR: Duration = Duration::from_secs(3_600);

fn jobs_in(recent: &Report) -> Option<f64> {
    recent.total::<Counter>("jobs", &[]).map(|jobs| jobs as f64)
}

#[test]
fn a_reporter_feeds_the_history_and_its_gauges_while_threads_record() {
    let registry = Registry::new();
    let jobs = registry.register("jobs", "", Family::new(["id"], Counter::new)).unwrap();
    let history = History::new(HOUR);
    let recent = registry.register("recent", "", history.gauge(HOUR, jobs_in)).unwrap();
    assert!(recent.get().is_nan() && history.last(HOUR).duration().is_zero());

    let reporter = history.start(&registry, Duration::from_millis(1)).unwrap();
    let work = |id: usize| (0..5_000).for_each(|_| jobs.with((id,)).inc());
    let mut seen = 0.0;
    race(3, work, || {
        let now = jobs_in(&history.last(HOUR)).unwrap_or(0.0);
        assert!(now >= seen);
        seen = now;
    });
    reporter.shutdown().unwrap();
    assert_eq!(recent.get(), 15_000.0);
    assert_eq!(history.last(HOUR).get::<Counter>("jobs", &[("id", "2")]), Some(&5_000));
    assert_eq!(history.gauge(HOUR, jobs_in).get(), 15_000.0);
    assert_refused(history.push(&registry.collector(Cumulative).collect()), &["Cumulative"]);
    assert_refused(history.start(&registry, Duration::ZERO), &["interval"]);
}

#[test]
fn a_closure_that_panics_or_uses_the_history_does_not_stop_it() {
    let registry = Registry::new();
    let jobs = registry.register("jobs", "", Counter::new()).unwrap();
    let mut collector = registry.collector(Delta);
    let history = History::new(HOUR);
    let moody =
        history.gauge(HOUR, |recent| jobs_in(recent).inspect(|&jobs| assert_ne!(jobs, 2.0)));
    let (made, inner_gauges) = mpsc::channel();
    let nosy = history.gauge(HOUR, {
        let history = history.clone();
        move |_| {
            made.send(history.gauge(HOUR, jobs_in)).unwrap();
            jobs_in(&history.last(HOUR))
        }
    });
    let mut seen = Vec::new();
    for _ in 0..3 {
        jobs.inc();
        history.push(&collector.collect()).unwrap();
        seen.push(format!("{} {}", moody.get(), nosy.get()));
    }
    assert_eq!(seen, ["1 1", "NaN 2", "3 3"]);
    assert_eq!(inner_gauges.try_iter().map(|gauge| gauge.get()).collect::<Vec<_>>(), [3.0; 3]);

    // The closure owns a clone of the history, so it has to go before the history can.
    drop(nosy);
    history.push(&collector.collect()).unwrap();
    assert_eq!(inner_gauges.try_recv().err(), Some(mpsc::TryRecvError::Disconnected));
}

#[test]
fn readers_do_not_wait_for_a_push_and_a_dropped_gauge_frees_its_closure() {
    let history = History::new(HOUR);
    let (entered, has_entered) = mpsc::channel();
    let (release, released) = mpsc::channel::<()>();
    let captured = Arc::new(7.0);
    let slow = history.gauge(HOUR, {
        let captured = Arc::clone(&captured);
        move |_| {
            entered.send(()).unwrap();
            released.recv().ok().map(|()| *captured)
        }
    });
    let report = Registry::new().collector(Delta).collect();
    std::thread::scope(|scope| {
        let pusher = scope.spawn(|| history.push(&report).unwrap());
        has_entered.recv().unwrap();
        assert!(slow.get().is_nan());
        assert_eq!(history.last(HOUR).end_time(), report.end_time());
        release.send(()).unwrap();
        pusher.join().unwrap();
    });
    assert_eq!(slow.get(), 7.0);
    drop(slow);
    history.push(&report).unwrap();
    assert_eq!(Arc::strong_count(&captured), 1);
}

#[test]
fn series_and_metrics_may_come_go_and_change() {
    let registry = Registry::new();
    let jobs = registry.register("jobs", "", Family::new(["id"], Counter::new)).unwrap();
    let heat = registry.register("heat", "", Family::new(["id"], Gauge::new)).unwrap();
    let mut collector = registry.collector(Delta);
    let history = History::new(HOUR);
    let mut step = || {
        history.push(&collector.collect()).unwrap();
        history.last(HOUR)
    };
    jobs.get(["idle"]);
    jobs.get(["back"]).add(2);
    heat.get(["gone"]).set(1.0);
    step();
    jobs.remove(["back"]);
    heat.remove(["gone"]);
    step();
    jobs.get(["back"]).add(3);
    let recent = step();
    assert_eq!(recent.get::<Counter>("jobs", &[("id", "back")]), Some(&5));
    assert_eq!(recent.rate("jobs", &[("id", "idle")]), Some(0.0));
    assert_eq!(recent.total::<Gauge>("heat", &[]), None);

    registry.unregister("jobs");
    assert_eq!(jobs_in(&step()), Some(5.0));
    registry.register("jobs", "", Histogram::new()).unwrap().record(9);
    for _ in 0..100 {
        let recent = step();
        assert_eq!(recent.total::<Histogram>("jobs", &[]).unwrap().sum(), 9);
        let [error] = recent.errors() else { panic!("{:?}", recent.errors()) };
        assert!(error.to_string().contains("earlier samples are left out"), "{error}");
    }
}
