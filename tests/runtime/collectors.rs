use crate::common::race;
use crate::{count, total};
use shardmeter::Temporality::{Cumulative, Delta};
use shardmeter::*;

#[test]
fn collectors_and_the_handle_each_get_every_sample() {
    let registry = Registry::new();
    let sizes = registry.register("sizes", "", Histogram::new()).unwrap();
    let jobs = registry.register("jobs", "", Family::new(["id"], Counter::new)).unwrap();
    let readers = [Delta, Delta, Cumulative]
        .map(|temporality| parking_lot::Mutex::new((registry.collector(temporality), [0, 0])));
    let read = |id: usize| {
        let (collector, seen) = &mut *readers[id].lock();
        let report = collector.collect();
        let snapshot = report.get::<Histogram>("sizes", &[]).unwrap();
        assert_eq!(snapshot.sum(), 2 * u128::from(snapshot.count()));
        for (seen, now) in seen.iter_mut().zip([snapshot.count(), total(&report, "jobs")]) {
            assert!(report.temporality() == Delta || now >= *seen);
            *seen = if report.temporality() == Delta { *seen + now } else { now };
        }
        *seen
    };
    let work = |id: usize| match id {
        0..3 => (0..300).for_each(|_| _ = read(id)),
        _ => (0..100_000).for_each(|turn| {
            sizes.record(2);
            jobs.get([["a", "b", "c"][turn % 3]]).inc();
        }),
    };
    let mut own = 0;
    race(7, work, || {
        own += sizes.collect().count();
        drop(registry.collector(Delta));
    });
    assert_eq!(own + sizes.collect().count(), 400_000);
    assert_eq!([0, 1, 2].map(read), [[400_000; 2]; 3]);
}

#[test]
fn delta_starts_at_its_creation_and_cumulative_at_the_series() {
    let (registry, jobs) = (Registry::new(), Counter::new());
    let mut early = registry.collector(Delta);
    jobs.add(1);
    registry.register("jobs", "", jobs.clone()).unwrap();
    jobs.add(10);
    assert_eq!(jobs.collect(), 11);
    jobs.add(100);
    let (mut late, mut all) = (registry.collector(Delta), registry.collector(Cumulative));
    jobs.add(1000);
    let counts =
        [&mut early, &mut late, &mut all].map(|collector| count(&collector.collect(), "jobs", &[]));
    assert_eq!((counts, jobs.collect()), ([Some(1111), Some(1000), Some(1111)], 1100));
}

#[test]
fn intervals_adjoin_also_when_empty() {
    let registry = Registry::new();
    let sizes = registry.register("sizes", "", Histogram::new()).unwrap();
    let (mut delta, mut all) = (registry.collector(Delta), registry.collector(Cumulative));
    let reports = [1, 0, 1].map(|weight| {
        sizes.record_n(5, weight);
        (delta.collect(), all.collect())
    });
    assert_eq!(
        reports.each_ref().map(|(delta, all)| [total(delta, "sizes"), total(all, "sizes")]),
        [[1, 1], [0, 1], [1, 2]]
    );
    let series_start =
        |report: &Report| report.metrics()[0].series().next().unwrap().start_time().unwrap();
    for pair in reports.windows(2) {
        assert_eq!(pair[0].0.end_time(), pair[1].0.start_time());
        assert!(pair[1].0.start_time() < pair[1].0.end_time());
        assert_eq!(series_start(&pair[0].1), series_start(&pair[1].1));
    }
}

#[test]
fn reports_are_in_a_stable_order() {
    let registry = Registry::new();
    let family =
        registry.register("b", "", Family::new(["k"], Counter::new).with_limit(3)).unwrap();
    registry.register("a", "", Gauge::new()).unwrap();
    ["z", "a", "m", "b"].into_iter().for_each(|value| family.get([value]).inc());
    let report = registry.collector(Cumulative).collect();
    assert_eq!(report.metrics().iter().map(Metric::name).collect::<Vec<_>>(), ["a", "b"]);
    let values = report.metrics()[1].series().map(|series| series.labels().next().unwrap().1);
    assert_eq!(values.collect::<Vec<_>>(), ["a", "m", "z", "true"]);
}

#[test]
fn one_family_in_two_registries() {
    let (registries, family) =
        ([Registry::new(), Registry::new()], Family::new(["k"], Counter::new));
    let mut collectors = registries.each_ref().map(|registry| {
        registry.register("jobs", "", family.clone()).unwrap();
        registry.collector(Delta)
    });
    family.get(["a"]).add(2);
    family.remove(["a"]);
    assert_eq!(collectors.each_mut().map(|collector| total(&collector.collect(), "jobs")), [2, 2]);
}

#[test]
fn unregistering_delivers_the_last_samples_once() {
    let registry = Registry::new();
    let jobs = registry.register("jobs", "", Counter::new()).unwrap();
    let mut collectors = [Delta, Cumulative].map(|temporality| registry.collector(temporality));
    let mut next =
        || collectors.each_mut().map(|collector| count(&collector.collect(), "jobs", &[]));
    jobs.add(1);
    assert_eq!(next(), [Some(1), Some(1)]);
    jobs.add(2);
    registry.unregister("jobs");
    assert_eq!([next(), next()], [[Some(2), Some(3)], [None, None]]);

    registry.register("jobs", "", jobs.clone()).unwrap().add(4);
    registry.unregister("jobs");
    registry.register("jobs", "", jobs.clone()).unwrap().add(8);
    assert_eq!((next(), jobs.collect()), ([Some(12), Some(15)], 15));
}

#[test]
fn unread_total_goes_on_in_the_instrument_that_replaces_it() {
    for (last, expected) in [(7, 10), (0, 2)] {
        let registry = Registry::new();
        let old = registry.register("jobs", "", Counter::new()).unwrap();
        let mut collector = registry.collector(Cumulative);
        old.add(1);
        collector.collect();
        old.add(last);
        registry.unregister("jobs");
        registry.register("jobs", "", Counter::new()).unwrap().add(2);
        let report = collector.collect();
        assert_eq!((count(&report, "jobs", &[]), report.errors()), (Some(expected), &[][..]));
    }
}

#[test]
fn last_samples_that_cannot_be_delivered_are_an_error() {
    let registry = Registry::new();
    let mut collector = registry.collector(Delta);
    for id in 0..1030 {
        registry.register(&format!("m{id}"), "", Counter::new()).unwrap().inc();
        registry.unregister(&format!("m{id}"));
    }
    registry.register("m0", "", Gauge::new()).unwrap();
    registry.register("m1_total", "", Gauge::new()).unwrap();
    let report = collector.collect();
    let errors: Vec<_> = report.errors().iter().map(Error::to_string).collect();
    assert_eq!((report.metrics().len(), errors.len()), (1024, 3), "{errors:?}");
    assert!(
        errors[0].contains("`m1`")
            && errors[1].contains("`m0`")
            && errors[2].contains("6 unregistered")
    );
}

#[test]
fn unregistering_and_registering_race_writers_and_a_collector() {
    let (registry, jobs) = (Registry::new(), Counter::new());
    let (mut collector, mut seen) = (registry.collector(Delta), 0);
    let work = |_| {
        for _ in 0..3_000 {
            if registry.register("jobs", "", jobs.clone()).is_ok() {
                jobs.inc();
                assert!(registry.unregister("jobs"));
            }
        }
    };
    let mut read = || {
        let report = collector.collect();
        seen += total(&report, "jobs");
        // Only metrics that found no room may be missing, and each of those had one sample.
        for error in report.errors().iter().map(Error::to_string) {
            seen += error.split(' ').find_map(|word| word.parse::<u64>().ok()).unwrap();
        }
    };
    race(3, work, &mut read);
    read();
    assert_eq!(seen, jobs.collect());
}

#[test]
fn callback_that_fails_at_unregistering_loses_nothing_that_it_gave() {
    let (registry, working) = (Registry::new(), parking_lot::Mutex::new(Some(100)));
    let (mut early, mut late) = (registry.collector(Delta), registry.collector(Delta));
    let read = move || working.lock().take().expect("gone");
    registry.register("faults", "", CounterFn::new(read)).unwrap();
    assert_eq!(count(&early.collect(), "faults", &[]), Some(100));
    registry.unregister("faults");
    let report = late.collect();
    assert_eq!(count(&report, "faults", &[]), Some(100));
    assert!(report.errors()[0].to_string().ends_with("unregistered, its callback panicked: gone"));
}
