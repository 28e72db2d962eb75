//! Sorts that share their machine code.
//!
//! The standard library's sort is compiled again for each type of item and each closure, at about
//! 8 KB a copy. So it is called directly only where the time or the memory for
//! a list of positions would matter.

use std::cmp::Ordering;

/// A stable sort. Like the standard one, it merges a few sorted runs in linear time.
pub(crate) fn sort_by<T>(items: &mut [T], compare: impl Fn(&T, &T) -> Ordering) {
    let sources = sorted_positions(items.len(), &|a, b| compare(&items[a], &items[b]));
    rearrange(items, sources);
}

/// Puts the item that is at `sources[n]` at position `n`. `sources` must have each position once.
pub(crate) fn rearrange<T>(items: &mut [T], mut sources: Vec<usize>) {
    // Move the items along each cycle of the permutation. A position that is done is its own source.
    for start in 0..items.len() {
        let mut at = start;
        loop {
            let source = std::mem::replace(&mut sources[at], at);
            if source == start {
                break;
            }
            items.swap(at, source);
            at = source;
        }
    }
}

/// The numbers below `len`, in the order that `compare` gives them. Equal ones keep their order.
#[inline(never)]
pub(crate) fn sorted_positions(
    len: usize,
    compare: &dyn Fn(usize, usize) -> Ordering,
) -> Vec<usize> {
    let mut positions: Vec<usize> = (0..len).collect();
    positions.sort_by(|&a, &b| compare(a, b));
    positions
}

/// Sorts the counts of buckets by their keys. It merges two sorted runs in linear time.
#[inline(never)]
pub(crate) fn sort_counts<K: Copy + Ord>(counts: &mut [(K, u64)]) {
    counts.sort_by_key(|&(key, _)| key);
}

#[cfg(test)]
mod tests {
    #[test]
    fn shared_sort_equals_the_standard_one() {
        let mut rng = fastrand::Rng::with_seed(1);
        for len in 0..200 {
            let mut ours: Vec<_> = (0..len).map(|at| (rng.u8(..20), at)).collect();
            let mut standard = ours.clone();
            super::sort_by(&mut ours, |a, b| a.0.cmp(&b.0));
            standard.sort_by_key(|it| it.0);
            assert_eq!(ours, standard);
        }
    }
}
