//! Label values as a few machine words each, which are compared without a loop or a call.

use crate::reader::Key;

/// The longest value that the words represent exactly, in bytes.
const LONGEST: usize = 31;
const _: () = assert!(LONGEST < Key::BASE);

/// Two values of at most [`LONGEST`] bytes are equal exactly when their words are. A longer value
/// never has the words of a shorter one, but may share them with another long one.
#[derive(Clone, Copy)]
pub(super) struct Words([u64; 4]);

#[inline(always)]
fn word<const N: usize>(bytes: &[u8], at: usize) -> u64 {
    let mut word = [0; 8];
    word[..N].copy_from_slice(&bytes[at..at + N]);
    u64::from_le_bytes(word)
}

impl Words {
    /// The reads overlap, so together they cover any length. The lowest byte of the last word is
    /// replaced by the length, because an earlier word already has that byte.
    #[inline(always)]
    fn of(bytes: &[u8]) -> Self {
        let len = bytes.len();
        let short = |word| Self([word, 0, 0, len as u64]);
        match len {
            0 => short(0),
            1..4 => short(
                word::<1>(bytes, 0)
                    | word::<1>(bytes, len / 2) << 8
                    | word::<1>(bytes, len - 1) << 16,
            ),
            4..8 => short(word::<4>(bytes, 0) | word::<4>(bytes, len - 4) << 32),
            _ => {
                let at = |at: usize| word::<8>(bytes, at.min(len - 8));
                Self([
                    at(0),
                    at(8),
                    at(16),
                    word::<8>(bytes, len - 8) & !0xff | len.min(LONGEST + 1) as u64,
                ])
            }
        }
    }

    /// Chooses where some values go in a thread's cache, by the highest bits of the result. Unlike
    /// the table's hash, it needs no secret key. A collision costs only a few comparisons and a
    /// search of the table.
    #[inline(always)]
    pub(super) fn hint(values: &[&str]) -> u64 {
        // 2^64 over the golden ratio, which spreads every bit to the top.
        const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;
        let mut hint = 0u64;
        for value in values {
            let Self([a, b, c, d]) = Self::of(value.as_bytes());
            let sum = a.wrapping_add(b.rotate_left(13))
                ^ c.rotate_left(26).wrapping_add(d.rotate_left(39));
            hint = (hint.rotate_left(32) ^ sum).wrapping_mul(SPREAD);
        }
        hint
    }
}

/// Compares word by word, because comparing the arrays would first store them to memory.
impl PartialEq for Words {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        let ([a, b, c, d], [e, f, g, h]) = (self.0, other.0);
        (a ^ e) | (b ^ f) | (c ^ g) | (d ^ h) == 0
    }
}

/// Whether `key` has exactly these values. Every key of a family has as many values as each lookup.
#[inline(always)]
pub(super) fn matches<const N: usize>(key: &Key, values: &[&str; N]) -> bool {
    // This is unrolled by hand. The compiler would keep a loop, and store the values to memory for it.
    let rest = strip(key.as_bytes(), values, 0)
        .and_then(
            #[inline(always)]
            |rest| strip(rest, values, 1),
        )
        .and_then(
            #[inline(always)]
            |rest| strip(rest, values, 2),
        )
        .and_then(
            #[inline(always)]
            |rest| (3..N).try_fold(rest, |rest, at| strip(rest, values, at)),
        );
    rest.is_some()
}

/// What is left of a key's bytes after value `at`, if they begin with it or there is no such value.
#[inline(always)]
fn strip<'a>(bytes: &'a [u8], values: &[&str], at: usize) -> Option<&'a [u8]> {
    let Some(value) = values.get(at).map(|value| value.as_bytes()) else { return Some(bytes) };
    if value.len() > LONGEST {
        return Key::strip(bytes, value);
    }
    let (&len, bytes) = bytes.split_first()?;
    let (stored, rest) = bytes.split_at_checked(value.len())?;
    (usize::from(len) == value.len() && Words::of(stored) == Words::of(value)).then_some(rest)
}
