//! Totals and rates of a report, and merging reports.

use crate::common::{assert_refused, for_seeds};
use crate::everything::{Everything, Sizes, contents};
use shardmeter::Temporality::{Cumulative, Delta};
use shardmeter::*;

fn merged(reports: &[Report]) -> Report {
    let mut all = reports[0].clone();
    for report in &reports[1..] {
        all.merge(report).unwrap();
    }
    all
}

#[test]
fn intervals_merged_in_any_order_equal_one_long_collection() {
    for_seeds(60, |rng| {
        let registry = Registry::new();
        let metrics = Everything::register(&registry).unwrap();
        let mut once = registry.collector(Delta);
        let mut often = registry.collector(Delta);
        let mut intervals = Vec::new();
        for _ in 0..rng.usize(1..12) {
            metrics.write(rng);
            intervals.push(often.collect());
        }
        let whole = once.collect();
        let length = intervals.iter().map(Report::duration).sum();
        rng.shuffle(&mut intervals);
        let (some, others) = intervals.split_at(rng.usize(..intervals.len()));
        let all = merged(&[some, &[merged(others)]].concat());
        assert_eq!(contents(&all), contents(&whole));
        assert_eq!(all.duration(), length);
        assert_eq!(all.warnings().len(), whole.warnings().len());
        assert!(whole.warnings().iter().all(|warning| all.warnings().contains(warning)));
    });
}

/// One process's report, after `record`.
fn report_of<M: Register>(builder: RegistryBuilder, metric: M, record: impl FnOnce(&M)) -> Report {
    let registry = builder.build().unwrap();
    let metric = registry.register("work", "", metric).unwrap();
    let mut collector = registry.collector(Delta);
    record(&metric);
    collector.collect()
}

const ORDERS: [[usize; 3]; 6] = [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]];

#[test]
fn processes_with_other_labels_keep_their_series_apart() {
    let on = |host| Registry::builder().label("env", "test").label("host", host);
    let reports = [
        report_of(on("a"), Family::new(["op"], Counter::new), |it| it.get(["get"]).add(1)),
        report_of(on("b"), Family::new(["zone", "op"], Counter::new).with_limit(1), |it| {
            it.get(["east", "get"]).add(10);
            it.get(["west", "get"]).add(100);
        }),
        report_of(on("b"), Family::new(["op", "zone"], Counter::new), |it| {
            it.get(["get", "east"]).add(1_000);
        }),
    ];
    for order in ORDERS {
        let all = merged(&order.map(|at| reports[at].clone()));
        assert_eq!(contents(&all), contents(&merged(&reports)));
        assert_eq!(all.metric("work").unwrap().series().len(), 3);
        let total = |labels| all.total::<Counter>("work", labels);
        assert_eq!(total(&[]), Some(1_111));
        assert_eq!(total(&[("env", "test")]), Some(1_111));
        assert_eq!(total(&[("op", "get")]), Some(1_011));
        assert_eq!(total(&[("host", "b"), ("zone", "east")]), Some(1_010));
        assert_eq!(all.get::<Counter>("work", &[("host", "a"), ("op", "get")]), Some(&1));
        assert_eq!(
            (all.start_time(), all.end_time()),
            (reports[0].start_time(), reports[2].end_time())
        );
    }
}

#[test]
fn a_gauge_has_its_latest_value_even_if_the_latest_report_lacks_it() {
    let set = |op, level| {
        report_of(Registry::builder(), Family::new(["op"], Gauge::new), |it| {
            it.get([op]).set(level)
        })
    };
    let reports = [set("get", 9.0), set("get", 2.0), set("put", 5.0)];
    for order in ORDERS {
        let all = merged(&order.map(|at| reports[at].clone()));
        assert_eq!(all.get::<Gauge>("work", &[("op", "get")]), Some(&2.0), "{order:?}");
        assert_eq!(all.total::<Gauge>("work", &[]), Some(7.0));
    }
}

#[test]
fn metrics_with_different_prefixes_are_found_by_their_short_names() {
    let mut all = report_of(Registry::builder().prefix("z"), Counter::new(), Counter::inc);
    let other = Registry::builder().prefix("a").build().unwrap();
    other.register("heat", "", Gauge::new()).unwrap();
    all.merge(&other.collector(Delta).collect()).unwrap();
    assert_eq!(["heat", "work"].map(|name| all.metric(name).unwrap().name()), ["a_heat", "z_work"]);
}

#[test]
fn a_metric_that_differs_is_refused_and_nothing_changes() {
    fn of(metric: impl Register, unit: Option<Unit>) -> Report {
        let registry = Registry::new();
        let mut collector = registry.collector(Delta);
        registry.register("a_first", "", Counter::new()).unwrap().inc();
        match unit {
            Some(unit) => registry.register_with_unit("work", "", unit, metric).unwrap(),
            None => registry.register("work", "", metric).unwrap(),
        };
        collector.collect()
    }
    let explicit = |op, bound| {
        let family = Family::try_new(["op"], || ExplicitHistogram::new(&[bound])).unwrap();
        family.get([op]).record(1.0);
        of(family, None)
    };
    let summary = |q| of(Summary::new(&[(q, 0.01)]).unwrap(), None);
    let bytes = || of(Histogram::new(), Some(Unit::Bytes));
    let cases: [(_, _, &[&str]); 10] = [
        (of(Counter::new(), None), of(Gauge::new(), None), &["Counter", "Gauge"]),
        (of(Counter::new(), None), of(FloatCounter::new(), None), &["FloatCounter"]),
        (of(Histogram::new(), None), of(FloatHistogram::new(), None), &["FloatHistogram"]),
        (of(Histogram::new(), None), of(Sizes::new(), None), &["BoundedHistogram<128, 1024, 4>"]),
        (of(Sizes::new(), None), of(BoundedHistogram::<8, 64, 4>::new(), None), &["<8, 64, 4>"]),
        (bytes(), of(Histogram::new(), Some(Unit::Seconds)), &["unit", "bytes", "seconds"]),
        (bytes(), of(Histogram::new(), None), &["unit", "none"]),
        (explicit("get", 1.0), explicit("get", 2.0), &["bounds", "[1.0]", "[2.0]"]),
        (explicit("get", 1.0), explicit("put", 2.0), &["bounds"]),
        (summary(0.5), summary(0.9), &["targets"]),
    ];
    for (one, other, words) in cases {
        for (ours, theirs) in [(&one, &other), (&other, &one)] {
            let mut all = ours.clone();
            assert_refused(all.merge(theirs), &[words, &["`work`"]].concat());
            assert_eq!(format!("{all:?}"), format!("{ours:?}"));
        }
    }
    let mut totals = Registry::new().collector(Cumulative).collect();
    assert_refused(bytes().merge(&totals), &["Cumulative", "delta"]);
    assert_refused(totals.merge(&bytes()), &["Cumulative", "delta"]);
}

#[test]
fn a_unit_that_the_first_samples_decide_is_no_difference() {
    let registry = Registry::new();
    let wait = registry.register("wait_seconds", "", Histogram::new()).unwrap();
    let mut collector = registry.collector(Delta);
    let idle = collector.collect();
    wait.record_duration(std::time::Duration::from_millis(5));
    let busy = collector.collect();
    assert_eq!(idle.metrics()[0].unit(), None);
    for reports in [[idle.clone(), busy.clone()], [busy, idle]] {
        assert_eq!(merged(&reports).metrics()[0].unit(), Some(Unit::Nanoseconds));
    }
}

#[test]
fn a_long_run_keeps_its_outlier_and_only_a_few_errors() {
    let registry = Registry::new();
    let latency = registry.register("latency", "", Histogram::new()).unwrap();
    let calls = Counter::new();
    let failing = GaugeFn::new(move || {
        calls.inc();
        std::panic::resume_unwind(Box::new(format!("call {}", calls.snapshot())))
    });
    registry.register("failing", "", failing).unwrap();
    let mut collector = registry.collector(Delta);
    let mut all = collector.collect();
    for step in 0..100 {
        let value = if step == 7 { 1 << 30 } else { 100 + step };
        latency.record_with_exemplar(value, &[("step", &step.to_string())]);
        all.merge(&collector.collect()).unwrap();
    }
    let exemplars = all.metric("latency").unwrap().series().next().unwrap().exemplars();
    assert_eq!((exemplars.len(), all.errors().len()), (32, 16));
    assert_eq!(exemplars[0].labels().collect::<Vec<_>>(), [("step", "7")]);
}

#[test]
fn totals_and_rates_cover_every_kind_of_instrument() {
    let registry = Registry::new();
    let metrics = Everything::register(&registry).unwrap();
    let mut collector = registry.collector(Delta);
    for (amount, op) in (1..).zip(["a", "b", "c", "d", "e", "beyond the limit"]) {
        metrics.jobs.get([op, "east"]).add(amount);
        metrics.latency.get([op]).record_n(amount * 100, 2);
        metrics.sizes.get([op]).record(200);
        metrics.heat.get([op]).set(if op == "a" { f64::INFINITY } else { 1.0 });
    }
    metrics.work.add(2.5);
    metrics.depths.record_n(1.0, 3);
    metrics.active.add(-4);
    let report = collector.collect();

    assert_eq!(report.total::<Counter>("jobs", &[]), Some(21));
    assert_eq!(report.total::<Counter>("jobs", &[("zone", "east")]), Some(15));
    assert_eq!(report.total::<Counter>("jobs", &[("zone", "west")]), None);
    assert_eq!(report.total::<Gauge>("work", &[]), None);
    assert_eq!(report.total::<Gauge>("heat", &[]), Some(f64::INFINITY));
    assert_eq!(report.total::<UpDownCounter>("active", &[]), Some(-4));
    assert_eq!(report.total::<Sizes>("sizes", &[]).unwrap().sum(), 1_200);
    assert_eq!(report.total::<Histogram>("sizes", &[]), None);
    let latency = report.total::<Histogram>("latency", &[]).unwrap();
    assert_eq!((latency.sum(), latency.thresholds().next()), (4_200, Some((500, 10))));

    let seconds = report.end_time().duration_since(report.start_time()).unwrap().as_secs_f64();
    for (name, growth) in
        [("jobs", 21.0), ("work", 2.5), ("latency", 12.0), ("depths", 3.0), ("drift", 0.0)]
    {
        assert_eq!(report.rate(name, &[]), Some(growth / seconds), "{name}");
    }
    assert_eq!(report.rate("latency", &[("op", "b")]), Some(2.0 / seconds));
    assert_eq!(["heat", "active", "unknown"].map(|name| report.rate(name, &[])), [None; 3]);
    assert_eq!(registry.collector(Cumulative).collect().rate("jobs", &[]), None);
}

#[test]
fn a_default_snapshot_takes_the_precision_of_what_is_merged_into_it() {
    let histogram = Histogram::with_sigbits(12).unwrap();
    histogram.record(1_000_001);
    let mut all = HistogramSnapshot::default();
    all.merge(&histogram.snapshot()).unwrap();
    assert_eq!(all, histogram.collect());
    assert_eq!(FloatSnapshot::default(), FloatHistogram::new().collect());
    assert_eq!(ExponentialSnapshot::default(), ExponentialHistogram::new().collect());
    assert_eq!(BoundedSnapshot::default(), Sizes::new().collect());
}
