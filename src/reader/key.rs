//! A series' label values.

use crate::compat::cold_path;
use smallvec::SmallVec;
use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

/// The label values of one series. In a metric whose series each have their own label names, names and values
/// alternate in the key. Keys are ordered by their values.
///
/// Each value follows its length. The length is written in base 64, lowest digit first, with 64 added to every
/// digit but the last. Zeros pad a short value, so that a lookup can compare the value and its length as one word.
#[derive(PartialEq, Eq, Hash)]
pub(crate) struct Key(Text);

/// The bytes of a key. Most keys are short, and are stored inline in their series. A lookup then needs no further
/// load to compare the key, and a report copies it without touching a reference count.
#[derive(PartialEq, Eq, Hash)]
enum Text {
    /// The bytes after the first `len` are zero.
    Inline { len: u8, bytes: [u8; Key::INLINE] },
    /// Longer than [`Key::INLINE`].
    Shared(Arc<[u8]>),
}

const BASE: usize = 64;

#[inline(always)]
fn digits(len: usize) -> impl Iterator<Item = u8> {
    let lens = std::iter::successors(Some(len), |&len| (len >= BASE).then_some(len / BASE));
    lens.map(|len| if len < BASE { len } else { BASE + len % BASE } as u8)
}

impl Key {
    /// The most bytes that need no allocation of their own.
    pub(crate) const INLINE: usize = 46;

    pub(crate) fn new(values: &[&str]) -> Self {
        let mut text = SmallVec::<[u8; 128]>::new();
        for value in values {
            text.extend(digits(value.len()));
            text.extend_from_slice(value.as_bytes());
            text.resize(text.len() + Self::width(value.len()) - value.len(), 0);
        }
        let mut bytes = [0; Key::INLINE];
        let Some(used) = bytes.get_mut(..text.len()) else {
            return Self(Text::Shared(text.as_slice().into()));
        };
        used.copy_from_slice(&text);
        Self(Text::Inline { len: text.len() as u8, bytes })
    }

    /// The bytes that a value of this length takes, with its padding but without the digits of its length.
    #[inline(always)]
    pub(crate) fn width(len: usize) -> usize {
        len.max(size_of::<u64>() - 1)
    }

    #[inline]
    pub(crate) fn values(&self) -> KeyValues<'_> {
        KeyValues(self.as_bytes())
    }

    /// The lengths and the values.
    #[inline(always)]
    pub(crate) fn as_bytes(&self) -> &[u8] {
        match &self.0 {
            // SAFETY: `new` makes a key inline only if it fits.
            Text::Inline { len, bytes } => unsafe { bytes.get_unchecked(..usize::from(*len)) },
            Text::Shared(text) => text,
        }
    }

    /// [`Self::as_bytes`] with the zeros that follow, unless the key is too long to be inline.
    #[inline(always)]
    pub(crate) fn inline_bytes(&self) -> Option<&[u8; Self::INLINE]> {
        if let Text::Inline { bytes, .. } = &self.0 { Some(bytes) } else { None }
    }

    /// Splits a key's bytes, from the start of a value's length on, into that value and the bytes after its
    /// padding.
    #[inline(always)]
    pub(crate) fn split_first(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
        let (mut digit, mut bytes) = bytes.split_first()?;
        let mut len = usize::from(*digit);
        let mut weight = 1;
        while usize::from(*digit) >= BASE {
            cold_path();
            // The digit before had `BASE` added, which has to be taken off again.
            weight *= BASE;
            (digit, bytes) = bytes.split_first()?;
            len = len - weight + usize::from(*digit) * weight;
        }
        let (padded, rest) = bytes.split_at_checked(Self::width(len))?;
        Some((&padded[..len], rest))
    }

    /// The bytes after the encoded length `len`, or `None` if `bytes` does not begin with that length.
    #[inline(always)]
    pub(crate) fn after_length(mut bytes: &[u8], mut len: usize) -> Option<&[u8]> {
        while len >= BASE {
            bytes = bytes.strip_prefix(&[(BASE + len % BASE) as u8])?;
            len /= BASE;
        }
        bytes.strip_prefix(&[len as u8])
    }
}

/// A clone copies whole words. A copy field by field would stall the loads that move the result.
impl Clone for Key {
    #[inline(always)]
    fn clone(&self) -> Self {
        if let Text::Shared(text) = &self.0 {
            std::mem::forget(Arc::clone(text));
        }
        // SAFETY: the copy of a shared key owns the `Arc`'s count that has just been taken, and an inline key is
        // plain bytes.
        unsafe { std::ptr::read(self) }
    }
}

impl Default for Key {
    fn default() -> Self {
        Self::new(&[])
    }
}

#[derive(Clone, Default)]
pub(crate) struct KeyValues<'a>(&'a [u8]);

impl<'a> Iterator for KeyValues<'a> {
    type Item = &'a str;

    #[inline(always)]
    fn next(&mut self) -> Option<&'a str> {
        let (value, rest) = Key::split_first(self.0)?;
        self.0 = rest;
        // SAFETY: `Key::new` has put a whole string of this length here.
        Some(unsafe { str::from_utf8_unchecked(value) })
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
                let len = [0, 1, 2, 14, 15, 63, 64, 65, 4_095, 4_096, 5_000][rng.usize(..11)];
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
