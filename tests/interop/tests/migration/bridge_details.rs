//! What the bridges do with features that only one side has.

use crate::scrape::parse;
use prometheus::core::{Collector, Desc};
use prometheus::proto::{self, MetricFamily, MetricType};
use prometheus_client::encoding::prometheus_protobuf;
use protobuf::{CodedInputStream, Message as _};
use shardmeter::export::prometheus::{Endpoint, Format};
use shardmeter::{Counter, ExponentialHistogram, Registry, bridge};
use shardmeter_interop::tools::python;
use shardmeter_interop::{AWKWARD, zoo};

fn client_of(registry: &Registry) -> prometheus_client::registry::Registry {
    let mut host = prometheus_client::registry::Registry::default();
    host.register_collector(Box::new(
        bridge::prometheus_client::collector(registry).on_error(drop),
    ));
    host
}

fn scrape(endpoint: &Endpoint, format: Format) -> Vec<u8> {
    endpoint.scrape(Some(format.content_type())).1
}

/// The samples, with `le` and `quantile` in one spelling and NaN equal to itself.
fn samples(text: &str) -> Vec<String> {
    let sample = |((name, mut labels), value): ((String, crate::scrape::Labels), f64)| {
        for (_, bound) in labels.iter_mut().filter(|it| ["le", "quantile"].contains(&&**it.0)) {
            *bound = bound.parse::<f64>().unwrap().to_string();
        }
        format!("{name} {labels:?} {value}")
    };
    let mut all: Vec<_> = parse(text).samples.into_iter().map(sample).collect();
    all.sort();
    all
}

#[test]
fn every_instrument_has_the_series_of_our_own_scrape() {
    let registry = zoo();
    let ours = scrape(&Endpoint::new(&registry).on_error(drop), Format::Text);
    let ours = samples(&String::from_utf8(ours).unwrap());
    assert!(ours.len() > 200);

    let host = prometheus::Registry::new();
    host.register(Box::new(bridge::prometheus::collector(&registry).on_error(drop))).unwrap();
    assert_eq!(
        samples(&prometheus::TextEncoder::new().encode_to_string(&host.gather()).unwrap()),
        ours
    );

    let mut text = String::new();
    prometheus_client::encoding::prometheus_text::encode(&mut text, &client_of(&registry)).unwrap();
    assert_eq!(samples(&text), ours);
}

#[test]
fn prometheus_client_gets_exemplars_and_native_buckets() {
    let registry = Registry::new();
    let jobs = registry.register("jobs", "Jobs.", Counter::new()).unwrap();
    jobs.add_with_exemplar(3, &[("trace_id", "a")]);
    let size = registry.register("size", "Sizes.", ExponentialHistogram::new()).unwrap();
    size.record_with_exemplar(1.5, &[("trace_id", AWKWARD)]);
    let families = prometheus_protobuf::encode(&client_of(&registry)).unwrap();

    let counter = families[0].metric[0].counter.as_ref().unwrap();
    assert_eq!((counter.value, &*counter.exemplar.as_ref().unwrap().label[0].value), (3.0, "a"));
    let histogram = families[1].metric[0].histogram.as_ref().unwrap();
    // 2^(149/256) < 1.5 <= 2^(150/256).
    assert_eq!((histogram.schema, histogram.positive_span[0].offset), (8, 150));
    assert_eq!(histogram.positive_delta, [1]);
    let shown =
        histogram.bucket.iter().filter_map(|it| Some((it.upper_bound, it.exemplar.as_ref()?)));
    let shown: Vec<_> = shown.map(|(bound, it)| (bound, it.value, &*it.label[0].value)).collect();
    assert_eq!(shown, [(3.0, 1.5, AWKWARD)]);
}

/// Gives the same families each time.
struct Fixed(Vec<MetricFamily>);

impl Collector for Fixed {
    fn desc(&self) -> Vec<&Desc> {
        Vec::new()
    }

    fn collect(&self) -> Vec<MetricFamily> {
        self.0.clone()
    }
}

/// Metrics that OpenMetrics cannot take as they are, and a summary with a timestamp.
fn awkward_registry() -> prometheus::Registry {
    let theirs = prometheus::Registry::new();
    let opts = |name: &str| prometheus::Opts::new(name, AWKWARD).const_label("note", AWKWARD);
    for name in ["plain", "proper_total", "both_total"] {
        let counter = prometheus::Counter::with_opts(opts(name)).unwrap();
        counter.inc_by(2.5);
        theirs.register(Box::new(counter)).unwrap();
    }
    theirs.register(Box::new(prometheus::Gauge::with_opts(opts("both")).unwrap())).unwrap();
    let histogram = prometheus::Histogram::with_opts(opts("wait").into()).unwrap();
    histogram.observe(0.7);
    theirs.register(Box::new(histogram)).unwrap();

    let (mut family, mut metric, mut summary, mut quantile) =
        (MetricFamily::new(), proto::Metric::new(), proto::Summary::new(), proto::Quantile::new());
    (quantile.quantile, quantile.value) = (Some(0.5), Some(4.0));
    (summary.sample_count, summary.sample_sum, summary.quantile) =
        (Some(2), Some(9.0), vec![quantile]);
    metric.set_summary(summary);
    metric.set_timestamp_ms(1_700_000_000_250);
    (family.name, family.help, family.metric) =
        (Some("ranks".into()), Some("Ranks.".into()), vec![metric]);
    family.set_field_type(MetricType::SUMMARY);
    theirs.register(Box::new(Fixed(vec![family]))).unwrap();
    theirs
}

fn endpoint_for(theirs: prometheus::Registry) -> Endpoint {
    Endpoint::new(&Registry::new())
        .with_prometheus_registry(theirs)
        .on_error(|error| panic!("{error}"))
}

#[test]
fn their_metrics_are_unchanged_in_our_protobuf() {
    let theirs = awkward_registry();
    let body = scrape(&endpoint_for(theirs.clone()), Format::Protobuf);
    let mut input = CodedInputStream::from_bytes(&body);
    for expected in theirs.gather() {
        assert_eq!(MetricFamily::parse_from_bytes(&input.read_bytes().unwrap()).unwrap(), expected);
    }
    assert!(input.eof().unwrap());
}

#[test]
#[ignore = "needs SHARDMETER_PYTHON"]
fn their_metrics_are_unchanged_in_our_text_formats() {
    let read = |format, body: &[u8]| {
        let json = python(format, body).unwrap();
        let all: Vec<Vec<serde_json::Value>> = serde_json::from_slice(&json).unwrap();
        // The parser for text adds `_total` to every counter.
        let sample = |it: &Vec<serde_json::Value>| {
            format!("{} {} {}", it[0], it[1], it[2]).replace("plain_total", "plain")
        };
        all.iter().map(sample).collect::<Vec<_>>()
    };
    let theirs = awkward_registry();
    let text = prometheus::TextEncoder::new().encode_to_string(&theirs.gather()).unwrap();
    let (expected, endpoint) = (read(Format::Text, text.as_bytes()), endpoint_for(theirs));
    assert_eq!(expected.len(), 21);
    for (format, stamp) in
        [(Format::Text, "2 1700000000250\n"), (Format::OpenMetrics, "2 1700000000.250\n")]
    {
        let body = scrape(&endpoint, format);
        assert_eq!(read(format, &body), expected, "{format:?}");
        assert!(String::from_utf8(body).unwrap().contains(&format!("ranks_count {stamp}")));
    }
}

#[test]
#[ignore = "needs SHARDMETER_PYTHON"]
fn help_is_escaped_and_a_sum_that_open_metrics_forbids_gets_a_warning() {
    use shardmeter::{Error, ExplicitHistogram, WarningKind};
    let registry = Registry::new();
    let help = r#"The "drift", in C:\new."#;
    let drift = registry.register("drift", help, ExplicitHistogram::new(&[1.0]).unwrap()).unwrap();
    let (sender, warnings) = std::sync::mpsc::channel();
    let collector = bridge::prometheus_client::collector(&registry)
        .on_error(move |it| sender.send(it).unwrap());
    let mut theirs = prometheus_client::registry::Registry::default();
    theirs.register_collector(Box::new(collector));
    let parsed = || {
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &theirs).unwrap();
        assert!(text.contains(r#"The \"drift\", in C:\\new."#), "{text}");
        python(Format::OpenMetrics, text.as_bytes())
    };
    drift.record(2.0);
    let samples: serde_json::Value = serde_json::from_slice(&parsed().unwrap()).unwrap();
    assert_eq!((samples[0][3].as_str(), warnings.try_recv().ok()), (Some(help), None));

    drift.record(-5.0);
    assert!(parsed().is_err() && parsed().is_err());
    let warnings: Vec<_> = warnings.try_iter().collect();
    assert!(
        matches!(warnings[..], [Error::Warning { kind: WarningKind::ForbiddenSum, .. }]),
        "{warnings:?}"
    );
}
