//! `Family::with` against `Family::get`, which is given the same values as ready strings.

use crate::contenders::SECONDS;
use crate::race::{Contender, Outcome, race, time};
use shardmeter::*;
use std::hint::black_box;

const TARGET: f64 = 1.2;

#[derive(Clone, Copy)]
enum Method {
    Get,
    Post,
}

impl LabelValue for Method {
    fn as_label(&self) -> &str {
        match self {
            Self::Get => "GET",
            Self::Post => "POST",
        }
    }
}

pub fn run() {
    println!("| Labels, then `inc` | Threads | `with` | `get` | Ratio | Target | |");
    println!("|---|--:|--:|--:|--:|--:|---|");
    row("Two strings", ("GET", "/users"), ["GET", "/users"]);
    row("A string, a status and a `bool`", ("GET", 404u16, true), ["GET", "404", "true"]);
    row("An enum and a status", (Method::Get, 200u16), ["GET", "200"]);
    row("An enum and a port", (Method::Post, 8080u16), ["POST", "8080"]);
    row("A string and five digits", ("GET", 54_321u16), ["GET", "54321"]);
    row("A string and ten digits", ("GET", 4_000_000_123u64), ["GET", "4000000123"]);
}

fn row<const N: usize>(name: &str, typed: impl LabelValues<N> + Copy + Sync, texts: [&str; N]) {
    let family = Family::new(["label"; N], Counter::new);
    let (typed, texts) = (&typed, &texts);
    let with = Contender::writers(
        &SECONDS,
        || family.clone(),
        |family, _| family.with(*black_box(typed)).inc(),
    );
    let get = Contender::writers(
        &SECONDS,
        || family.clone(),
        |family, _| family.get(*black_box(texts)).inc(),
    );
    for threads in [1, 2] {
        let Outcome { nanos, baseline_nanos, ratio } = race(threads, &get, &with);
        let verdict = if ratio <= TARGET { "met" } else { "MISSED" };
        let (with, get) = (time(nanos), time(baseline_nanos));
        println!("| {name} | {threads} | {with} | {get} | {ratio:.2} | {TARGET} | {verdict} |");
    }
    assert_eq!(family.len(), 1, "both find the same series");
}
