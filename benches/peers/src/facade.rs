//! The macros of the `metrics` facade, against a family's own look-up of the same two labels.

use crate::contenders::SECONDS;
use crate::race::{Contender, Outcome, race, time};
use shardmeter::export::metrics::MetricsRecorder;
use shardmeter::*;
use std::hint::black_box;
use std::time::Duration;

const TARGET: f64 = 2.5;

pub fn run() {
    println!("| Macro, two static labels | Threads | Facade | `Family::get` | Ratio | Target | |");
    println!("|---|--:|--:|--:|--:|--:|---|");
    let plain = MetricsRecorder::new(&Registry::new());
    let verbatim = Registry::builder().verbatim().build().unwrap();
    let summaries = MetricsRecorder::new(&verbatim);
    let expiring = MetricsRecorder::new(&Registry::new())
        .with_idle_expiry(Duration::from_secs(600), &[MetricType::Counter]);

    let count = |_| metrics::counter!("jobs", "method" => "GET", "route" => "/users").increment(1);
    let count_0_24 =
        |_| metrics_0_24::counter!("jobs", "method" => "GET", "route" => "/users").increment(1);
    let record =
        |value| metrics::histogram!("wait", "method" => "GET", "route" => "/users").record(value);
    let counters = || family(Counter::new, |counter, _| counter.inc());
    let summary = same_summary(&verbatim, &summaries);
    let rows = [
        ("`counter!`", macros(&plain, count), counters()),
        ("`counter!` of 0.24", macros(&plain, count_0_24), counters()),
        ("`counter!` with idle expiry", macros(&expiring, count), counters()),
        (
            "`histogram!`",
            macros(&plain, record),
            family(ExponentialHistogram::new, |histogram, value| histogram.record(value)),
        ),
        (
            "`histogram!` as a summary",
            macros(&summaries, record),
            family(move || summary.clone(), |summary, value| summary.record(value)),
        ),
    ];
    for (name, facade, family) in &rows {
        for threads in [1, 2] {
            let Outcome { nanos, baseline_nanos, ratio } = race(threads, family, facade);
            let verdict = if ratio <= TARGET { "met" } else { "MISSED" };
            let (facade, family) = (time(nanos), time(baseline_nanos));
            println!(
                "| {name} | {threads} | {facade} | {family} | {ratio:.2} | {TARGET} | {verdict} |"
            );
        }
    }
}

/// A summary such as the recorder makes.
fn same_summary(registry: &Registry, recorder: &MetricsRecorder) -> Summary {
    metrics::with_local_recorder(recorder, || metrics::histogram!("sample").record(1.0));
    let report = registry.collector(Temporality::Cumulative).collect();
    let targets = report.get::<Summary>("sample", &[]).unwrap().targets();
    Summary::with_window(targets, Window::new(Duration::from_secs(60), 3).unwrap()).unwrap()
}

fn macros<'a>(
    recorder: &'a MetricsRecorder,
    call: impl Fn(f64) + Sync + Copy + 'a,
) -> Contender<'a> {
    let guards = || {
        (
            metrics::set_default_local_recorder(recorder),
            metrics_0_24::set_default_local_recorder(recorder),
        )
    };
    Contender::writers(&SECONDS, guards, move |_, value| call(value))
}

fn family<M: Meter>(
    make: impl Fn() -> M + Send + Sync + 'static,
    call: impl Fn(&M, f64) + Sync + Copy + 'static,
) -> Contender<'static> {
    let family = Family::new(["method", "route"], make);
    let record = move |family: &mut Family<M, 2>, value| {
        call(&family.get(*black_box(&["GET", "/users"])), value);
    };
    Contender::writers(&SECONDS, move || family.clone(), record)
}
