//! A scrape of 1,000 histograms through a bridge, against the host library's own.

use crate::contenders::NANOS;
use crate::race::{Outcome, alternate, mean_nanos, time};
use prometheus_client::metrics as client;
use shardmeter::*;

const SERIES: usize = 1_000;
/// How many samples each series gets between two scrapes. It keeps those of the earlier rounds.
const SAMPLES: [usize; 3] = [100, 1, 0];
const TARGET: f64 = 1.5;
const BOUNDS: &[f64] = ExplicitHistogram::PROMETHEUS_BOUNDS;

/// Records nanoseconds in one series.
type Series = Box<dyn Fn(u64)>;

/// The name and the label of each series: of one family, or each of a metric of its own.
fn names(one_family: bool) -> impl Iterator<Item = (String, String)> {
    (0..SERIES)
        .map(move |id| (format!("wait{}_seconds", if one_family { 0 } else { id }), id.to_string()))
}

/// Makes a family for each name, and a series in it for each label.
fn populate<F>(
    one_family: bool,
    mut family: impl FnMut(&str) -> F,
    series: impl Fn(&F, String) -> Series,
) -> Vec<Series> {
    let mut families = std::collections::HashMap::new();
    let each = |(name, id): (String, String)| {
        series(families.entry(name.clone()).or_insert_with(|| family(&name)), id)
    };
    names(one_family).map(each).collect()
}

fn ours(one_family: bool, explicit: bool) -> (Registry, Vec<Series>) {
    let registry = Registry::builder().verbatim().build().unwrap();
    let series = if explicit {
        let family = |name: &str| {
            let family = Family::try_new(["id"], || ExplicitHistogram::new(BOUNDS)).unwrap();
            registry.register(name, "Time in line.", family).unwrap()
        };
        populate(one_family, family, |family, id| {
            let series = family.get([&id]).clone();
            Box::new(move |nanos| series.record(nanos as f64 / 1e9))
        })
    } else {
        let thresholds: Vec<_> = BOUNDS.iter().map(|bound| (bound * 1e9) as u64).collect();
        let family = |name: &str| {
            let family =
                Family::try_new(["id"], || Histogram::new().with_thresholds(&thresholds)).unwrap();
            registry.register_with_unit(name, "Time in line.", Unit::Nanoseconds, family).unwrap()
        };
        populate(one_family, family, |family, id| {
            let series = family.get([&id]).clone();
            Box::new(move |nanos| series.record(nanos))
        })
    };
    (registry, series)
}

fn race<H>(hosts: [(&H, &[Series]); 2], scrape: impl Fn(&H) -> String) -> [Outcome; 3] {
    SAMPLES.map(|samples| {
        let [theirs, ours] = hosts.map(|(host, series)| {
            let (mut values, scrape) = (NANOS.iter().cycle(), &scrape);
            move || {
                let fill = || {
                    series
                        .iter()
                        .for_each(|series| values.by_ref().take(samples).for_each(|&it| series(it)))
                };
                mean_nanos(2, fill, || scrape(host))
            }
        });
        alternate(theirs, ours)
    })
}

fn into_prometheus(one_family: bool, explicit: bool) -> [Outcome; 3] {
    let (own, bridged) = (prometheus::Registry::new(), prometheus::Registry::new());
    let family = |name: &str| {
        prometheus::register_histogram_vec_with_registry!(name, "Time in line.", &["id"], own)
            .unwrap()
    };
    let theirs = populate(one_family, family, |family, id| {
        let series = family.with_label_values(&[&id]);
        Box::new(move |nanos| series.observe(nanos as f64 / 1e9))
    });
    let (registry, ours) = ours(one_family, explicit);
    bridged.register(Box::new(bridge::prometheus::collector(&registry))).unwrap();
    race([(&own, &theirs), (&bridged, &ours)], |host| {
        prometheus::TextEncoder::new().encode_to_string(&host.gather()).unwrap()
    })
}

fn into_client(one_family: bool, explicit: bool) -> [Outcome; 3] {
    let [mut own, mut bridged]: [prometheus_client::registry::Registry; 2] = Default::default();
    let family = |name: &str| {
        let make: fn() -> _ = || client::histogram::Histogram::new(BOUNDS.iter().copied());
        let family = client::family::Family::<[(&str, String); 1], _>::new_with_constructor(make);
        own.register(name, "Time in line", family.clone());
        family
    };
    let theirs = populate(one_family, family, |family, id| {
        let series = family.get_or_create_owned(&[("id", id)]);
        Box::new(move |nanos| series.observe(nanos as f64 / 1e9))
    });
    let (registry, ours) = ours(one_family, explicit);
    bridged.register_collector(Box::new(bridge::prometheus_client::collector(&registry)));
    race([(&own, &theirs), (&bridged, &ours)], |host| {
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, host).unwrap();
        text
    })
}

pub fn run() {
    println!(
        "| Host | Series are in | Instrument | Host's own | {SAMPLES:?} new samples (target {TARGET}) |||"
    );
    println!("|---|---|---|--:|--:|--:|--:|");
    let hosts =
        [("prometheus", into_prometheus as fn(_, _) -> _), ("prometheus-client", into_client)];
    for (host, run) in hosts {
        for (shape, one_family) in [("One family", true), ("1,000 families", false)] {
            for (instrument, explicit) in
                [("ExplicitHistogram", true), ("Histogram with thresholds", false)]
            {
                let outcomes = run(one_family, explicit);
                let cell = |it: Outcome| {
                    format!("{:.2}{}", it.ratio, if it.ratio > TARGET { " MISSED" } else { "" })
                };
                let (theirs, cells) =
                    (time(outcomes[0].baseline_nanos), outcomes.map(cell).join(" | "));
                println!("| {host} | {shape} | {instrument} | {theirs} | {cells} |");
            }
        }
    }
}
