//! Reports that are too large for one request.

use crate::delivery::Setup;
use crate::outages::{points, values};
use crate::receiver::{Receiver, Reply::*};
use prost::Message;
use shardmeter::*;
use std::collections::HashMap;

/// A way to add 1 to each of `series` counters, which take about a kilobyte each.
fn wide(setup: &Setup, series: usize) -> impl Fn() + use<> {
    let family = Family::new(["id"], Counter::new).with_limit(series);
    let family = setup.registry.register("wide", "", family).unwrap();
    move || (0..series).for_each(|id| family.get([&format!("{id:01000}")]).inc())
}

#[test]
fn receiver_that_closes_on_large_requests_gets_every_point_once() {
    for (series, limit) in [(8_000, 1 << 20), (300, 20_000)] {
        let receiver = Receiver::start([]);
        receiver.limit(limit);
        let mut setup = Setup::new(receiver.exporter());
        let add = wide(&setup, series);
        for _ in 0..2 {
            add();
            setup.export(1).unwrap();
            let got = receiver.take();
            assert_eq!(
                (values(&got, "wide"), values(&got, "jobs")),
                (vec![1.0; series], vec![1.0])
            );
        }
        assert_eq!(setup.lost(), 0);
    }
}

#[test]
fn outage_between_the_parts_leaves_each_series_without_gap_or_overlap() {
    let receiver = Receiver::start([Status(200), RetryAfter(503, "2".into())]);
    let settings = receiver.exporter().max_request_bytes(5_000);
    let mut setup = Setup::new(settings.timeout(std::time::Duration::from_secs(2)));
    let add = wide(&setup, 20);
    add();
    setup.export(0).unwrap_err();
    std::thread::sleep(std::time::Duration::from_secs(1));
    add();
    setup.export(0).unwrap();

    let mut got = receiver.take();
    got.remove(1);
    assert!(got.iter().all(|got| got.request.encoded_len() <= 5_000));
    let (all, mut series) = (points(&got, "wide"), HashMap::new());
    for (point, value) in all.iter().zip(values(&got, "wide")) {
        let key = point.attributes[0].encode_to_vec();
        let (end, total) = series.entry(key).or_insert((all[0].start_time_unix_nano, 0.0));
        assert_eq!(point.start_time_unix_nano, *end);
        (*end, *total) = (point.time_unix_nano, *total + value);
    }
    assert_eq!(series.values().map(|series| series.1).collect::<Vec<_>>(), [2.0; 20]);
}

#[test]
fn what_cannot_fit_is_counted_and_jams_nothing() {
    let receiver = Receiver::start([]);
    let mut setup = Setup::new(receiver.exporter());
    let add = wide(&setup, 10);
    for (limit, jobs, lost) in [(900, vec![1.0], 10), (0, vec![], 21)] {
        receiver.limit(limit);
        add();
        let error = setup.export(1).unwrap_err();
        assert!(error.contains("413"), "{error}");
        assert_eq!((values(&receiver.take(), "jobs"), setup.lost()), (jobs, lost));
    }
    receiver.limit(usize::MAX);
    add();
    setup.export(0).unwrap();
    assert_eq!(values(&receiver.take(), "wide"), [1.0; 10]);
}
