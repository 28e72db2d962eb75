//! The 1,024 edges of one octave at scale 10, worked out at compile time.

use super::MANTISSA_BITS;

pub(super) const TABLE_SCALE: i32 = 10;
const STEPS: usize = 1 << TABLE_SCALE;

/// Leading mantissa bits that pick an entry of [`CELLS`]. A cell is narrower than any bucket, so
/// it holds at most one edge.
pub(super) const CELL_BITS: u32 = 11;

/// The mantissa of the greatest `f64` at or below `2^(j / 1024)`.
pub(super) static EDGES: [u64; STEPS + 1] = edges();

/// For a mantissa `m` in this cell, `(cell + m) >> 52` is the last `j` with `EDGES[j] <= m`: the
/// high bits hold `j` at the cell's start, and the low bits carry when `m` reaches the next edge.
pub(super) static CELLS: [u64; 1 << CELL_BITS] = cells();

/// Fraction bits of the fixed-point numbers below. The edges come out good to about 2^-110, and
/// the tests confirm each one with big integers.
const POINT: u32 = 126;

/// The product of two fixed-point numbers below 2, rounded down.
const fn multiply(a: u128, b: u128) -> u128 {
    const LOW: u128 = u64::MAX as u128;
    let middle = (a >> 64) * (b & LOW) + (a & LOW) * (b >> 64) + (((a & LOW) * (b & LOW)) >> 64);
    (((a >> 64) * (b >> 64)) << (128 - POINT)) + (middle >> (POINT - 64))
}

const fn square_root(square: u128) -> u128 {
    let mut root = 0;
    let mut bit = 1 << POINT;
    while bit > 0 {
        if multiply(root | bit, root | bit) <= square {
            root |= bit;
        }
        bit >>= 1;
    }
    root
}

const fn edges() -> [u64; STEPS + 1] {
    let mut step = 2 << POINT;
    let mut roots = 0;
    while roots < TABLE_SCALE {
        step = square_root(step);
        roots += 1;
    }
    let mut edges = [1 << MANTISSA_BITS; STEPS + 1];
    let mut power: u128 = 1 << POINT;
    let mut j = 0;
    while j < STEPS {
        edges[j] = (power >> (POINT - MANTISSA_BITS)) as u64 - (1 << MANTISSA_BITS);
        power = multiply(power, step);
        j += 1;
    }
    edges
}

const fn cells() -> [u64; 1 << CELL_BITS] {
    let edges = edges();
    let mut cells = [0; 1 << CELL_BITS];
    let mut cell = 0;
    let mut j = 0;
    while cell < cells.len() {
        while edges[j + 1] <= (cell as u64) << (MANTISSA_BITS - CELL_BITS) {
            j += 1;
        }
        cells[cell] = ((j as u64 + 1) << MANTISSA_BITS) - edges[j + 1];
        cell += 1;
    }
    cells
}
