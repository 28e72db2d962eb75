//! Times shardmeter beside its peers, prints the tables of `docs/performance.md`, and draws the
//! README's chart.
//!
//! Arguments name the sections to run. `--only=<text>` keeps the rows whose name has that text, and
//! `--chart=<file>` says where the chart goes instead of `target/peers.svg`.

mod bridges;
mod chart;
#[path = "../../common/mod.rs"]
mod common;
mod conditions;
mod contenders;
mod facade;
mod labels;
mod latency;
mod middleware;
mod otel_api;
mod race;
mod request;
mod server;
mod service;
mod targets;

use contenders::Work;
use race::Outcome;
use server::{Amid, SCATTER};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::LazyLock;

const SECTIONS: &[(&str, fn())] = &[
    ("request", request::field),
    ("request-targets", request::run),
    ("peers", || print_field(&TIGHT)),
    ("amid", || print_field(&AMID)),
    ("scatter", server::scatter),
    ("wide", service::wide),
    ("sites", service::sites),
    ("service", service::scrapes::run),
    ("waits", service::waits::run),
    ("chart", draw),
    ("targets", targets::run),
    ("conditions", conditions::run),
    ("facade", facade::run),
    ("opentelemetry", otel_api::run),
    ("middleware", middleware::run),
    ("bridges", bridges::run),
    ("labels", labels::run),
    ("latency", latency::run),
];

fn option(name: &str) -> Option<String> {
    std::env::args().find_map(|argument| argument.strip_prefix(name).map(String::from))
}

fn is_wanted(row: &str) -> bool {
    option("--only=").is_none_or(|text| row.contains(&text))
}

fn main() -> ExitCode {
    let is_option =
        |argument: &str| argument.starts_with("--only=") || argument.starts_with("--chart=");
    let wanted: Vec<String> = std::env::args().skip(1).filter(|name| !is_option(name)).collect();
    let names: Vec<_> = SECTIONS.iter().map(|(name, _)| *name).collect();
    if let Some(unknown) = wanted.iter().find(|name| !names.contains(&name.as_str())) {
        eprintln!("unknown section {unknown:?}: name any of {names:?}, or none for all");
        return ExitCode::FAILURE;
    }
    for (name, run) in SECTIONS {
        if wanted.is_empty() || wanted.iter().any(|wanted| wanted == name) {
            println!("\n## {name}\n");
            run();
        }
    }
    ExitCode::SUCCESS
}

/// Each library's name, what it keeps, and its outcomes against the floor by number of threads.
type Field = Vec<(&'static str, &'static str, Vec<(usize, Outcome)>)>;

static TIGHT: LazyLock<Field> = LazyLock::new(|| field::<()>(&[1, 2, 8]));
static AMID: LazyLock<Field> = LazyLock::new(|| field::<Amid>(&[1, 2]));

fn field<W: Work>(threads: &[usize]) -> Field {
    let floor = contenders::floor::<W>();
    let run = |(name, keeps, contender)| {
        (name, keeps, threads.iter().map(|&n| (n, race::race(n, &floor, &contender))).collect())
    };
    contenders::field::<W>().into_iter().filter(|(name, ..)| is_wanted(name)).map(run).collect()
}

fn print_field(field: &Field) {
    let Some((.., first)) = field.first() else { return };
    let heads: String = first.iter().map(|(threads, _)| format!(" Threads: {threads} |")).collect();
    println!("| As a ratio to the floor | Keeps |{heads}\n|---|---|{}", "--:|".repeat(first.len()));
    for (name, keeps, outcomes) in field {
        let cells: String = outcomes.iter().map(|(_, it)| format!(" {:.2} |", it.ratio)).collect();
        println!("| {name} | {keeps} |{cells}");
    }
    let floors = field.iter().map(|(.., outcomes)| outcomes[0].1.baseline_nanos);
    println!("\nThe floor on one thread: {}", race::time(race::median(floors)));
}

fn draw() {
    let ratios = |outcomes: &[(usize, Outcome)]| [outcomes[0].1.ratio, outcomes[1].1.ratio];
    let row = |(name, keeps, tight): &(&'static str, &'static str, Vec<_>)| {
        let amid = AMID.iter().find(|row| row.0 == *name).map(|row| ratios(&row.2));
        let scatter =
            SCATTER.iter().find(|row| row.0 == *name).map(|row| row.1[1].map(|it| it.ratio));
        (*name, *keeps, vec![Some(ratios(tight)), amid, scatter])
    };
    let labelled = |(name, outcomes): &(&'static str, [[Outcome; 2]; 2])| {
        let labels =
            if name.contains("Enum") || name.contains("measured") { "enums" } else { "strings" };
        (*name, labels, outcomes.iter().map(|both| Some(both.map(|it| it.ratio))).collect())
    };
    let rows = [
        request::FIELD.iter().map(labelled).collect(),
        service::chart_rows(),
        TIGHT.iter().map(row).collect(),
    ];
    let target = || concat!(env!("CARGO_MANIFEST_DIR"), "/../../target/peers.svg").into();
    let path = PathBuf::from(option("--chart=").unwrap_or_else(target));
    let written = path
        .parent()
        .map_or(Ok(()), std::fs::create_dir_all)
        .and_then(|()| std::fs::write(&path, chart::draw(&rows)));
    written.expect("the chart can be written");
    println!("Drew {}", path.display());
}
