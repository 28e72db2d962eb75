//! The API returns no errors, so each goes to the handler once.

use super::Fixture;
use crate::counting::measure;
use opentelemetry_0_33::metrics::MeterProvider as _;
use opentelemetry_0_33::{InstrumentationScope, KeyValue};
use shardmeter::*;

#[test]
fn an_invalid_instrument_records_nothing_and_leaves_its_name_free() {
    let it = Fixture::with(Registry::builder().verbatim().build().unwrap(), |provider| provider);
    let meter = it.meter();
    for _ in 0..2 {
        meter.u64_counter("_private").build().add(1, &[]);
        meter.u64_counter("a").with_unit("µs").build().add(1, &[]);
        meter.f64_histogram("b").with_boundaries(vec![2.0, 1.0]).build().record(1.0, &[]);
        meter.f64_histogram("c").with_boundaries(vec![f64::NAN]).build().record(1.0, &[]);
    }
    it.assert_told(&[
        "instrument name",
        "63 ASCII",
        "more than the bound before it",
        "a finite number",
    ]);
    assert!(it.report().metrics().is_empty());
    meter.u64_counter("b").build().add(1, &[]);
    assert_eq!(it.report().get::<Counter>("b", &[]), Some(&1));
}

#[test]
fn a_name_has_one_kind_and_one_unit_in_a_scope() {
    let it = Fixture::new();
    let meter = it.meter();
    for name in ["a", "b", "c", "d"] {
        meter.u64_counter(name).build().add(1, &[]);
    }
    for _ in 0..2 {
        meter.f64_counter("a").build().add(10.0, &[]);
        meter.u64_observable_counter("B").with_callback(|it| it.observe(10, &[])).build();
        meter.u64_counter("a").with_unit("s").build().add(10, &[]);
    }
    it.assert_told(&["U64Counter, not observable", "U64Counter, not observable", "invalid unit"]);
    it.provider.meter("another").i64_gauge("d").build().record(10, &[]);
    let report = it.report();
    assert_eq!(["a", "b", "c", "d"].map(|name| report.total::<Counter>(name, &[])), [Some(1); 4]);
    assert_eq!(report.get::<IntGauge>("d", &[]), Some(&10));
    it.assert_told(&[]);
}

#[test]
fn an_invalid_amount_creates_no_series() {
    let it = Fixture::new();
    let meter = it.meter();
    for amount in [-1.0, f64::NAN, f64::INFINITY] {
        meter.f64_counter("a").build().add(amount, &[]);
        meter.f64_up_down_counter("b").build().add(amount * f64::INFINITY, &[]);
        meter.f64_histogram("c").build().record(amount * f64::INFINITY, &[]);
    }
    meter.f64_observable_counter("d").with_callback(|it| it.observe(-2.0, &[])).build();
    for report in [it.report(), it.report()] {
        assert!(
            ["a", "b", "c"].iter().all(|name| report.metric(name).unwrap().series().len() == 0)
        );
        assert_eq!(report.total::<FloatCounter>("d", &[]).unwrap_or(0.0), 0.0);
    }
    it.assert_told(&["not negative", "finite", "finite", "not negative"]);
}

#[test]
fn too_many_or_too_long_attributes_share_the_overflow_series() {
    let it = Fixture::new();
    let counter = it.meter().u64_counter("calls").build();
    let many: Vec<_> = (0..65).map(|at| KeyValue::new(format!("key{at}"), at)).collect();
    let long = "x".repeat(1025);
    counter.add(1, &many[..64]);
    counter.add(10, &many);
    counter.add(10, &many);
    counter.add(100, &[KeyValue::new("key", long.clone())]);
    counter.add(100, &[KeyValue::new(long, 1)]);
    it.assert_told(&["more than 64"]);
    let report = it.report();
    assert_eq!(report.get::<Counter>("calls", &[("otel.metric.overflow", "true")]), Some(&220));
    assert_eq!(report.total::<Counter>("calls", &[]), Some(221));
    assert!(matches!(
        report.warnings(),
        [Error::Warning { kind: WarningKind::LongLabelValue, .. }]
    ));
}

#[test]
fn scopes_and_instruments_beyond_their_limits_are_not_kept() {
    let it = Fixture::new();
    let build = |scope: usize, name: usize| {
        let scope = InstrumentationScope::builder(format!("scope{scope}")).build();
        it.provider.meter_with_scope(scope).u64_gauge(format!("gauge{name}")).build();
    };
    (0..=1_000).for_each(|scope| build(scope, 0));
    it.assert_told(&["10000 instruments in 1000 scopes"]);
    (1..=9_001).for_each(|name| build(0, name));
    assert_eq!(it.report().metrics().len(), 10_000);
    let ((), usage) = measure(|| (10_000..10_020).for_each(|at| build(at, at)));
    assert_eq!(usage.live, 0);

    assert!(it.registry.unregister("gauge1"));
    build(0, 20_000);
    assert!(it.report().metric("gauge20000").is_some());
}

#[test]
fn a_scope_and_the_callbacks_of_an_instrument_have_limits() {
    let it = Fixture::new();
    let scope = InstrumentationScope::builder("long").with_version("1".repeat(1025)).build();
    it.provider.meter_with_scope(scope).u64_counter("calls").build().add(1, &[]);
    for nth in 1..1_030 {
        it.meter()
            .u64_observable_counter("faults")
            .with_callback(move |it| it.observe(nth, &[]))
            .build();
    }
    it.assert_told(&["more than 1024 bytes", "number of callbacks"]);
    let report = it.report();
    assert_eq!((report.metrics().len(), report.get::<Counter>("faults", &[])), (1, Some(&1_024)));
}
