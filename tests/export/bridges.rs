//! The bridges, with the `protobuf` feature of `prometheus` off. `tests/interop` has it on.

use prometheus::core::{Collector, Desc};
use prometheus::proto::{Metric, MetricFamily, MetricType};
use prometheus::{IntCounter, TextEncoder};
use shardmeter::export::prometheus::{Encoder, Endpoint, Format};
use shardmeter::{Counter, Error, Family, Gauge, Histogram, Registry, WarningKind, bridge};
use std::sync::mpsc::{self, Receiver};

fn verbatim() -> Registry {
    Registry::builder().verbatim().build().unwrap()
}

fn handler() -> (impl Fn(Error) + Send + Sync, Receiver<Error>) {
    let (sender, errors) = mpsc::channel();
    (move |error| sender.send(error).unwrap(), errors)
}

fn warnings(errors: &Receiver<Error>) -> Vec<(String, WarningKind)> {
    let warning = |error| match error {
        Error::Warning { metric, kind, .. } => (metric, kind),
        other => panic!("{other}"),
    };
    errors.try_iter().map(warning).collect()
}

fn gathered(host: &prometheus::Registry) -> String {
    TextEncoder::new().encode_to_string(&host.gather()).unwrap()
}

fn bridged(registry: &Registry) -> Box<bridge::prometheus::Collector> {
    Box::new(bridge::prometheus::collector(registry))
}

fn their_counter(host: &prometheus::Registry, name: &str) -> prometheus::Result<()> {
    let counter = IntCounter::new(name, "Theirs.")?;
    counter.inc_by(7);
    host.register(Box::new(counter))
}

#[test]
fn a_taken_name_is_refused_whichever_side_comes_first() {
    let (host, ours, other) = (prometheus::Registry::new(), Registry::new(), verbatim());
    their_counter(&host, "jobs_total").unwrap();
    ours.register("jobs", "", Family::new(["queue"], Counter::new)).unwrap();
    assert!(host.register(bridged(&ours)).is_err());

    other.register("depth", "", Gauge::new()).unwrap().set(2.0);
    host.register(bridged(&other)).unwrap();
    assert!(their_counter(&host, "depth").is_err());
    assert!(gathered(&host).contains("\ndepth 2\n"));
}

#[test]
fn empty_registries_stand_side_by_side_and_fill_later() {
    let (host, registries) = (prometheus::Registry::new(), [verbatim(), verbatim()]);
    let collectors = registries.each_ref().map(bridged);
    collectors.iter().for_each(|collector| host.register(collector.clone()).unwrap());
    assert!(host.register(bridged(&registries[0])).is_err());
    assert_eq!(gathered(&host), "");

    registries[0].register("a", "", Counter::new()).unwrap().add(1);
    registries[1].register("b", "", Counter::new()).unwrap().add(2);
    assert_eq!(gathered(&host), "# TYPE a counter\na 1\n# TYPE b counter\nb 2\n");
    host.unregister(collectors[0].clone()).unwrap();
    assert_eq!(gathered(&host), "# TYPE b counter\nb 2\n");
}

#[test]
fn a_bridge_takes_an_encoder_and_warns_once() {
    let (host, ours, (on_error, errors)) =
        (prometheus::Registry::new(), Registry::new(), handler());
    let sizes = Family::new(["k"], Histogram::new).with_limit(0);
    ours.register("size", "", sizes).unwrap().get(["a"]).record(3);
    let encoder = Encoder::new().with_bounds("size", &[5.0]).unwrap();
    host.register(Box::new(bridged(&ours).with_encoder(encoder).on_error(on_error))).unwrap();
    for _ in 0..3 {
        assert!(
            gathered(&host).contains("size_bucket{otel_metric_overflow=\"true\",le=\"5\"} 1\n")
        );
    }
    assert_eq!(warnings(&errors), [("size".into(), WarningKind::SeriesLimit)]);
}

#[test]
fn ours_wins_a_collision_in_every_format() {
    let (theirs, later, ours) =
        (prometheus::Registry::new(), prometheus::Registry::new(), Registry::new());
    ["jobs_total", "size_count", "spare"]
        .iter()
        .for_each(|name| their_counter(&theirs, name).unwrap());
    their_counter(&later, "spare").unwrap();
    ours.register("jobs", "", Counter::new()).unwrap().add(1);
    ours.register("size", "", Histogram::new()).unwrap();
    let (on_error, errors) = handler();
    let endpoint = Endpoint::new(&ours)
        .with_prometheus_registry(theirs)
        .with_prometheus_registry(later)
        .on_error(on_error);
    for format in [Format::Text, Format::OpenMetrics] {
        let text = String::from_utf8(endpoint.scrape(Some(format.content_type())).1).unwrap();
        let sevens: Vec<_> = text.lines().filter(|line| line.ends_with(" 7")).collect();
        assert!(sevens == ["spare 7"] && text.contains("jobs_total 1\n"), "{text}");
    }
    let expected =
        ["jobs_total", "size_count", "spare"].map(|name| (name.into(), WarningKind::NameCollision));
    assert_eq!(warnings(&errors), expected);
}

struct Custom(fn() -> Vec<MetricFamily>);

impl Collector for Custom {
    fn desc(&self) -> Vec<&Desc> {
        Vec::new()
    }

    fn collect(&self) -> Vec<MetricFamily> {
        self.0()
    }
}

#[test]
fn their_mistakes_cost_only_their_metrics() {
    let (panicking, odd, ours) =
        (prometheus::Registry::new(), prometheus::Registry::new(), verbatim());
    panicking.register(Box::new(Custom(|| panic!("no pool")))).unwrap();
    let families = || {
        let family = |(name, metric_type): (&str, _)| {
            let mut family = MetricFamily::default();
            family.set_name(name.into());
            family.set_field_type(metric_type);
            family.set_metric(vec![Metric::default()]);
            family
        };
        [("a 1\nb", MetricType::GAUGE), ("fine", MetricType::GAUGE), ("vague", MetricType::UNTYPED)]
            .map(family)
            .into()
    };
    odd.register(Box::new(Custom(families))).unwrap();
    ours.register("up", "", Gauge::new()).unwrap().set(1.0);
    let (on_error, errors) = handler();
    let endpoint = Endpoint::new(&ours)
        .with_prometheus_registry(panicking)
        .with_prometheus_registry(odd)
        .on_error(on_error);
    for expected in [vec!["a 1\nb", "vague"], vec![]] {
        assert_eq!(endpoint.scrape(None).1, b"# TYPE up gauge\nup 1\n# TYPE fine gauge\nfine 0\n");
        assert!(errors.try_recv().unwrap().to_string().ends_with("no pool"));
        let expected: Vec<_> =
            expected.iter().map(|&name| (name.into(), WarningKind::UnsupportedMetric)).collect();
        assert_eq!(warnings(&errors), expected);
    }
}

#[cfg(feature = "bridge-prometheus-client")]
fn client_scrape(registry: &Registry) -> (String, Vec<(String, WarningKind)>) {
    let (mut host, (on_error, errors), mut text) =
        (prometheus_client::registry::Registry::default(), handler(), String::new());
    host.register_collector(Box::new(
        bridge::prometheus_client::collector(registry).on_error(on_error),
    ));
    prometheus_client::encoding::text::encode(&mut text, &host).unwrap();
    (text, warnings(&errors))
}

#[test]
#[cfg(feature = "bridge-prometheus-client")]
fn prometheus_client_gets_its_own_spelling() {
    use shardmeter::{Info, Unit};
    let registry = Registry::new();
    registry.register("build", "Line\nfeed", Info::new([("version", "1")])).unwrap();
    registry
        .register_with_unit("busy", "Busy.", Unit::Milliseconds, Counter::new())
        .unwrap()
        .add(1_500);
    let expected = "# HELP build Line feed.\n# TYPE build info\nbuild_info{version=\"1\"} 1\n\
                    # HELP busy_seconds Busy.\n# TYPE busy_seconds counter\n# UNIT busy_seconds seconds\n\
                    busy_seconds_total 1.5\n# EOF\n";
    assert_eq!(client_scrape(&registry), (expected.into(), Vec::new()));

    let registry = verbatim();
    registry.register("jobs", "", Counter::new()).unwrap().add(1);
    registry.register("jobs_total", "", Counter::new()).unwrap().add(2);
    let (text, warnings) = client_scrape(&registry);
    assert!(text.ends_with("counter\njobs_total 1\n# EOF\n"), "{text}");
    assert_eq!(warnings, [("jobs_total".into(), WarningKind::NameCollision)]);

    let registry = verbatim();
    ["open", "x_total"].iter().for_each(|name| drop(registry.register(name, "", Gauge::new())));
    ["open_total", "x"].iter().for_each(|name| drop(registry.register(name, "", Counter::new())));
    let (text, warnings) = client_scrape(&registry);
    let samples: Vec<_> = text.lines().filter(|line| !line.starts_with('#')).collect();
    assert_eq!(samples, ["open 0.0", "open_total 0", "x_total 0"]);
    // OpenMetrics gives the gauge `open` and the counter `open_total` the same family name.
    assert_eq!(
        warnings,
        ["open_total", "x_total"].map(|it| (it.into(), WarningKind::NameCollision))
    );
}

#[test]
#[cfg(feature = "bridge-prometheus-client")]
fn prometheus_client_escapes_a_backslash_in_help_once_in_each_text_format() {
    let registry = Registry::new();
    registry.register("free", r"Bytes on C:\new.", Gauge::new()).unwrap();
    let (mut host, mut text) = (prometheus_client::registry::Registry::default(), String::new());
    host.register_collector(Box::new(bridge::prometheus_client::collector(&registry)));
    prometheus_client::encoding::prometheus_text::encode(&mut text, &host).unwrap();
    for text in [text, client_scrape(&registry).0] {
        assert!(text.starts_with(r"# HELP free Bytes on C:\\new."), "{text}");
    }
}

#[test]
fn a_sum_that_open_metrics_cannot_carry_is_told_once() {
    let theirs = prometheus::Registry::new();
    for (name, bound, sample) in
        [("fine", 1.0, 1.0), ("nan", 1.0, f64::NAN), ("negative", -1.0, 1.0)]
    {
        let options = prometheus::HistogramOpts::new(name, "Theirs.").buckets(vec![bound]);
        let histogram = prometheus::Histogram::with_opts(options).unwrap();
        histogram.observe(sample);
        theirs.register(Box::new(histogram)).unwrap();
    }
    let (ours, (on_error, errors)) = (Registry::new(), handler());
    ours.register("ours", "", shardmeter::FloatHistogram::new()).unwrap().record(-1.0);
    let endpoint = Endpoint::new(&ours).with_prometheus_registry(theirs).on_error(on_error);
    let told = |format: Format| {
        endpoint.scrape(Some(format.content_type()));
        warnings(&errors)
    };
    assert_eq!(told(Format::Text), []);
    let expected = ["ours", "nan", "negative"].map(|name| (name.into(), WarningKind::SumLeftOut));
    assert_eq!(told(Format::OpenMetrics), expected);
    assert_eq!(told(Format::OpenMetrics), []);
}

/// The documentation of the bridge describes these two limits of the host.
#[test]
fn the_host_merges_a_taken_name_and_repeats_a_label() {
    let labels = [("zone".to_owned(), "theirs".to_owned())].into();
    let host = prometheus::Registry::new_custom(None, Some(labels)).unwrap();
    let options = prometheus::Opts::new("jobs", "Jobs.").const_label("zone", "a");
    let gauge = prometheus::Gauge::with_opts(options).unwrap();
    gauge.set(5.0);
    host.register(Box::new(gauge)).unwrap();
    let ours = Registry::builder().verbatim().label("zone", "b").build().unwrap();
    ours.register("jobs", "Jobs.", Counter::new()).unwrap().add(5);
    host.register(bridged(&ours)).unwrap();
    let text = gathered(&host);
    assert!(text.contains(r#"jobs{zone="b",zone="theirs"}"#), "{text}");
    assert_eq!(text.lines().filter(|line| line.ends_with(" 0")).count(), 1, "{text}");
}

#[test]
#[cfg(feature = "metrics")]
fn facade_metrics_of_two_types_under_one_name_are_not_mixed_up() {
    let (host, registry, (on_error, errors)) = (prometheus::Registry::new(), verbatim(), handler());
    let recorder = shardmeter::export::metrics::MetricsRecorder::new(&registry).with_total_suffix();
    metrics::with_local_recorder(&recorder, || {
        metrics::counter!("jobs").increment(3);
        ["jobs_active", "jobs_total"].into_iter().for_each(|name| metrics::gauge!(name).set(1.0));
    });
    host.register(Box::new(bridged(&registry).on_error(on_error))).unwrap();
    assert!(gathered(&host).ends_with("jobs_active 1\n# TYPE jobs_total counter\njobs_total 3\n"));
    assert!(warnings(&errors).contains(&("jobs_total".into(), WarningKind::NameCollision)));
}
