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

/// An endpoint, and what gives the messages that its handler has had since the last call.
fn watched(endpoint: Endpoint) -> (Endpoint, impl Fn() -> Vec<String>) {
    let (sender, errors) = std::sync::mpsc::channel();
    let endpoint = endpoint.on_error(move |error| sender.send(error.to_string()).unwrap());
    (endpoint, move || errors.try_iter().collect())
}

fn scraped(endpoint: &Endpoint, accept: Option<&str>) -> String {
    String::from_utf8(endpoint.scrape(accept).1).unwrap()
}

#[test]
fn a_histogram_named_in_seconds_exports_seconds() {
    let registry = Registry::new();
    let timed = registry.register("request_duration_seconds", "", Histogram::new()).unwrap();
    let whole = registry.register("age_seconds", "", Histogram::new()).unwrap();
    let (endpoint, told) = watched(Endpoint::new(&registry));
    endpoint.scrape(None);
    timed.record_duration(std::time::Duration::from_millis(5));
    whole.record(90);
    for _ in 0..3 {
        let body = scraped(&endpoint.clone(), None);
        for line in [
            "request_duration_seconds_sum 0.005\n",
            "request_duration_seconds_bucket{le=\"0.0025\"} 0\n",
            "request_duration_seconds_bucket{le=\"0.005\"} 1\n",
            "age_seconds_sum 90.0\n",
            "age_seconds_bucket{le=\"256.0\"} 1\n",
        ] {
            assert!(body.contains(line), "{line} is not in {body}");
        }
    }
    assert!(matches!(&told()[..], [one] if one.contains("`request_duration_seconds`")));
}

#[test]
fn bounds_that_match_no_histogram_are_told_once() {
    let registry = Registry::builder().prefix("app").build().unwrap();
    registry.register_with_unit("wait", "", Unit::Nanoseconds, Histogram::new()).unwrap();
    registry.register("unused", "", Family::new(["k"], Histogram::new)).unwrap();
    registry.register("jobs", "", Counter::new()).unwrap();
    let names = ["wait", "app_wait", "app_wait_seconds", "unused", "jobs", "wiat"];
    let encoder = names.iter().fold(Encoder::new(), |e, name| e.with_bounds(name, &[1.0]).unwrap());
    let (endpoint, told) = watched(Endpoint::new(&registry).with_encoder(encoder));
    (0..3).for_each(|_| drop(endpoint.scrape(None)));
    let told = told();
    assert!(
        told.len() == 2 && told[0].contains("`jobs`") && told[1].contains("`wiat`"),
        "{told:?}"
    );
    assert!(told[1].contains("with_bounds"));
}

#[test]
fn thresholds_in_a_coarser_unit_are_told() {
    let told = |thresholds: &[u64], samples: &[u64]| {
        let (registry, histogram) = (Registry::new(), Histogram::new().with_thresholds(thresholds));
        let wait = registry.register_with_unit("wait", "", Unit::Nanoseconds, histogram.unwrap());
        wait.unwrap().record_slice(samples);
        let (endpoint, told) = watched(Endpoint::new(&registry));
        (0..2).for_each(|_| drop(endpoint.scrape(None)));
        told()
    };
    let mistaken = told(&[50, 250], &[3_000_000]);
    assert!(mistaken.len() == 1 && mistaken[0].contains("thresholds in nanoseconds"));
    assert!(told(&[50, 250], &[]).is_empty());
    // An objective that is missed is no mistake.
    assert!(told(&[50_000_000, 250_000_000], &[5_000_000_000]).is_empty());
}

#[test]
fn bounds_are_in_the_unit_that_ends_the_exported_name() {
    let check = |histogram: &dyn Fn(&Registry), bounds: &[f64], line: &str, warnings: usize| {
        let registry = Registry::new();
        histogram(&registry);
        for encoder in
            [Encoder::new().with_bounds("h", bounds), Encoder::new().with_default_bounds(bounds)]
        {
            let (endpoint, told) = watched(Endpoint::new(&registry).with_encoder(encoder.unwrap()));
            assert!(scraped(&endpoint, None).contains(line), "{line}");
            let told = told();
            assert!(told.len() == warnings && told.iter().all(|w| w.contains("in milliseconds")));
        }
    };
    let unit = Unit::Milliseconds;
    let float = |registry: &Registry| {
        registry.register_with_unit("h", "", unit, FloatHistogram::new()).unwrap().record(50.0);
    };
    let exponential = |registry: &Registry| {
        let histogram = registry.register_with_unit("h", "", unit, ExponentialHistogram::new());
        histogram.unwrap().record(50.0);
    };
    check(&float, &[0.1], "h_seconds_bucket{le=\"0.1\"} 1\n", 0);
    check(&exponential, &[100.0], "h_milliseconds_bucket{le=\"100.0\"} 1\n", 0);
    check(&exponential, &[0.1], "h_milliseconds_bucket{le=\"0.1\"} 0\n", 1);
}

#[test]
fn creation_times_can_be_left_out() {
    let registry = Registry::new();
    registry.register("jobs", "", Counter::new()).unwrap();
    registry.register("size", "", Histogram::new()).unwrap();
    registry.register("wait", "", Summary::new(&TARGETS).unwrap()).unwrap();
    let (with, without) = (Encoder::new(), Encoder::new().with_created(false));
    let full = text(&registry, &with, Format::OpenMetrics);
    let (created, rest): (Vec<_>, Vec<_>) = full.lines().partition(|l| l.ends_with("_created"));
    assert_eq!(created.len(), 3);
    assert!(text(&registry, &without, Format::OpenMetrics).lines().eq(rest));

    let report = registry.collector(Temporality::Cumulative).collect();
    let size = |encoder: &Encoder| encoder.encode(&report, Format::Protobuf).unwrap().len();
    // A timestamp's tag, length and seconds take eight bytes.
    assert!(size(&with) >= size(&without) + 3 * 8);
}

#[test]
fn only_the_formats_on_offer_are_chosen() {
    let registry = Registry::new();
    registry.register("drift", "", FloatHistogram::new()).unwrap().record(-2.0);
    let offer = |formats: &[Format]| Endpoint::new(&registry).with_formats(formats);
    let accept = format!("application/openmetrics-text,text/plain;q=0.5,{PROTOBUF};q=0.1");
    let plain = offer(&[Format::Protobuf, Format::Text]).unwrap();
    assert!(scraped(&plain, Some(&accept)).ends_with("drift_sum -2.0\ndrift_count 1\n"));
    assert_eq!(plain.scrape(Some(PROTOBUF)).0, Format::Protobuf);
    assert_eq!(offer(&[Format::OpenMetrics]).unwrap().scrape(None).0, Format::OpenMetrics);
    assert_refused(offer(&[]), &["formats"]);
}

#[test]
fn a_unit_in_braces_is_no_part_of_the_name() {
    let registry = Registry::new();
    let add = |name, unit| registry.register_with_unit(name, "", Unit::Custom(unit), Gauge::new());
    add("active", "{request}").unwrap();
    for unit in ["{}", "{request", "request}", "{a b}", "{{a}}"] {
        assert_refused(add("other", unit), &["unit", "braces"]);
    }
    let expected = "# TYPE active gauge\nactive 0.0\n# EOF\n";
    assert_eq!(text(&registry, &Encoder::new(), Format::OpenMetrics), expected);
    assert!(!scraped(&Endpoint::new(&registry), Some(PROTOBUF)).contains("request"));
}

#[test]
fn an_up_down_counter_is_a_gauge() {
    let registry = Registry::new();
    registry.register("active", "", UpDownCounter::new()).unwrap().add(-3);
    let lag = registry.register_with_unit("lag", "", Unit::Milliseconds, UpDownCounter::new());
    lag.unwrap().add(250);
    let expected = "# TYPE active gauge\nactive -3\n# TYPE lag_seconds gauge\nlag_seconds 0.25\n";
    assert_eq!(text(&registry, &Encoder::new(), Format::Text), expected);
    let open = text(&registry, &Encoder::new(), Format::OpenMetrics);
    assert_eq!(open.replace("# UNIT lag_seconds seconds\n", ""), format!("{expected}# EOF\n"));

    let gauges = Registry::new();
    gauges.register("active", "", Gauge::new()).unwrap().set(-3.0);
    gauges.register_with_unit("lag", "", Unit::Milliseconds, Gauge::new()).unwrap().set(250.0);
    let protobuf = |registry| Endpoint::new(registry).scrape(Some(PROTOBUF)).1;
    assert_eq!(protobuf(&registry), protobuf(&gauges));
}

#[test]
fn a_total_from_a_callback_claims_no_creation_time() {
    let registry = Registry::new();
    registry.register("counted", "", Counter::new()).unwrap();
    registry.register("float", "", FloatCounterFn::new(|| 1.5)).unwrap();
    registry
        .register("labelled", "", FamilyFn::<Counter, 1>::new(["k"], |it| it.add("a", 5)))
        .unwrap();
    registry.register("whole", "", CounterFn::new(|| 7)).unwrap();
    let body = Endpoint::new(&registry).scrape(Some(Format::OpenMetrics.content_type())).1;
    let text = String::from_utf8(body).unwrap();
    assert_eq!((text.matches("_total").count(), text.matches("_created").count()), (4, 1));
    assert!(text.contains("counted_created"));
}
