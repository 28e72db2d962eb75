//! The gRPC layers, with tonic on both sides.

use crate::server::until;
use axum::Router;
use axum::body::Body;
use axum::http::{Request, Response, StatusCode};
use axum::routing::post;
use http_body_util::{BodyExt, Empty};
use hyper::body::Bytes;
use shardmeter::export::prometheus::Endpoint as Scraper;
use shardmeter::middleware::GrpcMetricsLayer;
use shardmeter::{Histogram, Registry, Temporality, UpDownCounter};
use shardmeter_interop::common::assert_refused;
use shardmeter_interop::tools::{alerts_fire, promtool, script};
use std::convert::Infallible;
use std::net::SocketAddr;
use std::time::Duration;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Channel, Endpoint, Server};
use tonic::{Code, Status};
use tonic_health::pb::{HealthCheckRequest, HealthCheckResponse, health_client::HealthClient};
use tower::{ServiceExt, service_fn};

const CHECK: &str = "grpc.health.v1.Health/Check";
const WATCH: &str = "grpc.health.v1.Health/Watch";

struct Shop {
    registry: Registry,
    server: GrpcMetricsLayer,
    client: GrpcMetricsLayer,
}

impl Shop {
    fn new() -> Self {
        let registry = Registry::new();
        let server = GrpcMetricsLayer::server(&registry).unwrap();
        Self { client: GrpcMetricsLayer::client(&registry).unwrap(), server, registry }
    }

    /// Serves the health service, and methods of `shop.Shop` that fail in different ways.
    fn serve(&self) -> SocketAddr {
        let answer = |status: Status| async move || status.into_http::<Body>();
        let (reporter, health) = tonic_health::server::health_reporter();
        let routes = Router::new()
            .route("/shop.Shop/Broken", post(answer(Status::internal("no database"))))
            .route("/shop.Shop/Slow", post(std::future::pending::<()>))
            .route("/shop.Shop/Bug", post(async || -> () { panic!("a bug in the handler") }))
            .route("/shop.Shop/Gateway", post(async || (StatusCode::BAD_GATEWAY, "no upstream")))
            .route("/shop.Shop/Page", post(async || axum::response::Html("Please sign in")))
            .merge(tonic::service::Routes::new(health).into_axum_router());
        let incoming = TcpIncoming::bind("127.0.0.1:0".parse().unwrap()).unwrap();
        let address = incoming.local_addr().unwrap();
        let server = Server::builder().layer(self.server.clone()).add_routes(routes.into());
        tokio::spawn(async move {
            let _keeps_watches_open = reporter;
            server.serve_with_incoming(incoming).await
        });
        address
    }

    fn channel(&self, address: SocketAddr) -> shardmeter::middleware::GrpcMetrics<Channel> {
        let channel = Endpoint::new(format!("http://{address}")).unwrap().connect_lazy();
        self.client.clone().with_target("shop").layer(channel)
    }

    /// Makes a unary call, and returns the status that tonic gives its caller.
    async fn call(&self, address: SocketAddr, method: &str, timeout: Option<Duration>) -> Code {
        let mut client = tonic::client::Grpc::new(self.channel(address));
        client.ready().await.unwrap();
        let mut request = tonic::Request::new(HealthCheckRequest::default());
        if let Some(timeout) = timeout {
            request.set_timeout(timeout);
        }
        let codec = tonic_prost::ProstCodec::<_, HealthCheckResponse>::default();
        let answer = client.unary(request, format!("/{method}").parse().unwrap(), codec).await;
        answer.map_or_else(|status| status.code(), |_| Code::Ok)
    }

    fn active(&self) -> i64 {
        let report = self.registry.collector(Temporality::Cumulative).collect();
        report.total::<UpDownCounter>("grpc.server.active_calls", &[]).unwrap()
    }

    /// The label values and the count of each series of one side.
    fn series(&self, side: &str) -> Vec<String> {
        let report = self.registry.collector(Temporality::Cumulative).collect();
        assert_eq!((report.errors(), report.warnings()), (&[][..], &[][..]));
        let line = |series: shardmeter::Series<'_>| {
            let values: Vec<_> = series.labels().map(|(_, value)| value).collect();
            format!("{} {}", values.join(" "), series.get::<Histogram>().unwrap().count())
        };
        report.metric(&format!("grpc.{side}.call.duration")).unwrap().series().map(line).collect()
    }

    async fn settled(&self) -> Vec<String> {
        until(|| self.active() == 0).await;
        self.series("server")
    }
}

fn about(service: &str) -> HealthCheckRequest {
    HealthCheckRequest { service: service.to_owned() }
}

#[tokio::test]
async fn a_method_gets_its_label_with_its_first_success() {
    let shop = Shop::new();
    let address = shop.serve();
    let mut client = HealthClient::new(shop.channel(address));
    for service in ["unknown", "", "unknown", "unknown"] {
        assert_eq!(client.check(about(service)).await.is_ok(), service.is_empty());
    }
    for id in 0..50 {
        assert_eq!(
            shop.call(address, &format!("no.Such/Method{id}"), None).await,
            Code::Unimplemented
        );
    }
    let expected = [
        &format!("{CHECK} NOT_FOUND 2"),
        &format!("{CHECK} OK 1"),
        "other NOT_FOUND 1",
        "other UNIMPLEMENTED 50",
    ];
    assert_eq!(shop.settled().await, expected);
    assert_eq!(
        shop.series("client")[..2],
        [format!("{CHECK} NOT_FOUND shop 3"), format!("{CHECK} OK shop 1")]
    );
}

#[tokio::test]
async fn a_call_without_a_status_gets_the_one_that_grpc_prescribes() {
    // The method, and the status on the server and on the client.
    let cases = [
        ("Broken", "INTERNAL", "INTERNAL"),
        ("Slow", "DEADLINE_EXCEEDED", "DEADLINE_EXCEEDED"),
        ("Bug", "UNKNOWN", "UNAVAILABLE"),
        ("Gateway", "UNAVAILABLE", "UNAVAILABLE"),
        ("Page", "UNKNOWN", "UNKNOWN"),
    ];
    for (name, on_server, on_client) in cases {
        let method = format!("shop.Shop/{name}");
        let mut shop = Shop::new();
        shop.server = shop.server.with_methods([format!("/{method}")]).unwrap();
        let address = shop.serve();
        let timeout = (name == "Slow").then_some(Duration::from_secs(1));
        assert_ne!(shop.call(address, &method, timeout).await, Code::Ok);
        assert_eq!(shop.settled().await, [format!("{method} {on_server} 1")]);
        assert_eq!(shop.series("client"), [format!("{method} {on_client} shop 1")]);
    }
}

#[tokio::test]
async fn a_dropped_call_is_cancelled_and_an_absent_server_is_unavailable() {
    let shop = Shop::new();
    let address = shop.serve();
    tokio::select! {
        _ = shop.call(address, "shop.Shop/Slow", Some(Duration::from_secs(600))) => unreachable!(),
        () = until(|| shop.active() == 1) => {}
    }
    assert_eq!(shop.settled().await, ["other CANCELLED 1"]);

    // The port stays ours, and nothing listens on it.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    assert_eq!(shop.call(socket.local_addr().unwrap(), CHECK, None).await, Code::Unavailable);
    assert_eq!(
        shop.series("client"),
        [&format!("{CHECK} UNAVAILABLE shop 1"), "shop.Shop/Slow CANCELLED shop 1"]
    );
}

#[tokio::test]
async fn a_streaming_call_lasts_until_it_ends() {
    let shop = Shop::new();
    let mut client = HealthClient::new(shop.channel(shop.serve()));
    let mut stream = client.watch(about("")).await.unwrap().into_inner();
    stream.message().await.unwrap().unwrap();
    tokio::time::sleep(Duration::from_millis(100)).await;
    assert_eq!(
        (shop.active(), shop.series("server").len(), shop.series("client").len()),
        (1, 0, 0)
    );
    drop(stream);
    assert_eq!(shop.settled().await, ["other CANCELLED 1"]);
    assert_eq!(shop.series("client"), [format!("{WATCH} CANCELLED shop 1")]);
    let report = shop.registry.collector(Temporality::Cumulative).collect();
    for name in ["grpc.server.call.duration", "grpc.client.call.duration"] {
        assert!(report.total::<Histogram>(name, &[]).unwrap().min() >= Some(100_000_000));
    }
}

/// Calls the layer directly. The answer's body ends with this text as its status, or fails for `error`.
async fn answered(layer: &GrpcMetricsLayer, path: &str, status: Option<&'static str>) {
    let inner = service_fn(async |_| {
        let trailers = status.map(|status| match status {
            "error" => Err(std::io::Error::other("reset")),
            _ => Ok([("grpc-status".parse().unwrap(), status.parse().unwrap())]
                .into_iter()
                .collect()),
        });
        let body =
            Empty::<Bytes>::new().map_err(|never| match never {}).with_trailers(async { trailers });
        Ok::<_, Infallible>(Response::new(body))
    });
    let response = layer.layer(inner).oneshot(Request::post(path).body(()).unwrap()).await.unwrap();
    let _ = response.collect().await;
}

#[tokio::test]
async fn trailers_that_are_missing_or_damaged_are_no_success() {
    let shop = Shop::new();
    for status in [None, Some("17"), Some("OK"), Some("-0"), Some("error"), Some("16")] {
        answered(&shop.server, "/a.B/C", status).await;
        answered(&shop.client, "/a.B/C", status).await;
    }
    assert_eq!(
        shop.series("server"),
        ["other INTERNAL 1", "other UNAUTHENTICATED 1", "other UNKNOWN 4"]
    );
    assert_eq!(
        shop.series("client"),
        ["a.B/C UNAUTHENTICATED 1", "a.B/C UNAVAILABLE 1", "a.B/C UNKNOWN 4"]
    );
}

#[tokio::test]
async fn a_proxy_that_accepts_every_name_has_a_limit_and_keeps_its_real_methods() {
    let shop = Shop::new();
    for (layer, side) in [(&shop.server, "server"), (&shop.client, "client")] {
        let layer = layer.clone().with_methods(["a.Listed/Late"]).unwrap().with_target("");
        let long = format!("/a.B/{}", "c".repeat(300));
        for path in ["/a.Real/Early", "/", "/other", "/a/b/c", &long] {
            answered(&layer, path, Some("0")).await;
        }
        for id in 0..1_500 {
            answered(&layer, &format!("/junk.Junk/M{id}?q={id}"), Some("0")).await;
        }
        answered(&layer, "/a.Real/Early", Some("13")).await;
        answered(&layer, "/a.Listed/Late", Some("13")).await;
        let series = shop.series(side);
        assert_eq!(
            series[..3],
            ["a.Listed/Late INTERNAL 1", "a.Real/Early INTERNAL 1", "a.Real/Early OK 1"]
        );
        assert_eq!((series.len(), &*series[1_002]), (1_003, "other OK 505"));
    }
    assert_refused(shop.server.with_methods(["Check"]), &["Check", "package.Service/Method"]);
}

#[tokio::test]
async fn the_names_and_bounds_are_grpcs_unless_others_are_given() {
    for registry in [Registry::new(), Registry::builder().verbatim().build().unwrap()] {
        let server = GrpcMetricsLayer::server(&registry)
            .unwrap()
            .with_filter(|call| call.uri.path() != "/a.B/Ping");
        let client = GrpcMetricsLayer::client(&registry)
            .unwrap()
            .with_bounds(&[Duration::from_secs(900)])
            .unwrap();
        answered(&server, "/a.B/C", Some("0")).await;
        answered(&server, "/a.B/Ping", Some("0")).await;
        answered(&client.clone().with_target("dns:///users:443"), "/a.B/C", Some("0")).await;
        let text = String::from_utf8(Scraper::new(&registry).scrape(None).1).unwrap();
        let bounds = |start: &str| -> Vec<f64> {
            text.lines()
                .filter_map(|line| line.strip_prefix(start)?.split('"').next()?.parse().ok())
                .collect()
        };
        let of_server = bounds(
            r#"grpc_server_call_duration_seconds_bucket{grpc_method="a.B/C",grpc_status="OK",le=""#,
        );
        assert_eq!(
            (of_server.len(), &of_server[..3], of_server[40]),
            (42, &[0.0, 0.00001, 0.00005][..], 100.0),
            "{text}"
        );
        let start = r#"grpc_client_call_duration_seconds_bucket{grpc_method="a.B/C",grpc_status="OK",grpc_target="dns:///users:443",le=""#;
        assert_eq!(bounds(start), [900.0, f64::INFINITY]);
        assert!(
            text.contains("\ngrpc_server_active_calls 0\n") && !text.contains("Ping"),
            "{text}"
        );
        assert_refused(client.with_bounds(&[]), &["before the first request"]);
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs SHARDMETER_PYTHON"]
async fn the_server_records_the_statuses_that_grpcio_sees() {
    let mut shop = Shop::new();
    shop.server = shop.server.with_methods([WATCH]).unwrap();
    let seen = script("grpc_client.py", &[&shop.serve().to_string()], &[]).unwrap();
    assert_eq!(seen, b"OK\nNOT_FOUND\nUNIMPLEMENTED\nDEADLINE_EXCEEDED\nCANCELLED\n");
    let expected = [
        format!("{CHECK} NOT_FOUND 1"),
        format!("{CHECK} OK 1"),
        format!("{WATCH} CANCELLED 1"),
        format!("{WATCH} DEADLINE_EXCEEDED 1"),
        "other UNIMPLEMENTED 1".into(),
    ];
    assert_eq!(shop.settled().await, expected);
}

#[tokio::test]
#[ignore = "needs promtool"]
async fn the_pages_alert_fires_for_the_failing_method_only() {
    let shop = Shop::new();
    for (path, status) in [
        ("/a.B/Fine", "0"),
        ("/a.B/Fine", "5"),
        ("/a.B/Failing", "0"),
        ("/a.B/Failing", "13"),
        ("/no.Such/Method", "12"),
    ] {
        answered(&shop.server, path, Some(status)).await;
    }
    let scrape = Scraper::new(&shop.registry).scrape(None).1;
    promtool(&scrape).unwrap();
    let scrape = String::from_utf8(scrape).unwrap();
    let fires_for = |method: &str| {
        let expected = [("HighGrpcErrorRate", format!("grpc_method: {method}"))];
        alerts_fire(include_str!("../../../../docs/grpc.md"), &scrape, &expected)
    };
    fires_for("a.B/Failing").unwrap();
    fires_for("a.B/Fine").unwrap_err();
}
