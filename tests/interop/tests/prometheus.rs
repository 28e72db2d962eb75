//! A real Prometheus scrapes two busy processes in all three formats.

use shardmeter_interop::common::{assert_near, exact, sorted};
use shardmeter_interop::prometheus_server::{Process, Prometheus};
use shardmeter_interop::{AWKWARD, load};
use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

/// The process, and the addresses of its own server and of its axum routes.
fn target(number: u64) -> (Process, Vec<String>) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_target"));
    let mut child = command
        .arg(number.to_string())
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let line = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    (Process(child), line.split(' ').map(String::from).collect())
}

fn scraping(targets: [&[String]; 2]) -> Prometheus {
    let job = |name: &str, path: &str, at: usize| {
        let targets = targets.map(|addresses| &addresses[at]);
        format!(
            "  - {{job_name: {name}, metrics_path: {path}, static_configs: [{{targets: {targets:?}}}]}}\n"
        )
    };
    let jobs = [
        job("protobuf", "/metrics", 0),
        job("text", "/text", 1),
        job("openmetrics", "/openmetrics", 1),
    ];
    Prometheus::start(&jobs.concat(), &["--enable-feature=native-histograms,exemplar-storage"])
}

#[test]
#[ignore = "needs prometheus"]
fn promql_gives_the_exact_count_and_a_close_p99() {
    let targets = [1, 2].map(target);
    let prometheus = scraping([&targets[0].1, &targets[1].1]);
    prometheus.wait_for("sum(up)", 6.0);
    let record_half = || {
        for (process, _) in &targets {
            writeln!(process.0.stdin.as_ref().unwrap()).unwrap();
        }
    };
    record_half();
    // The second half waits for this, so that some scrapes fall in the middle however slow they are.
    prometheus.wait_for("count(latency_seconds_count > 0)", 4.0);
    record_half();

    let all = sorted(&[load(1, 0), load(1, 1), load(2, 0), load(2, 1)].concat());
    let (count, p99) = (all.len() as f64, exact(&all, 9900) as f64 / 1e9);
    let sum = all.iter().sum::<u64>() as f64 / 1e9;
    let number = |promql: &str| {
        prometheus.number(promql).unwrap_or_else(|| panic!("{promql} has no result"))
    };

    prometheus.wait_for("histogram_count(sum(latency_seconds))", count);
    assert_near(number("histogram_sum(sum(latency_seconds))"), sum, 1e-12);
    // Our own error, and one native bucket of schema 4, inside which Prometheus interpolates.
    let native_error = (1.0 + 1.0 / 128.0) * 2f64.powf(1.0 / 16.0) - 1.0;
    assert_near(number("histogram_quantile(0.99, sum(latency_seconds))"), p99, native_error);

    for job in ["text", "openmetrics"] {
        prometheus.wait_for(&format!("sum(latency_seconds_count{{job='{job}'}})"), count);
        assert_near(number(&format!("sum(latency_seconds_sum{{job='{job}'}})")), sum, 1e-12);
        // Our own error, and the 10% between two bounds.
        let quantile = format!(
            "histogram_quantile(0.99, sum by (le) (latency_seconds_bucket{{job='{job}'}}))"
        );
        assert_near(number(&quantile), p99, (1.0 + 1.0 / 128.0) * 1.1 - 1.0);
        // Scrapes fell in the middle of the load, and no count ever went back.
        assert!(number(&format!("min(changes(latency_seconds_count{{job='{job}'}}[5m]))")) >= 2.0);
        assert_eq!(number(&format!("max(resets(latency_seconds_bucket{{job='{job}'}}[5m]))")), 0.0);
    }

    for job in ["protobuf", "text", "openmetrics"] {
        let jobs = prometheus
            .query(&format!("jobs_total{{job='{job}', case_name=~'(?s)quote.*'}}"))
            .unwrap();
        assert_eq!(
            (jobs["metric"]["case_name"].as_str(), jobs["value"][1].as_str()),
            (Some(AWKWARD), Some("3"))
        );
        let overflow = format!("job='{job}', otel_metric_overflow='true'");
        assert_eq!(number(&format!("level{{{overflow}}}")), -1e-7);
        assert_eq!(number(&format!("ranks{{{overflow}, quantile='0.99'}}")), 2.0);
        assert_eq!(number(&format!("classic_bucket{{{overflow}, le='+Inf'}}")), 5.0);
        assert_eq!(number(&format!("cpu_seconds_total{{job='{job}'}}")), 2.5);
    }

    let [[lower, upper, one]] = prometheus.buckets("single")[..] else { panic!("one bucket") };
    assert_near(lower, 2f64.powf(149.0 / 256.0), 1e-12);
    assert_near(upper, 2f64.powf(150.0 / 256.0), 1e-12);
    assert_eq!(one, 1.0);
    for name in ["native", "scores"] {
        assert!(prometheus.buckets(&format!("{name}{{case_name='empty'}}")).is_empty());
        let buckets = prometheus.buckets(&format!("{name}{{otel_metric_overflow='true'}}"));
        assert_eq!(
            buckets.iter().map(|bucket| bucket[2]).collect::<Vec<_>>(),
            [1.0, 1.0, 2.0, 1.0]
        );
        for (bucket, value) in buckets.iter().zip([-4.0, -1.0, 0.0, 2.0]) {
            assert_near(bucket[0].midpoint(bucket[1]), value, 0.02);
        }
    }
}

#[test]
#[ignore = "needs prometheus"]
fn a_verbatim_registry_is_taken_whole_in_both_its_formats() {
    use shardmeter::export::metrics::MetricsRecorder;
    use shardmeter::export::prometheus::{Endpoint, Format};

    let registry = shardmeter::Registry::builder().verbatim().build().unwrap();
    let recorder = MetricsRecorder::new(&registry).with_buckets("db:*", &[1.0]).unwrap();
    metrics::with_local_recorder(&recorder, || {
        metrics::describe_gauge!("timeout_ms", metrics::Unit::Milliseconds, "Patience.");
        metrics::gauge!("timeout_ms").set(250.0);
        metrics::gauge!("_connections").set(2.0);
        metrics::counter!("_connections_total").increment(3);
        metrics::counter!("calls", "case" => AWKWARD).increment(4);
        metrics::histogram!("calls").record(-5.0);
        metrics::histogram!("db:wait").record(0.5);
    });
    let servers = [Format::Protobuf, Format::Text].map(|format| {
        Endpoint::new(&registry).with_formats(&[format]).unwrap().serve("127.0.0.1:0").unwrap()
    });
    let addresses = servers.each_ref().map(|server| server.local_addr().to_string());
    let prometheus = scraping([&addresses, &addresses]);
    for job in ["protobuf", "text"] {
        let expected = [
            ("timeout_ms", "", 250.0),
            ("_connections", "", 2.0),
            ("_connections_total", "", 3.0),
            ("calls", "quantile=''", 4.0),
            ("calls", "quantile='0.99'", -5.0),
            ("calls_sum", "", -5.0),
            ("db:wait_count", "", 1.0),
        ];
        for (name, label, value) in expected {
            prometheus.wait_for(&format!("{name}{{job='{job}',{label}}}"), value);
        }
        prometheus
            .wait_for(&format!("count({{job='{job}',__name__=~'.*_created'}}) or vector(0)"), 0.0);
    }
    prometheus.wait_for("db:wait_bucket{job='text',le=~'1(.0)?'}", 1.0);
}

#[test]
#[ignore = "needs prometheus"]
fn late_outlier_leaves_rates_as_an_explicit_histogram_has_them() {
    use shardmeter::export::prometheus::{Encoder, Endpoint, Format};
    use shardmeter::{ExplicitHistogram, ExponentialHistogram, Family, Registry};

    const BOUNDS: &[f64] = ExplicitHistogram::PROMETHEUS_BOUNDS;
    let registry = Registry::new();
    let exact = registry.register("exact", "", ExplicitHistogram::new(BOUNDS).unwrap()).unwrap();
    let fine = registry.register("fine", "", ExponentialHistogram::new()).unwrap();
    let coarse = Family::new(["id"], || ExponentialHistogram::with_limits(2, 3).unwrap());
    let coarse = registry.register("coarse", "", coarse).unwrap();
    coarse.get(["a"]).record(1.0);
    coarse.get(["b"]).record_slice(&[1e-30, 1e30]);
    let encoder = Encoder::new().with_default_bounds(BOUNDS).unwrap();
    let endpoint =
        Endpoint::new(&registry).with_encoder(encoder).with_any_path(true).on_error(drop);
    let servers = [Format::Protobuf, Format::Text].map(|format| {
        endpoint.clone().with_formats(&[format]).unwrap().serve("127.0.0.1:0").unwrap()
    });

    // Each step is an interval of its own.
    let mut rng = fastrand::Rng::with_seed(1);
    let record = |values: &[f64]| {
        fine.record_slice(values);
        exact.record_slice(values);
        drop(fine.collect());
    };
    let mut slow = || Vec::from_iter((0..100).map(|_| 0.1005 + rng.f64() / 100.0));
    (0..2_000).for_each(|_| record(&slow()));
    // Rates start from the first scrape, which must not fall between the two histograms' calls.
    let addresses = servers.each_ref().map(|server| server.local_addr().to_string());
    let prometheus = scraping([&addresses, &addresses]);
    prometheus.wait_for("exact_count{job='text'}", 200_000.0);
    prometheus.wait_for("count(count_over_time(exact_count{job='text'}[5m]) > 2)", 1.0);
    record(&[1e-6]);
    prometheus.wait_for("exact_count{job='text'}", 200_001.0);
    (0..10).for_each(|_| record(&slow()));
    prometheus.wait_for("exact_count{job='text'} + fine_count{job='text'}", 402_002.0);

    let rate = |name: &str| format!("rate({name}_bucket{{job='text'}}[5m])");
    let (fine, exact) = (rate("fine"), rate("exact"));
    assert_eq!(prometheus.number(&format!("count({fine} == {exact})")), Some(12.0));
    let met = "rate(fine_bucket{job='text', le='0.1'}[5m]) / ignoring(le) rate(fine_count{job='text'}[5m])";
    assert!(prometheus.number(met).is_some_and(|share| share > 0.0 && share < 0.002));

    // Neither series passes for a native histogram without buckets.
    prometheus.wait_for("sum(coarse_bucket{job='protobuf', le='+Inf'})", 3.0);
}

#[test]
#[ignore = "needs prometheus"]
fn exemplar_storage_gives_the_trace_id_back() {
    use shardmeter::export::prometheus::{Endpoint, Format};
    use shardmeter::{Counter, ExplicitHistogram, Histogram, Registry, Unit};

    let registry = Registry::new();
    let labels = &[("trace_id", "4bf92f3577b34da6a3ce929d0e0e4736"), ("note", "a, {b} é")];
    registry.register("jobs", "", Counter::new()).unwrap().add_with_exemplar(3, labels);
    let classic = registry.register("classic", "", ExplicitHistogram::new(&[1.0]).unwrap());
    classic.unwrap().record_with_exemplar(3.0, labels);
    let wait = registry.register_with_unit("wait", "", Unit::Nanoseconds, Histogram::new());
    wait.unwrap().record_with_exemplar(3_000_000_000, labels);
    let servers = [Format::Protobuf, Format::OpenMetrics].map(|format| {
        Endpoint::new(&registry)
            .with_any_path(true)
            .with_formats(&[format])
            .unwrap()
            .serve("127.0.0.1:0")
            .unwrap()
    });
    let addresses = servers.each_ref().map(|server| server.local_addr().to_string());
    let prometheus = scraping([&addresses, &addresses]);

    // The job called `text` scrapes the second server, and so gets OpenMetrics.
    let selectors = [
        "jobs_total{job='protobuf'}",
        "jobs_total{job='text'}",
        "classic_bucket{job='protobuf', le='+Inf'}",
        "classic_bucket{job='text', le='+Inf'}",
        "wait_seconds{job='protobuf'}",
        "wait_seconds_bucket{job='text', le='5.0'}",
    ];
    for selector in selectors {
        prometheus.wait_for(&format!("count({selector})"), 1.0);
        let found = prometheus.ask("query_exemplars", selector).unwrap();
        let exemplar = &found[0]["exemplars"][0];
        assert_eq!(exemplar["value"], "3", "{selector}: {found}");
        labels.iter().for_each(|&(name, value)| assert_eq!(exemplar["labels"][name], value));
    }
}

/// A server for each job of [`scraping`], each of which offers only that job's format.
fn serve_each_format(
    registry: &shardmeter::Registry,
) -> (Vec<shardmeter::export::prometheus::Server>, Prometheus) {
    use shardmeter::export::prometheus::{Endpoint, Format};
    let serve = |format| {
        let endpoint = Endpoint::new(registry).with_any_path(true).on_error(drop);
        endpoint.with_formats(&[format]).unwrap().serve("127.0.0.1:0").unwrap()
    };
    let servers = [Format::Protobuf, Format::OpenMetrics, Format::Text].map(serve);
    let [protobuf, open, text] = servers.each_ref().map(|server| server.local_addr().to_string());
    (servers.into(), scraping([&[protobuf.clone(), open], &[protobuf, text]]))
}

#[test]
#[ignore = "needs prometheus"]
fn no_control_character_anywhere_fails_a_scrape() {
    use shardmeter::*;
    let controls = ('\0'..='\u{9f}').filter(|c| c.is_control()).chain(['\u{2028}', '\u{feff}']);
    let texts: Vec<_> = controls.flat_map(|c| [format!("{c}"), format!("a{c}b{c}")]).collect();
    let registry = Registry::builder().label("constant", texts.concat()).build().unwrap();
    for (id, text) in texts.iter().enumerate() {
        let jobs =
            registry.register(&format!("jobs{id}"), text, Family::new(["own"], Counter::new));
        jobs.unwrap().get([text]).add_with_exemplar(1, &[("note", text)]);
        let wait =
            registry.register(&format!("wait{id}"), text, ExplicitHistogram::new(&[1.0]).unwrap());
        wait.unwrap().record_with_exemplar(0.5, &[("note", text)]);
        registry.register(&format!("build{id}"), text, Info::new([("own", text)])).unwrap();
    }
    let (_servers, prometheus) = serve_each_format(&registry);
    // One target for protobuf, and OpenMetrics and text for each of the other two jobs.
    prometheus.wait_for("sum(up)", 5.0);
    for (id, text) in texts.iter().enumerate() {
        for name in [format!("jobs{id}_total"), format!("build{id}_info")] {
            let found = prometheus.ask("query", &name).unwrap();
            let series = found["result"].as_array().unwrap();
            assert_eq!(series.len(), 5, "{text:?}");
            for labels in series.iter().map(|it| &it["metric"]) {
                assert!(
                    labels["own"] == **text && labels["constant"] == texts.concat(),
                    "{labels}"
                );
            }
        }
        let found = prometheus.ask("query_exemplars", &format!("jobs{id}_total")).unwrap();
        assert_eq!(
            found.as_array().unwrap().len(),
            if text.contains('\0') { 0 } else { 3 },
            "{text:?}"
        );
    }
}
