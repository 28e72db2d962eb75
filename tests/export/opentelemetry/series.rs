//! Which calls share a series, and what the provider's settings do.

use super::Fixture;
use crate::common::{for_seeds, race};
use crate::counting::measure;
use opentelemetry_0_33::metrics::MeterProvider as _;
use opentelemetry_0_33::{Array, KeyValue, Value};
use shardmeter::bridge::opentelemetry_0_33::meter_provider;
use shardmeter::*;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

#[test]
fn order_is_ignored_and_the_last_of_a_key_wins() {
    for_seeds(20, |rng| {
        let it = Fixture::new();
        let counter = it.meter().u64_counter("calls").build();
        let names = ["a", "b", "ab", "", "a rather long attribute name"];
        let values: [Value; 8] = [
            "".into(),
            "b".into(),
            "s".into(),
            "7".into(),
            7.into(),
            (-7).into(),
            7.0.into(),
            f64::NAN.into(),
        ];
        let sets: Vec<Vec<_>> = (0..60)
            .map(|_| (0..rng.usize(..5)).map(|_| (names[rng.usize(..5)], rng.usize(..8))).collect())
            .collect();
        let mut expected = BTreeMap::<BTreeMap<_, _>, u64>::new();
        for amount in 0..1_000 {
            let mut pairs = sets[rng.usize(..sets.len())].clone();
            rng.shuffle(&mut pairs);
            let attribute =
                |&(name, at): &(&'static str, usize)| KeyValue::new(name, values[at].clone());
            counter.add(amount, &Vec::from_iter(pairs.iter().map(attribute)));
            let mut last = BTreeMap::new();
            last.extend(pairs);
            *expected.entry(last).or_default() += amount;
        }
        let expected = expected.into_iter().map(|(pairs, sum)| {
            (
                Vec::from_iter(
                    pairs.into_iter().map(|(name, at)| format!("{name}={}", values[at])),
                ),
                sum,
            )
        });
        let report = it.report();
        let found = report.metrics()[0].series().map(|series| {
            let labels = series.labels().skip(1).map(|(name, value)| format!("{name}={value}"));
            (labels.collect(), *series.get::<Counter>().unwrap())
        });
        let mut both = [Vec::from_iter(found), Vec::from_iter(expected)];
        both.iter_mut().for_each(|list| list.sort());
        assert_eq!(both[0], both[1]);
    });
}

#[test]
fn recording_to_an_existing_series_allocates_nothing() {
    let it = Fixture::new();
    let gauge = it.meter().i64_gauge("level").build();
    let mut many: Vec<_> = (0..60).map(|at| KeyValue::new(format!("key{at}"), at)).collect();
    many.push(KeyValue::new("ratio", 0.25));
    many.push(KeyValue::new("tags", Value::Array(Array::String(vec!["a".into(), "\"".into()]))));
    many.push(KeyValue::new("key3", "again"));
    let sets = [&many[..0], &many[..3], &many[59..62], &many];
    for set in sets.repeat(2) {
        gauge.record(1, set);
    }
    let ((), usage) = measure(|| sets.into_iter().for_each(|set| gauge.record(2, set)));
    assert_eq!(usage.allocated, 0);
    assert_eq!(it.report().total::<IntGauge>("level", &[]), Some(8));
}

#[test]
fn racing_builders_and_providers_share_one_instrument() {
    let it = Fixture::new();
    let mut collector = it.registry.collector(Temporality::Delta);
    let mut sum = 0;
    let mut collect = || {
        let report = collector.collect();
        sum += (0..50)
            .filter_map(|at| report.total::<Counter>(&format!("jobs{at}"), &[]))
            .sum::<u64>();
    };
    let work = |_| {
        let meter =
            meter_provider(&it.registry).on_error(|error| panic!("{error}")).meter("library");
        for at in 0..500 {
            meter
                .u64_counter(format!("jobs{}", at % 50))
                .build()
                .add(1, &[KeyValue::new("id", at % 3)]);
        }
    };
    race(3, work, &mut collect);
    collect();
    assert_eq!((sum, it.report().metrics().len()), (1_500, 50));
}

#[test]
fn a_name_ignores_case_and_keeps_its_first_description() {
    let it = Fixture::new();
    it.meter().u64_counter("Jobs").with_description("First.").build().add(1, &[]);
    it.meter().u64_counter("jobs").with_description("Second.").build().bind(&[]).add(2);
    let report = it.report();
    assert_eq!((report.metrics().len(), report.metrics()[0].help()), (1, "First."));
    assert_eq!(report.get::<Counter>("Jobs", &[]), Some(&3));
}

#[test]
fn a_report_tells_scopes_apart_by_their_labels() {
    let it = Fixture::new();
    it.provider.meter("a").u64_counter("jobs").build().add(1, &[]);
    it.provider.meter("b").u64_counter("jobs").build().add(20, &[KeyValue::new("line\nbreak", 1)]);
    let report = it.report();
    assert_eq!(report.total::<Counter>("jobs", &[("otel_scope_name", "b")]), Some(20));
    assert_eq!(report.get::<Counter>("jobs", &[("line\nbreak", "1")]), Some(&20));
    assert_eq!(report.total::<Counter>("jobs", &[]), Some(21));
    assert!(report.to_string().contains(r#"line\nbreak="1""#));
}

#[test]
fn a_pattern_comes_before_advised_bounds() {
    let it = Fixture::with(Registry::new(), |provider| {
        let provider = provider.with_histogram("*_duration", ExponentialHistogram::new);
        provider.with_buckets("rpc.*", &[1.0]).unwrap().with_buckets("typo", &[1.0]).unwrap()
    });
    for name in ["rpc.duration", "rpc.size", "other"] {
        it.meter().u64_histogram(name).with_boundaries(vec![2.0, 4.0]).build().record(3, &[]);
    }
    let report = it.report();
    assert_eq!(report.get::<ExponentialHistogram>("rpc.duration", &[]).unwrap().sum(), 3.0);
    assert_eq!(report.get::<ExplicitHistogram>("rpc.size", &[]).unwrap().bucket_counts(), [0, 1]);
    assert_eq!(report.get::<ExplicitHistogram>("other", &[]).unwrap().bucket_counts(), [0, 1, 0]);
    it.assert_told(&["typo"]);
}

#[test]
fn series_beyond_the_limit_share_the_overflow_series() {
    let it = Fixture::with(Registry::new(), |provider| provider.with_limit(2));
    let counter = it.meter().u64_counter("calls").build();
    (0..5).for_each(|id| counter.add(1, &[KeyValue::new("id", id)]));
    let meter = it.meter();
    let observed = meter.i64_observable_up_down_counter("open").with_callback(|observer| {
        (0..5).for_each(|id| observer.observe(-1, &[KeyValue::new("id", id)]));
    });
    observed.build();
    let report = it.report();
    let overflow = [("otel.metric.overflow", "true")];
    assert_eq!(report.get::<Counter>("calls", &overflow), Some(&3));
    assert_eq!(report.get::<UpDownCounter>("open", &overflow), Some(&-3));
    assert_eq!(report.warnings().len(), 2);
}

#[test]
fn idle_series_expire_and_come_back_but_up_down_counters_stay() {
    let types = [MetricType::Counter, MetricType::Gauge];
    let it = Fixture::with(Registry::new(), |provider| {
        provider.with_idle_expiry(Duration::ZERO, &types)
    });
    let mut collector = it.registry.collector(Temporality::Cumulative);
    let bound = it.meter().u64_counter("calls").build().bind(&[KeyValue::new("id", 1)]);
    bound.add(5);
    it.meter().f64_gauge("heat").build().record(3.0, &[]);
    it.meter().f64_up_down_counter("open").build().add(0.0, &[]);
    let reports: Vec<_> = (0..5).map(|_| collector.collect()).collect();
    assert_eq!(reports[0].total::<Counter>("calls", &[]), Some(5));
    let lens = reports[4].metrics().iter().map(|metric| metric.series().len());
    assert_eq!(Vec::from_iter(lens), [0, 0, 1]);
    bound.add(2);
    assert_eq!(collector.collect().total::<Counter>("calls", &[]), Some(2));
}

#[test]
fn an_observed_total_may_be_absent_restart_and_outlive_its_registration() {
    let it = Fixture::new();
    let total = Arc::new(AtomicU64::new(0));
    let build = || {
        let total = Arc::clone(&total);
        let builder = it.meter();
        let builder = builder.u64_observable_counter("faults").with_callback(move |observer| {
            match total.load(Ordering::Relaxed) {
                0 => {}
                total => observer.observe(total, &[KeyValue::new("disk", 1)]),
            }
        });
        builder.build();
    };
    build();
    let mut collector = it.registry.collector(Temporality::Delta);
    let mut growth_to = |value| {
        total.store(value, Ordering::Relaxed);
        collector.collect().total::<Counter>("faults", &[]).unwrap_or(0)
    };
    assert_eq!([10, 0, 12, 3].map(&mut growth_to), [10, 0, 2, 3]);
    assert!(it.registry.unregister("faults"));
    assert_eq!(Arc::strong_count(&total), 1, "the callback has been dropped");
    build();
    assert_eq!(growth_to(7), 4);
}

#[test]
fn callbacks_may_build_instruments_or_panic() {
    let it = Fixture::new();
    let meter = it.meter();
    let inner = it.meter();
    let calls = move |_: &_| inner.u64_counter("calls").build().add(1, &[]);
    meter.u64_observable_gauge("builds").with_callback(move |_| calls(&())).build();
    meter.u64_observable_gauge("fails").with_callback(|_| panic!("on purpose")).build();
    meter.u64_observable_gauge("huge").with_callback(|it| it.observe(u64::MAX, &[])).build();
    it.report();
    let report = it.report();
    assert_eq!(report.get::<Counter>("calls", &[]), Some(&2));
    assert_eq!(report.get::<IntGauge>("huge", &[]), Some(&i64::MAX));
    assert!(matches!(report.errors(), [Error::Collect { metric, .. }] if metric == "fails"));
}
