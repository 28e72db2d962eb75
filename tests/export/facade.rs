use metrics::{
    counter, describe_counter, describe_histogram, gauge, histogram, with_local_recorder,
};
use shardmeter::export::metrics::MetricsRecorder;
use shardmeter::*;
use std::sync::mpsc;
use std::time::Duration;

fn report(registry: &Registry) -> Report {
    registry.collector(Temporality::Cumulative).collect()
}

#[test]
fn every_macro_reaches_the_registry() {
    let registry = Registry::new();
    let recorder = MetricsRecorder::new(&registry)
        .with_histogram("db_*", FloatHistogram::new)
        .with_histogram("*size*", || ExplicitHistogram::new(&[1.0]).unwrap());
    with_local_recorder(&recorder, || {
        describe_histogram!("wait", metrics::Unit::Seconds, "Time in line.");
        histogram!("wait").record(Duration::from_millis(250));
        histogram!("db_size").record_many(2.0, 3);
        histogram!("body_size_in").record(2.0);
        counter!("jobs", "a" => "1", "b" => "2").increment(1);
        counter!("jobs", "b" => "2", "c" => "", "a" => "1").increment(2);
        counter!("jobs").increment(4);
        describe_counter!("jobs", "Jobs done.");
        [10, 7, 12].into_iter().for_each(|total| counter!("app::reads").absolute(total));
        gauge!("depth").set(5.0);
        gauge!("depth").increment(2.0);
        gauge!("depth").decrement(1.0);
    });
    let report = report(&registry);
    assert_eq!(report.get::<ExponentialHistogram>("wait", &[]).unwrap().sum(), 0.25);
    assert_eq!(report.get::<FloatHistogram>("db_size", &[]).unwrap().sum(), 6.0);
    assert_eq!(
        report.get::<ExplicitHistogram>("body_size_in", &[]).unwrap().bucket_counts(),
        [0, 1]
    );
    assert_eq!(report.get::<Counter>("jobs", &[("a", "1"), ("b", "2")]), Some(&3));
    assert_eq!(
        [report.get::<Counter>("jobs", &[]), report.get::<Counter>("app__reads", &[])],
        [Some(&4), Some(&12)]
    );
    assert_eq!(report.get::<Gauge>("depth", &[]), Some(&6.0));
    let described = ["wait", "jobs"]
        .map(|name| report.metric(name).map(|metric| (metric.help(), metric.unit())).unwrap());
    assert_eq!(described, [("Time in line.", Some(Unit::Seconds)), ("Jobs done.", None)]);
}

#[test]
fn refusals_are_reported_once_and_totals_are_kept() {
    let (registry, (sender, errors)) = (Registry::new(), mpsc::channel());
    let recorder = MetricsRecorder::new(&registry)
        .with_limit(2)
        .on_error(move |error| sender.send(error.to_string()).unwrap());
    with_local_recorder(&recorder, || {
        for id in 0..10 {
            counter!("jobs", "id" => id.to_string()).increment(1);
            gauge!("jobs_total").set(1.0);
            histogram!("wait", "le" => "1").record(1.0);
        }
    });
    let (report, errors): (_, Vec<_>) = (report(&registry), errors.try_iter().collect());
    assert!(
        errors.len() == 2 && errors[0].contains("counter `jobs`") && errors[1].contains("`le`"),
        "{errors:?}"
    );
    let overflow = [("otel.metric.overflow", "true")];
    assert_eq!(report.get::<Counter>("jobs", &overflow), Some(&8));
    assert_eq!(report.get::<ExponentialHistogram>("wait", &overflow).unwrap().count(), 10);
}

#[test]
fn global_recorder_serves_many_threads_and_is_installed_once() {
    let registry = Registry::new();
    export::metrics::install(&registry).unwrap();
    crate::common::assert_refused(export::metrics::install(&registry), &["recorder"]);
    let add = |_| (0..10_000).for_each(|_| counter!("hits", "k" => "v").increment(1));
    crate::common::race(8, add, std::thread::yield_now);
    assert_eq!(report(&registry).get::<Counter>("hits", &[("k", "v")]), Some(&80_000));
}

/// Runs `record` under a recorder, and returns what its error handler was told.
pub fn told(recorder: MetricsRecorder, record: impl FnOnce()) -> Vec<String> {
    let (sender, errors) = mpsc::channel();
    let recorder = recorder.on_error(move |error| sender.send(error.to_string()).unwrap());
    with_local_recorder(&recorder, record);
    errors.try_iter().collect()
}

#[test]
fn patterns_fit_names_as_they_are_exported() {
    let cases = [
        ("*_seconds", "http.duration.seconds", true),
        ("*.seconds", "http_duration_seconds", true),
        ("http_*", "http/duration", true),
        ("app__wait", "app::wait", true),
        ("2xx*", "2xx_size", true),
        ("http_*_size", "http.body.size", true),
        ("*_body*size*", "http_body_size_in", true),
        ("http_*_size", "http_size", false),
        ("*_seconds", "http.milliseconds", false),
        ("http", "http.duration", false),
    ];
    for (pattern, name, fits) in cases {
        for registry in [Registry::new(), Registry::builder().verbatim().build().unwrap()] {
            let recorder = MetricsRecorder::new(&registry).with_buckets(pattern, &[1.0]).unwrap();
            with_local_recorder(&recorder, || histogram!(name).record(1.0));
            let report = report(&registry);
            let found = report.metrics()[0].series().next().unwrap().get::<ExplicitHistogram>();
            // A verbatim name keeps its colons.
            assert_eq!(
                found.is_some(),
                fits && !report.metrics()[0].name().contains(':'),
                "{name}"
            );
        }
    }
}

#[test]
fn names_that_start_with_no_letter_are_cleaned_and_stay_apart() {
    let registry = Registry::new();
    let errors = told(MetricsRecorder::new(&registry), || {
        for (name, amount) in [("2xx", 1), ("5xx", 2), ("_x", 3), ("x", 4), ("", 5)] {
            counter!(name, "_id" => "a", "1st" => "b").increment(amount);
        }
    });
    let (report, labels) = (report(&registry), [("key_id", "a"), ("key_1st", "b")]);
    let counts = ["metric_2xx", "metric_5xx", "metric_x", "x", "metric"]
        .map(|name| report.get::<Counter>(name, &labels).copied());
    assert_eq!((counts, errors), ([1, 2, 3, 4, 5].map(Some), vec![]));
}

#[test]
fn an_unusable_label_costs_only_itself() {
    let registry = Registry::new();
    let errors = told(MetricsRecorder::new(&registry), || {
        for route in ["/a", "/b"] {
            histogram!("wait", "le" => "1", "route" => route).record(1.0);
            counter!("long", "query" => "q".repeat(1025), "route" => route).increment(1);
            counter!("named", "n".repeat(256) => "1", "route" => route).increment(1);
            counter!("twice", "a.b" => "1", "a_b" => "2", "route" => route).increment(1);
        }
    });
    let report = report(&registry);
    for route in [("route", "/a"), ("route", "/b")] {
        assert_eq!(report.get::<ExponentialHistogram>("wait", &[route]).unwrap().count(), 1);
        assert_eq!(report.get::<Counter>("long", &[route]), Some(&1));
        assert_eq!(report.get::<Counter>("named", &[route]), Some(&1));
        assert_eq!(report.get::<Counter>("twice", &[("a_b", "2"), route]), Some(&1));
    }
    let causes = ["`le`", "1024 bytes", "255", "`a.b`"];
    assert!(
        errors.len() == 4 && errors.iter().zip(causes).all(|(e, c)| e.contains(c)),
        "{errors:?}"
    );
}

#[test]
fn absolute_past_the_limit_is_told_once() {
    for expiring in [&[][..], &[MetricType::Counter]] {
        let registry = Registry::new();
        let recorder = MetricsRecorder::new(&registry).with_limit(1);
        let errors = told(recorder.with_idle_expiry(Duration::MAX, expiring), || {
            for id in 1..=4 {
                counter!("added", "id" => id.to_string()).increment(id);
                counter!("read", "id" => id.to_string()).absolute(id);
            }
        });
        assert_eq!(report(&registry).get::<Counter>("read", &[("id", "1")]), Some(&1));
        let words = ["`read`", "`absolute`", "with_limit"];
        assert!(
            matches!(&errors[..], [one] if words.iter().all(|w| one.contains(w))),
            "{errors:?}"
        );
    }
}

#[test]
fn summaries_have_the_quantiles_and_window_that_were_asked_for() {
    let (registry, clock) = (Registry::new(), ManualClock::new());
    let window = Window::new(Duration::from_secs(10), 2).unwrap().with_clock(&clock);
    let with =
        |quantiles| MetricsRecorder::new(&registry).with_summaries(quantiles, window.clone());
    crate::common::assert_refused(with(&[1.5]), &["quantile", "1.5"]);
    with_local_recorder(&with(&[0.75, 0.999]).unwrap(), || histogram!("wait").record(2.0));
    let read = || report(&registry).get::<Summary>("wait", &[]).unwrap().clone();
    assert!(read().targets().iter().map(|target| target.0).eq([0.75, 0.999]));
    assert_eq!(read().quantile(0.75), Some(2.0));
    clock.advance(Duration::from_secs(10));
    assert_eq!((read().quantile(0.75), read().count()), (None, 1));
}

#[cfg(feature = "metrics-0-24")]
#[test]
fn both_versions_record_into_the_same_series_at_once() {
    use metrics_0_24 as older;
    let registry = Registry::new();
    let recorder = MetricsRecorder::new(&registry);
    let newer = || {
        counter!("jobs", "a" => "1", "b" => "2").increment(1);
        gauge!("depth").increment(3.0);
        histogram!("wait").record(1.0);
    };
    let older = || {
        older::describe_histogram!("wait", older::Unit::Seconds, "Time in line.");
        older::counter!("jobs", "b" => "2", "a" => "1").increment(2);
        older::gauge!("depth").decrement(1.0);
        older::histogram!("wait").record_many(2.0, 2);
    };
    let work = |_| {
        let _guard = older::set_default_local_recorder(&recorder);
        with_local_recorder(&recorder, || (0..1_000).for_each(|_| (newer(), older()).0));
    };
    crate::common::race(4, work, std::thread::yield_now);
    let report = report(&registry);
    assert_eq!(report.get::<Counter>("jobs", &[("a", "1"), ("b", "2")]), Some(&12_000));
    assert_eq!(report.get::<Gauge>("depth", &[]), Some(&8_000.0));
    assert_eq!(report.get::<ExponentialHistogram>("wait", &[]).unwrap().sum(), 20_000.0);
    assert_eq!(report.metric("wait").unwrap().unit(), Some(Unit::Seconds));
}

#[test]
fn a_pattern_matches_with_or_without_the_prefix_or_else_is_warned_of() {
    for builder in [Registry::builder(), Registry::builder().verbatim()] {
        let (registry, (sender, errors)) =
            (builder.prefix("app").build().unwrap(), std::sync::mpsc::channel());
        let mut recorder =
            MetricsRecorder::new(&registry).on_error(move |error| sender.send(error).unwrap());
        for pattern in ["app_op", "read", "app_wr*", "opp", "*"] {
            recorder = recorder.with_buckets(pattern, &[pattern.len() as f64]).unwrap();
        }
        let mut collector = registry.collector(Temporality::Cumulative);
        collector.collect();
        for name in ["op", "read", "write"] {
            metrics::with_local_recorder(&recorder, || metrics::histogram!(name).record(1.0));
        }
        for (name, bound) in [("op", 6.0), ("read", 4.0), ("write", 7.0)] {
            assert_eq!(
                collector.collect().get::<ExplicitHistogram>(name, &[]).unwrap().bounds(),
                [bound]
            );
        }
        let errors: Vec<_> = errors.try_iter().collect();
        assert!(
            matches!(&errors[..], [Error::Warning { metric, kind: WarningKind::UnmatchedName, .. }] if metric == "opp"),
            "{errors:?}"
        );
    }
}

#[test]
fn names_that_cleaning_makes_equal_are_both_named_in_a_warning() {
    for registry in [Registry::new(), Registry::builder().verbatim().build().unwrap()] {
        let errors = told(MetricsRecorder::new(&registry), || {
            counter!("订单.成功").increment(100);
            counter!("订单.失败").increment(3);
            counter!("jobs", "城市" => "a").increment(1);
            counter!("jobs", "国家" => "a").increment(1);
            counter!("a.b", "c.d" => "1").increment(1);
            counter!("a_b", "c_d" => "1").increment(1);
        });
        let names = [["`订单.成功`", "`订单.失败`"], ["`城市`", "`国家`"]];
        assert_eq!(errors.len(), names.len(), "{errors:?}");
        for (error, names) in errors.iter().zip(names) {
            assert!(names.iter().all(|name| error.contains(name)), "{error}");
        }
    }
}
