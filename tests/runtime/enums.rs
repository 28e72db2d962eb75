//! Families whose labels are known at compile time.

use crate::common::{assert_refused, for_seeds, race};
use crate::total;
use shardmeter::Temporality::{Cumulative, Delta};
use shardmeter::*;

label_enum! {
    /// With a value that needs escaping, and one that is there twice.
    #[derive(Debug)]
    enum Route {
        /// Not in the order of their texts.
        Users = "/users",
        Odd = "\"é\n",
        Empty = "",
        Again = "/users",
        Long = concat!("/a/route/that/is/longer/than/", "thirty-one/bytes"),
    }

    enum Outcome { Ok = "ok", Failed = "failed", Cancelled = "cancelled" }
}

const ROUTES: [Route; 5] = [Route::Users, Route::Odd, Route::Empty, Route::Again, Route::Long];
const OUTCOMES: [Outcome; 3] = [Outcome::Ok, Outcome::Failed, Outcome::Cancelled];
const NAMES: [&str; 3] = ["route", "cached", "outcome"];

type Row = (Vec<(String, String)>, HistogramSnapshot);

fn rows(report: &Report, name: &str) -> Vec<Row> {
    let row = |series: Series<'_>| {
        let labels = series.labels().map(|(name, value)| (name.into(), value.into()));
        (labels.collect(), series.get::<Histogram>().unwrap().clone())
    };
    report.metric(name).unwrap().series().map(row).collect()
}

#[test]
fn it_reports_what_a_family_with_the_same_strings_does() {
    for_seeds(30, |rng| {
        let registry = Registry::new();
        let enums = registry.register("enums", "", EnumFamily::new(NAMES, Histogram::new)).unwrap();
        let strings = registry.register("strings", "", Family::new(NAMES, Histogram::new)).unwrap();
        let mut collectors = [Delta, Cumulative].map(|it| registry.collector(it));
        for _ in 0..4 {
            for _ in 0..rng.usize(1..20) {
                let labels = (ROUTES[rng.usize(..5)], rng.bool(), OUTCOMES[rng.usize(..3)]);
                let value = rng.u64(..100_000);
                enums.with(labels).record(value);
                strings
                    .get([labels.0.as_label(), &labels.1.to_string(), labels.2.as_label()])
                    .record(value);
            }
            for report in collectors.each_mut().map(Collector::collect) {
                assert_eq!(rows(&report, "enums"), rows(&report, "strings"));
            }
        }
    });
}

#[test]
fn all_series_can_be_there_from_the_start_and_none_overflows() {
    type Wide = (Outcome, Outcome, Outcome, Outcome, Outcome, Outcome, Outcome, bool);
    let family = EnumFamily::<_, Wide>::new(["a", "b", "c", "d", "e", "f", "g", "h"], Counter::new);
    let registry = Registry::new();
    registry.register("jobs", "", family.clone()).unwrap();
    let mut collector = registry.collector(Cumulative);
    assert_eq!(collector.collect().metrics()[0].series().len(), 0);
    let [a, b, c] = OUTCOMES;
    family.with_all_series().with((a, b, c, c, b, a, b, true)).add(7);
    let report = collector.collect();
    let used = report.metrics()[0].series().filter(|it| it.get::<Counter>() != Some(&0));
    let values: Vec<_> = used.flat_map(|series| series.labels()).map(|(_, value)| value).collect();
    assert_eq!(
        values,
        ["ok", "failed", "cancelled", "cancelled", "failed", "ok", "failed", "true"]
    );
    assert_eq!((report.metrics()[0].series().len(), report.warnings()), (4_374, &[][..]));
}

#[test]
fn threads_that_make_the_same_series_share_it() {
    for _ in 0..50 {
        let registry = Registry::new();
        let family =
            registry.register("jobs", "", EnumFamily::new(["outcome"], Counter::new)).unwrap();
        race(4, |_| OUTCOMES.iter().for_each(|&it| family.with(it).inc()), std::thread::yield_now);
        assert_eq!(OUTCOMES.map(|it| family.with(it).snapshot()), [4; 3]);
        assert_eq!(total(&registry.collector(Cumulative).collect(), "jobs"), 12);
    }
}

#[test]
fn it_works_in_a_declaration_with_timers_and_guards() {
    declare! {
        #[derive(Debug, Clone)]
        struct Metrics {
            /// Time to answer.
            #[unit(Unit::Milliseconds)]
            latency: EnumFamily<FloatHistogram, (Outcome,)> = EnumFamily::try_new(["outcome"], || {
                FloatHistogram::with_relative_error(0.01)
            })?,
            /// Requests being answered.
            in_flight: EnumFamily<UpDownCounter, Route> = EnumFamily::new(["route"], UpDownCounter::new),
        }
    }
    let metrics = Metrics::register(&Registry::new()).unwrap();
    let guard = metrics.in_flight.with(Route::Users).track();
    let mut timer = metrics.latency.with((Outcome::Cancelled,)).timer();
    timer.retarget(metrics.latency.with((Outcome::Ok,)));
    assert_eq!(metrics.in_flight.with(Route::Again).get(), 1);
    drop((guard, timer));
    assert_eq!(metrics.in_flight.with(Route::Users).get(), 0);
    assert_eq!(OUTCOMES.map(|it| metrics.latency.with((it,)).collect().count()), [1, 0, 0]);
    let failed = metrics.latency.with((Outcome::Failed,));
    failed.record_duration(std::time::Duration::from_secs(2));
    assert_eq!(failed.collect().sum(), 2_000.0);
}

#[test]
fn its_label_names_are_checked() {
    let family = EnumFamily::<_, bool>::new(["le"], Histogram::new);
    assert_refused(Registry::new().register("sizes", "", family), &["`le`"]);
}

#[test]
fn each_series_is_listed_once_with_its_labels() {
    let family = EnumFamily::new(NAMES, Counter::new);
    assert!(family.series().is_empty());
    family.with((Route::Long, false, Outcome::Cancelled)).add(1);
    family.with((Route::Again, true, Outcome::Failed)).add(2);
    family.with((Route::Users, true, Outcome::Failed)).add(4);
    let listed = family.series().into_iter().map(|((route, cached, outcome), counter)| {
        (format!("{route:?} {cached} {}", outcome.as_label()), counter.collect())
    });
    let expected = [("Users true failed".to_owned(), 6), ("Long false cancelled".to_owned(), 1)];
    assert_eq!(listed.collect::<Vec<_>>(), expected);
}
