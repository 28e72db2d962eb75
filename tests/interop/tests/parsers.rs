//! The text formats, as `promtool` and Python's `prometheus-client` read them.

use shardmeter::export::prometheus::{Endpoint, Format};
use shardmeter_interop::tools::{promtool, python};
use shardmeter_interop::{AWKWARD, zoo};
use std::collections::BTreeMap;

fn scrape(format: Format) -> Vec<u8> {
    Endpoint::new(&zoo()).scrape(Some(format.content_type())).1
}

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_every_instrument() {
    promtool(&scrape(Format::Text)).unwrap();
    promtool(b"# TYPE jobs counter\njobs 1\n").unwrap_err();
}

#[test]
#[ignore = "needs SHARDMETER_PYTHON, a Python with prometheus-client"]
fn python_parsers_give_back_what_was_recorded() {
    for format in [Format::Text, Format::OpenMetrics] {
        let json = python(format, &scrape(format)).unwrap();
        let samples: Vec<(String, BTreeMap<String, String>, String, String)> =
            serde_json::from_slice(&json).unwrap();
        let find = |name: &str, labels: &[(&str, &str)]| {
            let has = |all: &BTreeMap<_, String>| {
                labels.iter().all(|&(k, v)| all.get(k).is_some_and(|x| x == v))
            };
            samples.iter().find(|sample| sample.0 == name && has(&sample.1))
        };
        let value = |name: &str, labels: &[(&str, &str)]| {
            find(name, labels).map(|sample| sample.2.as_str())
        };
        let (awkward, open) = (("case_name", AWKWARD), format == Format::OpenMetrics);

        assert_eq!(value("jobs_total", &[awkward, ("region", "eu")]), Some("3.0"));
        assert_eq!(value("jobs_total", &[("otel_metric_overflow", "true")]), Some("3.0"));
        assert_eq!(find("level", &[]).unwrap().3, "Help with \"quotes\", \\ and\na line feed.");
        assert_eq!(value("release_info", &[("notes", AWKWARD)]), Some("1.0"));
        assert_eq!(value("cpu_seconds_total", &[]), Some("2.5"));
        assert_eq!(value("classic_bucket", &[awkward, ("le", "-1.0")]), Some("2.0"));
        for name in ["scores", "native", "classic"] {
            assert_eq!(value(&format!("{name}_bucket"), &[awkward, ("le", "0.0")]), Some("4.0"));
            assert_eq!(value(&format!("{name}_bucket"), &[awkward, ("le", "+Inf")]), Some("5.0"));
            assert_eq!(value(&format!("{name}_sum"), &[awkward]), (!open).then_some("-3.0"));
        }
        assert_eq!(value("sizes_count", &[("case_name", "empty")]), Some("0.0"));
        assert_eq!(value("ranks", &[("case_name", "empty")]), Some("nan"));
        assert_eq!(
            value("ranks", &[awkward, ("quantile", "0.1")]),
            Some(if open { "nan" } else { "-4.0" })
        );
    }
}
