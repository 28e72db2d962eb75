//! Hashing and comparing label values a word at a time.

use crate::reader::Key;
use std::hash::Hasher;

/// A label value, as a lookup uses it.
pub(crate) trait Label: Copy {
    /// The most bytes that a value of this type can take in a key.
    const WIDEST: usize = usize::MAX;

    /// A word that is made from some of the value's text, for a [`hint`].
    fn fingerprint(self) -> u64;
    fn hash(self, hasher: &mut impl Hasher);
    /// The bytes of a key that follow this value, or `None` if `bytes` does not begin with the value.
    fn strip(self, bytes: &[u8]) -> Option<&[u8]>;
    /// The value as text, which may be written to `room`.
    fn text<'a>(&'a self, room: &'a mut [u8; Words::BYTES]) -> &'a str;
}

/// A short value, as the first and the last eight bytes of what a [`Key`] has for it. The two may overlap.
///
/// A call site reads its values into this form, so the compiler can turn literal ones into constants. Reading the
/// values is also the only step whose branches depend on their lengths.
#[derive(Clone, Copy, Default)]
pub(crate) struct Words {
    first: u64,
    last: u64,
}

#[inline(always)]
fn word<const N: usize>(bytes: &[u8], at: usize) -> u64 {
    let mut word = [0; 8];
    word[..N].copy_from_slice(&bytes[at..at + N]);
    u64::from_le_bytes(word)
}

impl Words {
    /// How many bytes the two words cover. The first byte is the value's length.
    pub(crate) const BYTES: usize = 16;

    #[inline(always)]
    pub(crate) fn can_hold(value: &str) -> bool {
        value.len() < Self::BYTES
    }

    /// Reads a value into two words. The value must be [short enough](Self::can_hold).
    #[inline(always)]
    pub(crate) fn of(value: &str) -> Self {
        let bytes = value.as_bytes();
        let len = bytes.len();
        let with_length = |text: u64| text << 8 | len as u64;
        let text = match len {
            0..4 => bytes.iter().rev().fold(0, |text, &byte| text << 8 | u64::from(byte)),
            4..8 => word::<4>(bytes, 0) | word::<4>(bytes, len - 4) << (8 * (len - 4)),
            _ => {
                let first = with_length(word::<8>(bytes, 0));
                return Self { first, last: word::<8>(bytes, len - 8) };
            }
        };
        Self { first: with_length(text), last: with_length(text) }
    }

    #[inline(always)]
    fn len(self) -> usize {
        self.first as usize % Self::BYTES
    }

    /// The bytes that the value takes in a key, including its length.
    #[inline(always)]
    fn width(self) -> usize {
        1 + Key::width(self.len())
    }
}

impl Label for Words {
    const WIDEST: usize = Self::BYTES;

    #[inline(always)]
    fn fingerprint(self) -> u64 {
        self.first.wrapping_add(self.last >> 13)
    }

    #[inline(always)]
    fn hash(self, hasher: &mut impl Hasher) {
        hasher.write_u128(u128::from(self.last) << 64 | u128::from(self.first));
    }

    #[inline(always)]
    fn strip(self, bytes: &[u8]) -> Option<&[u8]> {
        let (stored, rest) = bytes.split_at_checked(self.width())?;
        let last = word::<8>(stored, self.width() - 8);
        (word::<8>(stored, 0) == self.first && last == self.last).then_some(rest)
    }

    fn text<'a>(&'a self, room: &'a mut [u8; Self::BYTES]) -> &'a str {
        room[..8].copy_from_slice(&self.first.to_le_bytes());
        room[self.width() - 8..self.width()].copy_from_slice(&self.last.to_le_bytes());
        str::from_utf8(&room[1..=self.len()]).expect("the words hold a whole value")
    }
}

impl Label for &str {
    #[inline(always)]
    fn fingerprint(self) -> u64 {
        if Words::can_hold(self) {
            return Words::of(self).fingerprint();
        }
        let bytes = self.as_bytes();
        let middle = word::<8>(bytes, bytes.len() / 2 - 4).rotate_left(29);
        let last = word::<8>(bytes, bytes.len() - 8).rotate_left(43);
        word::<8>(bytes, 0).wrapping_add(middle) ^ last.wrapping_add(bytes.len() as u64)
    }

    #[inline(always)]
    fn hash(self, hasher: &mut impl Hasher) {
        if Words::can_hold(self) {
            return Words::of(self).hash(hasher);
        }
        // This hasher mixes in the length, so it matters where one value ends and the next begins.
        hasher.write(self.as_bytes());
    }

    /// This calls no function such as `memcmp`, because the search would have to save its registers for the call.
    #[inline(always)]
    fn strip(self, bytes: &[u8]) -> Option<&[u8]> {
        if Words::can_hold(self) {
            return Words::of(self).strip(bytes);
        }
        let (stored, rest) = Key::after_length(bytes, self.len())?.split_at_checked(self.len())?;
        let value = self.as_bytes();
        let mut chunks = stored.as_chunks::<16>().0.iter().zip(value.as_chunks().0);
        let is_equal =
            stored.last_chunk::<16>() == value.last_chunk() && chunks.all(|(a, b)| a == b);
        is_equal.then_some(rest)
    }

    fn text<'a>(&'a self, _: &'a mut [u8; Words::BYTES]) -> &'a str {
        self
    }
}

/// Chooses where some values go in a thread's cache. Unlike the table's hash, it needs no secret key. A
/// collision costs only a few comparisons and a search of the table.
#[inline(always)]
pub(crate) fn hint(values: impl IntoIterator<Item = impl Label>) -> u16 {
    let mut sum = 0u64;
    for value in values {
        sum = sum.rotate_left(37).wrapping_add(value.fingerprint());
    }
    spread(sum)
}

/// Turns the sum of some values' [`Label::fingerprint`] words into a hint.
#[inline(always)]
pub(crate) fn spread(sum: u64) -> u16 {
    // 2^64 over the golden ratio, which spreads every bit to the top.
    const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;
    (sum.wrapping_mul(SPREAD) >> 48) as u16
}

/// Whether `key` has exactly these values. Every key of a family has as many values as each lookup.
#[inline(always)]
pub(crate) fn matches<L: Label, const N: usize>(key: &Key, values: &[L; N]) -> bool {
    #[inline(always)]
    fn begins_with(mut bytes: &[u8], values: &[impl Label]) -> bool {
        for value in values {
            match value.strip(bytes) {
                Some(rest) => bytes = rest,
                None => return false,
            }
        }
        true
    }
    // The length of an inline key is a constant, so comparing a few short values checks no bounds.
    match key.inline_bytes() {
        Some(bytes) => begins_with(bytes, values),
        None => L::WIDEST.saturating_mul(N) > Key::INLINE && begins_with(key.as_bytes(), values),
    }
}

#[cfg(test)]
mod tests {
    use super::{Label, Words};

    #[test]
    fn words_give_their_value_back() {
        let text = "aé\0bcdefghijklmnop";
        for value in (0..Words::BYTES).filter_map(|len| text.get(..len)) {
            assert_eq!(Words::of(value).text(&mut [0xff; Words::BYTES]), value);
        }
    }
}
