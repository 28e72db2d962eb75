use crate::common::{TARGETS, assert_refused};
use crate::count;
use shardmeter::*;

#[test]
fn invalid_names_are_refused() {
    let registry = Registry::new();
    for name in ["", "1st", "_x", "a b", "a:b", "é", "a\n", &"a".repeat(256)] {
        assert_refused(registry.register(name, "", Counter::new()), &["metric name", "letter"]);
    }
    for name in ["", "__name__", "a\"b"] {
        assert_refused(
            registry.register("ok", "", Family::new([name], Counter::new)),
            &["label name"],
        );
    }
    assert_refused(registry.register("ok", &"h".repeat(4097), Counter::new()), &["help", "4096"]);
    assert_refused(
        registry.register_with_unit("ok", "", Unit::Custom("°C"), Gauge::new()),
        &["unit"],
    );
    assert_refused(Registry::builder().prefix("9").build(), &["prefix"]);
    assert_refused(Registry::builder().label("a", "v".repeat(1025)).build(), &["1024"]);
    registry.register("ok", "", Counter::new()).unwrap();
}

#[test]
fn collisions_name_both_sides() {
    let registry = Registry::new();
    registry.register("x", "", Histogram::new()).unwrap();
    registry.register("a.b", "", Gauge::new()).unwrap();
    registry.register("jobs_total", "", Counter::new()).unwrap();
    registry.register_with_unit("wait", "", Unit::Nanoseconds, Gauge::new()).unwrap();
    let clashes = [
        ("x", "histogram `x`"),
        ("X", "histogram `x`"),
        ("x_count", "histogram `x`"),
        ("x.bucket", "histogram `x`"),
        ("a_b", "gauge `a.b`"),
        ("jobs", "counter `jobs_total`"),
        ("jobs_created", "counter `jobs_total`"),
        ("wait_seconds", "gauge `wait`"),
    ];
    for (name, existing) in clashes {
        assert_refused(
            registry.register(name, "", Gauge::new()),
            &[&format!("gauge `{name}`"), existing],
        );
    }
    assert_refused(registry.register("x", "", Histogram::new()), &["histogram `x` exists already"]);
    assert_refused(registry.register("X", "", Histogram::new()), &["`X`", "`x`", "case"]);
    assert!(registry.unregister("x") && !registry.unregister("x"));
    registry.register("x_count", "", Gauge::new()).unwrap();
    assert_refused(
        registry.register("x", "", Histogram::new()),
        &["histogram `x`", "gauge `x_count`"],
    );
    Registry::new().register("x", "", Histogram::new()).unwrap();
}

#[test]
fn labels_that_would_collide_are_refused() {
    let registry = Registry::builder().label("host.name", "a").build().unwrap();
    let counters = |names| registry.register("m", "", Family::new(names, Counter::new));
    assert_refused(counters(["a.b", "a_b"]), &["`a.b`", "`a_b`"]);
    assert_refused(
        counters(["a", "host_name"]),
        &["constant label `host.name`", "label `host_name`"],
    );
    assert_refused(counters(["a", "otel_metric_overflow"]), &["overflow label"]);
    assert_refused(
        registry.register("m", "", Family::new(["le"], Histogram::new)),
        &["`le`", "histogram"],
    );
    let summaries = Family::new(["quantile"], || Summary::new(&TARGETS).unwrap());
    assert_refused(registry.register("m", "", summaries), &["`quantile`", "summary"]);
    counters(["le", "quantile"]).unwrap();
    assert_refused(Registry::builder().label("a", "1").label("a", "2").build(), &["`a`"]);
}

#[test]
fn prefix_and_constant_labels() {
    let registry = Registry::builder().prefix("shop").label("region", "eu").build().unwrap();
    registry
        .register("jobs", "", Family::new(["queue"], Counter::new))
        .unwrap()
        .get(["mail"])
        .inc();
    let report = registry.collector(Temporality::Cumulative).collect();
    assert_eq!(count(&report, "jobs", &[("queue", "mail")]), Some(1));
    assert_eq!(count(&report, "shop_jobs", &[("queue", "mail"), ("region", "eu")]), Some(1));
    assert_eq!(count(&report, "jobs", &[("queue", "mail"), ("region", "us")]), None);
    assert_eq!(count(&report, "jobs", &[]), None);
    assert!(report.get::<Histogram>("jobs", &[("queue", "mail")]).is_none());
    assert!(registry.unregister("jobs"));
    registry.register("jobs", "", Counter::new()).unwrap();
    assert!(registry.unregister("shop_jobs") && !registry.unregister("jobs"));
}

#[test]
fn durations_follow_the_registered_unit() {
    let (registry, duration) = (Registry::new(), std::time::Duration::new(2, 5_600_000));
    let cases = [
        (Unit::Nanoseconds, 2_005_600_000, 2_005_600_000.0),
        (Unit::Microseconds, 2_005_600, 2_005_600.0),
        (Unit::Milliseconds, 2_006, 2_005.6),
        (Unit::Seconds, 2, 2.0056),
        (Unit::Bytes, 2_005_600_000, 2.0056),
    ];
    for (at, (unit, integer, float)) in cases.into_iter().enumerate() {
        let family = Family::new(["k"], Histogram::new);
        let mut early = family.get(["early"]).recorder();
        registry.register_with_unit(&format!("i{at}"), "", unit, family.clone()).unwrap();
        early.record_duration(duration);
        family.get(["late"]).record_duration(duration);
        family.overflow().record_duration(duration);
        for series in [&family.get(["early"]), &family.get(["late"]), family.overflow()] {
            assert_eq!(series.collect().max(), Some(integer), "{unit:?}");
        }
        early.record_duration(std::time::Duration::MAX);
        assert_eq!(family.get(["early"]).collect().max(), Some(u64::MAX));

        let summary = Summary::new(&TARGETS).unwrap();
        let summary = registry.register_with_unit(&format!("f{at}"), "", unit, summary).unwrap();
        summary.record_duration(duration);
        assert!((summary.collect().sum() / float - 1.0).abs() < 1e-15, "{unit:?}");
    }
}

#[test]
fn an_instrument_has_one_unit_of_time() {
    fn check(metric: impl Register + Clone) {
        let registry = Registry::new();
        let add =
            |name, unit| registry.register_with_unit(name, "", unit, metric.clone()).map(drop);
        add("a", Unit::Milliseconds).unwrap();
        assert_refused(add("b", Unit::Seconds), &["Seconds", "`b` was first registered"]);
        add("b", Unit::Milliseconds).unwrap();
    }
    check(Histogram::new());
    check(Family::new(["k"], FloatHistogram::new));
}

#[test]
fn a_refused_registration_sets_no_unit() {
    let (registry, family) = (Registry::new(), Family::new(["k"], Histogram::new));
    family.get(["a"]).record(0);
    let taken = family.get(["b"]).clone();
    registry.register_with_unit("one", "", Unit::Microseconds, taken).unwrap();
    let add = |name, unit| registry.register_with_unit(name, "", unit, family.clone());
    assert_refused(add("all", Unit::Milliseconds), &["unit"]);
    assert_refused(add("one", Unit::Seconds), &["exists already"]);
    for series in [&family.get(["a"]), &family.get(["later"]), family.overflow()] {
        series.record_duration(std::time::Duration::from_millis(5));
        assert_eq!(series.collect().max(), Some(5_000_000));
    }
    add("all", Unit::Microseconds).unwrap();
}

#[test]
fn a_name_means_the_same_to_a_report_and_to_unregister() {
    for (name, meant) in [("x", "app_x"), ("app_x", "app_app_x"), ("app_app_x", "app_app_x")] {
        let registry = Registry::builder().prefix("app").build().unwrap();
        registry.register("x", "", Gauge::new()).unwrap();
        registry.register("app_x", "", Gauge::new()).unwrap();
        let mut collector = registry.collector(Temporality::Cumulative);
        assert_eq!(collector.collect().metric(name).unwrap().name(), meant);
        assert!(registry.unregister(name));
        assert!(matches!(collector.collect().metrics(), [left] if left.name() != meant));
    }
}

#[test]
fn a_collision_of_case_says_so_whatever_the_types() {
    let registry = Registry::new();
    registry.register("wait", "", Histogram::new()).unwrap();
    let words = ["`Wait`", "histogram `wait`", "differs only in case"];
    assert_refused(registry.register("Wait", "", Histogram::new()), &words);
    assert_refused(registry.register("Wait", "", Counter::new()), &words);
    assert_refused(registry.register("wait", "", Gauge::new()), &["exported as `wait`"]);
}

#[test]
fn a_unit_displays_as_its_name() {
    assert_eq!(
        format!("{} {:>9}", Unit::Milliseconds, Unit::Custom("celsius")),
        "milliseconds   celsius"
    );
}
