//! `declare!`, and registering several metrics in one step.

use crate::common::{assert_refused, while_running};
use crate::count;
use shardmeter::*;
use std::time::Duration;

/// It knows no registry, and imports nothing that the macro could lean on.
mod library {
    shardmeter::declare! {
        /// One.
        #[derive(Debug, Clone)]
        #[prefix("db")]
        /// Two.
        pub struct Metrics(engine: &str, bounds: &[f64]) {
            /// Queries sent, with "quotes"
            /// and a second line.
            #[label("engine", engine)]
            #[label("tier", 1)]
            pub queries: shardmeter::Counter,
            #[unit(shardmeter::Unit::Microseconds)]
            /// Time to answer.
            pub wait: shardmeter::Histogram = shardmeter::Histogram::new().with_thresholds(&[1_001])?,
            /** Rows
             * returned.
             */
            #[name("rows.returned")]
            pub rows: shardmeter::Family<shardmeter::ExplicitHistogram, 1> =
                shardmeter::Family::try_new(["table"], || shardmeter::ExplicitHistogram::new(bounds))?,
            /// The engine.
            pub r#type: shardmeter::Info = shardmeter::Info::new([("engine", engine)]),
            /// Not built.
            #[cfg(false)]
            pub absent: Missing,
        }
    }
}

fn totals(registry: &Registry) -> Report {
    registry.collector(Temporality::Cumulative).collect()
}

#[test]
fn a_library_declares_and_each_application_registers() {
    let shop = Registry::builder().prefix("shop").label("region", "eu").build().unwrap();
    let metrics = library::Metrics::register(&shop, "pg", &[1.0, 10.0]).unwrap();
    let first = totals(&shop);
    let seen =
        first.metrics().iter().map(|it| (it.name(), it.help(), it.unit(), it.series().len()));
    let expected = [
        ("shop_db_queries", "Queries sent, with \"quotes\" and a second line.", None, 1),
        ("shop_db_rows.returned", "Rows returned.", None, 0),
        ("shop_db_type", "The engine.", None, 1),
        ("shop_db_wait", "Time to answer.", Some(Unit::Microseconds), 1),
    ];
    assert_eq!(seen.collect::<Vec<_>>(), expected);
    let labels = [("region", "eu"), ("engine", "pg"), ("tier", "1")];
    assert_eq!(count(&first, "db_queries", &labels), Some(0));
    assert_eq!(first.metric("db_wait").unwrap().series().next().unwrap().labels().count(), 1);

    let other = library::Metrics::register(Registry::global(), "lite", &[5.0]).unwrap();
    metrics.queries.add(2);
    other.queries.add(7);
    metrics.wait.record_duration(Duration::from_millis(1));
    assert_eq!(metrics.wait.collect().thresholds().collect::<Vec<_>>(), [(1_001, 1)]);
    assert_eq!(metrics.rows.with("users").bounds(), [1.0, 10.0]);
    Registry::new().register("again", "", metrics.r#type).unwrap();
    assert_eq!(count(&totals(&shop), "db_queries", &[]), Some(2));
    assert_eq!(count(&totals(Registry::global()), "db_queries", &[]), Some(7));
}

#[test]
fn a_refused_declaration_leaves_nothing_behind() {
    let registry = Registry::new();
    let register = |engine: &str, bounds| library::Metrics::register(&registry, engine, bounds);
    assert_refused(register("pg", &[2.0, 1.0]), &["bound", "`rows`"]);
    assert_refused(register(&"x".repeat(1025), &[1.0]), &["label value", "`db_queries`"]);
    registry.register("db_type_info", "", Gauge::new()).unwrap();
    assert_refused(register("pg", &[1.0]), &["`db_type`", "`db_type_info`"]);
    assert_eq!(totals(&registry).metrics().len(), 1);
    assert!(registry.unregister("db_type_info"));
    register("pg", &[1.0]).unwrap();
    assert_refused(register("pg", &[1.0]), &["`db_queries` exists already"]);
    assert_eq!(totals(&registry).metrics().len(), 4);
}

#[test]
fn a_refusal_sets_no_unit() {
    let (registry, alone, routes) =
        (Registry::new(), Histogram::new(), Family::new(["route"], Histogram::new));
    let settled =
        Registry::new().register_with_unit("a", "", Unit::Seconds, Histogram::new()).unwrap();
    let member = routes.with("/").clone();
    let timed = |name, histogram: &Histogram| {
        Registration::new(name, "", histogram).with_unit(Unit::Microseconds)
    };
    for (last, words) in [
        (timed("alone_seconds", &Histogram::new()), "collides"),
        (timed("9", &Histogram::new()), "metric name"),
        (timed("settled", &settled), "`settled`"),
        (timed("twice", &alone), "`twice`"),
        (timed("member", &member), "`member`"),
    ] {
        let first =
            [Registration::new("alone", "", &alone), Registration::new("routes", "", &routes)];
        let all =
            first.map(|metric| metric.with_unit(Unit::Milliseconds)).into_iter().chain([last]);
        assert_refused(registry.register_all(all), &[words]);
        assert!(totals(&registry).metrics().is_empty());
        for histogram in [&alone, &member, &routes.with(words)] {
            histogram.record_duration(Duration::from_secs(2));
            assert_eq!(histogram.collect().max(), Some(2_000_000_000));
        }
    }
}

#[test]
fn no_collection_sees_a_part() {
    let registry = Registry::new();
    let collector = parking_lot::Mutex::new(registry.collector(Temporality::Delta));
    let collect = || assert_eq!(collector.lock().collect().metrics().len() % 20, 0);
    while_running(collect, || {
        for batch in 0..100 {
            // Every other batch ends in a name that it began with.
            let names = (0..20 + batch % 2).map(|at| format!("m{batch}_{}", at % 20));
            let all = names.map(|name| Registration::new(&name, "", &Gauge::new()));
            assert_eq!(registry.register_all(all).is_ok(), batch % 2 == 0);
            std::thread::yield_now();
        }
    });
    assert_eq!(totals(&registry).metrics().len(), 1000);
}

#[test]
fn constant_labels_and_infos_are_checked() {
    let registry = Registry::builder().label("region", "eu").build().unwrap();
    let family = Family::new(["route"], Histogram::new);
    for name in ["region", "route", "le", "no good"] {
        let metric = Registration::new("wait", "", &family).with_label(name, "x");
        assert_refused(registry.register_all([metric]), &[name, "`wait`"]);
    }
    let build = Info::new([("version", "1")]);
    assert_refused(registry.register_with_unit("build", "", Unit::Bytes, build.clone()), &["Info"]);
    assert_refused(
        registry.register("build", "", Info::new([("a.b", "1"), ("a_b", "2")])),
        &["a.b"],
    );
    registry.register("build_info", "", build).unwrap();
    // That is its name in OpenMetrics.
    assert_refused(registry.register("build", "", Gauge::new()), &["`build_info`"]);
}
