//! Worker threads time requests over loopback sockets, while the main thread collects.

use shardmeter::{Histogram, Unit};
use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

const INTERVAL: Duration = Duration::from_millis(500);
const INTERVALS: u32 = 6;
const UNIT: Unit = Unit::Nanoseconds;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let latency = Histogram::new();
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
        let spawn = |connection| scope.spawn(|| request_until(&stop, connection, &latency));
        let workers: Vec<_> = connections.into_iter().map(spawn).collect();
        for _ in 0..INTERVALS {
            thread::sleep(INTERVAL);
            // The workers never pause for this.
            let snapshot = latency.collect();
            println!("{}", snapshot.display(UNIT));
            intervals.push(snapshot);
        }
        stop.store(true, Ordering::Relaxed);
        let counts = workers.into_iter().map(|worker| worker.join().expect("a worker panicked"));
        counts.sum::<io::Result<u64>>()
    })?;
    let mut all = latency.collect();
    intervals.iter().try_for_each(|interval| all.merge(interval))?;

    println!("\n{}", all.percentile_table(Some(UNIT)));
    println!("\n{}", all.bar_chart(Some(UNIT)));
    println!("\nrecorded {recorded}, collected {}", all.count());
    if recorded != all.count() {
        return Err("samples went missing".into());
    }
    println!("every sample was collected exactly once");
    Ok(())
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
fn request_until(stop: &AtomicBool, mut stream: TcpStream, latency: &Histogram) -> io::Result<u64> {
    stream.set_nodelay(true)?;
    let mut recorder = latency.recorder();
    let mut message = [7; 64];
    let mut requests = 0;
    while !stop.load(Ordering::Relaxed) {
        let _timer = recorder.timer();
        stream.write_all(&message)?;
        stream.read_exact(&mut message)?;
        requests += 1;
    }
    Ok(requests)
}
