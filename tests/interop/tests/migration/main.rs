//! The same programs under the old libraries and under a verbatim registry give the same scrapes.

mod axum_service;
mod bridge_details;
mod bridges;
mod from_metrics;
mod from_prometheus;
mod older_versions;
mod scrape;

use fastrand::Rng;

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

/// Some of `choices`, in any order.
fn some<T: Copy>(rng: &mut Rng, choices: &[T], most: usize) -> Vec<T> {
    let count = rng.usize(..=most);
    let mut chosen = rng.choose_multiple(choices.iter().copied(), count);
    rng.shuffle(&mut chosen);
    chosen
}

fn label_value(rng: &mut Rng) -> String {
    let pieces = ["a", "2", "\\", "\"", "\n", " ", "é", "n", "{", ",", "="];
    match rng.u8(..4) {
        0 => (0..rng.usize(..6)).map(|_| pick(rng, &pieces)).collect(),
        _ => pick(rng, &["GET", "2", "22"]).into(),
    }
}

/// Small multiples of a power of two, whose sums are exact in any order.
fn value(rng: &mut Rng) -> f64 {
    f64::from(rng.i32(-50..2_000)) * pick(rng, &[1.0 / 1024.0, 0.125, 1.0, 4096.0])
}

fn bounds(rng: &mut Rng) -> Vec<f64> {
    let all = [-1.0, 0.0, 1e-7, 2.5e-5, 0.0041, 0.1, 0.25, 1.0, 2.0, 250.0, 1e6, 1048576.0, 1e21];
    let mut bounds: Vec<_> = all.into_iter().filter(|_| rng.bool()).collect();
    bounds.push(1e22);
    bounds
}
