//! Storing whole reports.

use crate::common::{assert_refused, for_seeds};
use crate::everything::{Everything, Sizes, contents};
use serde::{Deserialize, Serialize};
use shardmeter::Temporality::{Cumulative, Delta};
use shardmeter::*;
use std::time::{Duration, UNIX_EPOCH};

fn json(report: &Report) -> String {
    serde_json::to_string(report).unwrap()
}

/// All that a user can see of a report.
fn seen(report: &Report) -> impl PartialEq + std::fmt::Debug + use<> {
    let series = report.metrics().iter().flat_map(Metric::series);
    let details: Vec<_> =
        series.map(|it| (it.start_time(), it.is_overflow(), it.exemplars().to_vec())).collect();
    let helps: Vec<_> = report.metrics().iter().map(|it| it.help().to_owned()).collect();
    let times = (report.temporality(), report.start_time(), report.end_time(), report.is_partial());
    let messages = [report.errors(), report.warnings()].concat();
    (contents(report), details, helps, times, messages, report.table().to_string())
}

/// Checks that a report comes back whole from three formats, and returns one of the copies.
fn survives(report: &Report) -> Report {
    #[derive(Serialize, Deserialize)]
    #[serde(tag = "type")]
    enum Message {
        Report(Report),
    }
    let mut cbor = Vec::new();
    ciborium::into_writer(&Message::Report(report.clone()), &mut cbor).unwrap();
    let Message::Report(tagged) = ciborium::from_reader(&cbor[..]).unwrap();
    let binary = postcard::from_bytes(&postcard::to_allocvec(report).unwrap()).unwrap();
    let text: Report = serde_json::from_str(&json(report)).unwrap();
    for copy in [&tagged, &binary, &text] {
        assert_eq!(seen(copy), seen(report));
        assert_eq!(json(copy), json(report));
        #[cfg(feature = "prometheus")]
        if report.temporality() == Cumulative {
            use export::prometheus::{Encoder, Format};
            for format in [Format::Text, Format::OpenMetrics, Format::Protobuf] {
                let [ours, theirs] = [copy, report].map(|it| Encoder::new().encode(it, format));
                assert_eq!(ours, theirs);
            }
        }
    }
    text
}

/// A registry that also has what `Everything` lacks.
fn service(builder: RegistryBuilder) -> (Registry, Everything) {
    let registry = builder.prefix("shop").label("env", "test").build().unwrap();
    let metrics = Everything::register(&registry).unwrap();
    registry.register("build", "Build.", Info::new([("version", "1.2")])).unwrap();
    registry.register("ticks", "Ticks.", CounterFn::new(|| 42)).unwrap();
    let failing = GaugeFn::new(|| std::panic::resume_unwind(Box::new("no sensor")));
    registry.register("sensor", "Sensor.", failing).unwrap();
    (registry, metrics)
}

#[test]
fn any_report_comes_back_whole() {
    for_seeds(12, |rng| {
        let (registry, metrics) =
            service(if rng.bool() { Registry::builder() } else { Registry::builder().verbatim() });
        let mut collectors = [Delta, Cumulative].map(|it| registry.collector(it));
        for step in 0..4 {
            metrics.write(rng);
            metrics
                .latency
                .get(["get"])
                .record_with_exemplar(rng.u64(..5_000), &[("step", &step.to_string())]);
            for collector in &mut collectors {
                survives(&collector.collect());
            }
        }
    });
}

#[test]
fn stored_and_live_reports_merge_alike() {
    for_seeds(12, |rng| {
        let mut reports = Vec::new();
        for host in ["a", "b"] {
            let (registry, metrics) = service(Registry::builder().label("host", host));
            let mut collector = registry.collector(Delta);
            for _ in 0..3 {
                metrics.write(rng);
                metrics.sizes.get(["get"]).record(rng.u64(..2_000));
                reports.push(collector.collect());
            }
        }
        let mut live = reports[0].clone();
        for report in &reports[1..] {
            live.merge(report).unwrap();
        }
        rng.shuffle(&mut reports);
        let mut mixed = reports[0].clone();
        for report in &reports[1..] {
            if rng.bool() {
                mixed = survives(&mixed);
            }
            // This makes the typed copy, which the merge must not leave stale.
            assert!(mixed.total::<Sizes>("sizes", &[]).is_some());
            mixed.merge(&if rng.bool() { survives(report) } else { report.clone() }).unwrap();
        }
        assert_eq!(contents(&mixed), contents(&live));
        let labels = [("host", "a"), ("op", "get")];
        assert_eq!(
            mixed.get::<Sizes>("sizes", &labels).unwrap(),
            live.get::<Sizes>("sizes", &labels).unwrap()
        );
        assert_eq!(mixed.total::<Sizes>("sizes", &[]), live.total::<Sizes>("sizes", &[]));
        assert_eq!(mixed.total::<BoundedHistogram<8, 64, 4>>("sizes", &[]), None);
    });
}

#[test]
fn a_stored_bounded_histogram_is_not_merged_with_another_type() {
    fn of(histogram: impl Register) -> Report {
        let registry = Registry::new();
        registry.register("sizes", "", histogram).unwrap();
        registry.collector(Delta).collect()
    }
    let stored = survives(&of(Sizes::new()));
    let smaller = of(BoundedHistogram::<8, 64, 4>::new());
    for mut other in [survives(&smaller), smaller, of(Histogram::new())] {
        assert_refused(stored.clone().merge(&other), &["BoundedHistogram<128, 1024, 4>"]);
        assert_refused(other.merge(&stored), &["BoundedHistogram<128, 1024, 4>"]);
    }
}

#[cfg(feature = "metrics")]
#[test]
fn the_facades_metrics_come_back_whole_and_merge_after_a_late_description() {
    for builder in [Registry::builder(), Registry::builder().verbatim()] {
        let registry = builder.label("env", "test").build().unwrap();
        let recorder = export::metrics::MetricsRecorder::new(&registry).with_unit_suffixes();
        let mut collector = registry.collector(Delta);
        metrics::with_local_recorder(&recorder, || {
            metrics::counter!("sent", "b.x" => "1", "a" => "2").increment(2);
            metrics::counter!("sent", "env" => "own").increment(3);
            metrics::histogram!("wait").record(0.5);
            metrics::gauge!("wait").set(1.0);
            let mut all = survives(&collector.collect());
            metrics::describe_counter!("sent", metrics::Unit::Bytes, "Sent.");
            metrics::counter!("sent", "a" => "2", "b.x" => "1").increment(4);
            all.merge(&survives(&collector.collect())).unwrap();
            assert_eq!(all.total::<Counter>("sent", &[("a", "2")]), Some(6));
            assert_eq!(all.metric("sent").unwrap().unit(), Some(Unit::Bytes));
        });
        survives(&registry.collector(Cumulative).collect());
    }
}

const GOLDEN: &str = include_str!("../golden/report-v1-delta.json");

/// These files are what users have stored. They are never regenerated.
#[test]
fn golden_reports_are_read_and_written() {
    let files: [(&str, &[u8]); 2] = [
        (GOLDEN, include_bytes!("../golden/report-v1-delta.postcard")),
        (
            include_str!("../golden/report-v1-cumulative.json"),
            include_bytes!("../golden/report-v1-cumulative.postcard"),
        ),
    ];
    let [delta, totals] = files.map(|(text, binary)| {
        let report: Report = serde_json::from_str(text).unwrap();
        assert_eq!(seen(&postcard::from_bytes(binary).unwrap()), seen(&report));
        assert_eq!(json(&report), text.trim_end());
        assert_eq!(postcard::to_allocvec(&report).unwrap(), binary);
        report
    });
    assert_eq!(delta.start_time(), UNIX_EPOCH + Duration::from_secs(1_800_000_000));
    assert_eq!(delta.rate("jobs", &[]), Some(10.5));
    assert_eq!(delta.get::<FloatCounter>("work", &[]), Some(&0.30000000000000004));
    assert!(delta.get::<Gauge>("heat", &[("op", "get")]).unwrap().is_nan());
    assert_eq!(delta.get::<IntGauge>("offset", &[]), Some(&i64::MIN));
    assert_eq!(delta.get::<UpDownCounter>("active", &[]), Some(&-2));
    assert_eq!(delta.total::<Histogram>("latency", &[]).unwrap().sum(), 1_530);
    assert_eq!(delta.total::<Sizes>("sizes", &[]).unwrap().count_at(5), Some(1));
    assert_eq!(delta.total::<FloatHistogram>("scores", &[]).unwrap().rejected(), 1);
    assert_eq!(delta.total::<ExponentialHistogram>("drift", &[]).unwrap().min(), Some(-4.0));
    assert_eq!(delta.total::<ExplicitHistogram>("waits", &[]).unwrap().bucket_counts(), [0, 1, 0]);
    assert_eq!(delta.total::<Summary>("depths", &[]).unwrap().quantile(0.5), Some(7.0));
    assert_eq!(delta.metric("work").unwrap().unit(), Some(Unit::Custom("joules")));
    let exemplar = &delta.metric("latency").unwrap().series().next().unwrap().exemplars()[0];
    assert_eq!((exemplar.value(), exemplar.labels().next()), (1_200.0, Some(("trace_id", "4bf9"))));
    assert!(delta.errors()[0].to_string().contains("no sensor"));
    assert!(matches!(delta.warnings()[0], Error::Warning { kind: WarningKind::SeriesLimit, .. }));
    assert_eq!(totals.total::<Counter>("sent", &[("a", "2")]), Some(2));
}

#[test]
fn damage_is_refused_with_its_cause() {
    let long_help = format!("\"help\":\"{}\"", "x".repeat(5_000));
    let cases = [
        ("{\"version\":1", "{\"version\":2", "report version"),
        ("\"delta\"", "\"weekly\"", "weekly"),
        ("\"start\":\"18", "\"start\":\"19", "start <= end"),
        ("\"partial\"", "\"extra\":1,\"partial\"", "extra"),
        ("shop_active", "shop_depths", "only one with that name"),
        ("shop_active", "shop_a b", "metric name"),
        ("shop_active", "mart_active", "prefix"),
        ("\"help\":\"Jobs.\"", &long_help, "at most 4096 bytes"),
        ("joules", "Joules!", "unit"),
        ("\"type\":\"counter\"", "\"type\":\"gauge\"", "one that a Gauge can have"),
        ("\"float_histogram\"", "\"integer_histogram\"", "value of the series"),
        ("[\"op\",\"b\"]", "[\"op\",\"a\"]", "only one with those labels"),
        ("[\"op\",\"b\"]", "[\"po\",\"b\"]", "label names"),
        ("[\"env\",\"test\"]", "[\"e v\",\"test\"]", "label name"),
        ("{\"sum\":\"0.3", "{\"sum\":\"-0.3", "shop_work"),
        ("{\"sum\":\"0.30000000000000004", "{\"sum\":\"inf", "finite"),
        ("\"sum\":\"1530\"", "\"sum\":\"9530\"", "sum"),
        ("[\"128\",\"1024\"", "[\"100\",\"1024\"", "powers of two"),
        ("trace_id", "trace id", "exemplar labels"),
        ("SeriesLimit", "Unheard", "kind of warning"),
    ];
    for (right, wrong, words) in cases {
        assert!(GOLDEN.contains(right), "{right}");
        let error =
            serde_json::from_str::<Report>(&GOLDEN.replacen(right, wrong, 1)).expect_err(wrong);
        assert!(error.to_string().contains(words), "`{words}` is not in: {error}");
    }
}

#[test]
fn whatever_is_accepted_can_be_used() {
    let binary = include_bytes!("../golden/report-v1-delta.postcard");
    let original: Report = postcard::from_bytes(binary).unwrap();
    let mut rng = fastrand::Rng::with_seed(1);
    let mut accepted = 0;
    for _ in 0..3_000 {
        let mut bytes = binary.to_vec();
        for _ in 0..rng.usize(1..3) {
            bytes[rng.usize(..binary.len())] = if rng.bool() { rng.u8(..8) } else { rng.u8(..) };
        }
        let Ok(report) = postcard::from_bytes::<Report>(&bytes) else { continue };
        accepted += 1;
        assert!(report.table().to_string().contains("shop_"));
        let history = History::new(Duration::MAX);
        if history.push(&original).and(history.push(&report)).is_ok() {
            let all = history.last(Duration::MAX);
            assert_eq!(contents(&serde_json::from_str(&json(&all)).unwrap()), contents(&all));
        }
    }
    assert!((100..2_900).contains(&accepted), "{accepted}");
}

#[test]
fn a_report_that_could_not_be_read_back_is_not_written() {
    let registry = Registry::new();
    registry.register("wide", "", Info::new((0..257).map(|at| (format!("l{at}"), "x")))).unwrap();
    let error = serde_json::to_string(&registry.collector(Delta).collect()).unwrap_err();
    assert!(error.to_string().contains("at most 256 (in metric `wide`)"), "{error}");
}
