//! Timing contenders in alternation, so that a noisy machine slows all alike.

use crate::common::{PASS, time_writers};
use std::hint::black_box;
use std::time::{Duration, Instant};

const ROUNDS: usize = 31;
/// How long one contender runs in one round.
const TURN: Duration = Duration::from_millis(12);

/// Runs `passes` passes on `threads` threads.
pub struct Contender<'a>(Box<dyn Fn(usize, u64) -> Duration + 'a>);

impl<'a> Contender<'a> {
    pub fn new(run: impl Fn(usize, u64) -> Duration + 'a) -> Self {
        Self(Box::new(run))
    }

    /// Each thread makes a writer and records `values` with it.
    pub fn writers<W, V: Copy + Sync>(
        values: &'a [V],
        writer: impl Fn() -> W + Sync + 'a,
        record: impl Fn(&mut W, V) + Sync + Copy + 'a,
    ) -> Self {
        Self::new(move |threads, passes| time_writers(threads, passes, values, &writer, record))
    }

    fn nanos(&self, threads: usize, passes: u64) -> f64 {
        self.0(threads, passes).as_nanos() as f64 / (passes as f64 * PASS as f64)
    }

    fn passes_per_turn(&self, threads: usize) -> u64 {
        // With more threads than cores a turn must span several time slices.
        let turn = TURN.as_nanos() as f64 * if threads > 2 { 4.0 } else { 1.0 };
        (turn / (self.nanos(threads, 4) * PASS as f64)).ceil() as u64
    }
}

/// Medians over the rounds.
#[derive(Clone, Copy)]
pub struct Outcome {
    /// Wall time for one sample on each thread.
    pub nanos: f64,
    pub baseline_nanos: f64,
    /// To the baseline's turn just before.
    pub ratio: f64,
}

pub fn race(threads: usize, baseline: &Contender<'_>, contender: &Contender<'_>) -> Outcome {
    let passes = [baseline, contender].map(|side| side.passes_per_turn(threads));
    alternate(|| baseline.nanos(threads, passes[0]), || contender.nanos(threads, passes[1]))
}

/// Calls two measurements by turns. Each returns nanoseconds.
pub fn alternate(mut baseline: impl FnMut() -> f64, mut contender: impl FnMut() -> f64) -> Outcome {
    let rounds: Vec<_> = (0..ROUNDS).map(|_| (baseline(), contender())).collect();
    Outcome {
        nanos: median(rounds.iter().map(|round| round.1)),
        baseline_nanos: median(rounds.iter().map(|round| round.0)),
        ratio: median(rounds.iter().map(|round| round.1 / round.0)),
    }
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// The mean time of `work`, each time after an untimed `prepare`.
pub fn mean_nanos<R>(times: u32, mut prepare: impl FnMut(), mut work: impl FnMut() -> R) -> f64 {
    let once = |_| {
        prepare();
        let start = Instant::now();
        black_box(work());
        start.elapsed().as_nanos() as f64
    };
    (0..times).map(once).sum::<f64>() / f64::from(times)
}

pub fn time(nanos: f64) -> String {
    match nanos {
        ..1e3 => format!("{nanos:.1} ns"),
        ..1e6 => format!("{:.1} µs", nanos / 1e3),
        _ => format!("{:.1} ms", nanos / 1e6),
    }
}
