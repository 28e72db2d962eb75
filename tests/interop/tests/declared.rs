//! Declared metrics in every Prometheus format.

use shardmeter::export::prometheus::{Encoder, Endpoint, Format};
use shardmeter::*;
use shardmeter_interop::Declared;

fn scrape(registry: &Registry, format: Format) -> Vec<u8> {
    let endpoint = Endpoint::new(registry).with_encoder(Encoder::new().with_created(false));
    let (chosen, body) =
        endpoint.on_error(|error| panic!("{error}")).scrape(Some(format.content_type()));
    assert_eq!(chosen, format);
    body
}

fn text(registry: &Registry, format: Format) -> String {
    String::from_utf8(scrape(registry, format)).unwrap()
}

/// What the `prometheus` crate makes of a protobuf scrape.
fn protobuf_as_text(registry: &Registry) -> String {
    let body = scrape(registry, Format::Protobuf);
    let (mut input, mut families) = (protobuf::CodedInputStream::from_bytes(&body), Vec::new());
    while !input.eof().unwrap() {
        families.push(input.read_message().unwrap());
    }
    prometheus::TextEncoder::new().encode_to_string(&families).unwrap()
}

fn without_help(text: &str) -> Vec<&str> {
    text.lines().filter(|line| !line.starts_with("# HELP")).collect()
}

#[test]
fn the_first_scrape_has_every_metric_in_every_format() {
    let registry = Registry::new();
    Declared::register(&registry).unwrap();
    let expected = [
        "# TYPE build_info gauge",
        "build_info{version=\"1.2\"} 1",
        "# TYPE busy_seconds_total counter",
        "busy_seconds_total 0.25",
        "# TYPE idle gauge",
        "idle{shard=\"7\",primary=\"true\"} 3",
        "# TYPE restarts_total counter",
        "restarts_total{region=\"us\"} 0",
        "# TYPE sent_bytes_total counter",
        "sent_bytes_total{link=\"a\"} 2048",
    ];
    let plain = |format| text(&registry, format).replace(".0\n", "\n");
    assert_eq!(without_help(&plain(Format::Text)), expected);
    assert_eq!(without_help(&protobuf_as_text(&registry)), expected);
    let open = plain(Format::OpenMetrics);
    assert!(open.starts_with("# TYPE build info\n# HELP build What is running.\nbuild_info{"));
    assert!(expected.iter().skip(1).step_by(2).all(|line| open.lines().any(|it| it == *line)));

    let table = registry.collector(Temporality::Cumulative).collect().to_string();
    let expected = "totals metric value build{version=\"1.2\"} 1 busy 250 ms \
        idle{shard=\"7\", primary=\"true\"} 3 restarts{region=\"us\"} 0 sent{link=\"a\"} 2 KiB";
    assert_eq!(table.split_whitespace().collect::<Vec<_>>().join(" "), expected);
}

#[test]
fn a_verbatim_registry_adds_nothing_and_lets_a_metric_replace_its_label() {
    let registry = Registry::builder().verbatim().label("region", "eu").build().unwrap();
    Declared::register(&registry).unwrap();
    let expected = [
        "build{region=\"eu\",version=\"1.2\"} 1",
        "busy{region=\"eu\"} 250",
        "idle{region=\"eu\",shard=\"7\",primary=\"true\"} 3",
        "restarts{region=\"us\"} 0",
        "sent{region=\"eu\",link=\"a\"} 2048",
    ];
    for body in [text(&registry, Format::Text), protobuf_as_text(&registry)] {
        assert_eq!(
            body.lines().filter(|line| !line.starts_with('#')).collect::<Vec<_>>(),
            expected
        );
    }
}
