//! An instrumented service that sends itself requests, and prints what Prometheus would scrape.

use axum::extract::{MatchedPath, Request, State};
use axum::middleware::{Next, from_fn_with_state};
use axum::{Router, response::Response, routing::get};
use shardmeter::{EnumFamily, FamilyFn, Gauge, Histogram, Info, Registry, Unit, UpDownCounter};
use std::{error::Error, net::SocketAddr, sync::Arc, time::Duration};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::{runtime::Handle, time::sleep, time::timeout};

shardmeter::label_enum! {
    enum Route { User = "/users/{id}", Slow = "/slow", Other = "other" }
    enum Status { Ok = "200", NotFound = "404", Failed = "5xx", Other = "other", Cancelled = "cancelled" }
}

shardmeter::declare! {
    struct Metrics(runtimes: Vec<(&'static str, Handle)>) {
        /// Time to answer a request.
        #[unit(Unit::Nanoseconds)]
        http_latency: EnumFamily<Histogram, (Route, Status)> = EnumFamily::try_new(["route", "status"], || {
            Histogram::new().with_thresholds(&[10_000_000, 100_000_000])
        })?,
        /// Requests being answered.
        #[label("listener", "public")]
        http_in_flight: UpDownCounter,
        /// Tasks that are alive.
        tasks: FamilyFn<Gauge, 1> = FamilyFn::new(["runtime"], move |readings| {
            for (name, runtime) in &runtimes {
                readings.add(name, runtime.metrics().num_alive_tasks() as f64);
            }
        }),
        /// What is running.
        build: Info = Info::new([("version", env!("CARGO_PKG_VERSION"))]),
    }
}

async fn measure(State(metrics): State<Arc<Metrics>>, request: Request, next: Next) -> Response {
    let route = match request.extensions().get().map(MatchedPath::as_str) {
        Some("/users/{id}") => Route::User,
        Some("/slow") => Route::Slow,
        _ => Route::Other,
    };
    let parent = request.headers().get("traceparent").cloned();
    let _in_flight = metrics.http_in_flight.track();
    // If the client hangs up, this future is dropped and the timer records under these labels.
    let mut timer = metrics.http_latency.with((route, Status::Cancelled)).timer();
    let response = next.run(request).await;
    let status = match response.status().as_u16() {
        200 => Status::Ok,
        404 => Status::NotFound,
        500.. => Status::Failed,
        _ => Status::Other,
    };
    timer.retarget(metrics.http_latency.with((route, status)));
    if let Some(id) = parent.as_ref().and_then(|it| it.to_str().ok()?.split('-').nth(1)) {
        timer.stop_with_exemplar(&[("trace_id", id)]);
    }
    response
}

async fn fetch(address: SocketAddr, path: &str, header: &str) -> std::io::Result<String> {
    let (mut stream, mut answer) = (TcpStream::connect(address).await?, String::new());
    stream.write_all(format!("GET {path} HTTP/1.0\r\n{header}\r\n\r\n").as_bytes()).await?;
    stream.read_to_string(&mut answer).await.map(|_| answer)
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let registry = Registry::new();
    let metrics = Metrics::register(&registry, vec![("main", Handle::current())])?;
    shardmeter::process::register(&registry)?;
    let exporter = shardmeter::export::prometheus::serve(&registry, "127.0.0.1:0")?;

    let app = Router::new()
        .route("/users/{id}", get(async || "Ada"))
        .route("/slow", get(async || sleep(Duration::from_secs(60)).await))
        .layer(from_fn_with_state(Arc::new(metrics), measure));
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    tokio::spawn(async { axum::serve(listener, app).await });

    for (id, path) in (1..=30).zip(["/slow", "/users/7", "/missing"].iter().cycle()) {
        let trace = format!("traceparent: 00-{id:032x}-{id:016x}-01");
        timeout(Duration::from_millis(50), fetch(address, path, &trace)).await.ok().transpose()?;
    }
    let accept = "accept: application/openmetrics-text; version=1.0.0";
    print!("{}", fetch(exporter.local_addr(), "/metrics", accept).await?);
    Ok(())
}
