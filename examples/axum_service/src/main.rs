//! An instrumented service that sends itself requests, and prints what Prometheus would scrape.

use axum::extract::State;
use axum::http::request::Parts;
use axum::{Router, routing::get};
use shardmeter::middleware::HttpMetricsLayer;
use shardmeter::{Counter, Info, Registry};
use std::{error::Error, net::SocketAddr, sync::Arc, time::Duration};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::{runtime::Handle, time::sleep, time::timeout};

shardmeter::declare! {
    struct Metrics {
        /// Users that were looked up.
        lookups: Counter,
        /// What is running.
        build: Info = Info::new([("version", env!("CARGO_PKG_VERSION"))]),
    }
}

async fn user(State(metrics): State<Arc<Metrics>>) -> &'static str {
    metrics.lookups.inc();
    "Ada"
}

/// The id in a W3C `traceparent` header.
fn trace_id(request: &Parts) -> Option<u128> {
    let parent = request.headers.get("traceparent")?.to_str().ok()?;
    u128::from_str_radix(parent.split('-').nth(1)?, 16).ok()
}

async fn fetch(address: SocketAddr, path: &str, header: &str) -> std::io::Result<String> {
    let mut stream = TcpStream::connect(address).await?;
    stream.write_all(format!("GET {path} HTTP/1.0\r\n{header}\r\n\r\n").as_bytes()).await?;
    let mut answer = String::new();
    stream.read_to_string(&mut answer).await?;
    Ok(answer)
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let registry = Registry::new();
    let metrics = Metrics::register(&registry)?;
    shardmeter::tokio_runtime::register(&registry, &Handle::current())?;
    shardmeter::process::register(&registry)?;
    let exporter = shardmeter::export::prometheus::serve(&registry, "127.0.0.1:0")?;

    let app = Router::new()
        .route("/users/{id}", get(user))
        .route("/slow", get(async || sleep(Duration::from_secs(60)).await))
        .layer(HttpMetricsLayer::new(&registry)?.with_trace_id(trace_id))
        .with_state(Arc::new(metrics));
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    tokio::spawn(async { axum::serve(listener, app).await });

    // The client gives up on `/slow`, which the layer records as cancelled.
    for (id, path) in (1..=30).zip(["/slow", "/users/7", "/missing"].iter().cycle()) {
        let trace = format!("traceparent: 00-{id:032x}-{id:016x}-01");
        timeout(Duration::from_millis(50), fetch(address, path, &trace)).await.ok().transpose()?;
    }
    let accept = "accept: application/openmetrics-text; version=1.0.0";
    print!("{}", fetch(exporter.local_addr(), "/metrics", accept).await?);
    Ok(())
}
