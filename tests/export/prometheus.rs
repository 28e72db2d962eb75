use crate::common::*;
use shardmeter::export::prometheus::{Encoder, Endpoint, Format, encode};
use shardmeter::*;

fn text(registry: &Registry, encoder: &Encoder, format: Format) -> String {
    let body =
        encoder.encode(&registry.collector(Temporality::Cumulative).collect(), format).unwrap();
    // Creation times differ from run to run.
    let lines = String::from_utf8(body).unwrap();
    lines
        .split_inclusive('\n')
        .map(|line| {
            line.split_once("_created").map_or(line.into(), |(name, _)| format!("{name}_created\n"))
        })
        .collect()
}

#[test]
fn both_text_formats_line_by_line() {
    let registry = Registry::builder().prefix("app").label("host.name", "a").build().unwrap();
    registry.register("jobs_total", "Say \"hi\"\\\n.", Counter::new()).unwrap().add(u64::MAX);
    registry
        .register_with_unit("busy", "", Unit::Milliseconds, FloatCounter::new())
        .unwrap()
        .add(1500.0);
    registry.register("level", "", Gauge::new()).unwrap().set(f64::NEG_INFINITY);
    registry.register("none", "", Family::new(["k"], Gauge::new)).unwrap();
    registry.register("slo", "", ExplicitHistogram::new(&[1.0]).unwrap()).unwrap().record(5.0);
    registry.register("wait", "", Summary::new(&[(0.5, 0.1)]).unwrap()).unwrap();

    let expected = r#"# TYPE app_busy_seconds_total counter
app_busy_seconds_total{host_name="a"} 1.5
# TYPE app_jobs_total counter
# HELP app_jobs_total Say "hi"\\\n.
app_jobs_total{host_name="a"} 18446744073709551615
# TYPE app_level gauge
app_level{host_name="a"} -Inf
# TYPE app_slo histogram
app_slo_bucket{host_name="a",le="1.0"} 0
app_slo_bucket{host_name="a",le="+Inf"} 1
app_slo_sum{host_name="a"} 5.0
app_slo_count{host_name="a"} 1
# TYPE app_wait summary
app_wait{host_name="a",quantile="0.5"} NaN
app_wait_sum{host_name="a"} 0.0
app_wait_count{host_name="a"} 0
"#;
    assert_eq!(text(&registry, &Encoder::new(), Format::Text), expected);

    let open = text(&registry, &Encoder::new(), Format::OpenMetrics);
    let start = r#"# TYPE app_busy_seconds counter
# UNIT app_busy_seconds seconds
app_busy_seconds_total{host_name="a"} 1.5
app_busy_seconds_created
# TYPE app_jobs counter
# HELP app_jobs Say \"hi\"\\\n.
"#;
    assert!(open.starts_with(start) && open.ends_with("app_wait_created\n# EOF\n"), "{open}");
}

/// The `le` labels and cumulative counts of the one histogram in `registry`.
fn buckets(registry: &Registry, encoder: &Encoder) -> Vec<(String, u64)> {
    let pair = |line: &str| {
        let (bound, count) = line.split_once("le=\"")?.1.split_once("\"} ")?;
        Some((bound.to_owned(), count.parse().unwrap()))
    };
    text(registry, encoder, Format::Text).lines().filter_map(pair).collect()
}

#[test]
fn bounds_are_canonical_and_chosen_by_name() {
    let registry = Registry::builder().prefix("app").build().unwrap();
    registry.register("h", "", Histogram::new()).unwrap();
    let bounds = [-1e100, -0.0, 2.5e-5, 1e-4, 2.0, 250_000.0, 1_048_576.0];
    let encoder = Encoder::new().with_default_bounds(&[1.0]).unwrap();
    assert_eq!(buckets(&registry, &encoder).len(), 2);
    for name in ["h", "app_h"] {
        let labels: Vec<_> =
            buckets(&registry, &encoder.clone().with_bounds(name, &bounds).unwrap())
                .into_iter()
                .map(|b| b.0)
                .collect();
        assert_eq!(
            labels,
            ["-1e+100", "0.0", "2.5e-05", "0.0001", "2.0", "250000.0", "1.048576e+06", "+Inf"]
        );
    }
    assert_refused(Encoder::new().with_bounds("h", &[2.0, 1.0]), &["bound"]);
    assert_refused(
        encode(&registry.collector(Temporality::Delta).collect(), Format::Text),
        &["Delta", "Cumulative"],
    );
}

#[test]
fn default_bounds_never_change_and_counts_keep_their_stated_error() {
    fn check<K: kind::Bucketed>(
        histogram: Instrument<K>,
        unit: Unit,
        values: &[K::Value],
        exported: &[f64],
        width: f64,
    ) {
        let registry = Registry::new();
        registry.register_with_unit("h", "", unit, histogram.clone()).unwrap();
        let before = buckets(&registry, &Encoder::new());
        histogram.record_slice(values);
        let after = buckets(&registry, &Encoder::new());
        assert!(before.iter().map(|b| &b.0).eq(after.iter().map(|b| &b.0)) && after.len() <= 21);
        for (bound, count) in after {
            let bound: f64 = bound.parse().unwrap();
            let up_to =
                |bound: f64| exported.iter().filter(|&&value| value <= bound).count() as u64;
            assert!(
                (up_to(bound)..=up_to(bound * (1.0 + width))).contains(&count),
                "le {bound}: {count}"
            );
        }
    }
    for_seeds(10, |rng| {
        // Whole microseconds, so that many samples equal a bound.
        let nanos: Vec<u64> =
            (0..3000).map(|_| 1000 * (rng.u64(..1 << 24) >> rng.u32(..24))).collect();
        let seconds: Vec<f64> = nanos.iter().map(|&nanos| nanos as f64 / 1e9).collect();
        check(Histogram::new(), Unit::Nanoseconds, &nanos, &seconds, 1.0 / 128.0);
        check(FloatHistogram::new(), Unit::Seconds, &seconds, &seconds, 1.0 / 512.0);
        check(
            ExponentialHistogram::with_limits(999, 3).unwrap(),
            Unit::Seconds,
            &seconds,
            &seconds,
            0.091,
        );
    });
}

#[test]
fn exponential_histogram_keeps_its_unit_and_its_upper_edges() {
    let registry = Registry::new();
    let histogram = registry
        .register_with_unit("h", "", Unit::Milliseconds, ExponentialHistogram::new())
        .unwrap();
    histogram.record_slice(&[-4.0, -1.0, 0.0, -0.0, 2.0, 2f64.next_up()]);
    let encoder = Encoder::new().with_default_bounds(&[-1.0, 0.0, 2.0]).unwrap();
    assert_eq!(buckets(&registry, &encoder).iter().map(|b| b.1).collect::<Vec<_>>(), [2, 4, 5, 6]);
    assert!(
        text(&registry, &Encoder::new(), Format::Text)
            .contains("h_milliseconds_bucket{le=\"2.5\"} 6")
    );
}

const PROTOBUF: &str =
    "application/vnd.google.protobuf;proto=io.prometheus.client.MetricFamily;encoding=delimited";

#[test]
fn negotiation() {
    let server = "application/openmetrics-text;version=1.0.0;escaping=allow-utf-8;q=0.5,application/openmetrics-text;\
                  version=0.0.1;q=0.4,text/plain;version=1.0.0;escaping=allow-utf-8;q=0.3,text/plain;version=0.0.4;q=0.2,*/*;q=0.1";
    let cases = [
        (server.to_owned(), Format::OpenMetrics),
        (format!("{server},{PROTOBUF};q=0.6"), Format::Protobuf),
        (format!("{PROTOBUF};q=0"), Format::Text),
        (format!("{PROTOBUF};q=NaN, {PROTOBUF};q=2, {PROTOBUF};q=-1"), Format::Text),
        (format!("text/plain, {PROTOBUF}"), Format::Text),
        (format!("{PROTOBUF}{}", " ".repeat(8192)), Format::Text),
        (PROTOBUF.replace("delimited", "text"), Format::Text),
        ("application/vnd.google.protobuf".into(), Format::Text),
        (
            "Application/OpenMetrics-Text ; Version=\"1.0.0\" ; Q=0.9, */*;q=0.1".into(),
            Format::OpenMetrics,
        ),
        ("application/openmetrics-text;version=2.0.0".into(), Format::Text),
        ("a/b;x=\"\\\",application/openmetrics-text,\"".into(), Format::Text),
        (",;,=;\"".into(), Format::Text),
    ];
    for (accept, format) in cases {
        assert_eq!(Format::negotiate(Some(&accept)), format, "{accept}");
    }
    for format in [Format::Text, Format::OpenMetrics, Format::Protobuf] {
        assert_eq!(Endpoint::new(&Registry::new()).scrape(Some(format.content_type())).0, format);
    }
}

/// No pile of fragments keeps a well-formed entry before it from counting.
#[test]
fn negotiation_survives_noise() {
    let pieces = [
        "q",
        "=",
        ";",
        ",",
        "\"",
        "\\",
        " ",
        "é",
        "1",
        ".",
        "*/*",
        "text/plain",
        "version",
        PROTOBUF,
    ];
    for_seeds(2000, |rng| {
        let noise: String =
            (0..rng.usize(..30)).map(|_| pieces[rng.usize(..pieces.len())]).collect();
        assert_eq!(
            Format::negotiate(Some(&format!("application/openmetrics-text,{noise}"))),
            Format::OpenMetrics
        );
    });
}

#[test]
fn bounds_go_by_any_name_of_the_metric() {
    let registry = Registry::builder().prefix("app").build().unwrap();
    registry.register_with_unit("db.wait", "", Unit::Nanoseconds, Histogram::new()).unwrap();
    let names =
        [("db.wait", true), ("app_db.wait", true), ("app_db_wait_seconds", true), ("wait", false)];
    for (name, applies) in names {
        let encoder = Encoder::new().with_bounds(name, &[0.123]).unwrap();
        assert_eq!(text(&registry, &encoder, Format::Text).contains("0.123"), applies, "{name}");
    }
}

#[test]
fn a_scrape_tells_of_what_it_left_out() {
    let registry = Registry::new();
    registry.register("broken", "", GaugeFn::new(|| panic!("no sensor"))).unwrap();
    registry.register("jobs", "", Counter::new()).unwrap();
    let (sender, errors) = std::sync::mpsc::channel();
    let endpoint = Endpoint::new(&registry).on_error(move |error| sender.send(error).unwrap());
    assert_eq!(endpoint.scrape(None).1, b"# TYPE jobs_total counter\njobs_total 0\n");
    let errors: Vec<_> = errors.try_iter().map(|error| error.to_string()).collect();
    assert_eq!(errors, ["metric `broken`: its callback panicked: no sensor"]);
}
