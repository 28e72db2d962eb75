use shardmeter::*;
use std::cell::Cell;
use std::time::{Duration, Instant, SystemTime};

thread_local!(static SET_BACK: Cell<i64> = const { Cell::new(0) });

/// Replaces the C library's function in this program, so that a test can set its thread's clock.
///
/// # Safety
/// `time` must be valid for reads and writes.
#[unsafe(no_mangle)]
unsafe extern "C" fn clock_gettime(
    clock: libc::clockid_t,
    time: *mut libc::timespec,
) -> libc::c_int {
    // SAFETY: the caller vouches for `time`.
    unsafe {
        let status = libc::syscall(libc::SYS_clock_gettime, clock, time);
        if clock == libc::CLOCK_REALTIME {
            (*time).tv_sec -= SET_BACK.get();
        }
        status as libc::c_int
    }
}

const PAUSE: Duration = Duration::from_millis(20);

#[test]
fn intervals_keep_their_length_when_the_clock_is_set_back() {
    for step in [5, 3_600] {
        let mut delta = Registry::new().collector(Temporality::Delta);
        let (mut before, mut last) = (Instant::now(), delta.collect());
        SET_BACK.set(SET_BACK.get() + step);
        for round in 0..3 {
            std::thread::sleep(PAUSE);
            let (now, report) = (Instant::now(), delta.collect());
            let length = report.end_time().duration_since(report.start_time()).unwrap();
            assert!((PAUSE..before.elapsed() + PAUSE).contains(&length), "{length:?}");
            // A small step is bridged. After a large one, reports follow the clock.
            assert_eq!(report.start_time() == last.end_time(), step == 5 || round > 0);
            assert_eq!(report.end_time() <= SystemTime::now(), step == 3_600);
            (before, last) = (now, report);
        }
    }
}

#[test]
fn no_series_starts_after_its_report_ends_and_its_start_changes_only_once() {
    let registry = Registry::new();
    registry.register("jobs", "", Counter::new()).unwrap().inc();
    let mut early = registry.collector(Temporality::Cumulative);
    early.collect();
    SET_BACK.set(3_600);
    let mut late = registry.collector(Temporality::Cumulative);
    let start = |collector: &mut Collector| {
        let report = collector.collect();
        let start = report.metrics()[0].series().next().unwrap().start_time().unwrap();
        assert!(start <= report.end_time() && report.start_time() < report.end_time());
        start
    };
    let first = [start(&mut early), start(&mut late)];
    // Two hours later, the original start is in the past again.
    for set_back in [3_600, -3_600] {
        SET_BACK.set(set_back);
        assert_eq!([start(&mut early), start(&mut late)], first);
    }
}

#[test]
fn a_series_that_is_made_again_starts_on_the_timeline_of_the_reports() {
    for reports_before_it in [0, 1] {
        let registry = Registry::new();
        let jobs = registry.register("jobs", "", Family::new(["id"], Counter::new)).unwrap();
        let open = registry.register("open", "", Family::new(["id"], UpDownCounter::new)).unwrap();
        let mut collector = registry.collector(Temporality::Cumulative);
        let mut collect = || {
            let report = collector.collect();
            let series = report.metrics().iter().flat_map(Metric::series);
            (Vec::from_iter(series.map(|it| it.start_time().unwrap())), report.end_time())
        };
        let make = || (jobs.get(["a"]).inc(), open.get(["a"]).inc());
        make();
        let (old, mut previous_end) = collect();
        SET_BACK.set(SET_BACK.get() + 30);
        for _ in 0..reports_before_it {
            assert_eq!(collect().0, old);
        }
        jobs.clear();
        open.clear();
        for _ in 0..reports_before_it {
            previous_end = collect().1;
        }
        std::thread::sleep(PAUSE);
        make();
        std::thread::sleep(PAUSE);
        let (new, end) = collect();
        assert!(new.len() == 2 && new.iter().all(|start| (previous_end..end).contains(start)));
        assert_eq!(collect().0, new);
    }
}
