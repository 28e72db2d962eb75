//! The bridges into older versions export what those into the current versions do.

use crate::scrape::{Scrape, parse};
use shardmeter::{ExplicitHistogram, Registry, Summary, bridge};
use shardmeter_interop::{AWKWARD, zoo};

/// Without constant labels, so that some series have no label at all.
fn bare() -> Registry {
    let registry = Registry::new();
    let sizes = ExplicitHistogram::new(&[1.0]).unwrap();
    registry.register("sizes", "Sizes.", sizes).unwrap().record_slice(&[0.5, 5.0]);
    registry
        .register("ranks", "Ranks.", Summary::new(&[(0.5, 0.01)]).unwrap())
        .unwrap()
        .record(3.0);
    let jobs = registry.register("jobs", "Jobs.", shardmeter::Counter::new()).unwrap();
    jobs.add_with_exemplar(2, &[("note", AWKWARD)]);
    registry
}

#[test]
fn prometheus_0_13() {
    for registry in [zoo(), bare()] {
        let older = prometheus_0_13::Registry::new();
        older.register(Box::new(bridge::prometheus_0_13::collector(&registry))).unwrap();
        let current = prometheus::Registry::new();
        current.register(Box::new(bridge::prometheus::collector(&registry))).unwrap();
        let older = prometheus_0_13::TextEncoder::new().encode_to_string(&older.gather()).unwrap();
        let current = prometheus::TextEncoder::new().encode_to_string(&current.gather()).unwrap();
        assert!(older.contains("le=\"+Inf\""));
        assert_eq!(older, current);
    }
}

macro_rules! client_text {
    ($version:ident, $registry:expr) => {{
        let mut host = $version::registry::Registry::default();
        host.register_collector(Box::new(bridge::$version::collector($registry)));
        let mut text = String::new();
        $version::encoding::text::encode(&mut text, &host).unwrap();
        text
    }};
}

/// The samples, with NaN replaced so that they can be compared, and the labels of the exemplars.
fn parsed(text: &str) -> (Scrape, Vec<&str>) {
    assert!(!text.contains("{}") && !text.contains("{,") && !text.contains(",}"), "{text}");
    let mut samples = String::new();
    let mut exemplars = Vec::new();
    for line in text.lines().filter(|line| !line.starts_with("# UNIT") && *line != "# EOF") {
        let (sample, exemplar) = line.split_once(" # {note=").unwrap_or((line, ""));
        samples += &(sample.replace(" NaN", " -1") + "\n");
        exemplars.extend(exemplar.rsplit_once('}').map(|(labels, _)| labels));
    }
    (parse(&samples), exemplars)
}

#[test]
fn prometheus_client_0_24_and_0_25() {
    for registry in [zoo(), bare()] {
        let current = client_text!(prometheus_client, &registry);
        let current = parsed(&current);
        assert_eq!(current.1.len(), 1);
        assert_eq!(parsed(&client_text!(prometheus_client_0_24, &registry)), current);
        assert_eq!(parsed(&client_text!(prometheus_client_0_25, &registry)), current);
    }
}
