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

#[test]
fn the_table_with_rates_stays_aligned_whatever_the_labels() {
    let registry = Registry::new();
    let family = Family::new(["route"], Histogram::new);
    let latency = registry.register_with_unit("latency", "", Unit::Nanoseconds, family).unwrap();
    let requests = Unit::Custom("{request}");
    let active = registry.register_with_unit("active", "", requests, UpDownCounter::new()).unwrap();
    let sent = registry.register_with_unit("sent", "", Unit::Bytes, Counter::new()).unwrap();
    let mut collector = registry.collector(Temporality::Delta);
    for length in [1, 140, 900] {
        latency.get([&"x".repeat(length)]).record(2_000);
    }
    active.add(3);
    sent.add(1 << 20);
    let report = collector.collect();
    let table = report.table().to_string();
    let lines: Vec<_> = table.lines().skip(1).collect();
    let [header, active, short, long, name, figures, sent] = lines[..] else { panic!("{table}") };
    let columns = ["metric", "value", "count", "rate", "mean", "min", "p50", "p90", "p99", "max"];
    assert!(header.split_whitespace().eq(columns), "{table}");
    let end_of = |line: &str, cell: &str| line.find(cell).unwrap() + cell.len();
    for row in [short, long, figures, sent] {
        assert_eq!(end_of(row, "/s"), end_of(header, "rate"), "{table}");
    }
    assert!(name.ends_with("xx\"}") && sent.ends_with("B/s"), "{table}");
    assert!(active.ends_with(" 3") && active.len() == end_of(header, "value"), "{table}");
    assert!(!report.to_string().contains("rate"));
    assert!(
        !registry.collector(Temporality::Cumulative).collect().table().to_string().contains("rate")
    );
}
