//! A process for Prometheus to scrape. It prints its two addresses. For each of two lines of input, it then
//! records half of [`load`] from two threads, over about a second. It ends when its input closes.

use axum::{Router, http::header::CONTENT_TYPE, routing::get};
use shardmeter::export::prometheus::{Encoder, Endpoint, Format};
use shardmeter::{Histogram, Unit};
use shardmeter_interop::{load, zoo};
use std::time::Duration;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let process: u64 = std::env::args().nth(1).ok_or("which process?")?.parse()?;
    let registry = zoo();
    let latency = registry.register_with_unit(
        "latency",
        "Time to answer.",
        Unit::Nanoseconds,
        Histogram::new(),
    )?;
    let bounds = shardmeter::ExplicitHistogram::exponential_bounds(1e-3, 1.1, 40)?;
    let endpoint =
        Endpoint::new(&registry).with_encoder(Encoder::new().with_bounds("latency", &bounds)?);
    // The zoo earns warnings on purpose.
    let endpoint = endpoint.on_error(drop);
    let server = endpoint.clone().serve("127.0.0.1:0")?;

    // Prometheus would ask for protobuf, so these routes each insist on one text format.
    let only = |format: Format| {
        let endpoint = endpoint.clone();
        get(async move || {
            (
                [(CONTENT_TYPE, format.content_type())],
                endpoint.scrape(Some(format.content_type())).1,
            )
        })
    };
    let routes = Router::new()
        .route("/text", only(Format::Text))
        .route("/openmetrics", only(Format::OpenMetrics));
    let runtime = tokio::runtime::Runtime::new()?;
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0"))?;
    println!("{} {}", server.local_addr(), listener.local_addr()?);
    runtime.spawn(async { axum::serve(listener, routes).await });

    let mut input = std::io::stdin().lines();
    for half in 0..2 {
        input.next();
        std::thread::scope(|scope| {
            for thread in 0..2 {
                let latency = &latency;
                scope.spawn(move || {
                    let all = load(process, thread);
                    let halves: [_; 2] = all.split_at(all.len() / 2).into();
                    for burst in halves[half].chunks(200) {
                        burst.iter().for_each(|&nanos| latency.record(nanos));
                        std::thread::sleep(Duration::from_millis(2));
                    }
                });
            }
        });
    }
    input.next();
    Ok(())
}
