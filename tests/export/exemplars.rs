//! Exemplars: which are kept, and how OpenMetrics writes them.

use crate::common::*;
use shardmeter::export::prometheus::{Endpoint, Format};
use shardmeter::*;

/// Each kept exemplar's value, and the value of its first label.
fn kept(collector: &mut Collector) -> Vec<(f64, String)> {
    let report = collector.collect();
    let series = report.metrics()[0].series().next().unwrap();
    let pair = |it: &Exemplar| (it.value(), it.labels().next().unwrap().1.to_owned());
    series.exemplars().iter().map(pair).collect()
}

fn registered<R: Register>(metric: R) -> (R, Collector) {
    let registry = Registry::new();
    (registry.register("m", "", metric).unwrap(), registry.collector(Temporality::Cumulative))
}

#[test]
fn slow_request_survives_any_number_of_fast_ones() {
    // In the slow one's power of two, in one that shares its slot, and elsewhere.
    for fast in [4.9, 5.002 / 65_536.0, 0.001] {
        let (latency, mut collector) = registered(ExponentialHistogram::new());
        latency.record_with_exemplar(5.002, &[("trace_id", "slow")]);
        for _ in 0..3 {
            let write = |_| {
                (0..20_000)
                    .for_each(|_| latency.record_with_exemplar(fast, &[("trace_id", "fast")]))
            };
            race(2, write, std::thread::yield_now);
            latency.record(9.0);
            assert!(kept(&mut collector).contains(&(5.002, "slow".into())), "lost to {fast}");
        }
        assert!(kept(&mut collector).contains(&(fast, "fast".into())));
        assert_eq!(latency.collect().count(), 120_004);
    }
}

#[test]
fn busy_reader_takes_none_from_a_slow_one() {
    let registry = Registry::new();
    let latency = registry.register("m", "", Histogram::new()).unwrap();
    let [mut seldom, mut often] = [(); 2].map(|()| registry.collector(Temporality::Cumulative));
    latency.record_with_exemplar(3_000_000_000, &[("id", "slowest")]);
    kept(&mut seldom);
    latency.record_with_exemplar(2_000_000_000, &[("id", "slow")]);
    assert!(kept(&mut often).contains(&(2e9, "slow".into())));
    // In the slow one's power of two, and in one that shares its slot.
    for fast in [1_100_000_000, 20_000].repeat(100) {
        latency.record_with_exemplar(fast, &[("id", "fast")]);
        assert_eq!(kept(&mut often), [(3e9, "slowest".into()), (fast as f64, "fast".into())]);
    }
    let mut ids = || kept(&mut seldom).into_iter().map(|(_, id)| id).collect::<Vec<_>>();
    assert_eq!([ids(), ids()], [&["slowest", "slow", "fast"][..], &["slowest", "fast"]]);
}

#[test]
fn one_at_a_converted_bound_stays_there_also_when_its_series_is_gone() {
    for (millis, seconds) in [(2.1, "0.0021"), (4.9, "0.0049"), (0.07, "7e-05")] {
        let registry = Registry::new();
        let family = Family::try_new(["k"], || ExplicitHistogram::new(&[millis])).unwrap();
        let family = registry.register_with_unit("m", "", Unit::Milliseconds, family).unwrap();
        let endpoint = Endpoint::new(&registry);
        family.get(["a"]).record_with_exemplar(millis, &[("id", "b")]);
        family.clear();
        for _ in 0..3 {
            let body = endpoint.scrape(Some(Format::OpenMetrics.content_type())).1;
            let body = String::from_utf8(body).unwrap();
            assert!(
                body.contains(&format!(r#"le="{seconds}"}} 1 # {{id="b"}} {seconds} "#)),
                "{body}"
            );
        }
    }
}

#[test]
fn each_interval_brings_a_fresh_one_and_an_idle_one_erases_nothing() {
    let (jobs, mut collector) = registered(Counter::new());
    assert_eq!(kept(&mut collector), []);
    for (amount, id) in [(7, "a"), (1, "b"), (1, "c")] {
        (0..1_000).for_each(|_| jobs.add_with_exemplar(amount, &[("id", id)]));
        jobs.inc();
        jobs.add_with_exemplar(1, &[]);
        assert_eq!(
            [kept(&mut collector), kept(&mut collector)],
            [(); 2].map(|()| [(amount as f64, id.to_owned())])
        );
    }
    assert_eq!(jobs.collect(), 9_006);
}

#[test]
fn value_and_labels_are_never_of_different_samples() {
    let (sizes, mut collector) = registered(Histogram::new());
    let write = |thread: usize| {
        let (mut rng, mut recorder) = (fastrand::Rng::with_seed(thread as u64), sizes.recorder());
        for _ in 0..50_000 {
            let value = rng.u64(..1 << 40) >> rng.u32(..40);
            recorder.record_with_exemplar(value, &[("id", &value.to_string())]);
        }
    };
    race(3, write, || {
        let kept = kept(&mut collector);
        assert!(
            kept.len() <= 17 && kept.iter().all(|(value, id)| *id == value.to_string()),
            "{kept:?}"
        );
    });
    assert!(kept(&mut collector).len() >= 16);
}

#[test]
fn bad_labels_drop_the_exemplar_and_not_the_sample() {
    let (longest, too_long) = ("é".repeat(127), "x".repeat(128));
    let bad: [&[(&str, &str)]; 7] = [
        &[("a", &too_long)],
        &[("", "x")],
        &[("1a", "x")],
        &[("a b", "x")],
        &[("a\"}", "x")],
        &[("__a", "x")],
        &[("a", "x"), ("a", "y")],
    ];
    for labels in bad {
        let (sizes, mut collector) = registered(FloatHistogram::new());
        sizes.record_with_exemplar(1.0, &[("a", &longest)]);
        sizes.record_with_exemplar(f64::INFINITY, &[("a", "rejected")]);
        let warnings = collector.collect().warnings().len();
        sizes.record_with_exemplar(1.5, labels);
        assert_eq!(
            (kept(&mut collector), sizes.collect().count()),
            (vec![(1.0, longest.clone())], 2)
        );
        let report = collector.collect();
        assert_eq!(report.warnings().len(), warnings + 1);
        assert!(
            report.warnings().iter().any(|warning| warning.to_string().contains("128 characters"))
        );
    }
}

#[test]
fn open_metrics_has_each_on_the_line_of_its_bucket() {
    let registry = Registry::new();
    let latency = Histogram::new().with_thresholds(&[1_000_000, 250_000_000]).unwrap();
    let latency = registry.register_with_unit("latency", "", Unit::Nanoseconds, latency).unwrap();
    latency.record_with_exemplar(1_000_000, &[("trace_id", "a\"\\\n"), ("span_id", "b")]);
    latency.record_with_exemplar(3_000_000_000, &[("trace_id", "c")]);
    let work = registry.register("work", "", FloatCounter::new()).unwrap();
    work.add_with_exemplar(0.5, &[("id", "d")]);
    work.add_with_exemplar(-1.0, &[("id", "rejected")]);

    let endpoint = Endpoint::new(&registry).on_error(drop);
    let scrape =
        |format: Format| String::from_utf8(endpoint.scrape(Some(format.content_type())).1).unwrap();
    let (open, now) =
        (scrape(Format::OpenMetrics), std::time::UNIX_EPOCH.elapsed().unwrap().as_secs_f64());
    let untimed = |line| {
        let (line, time) = str::rsplit_once(line, ' ').unwrap();
        assert!((now - 60.0..=now).contains(&time.parse().unwrap()));
        line
    };
    let expected = [
        r#"latency_seconds_bucket{le="0.001"} 1 # {trace_id="a\"\\\n",span_id="b"} 0.001"#,
        r#"latency_seconds_bucket{le="+Inf"} 2 # {trace_id="c"} 3.0"#,
        r#"work_total 0.5 # {id="d"} 0.5"#,
    ];
    assert_eq!(
        open.lines().filter(|line| line.contains(" # ")).map(untimed).collect::<Vec<_>>(),
        expected
    );
    assert!(!scrape(Format::Text).contains("trace_id"));
}

#[test]
fn timer_settles_its_labels_or_is_cancelled_under_the_first() {
    use std::task::{Context, Waker};
    let (latency, mut collector) = registered(Family::new(["status"], Histogram::new));
    let request = async |stalls: bool| {
        let mut timer = latency.get(["cancelled"]).timer();
        if stalls {
            std::future::pending::<()>().await;
        }
        timer.retarget(latency.get(["200"]));
        timer.stop_with_exemplar(&[("trace_id", "a")])
    };
    let poll =
        |stalls| std::pin::pin!(request(stalls)).poll(&mut Context::from_waker(Waker::noop()));
    let (std::task::Poll::Ready(elapsed), true) = (poll(false), poll(true).is_pending()) else {
        panic!("one ends")
    };
    assert_eq!(kept(&mut collector), [(elapsed.as_nanos() as f64, "a".into())]);
    assert_eq!(["200", "cancelled"].map(|status| latency.get([status]).collect().count()), [1, 1]);
}

/// The `id` of the exemplar on each bucket's line.
fn shown(endpoint: &Endpoint) -> Vec<Option<u32>> {
    let text =
        String::from_utf8(endpoint.scrape(Some(Format::OpenMetrics.content_type())).1).unwrap();
    let id = |line: &str| line.split_once("id=\"")?.1.split('"').next()?.parse().ok();
    text.lines().filter(|line| line.starts_with("m_bucket")).map(id).collect()
}

#[test]
fn no_bucket_goes_back_to_an_older_exemplar() {
    for_seeds(40, |rng| {
        let (registry, bounds) = (Registry::new(), ExplicitHistogram::PROMETHEUS_BOUNDS);
        let wait = registry.register("m", "", ExplicitHistogram::new(bounds).unwrap()).unwrap();
        let endpoints = [(); 2].map(|()| Endpoint::new(&registry));
        let (mut newest, mut seen) = ([[None; 12]; 2], 0);
        let start = [3.0, 0.06, 0.09, 0.11].into_iter();
        let values: Vec<_> =
            start.chain((0..80).map(|_| (rng.f64() * 24.0 - 14.0).exp2())).collect();
        for (id, value) in values.into_iter().enumerate() {
            wait.record_with_exemplar(value, &[("id", &id.to_string())]);
            for (endpoint, newest) in
                endpoints.iter().zip(&mut newest).filter(|_| id > 1 && rng.bool())
            {
                for (now, before) in
                    shown(endpoint).into_iter().zip(newest).filter(|it| it.0.is_some())
                {
                    assert!(std::mem::replace(before, now) <= now);
                    seen += 1;
                }
            }
        }
        assert!(seen > 300, "{seen}");
    });
}

#[test]
fn one_with_a_nul_is_dropped_with_a_warning() {
    let (jobs, mut collector) = registered(Counter::new());
    jobs.add_with_exemplar(1, &[("id", "a\0b")]);
    assert_eq!(kept(&mut collector), []);
    let report = collector.collect();
    assert!(matches!(
        report.warnings(),
        [Error::Warning { kind: WarningKind::InvalidExemplar, .. }]
    ));
}
