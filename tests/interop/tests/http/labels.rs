//! Which series there are.

use crate::server::{ACTIVE, DURATION, Measured, once_each, send};
use axum::Router;
use axum::body::Body;
use axum::http::{Request, StatusCode, Version};
use axum::routing::{any, get};
use opentelemetry_semantic_conventions::{attribute, metric};
use shardmeter::export::prometheus::{Endpoint, Format};
use shardmeter::middleware::HttpMetricsLayer;
use shardmeter::{Registry, Temporality};
use shardmeter_interop::common::assert_refused;
use tower::ServiceExt;

fn routes() -> Router {
    Router::new().route("/users/{id}", any(async || StatusCode::SERVICE_UNAVAILABLE))
}

async fn call(app: &Router, request: axum::http::request::Builder) {
    app.clone().oneshot(request.body(Body::empty()).unwrap()).await.unwrap();
}

fn scrape(registry: &Registry, format: Format) -> String {
    String::from_utf8(Endpoint::new(registry).scrape(Some(format.content_type())).1).unwrap()
}

#[tokio::test]
async fn names_are_those_of_the_conventions() {
    assert_eq!(DURATION, metric::HTTP_SERVER_REQUEST_DURATION);
    assert_eq!(ACTIVE, metric::HTTP_SERVER_ACTIVE_REQUESTS);
    let measured = Measured::new();
    assert_eq!(scrape(&measured.registry, Format::Text), "");
    send(measured.serve(routes()).await, "2", "PUT", "/users/7?secret").await.unwrap();
    measured.settled(1).await;

    let report = measured.registry.collector(Temporality::Cumulative).collect();
    let labels =
        |name| Vec::from_iter(report.metric(name).unwrap().series().next().unwrap().labels());
    let expected = [
        (attribute::HTTP_ROUTE, "/users/{id}"),
        (attribute::HTTP_REQUEST_METHOD, "PUT"),
        (attribute::HTTP_RESPONSE_STATUS_CODE, "503"),
        (attribute::ERROR_TYPE, "503"),
        (attribute::URL_SCHEME, "http"),
        (attribute::NETWORK_PROTOCOL_VERSION, "2"),
    ];
    assert_eq!(labels(DURATION), expected);
    assert_eq!(labels(ACTIVE), [expected[1], expected[4]]);
    assert_refused(HttpMetricsLayer::new(&measured.registry), &[DURATION]);
}

#[tokio::test]
async fn made_up_methods_paths_and_schemes_share_a_few_series() {
    let measured = Measured::new();
    let app = routes().layer(measured.layer.clone());
    for n in 0..3_000 {
        let method = format!("M{n}");
        call(&app, Request::builder().method(&*method).uri(format!("/users/{n}"))).await;
        call(&app, Request::get(format!("s{n}://host{n}/page{n}"))).await;
    }
    call(&app, Request::get("/users/1")).await;
    let expected = [
        ("/users/{id} GET 503 503 http 1.1", 1),
        ("/users/{id} _OTHER 503 503 http 1.1", 3_000),
        ("GET 404 http 1.1", 3_000),
    ];
    assert_eq!(measured.settled(6_001).await, expected.map(|(it, count)| (it.to_owned(), count)));
}

#[tokio::test]
async fn every_valid_combination_together_does_not_hide_a_real_failure() {
    let measured = Measured::new();
    let mut app = routes();
    for route in 0..40 {
        app = app.route(&format!("/{route}"), get(async || ()));
    }
    let app = app.layer(measured.layer.clone());
    for route in 0..40 {
        for method in "GET HEAD POST PUT PATCH DELETE OPTIONS TRACE QUERY X".split(' ') {
            for version in [Version::HTTP_10, Version::HTTP_11, Version::HTTP_2] {
                for scheme in ["http", "https"] {
                    let request = Request::builder().method(method).version(version);
                    call(&app, request.uri(format!("{scheme}://host/{route}"))).await;
                }
            }
        }
    }
    call(&app, Request::get("/users/1")).await;
    let durations = measured.durations();
    assert_eq!(durations.len(), 2_401);
    assert_eq!(durations["/users/{id} GET 503 503 http 1.1"].count(), 1);
}

#[tokio::test]
async fn settings_apply_to_one_clone_of_the_layer() {
    let measured = Measured::new();
    let changed = measured.layer.clone().with_scheme("https").with_methods(&["PROPFIND"]);
    for layer in [measured.layer.clone(), changed.with_route(|_| Some("all"))] {
        let app = routes().layer(layer);
        for method in ["PROPFIND", "GET"] {
            call(&app, Request::builder().method(method).uri("/users/1")).await;
        }
    }
    let labels = [
        "/users/{id} _OTHER 503 503 http 1.1",
        "/users/{id} GET 503 503 http 1.1",
        "all PROPFIND 503 503 https 1.1",
        "all _OTHER 503 503 https 1.1",
    ];
    assert_eq!(measured.settled(4).await, once_each(labels.map(String::from)));
}

#[tokio::test]
async fn a_closure_names_the_nested_service_that_axum_gives_no_route() {
    let measured = Measured::new();
    let layer = measured
        .layer
        .clone()
        .with_route(|request| request.uri.path().starts_with("/files/").then_some("/files/*"));
    let app = Router::new()
        .nest("/api", routes())
        .nest_service("/files", routes())
        .nest_service("/other", routes());
    let app = app.layer(layer);
    for path in ["/api/users/1", "/files/users/1", "/other/users/1"] {
        call(&app, Request::get(path)).await;
    }
    let labels =
        ["/api/users/{id} ", "/files/* ", ""].map(|it| format!("{it}GET 503 503 http 1.1"));
    assert_eq!(measured.settled(3).await, once_each(labels));
}

#[tokio::test]
async fn both_kinds_of_registry_export_seconds_with_the_advised_bounds() {
    let advised = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1.0, 2.5, 5.0, 7.5, 10.0];
    for registry in [Registry::new(), Registry::builder().verbatim().build().unwrap()] {
        let app = routes().layer(HttpMetricsLayer::new(&registry).unwrap());
        call(&app, Request::get("/missing")).await;
        let text = scrape(&registry, Format::Text);
        let start = "http_server_request_duration_seconds_bucket{http_request_method=\"GET\",\
                     http_response_status_code=\"404\",url_scheme=\"http\",\
                     network_protocol_version=\"1.1\",le=\"";
        let bounds = text.lines().filter_map(|line| line.strip_prefix(start)?.split_once('"'));
        let bounds: Vec<f64> = bounds.map(|(bound, _)| bound.parse().unwrap()).collect();
        assert_eq!(bounds, [&advised[..], &[f64::INFINITY]].concat(), "{text}");
        let active =
            "http_server_active_requests{http_request_method=\"GET\",url_scheme=\"http\"} 0\n";
        assert!(text.contains(active), "{text}");
    }
}

#[tokio::test]
async fn a_trace_id_becomes_an_exemplar() {
    let id = "00f92f3577b34da6a3ce929d0e0e4736";
    for (header, exemplars) in [(id, 1), ("0", 0), ("nonsense", 0)] {
        let measured = Measured::new();
        let layer = measured.layer.with_trace_id(|request| {
            u128::from_str_radix(request.headers["trace"].to_str().ok()?, 16).ok()
        });
        call(&routes().layer(layer), Request::get("/users/1").header("trace", header)).await;
        let text = scrape(&measured.registry, Format::OpenMetrics);
        assert_eq!(text.matches("trace_id").count(), exemplars, "{text}");
        assert_eq!(text.matches(&format!("# {{trace_id=\"{id}\"}}")).count(), exemplars, "{text}");
    }
}

#[tokio::test]
async fn a_layer_takes_its_bounds_and_a_filter() {
    use shardmeter_interop::common::assert_refused;
    use std::time::Duration;
    let mut measured = Measured::new();
    let bounds = [300, 30_000].map(Duration::from_millis);
    assert_refused(measured.layer.clone().with_bounds(&[bounds[1], bounds[0]]), &["threshold"]);
    let layer = measured.layer.with_filter(|request| request.uri.path() != "/health");
    measured.layer = layer.with_bounds(&bounds).unwrap();
    let routes = Router::new().route("/health", get(async || "ok")).route("/", get(async || ()));
    let address = measured.serve(routes).await;
    for path in ["/health", "/"] {
        assert_eq!(send(address, "1.1", "GET", path).await.unwrap().status(), 200);
    }
    assert_eq!(measured.settled(1).await, [("/ GET 200 http 1.1".to_owned(), 1)]);
    let thresholds: Vec<_> =
        measured.durations()["/ GET 200 http 1.1"].thresholds().map(|it| it.0).collect();
    assert_eq!(thresholds, [300_000_000, 30_000_000_000]);
    assert_refused(measured.layer.with_bounds(&bounds), &["before the first request"]);
}
