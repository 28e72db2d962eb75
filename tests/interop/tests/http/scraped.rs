//! The guide's queries and alerts, against a real Prometheus.

use crate::server::{Measured, VERSIONS, send};
use axum::Router;
use axum::http::StatusCode;
use axum::routing::get;
use http_body_util::BodyExt;
use shardmeter::export::prometheus::{Endpoint, serve};
use shardmeter_interop::prometheus_server::Prometheus;
use shardmeter_interop::tools::{alerts_fire, promtool};
use std::time::Duration;
use tokio::runtime::{Handle, Runtime};

const GUIDE: &str = include_str!("../../../../docs/guide.md");

/// Serves one request of each kind over each version of the protocol.
fn exercised(runtime: &Runtime) -> Measured {
    let measured = Measured::new();
    let routes = Router::new()
        .route("/fine", get(async || "Ada"))
        .route("/slow", get(async || tokio::time::sleep(Duration::from_millis(300)).await))
        .route("/failing", get(async || StatusCode::SERVICE_UNAVAILABLE))
        .route("/left", get(std::future::pending::<()>));
    runtime.block_on(async {
        shardmeter::tokio_runtime::register(&measured.registry, &Handle::current()).unwrap();
        let address = measured.serve(routes).await;
        for version in VERSIONS {
            tokio::select! {
                _ = send(address, version, "GET", "/left") => unreachable!(),
                () = crate::server::until(|| measured.active() == 1) => {}
            }
            for path in ["/fine", "/slow", "/failing"] {
                send(address, version, "GET", path).await.unwrap().collect().await.unwrap();
            }
            measured.settled(0).await;
        }
        measured.settled(8).await;
    });
    measured
}

#[test]
#[ignore = "needs prometheus and promtool"]
fn prometheus_answers_the_guides_queries() {
    let runtime = Runtime::new().unwrap();
    let measured = exercised(&runtime);
    shardmeter::process::register(&measured.registry).unwrap();
    promtool(&Endpoint::new(&measured.registry).scrape(None).1).unwrap();
    let exporter = serve(&measured.registry, "127.0.0.1:0").unwrap();
    let job = format!(
        "  - {{job_name: shop, static_configs: [{{targets: ['{}']}}]}}\n",
        exporter.local_addr()
    );
    let prometheus = Prometheus::start(&job, &[]);

    let count = |labels| format!("sum(http_server_request_duration_seconds_count{{{labels}}})");
    prometheus.wait_for(&count(""), 8.0);
    prometheus.wait_for(&count("error_type='503', network_protocol_version='2'"), 1.0);
    prometheus.wait_for(&count("error_type='cancelled', http_response_status_code=''"), 2.0);
    prometheus.wait_for(
        "sum(http_server_request_duration_seconds_bucket{http_route='/slow', le='0.25'})",
        0.0,
    );
    prometheus.wait_for("sum(http_server_active_requests)", 0.0);
    prometheus.wait_for("tokio_workers", runtime.metrics().num_workers() as f64);

    let table = GUIDE.split_once("| To see | Query |").unwrap().1.split("\n\n").next().unwrap();
    let queries: Vec<_> = table.split('`').skip(1).step_by(2).collect();
    assert!(queries.len() >= 4);
    for query in queries {
        prometheus.wait_for(&format!("count({query}) > bool 0"), 1.0);
    }
}

/// Each series of a real scrape grows by its own value every minute.
#[test]
#[ignore = "needs promtool"]
fn the_guides_alerts_fire_for_the_failing_and_the_slow_route_only() {
    let runtime = Runtime::new().unwrap();
    let scrape = Endpoint::new(&exercised(&runtime).registry).scrape(None).1;
    let mut series = String::new();
    for line in String::from_utf8(scrape).unwrap().lines() {
        let (name, value) = line.rsplit_once(' ').unwrap();
        // On a busy machine any request may be slow, so the others are counted as fast.
        let is_fast = name.contains("_bucket") && !name.contains("/slow");
        series += &format!("{name} {}\n", if is_fast { "1" } else { value });
    }
    let check = |failing, slow| {
        let expected = [("HighErrorRate", failing), ("HighLatency", slow)];
        alerts_fire(
            GUIDE,
            &series,
            &expected.map(|(name, route)| (name, format!("http_route: {route}"))),
        )
    };
    check("/failing", "/slow").unwrap();
    check("/slow", "/failing").unwrap_err();
}
