//! The time that a metrics layer adds to a request, in an axum router of 40 routes that is called directly.

use crate::race::{median, time};
use axum::body::Body;
use axum::http::{Request, Uri};
use axum::{Router, routing::get};
use axum_prometheus::PrometheusMetricLayer;
use http_body::Body as _;
use shardmeter::export::prometheus::Endpoint;
use shardmeter::{Registry, middleware::HttpMetricsLayer};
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

    println!("| Threads | No layer | Ours adds | axum-prometheus adds | Ratio | Target | |");
    println!("|--:|--:|--:|--:|--:|--:|---|");
    for threads in [1, 2] {
        let round = |_| {
            let [bare, ours, theirs] =
                routers.each_ref().map(|it| nanos_for_each(threads, it, &uris));
            assert!(!endpoint.scrape(None).1.is_empty() && !handle.render().is_empty());
            [bare, ours - bare, theirs - bare]
        };
        let rounds: Vec<_> = (0..ROUNDS).map(round).collect();
        let [bare, ours, theirs] = [0, 1, 2].map(|at| time(median(rounds.iter().map(|it| it[at]))));
        let ratio = median(rounds.iter().map(|[_, ours, theirs]| ours / theirs));
        let verdict = if ratio <= TARGET { "met" } else { "MISSED" };
        println!("| {threads} | {bare} | {ours} | {theirs} | {ratio:.2} | {TARGET} | {verdict} |");
    }
}
