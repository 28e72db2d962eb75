//! A small multi-threaded server that makes its own load, for Prometheus to scrape.

use shardmeter::export::prometheus;
use shardmeter::{Counter, Family, Gauge, Histogram, Registry, Summary, Temporality, Unit, Window};
use std::error::Error;
use std::io::{self, BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::ExitCode;
use std::thread;
use std::time::{Duration, Instant};

const USAGE: &str = "usage: server [--metrics ADDRESS] [--seconds N]
  --metrics  where to serve /metrics (default 127.0.0.1:9464)
  --seconds  how long to run (default 30)";

#[derive(Clone)]
struct Metrics {
    requests: Counter,
    connections: Gauge,
    latency: Family<Histogram, 1>,
    response_size: Summary,
}

impl Metrics {
    fn register(registry: &Registry) -> Result<Self, shardmeter::Error> {
        let latency = Family::new(["operation"], Histogram::new);
        let window = Window::new(Duration::from_secs(10), 5)?;
        let sizes = Summary::with_window(&[(0.5, 0.05), (0.9, 0.01), (0.99, 0.001)], window)?;
        Ok(Self {
            requests: registry.register("requests", "Requests answered.", Counter::new())?,
            connections: registry.register("connections", "Connections open.", Gauge::new())?,
            latency: registry.register_with_unit(
                "request_duration",
                "Time to answer.",
                Unit::Nanoseconds,
                latency,
            )?,
            response_size: registry.register_with_unit(
                "response_size",
                "Size of an answer.",
                Unit::Bytes,
                sizes,
            )?,
        })
    }
}

fn main() -> ExitCode {
    run().map_or_else(
        |error| {
            eprintln!("{error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn run() -> Result<(), Box<dyn Error>> {
    let mut address = "127.0.0.1:9464".to_owned();
    let mut seconds = 30;
    let mut arguments = std::env::args().skip(1);
    while let Some(flag) = arguments.next() {
        match (flag.as_str(), arguments.next()) {
            ("--metrics", Some(value)) => address = value,
            ("--seconds", Some(value)) => {
                seconds =
                    value.parse::<u32>().map_err(|why| format!("--seconds {value}: {why}"))?;
            }
            ("--help" | "-h", _) => {
                println!("{USAGE}");
                return Ok(());
            }
            _ => {
                return Err(format!("unknown flag, or one without a value: {flag}\n{USAGE}").into());
            }
        }
    }

    let registry = Registry::builder().prefix("demo").build()?;
    let metrics = Metrics::register(&registry)?;
    let exporter = prometheus::serve(&registry, &address)?;
    println!("serving http://{}/metrics for {seconds} s", exporter.local_addr());

    let listener = TcpListener::bind("127.0.0.1:0")?;
    let service = listener.local_addr()?;
    let end = Instant::now() + Duration::from_secs(seconds.into());
    let mut threads = Vec::new();
    for client in 0..4 {
        threads.push(thread::spawn(move || make_load(service, client, end)));
        let (connection, _) = listener.accept()?;
        let metrics = metrics.clone();
        threads.push(thread::spawn(move || answer(connection, &metrics)));
    }
    for thread in threads {
        thread.join().expect("a thread panicked")?;
    }
    println!("{}", registry.collector(Temporality::Cumulative).collect());
    exporter.shutdown();
    Ok(())
}

/// Answers lines such as `primes 100`.
fn answer(mut connection: TcpStream, metrics: &Metrics) -> io::Result<()> {
    metrics.connections.add(1.0);
    for line in BufReader::new(connection.try_clone()?).lines() {
        let line = line?;
        let start = Instant::now();
        let (operation, limit) = line.split_once(' ').unwrap_or((&line, ""));
        let numbers = 2..limit.parse::<u32>().unwrap_or(0);
        let response = match operation {
            "primes" => {
                let is_prime = |&n: &u32| (2..=n.isqrt()).all(|divisor| n % divisor != 0);
                format!("{:?}\n", numbers.filter(is_prime).collect::<Vec<_>>())
            }
            _ => format!("{}\n", numbers.map(u64::from).sum::<u64>()),
        };
        connection.write_all(response.as_bytes())?;
        metrics.latency.get([operation]).record_duration(start.elapsed());
        metrics.response_size.record(response.len() as f64);
        metrics.requests.inc();
    }
    metrics.connections.sub(1.0);
    Ok(())
}

fn make_load(service: SocketAddr, seed: u64, end: Instant) -> io::Result<()> {
    let mut connection = BufReader::new(TcpStream::connect(service)?);
    let mut rng = fastrand::Rng::with_seed(seed);
    while Instant::now() < end {
        let operation = if rng.bool() { "primes" } else { "sum" };
        let request = format!("{operation} {}\n", rng.u32(..20_000) >> rng.u32(..8));
        connection.get_mut().write_all(request.as_bytes())?;
        connection.skip_until(b'\n')?;
        thread::sleep(Duration::from_micros(500));
    }
    Ok(())
}
