//! How a series ends: by removal, expiry, absence from a callback, or unregistering.
//!
//! `model` runs random programs beside an oracle that keeps every sample. `model_outside` does the same
//! for totals that something else keeps, and `model_spills` for backlogs that overflow. For a long run:
//! `SHARDMETER_MODEL_SECONDS=600 cargo test --features prometheus --test endings model`.

#[path = "../common/mod.rs"]
mod common;

mod cases;
mod instruments;
mod model;
mod model_outside;
mod model_spills;
mod oracle;
mod outside;
mod program;
mod threaded;

use shardmeter::{Counter, Metric, Report, Value};
use std::time::{Duration, Instant};

/// At least `fewest` seeds, and more until `SHARDMETER_MODEL_SECONDS` have passed.
fn seeds(fewest: u64) -> impl Iterator<Item = u64> {
    let seconds = std::env::var("SHARDMETER_MODEL_SECONDS").map_or(0, |text| text.parse().unwrap());
    let end = Instant::now() + Duration::from_secs(seconds);
    (0..).take_while(move |&seed| {
        let goes_on = seed < fewest || Instant::now() < end;
        if !goes_on {
            println!("{seed} programs");
        }
        goes_on
    })
}

const OVERFLOW: &[(&str, &str)] = &[("otel.metric.overflow", "true")];

fn count(report: &Report, name: &str, labels: &[(&str, &str)]) -> Option<u64> {
    report.get::<Counter>(name, labels).copied()
}

/// The first label value of each series, with its sum or level.
fn points(report: &Report, name: &str) -> Vec<(String, u64)> {
    let series = report.metric(name).into_iter().flat_map(Metric::series);
    series
        .map(|it| (it.labels().next().unwrap_or_default().1.into(), count_and_sum(it.value()).1))
        .collect()
}

/// The number of samples, if the instrument keeps it, and their sum or the level.
fn count_and_sum(value: Value<'_>) -> (u64, u64) {
    match value {
        Value::Counter(sum) => (0, sum),
        Value::FloatCounter(sum) | Value::Gauge(sum) => (0, sum as u64),
        Value::UpDownCounter(level) => (0, level as u64),
        Value::Histogram(view) => {
            assert_eq!(view.buckets().map(|bucket| bucket.count()).sum::<u64>(), view.count());
            (view.count(), view.sum() as u64)
        }
        Value::Summary(summary) => {
            assert_eq!(summary.window_count(), summary.count());
            (summary.count(), summary.sum() as u64)
        }
        other => panic!("{other:?}"),
    }
}
