use crate::data;
use crate::receiver::{Received, Receiver};
use opentelemetry_proto::tonic::common::v1::any_value::Value::StringValue;
use opentelemetry_proto::tonic::metrics::v1::AggregationTemporality::{Cumulative, Delta};
use opentelemetry_proto::tonic::metrics::v1::metric::Data;
use shardmeter::export::otlp::OtlpBuilder;
use shardmeter::*;
use shardmeter_interop::common::assert_refused;
use std::sync::Arc;
use std::time::Duration;
use tokio_rustls::rustls::{RootCertStore, ServerConfig, server::WebPkiClientVerifier};

/// `…` in a name stands for `OTEL_EXPORTER_OTLP`.
pub fn from(variables: &[(&str, &str)]) -> OtlpBuilder {
    OtlpBuilder::from_variables(|wanted| {
        let found =
            variables.iter().find(|(name, _)| name.replace('…', "OTEL_EXPORTER_OTLP") == wanted);
        found.map(|(_, value)| value.to_string())
    })
}

fn run(settings: OtlpBuilder) -> Result<(), Error> {
    let registry = Registry::new();
    let reporter = settings.build()?.start(&registry)?;
    registry.register("sizes", "", Histogram::new())?.record(5);
    registry.register("faults", "", CounterFn::new(|| 7))?;
    registry.register("work", "", FloatCounterFn::new(|| 0.5))?;
    reporter.shutdown()
}

fn resource(received: &Received, key: &str) -> Option<String> {
    let attributes = &received.request.resource_metrics[0].resource.as_ref()?.attributes;
    match attributes.iter().find(|attribute| attribute.key == key)?.value.clone()?.value? {
        StringValue(text) => Some(text),
        _ => None,
    }
}

#[test]
fn endpoints_headers_and_resource() {
    let receiver = Receiver::start([]);
    let base = format!("http://{}", receiver.address);
    let with_path = format!("{base}/otlp/");
    let general = [
        ("…_ENDPOINT", &*with_path),
        ("…_METRICS_ENDPOINT", ""),
        ("…_HEADERS", "a=general"),
        ("…_METRICS_HEADERS", " A = x%20y%2C , b=c=d"),
        ("…_COMPRESSION", "GZIP"),
        ("OTEL_RESOURCE_ATTRIBUTES", "service.name=listed,team=caf%C3%A9,zone=a"),
        ("OTEL_SERVICE_NAME", "named"),
    ];
    run(from(&general).resource("zone", "b")).unwrap();
    run(from(&[
        ("…_ENDPOINT", &with_path),
        ("…_METRICS_ENDPOINT", &base),
        ("OTEL_RESOURCE_ATTRIBUTES", "team=a,oops"),
    ]))
    .unwrap();

    let [first, second] = &receiver.take()[..] else { panic!("two requests") };
    assert_eq!([&*first.target, &*second.target], ["/otlp/v1/metrics", "/"]);
    assert_eq!(
        ["a", "b", "content-encoding"].map(|name| &first.headers[name]),
        ["x y,", "c=d", "gzip"]
    );
    assert_eq!(
        ["service.name", "team", "zone"].map(|key| resource(first, key).unwrap()),
        ["named", "café", "b"]
    );
    let program = std::path::PathBuf::from(std::env::args().next().unwrap());
    assert_eq!(
        ["service.name", "team"].map(|key| resource(second, key)),
        [Some(format!("unknown_service:{}", program.file_name().unwrap().display())), None]
    );
}

#[test]
fn temporality_and_aggregation() {
    let receiver = Receiver::start([]);
    let base = format!("http://{}", receiver.address);
    for (preference, sizes, faults) in
        [("", Cumulative, Cumulative), ("Delta", Delta, Delta), ("lowmemory", Delta, Cumulative)]
    {
        let aggregation = ("…_METRICS_DEFAULT_HISTOGRAM_AGGREGATION", "explicit_bucket_histogram");
        run(from(&[
            ("…_ENDPOINT", &base),
            ("…_METRICS_TEMPORALITY_PREFERENCE", preference),
            aggregation,
        ]))
        .unwrap();
        let got = receiver.take().pop().unwrap();
        let histogram = data!(Histogram, got.data("sizes"));
        assert_eq!(
            (
                histogram.aggregation_temporality(),
                data!(Sum, got.data("faults")).aggregation_temporality()
            ),
            (sizes, faults)
        );
        assert_eq!(data!(Sum, got.data("work")).aggregation_temporality(), faults);
        assert_eq!(histogram.data_points[0].bucket_counts[..4], [0, 0, 1, 0]);
    }
}

#[test]
fn bad_values_are_warnings_and_impossible_ones_errors() {
    let bad = [
        ("OTEL_METRIC_EXPORT_INTERVAL", "5s"),
        ("…_HEADERS", "hunter2"),
        ("OTEL_SDK_DISABLED", "1"),
    ];
    let exporter = from(&bad).build().unwrap();
    assert_eq!((exporter.warnings().len(), exporter.interval()), (3, Duration::from_secs(60)));
    assert!(!exporter.warnings().concat().contains("hunter2"));
    assert_eq!(
        from(&[("OTEL_METRIC_EXPORT_INTERVAL", "250")]).build().unwrap().interval(),
        Duration::from_millis(250)
    );
    assert!(
        format!("{:?}", from(&[("…_TIMEOUT", "0"), ("OTEL_METRIC_EXPORT_TIMEOUT", "7")]))
            .contains("timeout: 7ms")
    );

    assert_refused(
        from(&[("…_PROTOCOL", "http/json")]).build(),
        &["http/json", "OTEL_EXPORTER_OTLP_PROTOCOL"],
    );
    assert_refused(from(&[("…_ENDPOINT", "localhost:4318")]).build(), &["localhost:4318", "http"]);
    assert_refused(from(&[("…_CERTIFICATE", "missing.pem")]).build(), &["missing.pem"]);
    assert_refused(from(&[("…_CERTIFICATE", "Cargo.toml")]).build(), &["Cargo.toml", "PEM"]);
    assert_refused(from(&[("…_CLIENT_KEY", "key.pem")]).build(), &["both"]);
}

#[test]
fn port_must_be_one() {
    let with = |address: &str| from(&[]).endpoint(format!("http://{address}/v1/metrics")).build();
    for address in ["localhost:431800", "localhost:0", "localhost:43l8", "u:p@[::1]:65536"] {
        assert_refused(with(address), &["port from 1 to 65535"]);
    }
    for address in ["localhost", "localhost:", "localhost:65535", "u:1@[::1]", "[::1]:4318"] {
        with(address).expect(address);
    }
}

#[test]
fn loopback_bypasses_the_proxy_and_an_unusable_proxy_is_refused() {
    let (receiver, proxy) =
        (Receiver::start([]), std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    let (base, through) =
        (format!("http://{}", receiver.address), format!("http://{}", proxy.local_addr().unwrap()));
    run(from(&[("…_ENDPOINT", &base), ("HTTPS_PROXY", &through), ("http_proxy", &through)]))
        .unwrap();
    proxy.set_nonblocking(true).unwrap();
    assert!(receiver.take().len() == 1 && proxy.accept().is_err());

    // Building connects to nothing.
    let socks =
        from(&[("…_ENDPOINT", "https://otel.example"), ("ALL_PROXY", "socks5://127.0.0.1")]);
    assert_refused(socks.build(), &["ALL_PROXY", "socks5", "http or https"]);
}

#[test]
fn environment_can_turn_exporting_off() {
    let receiver = Receiver::start([]);
    let base = format!("http://{}", receiver.address);
    let cases = [
        ("OTEL_SDK_DISABLED", "TRUE", 0),
        ("OTEL_METRICS_EXPORTER", "none", 0),
        ("OTEL_METRICS_EXPORTER", "console,otlp", 1),
    ];
    for (name, value, requests) in cases {
        run(from(&[("…_ENDPOINT", &base), (name, value)])).unwrap();
        assert_eq!(receiver.take().len(), requests);
    }
}

#[test]
fn https_verifies_the_server_and_presents_a_client_certificate() {
    let [server, client] = ["127.0.0.1", "client"]
        .map(|name| rcgen::generate_simple_self_signed([name.into()]).unwrap());
    let mut clients = RootCertStore::empty();
    clients.add(client.cert.der().clone()).unwrap();
    let crypto = Arc::new(tokio_rustls::rustls::crypto::aws_lc_rs::default_provider());
    let verifier = WebPkiClientVerifier::builder_with_provider(clients.into(), crypto.clone());
    let config = ServerConfig::builder_with_provider(crypto)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_client_cert_verifier(verifier.build().unwrap())
        .with_single_cert(
            vec![server.cert.der().clone()],
            server.signing_key.serialize_der().try_into().unwrap(),
        );
    let receiver = Receiver::with_tls([], Some(Arc::new(config.unwrap()).into()));

    let folder = tempfile::tempdir().unwrap();
    // As a Windows editor saves them.
    let save = |name: &str, pem: String| {
        std::fs::write(folder.path().join(name), format!("\u{feff}{}", pem.replace('\n', "\r\n")))
            .unwrap();
        folder.path().join(name).to_str().unwrap().to_owned()
    };
    let (url, root) =
        (format!("https://{}", receiver.address), save("root.pem", server.cert.pem()));
    let (chain, key) =
        (save("chain.pem", client.cert.pem()), save("key.pem", client.signing_key.serialize_pem()));
    let all = [
        ("…_ENDPOINT", &*url),
        ("…_CERTIFICATE", &root),
        ("…_CLIENT_CERTIFICATE", &chain),
        ("…_CLIENT_KEY", &key),
    ];

    let hasty = |settings: OtlpBuilder| run(settings.timeout(Duration::from_secs(1)));
    assert_refused(hasty(from(&all[..1])), &["certificate"]);
    assert_refused(hasty(from(&all[..2])), &["no answer"]);
    assert!(receiver.take().is_empty());
    run(from(&all)).unwrap();
    assert_eq!(receiver.take().len(), 1);

    let trusting = |name, path| from(&[all[0], all[2], all[3], (name, path)]);
    run(trusting("SSL_CERT_FILE", &root)).unwrap();
    let roots = tempfile::tempdir().unwrap();
    std::fs::write(roots.path().join("root.pem"), server.cert.pem()).unwrap();
    run(trusting("SSL_CERT_DIR", roots.path().to_str().unwrap())).unwrap();
    assert_eq!(receiver.take().len(), 2);
    assert_refused(hasty(trusting("SSL_CERT_FILE", &root).certificate(&chain)), &["certificate"]);
    let stale = trusting("SSL_CERT_FILE", "missing.pem").build().unwrap();
    assert!(stale.warnings()[0].contains("SSL_CERT_FILE is ignored: cannot read missing.pem"));

    let junk = "-----BEGIN CERTIFICATE-----\nanVuaw==\n-----END CERTIFICATE-----\n";
    assert_refused(
        from(&all).certificate(save("junk.pem", junk.into())).build(),
        &["junk.pem", "X.509"],
    );
    let mixed = save("mixed.pem", client.cert.pem() + junk);
    assert_refused(from(&all).client_identity(&mixed, &key).build(), &["mixed.pem", "X.509"]);
    assert!(from(&all).certificate(mixed).build().unwrap().warnings()[0].contains("mixed.pem"));

    let mismatched = save("other.pem", server.signing_key.serialize_pem());
    assert_refused(
        from(&all).client_identity(chain, mismatched).build(),
        &["other.pem", "chain.pem"],
    );
}

#[test]
fn each_process_has_an_instance_id_unless_one_is_given() {
    let receiver = Receiver::start([]);
    let url = format!("http://{}", receiver.address);
    let named = [("OTEL_RESOURCE_ATTRIBUTES", "service.instance.id=pod-1")];
    for settings in
        [from(&[]), from(&[]), from(&named), from(&named).resource("service.instance.id", "code")]
    {
        run(settings.endpoint(&url)).unwrap();
    }
    let ids: Vec<_> =
        receiver.take().iter().map(|it| resource(it, "service.instance.id").unwrap()).collect();
    assert_eq!(ids[0].split('-').map(str::len).collect::<Vec<_>>(), [8, 4, 4, 4, 12]);
    assert_eq!(ids[1..], [&ids[0], "pod-1", "code"]);
}

#[test]
fn a_password_in_the_url_is_decoded_and_never_shown() {
    // The base64 of `us@er:a/b`.
    let expected = "Basic dXNAZXI6YS9i";
    let receiver =
        Receiver::start([crate::receiver::Reply::Body(401, format!("{expected} is wrong").into())]);
    let settings = from(&[]).endpoint(format!("http://us%40er:a%2Fb@{}", receiver.address));
    assert!(
        run(settings.clone()).unwrap_err().to_string().ends_with("401 Unauthorized: * is wrong")
    );
    run(settings.header("Authorization", "Bearer token")).unwrap();
    let got = receiver.take();
    let sent: Vec<_> = got.iter().flat_map(|it| it.headers.get_all("authorization")).collect();
    assert_eq!(sent, [expected, "Bearer token"]);
}

#[test]
fn asking_for_standard_output_sends_nothing_and_says_so() {
    let receiver = Receiver::start([]);
    let settings = from(&[("OTEL_METRICS_EXPORTER", "otlp/stdout")])
        .endpoint(format!("http://{}", receiver.address));
    assert!(settings.clone().build().unwrap().warnings()[0].contains("otlp/stdout"));
    run(settings).unwrap();
    assert!(receiver.take().is_empty());
}

#[test]
fn a_label_that_prometheus_overwrites_gets_a_warning() {
    let (receiver, registry) = (Receiver::start([]), Registry::new());
    for (name, label) in [("a", "instance"), ("b", "job"), ("c", "job_id")] {
        let family = registry.register(name, "", Family::new([label], Counter::new)).unwrap();
        family.get(["1"]).inc();
    }
    let recorder = export::metrics::MetricsRecorder::new(&registry);
    metrics::with_local_recorder(&recorder, || {
        metrics::counter!("d", "disk" => "1").increment(1);
        metrics::counter!("d", "job" => "1").increment(1);
    });
    let mut exporter = receiver.exporter().build().unwrap();
    exporter.export(&registry.collector(Temporality::Cumulative).collect()).unwrap();
    let warned = exporter.take_warnings().into_iter().map(|warning| match warning {
        Error::Warning { metric, kind: WarningKind::ReservedLabel, .. } => metric,
        other => panic!("{other}"),
    });
    assert_eq!(Vec::from_iter(warned), ["a", "b", "d"]);
}

#[test]
fn an_empty_identity_keeps_the_defaults() {
    let receiver = Receiver::start([]);
    let variables = [("OTEL_RESOURCE_ATTRIBUTES", "service.name=,service.instance.id=%20,team=")];
    let settings = from(&variables).endpoint(format!("http://{}", receiver.address));
    let warnings = settings.clone().build().unwrap().warnings().to_vec();
    assert!(warnings.len() == 2 && warnings[1].contains("service.instance.id"), "{warnings:?}");
    run(settings).unwrap();
    let got = &receiver.take()[0];
    let [name, id, team] =
        ["service.name", "service.instance.id", "team"].map(|key| resource(got, key).unwrap());
    assert!(name.starts_with("unknown_service") && id.len() == 36 && team.is_empty());
}

/// Building connects to nothing.
#[test]
fn the_usual_port_of_grpc_and_a_configuration_file_get_warnings() {
    let cases = [
        ("…_ENDPOINT", "http://otel.example:4317", "usually gRPC's"),
        ("OTEL_CONFIG_FILE", "otel.yaml", "OTEL_CONFIG_FILE is ignored"),
    ];
    for (name, value, words) in cases {
        let exporter = from(&[(name, value)]).build().unwrap();
        assert!(
            matches!(exporter.warnings(), [warning] if warning.contains(words)),
            "{:?}",
            exporter.warnings()
        );
    }
}
