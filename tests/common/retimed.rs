//! Reports with chosen times, by way of their stored form.

use shardmeter::Report;

/// The same report, from `start` to `end` milliseconds after the epoch.
pub fn retimed(report: &Report, start: u64, end: u64) -> Report {
    let mut stored = serde_json::to_value(report).unwrap();
    stored["start"] = (start * 1_000_000).into();
    stored["end"] = (end * 1_000_000).into();
    serde_json::from_value(stored).unwrap()
}
