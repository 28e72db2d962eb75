//! A scrape in the text format, as Prometheus takes it.

use shardmeter::export::prometheus::{Endpoint, Format};
use shardmeter::{Error, Registry, Temporality, Unit};
use std::collections::BTreeMap;
use std::sync::mpsc;

pub type Labels = BTreeMap<String, String>;

#[derive(Debug, Default, PartialEq)]
pub struct Scrape {
    pub types: BTreeMap<String, String>,
    pub help: BTreeMap<String, String>,
    /// `le` and `quantile` keep their spelling.
    pub samples: BTreeMap<(String, Labels), f64>,
}

/// What a Prometheus server with its default settings gets. It must bring no complaint, except
/// where the program gave a name in one unit of time the other as its unit.
pub fn ours(registry: &Registry) -> Scrape {
    let accept = "application/openmetrics-text;version=1.0.0;q=0.6,text/plain;version=0.0.4;q=0.3";
    let (sender, errors) = mpsc::channel();
    let endpoint = Endpoint::new(registry).on_error(move |error| sender.send(error).unwrap());
    let (format, body) = endpoint.scrape(Some(accept));
    assert_eq!(format, Format::Text);
    for error in errors.try_iter() {
        let Error::Warning { metric: name, message, .. } = &error else { panic!("{error}") };
        let wrong = match name.rsplit('_').next() {
            Some("seconds") => Unit::Milliseconds,
            Some("ms") => Unit::Seconds,
            _ => panic!("{error}"),
        };
        let report = registry.collector(Temporality::Cumulative).collect();
        let is_so = report.metrics().iter().any(|it| (it.name(), it.unit()) == (name, Some(wrong)));
        assert!(is_so && message.starts_with("its name says"), "{error}");
    }
    parse(&String::from_utf8(body).unwrap())
}

pub fn parse(text: &str) -> Scrape {
    let mut scrape = Scrape::default();
    for line in text.lines().filter(|line| !line.is_empty()) {
        if let Some(comment) = line.strip_prefix("# ") {
            let words: Vec<_> = comment.splitn(3, ' ').collect();
            let map = if words[0] == "TYPE" { &mut scrape.types } else { &mut scrape.help };
            assert!(map.insert(words[1].into(), words[2].into()).is_none(), "{line} again");
            continue;
        }
        let (series, value) = line.rsplit_once(' ').unwrap();
        let (name, rest) = series.split_once('{').unwrap_or((series, "}"));
        let earlier = scrape.samples.insert((name.into(), labels(rest)), value.parse().unwrap());
        assert!(earlier.is_none(), "{line} again in {text}");
    }
    scrape
}

fn labels(mut rest: &str) -> Labels {
    let mut labels = Labels::new();
    while let Some((name, after)) = rest.split_once("=\"") {
        let (mut value, mut chars) = (String::new(), after.chars());
        loop {
            value.push(match chars.next().unwrap() {
                '"' => break,
                '\\' => chars.next().map(|c| if c == 'n' { '\n' } else { c }).unwrap(),
                other => other,
            });
        }
        assert!(labels.insert(name.into(), value).is_none(), "label {name} again");
        rest = chars.as_str().trim_start_matches(',');
    }
    assert_eq!(rest, "}");
    // To Prometheus an empty label is none.
    labels.retain(|_, value| !value.is_empty());
    labels
}
