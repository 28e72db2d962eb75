//! Sorting one batch.

use crate::sync::BATCH;

/// For fewer keys than this, the counting passes cost more than they save.
const SHORTEST: usize = 128;

/// Two counting passes order the keys by the leading 16 bits of their distance from the least,
/// without a branch on the data. A comparison sort finishes the runs that share those bits.
pub(super) fn sort(keys: &mut [i64]) {
    if keys.len() < SHORTEST || keys.len() > BATCH || keys.is_sorted() {
        return keys.sort_unstable();
    }
    let (min, max) =
        keys.iter().fold((i64::MAX, i64::MIN), |(min, max), &key| (min.min(key), max.max(key)));
    let shift = (u64::BITS - 16).saturating_sub(max.abs_diff(min).leading_zeros());
    let digits = |key: i64| (key.wrapping_sub(min) as u64 >> shift) as u16;

    let mut starts = [[0u16; 256]; 2];
    for &key in &*keys {
        let [low, high] = digits(key).to_le_bytes();
        starts[0][usize::from(low)] += 1;
        starts[1][usize::from(high)] += 1;
    }
    for starts in &mut starts {
        let mut before = 0;
        for start in starts {
            let count = *start;
            *start = before;
            before += count;
        }
    }
    let mut scatter = |byte: usize, from: &[i64], to: &mut [i64]| {
        for &key in from {
            let next = &mut starts[byte][usize::from(digits(key).to_le_bytes()[byte])];
            to[usize::from(*next)] = key;
            *next += 1;
        }
    };
    let spare = &mut [0; BATCH][..keys.len()];
    scatter(0, keys, spare);
    scatter(1, spare, keys);

    let mut at = 1;
    while at < keys.len() {
        if keys[at - 1] > keys[at] {
            let same = |&&key: &&i64| digits(key) == digits(keys[at]);
            let start = at - keys[..at].iter().rev().take_while(same).count();
            at += keys[at..].iter().take_while(same).count();
            keys[start..at].sort_unstable();
        }
        at += 1;
    }
}
