use crate::common::*;
use shardmeter::{
    Family, ManualClock, RankedValue, Registry, Sketch, Summary, SummarySnapshot, Temporality,
    Window,
};
use std::time::Duration;

/// The first and last rank at which `value` stands.
fn ranks(sorted: &[f64], value: f64) -> (usize, usize) {
    let ranks =
        (sorted.partition_point(|&v| v < value) + 1, sorted.partition_point(|&v| v <= value));
    assert!(ranks.0 <= ranks.1, "{value} was not recorded");
    ranks
}

/// Both sides of each target's bound, and the claimed ranks of other quantiles.
pub fn check(
    what: &str,
    targets: &[(f64, f64)],
    sorted: &[f64],
    answer: impl Fn(f64) -> Option<RankedValue>,
) {
    let n = sorted.len();
    for &(target, epsilon) in targets {
        let (wanted, slack) =
            (rank((target * 1e4).round() as usize, n), (epsilon * n as f64).ceil() as usize);
        let (first, last) = ranks(sorted, answer(target).unwrap().value());
        assert!(
            first <= wanted + slack && last + slack >= wanted,
            "{what}: q {target} of {n} is at {first}..={last}"
        );
    }
    for parts in PARTS {
        let answer = answer(q(parts)).unwrap();
        let (first, last) = ranks(sorted, answer.value());
        assert!(
            answer.min_rank() <= last as u64 && answer.max_rank() >= first as u64,
            "{what}: {answer:?}"
        );
    }
    assert_eq!([0.0, 1.0].map(|q| answer(q).unwrap().value()), [sorted[0], sorted[n - 1]]);
}

fn check_snapshot(what: &str, snapshot: &SummarySnapshot, sorted: &[f64]) {
    assert_eq!([snapshot.count(), snapshot.window_count()], [sorted.len() as u64; 2]);
    assert_eq!((snapshot.min(), snapshot.max()), (sorted.first().copied(), sorted.last().copied()));
    check(what, snapshot.targets(), sorted, |q| snapshot.ranked_quantile(q));
}

#[test]
fn bound_holds_for_every_order_and_split() {
    for (name, order) in orders() {
        let values: Vec<f64> = (0..150_001).map(order).collect();
        let sorted = sorted(&values);
        for (shards, split) in [(1, 0), (2, 0), (7, 1), (7, 2), (64, 0), (64, 2)] {
            let summary = Summary::new(&TARGETS).unwrap();
            let mut recorders: Vec<_> = (0..shards).map(|_| summary.recorder()).collect();
            for (at, &value) in values.iter().enumerate() {
                // By turn, by range of position, and by range of value.
                let place = if split == 2 { sorted.partition_point(|&v| v < value) } else { at };
                recorders[if split == 0 { at % shards } else { place * shards / values.len() }]
                    .record(value);
            }
            check_snapshot(
                &format!("{name}, {shards} shards, split {split}"),
                &summary.collect(),
                &sorted,
            );
        }
    }
}

#[test]
fn bound_and_size_survive_thousands_of_merges() {
    for (name, order) in orders() {
        let summary = Summary::new(&TARGETS).unwrap();
        let (values, mut merged) = ((0..300_000).map(order).collect::<Vec<_>>(), summary.collect());
        for interval in values.chunks(150) {
            summary.record_slice(interval);
            merged.merge(&summary.collect()).unwrap();
        }
        check_snapshot(name, &merged, &sorted(&values));
        assert!(merged.tuple_count() < 5_000, "{name}: {} tuples", merged.tuple_count());
    }
}

#[test]
fn random_targets_weights_and_merge_trees() {
    for_seeds(150, |rng| {
        let target =
            |rng: &mut fastrand::Rng| (q(rng.usize(..=10_000)), 0.9 * 0.001f64.powf(rng.f64()));
        let targets: Vec<_> = (0..rng.usize(1..5)).map(|_| target(rng)).collect();
        let (mut all, mut sketches) = (Vec::new(), Vec::new());
        for _ in 0..rng.usize(1..12) {
            let mut sketch = Sketch::new(&targets).unwrap();
            for value in [floats(rng), floats(rng)].concat() {
                let weight = if rng.u8(..) < 40 { rng.usize(..30) } else { 1 };
                if weight == 1 {
                    sketch.insert(value)
                } else {
                    sketch.insert_n(value, weight as u64)
                }
                all.extend(vec![value; weight]);
            }
            sketches.push(sketch);
        }
        while sketches.len() > 1 {
            let other = sketches.swap_remove(rng.usize(..sketches.len()));
            rng.choice(&mut sketches).unwrap().merge(&other).unwrap();
        }
        assert_eq!(sketches[0].count(), all.len() as u64);
        check("tree", &targets, &sorted(&all), |q| sketches[0].ranked_quantile(q));
    });
}

#[test]
fn targets_that_collapse_the_papers_invariant() {
    let mut values: Vec<f64> = (1..=100_000).map(f64::from).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut values);
    let summary = Summary::new(&[(0.9, 0.05), (0.99, 0.005)]).unwrap();
    summary.record_slice(&values);
    let snapshot = summary.collect();
    assert!((85_000.0..=95_000.0).contains(&snapshot.quantile(0.9).unwrap()));
    assert!((98_500.0..=99_500.0).contains(&snapshot.quantile(0.99).unwrap()));
    assert_eq!(snapshot.sum(), 5_000_050_000.0);
}

#[test]
fn uneven_shards_keep_the_bound() {
    let (summary, values) =
        (Summary::new(&TARGETS).unwrap(), (1..=10_000).map(f64::from).collect::<Vec<_>>());
    let (mut one, mut other) = (summary.recorder(), summary.recorder());
    one.record_slice(&values[..9_000]);
    other.record_slice(&values[9_000..]);
    check_snapshot("uneven", &summary.collect(), &values);
}

#[test]
fn few_samples_give_exact_ranks() {
    for count in 1..=128 {
        let mut values: Vec<f64> = (0..count).map(f64::from).collect();
        fastrand::Rng::with_seed(2).shuffle(&mut values);
        let summary = Summary::new(&[(0.5, 0.4), (0.0, 0.0), (1.0, 0.0)]).unwrap();
        summary.record_slice(&values);
        let snapshot = summary.collect();
        for parts in PARTS {
            let (answer, rank) =
                (snapshot.ranked_quantile(q(parts)).unwrap(), rank(parts, values.len()) as u64);
            assert_eq!(
                (answer.value(), answer.min_rank(), answer.max_rank()),
                ((rank - 1) as f64, rank, rank)
            );
        }
    }
}

#[test]
fn many_samples_of_few_values_give_exact_ranks() {
    for_seeds(10, |rng| {
        // Further values appear as the stream goes on, in gaps that have had none.
        let mut pool: Vec<f64> = (0..128).map(f64::from).collect();
        rng.shuffle(&mut pool);
        let values: Vec<f64> = (0..20_000).map(|at| pool[rng.usize(..109 + at / 1_000)]).collect();
        let summary = Summary::new(&[(0.5, 0.1)]).unwrap();
        summary.record_slice(&values);
        let (snapshot, sorted) = (summary.collect(), sorted(&values));
        for parts in PARTS {
            let expected = sorted[rank(parts, sorted.len()) - 1];
            assert_eq!(snapshot.quantile(q(parts)), Some(expected));
        }
    });
}

/// A steady stream is counted into gaps without sorting, until it changes.
#[test]
fn bound_holds_as_a_steady_stream_shifts() {
    for_seeds(20, |rng| {
        let mut sketch = Sketch::new(&TARGETS).unwrap();
        let mut values = Vec::new();
        for _ in 0..12 {
            let (centre, width) = (rng.f64(), 0.001f64.powf(rng.f64()));
            let (share, steps) = (rng.f64().powi(2), [300.0, 1e12][rng.usize(..2)]);
            for _ in 0..rng.usize(..12_000) {
                let value = if rng.f64() < share { centre + width * rng.f64() } else { rng.f64() };
                let value = (value * steps).round() / steps;
                sketch.insert(value);
                values.push(value);
            }
            check("shifting", &TARGETS, &sorted(&values), |q| sketch.ranked_quantile(q));
        }
    });
}

#[test]
fn bad_targets_are_refused() {
    assert_refused(Summary::new(&[]), &["number of targets 0"]);
    assert_refused(Summary::new(&[(0.5, 0.1); 65]), &["65", "1..=64"]);
    for q in [-0.1, 1.1, f64::NAN] {
        assert_refused(Summary::new(&[(q, 0.1)]), &["quantile", &format!("{q:?}")]);
    }
    for epsilon in [0.0, -0.1, 1.0, f64::NAN] {
        assert_refused(Sketch::new(&[(0.5, epsilon)]), &["epsilon", &format!("{epsilon:?}")]);
    }
    assert_refused(Window::new(Duration::from_secs(1), 0), &["slices"]);
    assert_refused(Window::new(Duration::ZERO, 5), &["age"]);
    assert_eq!(
        Summary::new(&[(0.9, 0.1), (0.5, 0.1), (0.9, 0.01)]).unwrap().targets(),
        [(0.5, 0.1), (0.9, 0.01)]
    );
}

#[test]
fn merging_different_targets_changes_nothing() {
    let [ours, theirs] = [0.01, 0.02].map(|epsilon| Summary::new(&[(0.5, epsilon)]).unwrap());
    [&ours, &theirs].into_iter().for_each(|summary| summary.record(1.0));
    let mut snapshot = ours.snapshot();
    assert_refused(snapshot.merge(&theirs.collect()), &["0.01", "0.02"]);
    assert_eq!(snapshot, ours.snapshot());

    let mut sketch = Sketch::new(ours.targets()).unwrap();
    sketch.extend([1.0, f64::NAN]);
    assert_refused(sketch.merge(&Sketch::new(theirs.targets()).unwrap()), &["targets"]);
    assert_eq!((sketch.count(), sketch.rejected(), sketch.tuple_count()), (1, 1, 1));
}

/// Five slices of a minute.
fn windowed() -> (Summary, ManualClock) {
    let clock = ManualClock::new();
    let window = Window::new(Duration::from_secs(300), 5).unwrap().with_clock(&clock);
    (Summary::with_window(&TARGETS, window).unwrap(), clock)
}

#[test]
fn old_samples_leave_the_window_without_a_read() {
    for ones in [1_000_000, 1_000_031] {
        let (summary, clock) = windowed();
        (0..ones).for_each(|_| summary.record(1.0));
        clock.advance(Duration::from_secs(300));
        (0..100).for_each(|_| summary.record(1000.0));
        let snapshot = summary.snapshot();
        assert_eq!((snapshot.quantile(0.5), snapshot.window_count()), (Some(1000.0), 100));
        assert_eq!((snapshot.count(), snapshot.sum()), (ones + 100, ones as f64 + 100_000.0));
    }
}

#[test]
fn sample_leaves_exactly_when_its_slice_does() {
    let (summary, clock) = windowed();
    clock.advance(Duration::from_secs(119));
    summary.record(1.0);
    assert_eq!(summary.snapshot().window_count(), 1);
    // Its slice began at 60 s, so it leaves at 360 s.
    clock.advance(Duration::from_secs(241) - Duration::from_nanos(1));
    assert_eq!(summary.snapshot().quantile(0.5), Some(1.0));
    clock.advance(Duration::from_nanos(1));
    let snapshot = summary.snapshot();
    assert_eq!((snapshot.quantile(0.5), snapshot.count(), snapshot.max()), (None, 1, Some(1.0)));
}

#[test]
fn bound_holds_over_the_samples_in_the_window() {
    for_seeds(10, |rng| {
        let ((summary, clock), mut minutes) = (windowed(), Vec::<Vec<f64>>::new());
        let mut recorders = [summary.recorder(), summary.recorder()];
        for minute in 0..20 {
            let values: Vec<f64> =
                (0..64 * rng.usize(1..60)).map(|_| f64::from(minute) * rng.f64()).collect();
            values.chunks(32).for_each(|run| rng.choice(&mut recorders).unwrap().record_slice(run));
            minutes.push(values);
            if rng.bool() {
                let (snapshot, recent) =
                    (summary.snapshot(), minutes[minutes.len().saturating_sub(5)..].concat());
                assert_eq!(snapshot.window_count(), recent.len() as u64);
                check("window", &TARGETS, &sorted(&recent), |q| snapshot.ranked_quantile(q));
            }
            clock.advance(Duration::from_secs(60));
        }
    });
}

#[test]
fn sample_is_dated_when_it_is_recorded_on_every_path() {
    for_seeds(30, |rng| {
        let (alone, clock) = windowed();
        let template = alone.clone();
        let series = Family::new(["id"], move || template.clone()).get(["a"]).clone();
        let (mut recorder, mut minutes) = (alone.recorder(), Vec::new());
        for minute in (0..30).map(f64::from) {
            let count = [0, 1, 20, 700][rng.usize(..4)];
            for summary in [&alone, &series] {
                match rng.u8(..4) {
                    0 => summary.record_n(minute, count),
                    1 => summary.record_slice(&vec![minute; count as usize]),
                    2 if std::ptr::eq(summary, &alone) => {
                        (0..count).for_each(|_| recorder.record(minute))
                    }
                    _ => (0..count).for_each(|_| summary.record(minute)),
                }
            }
            minutes.push((minute, count));
            clock.advance(Duration::from_secs(60));
            if rng.u8(..8) == 0 {
                let recent = minutes.iter().rev().take(4).filter(|(_, count)| *count > 0);
                let oldest = recent.clone().next_back().map(|&(minute, _)| minute);
                let expected = (oldest, recent.map(|(_, count)| count).sum());
                for snapshot in [alone.snapshot(), series.snapshot()] {
                    assert_eq!((snapshot.quantile(0.0), snapshot.window_count()), expected);
                }
            }
        }
    });
}

#[test]
fn sample_leaves_by_the_real_clock_though_nobody_collects() {
    // One window goes by the coarse clock, and one by the precise.
    let summaries = [5, 20].map(|slices| {
        Summary::with_window(&TARGETS, Window::new(Duration::from_millis(200), slices).unwrap())
            .unwrap()
    });
    summaries.iter().for_each(|summary| (0..3).for_each(|_| summary.record(1.0)));
    std::thread::sleep(Duration::from_millis(250));
    for snapshot in summaries.map(|summary| summary.collect()) {
        assert_eq!((snapshot.quantile(0.5), snapshot.count()), (None, 3));
    }
}

#[test]
fn a_table_says_which_figures_are_of_the_window() {
    let (registry, clock, minute) =
        (Registry::new(), ManualClock::new(), std::time::Duration::from_secs(60));
    let summary =
        Summary::with_window(&TARGETS, Window::new(minute, 3).unwrap().with_clock(&clock));
    let summary = registry.register("wait", "", summary.unwrap()).unwrap();
    let table = || registry.collector(Temporality::Cumulative).collect().to_string();
    summary.record(200.0);
    assert!(!table().contains("window"));
    clock.advance(2 * minute);
    assert_eq!((summary.snapshot().window_min(), summary.snapshot().min()), (None, Some(200.0)));
    summary.record_slice(&[1.0, 3.0]);
    assert!(table().ends_with(
        "200  (quantiles are of the window: count=2 min=1 max=3; other columns are lifetime)"
    ));
}
