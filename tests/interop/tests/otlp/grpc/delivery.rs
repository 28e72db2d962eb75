//! What each answer means for a request.

use super::receiver::start;
use crate::delivery::{Setup, jobs, partial};
use crate::outages::values;
use crate::receiver::{Receiver, Reply::*};
use shardmeter::export::otlp::Protocol;
use shardmeter::*;
use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::Duration;
use tonic::Code;

#[test]
fn a_connection_carries_compressed_requests_with_their_headers() {
    let receiver = start([Status(200), partial(1, "too old")]);
    let settings = receiver.exporter().gzip(true).header("X-Tenant", "shop");
    let mut setup = Setup::new(settings.header("grpc-accept-encoding", "gzip"));
    setup.export(1).unwrap();
    assert!(setup.export(2).unwrap_err().ends_with("the receiver rejected them: too old"));
    let [first, second] = &receiver.take()[..] else { panic!("two requests") };
    assert_eq!((jobs(first).0, jobs(second).0, first.peer, setup.lost()), (1, 2, second.peer, 1));
    assert_eq!([&first.headers["grpc-encoding"], &first.headers["x-tenant"]], ["gzip", "shop"]);
    let millis: u64 =
        first.headers["grpc-timeout"].to_str().unwrap().trim_end_matches('m').parse().unwrap();
    assert!((1..=10_001).contains(&millis));
    assert!(first.headers["user-agent"].to_str().unwrap().starts_with("shardmeter-OTLP"));
}

#[test]
fn only_the_statuses_that_the_specification_lists_are_retried() {
    use Code::*;
    for code in (1..=16).map(Code::from_i32) {
        let receiver = start([Grpc(code, "hunter2 is 100% wrong\n")]);
        let mut setup = Setup::new(receiver.exporter().header("api-key", "hunter2"));
        let outcome = setup.export(1);
        let is_retried = [Cancelled, DeadlineExceeded, Aborted, OutOfRange, Unavailable, DataLoss]
            .contains(&code);
        assert_eq!(receiver.take().len(), 1 + usize::from(is_retried), "{code:?}");
        assert_eq!(
            (outcome.is_ok(), setup.lost()),
            (is_retried, u64::from(!is_retried)),
            "{code:?}"
        );
        if let Err(error) = outcome {
            let name = format!("{code:?}").to_uppercase();
            assert!(
                error.replace('_', "").ends_with(&format!("answered {name}: * is 100% wrong")),
                "{error}"
            );
        }
    }
}

#[test]
fn retry_info_is_obeyed_and_makes_an_exhausted_receiver_worth_a_retry() {
    for status in [429, 503] {
        let receiver = start([RetryAfter(status, "1".into())]);
        Setup::new(receiver.exporter()).export(1).unwrap();
        let got = receiver.take();
        assert!(got[1].at - got[0].at >= Duration::from_secs(1));
    }
}

/// Adds 1 to each of `series` counters, which take about a kilobyte each.
fn add_wide(registry: &Registry, series: usize) {
    let family = Family::new(["id"], Counter::new).with_limit(series);
    let family = registry.register("wide", "", family).unwrap();
    for id in 0..series {
        family.get([&format!("{id:01000}")]).inc();
    }
}

#[test]
fn a_report_above_the_receivers_limit_arrives_in_parts() {
    for (series, limit, script) in [
        (6_000, 1 << 20, vec![]),
        (20, 5_000, vec![]),
        (100, 4 << 20, vec![Grpc(Code::ResourceExhausted, "")]),
    ] {
        let receiver = start(script.clone());
        receiver.limit(limit);
        let mut setup = Setup::new(receiver.exporter());
        add_wide(&setup.registry, series);
        setup.export(1).unwrap();
        let got = &receiver.take()[script.len()..];
        assert_eq!(
            (values(got, "wide"), values(got, "jobs"), setup.lost()),
            (vec![1.0; series], vec![1.0], 0)
        );
    }
}

#[test]
fn deltas_are_kept_if_the_peer_is_absent_silent_or_not_grpc() {
    // The first port stays ours, and nothing listens on it. Nothing reads from the second.
    let absent = tokio::net::TcpSocket::new_v4().unwrap();
    absent.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let http = Receiver::start([]);
    for address in [absent.local_addr().unwrap(), silent.local_addr().unwrap(), http.address] {
        let settings =
            http.exporter().protocol(Protocol::Grpc).endpoint(format!("http://{address}"));
        let mut setup = Setup::new(settings.timeout(Duration::from_millis(300)));
        let error = setup.export(1).unwrap_err();
        assert!(
            error.contains("no answer") && error.contains("next report") && setup.lost() == 0,
            "{error}"
        );
    }
}

#[test]
fn it_can_be_used_and_shut_down_inside_a_runtime() {
    let receiver = start([]);
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    runtime.block_on(async {
        let mut setup = Setup::new(receiver.exporter());
        setup.export(1).unwrap();
        let reporter = receiver.exporter().build().unwrap().start(&setup.registry).unwrap();
        reporter.shutdown().unwrap();
    });
    assert_eq!(values(&receiver.take(), "jobs"), [1.0, 1.0]);
}

#[test]
#[ignore = "needs SHARDMETER_PYTHON"]
fn grpcio_receives_a_compressed_report_that_is_above_its_limit() {
    let mut python = shardmeter_interop::tools::python_script("grpc_receiver.py");
    let mut python = python.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(python.stdout.take().unwrap()).lines().map(Result::unwrap);
    let address = format!("127.0.0.1:{}", lines.next().unwrap());
    let variables = [
        ("…_PROTOCOL", "grpc"),
        ("…_ENDPOINT", &address),
        ("…_INSECURE", "true"),
        ("…_COMPRESSION", "gzip"),
    ];
    let mut setup = Setup::new(crate::settings::from(&variables));
    add_wide(&setup.registry, 300);
    setup.export(7).unwrap();
    drop(python.stdin.take());
    assert_eq!(lines.next().unwrap(), r#"{"jobs": 7, "wide": 300}"#);
    assert!(python.wait().unwrap().success());
}
