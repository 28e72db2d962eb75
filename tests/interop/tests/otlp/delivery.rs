use crate::data;
use crate::receiver::{Received, Receiver, Reply::*};
use opentelemetry_proto::tonic::collector::metrics::v1::{
    ExportMetricsPartialSuccess, ExportMetricsServiceResponse,
};
use opentelemetry_proto::tonic::metrics::v1::metric::Data;
use opentelemetry_proto::tonic::metrics::v1::number_data_point::Value::AsInt;
use prost::Message;
use shardmeter::export::otlp::{OtlpBuilder, OtlpExporter};
use shardmeter::*;
use std::time::{Duration, SystemTime};

/// Leaves no time for a second attempt, as the first back-off is at least 100 ms.
const ONE_ATTEMPT: Duration = Duration::from_millis(100);

pub struct Setup {
    pub registry: Registry,
    jobs: Counter,
    pub collector: Collector,
    pub exporter: OtlpExporter,
}

impl Setup {
    pub fn new(settings: OtlpBuilder) -> Self {
        Self::with(settings, Temporality::Delta)
    }

    pub fn with(settings: OtlpBuilder, temporality: Temporality) -> Self {
        let registry = Registry::new();
        let (jobs, collector) = (
            registry.register("jobs", "", Counter::new()).unwrap(),
            registry.collector(temporality),
        );
        Self { registry, jobs, collector, exporter: settings.build().unwrap() }
    }

    pub fn export(&mut self, jobs: u64) -> Result<(), String> {
        self.jobs.add(jobs);
        self.exporter.export(&self.collector.collect()).map_err(|error| error.to_string())
    }

    pub fn lost(&self) -> u64 {
        self.exporter.losses().points()
    }
}

/// The value, start and end of the counter's point.
pub fn jobs(received: &Received) -> (i64, u64, u64) {
    let point = &data!(Sum, received.data("jobs")).data_points[0];
    let Some(AsInt(count)) = point.value else { panic!("{point:?}") };
    (count, point.start_time_unix_nano, point.time_unix_nano)
}

#[test]
fn connection_is_reused_and_empty_reports_are_not_sent() {
    let receiver = Receiver::start([]);
    let mut setup = Setup::new(receiver.exporter().gzip(true));
    [1, 0, 2].into_iter().for_each(|count| setup.export(count).unwrap());
    let [first, second] = &receiver.take()[..] else { panic!("two requests") };
    assert_eq!((jobs(first).0, jobs(second).0, first.peer), (1, 2, second.peer));
    assert_eq!(
        [&first.headers["content-type"], &first.headers["content-encoding"]],
        ["application/x-protobuf", "gzip"]
    );
    assert!(
        first.headers["user-agent"].to_str().unwrap().starts_with("shardmeter-OTLP-Exporter-Rust/")
    );
}

#[test]
fn passing_failures_are_retried_with_the_same_body() {
    let receiver = Receiver::start([
        Status(503),
        Disconnect,
        Status(429),
        Status(200),
        Status(502),
        Status(504),
    ]);
    let mut setup = Setup::new(receiver.exporter());
    [1, 2].into_iter().for_each(|count| setup.export(count).unwrap());
    let got = receiver.take();
    assert_eq!(
        got.iter().map(|received| jobs(received).0).collect::<Vec<_>>(),
        [1, 1, 1, 1, 2, 2, 2]
    );
    assert!(
        got[0].request == got[3].request && got[3].at - got[2].at >= Duration::from_millis(400)
    );
    assert_eq!((setup.lost(), setup.exporter.losses().resent_points()), (0, 2));
}

#[test]
fn retry_after_is_obeyed_as_seconds_and_as_a_date() {
    let date = || httpdate::fmt_http_date(SystemTime::now() + Duration::from_secs(3));
    for when in [|| "1".to_owned(), date] {
        let receiver = Receiver::start([RetryAfter(429, when())]);
        Setup::new(receiver.exporter()).export(1).unwrap();
        let got = receiver.take();
        assert!(got[1].at - got[0].at >= Duration::from_secs(1));
    }
}

#[test]
fn pause_beyond_the_timeout_holds_for_later_reports_and_shutdown_counts_the_loss() {
    let receiver = Receiver::start([RetryAfter(503, u64::MAX.to_string())]);
    let mut setup = Setup::new(receiver.exporter());
    assert!(setup.export(1).unwrap_err().contains("503"));
    assert!(setup.export(1).unwrap_err().contains("pause"));
    assert_eq!((receiver.take().len(), setup.lost()), (1, 0));
    assert!(setup.exporter.shutdown().unwrap_err().to_string().contains("1 data points are lost"));
    assert_eq!(setup.lost(), 1);
}

#[test]
fn final_failures_are_counted_and_not_sent_again() {
    let status_with_message = [&[0x12, 7][..], b"no\nsuch"].concat();
    let replies = [
        (Body(400, status_with_message), "400 Bad Request: no such"),
        (Status(408), "408"),
        (Status(413), "413"),
        (Status(500), "500"),
        (Status(307), "307"),
        (Body(400, br#"{"code":3, "message":"bad label"}"#.into()), r#""message":"bad label""#),
        (Body(401, b"no such tenant\n".into()), "401 Unauthorized: no such tenant"),
        (Body(200, b"\n<!DOCTYPE html><title>Sign in</title>".into()), "web page"),
        (Body(200, b"Please sign in".into()), "not in OTLP: Please sign in"),
        (Body(200, br#"{"error": "expired"}"#.into()), "expired"),
        (Body(200, br#"{"partialSuccess":{"rejectedDataPoints":"1"}}"#.into()), "rejected them"),
        (Body(200, vec![0; 5 << 20]), "more than 4 MiB"),
    ];
    for (reply, words) in replies {
        let receiver = Receiver::start([reply]);
        let mut setup = Setup::new(receiver.exporter());
        let error = setup.export(1).unwrap_err();
        setup.export(2).unwrap();
        assert!(error.contains(words) && setup.lost() == 1, "{error}");
        assert_eq!(
            receiver.take().iter().map(|received| jobs(received).0).collect::<Vec<_>>(),
            [1, 2]
        );
    }
    let receiver = Receiver::start([]);
    let mut setup = Setup::new(receiver.exporter().max_request_bytes(10));
    assert!(
        setup.export(1).unwrap_err().contains("limit of 10")
            && receiver.take().is_empty()
            && setup.lost() == 1
    );
}

pub fn partial(rejected_data_points: i64, message: &str) -> crate::receiver::Reply {
    let partial_success =
        Some(ExportMetricsPartialSuccess { rejected_data_points, error_message: message.into() });
    Body(200, ExportMetricsServiceResponse { partial_success }.encode_to_vec())
}

#[test]
fn partial_success_is_reported_and_never_retried() {
    let receiver =
        Receiver::start([partial(1, "too old"), partial(0, "deprecated"), partial(0, "")]);
    let mut setup = Setup::new(receiver.exporter());
    assert!(
        setup
            .export(1)
            .unwrap_err()
            .contains("1 data points are lost: the receiver rejected them: too old")
    );
    assert!(setup.export(1).unwrap_err().contains("warns: deprecated"));
    setup.export(1).unwrap();
    assert_eq!((receiver.take().len(), setup.lost()), (3, 1));
}

#[test]
fn undelivered_deltas_are_carried_and_summaries_stay_cumulative() {
    let receiver = Receiver::start([Status(200), RetryAfter(429, "1".into())]);
    let mut setup = Setup::new(receiver.exporter().timeout(Duration::from_millis(700)));
    let sizes = setup.registry.register("sizes", "", Histogram::new()).unwrap();
    let ranks = setup.registry.register("ranks", "", Summary::new(&[(1.0, 0.0)]).unwrap()).unwrap();
    let mut export = |value: u32| {
        sizes.record(value.into());
        ranks.record(value.into());
        setup.export(value.into())
    };
    export(1).unwrap();
    assert!(export(8).unwrap_err().contains("429"));
    receiver.play(vec![Status(503); 6]);
    assert!(export(4).unwrap_err().contains("next report"));
    receiver.play([]);
    std::thread::sleep(Duration::from_secs(1));
    export(2).unwrap();

    let got = receiver.take();
    let (first, last) = (&got[0], &got[got.len() - 1]);
    assert_eq!((jobs(last).0, jobs(last).1, setup.lost()), (14, jobs(first).2, 0));
    let sizes = &data!(ExponentialHistogram, last.data("sizes")).data_points[0];
    assert_eq!((sizes.count, sizes.min, sizes.max), (3, Some(2.0), Some(8.0)));
    let ranks = &data!(Summary, last.data("ranks")).data_points[0];
    assert_eq!((ranks.count, ranks.sum, ranks.start_time_unix_nano), (4, 15.0, jobs(first).1));
    assert_eq!(ranks.quantile_values[0].value, 8.0);
}

#[test]
fn carry_is_bounded_and_its_losses_are_exact() {
    let receiver = Receiver::start([RetryAfter(503, "3".into())]);
    let mut setup = Setup::new(receiver.exporter().timeout(Duration::from_secs(2)));
    setup.export(1).unwrap_err();
    let family = setup.registry.register("churn", "", Family::new(["id"], Counter::new)).unwrap();
    receiver.play(vec![Status(503); 100]);
    for round in 0..7 {
        (0..2_000).for_each(|id| family.get([&format!("{round}-{id}")]).inc());
        family.clear();
        setup.export(0).unwrap_err();
    }
    receiver.play([]);
    std::thread::sleep(Duration::from_secs(3));
    assert!(setup.export(0).unwrap_err().contains("could not be carried"));
    let got = receiver.take().pop().unwrap();
    assert_eq!(
        (data!(Sum, got.data("churn")).data_points.len(), setup.lost(), jobs(&got).0),
        (10_000, 4_000, 1)
    );
}

#[test]
fn refused_connection_is_carried() {
    // The port stays ours, and nothing listens on it.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let url = format!("http://{}/", socket.local_addr().unwrap());
    let mut setup =
        Setup::new(OtlpBuilder::from_variables(|_| None).endpoint(url).timeout(ONE_ATTEMPT));
    assert!(setup.export(1).unwrap_err().contains("next report") && setup.lost() == 0);
}

#[test]
fn plain_acknowledgements_are_successes() {
    let bodies = ["OK\n", "{}", r#"{"partialSuccess":{}}"#, r#"{"error":null,"errors":[]}"#];
    let receiver = Receiver::start(bodies.map(|body| Body(200, body.into())));
    let mut setup = Setup::new(receiver.exporter());
    bodies.iter().for_each(|body| setup.export(1).expect(body));
}

#[test]
fn short_header_values_leave_errors_whole() {
    let words = "1 of 10 points in production lack a Bearer token";
    let echo = r"x9 prod c2VjcmV0MQ\u003d\u003d";
    let receiver = Receiver::start([words, echo].map(|body| Body(400, body.into())));
    let settings = receiver.exporter().header("x-scope-orgid", "1").header("x-stage", "prod");
    let settings = settings.header("authorization", "Bearer c2VjcmV0MQ==").header("api-key", "x9");
    let mut setup = Setup::new(settings);
    assert!(setup.export(1).unwrap_err().ends_with(words));
    assert!(setup.export(1).unwrap_err().ends_with(r": * * *\u003d\u003d"));
}

#[test]
fn no_part_of_an_unescaped_password_is_shown() {
    for password in ["Zig#Zag", "Zig?Zag", "Zig/Zag", "Zig@Zag#x", "47110#Zag", "Zig://Zag"] {
        for scheme in ["https://", ""] {
            let url = format!("{scheme}user:{password}@localhost:4318");
            let variable =
                |name: &str| (name == "OTEL_EXPORTER_OTLP_ENDPOINT").then(|| url.clone());
            let settings = OtlpBuilder::from_variables(variable).header("key: hunter", "");
            let all = format!("{settings:?} {}", settings.clone().build().unwrap_err());
            assert!(
                ["Zig", "Zag", ":47110", "hunter"].iter().all(|part| !all.contains(part)),
                "{all}"
            );
            assert!(all.contains("invalid OTLP endpoint"), "{all}");
        }
    }
}

#[test]
fn secrets_appear_nowhere() {
    let receiver =
        Receiver::start([partial(1, "token hunter2 is not Bearer hunter2"), Status(401)]);
    let url = format!("http://user:hunter2@{}/v1/metrics?key=hunter2", receiver.address);
    let settings = receiver.exporter().endpoint(url).header("X-Token", "Bearer hunter2");
    let mut setup = Setup::new(settings.clone());
    let refusals = [
        settings.clone().header("x", "hunter2\n"),
        settings.clone().header("x: hunter2", ""),
        settings.clone().endpoint("ftp://user:hunter2@localhost/"),
    ];
    let refusals = refusals.map(|settings| settings.build().unwrap_err());
    let all =
        format!("{:?}", (setup.export(1), setup.export(1), &setup.exporter, settings, refusals));
    assert!(all.contains("401") && all.contains("x-token") && !all.contains("hunter2"), "{all}");
    assert_eq!(receiver.take()[0].headers["x-token"], "Bearer hunter2");
}
