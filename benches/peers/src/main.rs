//! Times shardmeter beside its peers, prints the tables of `docs/performance.md`, and draws the
//! README's chart.

mod chart;
#[path = "../../common/mod.rs"]
mod common;
mod conditions;
mod contenders;
mod latency;
mod race;
mod targets;

use std::process::ExitCode;

const SECTIONS: [(&str, fn()); 4] = [
    ("peers", peers),
    ("targets", targets::run),
    ("conditions", conditions::run),
    ("latency", latency::run),
];

fn main() -> ExitCode {
    let wanted: Vec<String> = std::env::args().skip(1).collect();
    let names = SECTIONS.map(|(name, _)| name);
    if let Some(unknown) = wanted.iter().find(|name| !names.contains(&name.as_str())) {
        eprintln!("unknown section {unknown:?}: name any of {names:?}, or none for all");
        return ExitCode::FAILURE;
    }
    #[cfg(feature = "membarrier")]
    shardmeter::enable_membarrier().expect("this run is to measure membarrier");
    for (name, run) in SECTIONS {
        if wanted.is_empty() || wanted.iter().any(|wanted| wanted == name) {
            println!("\n## {name}\n");
            run();
        }
    }
    ExitCode::SUCCESS
}

fn peers() {
    println!("| Recording, as a ratio to the floor | 1 thread | 2 threads | 8 threads | Keeps |");
    println!("|---|--:|--:|--:|---|");
    let (floor, mut rows, mut floors) = (contenders::floor(), Vec::new(), Vec::new());
    for (name, keeps, contender) in contenders::field() {
        let outcomes = chart::THREADS.map(|threads| race::race(threads, &floor, &contender));
        let ratios @ [one, two, eight] = outcomes.map(|outcome| outcome.ratio);
        println!("| {name} | {one:.2} | {two:.2} | {eight:.2} | {keeps} |");
        floors.push(outcomes[0].baseline_nanos);
        rows.push((name, keeps, ratios));
    }
    println!("\nThe floor on one thread: {}", race::time(race::median(floors)));
    // The chart shows the default build.
    if !cfg!(feature = "membarrier") {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/peers.svg");
        std::fs::write(path, chart::draw(&rows)).expect("the chart can be written");
        println!("Drew docs/peers.svg");
    }
}
