//! What Prometheus gets, by OpenTelemetry's compatibility specification.

use super::Fixture;
use opentelemetry_0_33::metrics::MeterProvider as _;
use opentelemetry_0_33::{Array, InstrumentationScope, KeyValue, Value};
use shardmeter::export::prometheus::{Encoder, Format};
use shardmeter::*;

fn scrape(it: &Fixture) -> String {
    String::from_utf8(Encoder::new().encode(&it.report(), Format::Text).unwrap()).unwrap()
}

fn samples(it: &Fixture) -> Vec<String> {
    scrape(it).lines().filter(|line| !line.starts_with('#')).map(String::from).collect()
}

#[test]
fn names_get_their_unit_in_words_and_values_are_not_converted() {
    let counters = [
        ("http.requests", "{request}", "http_requests_total"),
        ("cpu.time", "ms", "cpu_time_milliseconds_total"),
        ("cpu.seconds.total", "s", "cpu_seconds_total"),
        ("a--b._c", "", "a_b_c_total"),
        ("share", "1", "share_total"),
    ];
    let gauges = [
        ("cpu.utilization", "1", "cpu_utilization_ratio"),
        ("speed", "m/s", "speed_meters_per_second"),
        ("rate", "{packet}/min", "rate_per_minute"),
        ("flow", "KiBy{sent}/m", "flow_kibibytes_per_minute"),
        ("wait_ms", "s", "wait_ms_seconds"),
        ("mix", "{read/write}", "mix"),
        ("capacity", "J/Cel", "capacity_joules_per_celsius"),
        ("heat", "Cel", "heat_celsius"),
        ("odd", "fur longs!", "odd_fur_longs"),
    ];
    for registry in [Registry::new, || Registry::builder().verbatim().build().unwrap()] {
        for (name, unit, expected) in counters.into_iter().chain(gauges) {
            let it = Fixture::with(registry(), |provider| provider);
            if expected.ends_with("_total") {
                it.meter().u64_counter(name).with_unit(unit).build().add(7, &[]);
            } else {
                it.meter().u64_gauge(name).with_unit(unit).build().record(7, &[]);
            }
            assert_eq!(samples(&it), [format!("{expected}{{otel_scope_name=\"library\"}} 7")]);
        }
    }
}

#[test]
fn scopes_share_a_family_and_become_labels() {
    let registry = Registry::builder().prefix("shop").label("zone", "east").build().unwrap();
    let it = Fixture::with(registry, |provider| provider);
    let attributes = [KeyValue::new("pool.id", 7), KeyValue::new("name", "hidden")];
    let scope = InstrumentationScope::builder("b").with_version("1.2").with_schema_url("url");
    let meter = it.provider.meter_with_scope(scope.with_attributes(attributes).build());
    meter.f64_counter("jobs_done").build().add(0.5, &[KeyValue::new("zone", "west")]);
    it.provider.meter("a").u64_counter("jobs.done").with_description("Jobs.").build().add(1, &[]);
    it.provider
        .meter("a")
        .u64_counter("jobs.done")
        .build()
        .add(10, &[KeyValue::new("zone", "east")]);
    it.provider.meter("a").u64_gauge("jobs.waiting").build().record(2, &[]);
    assert_eq!(
        scrape(&it).lines().take(4).collect::<Vec<_>>(),
        [
            "# TYPE shop_jobs_done_total counter",
            "# HELP shop_jobs_done_total Jobs.",
            r#"shop_jobs_done_total{otel_scope_name="a",zone="east"} 11"#,
            r#"shop_jobs_done_total{otel_scope_name="b",otel_scope_pool_id="7",otel_scope_schema_url="url",otel_scope_version="1.2",zone="west"} 0.5"#,
        ]
    );
    assert_eq!(samples(&it).len(), 3);
}

#[test]
fn attributes_become_valid_labels_and_equal_series_are_added_up() {
    let it = Fixture::new();
    let counter = it.provider.meter("").u64_counter("n").build();
    counter.add(1, &[KeyValue::new("code", 200)]);
    counter.add(20, &[KeyValue::new("code", "200"), KeyValue::new("empty", "")]);
    counter.add(3, &[KeyValue::new("a_b", "second"), KeyValue::new("a.b", "first")]);
    counter.add(
        4,
        &[KeyValue::new("2xx", true), KeyValue::new("__name__", "x"), KeyValue::new("", 0.5)],
    );
    let tags = Value::Array(Array::String(vec!["a".into(), "\"".into()]));
    counter.add(5, &[KeyValue::new("tags", tags), KeyValue::new("otel.scope.name", "mine")]);
    assert_eq!(
        samples(&it),
        [
            r#"n_total{a_b="first;second"} 3"#,
            r#"n_total{code="200"} 21"#,
            r#"n_total{key_="0.5",key_2xx="true",key_name_="x"} 4"#,
            r#"n_total{key_otel_scope_name="mine",tags="[\"a\",\"\\\"\"]"} 5"#,
        ]
    );
}

#[test]
fn a_metric_whose_name_is_taken_is_left_out_with_a_warning() {
    let it = Fixture::new();
    it.provider.meter("a").u64_counter("jobs").build().add(1, &[]);
    it.provider.meter("a").u64_gauge("size").build().record(2, &[]);
    it.provider.meter("b").u64_histogram("size").build().record(3, &[]);
    it.registry.register("jobs", "", Counter::new()).unwrap().add(4);
    assert_eq!(samples(&it), ["jobs_total 4", r#"size{otel_scope_name="a"} 2"#]);
    let warnings = Encoder::new().warnings(&it.report());
    let is_collision =
        |it: &Error| matches!(it, Error::Warning { kind: WarningKind::NameCollision, .. });
    assert!(warnings.len() == 2 && warnings.iter().all(is_collision), "{warnings:?}");

    assert!(it.registry.unregister("jobs"));
    assert_eq!(samples(&it)[0], r#"jobs_total{otel_scope_name="a"} 1"#);
}
