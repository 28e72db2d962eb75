//! Wide and Sites: a service with many series, and one with many families.

pub mod scrapes;
#[expect(dead_code, reason = "some are only measured in bytes")]
mod subjects;
pub mod waits;

use crate::common::PASS;
use crate::race::{Contender, Outcome, alternate, mean_nanos, race};
use crate::targets::{print, print_head};
use std::collections::BTreeMap;
use std::sync::LazyLock;
use subjects::*;

/// The labels of each call, picked at random and ready before the clock starts.
const PICKS: usize = 100_000;

fn picks(tenants: Tenants) -> Vec<Labels> {
    let mut rng = fastrand::Rng::with_seed(3);
    (0..PICKS).map(|_| tenants.labels(rng.usize(..tenants.series))).collect()
}

/// Each thread goes through `picks` from a place of its own.
fn calls<'a>(
    picks: &'a [Labels],
    call: impl Fn(usize, Labels) + Sync + Copy + 'a,
) -> Contender<'a> {
    Contender::writers(
        &[(); PASS],
        || fastrand::usize(..PICKS),
        move |at, ()| {
            *at = if *at + 1 == PICKS { 0 } else { *at + 1 };
            call(*at, picks[*at]);
        },
    )
}

fn lookups(threads: usize, series: usize, theirs: impl Subject, ours: impl Subject) -> Outcome {
    let tenants = Tenants::new(series);
    let picks = picks(tenants);
    tenants.touch_all(&theirs);
    tenants.touch_all(&ours);
    let _ = (theirs.scrape(), ours.scrape());
    race(
        threads,
        &calls(&picks, |_, labels| theirs.call(labels)),
        &calls(&picks, |_, labels| ours.call(labels)),
    )
}

/// The time for each series.
fn scrapes(series: usize, theirs: impl Subject, ours: impl Subject) -> Outcome {
    fn once(tenants: Tenants, subject: &impl Subject) -> f64 {
        let times = (20_000 / tenants.series).max(1) as u32;
        mean_nanos(times, || tenants.touch_all(subject), || subject.scrape())
            / tenants.series as f64
    }
    let tenants = Tenants::new(series);
    alternate(|| once(tenants, &theirs), || once(tenants, &ours))
}

const SIZES: [usize; 4] = [300, 2_000, 10_000, 100_000];
const CHARTED: [usize; 3] = [2_000, 10_000, 100_000];

/// Our `inc` against that of `prometheus`, on one and two threads, by the number of series. The table
/// and the chart show the same measurements.
static INCREMENTS: LazyLock<BTreeMap<usize, [Outcome; 2]>> = LazyLock::new(|| {
    let both = |series| {
        [1, 2].map(|threads| lookups(threads, series, prometheus_counters(), our_counters()))
    };
    SIZES.into_iter().map(|series| (series, both(series))).collect()
});

pub fn chart_rows() -> Vec<crate::chart::Row<'static>> {
    let ours = CHARTED.map(|series| Some(INCREMENTS[&series].map(|it| it.ratio)));
    let client = CHARTED.map(|series| {
        Some([1, 2].map(|threads| {
            lookups(threads, series, prometheus_counters(), client_counters()).ratio
        }))
    });
    vec![
        ("shardmeter Family", "strings", ours.into()),
        ("prometheus-client Family", "strings", client.into()),
    ]
}

pub fn wide() {
    const CLIENT: &str = "prometheus-client";
    print_head();
    for series in SIZES {
        let target = match series {
            ..=2_000 => 0.9,
            2_001..=10_000 => 1.0,
            _ => 1.2,
        };
        let [inc, set, scrape] =
            ["`inc`", "`set`", "Scrape"].map(|it| format!("{it}, {series} series"));
        for threads in [1, 2] {
            let run = || INCREMENTS[&series][threads - 1];
            print(&inc, "prometheus", threads, run, target);
            let run = || lookups(threads, series, prometheus_gauges(), our_gauges());
            print(&set, "prometheus", threads, run, target);
        }
        print(&inc, CLIENT, 1, || lookups(1, series, client_counters(), our_counters()), target);
        print(&set, CLIENT, 1, || lookups(1, series, client_gauges(), our_gauges()), target);
        print(
            &scrape,
            "prometheus",
            1,
            || scrapes(series, prometheus_counters(), our_counters()),
            1.0,
        );
        print(&scrape, CLIENT, 1, || scrapes(series, client_counters(), our_counters()), 1.5);
    }
}

fn in_turn<T: Subject, O: Subject>(threads: usize, theirs: fn() -> T, ours: fn() -> O) -> Outcome {
    let picks = picks(Tenants::new(SERIES_AT_A_SITE));
    let (theirs, their_sites) = (std::array::from_fn(|_| theirs()), subjects::sites());
    let (ours, our_sites) = (std::array::from_fn(|_| ours()), subjects::sites());
    race(
        threads,
        &calls(&picks, |at, labels| their_sites[at % SITES](&theirs, labels)),
        &calls(&picks, |at, labels| our_sites[at % SITES](&ours, labels)),
    )
}

pub fn sites() {
    print_head();
    for threads in [1, 2] {
        let run = || in_turn(threads, prometheus_counters, our_counters);
        print("Sites", "prometheus", threads, run, 1.0);
        let run = || in_turn(threads, client_counters, our_counters);
        print("Sites", "prometheus-client", threads, run, 1.0);
    }
}
