//! A service that refuses background work while its recent p99 is too high, and saves its run.
//!
//! ```sh
//! cargo run --features serde --example load_shedding -- run.jsonl
//! cargo run --features serde --example load_shedding -- --no-shedding before.jsonl
//! cargo run --features serde --example replay -- before.jsonl run.jsonl
//! ```

use shardmeter::{
    Counter, EnumFamily, Gauge, Histogram, History, Registry, Report, Reporter, Temporality, Unit,
};
use std::error::Error;
use std::fs::File;
use std::io::Write;
use std::sync::mpsc::{self, Sender};
use std::thread;
use std::time::{Duration, Instant};

const INTERVAL: Duration = Duration::from_millis(200);
const RUN: Duration = Duration::from_secs(8);
/// How far back the p99 looks.
const RECENT: Duration = Duration::from_secs(1);
/// Above this p99, in nanoseconds, background work is refused.
const LIMIT: f64 = 20e6;

shardmeter::label_enum! {
    #[derive(PartialEq)]
    enum Priority { User = "user", Background = "background" }
}

shardmeter::declare! {
    struct Metrics {
        /// Time to answer a request that was accepted.
        #[unit(Unit::Nanoseconds)]
        latency: EnumFamily<Histogram, Priority> = EnumFamily::new(["priority"], Histogram::new),
        /// Requests that were refused.
        shed: Counter,
    }
}

struct Service {
    metrics: Metrics,
    recent_p99: Gauge,
    limit: f64,
    /// A query is a channel on which the database answers.
    database: Sender<Sender<()>>,
}

impl Service {
    fn handle(&self, priority: Priority) {
        // This is one load. Until there are samples the gauge is NaN, and the comparison is false.
        if priority == Priority::Background && self.recent_p99.get() > self.limit {
            self.metrics.shed.inc();
            return;
        }
        let _timer = self.metrics.latency.with(priority).timer();
        let (reply, answer) = mpsc::channel();
        self.database.send(reply).expect("the database runs until the service is dropped");
        answer.recv().expect("the database answers every query");
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let (flags, paths): (Vec<_>, Vec<_>) =
        std::env::args().skip(1).partition(|it| it.starts_with('-'));
    let (limit, path) = match (&flags[..], &paths[..]) {
        ([], [path]) => (LIMIT, path),
        ([flag], [path]) if flag == "--no-shedding" => (f64::INFINITY, path),
        _ => return Err("usage: load_shedding [--no-shedding] FILE".into()),
    };
    let mut file = File::create(path).map_err(|cause| format!("cannot create {path}: {cause}"))?;

    let registry = Registry::new();
    let metrics = Metrics::register(&registry)?;
    let history = History::new(Duration::from_secs(60));
    let recent_p99 = history.gauge(RECENT, |recent| {
        Some(recent.total::<Histogram>("latency", &[])?.quantile(0.99)? as f64)
    });

    // One reporter feeds both the history and the file.
    let recorded = history.clone();
    let reporter = Reporter::builder(registry.collector(Temporality::Delta), INTERVAL).start(
        move |report: &Report| {
            recorded.push(report)?;
            Ok(file.write_all((serde_json::to_string(report)? + "\n").as_bytes())?)
        },
    )?;

    let start = Instant::now();
    let service = Service { metrics, recent_p99, limit, database: database(start) };
    thread::scope(|scope| {
        for client in 0..12 {
            let priority = if client < 3 { Priority::User } else { Priority::Background };
            let service = &service;
            scope.spawn(move || {
                while start.elapsed() < RUN {
                    service.handle(priority);
                    thread::sleep(Duration::from_millis(2));
                }
            });
        }
        for second in 1..=RUN.as_secs() {
            thread::sleep(Duration::from_secs(second).saturating_sub(start.elapsed()));
            let recent = history.last(RECENT);
            let [served, shed] =
                ["latency", "shed"].map(|name| recent.rate(name, &[]).unwrap_or(0.0));
            let p99 = service.recent_p99.get() / 1e6;
            println!("{second} s: served {served:5.0}/s  shed {shed:5.0}/s  p99 {p99:5.1} ms");
        }
    });
    reporter.shutdown()?;
    println!("\n{}\n\nsaved to {path}", history.last(Duration::MAX).table());
    Ok(())
}

/// Starts a database that answers one query at a time, and is slow in the middle of the run.
fn database(start: Instant) -> Sender<Sender<()>> {
    let (queries, queue) = mpsc::channel::<Sender<()>>();
    thread::spawn(move || {
        for reply in queue {
            let is_slow = (2..6).contains(&start.elapsed().as_secs());
            thread::sleep(Duration::from_micros(if is_slow { 8_000 } else { 200 }));
            let _ = reply.send(());
        }
    });
    queries
}
