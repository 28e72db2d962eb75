use crate::common::TARGETS;
use shardmeter::*;
use std::sync::mpsc;
use std::time::Duration;

const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn report(registry: &Registry) -> Report {
    registry.collector(Temporality::Cumulative).collect()
}

/// Asserts that there is one warning for each entry, with all its words.
#[track_caller]
fn assert_warned(warnings: &[Error], expected: &[&[&str]]) {
    let fits = |(warning, words): (&Error, &&[&str])| {
        matches!(warning, Error::Warning { .. })
            && words.iter().all(|word| warning.to_string().contains(word))
    };
    assert!(
        warnings.len() == expected.len() && warnings.iter().zip(expected).all(fits),
        "{warnings:#?}"
    );
}

#[test]
fn correct_programs_get_none() {
    let registry = Registry::new();
    registry.register("age_seconds", "", Histogram::new()).unwrap().record(90);
    registry.register("a_seconds", "", FloatHistogram::new()).unwrap().record_duration(ms(5));
    registry.register("b_ns", "", Histogram::new()).unwrap().record_duration(ms(5));
    registry.register("latency", "", Histogram::new()).unwrap().record_duration(ms(5));
    let job = registry.register_with_unit("job", "", Unit::Seconds, Histogram::new()).unwrap();
    job.record_duration(ms(60_300));
    let full = registry.register("full", "", Family::new(["k"], Counter::new).with_limit(1));
    full.unwrap().get([&"v".repeat(1024)]).inc();
    let report = report(&registry);
    assert_warned(report.warnings(), &[]);
    assert_eq!(report.metric("age_seconds").unwrap().unit(), None);
}

#[test]
fn the_first_samples_of_a_histogram_named_in_seconds_decide_its_unit() {
    let registry = Registry::new();
    let family = Family::new(["k"], Histogram::new);
    let timed = registry.register("timed_seconds", "", family).unwrap();
    let whole = registry.register("whole_seconds", "", Histogram::new()).unwrap();
    let units = |report: &Report| report.metrics().iter().map(Metric::unit).collect::<Vec<_>>();
    let mut delta = registry.collector(Temporality::Delta);
    assert_eq!(units(&delta.collect()), [None, None]);
    timed.get(["a"]).record_duration(ms(5));
    whole.record(2);
    assert_eq!(units(&delta.collect()), [Some(Unit::Nanoseconds), None]);
    timed.clear();
    whole.record_duration(ms(5));
    for report in [delta.collect(), delta.collect(), report(&registry)] {
        assert_eq!(units(&report), [Some(Unit::Nanoseconds), None]);
        assert_warned(
            report.warnings(),
            &[
                &["`timed_seconds`", "exported as seconds", "Unit::Nanoseconds"],
                &["`whole_seconds`", "recorded in nanoseconds", "f64"],
            ],
        );
    }
}

#[test]
fn durations_in_another_unit_than_the_name_or_the_registration() {
    let registry = Registry::new();
    registry.register("a_ms", "", Histogram::new()).unwrap().timer().stop();
    let summary = registry.register("b.microseconds", "", Summary::new(&TARGETS).unwrap());
    summary.unwrap().recorder().record_duration(ms(5));
    let early = Histogram::new();
    early.record_duration(ms(5));
    registry.register_with_unit("c", "", Unit::Milliseconds, early).unwrap();
    assert_warned(
        report(&registry).warnings(),
        &[
            &["`a_ms`", "says milliseconds", "in nanoseconds", "Unit::Milliseconds"],
            &["`b.microseconds`", "in seconds", "Unit::Microseconds"],
            &["`c`", "before it was registered", "register it first"],
        ],
    );
}

#[test]
fn a_name_and_a_unit_that_disagree_where_nothing_is_converted() {
    let (verbatim, default) = (Registry::builder().verbatim().build().unwrap(), Registry::new());
    for registry in [&verbatim, &default] {
        registry
            .register_with_unit("a_seconds", "", Unit::Nanoseconds, ExponentialHistogram::new())
            .unwrap();
        registry.register_with_unit("b_us_total", "", Unit::Seconds, Counter::new()).unwrap();
        registry.register_with_unit("converted_ms", "", Unit::Seconds, Counter::new()).unwrap();
        registry.register_with_unit("c_ms", "", Unit::Milliseconds, Gauge::new()).unwrap();
        registry.register_with_unit("d_us", "", Unit::Bytes, Gauge::new()).unwrap();
    }
    assert_warned(report(&default).warnings(), &[]);
    assert_warned(
        report(&verbatim).warnings(),
        &[&["`a_seconds`", "says seconds", "its nanoseconds"], &["`b_us_total`", "its seconds"]],
    );
}

#[test]
fn a_level_that_overflows_is_said_to_be_unreliable() {
    let registry = Registry::new();
    let open = registry.register("open", "", Family::new(["k"], Gauge::new).with_limit(0));
    open.unwrap().get(["a"]).inc();
    assert_warned(report(&registry).warnings(), &[&["`open`", "`set`", "its fall", "with_limit"]]);
}

#[test]
fn levels_of_a_callback_add_up_and_get_the_plain_warning() {
    let registry = Registry::new();
    let idle = FamilyFn::<Gauge, 1>::new(["k"], |readings| readings.add("a", 1.0));
    registry.register("idle", "", idle.with_limit(0)).unwrap();
    assert_warned(report(&registry).warnings(), &[&["`idle`", "overflow series; raise"]]);
}

#[test]
fn a_unit_too_coarse_for_the_durations() {
    let cases =
        [(Unit::Seconds, 300_000_000), (Unit::Milliseconds, 300_000), (Unit::Microseconds, 300)];
    for (unit, nanos) in cases {
        let (registry, duration) = (Registry::new(), Duration::from_nanos(nanos));
        let whole = Family::new(["k"], Histogram::new);
        let whole = registry.register_with_unit("whole", "", unit, whole).unwrap();
        whole.get(["a"]).record_duration(duration);
        let float = registry.register_with_unit("float", "", unit, FloatHistogram::new()).unwrap();
        float.record_duration(duration);
        let words = ["`whole`", unit.name(), "rounded", "Unit::Nanoseconds"];
        assert_warned(report(&registry).warnings(), &[&words]);
    }
}

#[test]
fn rejected_samples_of_every_kind_also_after_unregistering() {
    let registry = Registry::new();
    let mut delta = registry.collector(Temporality::Delta);
    registry.register("a", "", ExponentialHistogram::new()).unwrap().record(f64::NAN);
    registry.register("b", "", Summary::new(&TARGETS).unwrap()).unwrap().record(f64::INFINITY);
    registry.register("c", "", FloatCounter::new()).unwrap().add(-1.0);
    let family = registry.register("d", "", Family::new(["k"], FloatCounter::new)).unwrap();
    family.get(["a"]).add(f64::NAN);
    registry.register("e", "", FloatHistogram::new()).unwrap().record(f64::NAN);
    registry.unregister("e");
    let names = ["`a`", "`b`", "`c`", "`d`", "`e`"].map(|name| [name, "rejected", "NaN"]);
    assert_warned(delta.collect().warnings(), &names.each_ref().map(|words| &words[..]));
}

#[test]
fn a_reporter_tells_of_each_once_and_the_table_shows_them() {
    let (registry, (sender, errors)) = (Registry::new(), mpsc::channel());
    let family = Family::new(["k"], FloatHistogram::new).with_limit(1);
    let family = registry.register("wait", "", family).unwrap();
    let reporter = Reporter::builder(registry.collector(Temporality::Delta), Duration::MAX)
        .on_error(move |error| sender.send(error).unwrap())
        .start(|_: &Report| Ok(()))
        .unwrap();
    let after = |label: &str, value: f64, expected: &[&[&str]]| {
        family.get([label]).record(value);
        reporter.flush().unwrap();
        assert_warned(&errors.try_iter().collect::<Vec<_>>(), expected);
    };
    after("a", 1.0, &[]);
    after("b", 1.0, &[&["`wait`", "overflow series", "with_limit"]]);
    after("c", 1.0, &[]);
    after(&"v".repeat(1025), 1.0, &[&["`wait`", "1024 bytes", "shorten"]]);
    after("a", f64::NAN, &[&["`wait`", "rejected"]]);
    after("a", 1.0, &[]);
    after("a", f64::NAN, &[]);

    let table = report(&registry).to_string();
    assert_eq!(table.matches("\nwarning: metric `wait`: ").count(), 2, "{table}");
    assert!(table.contains("(2 rejected)"), "{table}");
}

#[test]
fn warnings_and_conversions_read_a_name_alike() {
    let registry = Registry::new();
    for name in ["a_msec", "bMillis", "c_per_msec", "d_last_60_ms", "e_1_ms"] {
        registry.register(name, "", Histogram::new()).unwrap().record_duration(ms(5));
    }
    assert_warned(
        report(&registry).warnings(),
        &[&["`a_msec`", "says milli"], &["`bMillis`", "says milli"], &["`e_1_ms`", "says milli"]],
    );
}
