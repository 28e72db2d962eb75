//! A series' label values, in one allocation.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

/// If each series has its own label names, names and values alternate. Keys are ordered by their values.
///
/// Each value follows its length. That is written in base 64, lowest digit first, with 64 added to every
/// digit but the last. So the lengths are ASCII, and the whole is valid text.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct Key(Arc<str>);

fn digits(len: usize) -> impl Iterator<Item = u8> {
    let lens =
        std::iter::successors(Some(len), |&len| (len >= Key::BASE).then_some(len / Key::BASE));
    lens.map(|len| if len < Key::BASE { len } else { Key::BASE + len % Key::BASE } as u8)
}

impl Key {
    /// A value that is shorter than this follows one byte, which is its length.
    pub(crate) const BASE: usize = 64;

    pub(crate) fn new(values: &[&str]) -> Self {
        let mut text = String::with_capacity(values.iter().map(|value| value.len() + 2).sum());
        for value in values {
            text.extend(digits(value.len()).map(char::from));
            text.push_str(value);
        }
        Self(text.into())
    }

    #[inline]
    pub(crate) fn values(&self) -> Values<'_> {
        Values(&self.0)
    }

    /// The lengths and the values.
    #[inline(always)]
    pub(crate) fn as_bytes(&self) -> &[u8] {
        self.0.as_bytes()
    }

    /// What is left of [`Self::as_bytes`], or of what an earlier call left, if `value` comes next.
    #[cold]
    #[inline(never)]
    pub(crate) fn strip<'a>(mut bytes: &'a [u8], value: &[u8]) -> Option<&'a [u8]> {
        for digit in digits(value.len()) {
            bytes = bytes.strip_prefix(&[digit])?;
        }
        bytes.strip_prefix(value)
    }

    /// Whether the two share their allocation, as those of one series do. If so, they are equal.
    pub(crate) fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

#[derive(Clone, Default)]
pub(crate) struct Values<'a>(&'a str);

impl<'a> Iterator for Values<'a> {
    type Item = &'a str;

    #[inline]
    fn next(&mut self) -> Option<&'a str> {
        let mut len = 0;
        let mut weight = 1;
        for (at, digit) in self.0.bytes().map(usize::from).enumerate() {
            len += digit % Key::BASE * weight;
            if digit < Key::BASE {
                let (value, rest) = self.0[at + 1..].split_at(len);
                self.0 = rest;
                return Some(value);
            }
            weight *= Key::BASE;
        }
        None
    }
}

impl Ord for Key {
    fn cmp(&self, other: &Self) -> Ordering {
        self.values().cmp(other.values())
    }
}

impl PartialOrd for Key {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.values()).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::Key;

    #[test]
    fn a_key_has_the_values_and_the_order_of_a_list() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut list = || -> Vec<String> {
            let mut value = |_| {
                let len = [0, 1, 2, 63, 64, 65, 4_095, 4_096, 5_000][rng.usize(..9)];
                ["a", "\0", "é", "@"][rng.usize(..4)].repeat(len)
            };
            (0..3).map(&mut value).collect()
        };
        for _ in 0..500 {
            let lists = [list(), list()];
            let [a, b] =
                lists.each_ref().map(|it| Key::new(&Vec::from_iter(it.iter().map(|it| &**it))));
            assert!(a.values().eq(&lists[0]));
            assert_eq!((a.cmp(&b), a == b), (lists[0].cmp(&lists[1]), lists[0] == lists[1]));
        }
    }
}
