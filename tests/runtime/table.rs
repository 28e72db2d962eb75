use shardmeter::*;

#[test]
fn table_has_units_and_keeps_each_series_on_one_line() {
    let registry = Registry::new();
    registry
        .register("jobs", "", Family::new(["queue"], Counter::new))
        .unwrap()
        .get(["a\n\"\u{1b}"])
        .add(1_234_567);
    registry.register_with_unit("heap", "", Unit::Bytes, Gauge::new()).unwrap().set(1_572_864.0);
    let latency =
        registry.register_with_unit("latency", "", Unit::Nanoseconds, Histogram::new()).unwrap();
    latency.record_slice(&[200, 2_500_000_000]);
    registry.register("scores", "", FloatHistogram::new()).unwrap().record(f64::NAN);

    let expected = r#"totals
metric                         value  count    mean     min     p50    p90    p99    max
heap                         1.5 MiB
jobs{queue="a\n\"\u{1b}"}  1,234,567
latency                                   2  1.25 s  200 ns  200 ns  2.5 s  2.5 s  2.5 s
scores                                    0       -       -       -      -      -      -  (1 rejected)"#;
    let table = registry.collector(Temporality::Cumulative).collect().to_string();
    assert_eq!(table, expected, "\n{table}");
    assert_eq!(Registry::new().collector(Temporality::Cumulative).collect().to_string(), "totals");
}

#[test]
fn a_summary_shows_its_own_targets() {
    let registry = Registry::new();
    let summary = Summary::new(&[(0.5, 0.05), (0.95, 0.01)]).unwrap();
    let summary = registry.register_with_unit("size", "", Unit::Bytes, summary).unwrap();
    (1..=100).for_each(|size| summary.record(size.into()));
    let expected = "totals
metric  count    mean  min   p50  p90  p99    max
size      100  50.5 B  1 B  50 B    -    -  100 B  p95=95 B";
    assert_eq!(registry.collector(Temporality::Cumulative).collect().to_string(), expected);
}
