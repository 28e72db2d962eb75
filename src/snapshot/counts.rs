//! The counts of the buckets in use, by rising key.
//!
//! One interval's counts are a plain list. A total lives for long, so its list is *packed*: every
//! entry takes the same few bytes, just enough for the span of the keys and the greatest count.
//! That is two or three bytes for typical latencies, where a plain entry takes sixteen.

use crate::compat::prefetch;
use crate::sort::sort_counts;
use smallvec::SmallVec;
use std::fmt::{self, Debug};
use std::ops::Range;

pub(crate) trait Key: Copy + Ord + Debug + Into<i64> {
    /// The inverse of `into`.
    fn narrowed(wide: i64) -> Self;
}

impl Key for i32 {
    fn narrowed(wide: i64) -> Self {
        wide as Self
    }
}

impl Key for i64 {
    fn narrowed(wide: i64) -> Self {
        wide
    }
}

/// Rising keys, with counts above zero.
#[derive(Clone)]
pub(crate) enum Counts<K = i32> {
    Plain(Box<[(K, u64)]>),
    Packed(Packed),
}

/// Entries of a few bytes each, little-endian. Padding after the last lets each be read as a word.
#[derive(Clone)]
pub(crate) struct Packed {
    bytes: Box<[u8]>,
    format: Format,
    len: u32,
}

/// An entry has `width` bytes: the count in the low `count_bits`, and above it the key's distance
/// from `first`.
#[derive(Clone, Copy)]
#[repr(Rust, packed(2))]
struct Format {
    first: i64,
    width: u8,
    count_bits: u8,
}

const WORD: usize = size_of::<u64>();

fn bits(value: u64) -> u32 {
    (value | 1).ilog2() + 1
}

/// The first position in `range` for which `is_before` is false. No branch depends on the answers.
#[inline(always)]
fn partition_point(range: Range<usize>, is_before: impl Fn(usize) -> bool) -> usize {
    let mut start = range.start;
    let mut len = range.len();
    while len > 1 {
        let half = len / 2;
        start = std::hint::select_unpredictable(is_before(start + half - 1), start + half, start);
        len -= half;
    }
    start + usize::from(len == 1 && is_before(start))
}

impl Format {
    /// `None` if an entry would not fit a word.
    fn new((first, last): (i64, i64), greatest_count: u64) -> Option<Self> {
        let key_bits = bits(last.abs_diff(first));
        let width = (key_bits + bits(greatest_count)).div_ceil(8);
        // Spare bits go to the count, because it is the part that grows.
        let count_bits = (8 * width - key_bits) as u8;
        (width <= WORD as u32).then_some(Self { first, width: width as u8, count_bits })
    }

    #[inline]
    fn greatest_entry(self) -> u64 {
        u64::MAX >> (64 - 8 * self.width)
    }

    #[inline]
    fn greatest_count(self) -> u64 {
        (1 << self.count_bits) - 1
    }

    /// `None` if it does not fit.
    #[inline]
    fn encode(self, (key, count): (i64, u64)) -> Option<u64> {
        let distance = (key >= self.first).then(|| key.abs_diff(self.first))?;
        let fits =
            distance <= self.greatest_entry() >> self.count_bits && count <= self.greatest_count();
        fits.then(|| distance << self.count_bits | count)
    }

    #[inline]
    fn decode(self, word: u64) -> (i64, u64) {
        let distance = (word & self.greatest_entry()) >> self.count_bits;
        (self.first.wrapping_add_unsigned(distance), word & self.greatest_count())
    }

    /// The word that begins with an entry.
    #[inline]
    fn read(self, bytes: &[u8], at: usize) -> u64 {
        let at = at * usize::from(self.width);
        u64::from_le_bytes(bytes[at..at + WORD].try_into().unwrap_or_default())
    }

    #[inline]
    fn write(self, bytes: &mut [u8], at: usize, word: u64) {
        let at = at * usize::from(self.width);
        bytes[at..at + WORD].copy_from_slice(&word.to_le_bytes());
    }
}

impl Packed {
    fn new<K: Key>(list: &[(K, u64)]) -> Option<Self> {
        let greatest = list.iter().fold(0, |all, (_, count)| all | count);
        let format = Format::new((list.first()?.0.into(), list.last()?.0.into()), greatest)?;
        let mut bytes = vec![0; list.len() * usize::from(format.width) + WORD];
        for (at, &(key, count)) in list.iter().enumerate() {
            format.write(&mut bytes, at, format.encode((key.into(), count))?);
        }
        Some(Self { bytes: bytes.into(), format, len: list.len().try_into().ok()? })
    }

    /// The sum of the counts at these positions, for entries of `WIDTH` bytes, which is at most four. Such
    /// counts cannot overflow, so the loop is vectorised.
    fn narrow_sum<const WIDTH: usize>(&self, range: Range<usize>) -> u64 {
        let mask = self.format.greatest_count() as u32;
        let count = |entry: &[u8; WIDTH]| {
            let mut word = [0; 4];
            word[..WIDTH].copy_from_slice(entry);
            u64::from(u32::from_le_bytes(word) & mask)
        };
        self.bytes.as_chunks().0[range].iter().map(count).sum()
    }

    /// Adds the counts that the format has room for, and returns the others.
    fn add<K: Key>(&mut self, more: impl Iterator<Item = (K, u64)>) -> Vec<(K, u64)> {
        // A quiet interval has few of a total's buckets, so the search skips this many at a time.
        const STRIDE: usize = 16;
        let format = self.format;
        let len = self.len as usize;
        let bytes = &mut *self.bytes;
        let mut at = 0;
        let mut new = SmallVec::<[_; 32]>::new();
        let mut rest = Vec::new();
        for (key, count) in more {
            let Some(entry) = format.encode((key.into(), count)) else {
                rest.push((key, count));
                continue;
            };
            let is_before = |at| format.read(bytes, at) & format.greatest_entry() < entry - count;
            while at + STRIDE <= len && is_before(at + STRIDE - 1) {
                at += STRIDE;
            }
            at = partition_point(at..len.min(at + STRIDE), is_before);
            match (at < len).then(|| format.read(bytes, at)).map(|word| (word, format.decode(word)))
            {
                Some((word, (ours, old))) if ours == key.into() => {
                    match count <= format.greatest_count() - old {
                        true => format.write(bytes, at, word + count),
                        false => rest.push((key, count)),
                    }
                }
                _ => new.push((at, entry)),
            }
        }
        if !new.is_empty() {
            self.insert(&new);
        }
        rest
    }

    /// Inserts each entry before the one that is now at its index.
    fn insert(&mut self, entries: &[(usize, u64)]) {
        let width = usize::from(self.format.width);
        let mut bytes = Vec::with_capacity(self.bytes.len() + entries.len() * width);
        let mut from = 0;
        for &(at, entry) in entries {
            bytes.extend_from_slice(&self.bytes[from..at * width]);
            from = at * width;
            // Writing a whole word is faster than writing part of one. The padding has room for it.
            bytes.extend_from_slice(&entry.to_le_bytes());
            bytes.truncate(bytes.len() - (WORD - width));
        }
        bytes.extend_from_slice(&self.bytes[from..]);
        self.bytes = bytes.into();
        self.len += entries.len() as u32;
    }
}

impl<K: Key> Counts<K> {
    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Plain(list) => list.len(),
            Self::Packed(packed) => packed.len as usize,
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub(crate) fn iter(
        &self,
    ) -> impl DoubleEndedIterator<Item = (K, u64)> + ExactSizeIterator + Clone {
        self.entries(0..self.len())
    }

    #[inline]
    fn entries(
        &self,
        range: Range<usize>,
    ) -> impl DoubleEndedIterator<Item = (K, u64)> + ExactSizeIterator + Clone {
        // The format is copied out, so that a loop can keep it in registers.
        let (list, packed) = match self {
            Self::Plain(list) => (&**list, None),
            Self::Packed(packed) => (&[][..], Some((&*packed.bytes, packed.format))),
        };
        range.map(move |at| {
            let Some((bytes, format)) = packed else { return list[at] };
            let (key, count) = format.decode(format.read(bytes, at));
            (K::narrowed(key), count)
        })
    }

    pub(crate) fn total(&self) -> u64 {
        self.sum_of(0..self.len())
    }

    /// The sum of the counts at these positions.
    pub(super) fn sum_of(&self, range: Range<usize>) -> u64 {
        match self {
            Self::Packed(packed) if packed.format.width == 2 => packed.narrow_sum::<2>(range),
            Self::Packed(packed) if packed.format.width == 3 => packed.narrow_sum::<3>(range),
            Self::Packed(packed) if packed.format.width == 4 => packed.narrow_sum::<4>(range),
            _ => self.entries(range).fold(0, |sum, (_, count)| sum.saturating_add(count)),
        }
    }

    /// Starts to load a total, before a search that would meet its cache misses one after another.
    pub(super) fn prefetch(&self) {
        if let Self::Packed(packed) = self {
            for line in packed.bytes.chunks(64).take(64) {
                prefetch(line.as_ptr());
            }
        }
    }

    /// The number of keys before the first for which `is_before` is false.
    #[inline]
    pub(super) fn partition_point(&self, is_before: impl Fn(K) -> bool) -> usize {
        let is_before_at = |at| self.entries(at..at + 1).all(|(key, _)| is_before(key));
        partition_point(0..self.len(), is_before_at)
    }

    /// The first and the last key.
    pub(crate) fn ends(&self) -> Option<(K, K)> {
        Some((self.iter().next()?.0, self.iter().next_back()?.0))
    }

    /// The count of this key, which is zero if it is not in use.
    pub(crate) fn get(&self, key: K) -> u64 {
        let at = self.partition_point(|other| other < key);
        let found = self.entries(at..self.len()).next();
        found.filter(|&(other, _)| other == key).map_or(0, |(_, count)| count)
    }

    /// Packs the list, if its entries fit.
    pub(crate) fn pack(&mut self) {
        if let Self::Plain(list) = self
            && let Some(packed) = Packed::new(list)
        {
            *self = Self::Packed(packed);
        }
    }

    /// Adds counts with rising keys to a total. It allocates only if a key is new or a count has
    /// outgrown its bits.
    pub(crate) fn add(&mut self, more: impl Iterator<Item = (K, u64)>) {
        self.prefetch();
        let rest = match self {
            Self::Plain(_) => more.collect(),
            Self::Packed(packed) => packed.add(more),
        };
        if !rest.is_empty() {
            let mut all = Vec::with_capacity(self.len() + rest.len());
            all.extend(self.iter());
            all.extend(rest);
            sort_counts(&mut all);
            join_neighbours(&mut all);
            *self = Packed::new(&all).map_or_else(|| all.into(), Self::Packed);
        }
    }
}

impl Counts {
    /// Adds lists up in an array with a cell for each key. `None` if most of its cells would stay unused.
    pub(super) fn dense_sum(lists: &[&Self]) -> Option<Self> {
        let ends = lists.iter().filter_map(|list| list.ends());
        let (first, last) = ends.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))?;
        let span = last.abs_diff(first) as usize;
        if span / 8 > lists.iter().map(|list| list.len()).sum() {
            return None;
        }
        let mut cells = vec![0u64; span + 1];
        for list in lists {
            for (key, count) in list.iter() {
                let cell = &mut cells[key.wrapping_sub(first) as u32 as usize];
                *cell = cell.saturating_add(count);
            }
        }
        Some((first..=last).zip(cells).filter(|&(_, count)| count > 0).collect())
    }
}

/// Adds up the counts of equal keys that stand side by side.
pub(crate) fn join_neighbours<K: Copy + PartialEq>(counts: &mut Vec<(K, u64)>) {
    join_by(counts, |key| key);
}

/// As [`join_neighbours`], after replacing each key. Equal and different keys alternate unpredictably, so no
/// branch depends on them.
#[inline(always)]
pub(super) fn join_by<K: Copy + PartialEq>(
    counts: &mut Vec<(K, u64)>,
    mut new_key: impl FnMut(K) -> K,
) {
    let places = &mut counts[..];
    let Some(&(first, mut sum)) = places.first() else { return };
    let mut last = new_key(first);
    let mut at = 0;
    for next in 1..places.len() {
        let (key, count) = places[next];
        let key = new_key(key);
        places[at] = (last, sum);
        let is_new = key != last;
        sum = std::hint::select_unpredictable(is_new, 0, sum).saturating_add(count);
        at += usize::from(is_new);
        last = key;
    }
    places[at] = (last, sum);
    counts.truncate(at + 1);
}

impl<K> Default for Counts<K> {
    fn default() -> Self {
        Self::Plain(Box::default())
    }
}

impl<K> From<Vec<(K, u64)>> for Counts<K> {
    fn from(list: Vec<(K, u64)>) -> Self {
        Self::Plain(list.into())
    }
}

impl<K> FromIterator<(K, u64)> for Counts<K> {
    fn from_iter<I: IntoIterator<Item = (K, u64)>>(entries: I) -> Self {
        Self::Plain(entries.into_iter().collect())
    }
}

impl<K: Key> PartialEq for Counts<K> {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl<K: Key> Debug for Counts<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}

/// Subtracts the `earlier` counts from the `later` ones. Both must be sorted by key. Returns `None`
/// if a count would be negative.
pub(super) fn without<K: Ord + Copy>(
    later: impl Iterator<Item = (K, u64)>,
    earlier: impl Iterator<Item = (K, u64)>,
) -> Option<Vec<(K, u64)>> {
    let mut earlier = earlier.peekable();
    let mut left = Vec::new();
    for (key, mut count) in later {
        while let Some((_, before)) = earlier.next_if(|&(other, _)| other == key) {
            count = count.checked_sub(before)?;
        }
        if count > 0 {
            left.push((key, count));
        }
    }
    earlier.next().is_none().then_some(left)
}

#[cfg(test)]
mod tests {
    use super::Counts;
    use std::collections::BTreeMap;

    #[test]
    fn a_total_equals_a_map_whatever_the_sizes_of_keys_and_counts() {
        let mut widths = std::collections::BTreeSet::new();
        for seed in 0..2_000 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let key_shift = rng.u32(..64);
            let count_shift = rng.u32(..64);
            let mut total = Counts::<i64>::default();
            let mut oracle = BTreeMap::<i64, u64>::new();
            let keys: Vec<_> = (0..12).map(|_| rng.i64(..) >> key_shift).collect();
            for _ in 0..8 {
                let mut entry =
                    |&key| rng.bool().then(|| (key, (rng.u64(..) >> count_shift).max(1)));
                let more: BTreeMap<_, _> = keys.iter().filter_map(&mut entry).collect();
                for (&key, &count) in &more {
                    oracle.insert(key, oracle.get(&key).unwrap_or(&0).saturating_add(count));
                }
                total.add(more.into_iter());
                assert!(total.iter().eq(oracle.clone()), "seed {seed}");
                assert!(keys.iter().all(|key| total.get(*key) == *oracle.get(key).unwrap_or(&0)));
                widths.insert(if let Counts::Packed(packed) = &total {
                    packed.format.width
                } else {
                    16
                });
            }
        }
        assert_eq!(Vec::from_iter(widths), [1, 2, 3, 4, 5, 6, 7, 8, 16]);
    }
}
