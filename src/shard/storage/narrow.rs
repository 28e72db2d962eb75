//! The compact store of every fixed grid: 16-bit counters where samples are dense, and a list of
//! keys and counts for the rest.

use super::Store;
use super::counters::{append_used, sparse};
use crate::layout::{Grid, in_memory};
use crate::snapshot::{Sparse, join_neighbours};
use crate::sort::sort_counts;
use fearless_simd::Simd;

/// The list takes at least this many new keys before the counters are laid out again.
const LEAST_UNSORTED: usize = 48;
/// The counters reach at most this far from the middle key, for each key in use.
const REACH: usize = 16;

#[derive(Default)]
pub(crate) struct Narrow {
    /// The key of the first counter.
    first: i32,
    counters: Box<[u16]>,
    /// The keys that lie outside the counters, and the counts that were too large for 16 bits.
    list: Vec<(i32, u64)>,
    /// The length of the list's sorted prefix.
    sorted: usize,
}

impl Narrow {
    #[inline(always)]
    fn counter(&mut self, key: i32) -> Option<&mut u16> {
        self.counters.get_mut(key.wrapping_sub(self.first) as u32 as usize)
    }

    #[inline(always)]
    fn add_key(&mut self, key: i32, weight: u64) {
        match self.counter(key) {
            Some(count) if weight <= u64::from(u16::MAX - *count) => *count += weight as u16,
            _ => self.add_to_list(key, weight),
        }
    }

    #[inline(never)]
    fn add_to_list(&mut self, key: i32, weight: u64) {
        let weight = weight.saturating_add(self.counter(key).map_or(0, std::mem::take).into());
        match self.list[..self.sorted].binary_search_by_key(&key, |&(key, _)| key) {
            Ok(at) => self.list[at].1 = self.list[at].1.saturating_add(weight),
            Err(_) => self.list.push((key, weight)),
        }
        // The larger the store, the longer it waits, which keeps the amortised cost of a sample
        // constant.
        let due = LEAST_UNSORTED.max(self.sorted).max(self.counters.len() / 64);
        if self.list.len() - self.sorted >= due {
            self.lay_out();
        }
    }

    /// All counts, by rising key.
    fn take(&mut self) -> Vec<(i32, u64)> {
        let Self { first, counters, mut list, .. } = std::mem::take(self);
        sort_by_keys(&mut list);
        if !counters.is_empty() {
            append_used(&counters, &mut list, |&count| count.into(), |at| first + at as i32);
            sort_counts(&mut list);
        }
        join_neighbours(&mut list);
        list
    }

    #[cold]
    fn lay_out(&mut self) {
        let mut list = self.take();
        let middle = list[list.len() / 2].0;
        let reach = REACH * list.len();
        let near =
            list.iter().map(|&(key, _)| key).filter(|key| key.abs_diff(middle) as usize <= reach);
        let (first, last) = near.fold((middle, middle), |(a, b), key| (a.min(key), b.max(key)));
        // Leave a margin for the tails of the distribution, which have few samples so far.
        let margin = (last - first) / 8 + 2;
        self.first = first - margin;
        self.counters = vec![0; (last + margin - self.first) as usize + 1].into();
        list.retain(|&(key, count)| {
            let (Some(counter), Ok(count)) = (self.counter(key), count.try_into()) else {
                return true;
            };
            *counter = count;
            false
        });
        list.shrink_to_fit();
        self.sorted = list.len();
        self.list = list;
    }
}

/// A quiet series has a short list of small counts. Those are sorted as single numbers, for which the
/// standard sort needs no branches.
fn sort_by_keys(list: &mut [(i32, u64)]) {
    if list.len() > LEAST_UNSORTED || list.iter().any(|&(_, count)| count > u32::MAX.into()) {
        return list.sort_unstable_by_key(|&(key, _)| key);
    }
    let numbers = &mut [0; LEAST_UNSORTED][..list.len()];
    for (number, &(key, count)) in numbers.iter_mut().zip(&*list) {
        *number = i64::from(key) << 32 | count as i64;
    }
    numbers.sort_unstable();
    for (entry, &number) in list.iter_mut().zip(&*numbers) {
        *entry = ((number >> 32) as i32, u64::from(number as u32));
    }
}

impl<G: Grid> Store<G, G::Value> for Narrow {
    fn new(_: &G) -> Self {
        Self::default()
    }

    fn expect_samples(&mut self, grid: &G) {
        if self.counters.is_empty() {
            match grid.few_buckets() {
                Some(buckets) => self.counters = vec![0; buckets].into(),
                None => self.list.reserve_exact(LEAST_UNSORTED.saturating_sub(self.list.len())),
            }
        }
    }

    #[inline]
    fn add(&mut self, grid: &G, value: G::Value, weight: u64) {
        self.add_key(grid.key(value), weight);
    }

    #[inline(always)]
    fn add_batch<S: Simd, const N: usize>(
        &mut self,
        simd: S,
        grid: &G,
        batch: &[G::Value; N],
        _: (G::Value, G::Value),
    ) {
        for key in in_memory(&mut grid.keys(simd, batch)) {
            self.add_key(*key as i32, 1);
        }
    }

    fn drain(&mut self, grid: &G, _: (G::Value, G::Value)) -> Sparse<G> {
        sparse(grid, self.take())
    }
}
