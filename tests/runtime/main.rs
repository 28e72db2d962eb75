//! Counters, gauges, the registry and its readers.

#[path = "../common/mod.rs"]
mod common;
#[path = "../common/everything.rs"]
mod everything;

mod collectors;
mod declarations;
mod enums;
mod families;
mod heat;
mod history;
mod labels;
mod levels;
mod lookups;
mod merging;
mod names;
mod observed;
mod reporter;
mod scalars;
mod table;
mod warnings;

use shardmeter::{Counter, Report, Value};

const OVERFLOW: &[(&str, &str)] = &[("otel.metric.overflow", "true")];

fn count(report: &Report, name: &str, labels: &[(&str, &str)]) -> Option<u64> {
    report.get::<Counter>(name, labels).copied()
}

/// A counter's sum, or a histogram's count, over all its series.
fn total(report: &Report, name: &str) -> u64 {
    let series = report.metric(name).into_iter().flat_map(|metric| metric.series());
    let amounts = series.map(|series| match series.value() {
        Value::Counter(count) => count,
        Value::Histogram(histogram) => histogram.count(),
        other => panic!("{other:?} has no total"),
    });
    amounts.sum()
}
