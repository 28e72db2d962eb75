//! The locked instructions of each kind of call. The program runs itself under Valgrind, which counts them.

use shardmeter::export::metrics::MetricsRecorder;
use shardmeter::{Counter, Family, Histogram, Registry};
use std::error::Error;
use std::hint::black_box;
use std::process::Command;

const CALLS: usize = 100_000;
/// Among this many series, each gets too few samples to turn hot, and few fit a thread's cache.
const MANY: usize = 2_000;

const CASES: &[(&str, fn())] = &[
    ("`record` by a hot writer", || {
        let histogram = Histogram::new();
        measure(&|_| histogram.record(7));
    }),
    ("`record` on a cold series", || {
        let family = Family::new(["id"], Histogram::new);
        let series: Vec<_> = (0..MANY).map(|id| family.with(id).clone()).collect();
        measure(&|call| series[call % MANY].record(7));
    }),
    ("`inc` on a cold series", || {
        let family = Family::new(["id"], Counter::new);
        let series: Vec<_> = (0..MANY).map(|id| family.with(id).clone()).collect();
        measure(&|call| series[call % MANY].inc());
    }),
    ("`Family::get` of a few series", || look_up(4)),
    ("`Family::get` of 2,000 series", || look_up(MANY)),
    ("The facade's `counter!`, without `increment`", || {
        metrics::with_local_recorder(&MetricsRecorder::new(&Registry::new()), || {
            measure(&|_| drop(black_box(metrics::counter!("jobs", "kind" => "mail"))));
        });
    }),
];

fn look_up(series: usize) {
    let family = Family::new(["id"], Counter::new);
    let labels: Vec<_> = (0..series).map(|id| id.to_string()).collect();
    measure(&|call| drop(black_box(family.get([&labels[call % series]]))));
}

fn measure(call: &dyn Fn(usize)) {
    // These calls create the series, shards and chunks, and are not counted.
    (0..CALLS).for_each(call);
    counted_calls(call);
}

/// Valgrind finds this function by its name, and counts only inside it.
#[inline(never)]
fn counted_calls(call: &dyn Fn(usize)) {
    (0..CALLS).for_each(black_box(call));
}

/// The locked instructions of all the calls of one case.
fn count(case: usize) -> Result<f64, Box<dyn Error>> {
    let output = Command::new("valgrind")
        .args(["--tool=callgrind", "--collect-bus=yes", "--toggle-collect=*counted_calls*"])
        .arg("--callgrind-out-file=/dev/null")
        .arg(std::env::current_exe()?)
        .arg(case.to_string())
        .output()
        .map_err(|cause| format!("cannot run valgrind: {cause}"))?;
    let log = String::from_utf8(output.stderr)?;
    let totals = log.lines().find_map(|line| line.split_once("Collected :"));
    let (_, totals) = totals.filter(|_| output.status.success()).ok_or(&*log)?;
    let mut totals = totals.split_whitespace().map(str::parse::<f64>);
    let instructions = totals.next().ok_or(&*log)??;
    // Valgrind leaves out a last count of zero.
    let locked = totals.next().unwrap_or(Ok(0.0))?;
    if instructions == 0.0 {
        return Err("valgrind did not find `counted_calls`".into());
    }
    Ok(locked)
}

fn main() -> Result<(), Box<dyn Error>> {
    if let Some(case) = std::env::args().nth(1) {
        let (_, run) = CASES.get(case.parse::<usize>()?).ok_or("there is no such case")?;
        run();
        return Ok(());
    }
    println!("| In 100 calls | Locked instructions |\n|---|--:|");
    for (case, (name, _)) in CASES.iter().enumerate() {
        println!("| {name} | {:.2} |", 100.0 * count(case)? / CALLS as f64);
    }
    Ok(())
}
