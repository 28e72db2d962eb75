//! What Prometheus gets of the facade. `tests/interop` compares it with the old exporter's.

use crate::facade::told;
use metrics::{
    Unit, counter, describe_counter, describe_gauge, describe_histogram, gauge, histogram,
    with_local_recorder,
};
use shardmeter::export::metrics::MetricsRecorder;
use shardmeter::export::prometheus::Endpoint;
use shardmeter::*;
use std::time::Duration;

fn samples(registry: &Registry) -> Vec<String> {
    let body = String::from_utf8(Endpoint::new(registry).scrape(None).1).unwrap();
    body.lines().filter(|line| !line.starts_with('#')).map(String::from).collect()
}

fn verbatim() -> Registry {
    Registry::builder().verbatim().build().unwrap()
}

#[test]
fn an_own_label_wins_and_no_series_comes_twice() {
    for builder in [Registry::builder(), Registry::builder().verbatim()] {
        let registry = builder.label("service.name", "shop").build().unwrap();
        let errors = told(MetricsRecorder::new(&registry), || {
            gauge!("up", "service_name" => "db").set(1.0);
            gauge!("up", "service.name" => "cache").set(0.0);
            counter!("a.b_total", "x.y" => "1", "x0" => "2").increment(1);
            counter!("a_b_total", "x0" => "2", "x_y" => "1", "z" => "").increment(2);
            counter!("a-b_total", "x/y" => "1", "x0" => "2", "service_name" => "shop").increment(4);
        });
        let samples = samples(&registry);
        assert!(errors.is_empty() && samples.len() == 3, "{errors:?} {samples:?}");
        assert!(
            samples[0].starts_with("a_b_total{service_name=\"shop\",x")
                && samples[0].ends_with("} 7")
        );
        assert!(samples[1].starts_with("up{service_name=\"cache\"} 0"));
        assert!(samples[2].starts_with("up{service_name=\"db\"} 1"));
    }
}

#[test]
fn a_late_description_leaves_the_bounds_as_they_were() {
    let bounds = |registry: &Registry| -> Vec<String> {
        let le = |line: &String| Some(line.split_once("le=")?.1.to_owned());
        samples(registry).iter().filter_map(le).collect()
    };
    for (name, unit) in [("wait_seconds", Unit::Seconds), ("size", Unit::Bytes)] {
        let registry = Registry::new();
        told(MetricsRecorder::new(&registry), || {
            histogram!(name).record(0.2);
            let before = bounds(&registry);
            describe_histogram!(name, unit, "Late.");
            assert_eq!(bounds(&registry), before);
            assert!(before.contains(&"\"0.3\"} 1".into()));
        });
        let report = registry.collector(Temporality::Cumulative).collect();
        assert_eq!(report.metrics()[0].help(), "Late.");
    }
    let registry = Registry::new();
    let errors = told(MetricsRecorder::new(&registry).with_buckets("*", &[250.0]).unwrap(), || {
        histogram!("wait").record(200.0);
        let before = samples(&registry);
        describe_histogram!("wait", Unit::Milliseconds, "Late.");
        assert_eq!(samples(&registry), before);
    });
    assert!(matches!(&errors[..], [one] if one.contains("before the first scrape")), "{errors:?}");

    // Until the first scrape there is nothing to keep.
    let registry = Registry::new();
    told(MetricsRecorder::new(&registry), || {
        histogram!("wait").record(0.2);
        describe_histogram!("wait", Unit::Seconds, "In time.");
    });
    assert!(bounds(&registry).contains(&"\"0.25\"} 1".into()));
}

#[test]
fn verbatim_has_the_old_exporters_defaults() {
    let registry = verbatim();
    let errors = told(MetricsRecorder::new(&registry), || {
        describe_gauge!("timeout_ms", Unit::Milliseconds, "Patience.");
        gauge!("timeout_ms").set(250.0);
        gauge!("connections").set(2.0);
        counter!("connections_total").increment(3);
        counter!("2xx:a.b", "1st:é" => "v").increment(4);
        let _ = histogram!("idle");
        (1..=10).for_each(|value| histogram!("retry_count").record(value));
    });
    let mut expected = vec![
        "_xx:a_b{_st__=\"v\"} 4".to_owned(),
        "connections 2".into(),
        "connections_total 3".into(),
    ];
    let quantiles = ["0", "0.5", "0.9", "0.95", "0.99", "0.999", "1"];
    expected.extend(quantiles.map(|q| format!("idle{{quantile=\"{q}\"}} 0")));
    expected.extend(["idle_sum 0", "idle_count 0"].map(String::from));
    let values = quantiles.iter().zip([1, 5, 9, 9, 9, 9, 10]);
    expected.extend(values.map(|(q, value)| format!("retry_count{{quantile=\"{q}\"}} {value}")));
    expected.extend(["retry_count_sum 55", "retry_count 10", "timeout_ms 250"].map(String::from));
    assert_eq!((samples(&registry), errors), (expected, vec![]));
}

#[test]
fn verbatim_has_no_limit_and_lets_types_share_a_name() {
    let registry = verbatim();
    let errors = told(MetricsRecorder::new(&registry), || {
        (0..2_100).for_each(|id| counter!("calls", "id" => id.to_string()).increment(1));
        histogram!("calls").record(2.0);
        gauge!("calls", "id" => "all").set(3.0);
    });
    let report = registry.collector(Temporality::Cumulative).collect();
    assert_eq!(report.get::<Counter>("calls", &[("id", "2099")]), Some(&1));
    assert_eq!(report.get::<Summary>("calls", &[]).unwrap().sum(), 2.0);
    assert_eq!(report.get::<Gauge>("calls", &[("id", "all")]), Some(&3.0));
    assert!(errors.is_empty() && report.warnings().is_empty());
    crate::common::assert_refused(registry.register("calls", "", Histogram::new()), &["`calls`"]);
}

#[test]
fn verbatim_suffixes_are_there_when_asked_for() {
    let registry = verbatim();
    told(MetricsRecorder::new(&registry).with_unit_suffixes().with_total_suffix(), || {
        describe_counter!("sent_total", Unit::Bytes, "");
        counter!("sent_total").increment(1);
        counter!("jobs").increment(2);
        gauge!("timeout").set(250.0);
        describe_gauge!("timeout", Unit::Milliseconds, "");
    });
    assert_eq!(
        samples(&registry),
        ["jobs_total 2", "sent_bytes_total 1", "timeout_milliseconds 250"]
    );
}

fn expiring(registry: &Registry) -> MetricsRecorder {
    MetricsRecorder::new(registry).with_idle_expiry(Duration::ZERO, &[MetricType::Counter])
}

fn reads(endpoint: &Endpoint) -> Option<u64> {
    let text = String::from_utf8(endpoint.scrape(None).1).unwrap();
    text.lines().find_map(|line| line.strip_prefix("reads_total ")?.parse().ok())
}

#[test]
fn absolute_goes_on_after_another_endpoint_has_let_it_expire() {
    let registry = Registry::new();
    let [first, second] = [(); 2].map(|()| Endpoint::new(&registry));
    with_local_recorder(&expiring(&registry), || {
        counter!("reads").absolute(1_000);
        assert_eq!(reads(&first), Some(1_000));
        counter!("reads").absolute(1_001);
        assert_eq!([(); 3].map(|()| reads(&second)), [Some(1_001); 3]);
        counter!("reads").absolute(1_002);
        assert_eq!([reads(&first), reads(&second)], [Some(1_002); 2]);
    });
}

#[test]
fn a_lower_absolute_is_a_restart_only_after_the_series_has_expired() {
    let registry = Registry::new();
    let endpoint = Endpoint::new(&registry).with_last_values_for(Duration::ZERO);
    with_local_recorder(&expiring(&registry), || {
        let kept = counter!("reads");
        kept.increment(5);
        kept.absolute(3);
        assert_eq!(reads(&endpoint), Some(5));
        kept.absolute(100);
        kept.increment(5);
        kept.absolute(103);
        assert_eq!([(); 3].map(|()| reads(&endpoint)), [Some(105), Some(105), None]);
        kept.absolute(4);
        kept.absolute(2);
        kept.absolute(6);
        assert_eq!(reads(&endpoint), Some(111));
    });
}

#[test]
fn an_expired_absolute_does_not_count_towards_the_limit() {
    let registry = Registry::new();
    let mut delta = registry.collector(Temporality::Delta);
    with_local_recorder(&expiring(&registry).with_limit(1), || {
        for (id, total, growth) in [("a", 10, 10), ("b", 20, 20), ("a", 11, 1)] {
            counter!("reads", "id" => id).absolute(total);
            let [report, ..] = [(); 3].map(|()| delta.collect());
            assert_eq!(report.get::<Counter>("reads", &[("id", id)]), Some(&growth));
        }
    });
}

#[test]
fn only_a_counter_without_absolute_has_a_creation_time() {
    let registry = Registry::new();
    let endpoint = Endpoint::new(&registry);
    with_local_recorder(&MetricsRecorder::new(&registry), || {
        counter!("jobs", "from" => "here").increment(1);
        counter!("jobs", "from" => "outside").absolute(1_000_000_000);
    });
    let text = String::from_utf8(endpoint.scrape(Some("application/openmetrics-text")).1).unwrap();
    let created: Vec<_> = text.lines().filter(|line| line.starts_with("jobs_created")).collect();
    assert!(matches!(created[..], [one] if one.contains("here")), "{text}");
}
