use crate::common::assert_refused;
use shardmeter::export::prometheus::{Endpoint, Format, encode};
use shardmeter::*;
use std::time::Duration;

fn verbatim() -> Registry {
    Registry::builder().verbatim().build().unwrap()
}

fn report(registry: &Registry) -> Report {
    registry.collector(Temporality::Cumulative).collect()
}

#[test]
fn nothing_is_added_rescaled_or_respelt() {
    let registry =
        Registry::builder().prefix("app").label("_host", "a").verbatim().build().unwrap();
    registry.register("jobs", "Jobs done.", Counter::new()).unwrap().add(3);
    registry.register("jobs_total", "", FloatCounter::new()).unwrap().add(2e6);
    let bounds = ExplicitHistogram::new(&[2.5e-5, 1.0, 1e7]).unwrap();
    let wait = registry.register_with_unit("db:wait", "", Unit::Milliseconds, bounds).unwrap();
    wait.record_duration(Duration::from_millis(250));
    let up = registry.register("up", "", Family::new(["_host"], Gauge::new)).unwrap();
    up.get(["b"]).set(f64::INFINITY);

    let expected = r#"# TYPE app_db:wait histogram
app_db:wait_bucket{_host="a",le="0.000025"} 0
app_db:wait_bucket{_host="a",le="1"} 0
app_db:wait_bucket{_host="a",le="10000000"} 1
app_db:wait_bucket{_host="a",le="+Inf"} 1
app_db:wait_sum{_host="a"} 250
app_db:wait_count{_host="a"} 1
# TYPE app_jobs counter
# HELP app_jobs Jobs done.
app_jobs{_host="a"} 3
# TYPE app_jobs_total counter
app_jobs_total{_host="a"} 2000000
# TYPE app_up gauge
app_up{_host="b"} +Inf
"#;
    let (format, body) = Endpoint::new(&registry).scrape(Some("application/openmetrics-text"));
    assert_eq!((format, String::from_utf8(body).unwrap().as_str()), (Format::Text, expected));
}

#[test]
fn protobuf_has_the_bare_name_and_no_unit_or_creation_time() {
    let registry = verbatim();
    registry.register_with_unit("a", "", Unit::Milliseconds, Counter::new()).unwrap().add(2);
    let (format, body) = Endpoint::new(&registry).scrape(Some(Format::Protobuf.content_type()));
    // Length, name, help, type, and one metric with a counter with a value.
    let expected = [&[20, 10, 1, b'a', 18, 0, 24, 0, 34, 11, 26, 9, 9][..], &2f64.to_le_bytes()];
    assert_eq!((format, body), (Format::Protobuf, expected.concat()));
}

#[test]
fn open_metrics_is_refused() {
    let registry = verbatim();
    registry.register("jobs", "", Counter::new()).unwrap();
    let words = ["OpenMetrics", "verbatim"];
    assert_refused(encode(&report(&registry), Format::OpenMetrics), &words);
    assert_refused(Endpoint::new(&registry).with_formats(&[Format::OpenMetrics]), &words);
}

#[test]
fn only_what_would_break_a_scrape_is_refused() {
    let (registry, long) = (verbatim(), "n".repeat(5_000));
    for name in ["_x", ":x", "x", "X", "x_total", "x_created", "a.b", &long] {
        registry.register(name, &long, Family::new(["__k", &long], Counter::new)).unwrap();
    }
    for name in ["", "1st", "a b", "é"] {
        assert_refused(registry.register(name, "", Gauge::new()), &["metric name"]);
    }
    assert_refused(registry.register("x", "", Gauge::new()), &["gauge `x`", "counter `x`"]);
    assert_refused(registry.register("a_b", "", Counter::new()), &["exported as `a_b`"]);
    for names in [["a", "a:b"], ["a", "__name__"], ["a", "le"], ["a", "a"]] {
        assert_refused(registry.register("h", "", Family::new(names, Histogram::new)), &[names[1]]);
    }
    assert!(registry.unregister("x"));
    registry.register("x", "", Gauge::new()).unwrap();
}

#[test]
fn a_series_that_two_metrics_export_is_a_warning() {
    let registry = verbatim();
    let sizes = registry.register("x", "", Family::new(["k"], Histogram::new)).unwrap();
    let counts = registry.register("x_count", "", Family::new(["k"], Gauge::new)).unwrap();
    sizes.get(["a"]).record(1);
    counts.get(["b"]).set(1.0);
    assert_eq!(report(&registry).warnings(), []);
    counts.get(["a"]).set(1.0);
    let warnings = report(&registry).warnings().to_vec();
    assert!(matches!(&warnings[..], [one] if one.to_string().contains("series `x_count`")));
}

#[test]
fn nanoseconds_under_a_name_in_seconds_are_a_warning() {
    let registry = verbatim();
    let wait = registry.register("wait_seconds", "", Histogram::new()).unwrap();
    wait.record_duration(Duration::from_millis(5));
    let report = report(&registry);
    assert_eq!(report.metrics()[0].unit(), None);
    assert!(report.warnings()[0].to_string().contains("recorded in nanoseconds"));
}

#[test]
fn a_time_is_converted_to_the_unit_that_its_name_gives() {
    let registry = verbatim();
    let read = Histogram::new().with_thresholds(&[5_000_000, 250_000_000]).unwrap();
    let read = registry.register_with_unit("read_seconds", "", Unit::Nanoseconds, read).unwrap();
    read.record_duration(Duration::from_millis(5));
    registry.register_with_unit("idleMsec", "", Unit::Seconds, Gauge::new()).unwrap().set(1.5);
    registry
        .register_with_unit("spent_sec_total", "", Unit::Microseconds, Counter::new())
        .unwrap()
        .add(250);

    let expected = r#"# TYPE idleMsec gauge
idleMsec 1500
# TYPE read_seconds histogram
read_seconds_bucket{le="0.005"} 1
read_seconds_bucket{le="0.25"} 1
read_seconds_bucket{le="+Inf"} 1
read_seconds_sum 0.005
read_seconds_count 1
# TYPE spent_sec_total counter
spent_sec_total 0.00025
"#;
    let endpoint = Endpoint::new(&registry).on_error(|error| panic!("{error}"));
    assert_eq!(String::from_utf8(endpoint.scrape(None).1).unwrap(), expected);
}

#[test]
fn a_family_has_no_limit_unless_one_is_set() {
    let registry = verbatim();
    let open = registry.register("open", "", Family::new(["id"], Gauge::new)).unwrap();
    let capped =
        registry.register("capped", "", Family::new(["id"], Gauge::new).with_limit(2_000)).unwrap();
    let read = FamilyFn::<Gauge, 1>::new(["id"], |it| (0..2_500).for_each(|id| it.add(id, 1.0)));
    registry.register("read", "", read).unwrap();
    for id in 0..2_500 {
        [&open, &capped].iter().for_each(|family| family.with(id).set(f64::from(id)));
    }
    assert_eq!((open.with(2_400).get(), capped.with(2_400).get()), (2_400.0, 2_499.0));
    let series: Vec<_> = report(&registry).metrics().iter().map(|it| it.series().len()).collect();
    assert_eq!(series, [2_001, 2_500, 2_500]);
}

#[test]
fn an_integer_gauge_is_exact_in_text() {
    let registry = verbatim();
    registry.register("offset", "", IntGauge::new()).unwrap().set(i64::MIN + 1);
    assert!(
        Endpoint::new(&registry).scrape(None).1.ends_with(b"gauge\noffset -9223372036854775807\n")
    );
}
