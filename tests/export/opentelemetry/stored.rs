//! Reports with scopes and typed attributes can be merged and stored.

use super::Fixture;
use crate::common::assert_refused;
use opentelemetry_0_33::metrics::MeterProvider as _;
use opentelemetry_0_33::{InstrumentationScope, KeyValue};
use shardmeter::*;

const GOLDEN: &str = include_str!("../../golden/report-v1-opentelemetry.json");

fn interval(process: &str, unit: &'static str) -> Report {
    let registry = Registry::builder().label("process", process).build().unwrap();
    let it = Fixture::with(registry, |provider| provider);
    let mut collector = it.registry.collector(Temporality::Delta);
    let scope = InstrumentationScope::builder("a").with_version("1.2").with_schema_url("url");
    let scope = scope.with_attributes([KeyValue::new("pool", 7)]).build();
    let jobs = it.provider.meter_with_scope(scope).u64_counter("jobs").with_unit(unit).build();
    jobs.add(1, &[KeyValue::new("status code", 200), KeyValue::new("cached", true)]);
    jobs.add(20, &[KeyValue::new("status code", "200"), KeyValue::new("cached", true)]);
    it.provider.meter("b").f64_up_down_counter("jobs").build().add(-0.5, &[]);
    collector.collect()
}

fn series_counts(report: &Report) -> Vec<usize> {
    report.metrics().iter().map(|metric| metric.series().len()).collect()
}

#[test]
fn the_golden_report_is_read_and_written() {
    let report: Report = serde_json::from_str(GOLDEN).unwrap();
    assert_eq!(serde_json::to_string(&report).unwrap(), GOLDEN.trim_end());
    let binary = include_bytes!("../../golden/report-v1-opentelemetry.postcard");
    assert_eq!(postcard::to_allocvec(&report).unwrap(), binary);
    let mut report: Report = postcard::from_bytes(binary).unwrap();
    assert_eq!(report.get::<Gauge>("jobs", &[("otel_scope_name", "b")]), Some(&-0.5));

    // Its scopes and series are the same as those of a new report.
    report.merge(&interval("one", "{job}")).unwrap();
    assert_eq!(series_counts(&report), [2, 1]);
    assert_eq!(report.total::<Counter>("jobs", &[("otel_scope_pool", "7")]), Some(42));
}

#[test]
fn merging_keeps_processes_and_types_apart() {
    let mut sum = interval("one", "{job}");
    for process in ["two", "one"] {
        sum.merge(&interval(process, "{job}")).unwrap();
        sum = serde_json::from_str(&serde_json::to_string(&sum).unwrap()).unwrap();
    }
    assert_eq!(series_counts(&sum), [4, 2]);
    assert_eq!(sum.total::<Counter>("jobs", &[("process", "one")]), Some(42));
    assert_refused(sum.merge(&interval("one", "{task}")), &["jobs", "unit", "{task}"]);
}

#[test]
fn damaged_attribute_types_are_refused() {
    let damages = [
        (r#""bi""#, r#""bx""#, "attribute types"),
        (r#""bi""#, r#""b""#, "attribute types"),
        (r#""bi","#, "", "one for each series"),
        ("cached", "uncached", "in order"),
        (r#""up_down":false"#, r#""up_down":true"#, "up and down"),
        (r#""unit":null"#, r#""unit":"seconds""#, "agrees"),
    ];
    for (good, bad, words) in damages {
        let error = serde_json::from_str::<Report>(&GOLDEN.replacen(good, bad, 1)).unwrap_err();
        assert!(error.to_string().contains(words), "{error}");
    }
}
