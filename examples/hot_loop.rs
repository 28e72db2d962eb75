//! Worker threads time requests over loopback sockets, while the main thread collects.

use shardmeter::{Counter, Histogram, Registry, Report, Temporality, Unit};
use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

const INTERVAL: Duration = Duration::from_millis(500);
const INTERVALS: u32 = 6;
const UNIT: Unit = Unit::Nanoseconds;

shardmeter::declare! {
    struct Metrics {
        /// Time of one round trip.
        #[unit(UNIT)]
        latency: Histogram,
        /// Bytes sent.
        #[unit(Unit::Bytes)]
        sent: Counter,
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let registry = Registry::new();
    let metrics = Metrics::register(&registry)?;
    let mut collector = registry.collector(Temporality::Delta);
    let stop = AtomicBool::new(false);
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let workers = num_cpus::get().clamp(2, 8);
    let mut connections = Vec::new();
    for _ in 0..workers {
        connections.push(TcpStream::connect(listener.local_addr()?)?);
        let (served, _) = listener.accept()?;
        thread::spawn(move || echo(served));
    }
    println!("{workers} workers time 64-byte round trips over loopback\n");

    let mut intervals = Vec::new();
    let recorded = thread::scope(|scope| {
        let spawn = |connection| scope.spawn(|| request_until(&stop, connection, &metrics));
        let workers: Vec<_> = connections.into_iter().map(spawn).collect();
        for _ in 0..INTERVALS {
            thread::sleep(INTERVAL);
            // The workers never pause for this.
            let report = collector.collect();
            println!("{}", stats_line(&report));
            intervals.push(report);
        }
        stop.store(true, Ordering::Relaxed);
        let counts = workers.into_iter().map(|worker| worker.join().expect("a worker panicked"));
        counts.sum::<io::Result<u64>>()
    })?;
    let mut run = collector.collect();
    for interval in &intervals {
        run.merge(interval)?;
    }
    let all = run.total::<Histogram>("latency", &[]).unwrap_or_default();

    println!("\n{}", run.table());
    println!("\n{}", all.percentile_table(Some(UNIT)));
    println!("\n{}", all.bar_chart(Some(UNIT)));
    println!("\nrecorded {recorded}, collected {}", all.count());
    if recorded != all.count() {
        return Err("samples went missing".into());
    }
    println!("every sample was collected exactly once");
    Ok(())
}

fn stats_line(report: &Report) -> String {
    let [requests, bytes] = ["latency", "sent"].map(|name| report.rate(name, &[]).unwrap_or(0.0));
    let latency = report.total::<Histogram>("latency", &[]).unwrap_or_default();
    format!("{requests:.0} requests/s  {:.2} MB/s  {}", bytes / 1e6, latency.display(UNIT))
}

fn echo(mut stream: TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut message = [0; 64];
    loop {
        stream.read_exact(&mut message)?;
        stream.write_all(&message)?;
    }
}

/// Returns the number of requests made.
fn request_until(stop: &AtomicBool, mut stream: TcpStream, metrics: &Metrics) -> io::Result<u64> {
    stream.set_nodelay(true)?;
    let mut recorder = metrics.latency.recorder();
    let mut message = [7; 64];
    let mut requests = 0;
    while !stop.load(Ordering::Relaxed) {
        let _timer = recorder.timer();
        stream.write_all(&message)?;
        stream.read_exact(&mut message)?;
        metrics.sent.add(message.len() as u64);
        requests += 1;
    }
    Ok(requests)
}
