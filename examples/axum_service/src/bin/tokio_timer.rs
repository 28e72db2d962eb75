//! Timers that are held across `.await`, and a reporter that prints a table twice a second.

use shardmeter::{Counter, Family, Gauge, Histogram, Registry, Reporter, Temporality, Unit};
use std::time::Duration;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let registry = Registry::new();
    let family = Family::new(["route"], Histogram::new);
    let latency =
        registry.register_with_unit("latency", "Time to answer.", Unit::Nanoseconds, family)?;
    let requests = registry.register("requests", "Requests answered.", Counter::new())?;
    let in_flight = registry.register("in_flight", "Requests under way.", Gauge::new())?;
    let collector = registry.collector(Temporality::Delta);
    let reporter =
        Reporter::start(collector, Duration::from_millis(500), |report| println!("{report}\n"))?;

    let mut clients = tokio::task::JoinSet::new();
    for (route, millis) in [("/users", 3), ("/search", 20)].repeat(10) {
        let latency = latency.clone();
        let requests = requests.clone();
        let in_flight = in_flight.clone();
        clients.spawn(async move {
            for _ in 0..60 {
                // The task may resume on another thread. The timer records wherever it ends.
                let _timer = latency.get([route]).timer();
                in_flight.add(1.0);
                tokio::time::sleep(Duration::from_millis(millis)).await;
                in_flight.sub(1.0);
                requests.inc();
            }
        });
    }
    clients.join_all().await;
    Ok(reporter.shutdown()?)
}
