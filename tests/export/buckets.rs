//! Classic and native buckets, as a dashboard sees them over time.

use crate::common::*;
use fastrand::Rng;
use prost::Message;
use shardmeter::export::prometheus::{Encoder, Endpoint, Format, encode};
use shardmeter::kind::Bucketed;
use shardmeter::*;

/// Each bucket's `le` and cumulative count.
fn classic(body: &[u8]) -> Vec<(String, u64)> {
    let pair = |line: &str| {
        let (bound, count) = line.split_once("le=\"")?.1.split_once("\"} ")?;
        Some((bound.to_owned(), count.parse().unwrap()))
    };
    std::str::from_utf8(body).unwrap().lines().filter_map(pair).collect()
}

fn under(buckets: &[(String, u64)], le: &str) -> Option<u64> {
    buckets.iter().find(|bucket| bucket.0 == le).map(|bucket| bucket.1)
}

fn served<R: Register + Clone>(unit: Unit, metric: &R) -> (Registry, Endpoint) {
    let registry = Registry::new();
    registry.register_with_unit("h", "", unit, metric.clone()).unwrap();
    let endpoint = Endpoint::new(&registry).on_error(drop);
    (registry, endpoint)
}

fn report(registry: &Registry) -> Report {
    registry.collector(Temporality::Cumulative).collect()
}

#[test]
fn late_outlier_moves_no_earlier_sample_and_blurs_no_later_one() {
    let histogram = ExponentialHistogram::new();
    let (registry, endpoint) = served(Unit::Seconds, &histogram);
    for (value, weight, fast) in
        [(0.104, 1000, 0), (1e-6, 1, 1), (0.1001, 1000, 1), (0.1, 5, 6), (1e-300, 1, 7)]
    {
        histogram.record_n(value, weight);
        for body in [endpoint.scrape(None).1, encode(&report(&registry), Format::Text).unwrap()] {
            assert_eq!(under(&classic(&body), "0.1"), Some(fast), "after {value}");
        }
    }
}

/// `slack` gives, for an interval's own snapshot, how far above a bound a counted sample may be.
fn history<K: Bucketed>(
    rng: &mut Rng,
    histogram: Instrument<K>,
    from: fn(f64) -> K::Value,
    slack: fn(&Snapshot<K>) -> f64,
) {
    let (registry, endpoint) = served(Unit::Custom("things"), &histogram);
    let round = [-250.0, -1.0, 0.0, 1e-3, 1.0, 2.5, 64.0, 75.0, 1e3, 1e6];
    let odd: Vec<f64> = (0..40).map(|step| 0.37 * 1.7f64.powi(step)).collect();
    let is_round = rng.bool();
    let encoder = Encoder::new().with_default_bounds(if is_round { &round } else { &odd }).unwrap();
    let endpoint = endpoint.with_encoder(encoder.clone());
    let mut before = classic(&endpoint.scrape(None).1);
    for _ in 0..25 {
        let centre = match rng.u8(..8) {
            0 => (rng.f64() * 120.0 - 60.0).exp2(),
            1..4 => round[rng.usize(..round.len())],
            _ => (rng.f64() * 12.0).exp2(),
        };
        let (spread, count) = (2f64.powi(rng.i32(-14..3)), [0, 1, 3, 100][rng.usize(..4)]);
        let values: Vec<_> =
            (0..count).map(|_| from(centre * ((rng.f64() - 0.5) * spread).exp2())).collect();
        histogram.record_slice(&values);
        let now = match rng.bool() {
            true => classic(&endpoint.scrape(None).1),
            false => classic(&encoder.encode(&report(&registry), Format::Text).unwrap()),
        };
        let slack = slack(&histogram.collect()).max(if is_round { 1e-6 } else { 0.022 });
        let up_to = |bound| {
            values.iter().filter(|v| v.to_string().parse::<f64>().unwrap() <= bound).count() as u64
        };
        let mut last = 0;
        for ((le, now), (same, before)) in now.iter().zip(&before) {
            let (grown, bound) =
                (now.checked_sub(*before).expect("a bucket fell"), le.parse::<f64>().unwrap());
            assert!(
                le == same && grown >= last,
                "le={le} grew by {grown}, and the one before by {last}"
            );
            let reach = if bound < 0.0 { bound / (1.0 + slack) } else { bound * (1.0 + slack) };
            assert!(
                (up_to(bound)..=up_to(reach)).contains(&grown),
                "le={le} grew by {grown} for {values:?}"
            );
            last = grown;
        }
        assert_eq!(last, values.len() as u64);
        before = now;
    }
}

#[test]
fn between_two_scrapes_each_bucket_grows_by_that_intervals_samples() {
    for_seeds(60, |rng| {
        let own_scale =
            |interval: &ExponentialSnapshot| (-f64::from(interval.scale())).exp2().exp2() - 1.0;
        history(rng, ExponentialHistogram::new(), |v| v, own_scale);
        let size = rng.usize(4..40);
        history(rng, ExponentialHistogram::with_limits(size, 8).unwrap(), |v| v, own_scale);
        history(rng, Histogram::new(), |v| v as u64, |_| 1.0 / 128.0);
        history(rng, FloatHistogram::new(), |v| v, |_| 1.0 / 512.0);
        history(rng, BoundedHistogram::<16, 1024, 4>::new(), |v| v as u64, |_| 0.25);
        history(rng, ExplicitHistogram::new(&[-1.0, 2.5, 75.0]).unwrap(), |v| v, |_| 0.0);
        let exact =
            ExponentialHistogram::with_limits(2, 0).unwrap().with_thresholds(&[-1.0, 2.5, 75.0]);
        history(rng, exact.unwrap(), |v| v, |_| 0.0);
    });
}

#[test]
fn thresholds_are_the_bounds_and_are_exact() {
    fn check<K: Bucketed>(
        histogram: Instrument<K>,
        unit: Unit,
        [fast, limit, late]: [K::Value; 3],
    ) {
        let template = histogram.with_thresholds(&[fast, limit]).unwrap();
        let family = Family::new(["id"], move || template.clone());
        let (_, endpoint) = served(unit, &family);
        family.get(["a"]).record_n(fast, 900);
        (0..100).for_each(|_| family.get(["a"]).record(late));
        let expected = [("0.001", 900), ("5.0", 900), ("+Inf", 1000)]
            .map(|(le, count)| (le.to_owned(), count));
        assert_eq!(classic(&endpoint.scrape(None).1), expected);
        let series = &protobuf(&endpoint)[0];
        assert_eq!(
            series.buckets,
            [Bucket { count: 900, bound: 0.001 }, Bucket { count: 900, bound: 5.0 }]
        );
    }
    let nanos = [1_000_000, 5_000_000_000, 5_002_000_000];
    check(Histogram::new(), Unit::Nanoseconds, nanos);
    check(BoundedHistogram::<1024, { 1 << 30 }, 4>::new(), Unit::Nanoseconds, nanos);
    check(FloatHistogram::new(), Unit::Milliseconds, [1.0, 5000.0, 5002.0]);
    check(ExponentialHistogram::new(), Unit::Seconds, [0.001, 5.0, 5.002]);
    check(ExplicitHistogram::new(&[7.0]).unwrap(), Unit::Seconds, [0.001, 5.0, 5.002]);
}

#[test]
fn bounded_histogram_exports_only_what_it_can_answer_for_and_says_so() {
    let histogram = BoundedHistogram::<1024, { 1 << 30 }, 4>::new();
    let (registry, endpoint) = served(Unit::Nanoseconds, &histogram);
    histogram.record(1024);
    assert_eq!(report(&registry).warnings(), []);
    histogram.record(5);
    assert_refused::<()>(Err(report(&registry).warnings()[0].clone()), &["`h`", "MIN"]);
    histogram.record(100_000_000_000);
    let buckets = classic(&endpoint.scrape(None).1);
    let at = ["1e-06", "1e-05", "1.0", "2.5", "+Inf"].map(|le| under(&buckets, le));
    assert_eq!(at, [None, Some(2), Some(2), None, Some(3)]);

    let report = report(&registry);
    assert_refused::<()>(Err(report.warnings()[0].clone()), &["`h`", "MAX"]);
    let warnings = |bounds| Encoder::new().with_bounds("h", bounds).unwrap().warnings(&report);
    assert_eq!(warnings(&[1.024e-6, 1.0]), []);
    assert_refused::<()>(Err(warnings(&[1.0, 1.073741824])[0].clone()), &["`h`", "left out"]);
}

#[test]
fn bounds_keep_their_digits_in_seconds() {
    for_seeds(20, |rng| {
        let tenths: Vec<u32> = (1..200).map(|step| step * 5 + rng.u32(..5)).collect();
        let bounds: Vec<f64> = tenths.iter().map(|&tenths| f64::from(tenths) / 10.0).collect();
        let (_, endpoint) = served(Unit::Milliseconds, &ExplicitHistogram::new(&bounds).unwrap());
        for ((le, _), tenths) in classic(&endpoint.scrape(None).1).iter().zip(tenths) {
            assert_eq!(le, format!("0.{tenths:04}").trim_end_matches('0'));
        }
    });
}

#[derive(Message)]
struct MetricFamily {
    #[prost(message, repeated, tag = "4")]
    metrics: Vec<Metric>,
}

#[derive(Message)]
struct Metric {
    #[prost(message, required, tag = "7")]
    histogram: Series,
}

#[derive(Message)]
struct Series {
    #[prost(message, repeated, tag = "3")]
    buckets: Vec<Bucket>,
    #[prost(sint32, optional, tag = "5")]
    schema: Option<i32>,
    #[prost(double, tag = "6")]
    zero_threshold: f64,
    #[prost(uint64, tag = "7")]
    zero_count: u64,
    #[prost(message, repeated, tag = "12")]
    spans: Vec<Span>,
    #[prost(sint64, repeated, tag = "13")]
    deltas: Vec<i64>,
}

#[derive(Message, PartialEq)]
struct Bucket {
    #[prost(uint64, tag = "1")]
    count: u64,
    #[prost(double, tag = "2")]
    bound: f64,
}

#[derive(Message)]
struct Span {
    #[prost(sint32, tag = "1")]
    offset: i32,
    #[prost(uint32, tag = "2")]
    length: u32,
}

fn protobuf(endpoint: &Endpoint) -> Vec<Series> {
    let body = endpoint.scrape(Some(Format::Protobuf.content_type())).1;
    let family = MetricFamily::decode_length_delimited(&*body).unwrap();
    family.metrics.into_iter().map(|metric| metric.histogram).collect()
}

impl Series {
    /// The upper edge of the native bucket that has the sample of this rank.
    fn edge_of(&self, rank: u64) -> f64 {
        let (mut index, mut count, mut seen, mut deltas) =
            (0, 0, self.zero_count, self.deltas.iter());
        for span in &self.spans {
            index += span.offset;
            for delta in deltas.by_ref().take(span.length as usize) {
                count += delta;
                seen += count as u64;
                if seen >= rank {
                    return (f64::from(index) / f64::from(self.schema.unwrap()).exp2()).exp2();
                }
                index += 1;
            }
        }
        panic!("there are only {seen} samples");
    }
}

#[test]
fn far_values_cost_a_native_histogram_no_resolution() {
    let histogram = Histogram::new();
    let (_, endpoint) = served(Unit::Nanoseconds, &histogram);
    histogram.record_slice(&[20, 60_000_000_000]);
    histogram.record_n(100_000_000, 1000);
    let series = &protobuf(&endpoint)[0];
    assert_eq!((series.schema, series.deltas.len()), (Some(6), 3));
    assert_near(series.edge_of(992), 0.1, 0.015);
}

#[test]
fn native_schema_only_falls_and_leaves_no_gaps_in_even_data() {
    for sigbits in 1..=11 {
        let histogram = Histogram::with_sigbits(sigbits).unwrap();
        let (_, endpoint) = served(Unit::Bytes, &histogram);
        let mut schema = protobuf(&endpoint)[0].schema;
        assert!(schema <= Some(sigbits.min(8) as i32));
        for octave in 20..40 {
            histogram.import_range(1 << octave, (2 << octave) - 1, 1 << 20).unwrap();
            let series = &protobuf(&endpoint)[0];
            assert!(series.schema <= schema && series.deltas.len() <= 160);
            assert!(
                series.schema == schema || series.deltas.len() >= 80,
                "coarser than it need be"
            );
            assert_eq!(series.spans.len(), 1, "{sigbits} bits leave gaps at {:?}", series.schema);
            schema = series.schema;
        }
    }
}

#[test]
fn metric_with_a_series_below_schema_minus_four_is_classic_throughout() {
    let family = Family::new(["id"], || ExponentialHistogram::with_limits(2, 3).unwrap());
    let (registry, endpoint) = served(Unit::Seconds, &family);
    family.get(["a"]).record(1.0);
    assert_eq!(protobuf(&endpoint)[0].schema, Some(3));
    family.get(["b"]).record_slice(&[1e-30, 1e30]);
    for series in protobuf(&endpoint) {
        assert!(series.schema.is_none() && series.zero_threshold == 0.0 && series.spans.is_empty());
        assert_eq!(series.buckets.len(), 20);
    }
    assert_refused::<()>(
        Err(Encoder::new().warnings(&report(&registry))[0].clone()),
        &["`h`", "native"],
    );
}

#[test]
fn zero_threshold_keeps_a_rounding_error_from_ruining_the_rest() {
    for threshold in [0.0, 1e-9] {
        let histogram = ExponentialHistogram::new().with_zero_threshold(threshold).unwrap();
        let (registry, endpoint) = served(Unit::Seconds, &histogram);
        (1..=1000).for_each(|millis| histogram.record(f64::from(millis) / 1e3));
        assert_eq!(report(&registry).warnings(), []);
        histogram.record(0.1 + 0.2 - 0.3);
        let (series, report) = (&protobuf(&endpoint)[0], report(&registry));
        if threshold == 0.0 {
            assert_refused::<()>(
                Err(report.warnings()[0].clone()),
                &["`h`", "with_zero_threshold"],
            );
        } else {
            assert_eq!(
                (series.zero_threshold, series.zero_count, series.schema),
                (1e-9, 1, Some(4))
            );
            assert_near(
                report.get::<ExponentialHistogram>("h", &[]).unwrap().quantile(0.99).unwrap(),
                0.99,
                0.022,
            );
            assert_eq!(report.warnings(), []);
        }
    }
}
