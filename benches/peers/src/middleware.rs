//! The time that a metrics layer adds to a request, in an axum router of 40 routes that is called directly.

use crate::race::{median, time};
use axum::body::Body;
use axum::http::{HeaderMap, HeaderValue, Request, Uri, header};
use axum::{Router, routing::get};
use axum_prometheus::PrometheusMetricLayer;
use http_body::Body as _;
use http_body_util::BodyExt;
use shardmeter::export::prometheus::Endpoint;
use shardmeter::{
    Registry,
    middleware::{GrpcMetricsLayer, HttpMetricsLayer},
};
use std::hint::black_box;
use std::pin::pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;
use tower::Service;

const ROUTES: usize = 40;
const REQUESTS: usize = 4_096;
const ROUNDS: usize = 61;
const TARGET: f64 = 0.25;

fn routes() -> Router {
    let add = |router: Router, n| router.route(&format!("/items{n}/{{id}}"), get(async || "Ada"));
    (0..ROUTES).fold(Router::new(), add)
}

/// Calls the router, and reads the whole response. Nothing in it ever has to wait.
fn request(router: &mut Router, uri: &Uri) {
    let context = &mut Context::from_waker(Waker::noop());
    let mut request = Request::new(Body::empty());
    *request.uri_mut() = uri.clone();
    let Poll::Ready(Ok(response)) = pin!(router.call(request)).poll(context) else {
        unreachable!("the handler is ready")
    };
    assert!(response.status().is_success());
    let mut body = pin!(response.into_body());
    while let Poll::Ready(Some(frame)) = body.as_mut().poll_frame(context) {
        black_box(frame).expect("the body is in memory");
    }
}

fn nanos_for_each(threads: usize, router: &Router, uris: &[&Uri]) -> f64 {
    let elapsed: Duration =
        crate::common::time_writers(threads, 1, uris, || router.clone(), request);
    elapsed.as_nanos() as f64 / uris.len() as f64
}

pub fn run() {
    let mut rng = fastrand::Rng::with_seed(4);
    let path = |_| format!("/items{}/{}", rng.usize(..ROUTES), rng.u16(..)).leak() as &str;
    let uris: Vec<_> = (0..REQUESTS).map(path).map(Uri::from_static).collect();
    let uris: Vec<_> = uris.iter().collect();

    let registry = Registry::new();
    let endpoint = Endpoint::new(&registry);
    let ours = routes().layer(HttpMetricsLayer::new(&registry).unwrap());
    // `pair` spawns a task that would do the exporter's upkeep. The scrapes below do it instead.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let (layer, handle) = runtime.block_on(async { PrometheusMetricLayer::pair() });
    // As `axum::serve` does, this builds each route's service now instead of for each request.
    let routers = [routes(), ours, routes().layer(layer)].map(|router| router.with_state(()));

    let scrape = || assert!(!endpoint.scrape(None).1.is_empty() && !handle.render().is_empty());
    compare(["Ours", "axum-prometheus"], &routers, &uris, TARGET, scrape);
    grpc();
}

/// The same for the two layers of ours, in a router that answers as a gRPC server does.
fn grpc() {
    let answer = async || {
        let status =
            (header::HeaderName::from_static("grpc-status"), HeaderValue::from_static("0"));
        let trailers = std::future::ready(Some(Ok(HeaderMap::from_iter([status]))));
        (
            [(header::CONTENT_TYPE, "application/grpc")],
            Body::new(Body::from("Ada").with_trailers(trailers)),
        )
    };
    let paths: Vec<&str> =
        (0..ROUTES).map(|n| &*format!("/shop.v1.Items/Method{n}").leak()).collect();
    let routes =
        || paths.iter().fold(Router::new(), |router, path| router.route(path, get(answer)));
    let mut rng = fastrand::Rng::with_seed(4);
    let uris: Vec<_> =
        (0..REQUESTS).map(|_| Uri::from_static(paths[rng.usize(..ROUTES)])).collect();
    let uris: Vec<_> = uris.iter().collect();

    let registry = Registry::new();
    let endpoint = Endpoint::new(&registry);
    let http = routes().layer(HttpMetricsLayer::new(&registry).unwrap());
    let grpc = routes().layer(GrpcMetricsLayer::server(&registry).unwrap());
    let routers = [routes(), grpc, http].map(|router| router.with_state(()));
    let scrape = || assert!(!endpoint.scrape(None).1.is_empty());
    println!();
    compare(["The gRPC layer", "The HTTP layer"], &routers, &uris, 1.0, scrape);
}

/// The routers have no layer, the first one that is named, and the second.
fn compare(
    [first, second]: [&str; 2],
    routers: &[Router; 3],
    uris: &[&Uri],
    target: f64,
    scrape: impl Fn(),
) {
    println!("| Threads | No layer | {first} adds | {second} adds | Ratio | Target | |");
    println!("|--:|--:|--:|--:|--:|--:|---|");
    for threads in [1, 2] {
        let round = |_| {
            let [bare, ours, theirs] =
                routers.each_ref().map(|it| nanos_for_each(threads, it, uris));
            scrape();
            [bare, ours - bare, theirs - bare]
        };
        let rounds: Vec<_> = (0..ROUNDS).map(round).collect();
        let [bare, ours, theirs] = [0, 1, 2].map(|at| time(median(rounds.iter().map(|it| it[at]))));
        let ratio = median(rounds.iter().map(|[_, ours, theirs]| ours / theirs));
        let verdict = if ratio <= target { "met" } else { "MISSED" };
        println!("| {threads} | {bare} | {ours} | {theirs} | {ratio:.2} | {target} | {verdict} |");
    }
}
