//! A history over hours.

use crate::common::for_seeds;
use crate::retimed::retimed;
use shardmeter::*;
use std::time::{Duration, UNIX_EPOCH};

struct Service {
    latency: Family<Histogram, 1>,
    collector: Collector,
}

impl Service {
    fn new(name: &str) -> Self {
        let registry = Registry::new();
        let latency = registry.register(name, "", Family::new(["op"], Histogram::new)).unwrap();
        Self { latency, collector: registry.collector(Temporality::Delta) }
    }

    /// A report of one second with one sample.
    fn second(&mut self, start: u64, sample: u64) -> Report {
        self.latency.get(["get"]).record(sample);
        retimed(&self.collector.collect(), start, start + 1_000)
    }
}

fn entries(history: &History) -> usize {
    let text = format!("{history:?}");
    text.split("reports: ").nth(1).unwrap().trim_end_matches([' ', '}']).parse().unwrap()
}

#[test]
fn any_span_has_exactly_the_samples_of_its_time() {
    for_seeds(6, |rng| {
        let kept = rng.u64(20_000..900_000);
        let history = History::new(Duration::from_millis(kept));
        let mut service = Service::new("latency");
        // The end of its interval, its label and its value.
        let mut samples = Vec::new();
        let first = 1_700_000_000_000;
        let mut now = first;
        let mut longest = 0;
        for _ in 0..700 {
            // Now and then the reporter is held up.
            let length = if rng.u8(..) == 0 { 9_000 } else { rng.u64(900..1_100) };
            longest = length.max(longest);
            for _ in 0..rng.usize(..4) {
                let sample =
                    (now + length, ["get", "put"][rng.usize(..2)], rng.u64(..) >> rng.u32(20..64));
                service.latency.get([sample.1]).record(sample.2);
                samples.push(sample);
            }
            history.push(&retimed(&service.collector.collect(), now, now + length)).unwrap();
            now += length;

            let span = rng.u64(..=kept.min(now - first));
            let recent = history.last(Duration::from_millis(span));
            let covered = recent.duration().as_millis() as u64;
            assert_eq!(recent.end_time(), UNIX_EPOCH + Duration::from_millis(now));
            let is_near = covered.abs_diff(span) <= (longest / 2).max(span / 32);
            assert!(is_near || (covered == length && span < length), "{covered} for {span}");

            let oracle = Histogram::new();
            for &(_, _, value) in samples.iter().filter(|it| it.0 > now - covered && it.1 == "put")
            {
                oracle.record(value);
            }
            let oracle = oracle.collect();
            let ours = recent.total::<Histogram>("latency", &[("op", "put")]);
            assert_eq!(ours.is_some(), samples.iter().any(|it| it.1 == "put"));
            let rate = oracle.count() as f64 / Duration::from_millis(covered).as_secs_f64();
            assert_eq!(recent.rate("latency", &[("op", "put")]), ours.as_ref().map(|_| rate));
            assert_eq!(ours.unwrap_or_default(), oracle);
        }
        let all = history.last(Duration::MAX).duration().as_millis() as u64;
        assert!(
            all >= kept.min(now - first) && all <= kept + longest.max(kept / 16),
            "{all} of {kept}"
        );
    });
}

#[test]
fn an_hour_of_seconds_takes_few_reports_and_forgets_an_old_outlier() {
    let history = History::new(Duration::from_secs(3_600));
    let mut service = Service::new("latency");
    let worst = history.gauge(Duration::from_secs(10), |recent| {
        Some(recent.total::<Histogram>("latency", &[])?.max()? as f64)
    });
    let mut slow_seconds = 0;
    for second in 0..4_500 {
        history
            .push(&service.second(second * 1_000, if second == 500 { 9_999 } else { 1 }))
            .unwrap();
        slow_seconds += u32::from(worst.get() > 1.0);
        assert!(entries(&history) <= 150, "{history:?}");
    }
    assert_eq!(slow_seconds, 10);
    assert_eq!(
        history.last(Duration::MAX).total::<Histogram>("latency", &[]).unwrap().max(),
        Some(1)
    );
}

#[test]
fn the_history_goes_on_after_the_clock_is_set_back_and_after_an_outage() {
    let history = History::new(Duration::from_secs(300));
    let mut service = Service::new("latency");
    let mut run = |from: u64, sample| {
        for second in from..from + 5 {
            history.push(&service.second(second * 1_000, sample)).unwrap();
        }
        let recent = history.last(Duration::from_secs(8));
        (recent.duration().as_secs(), recent.total::<Histogram>("latency", &[]).unwrap().sum())
    };
    assert_eq!(run(10_000, 1), (5, 5));
    assert_eq!(run(6_400, 10), (8, 53));
    assert_eq!(run(6_500, 100), (5, 500));
}

#[test]
fn reports_of_the_same_time_are_not_counted_as_more_time() {
    let history = History::new(Duration::from_secs(300));
    let mut services = ["reads", "writes"].map(Service::new);
    for second in 0..100 {
        history.push(&services[0].second(second * 1_000, 1)).unwrap();
        history.push(&services[1].second(second * 1_000 + 3, 1)).unwrap();
    }
    for name in ["reads", "writes"] {
        let rate = history.last(Duration::from_secs(10)).rate(name, &[]).unwrap();
        assert!((0.89..=1.0).contains(&rate), "{rate}");
    }
    let before = entries(&history);
    let again = services[0].second(100_000, 1);
    for _ in 0..1_000 {
        history.push(&again).unwrap();
    }
    assert!(entries(&history) <= before + 1);
}
