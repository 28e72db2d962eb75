use crate::common::assert_refused;
use crate::total;
use shardmeter::*;
use std::sync::mpsc;
use std::time::Duration;

const NEVER: Duration = Duration::MAX;
const PATIENCE: Duration = Duration::from_secs(60);

fn setup() -> (Counter, Collector) {
    let registry = Registry::new();
    (registry.register("jobs", "", Counter::new()).unwrap(), registry.collector(Temporality::Delta))
}

fn start(interval: Duration) -> (Counter, Reporter, mpsc::Receiver<u64>) {
    let ((jobs, collector), (sender, counts)) = (setup(), mpsc::channel());
    let sink = move |report: &Report| sender.send(total(report, "jobs")).unwrap();
    (jobs, Reporter::start(collector, interval, sink).unwrap(), counts)
}

#[test]
fn ticks_arrive_on_their_own() {
    let (jobs, reporter, counts) = start(Duration::from_millis(2));
    jobs.add(7);
    let early: u64 = (0..5).map(|_| counts.recv_timeout(PATIENCE).unwrap()).sum();
    drop(reporter);
    assert_eq!(early + counts.iter().sum::<u64>(), 7);
}

#[test]
fn flush_shutdown_and_drop_each_deliver() {
    for end in [drop, |reporter: Reporter| reporter.shutdown().unwrap()] {
        let (jobs, reporter, counts) = start(NEVER);
        jobs.add(1);
        reporter.flush().unwrap();
        assert_eq!(counts.try_recv(), Ok(1));
        jobs.add(2);
        end(reporter);
        assert_eq!(counts.iter().collect::<Vec<_>>(), [2]);
    }
    assert_refused(Reporter::start(setup().1, Duration::ZERO, |_| {}), &["interval"]);
}

#[test]
fn stuck_sink_blocks_no_writer_and_queues_nothing() {
    let ((jobs, collector), (sender, reports), (release, gate)) =
        (setup(), mpsc::channel(), mpsc::channel::<()>());
    let sink = move |report: &Report| {
        sender.send(report.clone()).unwrap();
        let _ = gate.recv();
    };
    let reporter = Reporter::start(collector, Duration::from_millis(1), sink).unwrap();
    let first = reports.recv_timeout(PATIENCE).unwrap();
    (0..1_000).for_each(|_| jobs.inc());
    std::thread::sleep(Duration::from_millis(50));
    drop(release);
    // One report covers all the ticks that were missed.
    let second = reports.recv_timeout(PATIENCE).unwrap();
    assert_eq!((total(&second, "jobs"), second.start_time()), (1_000, first.end_time()));
    reporter.shutdown().unwrap();
}

#[test]
fn errors_and_panics_reach_the_user() {
    let (registry, (sender, errors), mut calls) = (Registry::new(), mpsc::channel(), 0);
    let sink = move |_: &Report| {
        calls += 1;
        if calls == 1 { panic!("bug") } else { Err("disk full".into()) }
    };
    let reporter = Reporter::builder(registry.collector(Temporality::Delta), NEVER)
        .on_error(move |error| sender.send(error.to_string()).unwrap())
        .start(sink)
        .unwrap();
    assert_refused(reporter.flush(), &["panicked: bug"]);
    assert_refused(reporter.flush(), &["disk full"]);
    registry.register("heat", "", GaugeFn::new(|| panic!("no sensor"))).unwrap();
    drop(reporter);
    assert_eq!(
        errors.iter().collect::<Vec<_>>(),
        ["metric `heat`: its callback panicked: no sensor", "disk full"]
    );
}

#[test]
fn sink_can_hold_its_own_reporter() {
    let ((give, take), (sender, outcomes)) = (mpsc::channel::<Reporter>(), mpsc::channel());
    let sink = move |_: &Report| {
        if let Ok(reporter) = take.try_recv() {
            sender.send(reporter.flush()).unwrap();
        }
    };
    give.send(Reporter::start(setup().1, Duration::from_millis(1), sink).unwrap()).unwrap();
    assert_refused(outcomes.recv_timeout(PATIENCE).unwrap(), &["own sink"]);
    assert_eq!(outcomes.recv_timeout(PATIENCE), Err(mpsc::RecvTimeoutError::Disconnected));
}

#[test]
fn an_exporter_of_another_crate_can_warn_once_for_each_metric() {
    struct Picky;

    impl Exporter for Picky {
        fn export(&mut self, _: &Report) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
            Ok(())
        }

        fn take_warnings(&mut self) -> Vec<Error> {
            vec![Error::warning("jobs", WarningKind::Other, "the name is too short")]
        }
    }

    let (sender, told) = mpsc::channel();
    let builder =
        Reporter::builder(setup().1, NEVER).on_error(move |error| sender.send(error).unwrap());
    let reporter = builder.start(Picky).unwrap();
    reporter.flush().unwrap();
    reporter.shutdown().unwrap();
    assert_eq!(Vec::from_iter(told), Picky.take_warnings());
}
